"""Which columns play which part, declared once for the function, the magic and the panel."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, fields
from typing import Any

Names = Hashable | Iterable[Hashable]


class NameList(tuple[Hashable, ...]):
    """Several column names. A plain tuple may be the name of one."""


def _role(default: Any, help: str) -> Any:
    return field(default=default, metadata={"help": help})


@dataclass(frozen=True)
class Roles:
    treatment: Hashable = _role(None, "column with the two groups, the arms or the dose")
    covariates: Names = _role(None, "columns to compare (default: all usable columns)")
    exclude: Names = _role((), "columns to leave out, such as outcomes")
    treated: Hashable = _role(None, "label of the treated group")
    categorical: Names = _role((), "columns whose numbers are codes of a factor")
    pairs: Hashable = _role(None, "column that names each matched set")
    weights: Hashable = _role(None, "column of weights, from matching or weighting")
    subject: Hashable = _role(None, "column that identifies subjects who may repeat")
    imputation: Hashable = _role(None, "column that numbers stacked imputations")
    sampling_weights: Hashable = _role(None, "column of survey weights, in the data and before")
    by: Hashable = _role(None, "column of subgroups, sites or visits, each checked alone")
    frequency_weights: Hashable = _role(None, "column of counts: each row stands for that many subjects")


ROLE_HELP: dict[str, str] = {role.name: role.metadata["help"] for role in fields(Roles)}
LIST_ROLES = ("covariates", "exclude", "categorical")
