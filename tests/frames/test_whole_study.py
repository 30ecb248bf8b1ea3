"""Reading arms, doses and subgroups."""

import numpy as np
import pandas as pd
import pytest

import balance_magic as bm
from balance_magic.frames.roles import Roles
from balance_magic.frames.subgroups import subgroup_rows
from balance_magic.frames.table import Table
from balance_magic.frames.whole import read_whole, read_whole_cohort


def study(**sizes):
    return with_labels(sizes)


def with_labels(sizes):
    labels = np.repeat(np.array(list(sizes), object), list(sizes.values()))
    rng = np.random.default_rng(0)
    return pd.DataFrame({"t": list(labels), "age": rng.normal(50, 9, len(labels)), "x": rng.normal(size=len(labels))})


def whole(frame, kind="auto", missing="indicator", **roles):
    return read_whole(Table(frame), Roles("t", **roles), kind, missing)


@pytest.mark.parametrize(
    "sizes",
    [
        {"A": 30, "B": 30, "C": 30},
        {0: 300, 1: 20, 2: 400},
        dict.fromkeys(range(1, 10), 12),
        {0: 50, 3: 50, 6: 50, 9: 50},
        {"none": 200, "drugA": 90, "drugB": 30},
        {"stage II": 200, "stage III": 40, "stage I": 90},
        {"dose 10": 200, "dose 1.0": 40, "dose 100": 90},
        {"treated": 40, "untreated": 200, "pretreated": 90},
        {"placebo": 8, "control": 8, "active": 8},
    ],
)
def test_real_arms_are_read(sizes):
    arms = whole(with_labels(sizes)).arms
    assert dict(zip(arms.levels, np.bincount(arms.values.astype(int)), strict=True)) == {
        str(label): size for label, size in sizes.items()
    }


@pytest.mark.parametrize(
    ("sizes", "reason"),
    [
        ({0: 100, 1: 100, 9: 60}, "'9' means missing"),
        ({0: 100, 1: 100, -1: 60}, "'-1' means missing"),
        ({1: 100, 2: 100, 3: 100, 98: 30, 99: 30}, "'98', '99' means missing"),
        ({"yes": 100, "no": 100, "Unknown": 60}, "'Unknown' means missing"),
        ({"treated": 100, "control": 100, "contorl": 30}, "'contorl' is another spelling of 'control'"),
        ({"treated": 100, "control": 100, "treatd": 30}, "'treatd' is another spelling"),
        ({"non-smoker": 100, "smoker": 100, "non smoker": 30}, "another spelling"),
        ({"yes": 100, "no": 100, "Y": 100}, "another spelling"),
        ({0: 100, 1: 100, 2: 4}, "'2' has only 4 rows"),
        ({0: 3000, 1: 3000, 2: 15}, "'2' has only 15 rows"),
    ],
)
def test_a_stray_label_is_refused_unless_the_user_insists(sizes, reason):
    with pytest.raises(bm.BalanceError, match=f"{len(sizes)} groups.*{reason}.*treatment_kind='groups'"):
        whole(with_labels(sizes))
    assert len(whole(with_labels(sizes), "groups").arms.levels) == len(sizes)


