"""A column reads the same in every dtype that can hold it."""

import numpy as np
import pandas as pd
import pytest

import balance_magic as bm
from support import findings_of


def dtype_of(name):
    if "arrow" in name:
        arrow = pytest.importorskip("pyarrow")
        return pd.ArrowDtype(getattr(arrow, name[6:])()) if name.startswith("arrow.") else name
    return name


@pytest.mark.parametrize("name", ["id", "Unnamed: 0", "pair", "other"])
@pytest.mark.parametrize(
    "dtype",
    ["Int64", "UInt8", "Float64", "boolean", "string", "category", "int64[pyarrow]", "arrow.string", "arrow.null"],
)
def test_an_empty_column_is_left_out(study, name, dtype):
    report = bm.balance_check(study.assign(**{name: pd.Series([None] * 160, dtype=dtype_of(dtype))}), "treat")
    assert report.pvalue == bm.balance_check(study, "treat").pvalue
    assert f"Left out {name!r}: it is empty." in report.notes


@pytest.mark.parametrize("dtype", ["string", "string[pyarrow]", "arrow.string", "arrow.large_string"])
def test_all_text_reads_alike(study, dtype):
    texts = {
        "id": [f"A{i}" if i % 9 == 0 else str(i) for i in range(160)],
        "record_no": [str(10**18 + i) for i in range(160)],
        "dose": [f"{i % 23},5 mg" if i % 11 else "n/a" for i in range(160)],
        "pair": [f" p{i % 80}" for i in range(160)],
        "region": np.where(study.age > 60, None, study.region),
        "treat": np.where(study.treat, "yes", "No "),
    }
    plain, other = (
        bm.balance_check(study.assign(**{name: pd.Series(text, dtype=kind) for name, text in texts.items()}), "treat")
        for kind in (object, dtype_of(dtype))
    )
    assert findings_of(other) == findings_of(plain)
