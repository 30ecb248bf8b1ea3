"""What goes into `weight` and what comes out, and a check of the result with no further arguments."""

import io

import numpy as np
import pandas as pd
import pytest
from weighing import COVARIATES, group_means, normal_cohort, weigh, weights_of, z_scores

import balance_magic as bm
from balance_magic.frames.roles import Roles
from balance_magic.frames.table import Table
from balance_magic.frames.whole import read_whole

SAMPLING = np.random.default_rng(0).lognormal(5, 0.5, 600)


def through_csv(frame):
    return pd.read_csv(io.StringIO(frame.to_csv(index=False, float_format="%.5g")))


def as_read(frame, treatment="treat", **roles):
    return read_whole(Table(frame), Roles(treatment, **roles), "auto", "indicator")


def assert_reads(frame, treatment, expected, **roles):
    """With exactly the covariates, and with these weights up to a factor in each group."""
    sample = as_read(frame, treatment, **roles)
    assert [column.name for column in sample.covariates] == COVARIATES
    assert not [note for note in sample.notes if note.is_doubt]
    ratio = pd.Series(sample.weights / expected)
    groups = np.zeros(len(frame)) if treatment == "dose" else frame[treatment].to_numpy()
    np.testing.assert_allclose(ratio, ratio.groupby(groups).transform("mean"), rtol=1e-3)
    return sample


def test_the_rows_come_back_whole_and_the_frame_is_untouched(study):
    frame = study.set_axis([f"p{i}" for i in range(600)]).assign(treat=lambda f: f.treat.mask(f.index == "p3"))
    frame.attrs["source"] = "registry"
    original = frame.copy()
    weighted, warning = weigh(frame, "treat", COVARIATES, estimand="att")
    pd.testing.assert_frame_equal(weighted.drop(columns="weights"), original)
    assert list(weighted.index[weighted["weights"].isna()]) == ["p3"]
    assert "1 row without a treatment" in warning
    assert (weighted["weights"][frame.treat == 1] == 1).all()
    assert (weighted.attrs["source"], weighted.attrs["estimand"]) == ("registry", "att")
    assert weighted.attrs["notes"][0].endswith("on the treated (ATT), on 'age', 'income', 'male', 'region'.")
    weighted.iloc[0, 0] = -1
    pd.testing.assert_frame_equal(frame, original)
    assert frame.attrs == {"source": "registry"}


def test_codes_and_factors_are_read_as_match_reads_them(study):
    gaps = study.index % 9 == 0
    clean = study.assign(age=study.age.mask(gaps))
    coded = study.assign(age=study.age.mask(gaps, -9), region=study.region.map({"north": 1, "south": 2, "west": 3}))
    found = weights_of(coded, "treat", COVARIATES, categorical="region", missing_codes=[-9])
    np.testing.assert_allclose(found, weights_of(clean, "treat", COVARIATES), rtol=1e-8)


@pytest.mark.parametrize("sampling", [None, SAMPLING, SAMPLING / SAMPLING.mean()], ids=["plain", "survey", "mean 1"])
@pytest.mark.parametrize(
    ("treatment", "method", "estimand"),
    [
        *(("treat", "balance", estimand) for estimand in ("ate", "att", "atc", "ato")),
        ("treat", "propensity", "ate"),
        ("arm", "entropy", "ate"),
        ("dose", "entropy", "ate"),
    ],
)
def test_a_check_finds_the_weights_and_uses_sampling_weights_once(study, treatment, method, estimand, sampling):
    frame, given = study[[treatment, *COVARIATES]], {}
    if sampling is not None:
        frame, given = frame.assign(s=sampling), {"sampling_weights": "s"}
    weighted = weigh(frame, treatment, method=method, estimand=estimand, **given)[0]
    weights = weighted["weights"].to_numpy()
    for roles in ({}, {"weights": "weights", **given}):
        sample = assert_reads(through_csv(weighted), treatment, weights, **roles)
        assert sample.sampling_weights == given.get("sampling_weights")
    assert assert_reads(weighted[:300], treatment, weights[:300]).estimand == estimand


