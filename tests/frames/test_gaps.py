"""Codes for missing, value labels, stacked imputations and dummies; and what must be left alone."""

import io
import pkgutil

import numpy as np
import pandas as pd
import pytest
from pandas.io.stata import StataMissingValue
from workflows import ATT, COHORT, COVARIATES, PAIR, N, assert_same, banner, check, notes

import balance_magic as bm
import designs
from balance_magic.frames.contrasts.combining import PooledImputations
from balance_magic.frames.reader import read_sample
from balance_magic.frames.roles import Roles
from balance_magic.frames.table import Table
from balance_magic.frames.treatment import possible_treatments
from support import most_rejections, read_real

RNG = np.random.default_rng(1)
ROW, GAP = np.arange(N), RNG.random(N) < 0.08
SCALE, INCOME = RNG.integers(1, 6, N), RNG.integers(5_000, 90_000, N)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (COHORT.male, [-9]), (COHORT.male, [9]), (COHORT.age, [-9]), (COHORT.age, [-99, 999]), (SCALE, [99]),
        (SCALE, [8, 9]), (INCOME, [-999]), (COHORT.bmi, [998, 999]), (COHORT.bmi, [7777, 9999]),
        (RNG.normal(size=N), [-99]), (COHORT.bmi / 2, [99.9]), (RNG.integers(18, 81, N), [99]),
    ],
)  # fmt: skip
def test_a_code_is_named_in_the_banner_and_recoded_only_on_request(values, codes):
    frame = COHORT.assign(x=np.where(GAP, np.resize(codes, N), values))
    report = check(frame, ["x"])
    assert f"pass missing_codes={{'x': {codes}}}" in banner(report)
    assert report.table.mean_treated["x"] == pytest.approx(frame.x[frame.treat == 1].mean())
    for given in (codes, {"x": codes}):
        report = check(frame, ["x"], missing_codes=given)
        assert_same(report, check(frame.assign(x=frame.x.mask(GAP)), ["x"]))
        assert f"in 'x' as missing: {GAP.sum()} rows" in notes(report)
        assert "missing_codes" not in notes(report)


@pytest.mark.parametrize("dtype", ["int64", "float32", "Int16", "category", str, object])
def test_codes_cover_the_treatment_the_cohort_and_match_but_no_id_or_set(dtype):
    frame = COHORT.assign(treat=COHORT.treat.mask(ROW % 50 == 0, 99), male=COHORT.male.mask(GAP, 99))
    clean, frame = frame.where(frame != 99), frame.astype({"treat": dtype, "male": dtype}).assign(id=ROW)
    with pytest.raises(bm.BalanceError, match=r"3 groups.*means missing, pass missing_codes="):
        check(frame)
    assert_same(
        check(frame, before=frame, missing_codes=99, categorical="male"), check(clean, before=clean, categorical="male")
    )
    with pytest.warns(UserWarning, match="without a treatment"):
        matched, expected = (
            bm.match(f, "treat", categorical="male", missing_codes=c) for f, c in ((frame, [99]), (clean, None))
        )
    assert matched.pair.equals(expected.pair)
    assert "Dropped" not in notes(check(matched, missing_codes=[99]))


@pytest.mark.parametrize(("codes", "message"), [({"agee": [9]}, "Did you mean 'age'"), ([[9]], "numbers or labels")])
def test_wrong_codes_are_refused(codes, message):
    with pytest.raises(bm.BalanceError, match=message):
        check(COHORT, missing_codes=codes)


def through_stata(frame, labels, **options):
    file = io.BytesIO()
    frame.to_stata(file, write_index=False, value_labels=labels)
    file.seek(0)
    return pd.read_stata(file, **options)


def test_a_quantity_with_a_labelled_value_is_a_number():
    top = COHORT.assign(age=COHORT.age.clip(upper=70).astype("int16"))
    report = check(through_stata(top, {"age": {70: "70 or more"}}))
    assert_same(report, check(top))
    assert "'70 or more' as 70" in notes(report)
    coded = top.assign(age=top.age.mask(GAP, 98))
    assert_same(check(through_stata(coded, {"age": {98: "Don't know"}})), check(top.assign(age=top.age.mask(GAP))))
    unclear = through_stata(coded, {"age": {98: "Elderly"}})
    assert "'age' is numbers and 'Elderly'" in banner(check(unclear))
    assert "Is it a quantity" not in notes(check(unclear, categorical="age"))
    assert check(unclear, missing_codes={"age": "Elderly"}).table.index[1] == "age missing"
    scale = through_stata(COHORT.assign(x=SCALE), {"x": {1: "poor", 5: "excellent"}})
    assert len(check(scale, ["x"]).table) == 5


