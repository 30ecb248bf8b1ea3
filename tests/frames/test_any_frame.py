"""Whatever a frame holds, the answer is a finite result or a BalanceError."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import balance_magic as bm
from balance_magic.geometry.metrics import METRICS

CELLS = [
    st.floats(),
    st.floats(allow_nan=False, allow_infinity=False),
    st.floats(-5, 5),
    st.integers(0, 3),
    st.integers(),
    st.booleans(),
    st.sampled_from(["a", "A ", "b", "", ".", "N/A", "$x$", "<i>"]),
    st.sampled_from(["1", "2,5", "1,234", "3.5", "-", "1e400", "7%", "٣", "²"]),
    st.sampled_from(["03/04/2020", "13/04/2020", "2020-01-01", "0001-01-01", "1 days 00:00:00", "5 May 2001"]),
    st.text(max_size=4),
    st.dates(),
    st.datetimes(),
    st.timedeltas(),
    st.decimals(allow_nan=False),
    st.binary(max_size=2),
    st.tuples(st.integers(0, 2)),
]
NAMES = ["x", "y", 0, 1, ("a", 1), "id", "pair", "weights", "distance", "subclass", "Unnamed: 0", "$", "é"]


@st.composite
def frames(draw):
    n = draw(st.integers(3, 14))
    frame = pd.DataFrame({"t": np.arange(n) % 2})
    for name in draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True)):
        cells = st.one_of(*draw(st.lists(st.sampled_from([*CELLS, st.none()]), min_size=1, max_size=2)))
        column = pd.Series(draw(st.lists(cells, min_size=n, max_size=n)), dtype=object)
        convert = draw(
            st.sampled_from([pd.Series.copy, pd.Series.infer_objects, pd.Series.convert_dtypes, pd.Categorical])
        )
        try:
            frame[name] = convert(column)
        except Exception:  # pandas itself cannot hold these values in that type
            frame[name] = column
    return frame.set_axis(draw(st.sampled_from([np.arange(n), np.arange(n) % 4])))


@settings(max_examples=400)
@given(
    frames(), st.sampled_from(METRICS), st.sampled_from(["indicator", "drop"]), st.sampled_from(["pooled", "treated"])
)
def test_finite_or_refused(frame, metric, missing, denominator):
    untouched = repr((frame.to_dict("split"), frame.dtypes))
    try:
        report = bm.balance_check(
            frame, "t", metric=metric, missing=missing, smd_denominator=denominator, tests="all", n_resamples=49
        )
    except bm.BalanceError as error:
        assert "\n" not in str(error)  # noqa: PT017
    else:
        assert 0 < report.pvalue <= 1
        assert np.isfinite(report.to_frame()[["statistic", "pvalue"]]).all(axis=None)
        assert report.table["smd"].notna().all() or "no values of" in " ".join(report.notes)
        assert report.explain().terms["adjusted_pvalue"].between(0, 1).all()
        verdict, title = report.overall.verdict, repr(report).lower()
        assert title.replace("the sample is too small to tell", "no imbalance detected", 1).startswith(verdict)
        assert 0 < report.overall.pvalue <= 1
        assert "nan" not in " ".join(report.overall.parts.finding).replace("=nan", "").split()
    assert repr((frame.to_dict("split"), frame.dtypes)) == untouched
