"""What a design that this package made says about itself, in the frame's `attrs`. A CSV file does not keep it."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Literal

from ..._notes import Kind, Note
from ..sample import Sample
from ..table import Table

_OPTIMISED = {
    "match": "The match was optimised for balance, so a check of it describes the design and is no independent test.",
    "weights": "The weights were optimised for balance, so a check of them describes the design and is no independent "
    "test.",
}


def design_attrs(
    table: Table, sample: Sample, notes: list[str], optimised: Literal["match", "weights"] | None
) -> dict[Hashable, Any]:
    """The `attrs` of a design made from `table`. They are plain, so that they survive Parquet and `pd.concat`."""
    attrs = {**table.frame.attrs, "notes": notes, "treated": {sample.treatment: sample.labels[0]}}
    for earlier in ("optimised", "estimand", "sampling_weights", "leftovers"):
        attrs.pop(earlier, None)
    if sample.leftovers:
        attrs["leftovers"] = dict(sample.leftovers)
    if optimised is not None:
        attrs |= {"notes": [*notes, _OPTIMISED[optimised]], "optimised": optimised}
    return attrs


def is_own_design(table: Table, treatment: Hashable) -> bool:
    record = table.frame.attrs.get("treated")
    return isinstance(record, dict) and str(treatment) in record


def recorded_leftovers(table: Table, treatment: Hashable) -> dict[str, str]:
    """Those that were found in the whole cohort. In its matched rows alone they may no longer show."""
    record = table.frame.attrs.get("leftovers")
    return record if isinstance(record, dict) and is_own_design(table, treatment) else {}


def optimised_note(table: Table) -> Note | None:
    """The caveat for a check of a design that was made to pass it."""
    text = _OPTIMISED.get(str(table.frame.attrs.get("optimised")))
    return None if text is None else Note(Kind.BALANCE, text)
