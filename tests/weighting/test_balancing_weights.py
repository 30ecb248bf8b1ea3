"""The default method: its solver and kernel against dense oracles, and what it leaves beside the other methods."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import rankdata
from weighing import COVARIATES, effective_size, group_means, normal_cohort, weigh, weights_of, z_scores

import balance_magic as bm
from balance_magic._runtime.concurrency import using_workers
from balance_magic._runtime.progress import listening
from balance_magic.weighting import calibration, features
from support import NHANES_COVARIATES, read_real


@pytest.mark.parametrize("with_dose", [False, True])
def test_the_solver_finds_the_minimum_of_the_primal_problem(with_dose):
    rng = np.random.default_rng(0)
    x, base = np.column_stack([np.ones(14), rng.normal(0.5, 1, (14, 3))]), rng.uniform(0.05, 0.2, 14)
    factors = np.column_stack([np.ones(14), rng.normal(size=14)]) if with_dose else None
    groups = [slice(0, 14)] if with_dose else [slice(0, 6), slice(6, 14)]
    masks = factors.T if with_dose else np.array([np.arange(14) < 6, np.arange(14) >= 6], float)
    totals = [base.sum(), 0] if with_dose else masks @ base
    coupling, ridge = np.array([[2, 0.7], [0.7, 1]]), np.array([0, 0.1, 0.2, 0.05])

    def primal(logs):
        ratio = np.exp(logs)
        gaps = (masks * base * ratio) @ x[:, 1:]
        penalty = np.sum(gaps * np.linalg.solve(coupling, gaps) / ridge[1:]) / 2
        return base @ (ratio**2 / 2 - calibration._BARRIER * logs) + penalty

    keep_totals = {"type": "eq", "fun": lambda logs: masks @ (base * np.exp(logs)) - totals}
    oracle = minimize(primal, np.zeros(14), constraints=keep_totals, tol=1e-14, options={"maxiter": 1000})
    solver = calibration.Calibration(x, base, groups, calibration.ramp, factors, coupling)
    fit = solver.solve(ridge, np.zeros(solver.shape), 1e-14)
    assert fit.converged
    np.testing.assert_allclose(fit.weights / base, np.exp(oracle.x), atol=2e-4)


def test_the_features_give_the_documented_distance():
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.normal(size=60), rng.lognormal(size=60), rng.random(60) < 0.3])
    z, even = (x - x.mean(axis=0)) / x.std(axis=0), np.full(60, 1 / 60)
    shrunk = z / np.maximum((z**4).mean(axis=0) / 3, 1) ** 0.25
    squares = (shrunk @ shrunk.T) ** 2
    sides = (((rankdata(z, axis=0) - 0.5) / 60)[:, :, None] >= (np.arange(64) + 0.5) / 64).reshape(60, -1)
    apart = (sides[:, None] != sides).sum(axis=2)
    apart = apart / apart.mean()
    kernel = 0.4 * z @ z.T / 3 + 0.3 * squares / (np.diag(squares).mean() - squares.mean())
    kernel -= 0.2 * apart + 0.15 * np.sqrt(apart)

    means = features.mean_features(z, even, 3)
    found = features.with_joint_features(means, z, np.ones(60, int), np.arange(60), even, even)
    for signed in rng.dirichlet(np.ones(60), 5) - even:
        assert np.sum((signed @ found) ** 2) == pytest.approx(signed @ kernel @ signed, rel=0.01)


@pytest.mark.parametrize("estimand", ["att", "ate"])
def test_it_removes_a_curvature_that_means_hide(estimand):
    cohort = normal_cohort(1200, 0.4, curve=0.5)
    hidden = np.column_stack([cohort.x2**2, cohort.x0 * cohort.x3, np.abs(cohort.x2) > 1])

    def left(method):
        means = group_means(hidden, cohort.treat, weights_of(cohort, method=method, estimand=estimand))
        return np.abs(means[0] - means[1]) / hidden.std(axis=0)

    assert (left("balance") < 0.2 * left("entropy")).all()


def test_a_randomised_cohort_keeps_most_of_its_size():
    assert effective_size(weights_of(normal_cohort(1000, 0))) > 900


def test_a_small_sample_gets_close_means_where_they_can_be_had():
    cohort = normal_cohort(80, 0.5, seed=3)
    weighted, warning = weigh(cohort, estimand="att")
    assert bm.balance_check(weighted, "treat").table["smd"].abs().max() < 0.05
    assert "could not balance" not in warning


def test_a_column_with_many_gaps_is_judged_on_its_observed_values_as_in_the_table():
    cohort = normal_cohort(600, 1).assign(ps=0.5)
    cohort["x0"] = cohort["x0"].where(cohort.index % 4 == 0)
    weighted, warning = weigh(cohort, method="propensity", score="ps")
    in_table = bm.balance_check(weighted, "treat", ["x0"]).table["smd"]["x0"]
    assert float(re.search(r"'x0' ([\d.]+\d)", warning)[1]) == pytest.approx(in_table, rel=0.1)


def test_the_last_of_a_mean_is_not_bought_with_the_effective_size():
    cohort = normal_cohort(1500, 3)
    controls = cohort.treat.to_numpy() == 0
    ours, exact = (weights_of(cohort, method=method, estimand="att")[controls] for method in ("balance", "entropy"))
    assert effective_size(ours) > 3 * effective_size(exact)


@pytest.mark.parametrize("treatment", ["treat", "arm", "dose"])
def test_order_units_and_signs_change_nothing(study, treatment):
    study = study.assign(age=study.age.round(-1), income=study.income.round(-1))  # so that rows repeat
    changed = study.assign(age=1970 - 12 * study.age, income=study.income * 1e200, male=1 - study.male)
    changed = changed.sample(frac=1, random_state=0).iloc[:, ::-1]
    expected = weights_of(study, treatment, COVARIATES)
    np.testing.assert_allclose(weigh(changed, treatment, COVARIATES)[0]["weights"].sort_index(), expected, rtol=1e-7)


def test_a_long_cohort_is_balanced_alike_in_any_order_and_on_any_threads(monkeypatch):
    """Single precision, several tiles and a sampled Hessian, at a size that a test can afford."""
    cohort = normal_cohort(1500, 0.4, curve=0.3)
    expected = weights_of(cohort)
    monkeypatch.setattr(features, "_DOUBLE_CELLS", 0)
    for name, value in {"_TILE": 2**15, "_LEAST_SAMPLE": 500, "_ROWS_PER_FEATURE": 1}.items():
        monkeypatch.setattr(calibration, name, value)
    with using_workers(1):
        found = weights_of(cohort)
    with using_workers(3):
        shuffled = weigh(cohort.sample(frac=1, random_state=1).assign(x0=lambda frame: frame.x0 * 2.54))[0]
    np.testing.assert_allclose(shuffled["weights"].sort_index(), found, rtol=1e-9)
    assert np.mean((found - expected) ** 2) < 0.05 / cohort.treat.sum()  # the solver's tolerance


@pytest.mark.parametrize(
    "make",
    [
        lambda: normal_cohort(8, 0.3, seed=1),
        lambda: normal_cohort(40, 0.3, width=60),
        lambda: normal_cohort(200, 0.5).assign(x1=lambda f: f.x1.mask(f.index == 0, 1e9), copy=lambda f: f.x0),
        lambda: normal_cohort(200, 0.5).assign(x0=lambda f: f.x0 + 20 * f.treat),
        lambda: pd.DataFrame({"flag": np.arange(100) % 2, "treat": np.arange(100) % 3 == 0}),
    ],
    ids=["tiny", "wide", "outlier and copy", "separated", "one even flag"],
)
@pytest.mark.parametrize("method", ["balance", "entropy"])
def test_awkward_cohorts_get_usable_weights(make, method):
    cohort = make()
    for estimand in ("att", "ate"):
        weighted, warning = weigh(cohort, "treat", cohort.columns.drop("treat"), method=method, estimand=estimand)
        assert (weighted["weights"] >= 0).all()
        np.testing.assert_allclose(weighted.groupby("treat")["weights"].mean(), 1)
        assert "converge" not in warning


def test_a_resample_gives_copies_the_same_weight(study):
    resample = study.sample(frac=1, replace=True, random_state=0)
    weighted = weigh(resample, "treat", COVARIATES)[0]
    assert weighted.index.equals(resample.index)
    assert (weighted["weights"].groupby(level=0).nunique() == 1).all()
    assert np.ptp(group_means(z_scores(resample), resample.treat, weighted["weights"].to_numpy()), axis=0).max() < 0.05


def test_progress_never_goes_back_and_can_stop_the_work():
    cohort, seen = normal_cohort(300, 0.5), []
    with listening(lambda stage, fraction: seen.append(fraction) if stage == calibration.STAGE else None):
        weigh(cohort)
    assert len(set(seen)) > 3
    assert seen == sorted(seen)

    def interrupt(stage, fraction):
        if stage == calibration.STAGE and fraction > 0.5:
            raise KeyboardInterrupt

    with listening(interrupt), pytest.raises(KeyboardInterrupt):
        weigh(cohort)


@pytest.mark.slow
def test_it_mends_what_propensity_weights_leave_in_nhanes():
    cohort = read_real("nhanes_smoking.csv")[["smoker", *NHANES_COVARIATES]]
    plain, mended = (weigh(cohort, "smoker", method=method, estimand="att")[0] for method in ("propensity", "balance"))
    assert bm.balance_check(plain, "smoker").overall.pvalue < 0.01
    assert bm.balance_check(mended, "smoker").overall.pvalue > 0.2
    assert effective_size(mended["weights"][cohort.smoker == 0].to_numpy()) > 700
