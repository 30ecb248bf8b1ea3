"""A column `weights` is taken unasked only if it has the marks of `bm.weight`, and the report says how to stop that."""

import io

import numpy as np
import pandas as pd
import pytest
from workflows import ATE, COHORT, COVARIATES, SCORE, TREATED, N, covariates, doubts, read

SURVEY = np.random.default_rng(0).lognormal(0, 0.5, N)


def with_mean_one(weights):
    return weights / pd.Series(weights).groupby(TREATED).transform("mean").to_numpy()


@pytest.mark.parametrize("weights", [SURVEY, ATE], ids=["survey", "stabilized"])
@pytest.mark.parametrize("decimals", [4, 15])
def test_a_mean_that_is_only_close_to_one_is_no_mark(weights, decimals):
    sample = read(COHORT.assign(weights=(1.0005 * with_mean_one(weights)).round(decimals)))
    assert sample.weights is None
    assert "'weights' was not used as weights" in doubts(sample)


@pytest.mark.parametrize("written", [None, "%.2f", "%.3f", "%.6f", "%.3g", "%.5g", "%.8g"])
def test_a_mean_of_one_survives_a_file(written):
    text = COHORT.assign(weights=with_mean_one(ATE)).to_csv(index=False, float_format=written)
    assert read(pd.read_csv(io.StringIO(text))).weights is not None


def test_a_body_weight_that_was_recorded_twice_stays_a_covariate():
    cohort = pd.concat([COHORT] * 5, ignore_index=True)
    measured = np.random.default_rng(1).normal(78, 12, len(cohort)).round(1)
    sample = read(cohort.assign(weights=measured, whole_kg=measured.round()))
    assert sample.weights is None
    assert covariates(sample) == [*COVARIATES, "weights", "whole_kg"]


def test_the_note_on_weights_that_were_not_named_says_how_to_go_without():
    ours = COHORT.assign(weights=with_mean_one(SURVEY))
    assert "For none, exclude the column." in said(read(ours))
    assert read(ours, exclude="weights").weights is None
    weightit = COHORT.assign(ps=SCORE, weights=ATE)
    assert "For none, drop the column from the data." in said(read(weightit))
    assert read(weightit.drop(columns="weights")).weights is None
    assert "For none" not in said(read(ours, weights="weights"))


def said(sample):
    return " ".join(note.text for note in sample.notes)