@pytest.mark.parametrize("gap", [StataMissingValue(102), ".a", ".Z"])
def test_extended_missing_values_are_gaps(gap):
    frame = COHORT.assign(age=[gap if is_gap else age for age, is_gap in zip(COHORT.age, GAP, strict=True)])
    assert_same(check(frame), check(COHORT.assign(age=COHORT.age.mask(GAP))))
    assert "as missing" in notes(check(frame))


def test_a_stata_file_read_with_its_missing_values():
    frame = COHORT.assign(age=COHORT.age.mask(GAP), treat=COHORT.treat.mask(ROW == 5))
    assert_same(check(through_stata(frame, None, convert_missing=True)), check(frame))


ORIGINAL = COHORT.assign(bmi=COHORT.bmi.mask(GAP))
COPIES = [COHORT.assign(bmi=COHORT.bmi.mask(GAP, RNG.normal(27, 4, N).round())) for _ in range(3)]


def stack(copies, number, start=0, **columns):
    return pd.concat([copy.assign(**{number: i}, **columns) for i, copy in enumerate(copies, start)], ignore_index=True)


STACKS = {
    "mice": (lambda: stack([ORIGINAL, *COPIES], ".imp", **{".id": ROW}), {}),
    "SAS": (lambda: stack(COPIES, "_Imputation_", 1), {}),
    "Stata, flong": (lambda: stack([ORIGINAL, *COPIES], "_mi_m", _mi_id=ROW, _mi_miss=GAP * 1), {}),
    "Stata, mlong": (lambda: STACKS["Stata, flong"][0]().query("_mi_m == 0 or _mi_miss == 1"), {}),
    "from 0": (lambda: stack(COPIES, "m"), {"imputation": "m"}),
    "original as 0": (lambda: stack([ORIGINAL, *COPIES], "m"), {"imputation": "m"}),
}


@pytest.mark.parametrize("name", STACKS)
def test_each_imputation_is_checked_alone(name):
    make, options = STACKS[name]
    report, each = check(make(), before=make(), **options), [check(copy, before=copy) for copy in COPIES]
    assert report.covariates == COVARIATES
    assert "numbering 3 imputations" in notes(report)
    assert report.pvalue == pytest.approx(min(1, 1.5 * np.median([one.pvalue for one in each])))
    smds = [one.table.smd["bmi"] for one in each]
    assert report.table.loc["bmi", ["smd", "smd_before", "smd_min", "smd_max"]].tolist() == pytest.approx(
        [np.mean(smds), np.mean(smds), min(smds), max(smds)]
    )


def test_the_headline_pools_the_imputations():
    report = check(STACKS["mice"][0]())
    parts = pd.concat([check(copy).overall.parts.pvalue for copy in COPIES], axis=1)
    np.testing.assert_allclose(report.overall.parts.pvalue, (1.5 * parts.median(axis=1)).clip(upper=1))
    assert report.overall.verdict == "imbalance detected"


def test_regions_wait_for_the_pooled_headline():
    rng, treated = np.random.default_rng(0), np.arange(400) < 200
    copies = [pd.DataFrame({"t": treated, "x": rng.normal(size=400) + 0.8 * treated}) for _ in range(3)]

    def made(frame, alpha, **options):
        report = bm.balance_check(frame, "t", headline="graph", alpha=alpha, k=5, **options)
        return report, report.pvalue

    # At this level the median imputation rejects, and the pooled p-value, which is half as large again, does not.
    alpha = 1.2 * np.median([made(copy, 0.05)[1] for copy in copies])
    assert sum(len(made(copy, alpha)[0].explain().regions) > 0 for copy in copies) >= 2
    report, pvalue = made(stack(copies, "m"), alpha, imputation="m")
    assert pvalue > alpha
    assert report.explain().regions.empty
    assert len(made(stack(copies, "m"), 2 * alpha, imputation="m")[0].explain().regions)


def test_a_randomised_sample_of_imputations_keeps_its_level():
    frames = (designs.imputed(0, np.random.default_rng(seed), n=120, copies=3) for seed in range(60))
    assert sum(bm.balance_check(frame, "t").pvalue <= 0.05 for frame in frames) <= most_rejections(60)


