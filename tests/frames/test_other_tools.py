"""Output of Stata, SAS, SPSS, R and DoWhy, imitated from their manuals, and of the real pysmatch."""

import io

import numpy as np
import pandas as pd
import pytest
from workflows import (
    ATE,
    ATT,
    COHORT,
    COVARIATES,
    MATCHED,
    NEAREST,
    PAIR,
    PARTNER,
    SCORE,
    TREATED,
    USES,
    N,
    assert_same,
    assert_weighted_by,
    banner,
    check,
    notes,
)

import balance_magic as bm
from support import make_study

ROW = np.arange(N)
IDS = 1000 + 7 * ROW


def psmatch2(weights=PAIR * 0 + 1, partner=PARTNER):
    columns = {
        "_pscore": SCORE,
        "_treated": np.where(TREATED, "Treated", "Untreated"),
        "_support": 1,
        "_weight": weights,
    }
    return COHORT.assign(
        y=ROW % 9, **columns, _y=partner % 9, _id=ROW + 1, _n1=partner + 1, _nn=COHORT.treat, _pdif=partner * 0.001
    )


def fuzzy(partner=PARTNER):
    on_treated = np.where(TREATED, ROW % 40, np.nan)
    return COHORT.assign(
        id=IDS, pool=on_treated, matchdiff_=on_treated / 9, matchgroup=on_treated * 77, Match1=1000 + 7 * partner
    )


WHOLE_FRAMES = {
    "psmatch2": (psmatch2, {}),
    "psmatch2, listed": (psmatch2, {"covariates": COVARIATES}),
    "psmatch2, named": (psmatch2, {"weights": "_weight"}),
    "SAS": (lambda: COHORT.assign(_PS_=SCORE, _Lps_=-SCORE, _MATCHWGT_=PAIR.notna() * 1.0, _MatchID=PAIR + 1), {}),
    "SAS, sets alone": (lambda: COHORT.assign(_ps_=SCORE, _matchid=PAIR + 1), {}),
    "cem": (lambda: COHORT.assign(cem_strata=ROW % 9, cem_matched=PAIR.notna(), cem_weights=PAIR.notna() * 1.0), {}),
    "FUZZY": (fuzzy, {}),
    "partners as text": (lambda: COHORT.assign(id=[f"p{i}" for i in ROW], match_id=PARTNER.map("p{}".format)), {}),
    "gaps in pair": (lambda: COHORT.assign(pair=PAIR), {}),
    "gaps in named sets": (lambda: COHORT.assign(couple=PAIR.astype("Int64")), {"pairs": "couple"}),
    "-1 for no set": (lambda: COHORT.assign(pair=PAIR.fillna(-1)), {}),
    "gaps in weights": (lambda: COHORT.assign(kept=PAIR * 0 + 1), {"weights": "kept"}),
}


@pytest.mark.parametrize("name", WHOLE_FRAMES)
def test_unmatched_rows_are_dropped_and_serve_as_before(name):
    make, options = WHOLE_FRAMES[name]
    frame = make()
    report = check(frame, **options)
    assert_same(report, check(MATCHED, before=COHORT))
    assert f"Dropped {N - len(MATCHED)} rows" in notes(report)
    assert "Check first" not in banner(report)
    pd.testing.assert_frame_equal(frame, make())


def test_a_given_before_stands():
    assert_same(check(psmatch2(), before=COHORT[50:]), check(MATCHED, before=COHORT[50:]))


def test_replacement_in_psmatch2_and_fuzzy():
    nearest = pd.Series(NEAREST, index=ROW[TREATED])
    assert_weighted_by(check(psmatch2(np.where(USES, USES, np.nan), nearest)), USES)
    assert_weighted_by(check(fuzzy(nearest)), USES)
    assert "ate option" in banner(check(psmatch2(ATE)))


@pytest.mark.parametrize(
    "make",
    [
        psmatch2,
        fuzzy,
        lambda: MATCHED.drop(columns="pair").assign(id=MATCHED.index, propensity_score=0.5, matched_ID=PARTNER),
    ],
)
def test_a_partner_who_is_not_in_the_frame_is_an_incomplete_set(make):
    assert "incomplete" not in notes(check(make()))
    assert f"3 of the {TREATED.sum()} matched sets are incomplete" in notes(check(make().drop(PARTNER.to_numpy()[:3])))


