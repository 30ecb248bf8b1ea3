"""Mending a match: `keep=` and `tolerance=`."""

import io
import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import rankdata
from test_match_for_balance import cohort, distance, kernel, largest_smd

import balance_magic as bm
from balance_magic._notes import collecting_warnings
from balance_magic.geometry.metrics import embed
from balance_magic.matching.balance import choice, subset
from balance_magic.matching.balance.kernel import Kernel

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FRAME = cohort(300, pull=2).assign(id=lambda frame: 7 * frame.index + 100)
with collecting_warnings():
    CLOSE = bm.match(FRAME, "t", exclude="id", caliper=0.2, drop_treated=True)


def treated_ids(design):
    return design.id[design.t == 1].tolist()


def through_a_file(frame):
    return pd.read_csv(io.StringIO(frame.to_csv(index=False, float_format="%.7g")))


@pytest.mark.parametrize("ratio", [1, 2])
@pytest.mark.parametrize("exact", [(), "site"])
def test_a_number_reaches_the_best_groups_in_tiny_cases(ratio, exact):
    size, excess = 4 // ratio, []
    for seed in range(5):
        x = np.random.default_rng(seed).normal(size=(14, 3)).round(seed % 3) + (np.arange(14) < 6)[:, None]
        site = np.arange(14) % 2 if exact else np.zeros(14, int)
        frame = pd.DataFrame(x).assign(t=np.arange(14) < 6, site=site)
        matched = bm.match(frame, "t", exclude="site", method="balance", keep=size, ratio=ratio, exact=exact)
        likeness = kernel(x)
        best = min(
            distance(likeness, treated, controls)
            for treated in combinations(range(6), size)
            for controls in combinations(range(6, 14), 4)
            if ratio * site[list(treated)].sum() == site[list(controls)].sum()
        )
        assert matched.groupby("pair").site.nunique().tolist() == [1] * size
        excess.append(distance(likeness, matched.index[:size], matched.index[size:]) / best - 1)
    assert max(excess) < 0.01


def test_the_kernel_with_spreads_is_as_documented():
    rng = np.random.default_rng(0)
    x = np.c_[rng.lognormal(size=(600, 2)).round(1), np.arange(600) % 2, rng.random(600) < 0.02]
    squares = ((x - x.mean(axis=0)) / x.std(axis=0, ddof=1)) ** 2
    spreads = (squares - squares.mean(axis=0)) / np.maximum(squares.std(axis=0), 1)
    sides = np.hstack([(rankdata(x, axis=0) - 0.5) / len(x) > (cut + 0.5) / 8 for cut in range(8)])
    s, m = spreads @ spreads.T / x.shape[1], 1 - cdist(sides, sides, "hamming")
    space = embed(x, "standardized")
    found = Kernel(space, with_spreads=True).among(space.node_of, "")
    np.testing.assert_allclose(found, kernel(x) + 3 * (s - m**4), rtol=1e-3, atol=0.01)


def test_among_many_columns_only_a_number_brings_the_variances_closer(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(600, 30))
    frame = pd.DataFrame(x).assign(t=rng.logistic(size=600) < x[:, :4].sum(axis=1) / 2 - 0.8)

    def matches():
        everyone = int(frame.t.sum())
        return [bm.match(frame, "t", method="balance", keep=keep) for keep in (150, None, everyone, frame[:400])]

    def variance_gap(matched):
        return np.linalg.norm(matched.drop(columns="pair").groupby("t").var().diff().iloc[1])

    fewer, *others = matches()
    monkeypatch.setattr(choice, "_WIDE", 30)
    fewer_without, *others_without = matches()
    assert variance_gap(fewer) < 0.75 * variance_gap(fewer_without)
    assert all(map(pd.DataFrame.equals, others, others_without))


def test_a_design_gets_the_best_controls_for_its_treated_in_tiny_cases():
    for seed in range(6):
        x = np.random.default_rng(seed).normal(size=(18, 3)).round(seed % 3)
        frame = pd.DataFrame(x).assign(t=np.arange(18) < 7)
        matched = bm.match(frame, "t", method="balance", keep=frame.loc[[1, 2, 4, 6, 7, 8, 9, 10]])
        assert matched.index[:4].tolist() == [1, 2, 4, 6]
        likeness = kernel(x)
        best = min(distance(likeness, [1, 2, 4, 6], controls) for controls in combinations(range(7, 18), 4))
        assert distance(likeness, [1, 2, 4, 6], matched.index[4:]) < 1.01 * best


def test_both_forms_mend_a_caliper_match_and_say_who_was_left_out():
    number, designs = int(CLOSE.t.sum()), {"close": CLOSE}
    for name, keep in (("design", CLOSE), ("number", number)):
        with pytest.warns(UserWarning, match=f"Left out {FRAME.t.sum() - number} of .*differ most.*estimand"):
            designs[name] = bm.match(FRAME, "t", exclude="id", method="balance", keep=keep)
    table = bm.compare(designs, "t", exclude="id", before=FRAME).table
    assert table.n_treated.tolist() == table.n_control.tolist() == [number] * 3
    assert table.joint_distance.is_monotonic_decreasing


@pytest.mark.parametrize(
    "change",
    [
        lambda design: design.drop(columns="id"),
        lambda design: design.sample(frac=1, random_state=0).reset_index(drop=True),
        through_a_file,
        lambda design: design[["t", "id", "male"]].reset_index(drop=True),
        lambda design: FRAME.assign(pair=design.pair),  # the cohort, with the match marked in it
        lambda design: pd.concat([design, design[design.t == 1]]),
    ],
)
def test_a_designs_treated_are_found_among_their_copies(change):
    mended = bm.match(FRAME, "t", ["region", "male"], method="balance", keep=change(CLOSE))
    assert treated_ids(mended) == treated_ids(CLOSE)


