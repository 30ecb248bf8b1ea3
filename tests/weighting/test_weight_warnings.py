"""What `weight` refuses, and what it warns of."""

import re
import warnings

import numpy as np
import pytest
from weighing import COVARIATES, effective_size, normal_cohort, weigh

import balance_magic as bm
from balance_magic.weighting import calibration

METHODS = ["balance", "entropy", "propensity"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("treatment", ["treat", "arm"])
def test_good_overlap_has_no_shortfall(study, method, treatment):
    assert "overlap" not in weigh(study, treatment, COVARIATES, method=method)[1]


@pytest.mark.parametrize("method", METHODS)
def test_poor_overlap_warns_with_the_effective_sizes_and_the_way_out(method):
    cohort = normal_cohort(1500, 3)
    with pytest.warns(UserWarning, match='estimand="ato"') as caught:
        weighted = bm.weight(cohort, "treat", method=method, estimand="att")
    warning, controls = str(caught[0].message), weighted["weights"][cohort.treat == 0].to_numpy()
    assert f"{effective_size(controls):.0f} of {len(controls)} in group '0'" in warning
    assert "The weights are extreme" in warning
    assert method == "entropy" or re.search(r"could not balance [^.]*'x[01]' 0\.\d\d", warning)
    assert warning in weighted.attrs["notes"]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        bm.weight(cohort, "treat", method=method, estimand="ato")


def test_one_heavy_subject_is_named_by_share():
    cohort = normal_cohort(400, 0.2).assign(ps=0.35)
    cohort.loc[cohort.treat.idxmax(), "ps"] = 0.025
    assert re.search(
        r"One subject carries \d+% of the weight of group '1'", weigh(cohort, method="propensity", score="ps")[1]
    )


def test_weights_that_leave_the_cohort_say_so():
    cohort = normal_cohort(400, 0.3)
    cohort["ward"] = np.where((cohort.treat == 1) & (cohort.index % 3 == 0), "icu", "general")
    assert re.search("differs from the cohort in .* 'ward=", weigh(cohort)[1])
    # Here both extremes are lost, which moves no mean.
    cohort = normal_cohort(1500, 3)
    assert "lean on subjects who could have had any treatment" in weigh(cohort)[1]


@pytest.mark.parametrize("method", ["balance", "entropy"])
def test_a_solver_that_stops_early_says_so(monkeypatch, method):
    monkeypatch.setattr(calibration, "MOST_ITERATIONS", 1)
    assert "The solver did not converge" in weigh(normal_cohort(300, 1, curve=0.5), method=method)[1]


@pytest.mark.parametrize(
    ("treatment", "options", "message"),
    [
        ("treat", {"method": "entropi"}, "Did you mean 'entropy'"),
        ("treat", {"estimand": "ATT"}, "Did you mean 'att'"),
        ("treat", {"treatment_kind": "arms"}, "treatment_kind must be one of"),
        ("treat", {"method": "propensity", "trim": 99}, "trim must be a quantile"),
        ("treat", {"method": "propensity", "trim": "0.9"}, "trim must be a quantile"),
        ("treat", {"trim": 0.99}, "trim= caps propensity weights"),
        ("treat", {"score": "ps"}, "uses a score only to define the overlap"),
        ("treat", {"method": "propensity", "score": "ps", "terms": "age**2"}, "Pass one of them"),
        ("treat", {"method": "propensity", "score": "age"}, "must be a probability of treatment.* got 49.9"),
        ("treat", {"method": "propensity", "score": "gappy"}, "missing for 1 subject"),
        ("treat", {"method": "propensity", "score": "treat"}, "is the treatment"),
        ("treat", {"sampling_weights": "gappy"}, "missing in 1 row"),
        ("treat", {"sampling_weights": "untreated"}, "above zero lack one of the groups"),
        ("treat", {"by": "untreated"}, "Every subgroup of by= lacks one of the groups"),
        ("arm", {"estimand": "att"}, "name it in treated=: 'A', 'B', 'C'"),
        ("arm", {"estimand": "atc", "treated": "A"}, "pass estimand='att'"),
        ("arm", {"method": "propensity", "score": "ps"}, "needs two groups"),
        ("dose", {"estimand": "att"}, "is a dose"),
        ("twice", {"method": "propensity"}, "determine the dose exactly"),
    ],
)
def test_mistakes_are_named(study, treatment, options, message):
    frame = study.assign(ps=0.4, gappy=np.r_[np.nan, [0.4] * 599], untreated=1 - study.treat, twice=2 * study.age)
    with pytest.raises(bm.BalanceError, match=message):
        weigh(frame, treatment, COVARIATES, **options)


def test_a_huge_multinomial_model_is_refused_at_once():
    cohort = normal_cohort(240, 0, width=190).assign(treat=np.arange(240) % 12)
    with pytest.raises(bm.BalanceError, match="12 arms would have 2,090 coefficients"):
        weigh(cohort, method="propensity", treatment_kind="groups")


@pytest.mark.parametrize("treatment", ["arm", "dose"])
def test_match_points_to_weight(study, treatment):
    with pytest.raises(bm.BalanceError, match=r"use bm\.weight"):
        bm.match(study, treatment, COVARIATES)
