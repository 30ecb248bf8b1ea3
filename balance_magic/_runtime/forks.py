"""A fork waits until our threads stand at a point where they hold no lock, ours or a library's."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

_FORK_PATIENCE = 30  # seconds; a thread may be waiting for a lock that the forking one holds


class _ForkGate:
    """Our threads work inside the gate. A fork closes it, and waits until they have stepped out."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._changed = threading.Condition()
        self._inside: set[int] = set()
        self._forks = 0

    @contextmanager
    def standing(self, inside: bool) -> Iterator[None]:
        was_inside = threading.get_ident() in self._inside
        self._move(inside)
        try:
            yield
        finally:
            self._move(was_inside)

    def _move(self, inside: bool) -> None:
        me = threading.get_ident()
        with self._changed:
            if not inside:
                self._inside.discard(me)
                self._changed.notify_all()
            elif me not in self._inside:
                self._changed.wait_for(lambda: not self._forks)
                self._inside.add(me)

    def close(self) -> None:
        with self._changed:
            self._forks += 1
            self._changed.wait_for(lambda: self._inside <= {threading.get_ident()}, _FORK_PATIENCE)

    def open(self) -> None:
        with self._changed:
            self._forks -= 1
            self._changed.notify_all()


_gate = _ForkGate()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_gate.close, after_in_parent=_gate.open, after_in_child=_gate.reset)


def delaying_forks() -> AbstractContextManager[None]:
    """For work beside the user's own code. It should call `allow_fork` often."""
    return _gate.standing(inside=True)


def allowing_forks() -> AbstractContextManager[None]:
    return _gate.standing(inside=False)


def allow_fork() -> None:
    with allowing_forks():
        pass
