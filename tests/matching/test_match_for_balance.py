from contextlib import nullcontext
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.stats import rankdata

import balance_magic as bm
from balance_magic._runtime.progress import listening
from balance_magic.geometry.metrics import embed
from balance_magic.geometry.space import Space
from balance_magic.matching.balance import cardinality, subset
from balance_magic.matching.balance.kernel import Kernel
from balance_magic.matching.balance.patterns import Patterns
from balance_magic.matching.balance.swaps import Swaps
from balance_magic.views.content.headline import banner
from balance_magic.views.content.methods import methods
from support import NHANES_COVARIATES, read_real

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def cohort(n=500, pull=0.5, seed=0):
    """Ties, copies, a factor and gaps that depend on the treatment."""
    rng = np.random.default_rng(seed)
    age, region = rng.integers(20, 70, n), rng.choice(["east", "north", "south"], n)
    income = rng.lognormal(0, 0.6, n).round(1)
    treated = rng.logistic(size=n) < pull * ((age - 45) / 15 + (region == "east") + income - 1.5) - 1.4
    income[rng.random(n) < 0.1 + 0.1 * treated] = np.nan
    return pd.DataFrame({"t": treated * 1, "age": age, "income": income, "region": region, "male": np.arange(n) % 2})


def largest_smd(matched, before, treatment="t", **options):
    return bm.balance_check(matched, treatment, before=before, **options).table.smd.abs().max()


def kernel(x):
    """As docs/methods/matching.md defines it."""
    z = (x - x.mean(axis=0)) / x.std(axis=0, ddof=1) / np.sqrt(x.shape[1])
    sides = np.hstack([(rankdata(x, axis=0) - 0.5) / len(x) > (cut + 0.5) / 8 for cut in range(8)])
    r, g, m = cdist(z, z), z @ z.T, 1 - cdist(sides, sides, "hamming")
    return -r + (12 + 180 / x.shape[1]) * g + 6 * g**2 + 12 * m**4 + 3 / (1 + 100 * r**2) ** 2


def distance(likeness, treated, controls):
    weights = np.zeros(len(likeness))
    weights[list(treated)], weights[list(controls)] = 1 / len(treated), -1 / len(controls)
    return weights @ likeness @ weights


def test_the_kernel_is_as_documented():
    x = np.random.default_rng(0).lognormal(size=(1100, 4)).round(1)
    space = embed(x, "standardized")
    ours, expected, weights = Kernel(space), kernel(x), x[:700, 0]
    np.testing.assert_allclose(ours.among(space.node_of, ""), expected, rtol=1e-3, atol=0.01)
    found = ours.potential(space.node_of, space.node_of[:700], weights, "")
    np.testing.assert_allclose(found, expected[:, :700] @ weights, rtol=1e-3, atol=1)


@pytest.mark.parametrize("ratio", [1, 2])
def test_tiny_cases_reach_the_best_subset(ratio):
    size, excess = 6 // ratio, []
    for seed in range(12):
        x = np.random.default_rng(seed).normal(size=(size + 13, 3)).round(seed % 3)
        matched = bm.match(pd.DataFrame(x).assign(t=np.arange(len(x)) < size), "t", method="balance", ratio=ratio)
        likeness = kernel(x)
        best = min(distance(likeness, range(size), chosen) for chosen in combinations(range(size, len(x)), 6))
        excess.append(distance(likeness, range(size), matched.index[size:]) / best - 1)
    assert max(excess) < 0.01


def test_working_on_a_few_patterns_at_a_time_does_nearly_as_well(monkeypatch):
    frame = bm.datasets.simulated("i", 1200)
    likeness, found = kernel(frame.iloc[:, 1:].to_numpy()), []
    for at_once in (3072, 200):
        monkeypatch.setattr(subset, "_AT_ONCE", at_once)
        matched = bm.match(frame, "treated", method="balance")
        found.append(distance(likeness, *(matched.index[matched.treated == group] for group in (1, 0))))
    assert found[1] < 1.15 * found[0]


