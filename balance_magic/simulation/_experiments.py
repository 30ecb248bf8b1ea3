"""The paper's experiments."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np
import pandas as pd

from .._checks import check_choice, check_count
from .._docs import REFERENCES, filling
from .._limits import MAX_COLUMNS, MAX_RESAMPLES
from .._types import Seed
from ..datasets._scenarios import COVARIATES, SCENARIOS, simulated
from ..geometry.linear import z_scores
from ..geometry.space import power_distances
from ..matching.match import match
from ..report.check import balance_check
from ..stats.arrays import cross_mst, cross_nn
from ..stats.catalog import VERDICT_TESTS
from ..stats.summary import compare_groups
from ._trials import Rows, rejection_rates, run_trials

_ALPHA = 0.05
_MEAN_TESTS = {
    "T2": "hotelling",
    "CD": "combined_differences",
    "T2x": "hotelling_interactions",
    "CDx": "combined_differences_interactions",
}
_GRAPH_TESTS = {"CM": "crossmatch", "NN": "crossnn", "MST": "crossmst"}
_DESCRIPTIONS = {
    "T2": "Hotelling's T²",
    "CD": "Combined differences",
    "T2x": "Hotelling's T², with interactions",
    "CDx": "Combined differences, with interactions",
} | {
    test + suffix: f"{title}, {distance} distance"
    for suffix, distance in (("1", "rank-based Mahalanobis"), ("2", "Euclidean"))
    for test, title in (("CM", "Crossmatch"), ("NN", "CrossNN"), ("MST", "CrossMST"))
}
_documented = filling(
    running="""
    rng : int, numpy.random.Generator or None, default 0
        The seed.
    executor : concurrent.futures.Executor, optional
        Runs the trials. It changes the speed, but not the numbers.

    Returns
    -------
    pandas.DataFrame
        With the columns above.
    """,
    references=REFERENCES,
)


@_documented
def power_table(
    trials: int = 100,
    *,
    scenarios: Sequence[str] = tuple(SCENARIOS),
    rng: Seed = 0,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """How often each test rejects at 0.05 after a propensity match on the main effects of `datasets.simulated`.

    Columns: scenario, test, rejection_rate, mc_error, trials, description. `test` is a short code, such as "T2x" or
    "MST1", and `description` spells it out.

    Parameters
    ----------
    trials : int, default 100
        Samples to draw for each case.
    scenarios : sequence of str, default all four
        Of `datasets.simulated`.
    {running}

    See Also
    --------
    standardized_differences : The SMDs in the same samples.

    {references}

    Examples
    --------
    >>> import balance_magic as bm
    >>> len(bm.simulation.power_table(1, scenarios=["ii"]))
    10
    """
    pvalues = run_trials(_power_trial, _cases(scenarios), trials, rng, executor)
    table = rejection_rates(pvalues, ["scenario", "test"], _ALPHA)
    return table.assign(description=table["test"].map(_DESCRIPTIONS))


@_documented
def standardized_differences(
    trials: int = 100,
    *,
    scenarios: Sequence[str] = tuple(SCENARIOS),
    rng: Seed = 0,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """The SMDs of the six covariates and four squares in the matched samples of `power_table`.

    Columns: scenario, covariate, smd, trial, and mc_error, the standard error of that covariate's mean SMD.

    Parameters
    ----------
    trials : int, default 100
        Samples to draw for each case.
    scenarios : sequence of str, default all four
        Of `datasets.simulated`.
    {running}

    See Also
    --------
    plots.smd_boxplots : Draws them.

    {references}

    Examples
    --------
    >>> import balance_magic as bm
    >>> len(bm.simulation.standardized_differences(2, scenarios=["ii"]))
    20
    """
    table = run_trials(_smd_trial, _cases(scenarios), trials, rng, executor)
    return table.assign(mc_error=table.groupby(["scenario", "covariate"])["smd"].transform("sem"))


@_documented
def pvalue_accuracy(
    trials: int = 100,
    *,
    sizes: Sequence[int] = (25, 50, 100, 200, 500),
    dimensions: Sequence[int] = (10, 100),
    n_resamples: int = 9999,
    rng: Seed = 0,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """Asymptotic against permutation p-values for two Gaussian samples of each size, by Euclidean distance.

    Columns: d, n, test, asymptotic, permutation, difference, mc_error (of the permutation p-value), trial.

    Parameters
    ----------
    trials : int, default 100
        Samples to draw for each case.
    sizes : sequence of int
        Subjects per group.
    dimensions : sequence of int
        Numbers of covariates.
    n_resamples : int, default 9999
        Relabellings for each permutation p-value.
    {running}

    See Also
    --------
    cross_nn, cross_mst : The tests.

    {references}

    Examples
    --------
    >>> import balance_magic as bm
    >>> len(bm.simulation.pvalue_accuracy(2, sizes=[25], dimensions=[10], n_resamples=99))
    4
    """
    n_resamples = check_count("n_resamples", n_resamples, MAX_RESAMPLES)
    cases = [
        (check_count("dimensions", d, MAX_COLUMNS), check_count("sizes", n, 10**6), n_resamples)
        for d in dimensions
        for n in sizes
    ]
    return run_trials(_accuracy_trial, cases, trials, rng, executor)


@_documented
def matching_effect(trials: int = 1000, *, rng: Seed = 0, executor: Executor | None = None) -> pd.DataFrame:
    """How often tests reject at 0.05 when 100 treated and 300 controls share a 30-dimensional Gaussian.

    The stages are "before" matching; "after" an optimal match on standardized distance; and "after, with
    replacement", where each treated subject takes its nearest control and repeats stay as rows.
    Columns: stage, test, rejection_rate, mc_error, trials.

    Parameters
    ----------
    trials : int, default 1000
        Samples to draw for each case.
    {running}

    See Also
    --------
    power_table : Rejection rates when the groups do differ.

    {references}

    Examples
    --------
    >>> import balance_magic as bm
    >>> len(bm.simulation.matching_effect(1))
    9
    """
    return rejection_rates(run_trials(_matching_trial, [()], trials, rng, executor), ["stage", "test"], _ALPHA)


def _cases(scenarios: Sequence[str]) -> list[tuple[str]]:
    names = [scenarios] if isinstance(scenarios, str) else list(dict.fromkeys(scenarios))
    for name in names:
        check_choice("scenarios", name, list(SCENARIOS))
    return [(name,) for name in names]


def _matched(seed: int, scenario: str) -> pd.DataFrame:
    return match(simulated(scenario, rng=seed), "treated", COVARIATES)


def _power_trial(seed: int, scenario: str) -> Rows:
    matched = _matched(seed, scenario)
    graph_tests = list(_GRAPH_TESTS.values())
    ranked = balance_check(
        matched, "treated", COVARIATES, tests=[*graph_tests, *_MEAN_TESTS.values()], inference="asymptotic"
    )
    plain = balance_check(matched, "treated", COVARIATES, tests=graph_tests, metric="euclidean", inference="asymptotic")
    results = {column: ranked[test] for column, test in _MEAN_TESTS.items()}
    for suffix, report in (("1", ranked), ("2", plain)):
        results |= {column + suffix: report[test] for column, test in _GRAPH_TESTS.items()}
    return [{"scenario": scenario, "test": column, "pvalue": result.pvalue} for column, result in results.items()]


def _smd_trial(seed: int, scenario: str) -> Rows:
    matched = _matched(seed, scenario)
    columns = {name: matched[name].to_numpy() for name in COVARIATES}
    columns |= {f"{name}²": columns[name] ** 2 for name in COVARIATES[:4]}
    differences = {
        name: compare_groups(values, matched["treated"].to_numpy(bool), None, False) for name, values in columns.items()
    }
    return [
        {"scenario": scenario, "covariate": name, "smd": each.standardized(each.spread("pooled"))}
        for name, each in differences.items()
    ]


def _accuracy_trial(seed: int, d: int, n: int, n_resamples: int) -> Rows:
    x, treated = np.random.default_rng(seed).normal(size=(2 * n, d)), np.arange(2 * n) < n
    rows: Rows = []
    for test in (cross_nn, cross_mst):
        normal = test(x, treated, metric="euclidean", inference="asymptotic")
        drawn = test(x, treated, metric="euclidean", inference="permutation", n_resamples=n_resamples, rng=seed)
        pvalues = {
            "asymptotic": normal.pvalue,
            "permutation": drawn.pvalue,
            "difference": normal.pvalue - drawn.pvalue,
        }
        rows.append({"d": d, "n": n, "test": normal.test, **pvalues, "mc_error": drawn.mc_error or 0.0})
    return rows


def _matching_trial(seed: int) -> Rows:
    x = np.random.default_rng(seed).normal(size=(400, 30))
    cohort = pd.DataFrame(x).assign(treated=np.arange(400) < 100)
    scores = z_scores(x)
    nearest = 100 + power_distances(scores[:100], scores[100:], 2).argmin(axis=1)
    stages = {
        "before": cohort,
        "after": match(cohort, "treated", distance="standardized"),
        "after, with replacement": cohort.take([*range(100), *nearest]).reset_index(drop=True),
    }
    tests = ("generalized_edge_count", *VERDICT_TESTS)
    reports = {
        stage: balance_check(frame, "treated", range(30), tests=tests, metric="euclidean", inference="asymptotic")
        for stage, frame in stages.items()
    }
    return [
        {"stage": stage, "test": test, "pvalue": report[test].pvalue}
        for stage, report in reports.items()
        for test in tests
    ]