@pytest.mark.parametrize("m", [2, 5])
def test_pooling_holds_under_the_worst_dependence(m):
    # Each p-value is uniform, and half of them take turns to be small together.
    turn, k = (np.arange(20_000) + 0.5) / 20_000, (m + 1) // 2
    small = [[(u * k / m if (i + j) % m < k else 1) for j in range(m)] for i, u in enumerate(turn)]
    assert np.mean([PooledImputations().pvalue(each) <= 0.05 for each in small]) == pytest.approx(0.05, abs=1e-3)


@pytest.mark.parametrize("options", [{}, {"exclude": "imp"}, {"covariates": COVARIATES}])
def test_a_stack_under_a_homemade_name_is_asked_about(options):
    assert "'imp' may number 3 stacked imputations. Taken as one sample" in banner(
        check(stack(COPIES, "imp"), **options)
    )
    assert "name it in imputation=" not in notes(check(stack(COPIES, "imp"), imputation="imp", **options))


def test_a_flag_with_such_a_name_is_not_asked_about():
    assert "imputation=" not in notes(check(COHORT.assign(mi=ROW % 2, imp=np.where(GAP, 2, ROW % 2))))


def test_a_level_that_one_imputation_has_is_a_share_of_zero_in_the_others():
    sites = np.where(ROW % 5, "a", "b")
    copies = [COHORT.assign(site=np.where(GAP & (i == 1), "c", sites)) for i in range(3)]
    table, alone = check(stack(copies, ".imp", 1)).table, check(copies[1]).table.loc["site=c"]
    assert table.filter(like="site=", axis=0).mean_treated.sum() == pytest.approx(1)
    assert table.loc["site=c", ["mean_treated", "smd", "pvalue"]].tolist() == pytest.approx(
        [alone.mean_treated / 3, alone.smd / 3, 1]
    )
    assert sorted(table.loc["site=c", ["smd_min", "smd_max"]]) == sorted([0, alone.smd])


def test_a_covariate_that_is_constant_in_one_match_keeps_its_cohort():
    cohort = COHORT.assign(flag=ROW >= 500)
    matches = stack([cohort[: 500 + 9 * (i == 1)] for i in range(3)], ".imp", 1)
    row = check(matches, before=stack([cohort] * 3, ".imp", 1)).table.loc["flag"]
    alone = check(cohort[:509], before=cohort).table.loc["flag"]
    pd.testing.assert_series_equal(
        row[["smd_before", "mean_control_before"]], alone[["smd_before", "mean_control_before"]]
    )
    assert row[["mean_control", "smd"]].tolist() == pytest.approx([alone.mean_control / 3, alone.smd / 3])


@pytest.mark.parametrize("name", ["mice", "SAS", "Stata, flong", "from 0"])
def test_each_imputation_is_matched_alone(name):
    make, options = STACKS[name]
    frame = make()
    with pytest.warns(UserWarning, match="numbering 3 imputations"):
        matched, score = bm.match(frame, "treat", **options), bm.propensity_score(frame, "treat", **options)
    alone = [bm.match(copy, "treat").pair for copy in COPIES]
    start, n_sets = len(frame) - 3 * N, COHORT.treat.sum()
    assert matched.pair.to_dict() == {
        start + i * N + row: pair + i * n_sets for i, pairs in enumerate(alone) for row, pair in pairs.items()
    }
    np.testing.assert_allclose(score[start:], np.concatenate([bm.propensity_score(copy, "treat") for copy in COPIES]))
    assert score[:start].isna().all()


@pytest.mark.filterwarnings("ignore:Took")
@pytest.mark.parametrize("frame", [COHORT, stack(COPIES, ".imp", 1)])
def test_a_match_takes_names_as_iterators(frame):
    matched = bm.match(frame, "treat", iter(["age", "bmi"]), exact=iter(["male"]))
    expected = bm.match(frame, "treat", ["age", "bmi"], exact=["male"])
    assert (matched.pair.to_dict(), matched.attrs) == (expected.pair.to_dict(), expected.attrs)


def test_a_match_needs_a_row_in_each_imputation():
    with pytest.raises(bm.BalanceError, match="mi convert flong"):
        bm.match(STACKS["Stata, mlong"][0](), "treat")


def test_the_advised_match_keeps_the_imputations_apart():
    assert "imputation='m'" in check(stack(COPIES, "m"), imputation="m").explain().advice


@pytest.mark.parametrize(("role", "values"), [("pairs", PAIR), ("weights", ATT), ("subject", ROW + 0.0)])
def test_a_code_that_names_a_column_of_the_design_is_a_gap_there(role, values):
    gappy = COHORT.assign(column=pd.Series(values).mask(GAP))
    report = check(gappy.fillna(9999), missing_codes={"column": [9999]}, **{role: "column"})
    assert_same(report, check(gappy, **{role: "column"}))
    assert "Read 9999 in 'column' as missing" in notes(report)