def test_it_mends_what_a_propensity_match_leaves():
    frame = bm.datasets.simulated("ii")
    gaps = []
    for method in ("optimal", "balance"):
        squares = bm.match(frame, "treated", method=method).drop(columns="pair").set_index("treated") ** 2
        gaps.append(np.linalg.norm(squares.loc[1].mean() - squares.loc[0].mean()))
    assert gaps[1] < gaps[0] / 3


def test_sets_are_the_closest_among_the_chosen():
    frame = bm.datasets.simulated("i", 300)
    matched = bm.match(frame, "treated", method="balance", distance="euclidean").sort_values("pair")
    cost = cdist(*(matched[matched.treated == group].filter(like="x") for group in (1, 0)), "sqeuclidean")
    assert cost.trace() == pytest.approx(cost[linear_sum_assignment(cost)].sum())
    assert "optimised for balance" in matched.attrs["notes"][-1]


@pytest.mark.parametrize(
    ("pull", "options"),
    [(0.5, {}), (0.5, {"ratio": 2, "exact": "male", "distance": "gower"}), (2, {"drop_treated": True})],
)
def test_the_order_of_rows_and_columns_decides_nothing(pull, options):
    def sets(frame):
        matched = bm.match(frame, "t", method="balance", **options)
        texts = matched[["t", "age", "income", "region", "male"]].apply(lambda row: str(row.tolist()), axis=1)
        return sorted(texts.groupby(matched.pair).agg(sorted))

    frame = cohort(pull=pull)
    assert sets(frame) == sets(frame.sample(frac=1, random_state=1).iloc[:, ::-1])


@pytest.mark.parametrize("options", [{}, {"ratio": 2}, {"exact": ["male", "region"]}])
@pytest.mark.parametrize("seed", range(3))
def test_dropping_treated_subjects_meets_the_limit(seed, options, monkeypatch):
    monkeypatch.setattr(cardinality, "_AT_ONCE", 100 if seed == 2 else 1024)
    frame = cohort(pull=2, seed=seed)
    with pytest.warns(UserWarning, match=r"Left out \d+ of \d+ treated.*differ most.*estimand has changed"):
        matched = bm.match(frame, "t", method="balance", drop_treated=True, **options)
    assert 0.09 < largest_smd(matched, frame) <= 0.1
    assert set(matched.groupby("pair").t.mean()) == {1 / (1 + options.get("ratio", 1))}


def test_on_tiny_cases_it_keeps_the_most_possible():
    for seed in range(8):
        x = np.random.default_rng(seed).normal(size=(17, 2)) + 0.8 * (np.arange(17) < 7)[:, None]
        z = x / np.sqrt((x[:7].var(axis=0, ddof=1) + x[7:].var(axis=0, ddof=1)) / 2)

        def means(rows, size):
            return np.array([np.mean(chosen, axis=0) for chosen in combinations(rows, size)])

        possible = [k for k in range(2, 8) if cdist(means(z[:7], k), means(z[7:], k), "chebyshev").min() <= 0.1]
        frame = pd.DataFrame(x).assign(t=np.arange(17) < 7)
        with nullcontext() if possible else pytest.raises(bm.BalanceError, match="no two sets were found"):
            assert len(bm.match(frame, "t", method="balance", drop_treated=True)) == 2 * max(possible)


def test_no_one_is_dropped_without_need():
    frame = cohort()
    assert bm.match(frame, "t", method="balance", drop_treated=True).equals(bm.match(frame, "t", method="balance"))


def test_poor_overlap_is_claimed_only_where_it_is_proved():
    with pytest.warns(UserWarning, match=r"too poor for any choice of controls.*'age' is left at.*drop_treated"):
        bm.match(cohort(pull=2), "t", method="balance")
    # Only the two far controls have the treated mean.
    frame = pd.DataFrame({"t": [1, 1, 0, 0, 0, 0], "x": [-1, 1, -9, 9, 0.5, 1.5]})
    with pytest.warns(UserWarning, match="Not every standardized difference"):
        assert bm.match(frame, "t", method="balance").index.tolist() == [0, 1, 4, 5]
    assert bm.match(frame, "t", method="balance", drop_treated=True).index.tolist() == [0, 1, 2, 3]


