"""Rows that are visits, and rows that are cells with counts."""

import itertools

import numpy as np
import pandas as pd
import pytest
from workflows import COHORT, NEAREST, TREATED, USES, N, banner, check, doubts, read

import balance_magic as bm

RNG = np.random.default_rng(3)
PEOPLE = pd.DataFrame(
    {"id": 1 + np.arange(120), "treat": RNG.permutation(120) % 2, "age": RNG.integers(30, 70, 120)}
).assign(bp=RNG.normal(120, 15, 120))
VISITS = PEOPLE.loc[PEOPLE.index.repeat(5)].reset_index(drop=True).assign(wave=np.arange(600) % 5)
VISITS = VISITS.assign(age=VISITS.age + VISITS.wave, bp=VISITS.bp + RNG.normal(0, 3, 600))
COUNTED = "Each row was counted as a subject"


@pytest.mark.parametrize(
    ("frame", "roles"),
    [
        (VISITS, {}),
        (VISITS, {"exclude": "id"}),
        (VISITS, {"covariates": ["bp"]}),
        (VISITS.sample(400, random_state=0), {"exclude": "id"}),
        (VISITS.assign(id=VISITS.id.map("P{}".format)), {"exclude": "id"}),
        (VISITS.rename(columns={"id": "nhs"}), {"exclude": "nhs"}),
        (VISITS.set_index("id"), {}),
        (VISITS.set_index(["id", "wave"]), {}),
        (VISITS.set_index(VISITS.id.to_numpy()).drop(columns="id"), {}),
    ],
)
@pytest.mark.parametrize("matched", [True, False])
def test_visits_are_doubted(frame, roles, matched):
    assert COUNTED in doubts(read(frame, matched=matched, **roles))


def test_the_advice_on_visits_is_in_the_banner_and_works():
    assert "check with by='wave', subject='id'" in banner(check(VISITS, exclude="id"))
    assert "Check first" not in banner(check(VISITS, by="wave", subject="id"))
    with pytest.warns(UserWarning, match="600 rows have only 120 values of 'id'"):
        bm.match(VISITS, "treat", exclude="id", caliper=0.2, drop_treated=True)
    with pytest.raises(bm.BalanceError, match="repeated visits, add by="):
        check(VISITS, subject="id")


@pytest.mark.parametrize(
    "frame",
    [
        COHORT.assign(id=np.arange(N) % 100),
        COHORT.set_index(np.arange(N) % 100),
        COHORT.assign(site_id=np.arange(N) % 40, beds=RNG.integers(50, 900, 40)[np.arange(N) % 40]),
        COHORT.assign(treat=COHORT.age > 55, older=COHORT.age + RNG.normal(0, 3, N)),
        COHORT.iloc[np.r_[np.flatnonzero(TREATED), NEAREST]].reset_index(names="id"),
    ],
    ids=["joined files", "their index", "hospitals", "treated by age", "with replacement"],
)
def test_other_repeats_are_no_visits(frame):
    assert COUNTED not in doubts(read(frame))


CELLS = pd.DataFrame(itertools.product([0, 1], [0, 1], "abc", range(6)), columns=["treat", "male", "region", "year"])
CELLS["k"] = 1 + RNG.poisson(40 * np.where(CELLS.treat, 1.25, 0.8) ** (CELLS.year - 2.5))
TALLIED = COHORT.groupby(["treat", "age", "male"]).size().reset_index(name="k")


@pytest.mark.parametrize(
    ("frame", "roles"),
    [
        (CELLS, {"weights": "k"}),
        (CELLS, {"sampling_weights": "k"}),
        (CELLS, {"weights": "k", "exclude": "region"}),
        (CELLS.astype({"k": float}).sample(frac=0.5, random_state=0), {"weights": "k"}),
        (TALLIED, {"weights": "k"}),
        (CELLS.groupby(["treat", "male"], as_index=False).k.sum(), {"weights": "k"}),
        (CELLS.rename(columns={"k": "Freq"}), {}),
        (COHORT.assign(freq=RNG.integers(1, 9, N)), {"weights": "freq"}),
        (CELLS.rename(columns={"k": "n"}), {"matched": False, "exclude": "n"}),
    ],
)
def test_counts_of_cells_point_to_frequency_weights(frame, roles):
    assert f"frequency_weights={frame.columns[-1]!r}" in doubts(read(frame, **roles))


def test_the_advice_on_counts_is_in_the_banner_and_works():
    assert "frequency_weights='k'" in banner(check(CELLS, weights="k"))
    report = check(CELLS, frequency_weights="k")
    assert (report.overall.verdict, "Check first" in banner(report)) == ("imbalance detected", False)


@pytest.mark.parametrize("listed", [None, ["male"], ["age", "male"]])
@pytest.mark.parametrize("weights", [USES, RNG.integers(200, 9000, N), RNG.integers(1, 4, N)])
def test_matches_and_surveys_are_no_counts(weights, listed):
    for frame in (COHORT, COHORT.assign(bmi=RNG.normal(27, 4, N))):
        assert "frequency_weights" not in doubts(read(frame.assign(w=weights), weights="w", covariates=listed))
    assert "frequency_weights" not in doubts(read(COHORT.assign(count=USES), weights="count", covariates=listed))


def test_twins_in_a_match_of_our_own_are_not_taken_for_repeats():
    cohort = COHORT.assign(bmi=RNG.normal(27, 4, N))
    twins = pd.concat([cohort, cohort[TREATED][:30]], ignore_index=True)
    matched = bm.match(twins, "treat")
    assert not doubts(read(matched))
    matched.attrs = {}
    assert "are copies of another" in doubts(read(matched))


def test_the_rows_of_before_are_doubted_too():
    assert "In before: The 600 rows have only 120" in banner(check(PEOPLE, before=VISITS))
    cells = TALLIED.rename(columns={"k": "n"})
    assert "In before: 'n' looks like counts" in banner(check(COHORT, ["male"], before=cells))
