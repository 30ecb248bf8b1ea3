"""What the user calls their frames, so that a line of code that we print runs as it stands."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from types import FrameType

_PACKAGE = __name__.partition(".")[0]
_STAND_INS = {"data": ("data", "the frame that you checked"), "before": ("cohort", "the frame that you gave as before")}


@dataclass(frozen=True)
class FrameNames:
    """`data` and `before` are expressions, or None if unknown. `package` is the name under which we were imported.

    `columns` are those of "data" and "before". They tell whether it is shorter to list the covariates, or all else.
    """

    data: str | None = None
    before: str | None = None
    package: str | None = None
    columns: Mapping[str, tuple[Hashable, ...]] = field(default_factory=dict)

    @property
    def module(self) -> str:
        return self.package or "bm"

    def of(self, frame: str) -> str:
        """`frame` is "data" or "before"."""
        return getattr(self, frame) or _STAND_INS[frame][0]

    def stand_ins(self, frames: Iterable[str]) -> str:
        """A sentence on those of the `frames` whose names are not known; empty if all are."""
        unknown = [" is ".join(_STAND_INS[frame]) for frame in frames if getattr(self, frame) is None]
        return f"Here {' and '.join(unknown)}." if unknown else ""


def name_in(scope: Mapping[str, object], value: object) -> str | None:
    """The first variable that holds `value` itself. Nothing is evaluated, and no value is kept."""
    if value is None:
        return None
    names = (name for name, each in list(scope.items()) if each is value and isinstance(name, str))
    return next((name for name in names if name.isidentifier() and name[0] != "_"), None)


def names_in(scope: Mapping[str, object], data: object, before: object) -> FrameNames:
    return FrameNames(name_in(scope, data), name_in(scope, before), package_in(scope))


def package_in(scope: Mapping[str, object]) -> str | None:
    return name_in(scope, sys.modules[_PACKAGE])


def callers_scope() -> Mapping[str, object]:
    """The variables of the code that called into this package, the global ones first.

    A local one that hides a global is left out, since a pasted line would get the global.
    """
    frame: FrameType | None = sys._getframe(1)  # noqa: SLF001
    while frame is not None and str(frame.f_globals.get("__name__")).partition(".")[0] == _PACKAGE:
        frame = frame.f_back
    if frame is None:
        return {}
    scope = dict(frame.f_globals)
    for name, value in list(frame.f_locals.items()):
        scope.setdefault(name, value)
    return scope
