"""The options of one call of `match`, checked against each other."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import check_choice
from .._errors import BalanceError, shown
from ..frames.table import Table, is_frame
from ..geometry.metrics import METRICS
from ..stats.summary import SMD_THRESHOLD

USUAL_CALIPER = 0.2


@dataclass(frozen=True, eq=False)
class Request:
    """Columns go by the frame's own labels. `call(keep=...)` writes the user's call, as a match for balance."""

    method: str
    distance: str
    caliper: float | None
    ratio: int
    exact: tuple[Hashable, ...]
    score: Hashable
    drop_treated: bool
    keep: int | Table | None
    tolerance: float
    replace: bool
    within: Mapping[Hashable, Any]
    terms: tuple[str, ...]
    call: Callable[..., str]

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("optimal", "balance"))
        check_choice("distance", self.distance, ("propensity", *METRICS))
        if self.caliper is not None and not _is_positive(self.caliper):
            raise BalanceError(
                f"caliper must be a positive number of standard deviations, or None; got {shown(self.caliper)}."
            )
        if not _is_positive(self.tolerance):
            raise BalanceError(f"tolerance must be a positive number, such as 0.05; got {shown(self.tolerance)}.")
        for name, value in (("drop_treated", self.drop_treated), ("replace", self.replace)):
            if not isinstance(value, bool | np.bool_):
                raise BalanceError(f"{name} must be True or False; got {shown(value)}.")
        if self.method == "balance":
            self._check_for_balance()
        elif self.keep is not None or self.tolerance != SMD_THRESHOLD:
            name = "tolerance" if self.keep is None else "keep"
            raise BalanceError(f"{name}= applies to a match for balance. Add method='balance', or leave out {name}=.")
        if self.terms and self.is_on_score_alone:
            raise BalanceError("terms= adds to the propensity model, which score= replaces. Leave out one of them.")

    @property
    def is_on_score_alone(self) -> bool:
        """Whether the user's score is all that the match looks at, so that no covariate need be read."""
        return self.score is not None and self.method == "optimal" and self.distance == "propensity"

    def _check_for_balance(self) -> None:
        if self.drop_treated and self.caliper is not None:
            raise BalanceError(
                "With method='balance', drop_treated=True chooses whom to keep by the standardized differences, which "
                "a hard caliper would undo. Leave out caliper=, or use method='optimal'."
            )
        if self.replace:
            raise BalanceError(
                "method='balance' uses each control once. Use replace=True with method='optimal', or let controls "
                "count more than once with bm.weight(..., estimand='att')."
            )
        if self.within:
            raise BalanceError(
                "method='balance' chooses the groups as wholes, so it cannot keep the limits in within=. Use "
                "method='optimal', or cut those columns into bands and name them in exact=."
            )


def _is_positive(value: object) -> bool:
    return not isinstance(value, bool) and isinstance(value, numbers.Real) and 0 < float(value) < np.inf


def checked_keep(keep: object) -> int | Table | None:
    if keep is None:
        return None
    if is_frame(keep):
        return Table(keep, "keep")
    if isinstance(keep, int | np.integer) and keep >= 2:
        return int(keep)
    got = shown(keep) if isinstance(keep, numbers.Real | str) else type(keep).__name__
    raise BalanceError(
        f"keep must be a whole number of treated subjects, at least 2, or the frame of an earlier design; got {got}."
    )
