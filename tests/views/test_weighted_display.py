"""A weighted study shows its weighted graph tests, and the unweighted ones nowhere."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import balance_magic as bm
from balance_magic._formats import format_p
from balance_magic.report.display import facts_of
from balance_magic.views.content.methods import methods
from balance_magic.views.content.paper import paper_document
from balance_magic.views.render import text


@pytest.fixture(scope="module")
def frame():
    """Very uneven in x, and even under the weights."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(-1, 1, 600), "z": rng.normal(size=600)})
    chance = 0.5 + 0.45 * frame.x
    frame["treat"] = (rng.random(600) < chance).astype(int)
    return frame.assign(w=np.where(frame.treat, 1 / chance, 1 / (1 - chance)))


def check(frame, **options):
    return bm.balance_check(frame, "treat", weights="w", **options)


def weighted(report):
    return facts_of(report).analysis.weighted


def link_matrix(report):
    analysis = facts_of(report).analysis
    graph, node = analysis.graphs["crossnn"], analysis.space.node_of
    links = ((graph.across + graph.across.T).toarray() + np.diag(graph.inside))[np.ix_(node, node)]
    return np.triu(links, 1)


def test_statistic_shares_and_random_signs_agree_with_enumeration():
    rng = np.random.default_rng(3)
    small = pd.DataFrame({"x": [0, 0, 0, 1, 1, 2, 4, 7, 7, 9, 12, 13], "w": rng.lognormal(size=12)})
    small["treat"] = [1, 1, 0, 1, 1, 0, 1, 0, 0, 0, 0, 0]
    report = check(small, k=2, inference="permutation", n_resamples=20_000)
    links, tests = link_matrix(report), weighted(report)
    size = (small.w / small.groupby("treat").w.transform("sum")).to_numpy()
    treated, controls = size * small.treat.to_numpy(), size * (1 - small.treat.to_numpy())
    signed = np.array(list(product([-1, 1], repeat=12))) * size
    null, observed = (
        np.einsum("ij,jk,ik->i", signed, links, signed),
        (treated - controls) @ links @ (treated - controls),
    )
    assert tests.links[0].z == pytest.approx(observed / null.std())
    assert tests.links[0].shares[:2] == pytest.approx(
        [g @ links @ g / (size @ links @ size) for g in (treated, controls)]
    )
    exact = np.mean(null >= observed - 1e-12)
    assert tests.pvalues[0] == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / 20_000))
    assert min(tests.pvalues) <= tests.pvalue <= 2 * max(tests.pvalues)
    assert weighted(check(small[::-1], k=2, inference="permutation", n_resamples=20_000)).pvalues == tests.pvalues


def test_a_table_of_counts_draws_the_signs_of_its_subjects():
    rng = np.random.default_rng(0)
    cells = pd.DataFrame({"x": np.arange(24) // 2, "treat": np.arange(24) % 2, "w": rng.choice([1.0, 2.0, 4.0], 24)})
    counts, options = rng.integers(1, 9, 24), {"inference": "permutation", "n_resamples": 999}
    counted = weighted(check(cells.assign(n=counts), frequency_weights="n", **options))
    repeated = weighted(check(cells.loc[cells.index.repeat(counts)].reset_index(drop=True), **options))
    assert counted.pvalues == repeated.pvalues
    assert counted.null.std(axis=1) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("options", [{}, {"k": 4, "metric": "gower"}, {"inference": "permutation", "n_resamples": 499}])
def test_every_view_has_the_weighted_p_and_the_results_keep_the_unweighted(frame, options):
    report, plain = check(frame, **options), bm.balance_check(frame, "treat", ["x", "z"], **options)
    assert (report["crossnn"], report.pvalue) == (plain["crossnn"], plain.pvalue)
    pvalue, k = weighted(report).pvalues[0], options.get("k", 1)
    assert plain["crossnn"].pvalue < 0.01 < pvalue
    sweep = report.sweep([k, 6])
    assert sweep.table.equals(plain.sweep([k, 6]).table)
    views = [repr(report), text.render(paper_document(report)), repr(sweep)]
    views.append(bm.plots.null_distribution(report, Figure().subplots()).get_title("left"))
    for view in views:
        assert format_p(pvalue) in view
        assert format_p(plain["crossnn"].pvalue) not in view
        assert "unweighted" not in view
    assert bm.plots.sensitivity(sweep, Figure().subplots()).lines[0].get_ydata()[0] == pvalue
    bars = bm.plots.joint_plane(report, Figure().subplots()).containers[0]
    assert [bar.get_width() for bar in bars] == list(weighted(report).links[0].shares)
    assert ("499 draws of random signs" in methods(report)) == ("inference" in options)
    # The overall check keeps the tail formula, whatever is shown.
    by_formula = weighted(check(frame, **options | {"inference": "auto"}))
    assert report.overall.parts.pvalue["graph tests"] == by_formula.pvalue


@pytest.mark.parametrize("inference", ["asymptotic", "permutation"])
def test_the_shaded_region_holds_exactly_the_rejections(frame, inference):
    rejections = []
    for start in range(0, 600, 50):
        report = check(frame[start : start + 50], k=5, inference=inference, n_resamples=39, alpha=0.4)
        ax = bm.plots.null_distribution(report, Figure().subplots())
        shade = ax.patches[-1].get_extents().transformed(ax.transData.inverted())
        rejections.append(weighted(report).pvalues[0] <= 0.4)
        assert (ax.lines[-1].get_xdata()[0] > shade.x0) == rejections[-1]
    assert 0 < sum(rejections) < 12
