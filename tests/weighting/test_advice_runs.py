"""The advice of `explain` is a call that works when pasted, keeps the estimand, and mends the design."""

import warnings

import numpy as np
import pytest
from weighing import normal_cohort, weigh

import balance_magic as bm

COHORT = normal_cohort(700, 0.7, curve=0.6).rename(columns={"x2": "it's: x"})


def follow(plain):
    """The call, which names the frame as the caller does, and its result."""
    advice = bm.balance_check(plain, "treat").explain().advice
    call = advice[advice.index("bm.") : advice.rindex(")") + 1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return call, eval(call, {"bm": bm, "plain": plain})


@pytest.mark.parametrize("estimand", ["ate", "att", "atc", "ato"])
def test_advice_for_weights_keeps_the_estimand_that_their_values_show(estimand):
    plain = weigh(COHORT, method="propensity", estimand=estimand)[0]
    plain.attrs = {}
    call, mended = follow(plain)
    assert "it's: x²" in call
    assert mended.attrs["estimand"] == estimand
    assert bm.balance_check(mended, "treat").explain().top is None


def test_advice_keeps_the_sampling_weights_and_the_group_whose_effect_is_wanted():
    sampling = np.random.default_rng(0).uniform(1, 3, len(COHORT))
    cohort = COHORT.assign(treat=COHORT.treat.map({0: "p", 1: "q"}), s=sampling)
    plain = weigh(cohort, method="propensity", estimand="att", treated="p", sampling_weights="s")[0]
    mended = follow(plain)[1]
    np.testing.assert_allclose(mended["weights"][cohort.treat == "p"], sampling[cohort.treat == "p"])