@pytest.mark.parametrize("estimand", ["ate", "att"])
def test_earlier_weights_are_kept_and_never_used(study, estimand):
    cohort = study[["treat", *COVARIATES]]
    score = bm.propensity_score(cohort, "treat")
    frame = cohort.assign(weights=SAMPLING, iptw=np.where(cohort.treat == 1, 1 / score, 1 / (1 - score)))
    once, warning = weigh(frame, estimand=estimand, method="entropy")
    twice = weigh(once, estimand=estimand)[0]
    assert "'weights' of data is kept as 'earlier_weights'. It was not used" in warning
    np.testing.assert_array_equal(twice["earlier_weights"], SAMPLING)
    np.testing.assert_array_equal(twice["earlier_weights_2"], once["weights"])
    np.testing.assert_allclose(twice["weights"], weights_of(cohort, estimand=estimand))
    assert assert_reads(through_csv(twice), "treat", twice["weights"].to_numpy()).sampling_weights is None


def test_sampling_weights_may_be_called_weights(study):
    cohort = study[["treat", *COVARIATES]].assign(weights=SAMPLING)
    weighted = weigh(cohort, sampling_weights="weights")[0]
    renamed = cohort.rename(columns={"weights": "s"})
    np.testing.assert_allclose(weighted["weights"], weights_of(renamed, sampling_weights="s"))
    assert_reads(through_csv(weighted), "treat", weighted["weights"].to_numpy(), sampling_weights="weights")
    table = bm.balance_check(weighted, "treat", before=cohort).table
    before = bm.balance_check(renamed, "treat", sampling_weights="s", before=renamed).table
    np.testing.assert_allclose(table["smd_before"], before["smd"])
    with pytest.raises(bm.BalanceError, match="already has a column 'weights'"):
        bm.weight(cohort, "treat", ["age", "weights"])


def test_weights_rounded_to_two_decimals_are_still_found(study):
    rounded = through_csv(weigh(study[["treat", *COVARIATES]])[0].round({"weights": 2}))
    assert as_read(rounded).weights is not None


def test_a_column_that_is_only_called_weights_is_not_taken(study):
    assert as_read(study[["treat", "age"]].assign(weights=SAMPLING / SAMPLING.mean())).weights is None


def test_a_match_of_a_weighted_frame_does_not_inherit_its_record(study):
    with pytest.warns(UserWarning, match="Left out 'weights'"):
        matched = bm.match(weigh(study[["treat", *COVARIATES]], method="propensity")[0], "treat")
    assert as_read(matched).weights is None


def test_each_imputation_is_weighted_alone():
    copies = [normal_cohort(200, 0.5).assign(x0=lambda f, i=i: f.x0 + f.x1 * i / 3) for i in range(3)]
    stack = pd.concat([copy.assign(**{".imp": i}) for i, copy in enumerate(copies)], ignore_index=True)
    stack.loc[:20, "x0"] = np.nan  # mice's copy 0 is the data with its gaps
    weighted = weigh(stack)[0]
    expected = np.concatenate([np.full(200, np.nan), *(weights_of(copy) for copy in copies[1:])])
    np.testing.assert_allclose(weighted["weights"], expected)
    assert bm.balance_check(through_csv(weighted), "treat").table["smd"].abs().max() < 0.05


@pytest.mark.parametrize(("method", "has_caveat"), [("balance", True), ("propensity", False)])
def test_a_check_of_optimised_weights_says_so(method, has_caveat):
    report = bm.balance_check(weigh(normal_cohort(200, 0.3), method=method)[0], "treat")
    assert ("optimised for balance" in " ".join(str(report).split())) == has_caveat


@pytest.mark.parametrize("estimand", ["ate", "att"])
@pytest.mark.parametrize("method", ["balance", "entropy", "propensity"])
def test_subgroups_are_weighted_alone_and_have_the_same_share_of_each_group(study, method, estimand):
    weighted = weigh(study, "treat", COVARIATES, by="site", method=method, estimand=estimand)[0]
    for _, site in weighted.groupby("site"):
        alone = weights_of(site.drop(columns="weights"), "treat", COVARIATES, method=method, estimand=estimand)
        np.testing.assert_allclose(site["weights"] / site.groupby("treat")["weights"].transform("mean"), alone)
    shares = pd.crosstab(study.treat, study.site, weighted["weights"], aggfunc="sum", normalize="index")
    population = study.site if estimand == "ate" else study.site[study.treat == 1]
    np.testing.assert_allclose(shares, [population.value_counts(normalize=True).sort_index()] * 2)


