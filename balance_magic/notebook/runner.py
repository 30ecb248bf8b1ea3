"""Runs the panel's work so that the newest request wins, whichever threads the requests come from."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

from .._runtime.concurrency import start_thread
from .._runtime.forks import allow_fork, delaying_forks
from .._runtime.pace import Pace, Step
from .._runtime.progress import TooSlow, listening, patient_for

Update = Callable[[], None]
Job = Callable[[Callable[[Update], None]], None]

_HANDOVER_SECONDS = 0.5  # for a superseded job to reach its next tick


class _Superseded(BaseException):
    """Unwinds a job that is no longer wanted. No `except Exception` on the way may swallow it."""


class Runner:
    """One job at a time. A job changes widgets only through the `publish` that it is given."""

    def __init__(self, on_busy: Update, on_progress: Callable[[Step], None]) -> None:
        self._on_busy, self._on_progress = on_busy, on_progress
        self._showing = threading.Condition(threading.RLock())  # held to change widgets, or the two counts
        self._working = threading.Lock()  # held by a job, since the caches are not thread-safe
        self._newest = 0
        self._unfinished = 0

    def submit(self, prepare: Callable[[], Job | None], patience: float) -> None:
        """Supersede all earlier work with the job that `prepare` returns.

        The job starts here. At a step that would outlast `patience`, it starts again in the background, and finds
        its earlier steps in the caches.
        """
        with self._counted():
            with self.superseding() as ticket:
                job = prepare()
            if job is None:
                return
            with suppress(TooSlow), self._turn(_HANDOVER_SECONDS), patient_for(patience):
                self._run(job, ticket, show_progress=False)
                return
            self._run(lambda publish: publish(self._on_busy), ticket, show_progress=False)
            self._continue_elsewhere(job, ticket)

    @contextmanager
    def superseding(self) -> Iterator[int]:
        """From here on no earlier job can publish; each stops at its next tick."""
        with self._showing:
            self._newest += 1
            yield self._newest

    def holding(self) -> AbstractContextManager[Any]:
        """No job can publish meanwhile."""
        return self._showing

    def wait(self, timeout: float | None = None) -> bool:
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        with self._showing:
            while self._unfinished:
                if time.monotonic() >= deadline:
                    return False
                self._showing.wait(0.02)  # short, because Windows does not interrupt a wait
        return True

    def _continue_elsewhere(self, job: Job, ticket: int) -> None:
        def work() -> None:
            try:
                with self._turn(-1):
                    self._run(job, ticket, show_progress=True)
            finally:
                self._count(-1)

        self._count(1)
        if not start_thread(work, "balance-magic-panel"):
            work()

    @contextmanager
    def _turn(self, timeout: float) -> Iterator[None]:
        if not self._working.acquire(timeout=timeout):
            raise TooSlow
        try:
            with delaying_forks():
                yield
        finally:
            self._working.release()

    @contextmanager
    def _counted(self) -> Iterator[None]:
        self._count(1)
        try:
            yield
        finally:
            self._count(-1)

    def _count(self, change: int) -> None:
        with self._showing:
            self._unfinished += change
            self._showing.notify_all()

    def _run(self, job: Job, ticket: int, show_progress: bool) -> None:
        due, pace = 0.0, Pace()

        def publish(update: Update) -> None:
            with self._showing:
                if ticket != self._newest:
                    raise _Superseded
                update()

        def listen(stage: str, fraction: float) -> None:
            nonlocal due
            allow_fork()
            if ticket != self._newest:
                raise _Superseded
            step = pace.step(stage, fraction)
            if show_progress and time.monotonic() > due:
                due = time.monotonic() + 0.1
                publish(lambda: self._on_progress(step))

        with suppress(_Superseded), listening(listen):
            listen("Starting", 0)
            job(publish)
