"""A confounded cohort, and what other tools would make of it."""

import numpy as np
import pandas as pd

import balance_magic as bm
from balance_magic._codes import checked_codes
from balance_magic.frames.reader import read_sample
from balance_magic.frames.roles import Roles
from balance_magic.frames.table import Table

N = 700
_rng = np.random.default_rng(0)
COHORT = pd.DataFrame(
    {"age": _rng.normal(55, 10, N).round(), "bmi": _rng.normal(27, 4, N).round(), "male": _rng.integers(0, 2, N)}
)
COVARIATES = list(COHORT)
SCORE = (1 / (1 + np.exp(1.2 - 0.07 * (COHORT.age - 55) - 0.1 * (COHORT.bmi - 27)))).to_numpy()
TREATED = _rng.random(N) < SCORE
COHORT["treat"] = TREATED.astype(int)
MATCHED = bm.match(COHORT, "treat")
PAIR = MATCHED.pair.reindex(COHORT.index)
PARTNER = MATCHED.pair[MATCHED.treat == 1].map(MATCHED[MATCHED.treat == 0].reset_index().set_index("pair")["index"])
NEAREST = np.flatnonzero(~TREATED)[np.abs(SCORE[TREATED, None] - SCORE[~TREATED]).argmin(axis=1)]
USES = np.where(TREATED, 1, np.bincount(NEAREST, minlength=N))
ATE = np.where(TREATED, 1 / SCORE, 1 / (1 - SCORE))
ATT = ATE * SCORE


def check(frame, *covariates, **options):
    return bm.balance_check(frame, "treat", *covariates, **{"inference": "asymptotic", **options})


def notes(report):
    return " ".join(report.notes)


def banner(report):
    return " ".join(repr(report).partition(" treated (treat")[0].split())


def assert_same(report, expected):
    assert report.covariates == expected.covariates
    assert report.verdict == expected.verdict
    pd.testing.assert_frame_equal(report.to_frame(), expected.to_frame())
    pd.testing.assert_frame_equal(report.table, expected.table, atol=1e-9)


def assert_weighted_by(report, weights):
    """Against NumPy's weighted means."""
    assert (report.covariates, report.verdict) == (COVARIATES, "not applicable")
    means = [np.average(COHORT.age[group], weights=np.asarray(weights)[group]) for group in (TREATED, ~TREATED)]
    np.testing.assert_allclose(report.table.loc["age", ["mean_treated", "mean_control"]], means, rtol=1e-4)


def read(frame, treatment="treat", *, matched=True, codes=None, **roles):
    """The sample alone, which is much quicker than a report."""
    table = Table(frame).with_codes(checked_codes(codes))
    return read_sample(table, Roles(treatment, **roles), "indicator", matched=matched)


def doubts(sample):
    return " ".join(note.text for note in sample.notes if note.is_doubt)


def covariates(sample):
    return [column.name for column in sample.covariates]
