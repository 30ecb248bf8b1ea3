"""What a design that this package made says about itself, in the frame's `attrs`. A CSV file does not keep it."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Literal

from ..._notes import Kind, Note
from ..sample import Sample
from ..table import Table
from .own_weights import COLUMN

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
    for earlier in ("optimised", "estimand", "sampling_weights", "leftovers", "treatment_kind", "imputation"):
        attrs.pop(earlier, None)
    if sample.leftovers:
        attrs["leftovers"] = dict(sample.leftovers)
    if optimised is not None:
        attrs |= {"notes": [*notes, _OPTIMISED[optimised]], "optimised": optimised}
    return attrs


def is_own_design(table: Table, treatment: Hashable) -> bool:
    record = table.frame.attrs.get("treated")
    return isinstance(record, dict) and str(treatment) in record


def recorded_kind(table: Table, treatment: Hashable) -> str:
    """The `treatment_kind` that the design was made with."""
    record = table.frame.attrs.get("treatment_kind")
    return str(record.get(str(treatment), "auto")) if isinstance(record, dict) else "auto"


def recorded_imputation(table: Table) -> Hashable:
    """The column that the design was told numbers its imputations, if the frame still has it."""
    record = table.frame.attrs.get("imputation")
    return next((name for name in table.names if str(name) == record), None)


def recorded_leftovers(table: Table, treatment: Hashable) -> dict[str, str]:
    """Those that were found in the whole cohort. In its matched rows alone they may no longer show."""
    record = table.frame.attrs.get("leftovers")
    return record if isinstance(record, dict) and is_own_design(table, treatment) else {}


def optimised_note(table: Table, weights: Hashable) -> Note | None:
    """The caveat for a check of a design that was made to pass it. The check uses the column `weights`, if any."""
    design = str(table.frame.attrs.get("optimised"))
    if design == "weights" and (weights is None or (weights != COLUMN and COLUMN in table)):
        return None
    text = _OPTIMISED.get(design)
    return None if text is None else Note(Kind.BALANCE, text)