def test_a_subgroup_with_one_group_is_named_and_gets_no_weight(study):
    frame = study[["treat", "site", *COVARIATES]]
    frame = frame.assign(site=frame.site.mask((frame.treat == 1) & (frame.index < 20), "s9"))
    weighted, warning = weigh(frame, by="site")
    assert "where 'site' is 's9' got the weight 0" in warning
    assert ((weighted["weights"] == 0) == (frame.site == "s9")).all()
    assert bm.balance_check(through_csv(weighted), "treat", by="site").table["smd"].abs().max() < 0.06


def test_a_covariate_that_is_empty_at_the_first_visit_is_left_out_there(study):
    frame = study.assign(income=study.income.mask(study.site == "s1"))
    weighted, warning = weigh(frame, "treat", COVARIATES, by="site", method="entropy", terms="income:age")
    assert "Left out 'income' where 'site' is 's1'" in warning
    found = weighted["weights"].to_numpy()
    first = (study.site == "s1").to_numpy()
    alone = weights_of(study[first], "treat", ["age", "male", "region"], method="entropy")
    assert (pd.Series(found[first] / alone).groupby(study.treat[first].to_numpy()).std() < 1e-6).all()


@pytest.mark.parametrize("method", ["balance", "entropy", "propensity"])
@pytest.mark.parametrize("treatment", ["treat", "arm", "dose"])
def test_a_subgroup_in_which_nothing_varies_keeps_even_weights(study, method, treatment):
    frame, first = study.assign(age=study.age.mask(study.site == "s1", 40)), study.site == "s1"
    weights = weigh(frame, treatment, "age", by="site", method=method)[0]["weights"][first]
    groups = first[first] if treatment == "dose" else study[treatment][first]
    assert (weights.groupby(groups).std() < 1e-6).all()


def test_many_troubled_subgroups_make_a_short_warning():
    cohort = normal_cohort(480, 2).assign(site=np.arange(480) % 16)
    warning = weigh(cohort, by="site", method="entropy")[1]
    assert warning.count("In site ") == 5
    assert "also fall short in site" in warning


@pytest.mark.parametrize("options", [{}, {"estimand": "att", "treated": "C"}, {"estimand": "ato"}])
def test_arms_are_balanced(study, options):
    weights = weights_of(study, "arm", COVARIATES, **options)
    means = group_means(z_scores(study), study.arm, weights)
    assert np.abs(means - means[2]).max() < 0.05
    assert (weights[study.arm == "C"] == 1).all() == ("treated" in options)


def test_a_dose_is_freed_from_a_square_and_from_what_drives_its_spread():
    cohort, noise = normal_cohort(1000, 0), np.random.default_rng(1).normal(size=1000)
    cohort["treat"] = 0.3 * cohort.x0 + 0.25 * cohort.x1**2 + noise * np.exp(0.25 * cohort.x2)

    def correlations(method):
        weights = weights_of(cohort, method=method)
        spread = np.abs(cohort.treat - cohort.treat.median())
        pairs = [(cohort.treat, cohort.x0), (cohort.treat, cohort.x1**2), (spread, cohort.x2)]
        matrices = [np.cov(*pair, aweights=weights) for pair in pairs]
        return np.abs([matrix[0, 1] / np.sqrt(np.diag(matrix).prod()) for matrix in matrices])

    assert correlations("balance").max() < 0.05
    assert correlations("entropy")[1:].min() > 0.15


def test_a_few_doses_may_be_named_as_such(study):
    frame = study.assign(dose=np.digitize(study.dose, study.dose.quantile([0.4, 0.7, 0.9])))
    as_dose = weights_of(frame, "dose", COVARIATES, method="entropy", treatment_kind="dose")
    assert np.abs(np.cov(frame.dose, z_scores(frame).T, aweights=as_dose)[0, 1:]).max() < 1e-6
    assert np.ptp(group_means(z_scores(frame), frame.dose, as_dose), axis=0).max() > 0.05
