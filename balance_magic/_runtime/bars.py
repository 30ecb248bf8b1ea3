"""A line of progress, drawn only where a person is watching, and erased when the work ends.

It is plain text: a widget would stay in a saved notebook, and reopen as an error.
"""

from __future__ import annotations

import os
import sys
import threading
import time
from contextlib import suppress
from typing import Any

from .pace import Pace

DELAY = 1.5  # seconds; shorter work shows nothing
_BRIEF = 0.5  # seconds; a stage that is younger shows no percentage
_REDRAW = 0.1  # seconds
_LENGTH = 16  # characters
_NOTHING = {"text/plain": ""}


class Bar:
    def __init__(self, outlet: Outlet) -> None:
        self._started = time.monotonic()
        self._due = self._started + DELAY
        self._pace = Pace()
        self._outlet = outlet
        self._is_shown = False

    def update(self, stage: str, fraction: float) -> None:
        step, now = self._pace.step(stage, fraction), time.monotonic()
        elapsed = now - self._started
        # Work often ends in a few quick stages, for which a bar would only flash.
        is_too_soon = not self._is_shown and step.age < _BRIEF and elapsed < 2 * DELAY
        if now < self._due or is_too_soon:
            return
        self._due, self._is_shown = now + _REDRAW, True
        minutes, seconds = divmod(int(elapsed), 60)
        parts = [f"{minutes}:{seconds:02}", step.label]
        if step.age >= _BRIEF and fraction >= 0.01:
            parts += [f"[{'#' * round(_LENGTH * fraction):.<{_LENGTH}}] {fraction:.0%}", step.left]
        self._outlet.draw("  ".join(parts).rstrip())


class Outlet:
    """Where progress goes. This one shows nothing."""

    def draw(self, line: str) -> None:
        pass

    def say(self, text: str) -> None:
        pass

    def erase(self) -> None:
        pass


class _Log(Outlet):
    """A file or a pipe gets no redraws, only the one line that announces a long wait."""

    def say(self, text: str) -> None:
        self.erase()
        _write(f"{text}\n")


class _Terminal(_Log):
    def __init__(self) -> None:
        self._drawn = 0  # characters

    def draw(self, line: str) -> None:
        columns = 80
        with suppress(AttributeError, OSError, ValueError):
            columns = os.get_terminal_size(sys.stderr.fileno()).columns or columns
        line = line[: columns - 1]  # a line that wraps cannot be drawn over
        # The cursor waits at the start, so that a warning replaces the bar instead of following it.
        _write(f"\r{line.ljust(self._drawn)}\r")
        self._drawn = len(line)

    def erase(self) -> None:
        if self._drawn:
            self.draw("")


class _Notebook(Outlet):
    """One output that is updated. Jupyter cannot remove it without the cell's other outputs, so it ends empty."""

    def __init__(self) -> None:
        self._handle: Any = None
        self._said: list[str] = []

    def draw(self, line: str) -> None:
        from IPython.display import display

        if self._handle is None:  # empty at first, since a console that ignores updates would keep it
            self._handle = display(_NOTHING, raw=True, display_id=True)
        self._handle.update({"text/plain": "\n".join([*self._said, line])}, raw=True)

    def say(self, text: str) -> None:
        self._said.append(text)
        self.draw("")

    def erase(self) -> None:
        if self._handle is not None:
            self._handle.update(_NOTHING, raw=True)


def find_outlet() -> Outlet:
    # Workers in threads or processes would draw over each other, or into another cell.
    in_worker = "multiprocessing" in sys.modules and sys.modules["multiprocessing"].parent_process() is not None
    if in_worker or threading.current_thread() is not threading.main_thread():
        return _Log()
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(getattr(shell, "kernel", None), "get_parent"):
        return _Notebook() if _is_watched(shell) else Outlet()
    with suppress(AttributeError, OSError, ValueError):
        if sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
            return _Terminal()
    return _Log()


def _is_watched(shell: Any) -> bool:
    """nbconvert and papermill tell the kernel that nobody is there to type, and %%capture would keep every update."""
    from IPython.core.displaypub import CapturingDisplayPublisher

    request = shell.kernel.get_parent().get("content", {})
    return bool(request.get("allow_stdin", True)) and not isinstance(shell.display_pub, CapturingDisplayPublisher)


def _write(text: str) -> None:
    with suppress(AttributeError, OSError, ValueError):  # stderr may be None, closed or a broken pipe
        sys.stderr.write(text)
        sys.stderr.flush()