def test_a_number_is_a_dose_from_eleven_values_on():
    ten, eleven = (with_labels(dict.fromkeys(range(count), 10)) for count in (10, 11))
    assert whole(ten).dose is None
    assert whole(ten, "dose").dose.values.tolist() == ten["t"].tolist()
    for frame in (eleven, eleven.astype({"t": str}), eleven.astype({"t": "Int64"})):
        assert whole(frame).dose.values.tolist() == eleven["t"].tolist()
    assert len(whole(eleven, "groups").arms.levels) == 11


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (with_labels(dict.fromkeys("ABCDEFGHIJKLM", 10)), {}, "limit is 12 arms"),
        (study(A=9, B=9, C=9), {"kind": "dose"}, "must be a number"),
        (with_labels({3: 20}), {"kind": "dose"}, "does not vary"),
        (with_labels({1: 20, 2: 20}), {"kind": "dose", "treated": 1}, "is a dose"),
        (with_labels({1: 20, 2: 1}), {"kind": "dose"}, "all but one have the same dose"),
        (study(A=1, B=9, C=9), {"kind": "groups", "treated": "A"}, "need at least 2 each"),
        (study(A=9, B=9, C=9), {"treated": "D"}, "not a label"),
        (study(A=9, B=9), {"by": "t"}, "both as by= and as treatment"),
        (study(A=600, B=600), {"by": "age"}, "1 to 1,000 values"),
        (study(A=9, B=9, C=9).assign(w=[1, 2, 3] * 6 + [0] * 9), {"weights": "w"}, "remains in the arm 'C'"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(bm.BalanceError, match=message):
        whole(frame, **options)


@pytest.mark.parametrize("frame", [study(A=9, B=9, C=9), with_labels(dict.fromkeys(range(20), 3))])
def test_match_points_to_weight(frame):
    with pytest.raises(bm.BalanceError, match=r"use bm\.weight"):
        bm.match(frame, "t")


def visits():
    people = study(yes=40, no=60).assign(id=range(100))
    frame = pd.concat([people.assign(visit=visit) for visit in (1, 2, 3)])
    return frame.assign(lag=np.where(frame["visit"] == 1, np.nan, frame["x"] ** 2))


@pytest.mark.parametrize("roles", [{"subject": "id"}, {}, {"exclude": "id"}])
def test_a_subject_counts_once_at_each_visit(roles):
    frame = visits()
    sample = whole(frame, by="visit", **roles)
    assert [(label, len(rows)) for label, rows in subgroup_rows(sample)] == [("1", 100), ("2", 100), ("3", 100)]
    assert [column.name for column in sample.covariates] == ["age", "x", "lag"]
    assert sample.weights is None
    pd.testing.assert_frame_equal(frame, visits())


def test_a_covariate_that_one_visit_lacks_drops_nobody():
    frame = visits()
    assert len(whole(frame, missing="raise", by="visit").rows) == 300
    frame.iloc[150, frame.columns.get_loc("lag")] = np.nan
    assert len(whole(frame, missing="drop", by="visit").rows) == 299
    with pytest.raises(bm.BalanceError, match=r"'lag' \(1 row\)"):
        whole(frame, missing="raise", by="visit")


def test_strata_give_every_arm_the_same_share_of_each():
    frame = study(A=60, B=90, C=120).assign(s=np.random.default_rng(1).integers(0, 3, 270))
    for treated, target in ((None, frame), ("B", frame[frame["t"] == "B"])):
        totals = pd.crosstab(frame["t"], frame["s"], whole(frame, pairs="s", treated=treated).weights, aggfunc="sum")
        for arm in "ABC":
            shares = target["s"].value_counts(normalize=True).sort_index()
            np.testing.assert_allclose(totals.loc[arm] / totals.loc[arm].sum(), shares)


def test_sets_numbered_anew_at_each_site_stay_apart():
    one = study(yes=2, no=4).assign(s=[1, 2, 1, 2, 2, 2], site="a")
    other = one.assign(s=[1, 2, 2, 1, 1, 1], site="b", x=one["x"] + 1)
    weights = whole(pd.concat([one, other], ignore_index=True), pairs="s", by="site").weights
    np.testing.assert_allclose(weights, [1, 1, 1, 1 / 3, 1 / 3, 1 / 3] * 2)


def test_the_cohort_must_have_every_arm():
    frame = study(A=20, B=20, C=20)
    assert read_whole_cohort(Table(frame, "before"), whole(frame[::2]), "indicator").arms.levels == ("A", "B", "C")
    with pytest.raises(bm.BalanceError, match="In before: 't' never has 'C'"):
        read_whole_cohort(Table(frame[:40], "before"), whole(frame), "indicator")


@pytest.mark.parametrize(
    ("values", "kind", "is_doubted"),
    [
        (range(11), "auto", True),
        (range(1, 13), "auto", True),
        ([1, 2, 3, 4, 6, 7, 8, 9, 10, 11, 12], "auto", True),
        (range(1, 13), "dose", False),
        (range(1, 13), "groups", False),
        (range(13), "auto", False),
        (range(0, 60, 5), "auto", False),
        (np.arange(12) / 2, "auto", False),
    ],
)
def test_a_dose_that_is_numbered_like_arms_is_doubted(values, kind, is_doubted):
    sample = whole(with_labels(dict.fromkeys(values, 10)), kind)
    assert (sample.dose is None) == (kind == "groups")
    assert any(note.is_doubt for note in sample.notes) == is_doubted


def test_arms_that_pass_as_a_dose_are_asked_about_first():
    frame = with_labels(dict.fromkeys(range(1, 13), 30))
    frame["age"] += 9 * frame["t"].isin([2, 6, 7, 11])
    first = " ".join(repr(bm.balance_check(frame, "t")).partition("Check first")[2].split())[:400]
    assert "treatment_kind='groups'" in first
    assert "treatment_kind='dose'" in first
