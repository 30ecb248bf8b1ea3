"""Columns that were computed from the treatment, and real confounders that resemble them."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from workflows import (
    ATE,
    ATT,
    COHORT,
    COVARIATES,
    MATCHED,
    PAIR,
    SCORE,
    TREATED,
    USES,
    N,
    assert_same,
    banner,
    check,
    covariates,
    doubts,
    read,
)

import balance_magic as bm
from balance_magic.frames.contrasts.study import read_study
from balance_magic.frames.roles import Roles
from balance_magic.frames.table import Table
from support import REFERENCE, read_real

RNG = np.random.default_rng(2)
T, NOISE = COHORT.treat, RNG.normal(size=(4, N))
AGE = ((COHORT.age - 55) / 10).to_numpy()
OVERLAP = ATE * SCORE * (1 - SCORE)
USES_BY_CONTROLS = np.bincount(
    np.flatnonzero(TREATED)[np.abs(SCORE[~TREATED, None] - SCORE[TREATED]).argmin(axis=1)], minlength=N
)


def inverse(score):
    return np.where(TREATED, 1 / score, 1 / (1 - score))


def of_mean_one(weights):
    return weights / np.where(TREATED, weights[TREATED].mean(), weights[~TREATED].mean())


LEFTOVERS = {
    "ATE": ATE,
    "ATT": ATT,
    "ATC": ATE * (1 - SCORE),
    "overlap": OVERLAP,
    "matching weights": ATE * np.minimum(SCORE, 1 - SCORE),
    "stabilised": ATE * np.where(TREATED, T.mean(), 1 - T.mean()),
    "trimmed": ATE.clip(*np.quantile(ATE, [0.05, 0.95])),
    "normalised": of_mean_one(ATE),
    "in percent": 100 * of_mean_one(ATT) / np.where(TREATED, TREATED.sum(), (~TREATED).sum()),
    "rounded": ATE.round(1),
    "with squares": inverse(expit(logit(SCORE) + 0.3 * AGE**2 - 0.3)),
    "with a product": inverse(expit(logit(SCORE) + 0.5 * AGE * (COHORT.male - 0.5))),
    "entropy": of_mean_one(np.exp(AGE * np.where(TREATED, -0.5, 0.15))),
    "with gaps": np.where(SCORE < 0.1, np.nan, ATE),
    "uses of controls": USES,
    "uses of the treated": np.where(TREATED, USES_BY_CONTROLS, 1),
    "uses alone": USES - T,
    "uses both ways": USES - T + USES_BY_CONTROLS,
    "residuals": T - SCORE,
    "Pearson's residuals": (T - SCORE) / np.sqrt(SCORE * (1 - SCORE)),
    "signed weights": ATE * (2 * T - 1),
    "times age": T * COHORT.age,
    "times centred age": (1 - T) * AGE,
    "times a flag": T * COHORT.male,
}


@pytest.mark.parametrize("kind", LEFTOVERS)
def test_a_leftover_is_left_out_of_a_check_and_of_a_model(kind):
    frame = COHORT.assign(v=LEFTOVERS[kind], w=ATE)
    for sample in (read(frame, weights="w"), read(frame.drop(columns="w"), matched=False)):
        assert covariates(sample) == COVARIATES
        assert any("Left out 'v'" in note.text for note in sample.notes)


@pytest.mark.parametrize("rows", [COHORT.index, MATCHED.index])
@pytest.mark.parametrize("score", [{}, {"ps": SCORE}])
def test_many_leftovers_do_not_hide_each_other_in_any_order(score, rows):
    kinds = ["ATE", "ATT", "overlap", "stabilised", "trimmed", "residuals", "times age"]
    frame = COHORT.assign(**score, **{f"v{i}": LEFTOVERS[kind] for i, kind in enumerate(kinds)}).loc[rows]
    for columns in (frame.columns, frame.columns[::-1]):
        assert set(covariates(read(frame[columns], matched=False))) == {*COVARIATES, *score}


@pytest.mark.parametrize("rows", [COHORT.index, MATCHED.index])
def test_a_lone_covariate_on_the_scale_of_weights_is_not_taken_for_its_own_weights(rows):
    x = np.exp((logit(SCORE) + 1.2) / 2)
    frame = pd.DataFrame({"v": inverse(expit(1.6 * x - 3)), "treat": T, "x": x}).loc[rows]
    assert covariates(read(frame, matched=False)) == ["x"]


def test_every_function_gives_the_result_of_the_clean_frame():
    frame = COHORT.assign(a=ATE, b=OVERLAP)
    assert_same(check(frame, weights="a"), check(COHORT.assign(a=ATE), weights="a"))
    with pytest.warns(UserWarning, match="Left out 'a', 'b': they hold weights"):
        matched, score, weighted = (function(frame, "treat") for function in (bm.match, bm.propensity_score, bm.weight))
    assert matched.pair.equals(MATCHED.pair)
    assert score.equals(bm.propensity_score(COHORT, "treat"))
    assert weighted.weights.equals(bm.weight(COHORT, "treat").weights)
    assert_same(check(matched, before=frame), check(MATCHED, before=COHORT))
    designs = bm.compare({"match": matched, "weights": frame}, "treat", weights={"weights": "a"})
    assert [report.covariates for report in designs.reports.values()] == [COVARIATES] * 2


def test_a_check_of_a_match_leaves_out_what_the_match_did():
    with pytest.warns(UserWarning, match="Left out 'v': it holds how often"):
        matched = bm.match(COHORT.assign(v=LEFTOVERS["uses both ways"]), "treat")
    assert covariates(read(matched)) == COVARIATES
    assert "v" in covariates(read(matched.assign(other=matched.index % 2), "other"))


def test_weights_that_an_unweighted_check_leaves_out_are_asked_about_once():
    for name in ("v", "iptw"):
        text = banner(check(COHORT.assign(**{name: LEFTOVERS["normalised"]})))
        assert (text.count("Check first."), "weights=" in text) == (1, True)
    assert not doubts(read(COHORT.assign(a=ATE, b=OVERLAP), weights="a"))
    assert "Left out 'b'" in doubts(read(COHORT.assign(a=ATT, b=ATE))), "only its values chose 'a'"


@pytest.mark.parametrize("older", [{"w": ATT}, {"ps": SCORE, "weights": ATE}, {"e": SCORE, "v": ATE}])
def test_the_cohorts_weights_do_not_weight_a_later_match(older):
    sample = read(COHORT.assign(**older).loc[MATCHED.index].assign(pair=MATCHED.pair))
    assert sample.weights is None
    assert "seem older than the match in 'pair'" in doubts(sample)


@pytest.mark.parametrize("later", [{"w": ATT}, {"distance": SCORE, "weights": ATT}])
def test_weights_that_were_added_to_a_match_are_used(later):
    sample = read(MATCHED.assign(**{name: values[MATCHED.index] for name, values in later.items()}))
    is_control = ~sample.treated
    np.testing.assert_allclose(np.ptp(sample.weights[is_control] / ATT[MATCHED.index][is_control]), 0, atol=1e-12)


def test_a_share_that_is_whole_for_all_the_treated_is_not_used_as_weights_in_silence():
    assert "They do not add up as weights do" in doubts(
        read(COHORT.assign(v=np.where(TREATED, 1, expit(NOISE[0] + 1))))
    )
    assert not doubts(read(COHORT.assign(v=ATT)))


@pytest.mark.parametrize("kind", ["ATE", "uses of controls", "times age"])
def test_a_listed_leftover_stays_with_a_doubt(kind):
    sample = read(COHORT.assign(v=LEFTOVERS[kind]), covariates=[*COVARIATES, "v"])
    assert covariates(sample) == [*COVARIATES, "v"]
    assert "Kept 'v' as a covariate, though it seems to hold" in doubts(sample)


def test_a_copy_of_the_treatment_goes_only_if_its_name_or_labels_say_so():
    for copy in ({"arm": 2 - T}, {"is_treated": TREATED}, {"z": np.where(TREATED, "Exposed", "Control")}):
        assert covariates(read(COHORT.assign(**copy))) == COVARIATES
    by_site = read(COHORT.assign(site=np.where(TREATED, "north", "south")))
    assert "site" in covariates(by_site)
    assert "'site' separates the groups completely" in doubts(by_site)


def test_a_numbered_item_is_no_copy_of_its_neighbour():
    frame = COHORT.rename(columns={"treat": "smq725"}).assign(smq730=T, smq725_label=np.where(TREATED, "a", "b"))
    assert covariates(read(frame, "smq725")) == [*COVARIATES, "smq730"]


@pytest.mark.parametrize("name", ["age_group", "treatment_centre", "priorTreatment", "diabetes_control", "retreat"])
def test_a_confounder_that_parts_the_groups_stays_though_its_name_has_a_word_of_treatment(name):
    sample = read(COHORT.assign(**{name: np.where(TREATED, "high", "poor control")}))
    assert covariates(sample) == [*COVARIATES, name]
    assert f"{name!r} separates the groups completely" in doubts(sample)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"dose": T * RNG.integers(0, 40, N)}, "constant in one group"),
        ({"years_smoked": T * (COHORT.age - 16 - np.arange(N) % 3)}, "seems to hold the treatment times"),
        ({"inr": np.where(TREATED, 2 + NOISE[0] / 2, 1).clip(0.8)}, "'inr' as a covariate, though it seems"),
        ({"fitted": 2 * T + AGE + COHORT.male}, "follows exactly from 'age', 'male', 'fitted'"),
        ({"iptw": RNG.lognormal(size=N)}, "'iptw' as a covariate, though it seems to hold weights"),
        ({"old_pair": PAIR}, "form matched sets. If it numbers them, exclude it"),
    ],
)
def test_on_less_evidence_a_column_stays_with_a_doubt(columns, words):
    sample = read(COHORT.assign(**columns), matched=False)
    assert covariates(sample) == [*COVARIATES, *columns]
    assert words in doubts(sample)


SIGN = np.where(TREATED, 1, -1)
REAL = {
    "strong": {"x": 3 * T + NOISE[0]},
    "strong and skewed": {"x": np.exp(1.5 * T + AGE / 2 + NOISE[0] / 2)},
    "a strong flag": {"x": RNG.random(N) < np.where(TREATED, 0.95, 0.05)},
    "a flag that all the treated have": {"x": TREATED | (AGE + NOISE[0] > 0)},
    "a level that no treated subject has": {"x": ~TREATED & (AGE + NOISE[0] < -1)},
    "sites that have one group each": pd.get_dummies(np.where(NOISE[0] > 0, T, 2 + (NOISE[1] > 0)), prefix="site"),
    "derived": {"age2": COHORT.age**2, "old": COHORT.age > 65, "ratio": COHORT.bmi / COHORT.age, "risk": SCORE},
    "opposite correlations": {"x": 100 + 10 * (0.95 * SIGN * AGE + 0.3 * NOISE[0])},
    "a body weight likewise": {"weight": 75 + 10 * (0.9 * SIGN * AGE + 0.4 * NOISE[0])},
    "flags that agree in one group alone": {"x": COHORT.male ^ T},
    "a wider spread": {"x": np.exp(NOISE[0] * np.where(TREATED, 1, 0.05))},
    "a ceiling": {"x": np.minimum(1, 0.9 + 0.15 * T + AGE / 20 + NOISE[0] / 20)},
}


@pytest.mark.parametrize("kind", REAL)
def test_a_real_confounder_stays_and_draws_no_doubt(kind):
    sample = read(COHORT.assign(**REAL[kind]), matched=False)
    assert (covariates(sample), doubts(sample)) == ([*COVARIATES, *REAL[kind]], "")


def test_a_covariate_that_no_treated_subject_reaches_stays():
    frame = COHORT.assign(over=COHORT.age > 52, hinge=(COHORT.age - 52).clip(lower=0))[~TREATED | (COHORT.age <= 52)]
    assert covariates(read(frame)) == [*COVARIATES, "over", "hinge"]


def test_a_running_variable_stays():
    margin = np.tanh(AGE / 3 + NOISE[0] / 5)
    sample = read(COHORT.assign(treat=margin > 0, margin=margin, share=(1 + margin) / 2))
    assert covariates(sample) == [*COVARIATES, "margin", "share"]


def kept_and_doubts(frame, treatment):
    table = Table(frame.assign(even=1.0))
    sample = read_study(table, None, Roles(treatment, weights="even"), "indicator").contrasts[0].sample
    return covariates(sample), doubts(sample)


def test_leftovers_of_arms_and_doses():
    frame, names = pd.read_csv(REFERENCE / "designs.csv"), ["age", "income", "male", "region"]
    weights = pd.read_csv(REFERENCE / "designs_weights.csv")
    arms, doses, is_first = frame[["arm", *names]], frame[["dose", *names]], frame.arm == frame.arm[0]
    leftovers = {"a": weights.arm_propensity_ate, "b": is_first * frame.age, "treated": is_first}
    assert kept_and_doubts(arms.assign(**leftovers), "arm") == kept_and_doubts(arms, "arm") == (names, "")
    assert (
        "'z' as a covariate, though it seems to hold the treatment"
        in kept_and_doubts(arms.assign(z=is_first), "arm")[1]
    )
    assert kept_and_doubts(doses.assign(a=weights.dose_entropy_ate), "dose") == (names, "")
    assert "follows exactly from 'age', 'b'" in kept_and_doubts(doses.assign(b=frame.dose * frame.age), "dose")[1]


def test_columns_that_leave_nothing_to_predict_from():
    frame = pd.DataFrame({"treat": T, "x": np.exp(NOISE[0]), "none": T * (NOISE[1] > 0)})
    assert covariates(read(frame)) == ["x", "none"]
    assert covariates(read(frame.assign(x=np.abs(NOISE[0]) * SIGN))) == ["x", "none"]
    assert covariates(read(pd.DataFrame({"treat": T, "town": (np.arange(N) % 99).astype(str)}))) == ["town"]


def test_a_long_frame_is_judged_on_a_sample_of_its_rows():
    frame = pd.concat([COHORT.assign(v=OVERLAP, uses=np.where(TREATED, USES_BY_CONTROLS, 1))] * 30, ignore_index=True)
    assert covariates(read(frame, matched=False)) == COVARIATES


def test_a_wide_real_cohort_loses_its_weights_and_nothing_else():
    cohort = read_real("rhc.csv.gz").assign(treat=lambda rhc: rhc.pop("swang1") == "RHC")
    with pytest.warns(UserWarning, match="'wtkilo1' holds 0"):
        score = bm.propensity_score(cohort, "treat")
    clean = read(cohort, matched=False)
    weights = np.where(cohort.treat, 1 / score, 1 / (1 - score))
    assert covariates(read(cohort.assign(v=weights.round(2)), matched=False)) == covariates(clean)
    assert "seems to hold" not in doubts(clean)