DOWHY = {
    "propensity_score": SCORE,
    "ips_weight": ATE,
    "tips_weight": ATT,
    "cips_stabilized_weight": ATE - ATT,
    "d_y": ATE * TREATED,
    "dbar_y": ATE * ~TREATED,
}


@pytest.mark.parametrize(
    ("columns", "weights"),
    [
        (DOWHY, ATE),
        ({"_PS_": SCORE, "_ATTWgt_": ATT}, ATT),
        ({"_ATEWgt_": ATE}, ATE),
        ({"ps": SCORE, "weights": ATE, "s.weights": 1 + ROW % 3}, ATE * (1 + ROW % 3)),
        *(({"ps": SCORE, name: ATE}, ATE) for name in ("w", "iptw", "ipw_ate", "poids")),
        ({"e": SCORE.round(4), "sw": (ATE * np.where(TREATED, 0.3, 0.7)).round(4), "w": ATE}, ATE),
        ({"e": 1 - SCORE, "v": ATE * SCORE * (1 - SCORE)}, ATE * SCORE * (1 - SCORE)),
        ({"logit_ps": np.log(SCORE / (1 - SCORE)), "v": ATE.clip(max=8)}, ATE.clip(max=8)),
        ({"anything": ATT}, ATT),
        ({"times": USES}, USES),
        ({"weights": USES * np.where(TREATED, 1, 0.7)}, USES),
    ],
)
def test_weights_that_their_values_prove_are_used(columns, weights):
    for report in (check(COHORT.assign(**columns)), check(COHORT.assign(**columns), COVARIATES)):
        assert_weighted_by(report, weights)
        assert "as the weights" in notes(report)


@pytest.mark.parametrize("name", ["w", "sw", "ipw_ate", "poids"])
def test_weights_without_proof_are_asked_about_in_the_banner(name):
    frame = COHORT.assign(**{name: ATE * np.where(TREATED, 0.3, 0.7)})
    assert f"Check first. {name!r} was not used as weights" in banner(check(frame, COVARIATES))
    assert "Check first" not in banner(check(frame, exclude=name))


def test_two_kinds_of_weights_are_asked_about_and_excluded_ones_ignored():
    frame = COHORT.assign(ps=SCORE, a=ATE, b=ATT)
    assert "'a', 'b' are different weights" in banner(check(frame, COVARIATES))
    assert_weighted_by(check(frame, exclude="a"), ATT)
    assert_same(check(frame, exclude=["ps", "a", "b"]), check(COHORT))


@pytest.mark.parametrize("layout", ["text", "float", "index", "X", "subject", "readr"])
def test_rs_row_names_are_repeats(layout):
    rows = np.r_[ROW[TREATED], NEAREST, [NEAREST[0]] * 11]  # so that 17.1 and 17.10 both occur
    frame = COHORT.iloc[rows]
    form = {"text": "P{}.{}", "readr": "{}...{}"}.get(layout, "{}.{}")
    names = [
        form.format(i, k) if k else form.format(i, "").rstrip(".")
        for i, k in zip(rows, frame.groupby(level=0).cumcount(), strict=True)
    ]
    text = frame.set_axis(names).to_csv(index_label={"X": "X", "subject": "who"}.get(layout))
    frame = pd.read_csv(io.StringIO(text), index_col=0 if layout == "index" else None)
    report = check(frame, subject="who" if layout == "subject" else None)
    assert_weighted_by(report, np.bincount(rows, minlength=N))
    assert report["crossnn"].n_control == len(set(NEAREST))


def test_ids_with_a_dot_are_not_repeats():
    report = check(COHORT.assign(id=[f"{i // 3}.{i % 3}" for i in ROW]).set_index("id"))
    assert_same(report, check(COHORT))
    assert "row names" not in notes(report)