def test_separated_groups():
    frame = cohort().assign(dose=lambda frame: 2 * frame.t)
    with pytest.warns(UserWarning, match=r"too poor.*'dose'.*no propensity score"):
        assert len(bm.match(frame, "t", method="balance")) == 2 * frame.t.sum()
    with pytest.raises(bm.BalanceError, match=r"Overlap is too poor.*'dose'"):
        bm.match(frame, "t", method="balance", drop_treated=True)
    with pytest.raises(bm.BalanceError, match="'dose' tells who is treated"):
        bm.match(frame, "t", method="balance", caliper=0.2)


def test_factors_alone_are_balanced_exactly():
    frame = cohort(5000)[["t", "region", "male"]]
    counts = bm.match(frame, "t", method="balance").groupby(["t", "region", "male"]).size()
    assert counts[1].equals(counts[0])


def test_it_reports_progress_and_can_be_stopped():
    fractions = []

    def listener(stage, fraction):
        if stage == "Choosing controls":
            fractions.append(fraction)
            if fraction >= 0.7:
                raise KeyboardInterrupt

    with listening(listener), pytest.raises(KeyboardInterrupt):
        bm.match(cohort(), "t", method="balance")
    assert fractions == sorted(fractions)
    assert len(set(fractions)) > 2


def test_nhanes_controls_do_not_come_in_clumps():
    matched = bm.match(read_real("nhanes_smoking.csv"), "smoker", NHANES_COVARIATES, method="balance")
    report = bm.balance_check(matched, "smoker", NHANES_COVARIATES)
    assert report.table.smd.abs().max() < 0.03
    assert report.verdict == "no imbalance detected"


def test_lalonde_keeps_the_most_pairs_possible():
    frame, exclude = read_real("lalonde.csv"), ["id", "re78"]
    matched = bm.match(frame, "treat", exclude=exclude, method="balance", drop_treated=True)
    assert len(matched) == 2 * 120
    assert largest_smd(matched, frame, "treat", exclude=exclude) <= 0.1


@pytest.mark.parametrize("seed", range(40))
def test_rounding_in_an_outliers_terms_does_not_swap_for_ever(seed, monkeypatch):
    """Z-scores this large occur among a million rows."""
    rng, swap, swaps = np.random.default_rng(seed), Swaps._swap, iter(range(5000))
    far = 700 * rng.normal(size=2)
    points = np.array([*rng.normal(size=(4, 2)), far, rng.uniform(1, 1.2) * far])
    sizes, nodes = np.array([40, 40, 40, 40, 2, 10, 10, 10, 10, 1]), np.array([0, 1, 2, 3, 4, 0, 1, 2, 3, 5])
    patterns = Patterns(np.cumsum(sizes) - sizes, sizes, nodes, np.zeros(10, int), np.arange(10) > 4, 1)
    monkeypatch.setattr(Swaps, "_swap", lambda *arguments: (next(swaps), swap(*arguments))[1])
    counts = subset.closest_controls(Kernel(Space(points, 2, np.bincount(nodes, sizes), nodes)), patterns)
    assert (counts[:5].sum(), counts[4]) == (41, 1)


def test_every_check_says_that_the_match_was_optimised():
    frame = cohort(200, pull=0).drop(columns="income")
    mended = bm.match(frame, "t", method="balance")
    report, plain = (bm.balance_check(design, "t") for design in (mended, bm.match(mended.drop(columns="pair"), "t")))
    caveat = "The match was optimised for balance"
    assert caveat in " ".join(report.notes)
    assert banner(report).title == "No imbalance detected"
    assert caveat in banner(report).closing
    assert caveat in methods(report)
    assert "optimised" not in str(plain)
    assert f"In 'mended': {caveat}" in " ".join(bm.compare({"mended": report, "plain": plain}).notes)
