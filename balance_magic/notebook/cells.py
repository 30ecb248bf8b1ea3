"""Close a panel whose cell has run again. ipywidgets and `Out` would keep it, its frame and its work for ever."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from IPython.core.getipython import get_ipython

_OUTPUT_CACHES = ("Out", "In")
_MOST_ITEMS = 1000  # longer containers hold data, not panels


def close_with_its_cell(panel: Any) -> None:
    shell: Any = get_ipython()
    running = getattr(getattr(shell, "displayhook", None), "exec_result", None)
    if running is None:
        return
    watchers = [each for each in shell.events.callbacks["post_run_cell"] if isinstance(each, _Watcher)]
    if not watchers:
        watchers.append(_Watcher())
        shell.events.register("post_run_cell", watchers[0])
    watchers[0].current.append((running.info, panel))


def user_scope() -> dict[str, Any]:
    variables = list(getattr(get_ipython(), "user_ns", {}).items())
    return {name: value for name, value in variables if not name.startswith("_") and name not in _OUTPUT_CACHES}


class _Watcher:
    def __init__(self) -> None:
        self.current: list[tuple[Any, Any]] = []
        self._outdated: list[Any] = []

    def __call__(self, result: Any) -> None:
        if result is None:
            return
        current = []
        for run, panel in self.current:
            if run is not result.info and _cell(run) == _cell(result.info):
                self._outdated.append(panel)
            elif panel.comm is not None:
                current.append((run, panel))
        self.current = current
        if self._outdated:
            # One that the user has kept, in a variable or a list, may still be in use.
            kept = {id(item) for value in user_scope().values() for item in _contents(value, 2)}
            for panel in self._outdated:
                if id(panel) not in kept:
                    panel.close()
            self._outdated = [panel for panel in self._outdated if id(panel) in kept]


def _cell(run: Any) -> str:
    """Hosts that give cells no id leave only the text to know one by."""
    return str(getattr(run, "cell_id", None) or run.raw_cell)


def _contents(value: Any, depth: int) -> Iterator[Any]:
    yield value
    items: Any = ()
    if isinstance(value, dict):
        items = value.values()
    elif isinstance(value, list | tuple | set):
        items = value
    elif not callable(value):
        with suppress(TypeError):
            items = vars(value).values()
    if depth and len(items) <= _MOST_ITEMS:
        for item in list(items):
            yield from _contents(item, depth - 1)
