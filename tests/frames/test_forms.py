"""Each untidy frame gives the clean frame's result with a note, or an error that names column, value and fix."""

import datetime as dt
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import balance_magic as bm
from support import make_study

ROW = np.arange(160)
CLEAN = make_study().assign(visit=pd.Timestamp("2019-01-01") + pd.to_timedelta(ROW * 37 % 97 * 9, "D"))
GAPPY = CLEAN.assign(income=CLEAN.income.mask(ROW % 11 == 0), region=CLEAN.region.mask(ROW % 13 == 0))


def put(base=CLEAN, **columns):
    return lambda: base.assign(**{name: make(base) if callable(make) else make for name, make in columns.items()})


def text(column, form):
    return lambda frame: frame[column].map(form)


def one_cell(column, value, form=str):
    return lambda frame: frame[column].map(form).astype(object).mask(ROW == 5, value)


def labels(treated, control):
    return put(treat=lambda frame: frame.treat.map({1: treated, 0: control}))


def reread(write=None, **read):
    return lambda: pd.read_csv(io.StringIO(CLEAN.to_csv(**(write or {}))), **read)


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def arrow(frame):
    return pytest.importorskip("pyarrow").Table.from_pandas(frame)


def arrow_backed(frame):
    return arrow(frame).to_pandas(types_mapper=pd.ArrowDtype)


def marked(mark):
    return put(GAPPY, income=lambda frame: frame.income.map(str).astype(object).mask(frame.income.isna(), mark))