def test_numbers_that_a_file_rounded_are_found():
    frame = FRAME.assign(income=FRAME.income / 3)
    design = through_a_file(frame.loc[CLOSE.index].drop(columns="id"))
    mended = bm.match(frame, "t", exclude="id", method="balance", keep=design)
    columns = ["age", "income", "region", "male"]
    ours, theirs = (f.loc[f.t == 1, columns].sort_values(columns, ignore_index=True) for f in (mended, design))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6)


def test_each_imputation_keeps_its_own_treated():
    stack = pd.concat([FRAME.assign(m=m, income=FRAME.income.fillna(m)) for m in (1, 2)], ignore_index=True)
    options = {"exclude": "id", "imputation": "m"}
    close = bm.match(stack, "t", caliper=0.2, drop_treated=True, **options)
    mended = bm.match(stack, "t", method="balance", keep=close, **options)
    assert mended.index[mended.t == 1].equals(close.index[close.t == 1])
    with pytest.raises(bm.BalanceError, match="keep= lacks this imputation in 'm'"):
        bm.match(stack, "t", method="balance", keep=close.replace({"m": {2: 3}}), **options)


def test_keep_overrides_drop_treated_and_says_so():
    options = {"exclude": "id", "method": "balance", "keep": CLOSE}
    with pytest.warns(UserWarning, match="drop_treated=True was not used, because keep="):
        assert bm.match(FRAME, "t", drop_treated=True, **options).equals(bm.match(FRAME, "t", **options))


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(subset, "_MOST_ROUNDS", 1)
    with pytest.warns(UserWarning, match="still gaining after 1 round"):
        bm.match(FRAME, "t", exclude="id", method="balance", keep=50)


def test_keeping_everyone_is_the_plain_match():
    frame = cohort(200)
    plain = bm.match(frame, "t", method="balance")
    for keep in (int(frame.t.sum()), bm.match(frame, "t")):
        assert bm.match(frame, "t", method="balance", keep=keep).equals(plain)


@pytest.mark.parametrize("tolerance", [0.03, 0.2])
def test_the_tolerance_is_the_limit(tolerance):
    frame = cohort(400, pull=2)
    matched = bm.match(frame, "t", method="balance", drop_treated=True, tolerance=tolerance)
    assert 0.7 * tolerance < largest_smd(matched, frame) <= tolerance
    with pytest.warns(UserWarning, match=f"every standardized difference within {tolerance}"):
        bm.match(frame, "t", method="balance", tolerance=tolerance)


@pytest.mark.parametrize(("drop_treated", "words"), [(True, "end just under the limit"), (False, "too poor")])
def test_the_call_in_a_warning_runs_and_does_better(drop_treated, words):
    frame = bm.datasets.simulated("i", 400).assign(y=1.0 * np.arange(400) % 7)
    frame["treated"] = np.random.default_rng(0).logistic(size=400) < frame.filter(like="x").sum(axis=1) - 1
    with pytest.warns(UserWarning, match=words) as caught:
        first = bm.match(frame, "treated", exclude="y", method="balance", drop_treated=drop_treated)
    call = re.search(r"bm\.match\(.*?keep=\d+\)", str(caught[0].message))[0]
    better = eval(call, {"bm": bm, "cohort": frame})
    assert largest_smd(better, frame, "treated", exclude="y") < largest_smd(first, frame, "treated", exclude="y") / 2


def test_terms_are_matched_on_as_covariates():
    frame = bm.datasets.simulated("ii", 300)
    by_hand = bm.match(frame.assign(square=frame.x1**2, both=frame.x1 * frame.x2), "treated")
    assert bm.match(frame, "treated", terms=iter(["x1**2", "x1:x2"])).pair.equals(by_hand.pair)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": 50, "method": "optimal"}, "keep= applies to a match for balance"),
        ({"tolerance": 0.05, "method": "optimal"}, "tolerance= applies to a match for balance"),
        *(({"keep": bad}, "keep must be a whole number") for bad in (1, -3, 0.8, True, "all", [1, 2])),
        *(({"tolerance": bad}, "tolerance must be a positive number") for bad in (0, -1, None, np.nan, "0.1")),
        ({"keep": 299}, r"more than the \d+ treated"),
        ({"keep": 70, "ratio": 5}, r"Too few controls for keep=70.*at most \d+ sets"),
        ({"keep": CLOSE, "ratio": 9}, "Too few controls.*give keep= a smaller number"),
        ({"keep": CLOSE.assign(age=CLOSE.age + 0.5)}, rf"differ in 'age'.*keep={CLOSE.t.sum()}"),
        ({"keep": CLOSE[["t", "pair"]]}, "none of the covariates"),
        ({"keep": CLOSE.drop(columns="t")}, "No column 't' in keep"),
        ({"keep": CLOSE[CLOSE.t == 0]}, "In keep: "),
        ({"terms": "age**2", "score": "age", "method": "optimal"}, "which score= replaces"),
    ],
)
def test_refusals_of_keep_and_tolerance(options, message):
    with pytest.raises(bm.BalanceError, match=message):
        bm.match(FRAME, "t", exclude="id", **{"method": "balance", **options})
