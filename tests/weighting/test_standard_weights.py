"""Propensity and entropy weights, against WeightIt's and against their definitions."""

import numpy as np
import pandas as pd
import pytest
from weighing import COVARIATES, group_means, normal_cohort, weigh, weights_of, z_scores

import balance_magic as bm
from support import REFERENCE

WEIGHTIT = pd.read_csv(REFERENCE / "designs_weights.csv")


def with_mean_one(weights, groups):
    weights = pd.Series(np.asarray(weights, float))
    return (weights / weights.groupby(np.asarray(groups)).transform("mean")).to_numpy()


@pytest.mark.parametrize("column", WEIGHTIT.columns)
def test_weights_equal_weightits(study, column):
    treatment, method, estimand = column.split("_")
    groups = np.zeros(len(study)) if treatment == "dose" else study[treatment]
    found = weights_of(study, treatment, COVARIATES, method=method, estimand=estimand)
    np.testing.assert_allclose(found, with_mean_one(WEIGHTIT[column], groups), rtol=1e-5)


def test_the_effect_on_one_arm_follows_from_the_weights_for_all(study):
    found = weights_of(study, "arm", COVARIATES, method="propensity", estimand="att", treated="B")
    assert (found[study.arm == "B"] == 1).all()
    # A multinomial model's odds of two arms are log-linear in the covariates.
    for arm in "AC":
        design = np.column_stack([np.ones(len(study)), z_scores(study)])[study.arm == arm]
        logs = np.log(found[study.arm == arm])
        assert np.abs(logs - design @ np.linalg.lstsq(design, logs, rcond=None)[0]).max() < 1e-8
    means = group_means(z_scores(study), study.arm, found)
    assert (
        np.abs(means - means[1]).max() < 0.15 < np.ptp(group_means(z_scores(study), study.arm, found**0), axis=0).max()
    )


@pytest.mark.parametrize("estimand", ["ate", "att", "atc", "ato"])
@pytest.mark.parametrize(("method", "tolerance"), [("entropy", 1e-6), ("balance", 0.05)])
def test_both_groups_meet_the_estimands_population(study, method, tolerance, estimand):
    score = bm.propensity_score(study, "treat", COVARIATES)
    mass = {"ate": score**0, "att": study.treat, "atc": 1 - study.treat, "ato": score * (1 - score)}[estimand]
    z, weights = z_scores(study), weights_of(study, "treat", COVARIATES, method=method, estimand=estimand)
    means = group_means(z, study.treat, weights)
    assert np.abs(means[0] - means[1]).max() < tolerance
    assert np.abs(means.mean(axis=0) - np.average(z, axis=0, weights=mass)).max() < tolerance


@pytest.mark.parametrize("treatment", ["treat", "arm", "dose"])
@pytest.mark.parametrize("method", ["entropy", "propensity"])
def test_whole_sampling_weights_act_as_repeated_rows(study, treatment, method):
    times = np.random.default_rng(0).integers(0, 4, len(study))
    found = weights_of(study.assign(s=times), treatment, COVARIATES, method=method, sampling_weights="s")
    repeated = weigh(study.loc[study.index.repeat(times)], treatment, COVARIATES, method=method)[0]
    expected = repeated["weights"].groupby(level=0).sum().reindex(study.index, fill_value=0)
    # The dose's variances divide by the number of rows less one.
    np.testing.assert_allclose(found, expected, rtol=1e-2 if (treatment, method) == ("dose", "propensity") else 1e-5)


@pytest.mark.parametrize("estimand", ["ate", "att"])
def test_an_own_score_is_inverted_and_trimmed(study, estimand):
    score = np.random.default_rng(0).uniform(0.05, 0.95, len(study))
    treated = study.treat.to_numpy() == 1
    plain = np.where(treated, 1 / score, 1 / (1 - score)) * (score if estimand == "att" else 1)
    cap = np.quantile(plain if estimand == "ate" else plain[~treated], 0.9)
    frame, options = study[["treat", *COVARIATES]].assign(ps=score), {"method": "propensity", "estimand": estimand}
    np.testing.assert_allclose(weights_of(frame, score="ps", **options), with_mean_one(plain, treated))
    trimmed = weights_of(frame, score="ps", trim=0.9, **options)
    np.testing.assert_allclose(trimmed, with_mean_one(np.minimum(plain, cap), treated))


def test_entropy_balancing_without_a_solution_balances_the_rest_and_names_the_level():
    cohort = normal_cohort(400, 0.5)
    cohort["ward"] = np.where((cohort.treat == 1) & (cohort.index % 10 == 0), "icu", "general")
    weighted, warning = weigh(cohort, method="entropy", estimand="att")
    assert "entropy balancing was relaxed" in warning
    assert "'ward=icu'" in warning
    means = group_means(cohort[["x0", "x1"]].to_numpy(), cohort.treat, weighted["weights"].to_numpy())
    assert np.abs(means[0] - means[1]).max() < 0.03


def test_entropy_balancing_empties_a_level_that_the_treated_lack():
    cohort = normal_cohort(400, 0.5)
    cohort["ward"] = np.where((cohort.treat == 0) & (cohort.index % 10 == 0), "icu", "general")
    weighted, warning = weigh(cohort, method="entropy", estimand="att")
    assert warning == ""
    assert weighted["weights"][cohort.ward == "icu"].max() < 1e-6