def test_reused_controls_without_an_id_are_flagged_despite_chance_twins():
    frame = COHORT.iloc[np.r_[ROW[TREATED], NEAREST]].reset_index(drop=True)
    assert frame[frame.treat == 1].duplicated().mean() > 0.02
    assert "If subjects were matched with replacement" in banner(check(frame))
    assert "replacement" not in notes(check(MATCHED)) + notes(check(COHORT)) + notes(check(COHORT, ["male"]))


@pytest.mark.parametrize("replacement", [False, True])
def test_real_pysmatch_output_with_two_controls_each(replacement):
    matcher = pytest.importorskip("pysmatch.Matcher").Matcher
    cohort = make_study(300).assign(treat=(np.arange(300) < 60) * 1).drop(columns="region")
    model = matcher(cohort[cohort.treat == 1], cohort[cohort.treat == 0], yvar="treat")
    model.fit_scores(balance=False, nmodels=1, n_jobs=1)
    model.predict_scores()
    model.match(method="min", nmatches=2, threshold=0.5, replacement=replacement)
    model.assign_weight_vector()
    output = model.matched_data
    assert output.treat.sum() == 120, "each treated subject is listed twice"
    distinct = output.drop_duplicates("record_id")[list(cohort)].assign(
        uses=lambda f: output.record_id.map(output.record_id.value_counts())
    )
    report = check(output)
    assert_same(report, check(distinct, weights="uses"))
    assert (report.verdict == "not applicable") == replacement
    assert not any(word in notes(report) for word in ("several treated", "incomplete", "differ in controls"))


def test_strata_give_weights():
    strata = pd.qcut(SCORE, 6, labels=False)
    shares = pd.Series(TREATED).groupby(strata).transform("mean")
    expected = np.where(TREATED, 1, shares / (1 - shares))
    for report in (check(COHORT.assign(s=strata), pairs="s"), check(COHORT.assign(_PS_=SCORE, _STRATA_=strata))):
        assert_weighted_by(report, expected)
        assert "as for the ATT" in notes(report)
        assert "its own set numbers" not in notes(report)
    alone = check(COHORT.assign(s=np.where(~TREATED & (ROW < 9), 6, strata)), pairs="s")
    assert f"Dropped {np.sum(~TREATED[:9])} rows in incomplete sets" in notes(alone)
    assert "but the weights are constant" in banner(check(COHORT.assign(s=strata, w=1), pairs="s", weights="w"))


def test_sampling_weights_weight_the_sample_and_the_cohort():
    cohort = COHORT.assign(s=1 + ROW % 4, w=ATE)
    report = check(cohort, weights="w", sampling_weights="s", before=cohort)
    assert_weighted_by(report, ATE * cohort.s)
    expected = check(cohort, COVARIATES, weights="s").table
    np.testing.assert_allclose(report.table.smd_before, expected.smd)
    with pytest.raises(bm.BalanceError, match="No column 's' in before"):
        check(cohort, COVARIATES, sampling_weights="s", before=COHORT)
    with pytest.raises(bm.BalanceError, match="sampling weights in 's' are missing in 1 row"):
        check(cohort.assign(s=cohort.s.mask(ROW == 3)), COVARIATES, sampling_weights="s")


def test_the_controls_spread_scales_the_smd_as_in_matchit():
    table = check(MATCHED, before=COHORT, smd_denominator="control").table
    controls, gaps = COHORT[~TREATED], MATCHED.groupby("treat").mean().diff().loc[1]
    assert table.smd["age"] == pytest.approx(gaps.age / controls.age.std())
    assert table.smd["male"] == pytest.approx(gaps.male / controls.male.std(ddof=0))


@pytest.mark.parametrize("labels", [(1, 2), (2, 1), ("a", "b")])
def test_match_and_the_check_agree_on_who_is_treated(labels):
    cohort = COHORT.assign(treat=np.where(TREATED, *labels))
    with pytest.warns(UserWarning, match=f"Took '{labels[0]}'"):
        matched = bm.match(cohort, "treat")
    saved = pd.read_csv(io.StringIO(matched.to_csv(index=False)))
    for frame, options in [(matched[::-1], {}), (saved, {}), (saved.drop(columns="pair"), {"before": cohort})]:
        assert f"Took '{labels[0]}' in 'treat' as treated" in notes(check(frame, **options))
