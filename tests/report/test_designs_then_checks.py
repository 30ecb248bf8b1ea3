"""A design is made, and then checked with no further arguments."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import balance_magic as bm
from balance_magic.report.display import facts_of
from balance_magic.report.explain.next_step import mend
from balance_magic.views.content.headline import banner

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

N = 300
RNG = np.random.default_rng(0)
PEOPLE = pd.DataFrame({"age": RNG.normal(60, 10, N), "bmi": RNG.normal(27, 4, N)})
INDEX = ((PEOPLE.age - 60) / 14).to_numpy()
TWO = PEOPLE.assign(t=(RNG.random(N) < expit(INDEX - 0.8)).astype(int))
ARMS = PEOPLE.assign(t=np.array(["A", "B", "C"])[np.digitize(INDEX + RNG.logistic(size=N), [-0.5, 0.9])])
SURVEY = RNG.gamma(5, 100, N)


def check(frame, **options):
    return bm.balance_check(frame, "t", n_resamples=99, **options)


def through_csv(frame):
    return pd.read_csv(io.StringIO(frame.to_csv(index=False)))


def advised(report):
    return mend(facts_of(report).analysis, facts_of(report).analyses.names).call


def doubts(report):
    return " ".join(banner(report).doubts)


def test_the_advice_on_a_match_that_has_weights_keeps_to_the_treated():
    reused = bm.match(TWO, "t", replace=True)
    assert "estimand='att'" in advised(check(through_csv(reused), before=TWO))
    by_hand = reused.drop(columns="pair").rename(columns={"cohort_row_id": "who"})
    assert "estimand='att'" in advised(check(by_hand, subject="who"))
    surveyed = bm.match(TWO.assign(s=SURVEY), "t", exclude="s")
    assert "estimand='att'" in advised(check(surveyed, sampling_weights="s"))


@pytest.mark.parametrize("sampling", [None, "s"])
def test_the_advice_on_weights_for_one_arm_keeps_to_that_arm(sampling):
    cohort = ARMS.assign(s=SURVEY) if sampling else ARMS
    weighted = bm.weight(cohort, "t", method="propensity", estimand="att", treated="B", sampling_weights=sampling)
    call = advised(check(through_csv(weighted)))
    assert ("estimand='att'" in call, "treated='B'" in call) == (True, True)


@pytest.mark.parametrize(
    "column",
    [{"distance": np.exp(2 + INDEX)}, {"subclass": np.where(INDEX > 0, "a", "b")}, {"ps": RNG.uniform(size=N)}],
)
def test_our_weights_do_not_make_a_covariate_another_tools(column):
    weighted = bm.weight(TWO.assign(**column), "t", method="propensity")
    assert check(weighted).covariates == ["age", "bmi", *column]
    if "distance" in column:
        assert check(through_csv(weighted)).covariates == ["age", "bmi", "distance"]


def test_a_check_reads_imputations_and_the_kind_of_treatment_as_the_weights_did():
    stack = pd.concat([TWO.assign(m=m, bmi=TWO.bmi + RNG.normal(size=N)) for m in (1, 2)])
    weighted = bm.weight(stack, "t", method="propensity", imputation="m")
    pd.testing.assert_frame_equal(
        check(weighted, before=stack).table, check(weighted, before=stack, imputation="m").table
    )
    scores = PEOPLE.assign(t=np.digitize(INDEX + RNG.normal(size=N), [-1, 0, 1]))
    weighted = bm.weight(scores, "t", method="entropy", treatment_kind="dose")
    assert check(weighted).table["correlation"].abs().max() < 1e-6


def test_a_resample_without_its_index_draws_a_doubt_and_coarse_covariates_do_not():
    resample = TWO.sample(N, replace=True, random_state=0).reset_index(drop=True)
    for frame in (resample, through_csv(bm.weight(resample, "t", method="entropy"))):
        assert "as in a bootstrap resample" in doubts(check(frame))
    assert not doubts(check(TWO.assign(age=(TWO.age / 3).round(), bmi=(TWO.bmi / 3).round())))


@pytest.mark.parametrize("cohort", [TWO, ARMS, PEOPLE.assign(t=RNG.integers(0, 14, N))])
def test_the_banner_points_a_small_table_of_counts_to_frequency_weights(cohort):
    keys = ["t", cohort.age // 15, cohort.bmi > 27]
    cells = cohort.groupby(keys).size().mul(20).reset_index(name="k")
    assert "frequency_weights='k'" in doubts(check(cells, weights="k"))


def test_the_banner_owns_up_to_subgroups_that_were_not_tested():
    frame = pd.DataFrame({"age": RNG.normal(size=700), "t": np.arange(700) % 2, "site": np.arange(700) // 350})
    small = check(frame.assign(site=frame.site.mask(frame.index < 6, 2)), by="site")
    assert (banner(small).closing.endswith("Another 1 could not be tested."), doubts(small)) == (True, "")
    one_armed = frame.assign(site=frame.site.mask((frame.index < 120) & (frame.t == 1), 2))
    assert "one group has no subjects: site = 2" in doubts(check(one_armed, by="site"))


def test_other_weights_beside_ours_are_not_called_optimised():
    weighted = bm.weight(TWO, "t").assign(survey=SURVEY)
    assert "optimised" in " ".join(check(weighted, exclude="survey").notes)
    assert "optimised" not in " ".join(check(weighted, weights="survey").notes)