# name: (frame, what a note must say[, options[, the clean frame]])
SAME = {
    "nullable": (GAPPY.convert_dtypes, "missing", {}, GAPPY),
    "arrow-backed": (lambda: arrow_backed(GAPPY), "missing", {}, GAPPY),
    "arrow-backed categories and dates": (lambda: arrow_backed(put(region=CLEAN.region.astype("category"), visit=CLEAN.visit.dt.date)()), "days"),
    "arrow-backed durations": (lambda: arrow_backed(put(visit=CLEAN.visit - CLEAN.visit.min())()), "durations"),
    "arrow table": (lambda: arrow(GAPPY), "missing", {}, GAPPY),
    "polars": (lambda: pytest.importorskip("polars").from_arrow(arrow(GAPPY)), "missing", {}, GAPPY),
    "boolean": (put(female=CLEAN.female == 1, treat=CLEAN.treat == 1), ""),
    "nullable boolean": (put(female=CLEAN.female.astype("boolean"), treat=CLEAN.treat.astype("boolean")), ""),
    "object": (lambda: GAPPY.astype(object), "missing", {}, GAPPY),
    "small integers": (put(age=CLEAN.age.astype("int8"), female=CLEAN.female.astype("float16")), ""),
    "sparse": (put(female=pd.arrays.SparseArray(CLEAN.female)), ""),
    "decimals": (put(income=text("income", lambda v: Decimal(str(v)))), ""),
    "unused level": (put(region=pd.Categorical(CLEAN.region, ["west", "south", "north", "east"])), ""),
    "unused treatment level": (put(treat=pd.Categorical(CLEAN.treat, [0, 1, 2])), ""),
    "numeric levels with NaN": (put(GAPPY, region=GAPPY.region.map({"east": 1, "north": 2, "south": 10}).astype("category")), "missing", {}, GAPPY),
    "codes": (put(region=CLEAN.region.map({"east": 3, "north": 1, "south": 2})), "", {"categorical": "region"}),
    "time zone": (put(visit=CLEAN.visit.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")), "days since"),
    "date objects": (put(visit=CLEAN.visit.dt.date), "dates"),
    "periods": (put(visit=CLEAN.visit.dt.to_period("D")), "days since"),
    "durations": (put(visit=CLEAN.visit - CLEAN.visit.min()), "durations"),
    "duration objects": (put(visit=pd.Series([dt.timedelta(int(d)) for d in ROW * 37 % 97], dtype=object)), "durations"),
    "integer names": (lambda: CLEAN.set_axis(range(6), axis=1), "", {"treatment": 0}),
    "tuple names": (lambda: pd.concat({"a": CLEAN}, axis=1), "", {"treatment": ("a", "treat")}),
    "odd names": (lambda: CLEAN.rename(columns={"age": "年齢", "income": "<b>$x$</b>", "region": "a\nb"}), ""),
    "repeated index": (lambda: pd.concat([CLEAN[:50], CLEAN[50:].reset_index(drop=True)]), "Labels repeat in the index"),
    "multi-level index": (lambda: CLEAN.set_index([ROW // 2, ROW % 2]), ""),
    "repeated multi-level index": (lambda: CLEAN.set_index([ROW // 40, ROW % 2]), "Labels repeat in the index"),
    "huge units": (put(income=CLEAN.income * 1e300), ""),
    "tiny units": (put(income=CLEAN.income * 1e-300), ""),
    "numbers as text": (put(age=text("age", str), income=text("income", str)), "'age' as numbers"),
    "stray spaces": (put(age=text("age", " {}\u00a0".format)), "'age' as numbers"),
    "numbers among text": (put(income=one_cell("income", f" {CLEAN.income[5]}", float)), "'income' as numbers"),
    "decimal commas": (put(income=text("income", lambda v: str(v).replace(".", ","))), "decimal comma"),
    "thousands commas": (put(income=text("income", "{:,.2f}".format)), "'income' as numbers"),
    "thousands points": (put(income=text("income", german)), "decimal comma"),
    "thousands spaces": (put(income=text("income", lambda v: german(v).replace(".", "\u202f"))), "decimal comma"),
    "currency": (put(income=text("income", "${:,.2f}".format)), r"in '$'"),
    "unit": (put(age=text("age", "{} years".format)), "in 'years'"),
    "unit without a space": (put(age=text("age", "{}y".format)), "in 'y'"),
    "index restarting in each group": (lambda: CLEAN.set_axis(ROW % 80), "only across the groups"),
    **{f"sets named {name}": (put(**{name: ROW % 80}), f"{name!r} as the matched sets") for name in ("set", "Stratum", "pair_no", "matchid")},
    "listed and excluded": (put(x=ROW), "'x': named in covariates, but also in exclude", {"covariates": [*CLEAN.columns[1:], "x"], "exclude": "x"}),
    "true and false as text": (put(female=text("female", lambda v: ["FALSE", "True"][v])), "true and false"),
    "a flag as words": (put(female=text("female", lambda v: "MF"[v])), ""),
    **{f"{mark!r} for missing": (marked(mark), f"{mark.strip()!r} as missing", {}, GAPPY) for mark in (".", "N/A", "-", " ", "NA")},
    "missing label": (put(GAPPY, region=GAPPY.region.fillna("N/A")), "'N/A' in 'region' as missing", {}, GAPPY),
    **{
        f"dates as {form}": (put(visit=CLEAN.visit.dt.strftime(form)), note)
        for form, note in {
            "%Y-%m-%d": "dates", "%Y/%m/%d": "dates", "%d/%m/%Y": "day first", "%m/%d/%Y": "month first",
            "%d.%m.%Y": "day first", "%d %b %Y": "dates", "%B %d, %Y": "dates", "%d%b%Y": "dates",
            "%Y-%m-%dT%H:%M:%SZ": "dates", "%d/%m/%Y %H:%M": "day first",
        }.items()
    },
    "durations as text": (put(visit=(CLEAN.visit - CLEAN.visit.min()).map(str)), "durations"),
    "case and spaces": (put(region=CLEAN.region.mask(ROW % 4 == 0, CLEAN.region.str.upper() + " ")), "Merged labels of 'region'"),
    "full-width letters": (put(region=CLEAN.region.mask((ROW % 4 == 0) & (CLEAN.region == "east"), "\uff45ast")), "Merged labels"),
    "blank rows": (lambda: CLEAN.reindex([*ROW[:9], -1, *ROW[9:], -2]), "Dropped 2 blank rows"),
    "saved index": (reread(), "Left out 'Unnamed: 0'"),
    "constant column": (put(site="A"), "'site': it is constant"),
    "empty column": (put(remark=np.nan), "'remark': it is empty"),
    "column of blanks": (put(remark=" "), "'remark': it is empty"),
    **{
        f"treatment {a}/{b}": (labels(a, b), "")
        for a, b in [("yes", "no"), ("Y", "N"), ("Treated", "Control"), ("TRUE", "FALSE"), ("exposed", "unexposed"), ("smoker", "non-smoker"), ("1.0", "0.0"), (1.0, 0.0)]
    },
    "treatment in mixed case": (put(treat=np.where(CLEAN.treat, np.where(ROW % 2, "Yes ", "yes"), "no")), "Merged labels"),
    "treatment spelt two ways": (put(treat=np.where(CLEAN.treat, np.where(ROW % 2, "1", "TRUE"), "0")), "Merged labels"),
    "other labels": (labels("B", "A"), "Took 'B' in 'treat' as treated"),
    "one known label": (labels("aspirin", "placebo"), "Took 'aspirin'"),
    "treated given": (labels("A", "B"), "", {"treated": "A"}),
    "treated overrides": (labels(0, 1), "", {"treated": 0}),
    "rows without treatment": (lambda: pd.concat([CLEAN, CLEAN[:3].assign(treat=np.nan)], ignore_index=True), "Dropped 3 rows without a treatment"),
    "text identifier": (put(who=[f"P{i:03}x" for i in ROW]), "'who': a text identifier"),
    "mixed identifier": (put(patient_id=[f"A{i}" if i % 9 == 0 else str(i) for i in ROW]), "Left out 'patient_id'"),
    "named like an id": (put(PatientID=ROW * 7919 % 10007), "'PatientID': distinct integers named"),
    "long ids": (put(id=2**60 + ROW * 3), "Left out 'id'"),
    "counting up": (put(n=ROW + 1001), "'n': distinct integers that count up"),
    "counting up, shuffled": (put(n=ROW * 37 % 160), "count up"),
    "counting up with gaps": (put(n=ROW * 3 + ROW % 2), "count up"),
    "pair": (put(pair=ROW % 80), "'pair' as the matched sets"),
    "excluded rubbish": (put(id=[[i] for i in ROW], x=np.inf), "", {"exclude": ["id", "x"]}),
}  # fmt: skip

REFUSED = {
    "ambiguous comma": (put(income=[f"{1 + i % 8},{100 + i}" for i in ROW]), r"'income' is ambiguous.*'1,100'.*decimal="),
    "ambiguous point": (put(income=[f"1.{100 + i}" if i % 2 else str(500 + i) for i in ROW]), r"'income' is ambiguous.*'1.101'"),
    "mixed marks": (put(income=one_cell("income", "12,5")), r"'income' mixes decimal marks.*'12,5'"),
    "mixed units": (put(age=one_cell("age", "8 months", "{} years".format)), r"'age' mixes units.*'8 months'"),
    "ambiguous dates": (put(visit=[f"0{3 + i % 5}/04/2020" for i in ROW]), r"'visit' is ambiguous: '03/04/2020'.*format="),
    "two-digit years": (put(visit=CLEAN.visit.dt.strftime("%d/%m/%y")), r"'visit' is ambiguous.*century"),
    "impossible date": (put(visit=one_cell("visit", "2020-02-31")), r"'visit'.*'2020-02-31'"),
    "word among dates": (put(visit=one_cell("visit", "spring")), r"'visit'.*'spring'"),
    "word among numbers": (put(age=one_cell("age", "forty")), r"'age'.*'forty'.*categorical="),
    "word among real numbers": (put(income=one_cell("income", "refused", float)), r"'income'.*'refused'.*categorical="),
    "date among real numbers": (put(income=one_cell("income", dt.datetime(2020, 1, 5), float)), r"'income'.*2020-01-05"),
    "detection limit": (put(income=one_cell("income", "<5")), r"'income'.*'<5'"),
    "infinite": (put(income=CLEAN.income.mask(ROW == 3, -np.inf)), r"'income' holds infinite.*-inf.*Replace"),
    "infinite as text": (put(income=one_cell("income", "Inf")), r"'income' holds infinite"),
    "complex": (put(age=CLEAN.age + 1j), r"'age' holds complex"),
    "lists": (put(age=[[i] for i in range(160)]), r"'age' holds collections, such as \[0\]"),
    "arrow lists": (lambda: arrow_backed(put(age=[[i] for i in ROW])()), r"'age' holds collections"),
    "duplicate names": (lambda: CLEAN.rename(columns={"income": "age"}), r"duplicate column names: 'age'"),
    "semicolons": (reread({"sep": ";"}), r"wrong separator.*sep=';'"),
    "tabs": (reread({"sep": "\t", "index": False}), r"wrong separator.*sep='\\t'"),
    "commas": (reread(sep=";"), r"wrong separator.*sep=','"),
    "title line": (lambda: pd.read_csv(io.StringIO("My study,,,,,\n" + CLEAN.to_csv(index=False))), r"title line, 'My study'.*header=1"),
    "bare title line": (lambda: pd.read_csv(io.StringIO("Study; 2020\n" + CLEAN.to_csv(index=False))), r"title line"),
    "a stray third group": (put(treat=np.where(ROW < 3, 2, ROW % 2)), r"3 groups: '0', '1', '2'.*only 3 rows"),
    "one group": (put(treat=1), r"only one group"),
    "too few": (lambda: CLEAN[79:], r"Too few subjects: 1 treated"),
    "no rows": (lambda: CLEAN[:0], r"no rows"),
    "unknown treated": (put(), r"treated='yes' is not a label.*'0', '1'", {"treated": "yes"}),
    "misspelt": (put(), r"No column 'incme'.*Did you mean 'income'", {"exclude": ["incme"]}),
    "names with commas": (put(), r"one by one", {"covariates": "age,income"}),
    "no covariates": (put(), r"No covariates are chosen", {"covariates": []}),
    "in the index": (lambda: CLEAN.set_index("treat"), r"reset_index"),
    "treatment as covariate": (put(), r"'treat' is the treatment", {"covariates": ["treat", "age"]}),
    "array for a name": (put(), r"weights must be the name of a column", {"weights": np.ones(160)}),
    "nothing varies": (lambda: CLEAN[["treat"]].assign(site=1), r"No covariate varies.*'site'"),
    "not a frame": (lambda: "study.csv", r"must be a DataFrame.*Read files with pandas"),
    "missing refused": (put(GAPPY), r"missing in 'income', 'region'.*missing='indicator'", {"missing": "raise"}),
    "negative weight": (put(w=ROW - 1.0), r"weights in 'w'.*-1", {"weights": "w"}),
    "subject that is none": (put(who=ROW // 2), r"Subject 0 in 'who' has rows that differ", {"subject": "who"}),
    "many levels": (lambda: make_study(4000).assign(zip=[f"z{i % 1500}" for i in range(4000)]), r"'zip' has 1,500 levels.*limit is 1,000"),
    "many columns": (lambda: make_study(3000).assign(**{c: [f"z{i % 900}" for i in range(3000)] for c in "abc"}), r"2,706 columns; the limit.*2,000"),
    "alpha": (put(), r"alpha must be", {"alpha": 5}),
    "test name": (put(), r"Did you mean 'hotelling'", {"tests": ["hoteling"]}),
}  # fmt: skip


def check(frame, options):
    return bm.balance_check(frame, **{"treatment": "treat", "k": 2, **options})


def unpack(frame, message, options=None, clean=CLEAN):
    return frame(), message, options or {}, clean


@pytest.mark.parametrize("name", SAME)
def test_gives_the_clean_result(name):
    frame, note, options, clean = unpack(*SAME[name])
    untouched = frame.copy() if isinstance(frame, pd.DataFrame) else None
    report, expected = check(frame, options), check(clean, {})
    for test in expected:
        assert report[test].z == pytest.approx(expected[test].z, abs=1e-9)
    assert report.pvalue == pytest.approx(expected.pvalue, abs=1e-9)
    assert report.verdict == expected.verdict
    assert len(report.covariates) == 5
    assert report.table["smd"].iloc[:2].to_numpy() == pytest.approx(expected.table["smd"].iloc[:2].to_numpy())
    assert report.table["smd"].iloc[-1] == pytest.approx(expected.table["smd"].iloc[-1])
    assert note in " ".join(report.notes)
    if name.startswith("treatment "):
        assert "Took" not in " ".join(report.notes)
    if untouched is not None:
        pd.testing.assert_frame_equal(frame, untouched)


@pytest.mark.parametrize("name", REFUSED)
def test_is_refused_by_name(name):
    frame, message, options, _ = unpack(*REFUSED[name])
    with pytest.raises(bm.BalanceError, match=message) as error:
        check(frame, options)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    "name", ["decimal commas", "polars", "blank rows", "text identifier", "repeated index", "tuple names"]
)
def test_match_and_the_panel_read_frames_alike(name, recwarn):
    frame, _, options, clean = unpack(*SAME[name])
    treatment = options.get("treatment", "treat")
    assert (
        bm.match(frame, treatment, distance="gower")["pair"].tolist()
        == bm.match(clean, "treat", distance="gower")["pair"].tolist()
    )
    assert bm.BalancePanel(frame, treatment, k=2).report.pvalue == pytest.approx(check(clean, {}).pvalue)


@pytest.mark.parametrize(
    ("values", "rows"),
    [
        (["1", "2", "3+"], ["x=1", "x=2", "x=3+"]),
        (["01234", "99501", "02134"], ["x=01234", "x=02134", "x=99501"]),
        (["+", "-"], ["x=+", "x=-"]),
        (["None", "Private", "NA"], ["x=NA", "x=None", "x=Private"]),
        (["1 dose", "2 doses"], ["x=1 dose", "x=2 doses"]),
        (["18-24", "25-34", "65+"], ["x=18-24", "x=25-34", "x=65+"]),
        (["08:05", "17:30:10"], ["x"]),
        (["2010-03", "2011-12"], ["x"]),
        (["1.250", "2.500", "3.125"], ["x"]),
        ([pd.Interval(0, 1), pd.Interval(1, 2)], ["x=(0, 1]", "x=(1, 2]"]),
        ([dt.time(8), dt.time(9, 30)], ["x"]),
        ([1.0, None], ["x", "x missing"]),
    ],
)
def test_a_single_covariate_keeps_its_meaning(values, rows):
    frame = CLEAN[["treat"]].assign(x=[values[i % len(values)] for i in ROW])
    assert check(frame, {}).table.index.tolist() == rows


def test_a_level_in_one_group_only():
    table = check(CLEAN.assign(region=CLEAN.region.mask(ROW < 4, "west")), {}).table
    assert table.loc["region=west", ["mean_treated", "mean_control"]].tolist() == [0.05, 0]
    assert np.isfinite(table["smd"]).all()


@pytest.mark.parametrize("denominator", ["pooled", "treated"])
@pytest.mark.parametrize(
    "values", [CLEAN.treat, CLEAN.treat * 0.1 + 7, np.where(CLEAN.treat, "a", "b"), CLEAN.treat * 9 + ROW % 2]
)
def test_complete_separation_is_flagged(values, denominator):
    report = check(CLEAN.assign(x=values), {"smd_denominator": denominator})
    assert "'x' separates the groups completely" in " ".join(report.notes)
    assert abs(report.table["smd"].iloc[-1]) > 10
    assert "nan" not in repr(report).lower()
    assert "<img" in report._repr_html_()


@pytest.mark.parametrize(
    ("column", "values", "note"),
    [
        ("site_id", ROW % 5, "Kept 'site_id'"),
        ("distance", np.sqrt(ROW * 7 % 160), "Kept 'distance'"),
        ("weights", np.sqrt(ROW * 7 % 160), "Kept 'weights'"),
        ("subclass", ROW % 2, "Kept 'subclass'"),
        ("code", ROW * 37 % 401, "no two of its integers are equal"),
        ("score", np.where(ROW == 3, -999, ROW % 7), "holds -999"),
        ("couple", ROW % 80, "its values form matched sets"),
        ("strata", ROW % 7, ""),
        ("code3", [f"0{i % 12}" for i in ROW], "as labels, such as '00'"),
        ("town", np.where(ROW % 3, "St Ives", "St. Ives"), "both 'St Ives' and 'St. Ives'"),
        ("weight", 60 + ROW % 30, ""),
        ("amount_paid", np.sort(ROW**3 * 7 + 5), ""),
    ],
)
def test_doubtful_columns_stay(column, values, note):
    report = check(CLEAN.assign(**{column: values}), {})
    assert column in report.covariates
    assert report.verdict != "not applicable"
    assert note in " ".join(report.notes)
    assert "Outcomes must be excluded" in report.notes[-1]


def test_a_listed_column_is_never_left_out_on_a_guess():
    frame = CLEAN.assign(id=ROW, pair=ROW % 80, distance=np.sqrt(ROW), weights=1 + ROW % 3)
    names = ["id", "pair", "distance", "weights"]
    report = check(frame, {"covariates": names})
    assert report.covariates == names
    assert report.verdict != "not applicable"


def test_dropping_missing_values_is_counted():
    report = check(GAPPY, {"missing": "drop"})
    assert report.pvalue == check(GAPPY.dropna(), {}).pvalue
    assert f"Dropped {GAPPY.isna().any(axis=1).sum()} rows with missing" in " ".join(report.notes)
