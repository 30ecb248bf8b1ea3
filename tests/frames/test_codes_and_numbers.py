"""Codes that only show after parsing, thousands that pandas took for decimals, and stray zeros."""

import datetime as dt
import io

import numpy as np
import pandas as pd
import pytest
from workflows import COHORT, MATCHED, N, banner, check, doubts, notes, read

import balance_magic as bm
from support import read_real

RNG = np.random.default_rng(4)
GAP = RNG.random(N) < 0.08
DATES = pd.Series(pd.Timestamp("2010-01-01") + pd.to_timedelta(RNG.integers(0, 900, N), "D"))
CODED_DATES = DATES.mask(GAP, pd.Timestamp("1900-01-01"))
BMI = pd.Series(np.where(GAP, 99.9, RNG.normal(27, 4, N).round(1)))
COST = pd.Series(np.exp(RNG.normal(7, 0.6, N)).round().astype(int))


def with_commas(values, form="{:.1f}"):
    return values.map(form.format).str.translate(str.maketrans(",.", ".,"))


@pytest.mark.parametrize(
    ("values", "code"),
    [
        *((CODED_DATES, code) for code in ("1900-01-01", "01/01/1900", 19000101, dt.date(1900, 1, 1))),
        (CODED_DATES, pd.Timestamp("1900-01-01")),
        (CODED_DATES, np.datetime64("1900-01-01")),
        (CODED_DATES + pd.Timedelta(hours=9), "1900-01-01"),
        (CODED_DATES.dt.tz_localize("Etc/GMT-9"), "1900-01-01"),
        (CODED_DATES.dt.to_period("D"), "1900-01-01"),
        (CODED_DATES.dt.date, "1900-01-01"),
        (CODED_DATES.dt.strftime("%d/%m/%Y"), "1900-01-01"),
        (DATES.dt.strftime("%Y-%m-%d").mask(GAP, "9999-12-31"), dt.date(9999, 12, 31)),
        (pd.to_timedelta(pd.Series(np.where(GAP, 999, COHORT.age)), "D"), 999),
        (with_commas(BMI), 99.9),
        (with_commas(BMI), "99,9"),
        (with_commas(BMI, "{:.2f}"), "99,9"),
        (BMI.map("{} kg".format), 99.9),
        (with_commas(COST.mask(GAP, 99_999), "{:,.2f}"), 99_999),
    ],
)
def test_a_code_is_found_however_it_is_written(values, code):
    for codes in ([code], {"x": code}):
        sample = read(COHORT.assign(x=values), covariates="x", codes=codes)
        assert (sample.covariates[0].missing == GAP).all()
        said = " ".join(note.text for note in sample.notes)
        assert f"in 'x' as missing: {GAP.sum()} rows" in said
        assert "matched nothing" not in said


def test_a_number_is_no_code_for_a_date():
    dates = DATES.mask(GAP, pd.Timestamp("1970-01-01") + pd.Timedelta(days=999))
    assert not read(COHORT.assign(x=dates), covariates="x", codes=[999]).covariates[0].has_gaps


def test_a_placeholder_among_dates_is_doubted():
    assert "missing_codes={'x': ['1900-01-01']}" in doubts(read(COHORT.assign(x=CODED_DATES)))
    births = pd.Timestamp("1970-01-01") + pd.to_timedelta(np.arange(N) * 9, "D")
    assert not doubts(read(COHORT.assign(x=births)))


def test_a_code_that_matches_nothing_in_its_column_is_said():
    frame = COHORT.assign(x=BMI)
    assert "'x' holds no 999, so that" in notes(check(frame, missing_codes={"x": [99.9, 999]}))
    with pytest.warns(UserWarning, match="'age' holds no 'Refused'"):
        bm.propensity_score(COHORT, "treat", missing_codes={"age": "Refused"})
    assert "matched nothing" not in notes(check(frame, missing_codes=[99.9, 999]))
    assert "matched nothing" not in notes(check(frame[~GAP], before=frame, missing_codes={"x": 99.9}))


def continental(**options):
    frame = COHORT.assign(bmi=with_commas(BMI.mask(GAP, 30)), cost=with_commas(COST, "{:,}"))
    return pd.read_csv(io.StringIO(frame.to_csv(sep=";", index=False)), sep=";", **options)


def test_thousands_beside_decimal_commas_are_doubted():
    frame, advice = continental(), "'cost' was read with a decimal point, but 'bmi' has decimal commas"
    for roles in ({}, {"covariates": "cost"}, {"weights": "cost"}, {"matched": False}):
        assert advice in doubts(read(frame, **roles))
    mended = continental(decimal=",", thousands=".")
    assert (mended.cost.equals(COST), doubts(read(mended))) == (True, "")
    assert f"In before: {advice}" in banner(check(mended.loc[MATCHED.index], before=frame))


@pytest.mark.parametrize("values", [COST, RNG.normal(50, 5, N), RNG.random(N).round(3), COST / 2])
def test_numbers_that_cannot_be_thousands_are_not_doubted(values):
    assert not doubts(read(continental().assign(cost=values)))
    assert not doubts(read(COHORT.assign(cost=COST / 1000 + 1, place=np.where(GAP, "Bath, UK", "Rome, Italy"))))


def test_stray_zeros_get_the_doubt_of_a_code():
    weight = RNG.normal(75, 15, N).round(1)
    frame = COHORT.assign(x=np.where(GAP, 0, weight))
    assert f"'x' holds 0 in {GAP.sum()} rows, far from its other values" in doubts(read(frame))
    assert not doubts(read(frame, codes={"x": [0]}))
    assert "{'x': [0, 999]}" in doubts(read(frame.assign(x=frame.x.mask(np.arange(N) < 5, 999))))


@pytest.mark.parametrize("values", [COST, RNG.poisson(6, N), RNG.normal(size=N), RNG.choice([35, 40], N)])
def test_true_zeros_are_not_doubted(values):
    assert not doubts(read(COHORT.assign(x=np.where(GAP, 0, values))))


def test_of_the_zeros_in_real_cohorts_only_the_body_weights_are_doubted():
    assert doubts(read(read_real("rhc.csv.gz"), "swang1")).startswith("'wtkilo1' holds 0 in 515 rows")
    assert not doubts(read(read_real("lalonde.csv")))
