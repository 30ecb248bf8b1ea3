from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import balance_magic as bm
from balance_magic.report.explain import explanation
from support import make_study, most_rejections


def planted(logit, n=900):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"a": rng.normal(size=n), "b": rng.normal(size=n), "f": rng.choice(list("xyz"), n), "g": rng.integers(0, 2, n)}
    )
    return frame.assign(t=rng.random(n) < expit(logit(frame)))


@pytest.mark.parametrize(
    ("logit", "term"),
    [
        (lambda d: 0.6 * d.a, "a"),
        (lambda d: 1.5 * (d.f == "x") - 0.5, "f"),
        (lambda d: 0.6 * (d.b**2 - 1), "b²"),
        (lambda d: 0.8 * d.a * d.b, "a × b"),
        (lambda d: d.a * ((d.f == "x") * 1.0 - (d.f == "y")), "a × f"),
        (lambda d: (2 * d.g - 1) * ((d.f == "x") * 1.0 - (d.f == "y")), "f × g"),
    ],
)
def test_finds_the_planted_term(logit, term):
    found = bm.balance_check(planted(logit), "t").explain()
    assert found.top == found.terms.term[0] == term
    assert term in found.advice
    assert len(found.terms) == 4 + 2 + 6
    assert found.terms.pvalue.is_monotonic_increasing
    assert (found.terms.adjusted_pvalue >= found.terms.pvalue).all()
    assert "<img" in found._repr_html_()


def least_squares(columns, y):
    x = np.column_stack([np.ones(len(y)), *columns]).astype(float)
    estimates = np.linalg.lstsq(x, y, rcond=None)[0]
    return x, estimates, np.sum((y - x @ estimates) ** 2)


def test_statistic_is_the_drop_in_residual_sum_of_squares():
    frame = planted(lambda d: 0.3 * d.a)
    y, levels = frame.t.to_numpy(float), [frame.f == "y", frame.f == "z"]
    mains = [frame.a, *levels]
    drop = least_squares(mains, y)[2] - least_squares([*mains, *(frame.a * level for level in levels)], y)[2]
    row = bm.balance_check(frame, "t").explain().terms.set_index("term").loc["a × f"]
    assert (row["statistic"], row["df"]) == pytest.approx((drop / y.var(ddof=1), 2))


def test_regression_equals_least_squares():
    frame = planted(lambda d: d.a * d.b).assign(a=lambda d: 50 + 10 * d.a)
    blocks = [[frame.a], [frame.b], [frame.f == "y", frame.f == "z"], [frame.g]]
    columns = [c for block in blocks for c in block] + [u * v for p, q in combinations(blocks, 2) for u in p for v in q]
    x, estimates, residual = least_squares(columns, frame.t.to_numpy(float))
    errors = np.sqrt(np.diag(np.linalg.inv(x.T @ x)) * residual / (len(x) - x.shape[1]))
    table = bm.balance_check(frame, "t").explain().regression
    np.testing.assert_allclose(table[["estimate", "std_error"]], np.column_stack([estimates, errors])[1:], rtol=1e-7)
    assert table.term.tolist()[3:7] == ["f=z", "g", "a × b", "a × f=y"]


@pytest.mark.parametrize("n_treated", [75, 12])
@pytest.mark.slow
def test_names_a_term_in_about_five_percent_of_null_samples(n_treated):
    rng, named = np.random.default_rng(0), 0
    for _ in range(200):
        # Skew, a rare flag and a small group are where chi-squared tails would fail.
        columns = {"a": rng.lognormal(size=150), "b": rng.normal(size=150), "rare": rng.random(150) < 0.06}
        frame = pd.DataFrame(columns).assign(f=rng.choice(list("wxyz"), 150), t=np.arange(150) < n_treated)
        found = bm.balance_check(frame, "t", inference="asymptotic").explain()
        named += found.top is not None
        assert (found.top is None) == found.advice.startswith("No single term")
    assert 0 < named <= most_rejections(200)


def test_row_order_does_not_matter(study):
    first, second = (bm.balance_check(frame, "treat").explain().terms for frame in (study, study[::-1]))
    pd.testing.assert_frame_equal(first, second)


def test_sixty_covariates():
    x = np.random.default_rng(0).normal(size=(600, 60))
    found = bm.balance_check(pd.DataFrame(x).assign(t=x[:, 3] * x[:, 41] > 0), "t").explain()
    assert (found.top, len(found.terms)) == ("3 × 41", 1890)
    assert "3 × 41" in repr(found)


def test_a_huge_sample_is_searched_in_part_and_says_so(monkeypatch):
    monkeypatch.setattr(explanation, "_MOST_SUBJECTS", 500)
    frame = make_study(2000)
    found = bm.balance_check(frame.assign(age=frame.age + 10 * frame.treat), "treat").explain()
    assert found.top == "age"
    assert "500 subjects drawn at random" in found.notes[0]
