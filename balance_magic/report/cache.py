"""A few values of each stage of an analysis."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

_Value = TypeVar("_Value")

# Large samples keep only what the current report needs.
_KEPT = {"study": 2, "drawn": 2, "space": 3, "builder": 3, "graph": 24, "tallies": 6, "result": 24, "part": 24}
_KEPT_WHEN_LARGE = {"graph": 3, "result": 24, "part": 24}
_LARGE = 100_000


class Cache:
    """The least recently used value goes first. One thread at a time may use it."""

    def __init__(self, rows: int) -> None:
        self._is_large = rows > _LARGE
        self._stages: dict[str, OrderedDict[Hashable, Any]] = {}

    def get(self, stage: str, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        values = self._stages.setdefault(stage, OrderedDict())
        if key not in values:
            room = _KEPT_WHEN_LARGE.get(stage, 1) if self._is_large else _KEPT.get(stage, 4)
            while len(values) >= room:
                values.popitem(last=False)
            values[key] = compute()
        values.move_to_end(key)
        return cast(_Value, values[key])