def test_codes_run_together_with_a_comma_are_refused():
    with pytest.raises(bm.BalanceError, match="one by one"):
        check(COHORT, missing_codes="-9,999")
    labelled = COHORT.assign(x=np.where(GAP, "no, refused", np.where(ROW % 2, "a", "b")))
    assert "x missing" in check(labelled, missing_codes="no, refused").table.index


def test_a_column_that_numbers_no_imputations_is_refused():
    with pytest.raises(bm.BalanceError, match="'m' has 700 values"):
        check(COHORT.assign(m=ROW), imputation="m")
    with pytest.raises(bm.BalanceError, match=r"In imputation '1'.*only one group"):
        check(stack([COHORT, COHORT.assign(treat=1)], "m"), imputation="m")


@pytest.mark.parametrize("options", [{"prefix": "race"}, {"prefix": "race", "dtype": int}, {}])
def test_dummies_less_one_level_are_pointed_out(options):
    race = pd.Series(RNG.choice(["black", "other", "white"], N))
    assert "pass the factor itself" in notes(check(COHORT.join(pd.get_dummies(race, drop_first=True, **options))))
    assert "factor itself" not in notes(check(COHORT.join(pd.get_dummies(race, **options))))


@pytest.mark.parametrize(
    "columns",
    [
        {"age": COHORT.age.mask(ROW < 2, 99)},
        {"age": (COHORT.age + 25).clip(upper=99)},
        {"income": np.where(GAP, 9999, INCOME)},
        {"income": np.where(ROW == 0, 9999, INCOME // 12)},
        {"change": RNG.integers(-9, 10, N)},
        {"children": RNG.poisson(2.5, N).clip(max=9)},
        {"w": RNG.normal(size=N)},
        {"w": RNG.uniform(0.5, 2, N), "ecog": RNG.integers(0, 5, N)},
        {"w": COHORT.age / 30 + RNG.lognormal(0, 0.3, N), "share": RNG.random(N)},
        {"weight": COHORT.bmi * 2.9 + RNG.normal(0, 5, N), "birth_wt": RNG.normal(3.4, 0.5, N)},
        {"insured": COHORT.treat | (ROW % 3 > 0)},
        {"control": ROW % 2, "match": ROW % 3},
    ],
)
def test_real_covariates_are_left_alone(columns):
    report = check(COHORT.assign(**columns), exclude="male")
    assert set(columns) <= set(report.covariates)
    assert (report.notes, report.verdict == "not applicable") == ([], False)


NEW_NOTES = (
    "missing_codes",
    "weights",
    "replacement",
    "dummies",
    "imputation",
    "added by",
    "row names",
    "match in",
    "a quantity",
)


def new_notes(frame, treatment):
    sample = read_sample(Table(frame), Roles(treatment), "indicator")
    return [note for note in sample.notes if any(word in note.text for word in NEW_NOTES)]


@pytest.mark.parametrize(
    ("file", "treatment"),
    [
        ("nhanes_smoking.csv", "smoker"),
        ("nhanes_matched_propensity.csv", "smoker"),
        ("nhanes_matched_mahalanobis.csv", "smoker"),
        ("lalonde.csv", "treat"),
    ],
)
def test_real_cohorts_draw_no_false_note(file, treatment):
    assert new_notes(read_real(file), treatment) == []


def test_the_causaldata_frames_draw_no_false_note():
    causaldata = pytest.importorskip("causaldata")
    assert new_notes(bm.datasets.nhefs(), "qsmk") == new_notes(bm.datasets.lalonde(), "treat") == []
    found = {}
    for module in pkgutil.iter_modules(causaldata.__path__):
        if hasattr(source := getattr(causaldata, module.name, None), "load_pandas"):
            frame = pd.DataFrame(source.load_pandas().data).select_dtypes("number")
            frame = frame.sample(min(len(frame), 3000), random_state=0).assign(arm=lambda f: np.arange(len(f)) % 2)
            flags = [name for name, n_groups in possible_treatments(Table(frame)).items() if n_groups == 2]
            for treatment in flags[:3] if len(frame) > 40 and frame.shape[1] > 2 else ():
                found |= dict.fromkeys((module.name, note.text.split()[0]) for note in new_notes(frame, treatment))
    # Both are true: districts 97 to 99 are codes, and the cards' rows do repeat in one group.
    assert set(found) <= {("close_elections_lmb", "'district'")} | {
        each for each in found if each[0] == "credit_cards" and "%" in each[1]
    }
