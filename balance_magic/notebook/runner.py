"""Runs the panel's work so that the newest request wins."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable

from .._progress import Listener, listening

Update = Callable[[], None]
Job = Callable[[Callable[[Update], None]], None]


class _Superseded(BaseException):
    """Unwinds a job that is no longer wanted. No `except Exception` on the way may swallow it."""


class Runner:
    """One job at a time. A job changes widgets only through the `publish` that it is given."""

    def __init__(self, on_progress: Listener) -> None:
        self._on_progress = on_progress
        self._lock = threading.RLock()
        self._newest = 0
        self._thread: threading.Thread | None = None

    def submit(self, job: Job, quick: bool, announce: Update) -> None:
        """Run a quick job here and now; otherwise call `announce` and run it in the background."""
        self.cancel()
        ticket, previous = self._newest, self._thread
        if quick and self.wait(0.5):
            self._run(job, ticket, None, show_progress=False)
            return
        announce()
        self._thread = threading.Thread(
            target=self._run, args=(job, ticket, previous, True), name="balance-magic-panel", daemon=True
        )
        self._thread.start()

    def cancel(self) -> None:
        """Once this returns, no earlier job can publish; each stops at its next tick."""
        with self._lock:
            self._newest += 1

    def wait(self, timeout: float | None = None) -> bool:
        deadline = None if timeout is None else time.monotonic() + timeout
        while self._thread is not None and self._thread.is_alive():
            if deadline is not None and time.monotonic() >= deadline:
                return False
            self._thread.join(0.02)
        return True

    def _run(self, job: Job, ticket: int, previous: threading.Thread | None, show_progress: bool) -> None:
        due = 0.0

        def publish(update: Update) -> None:
            with self._lock:
                if ticket != self._newest:
                    raise _Superseded
                update()

        def listen(stage: str, fraction: float) -> None:
            nonlocal due
            if ticket != self._newest:
                raise _Superseded
            if show_progress and time.monotonic() > due:
                due = time.monotonic() + 0.1
                publish(lambda: self._on_progress(stage, fraction))

        if previous is not None:
            previous.join()  # the caches are not shared between threads
        try:
            with listening(listen):
                listen("Starting", 0)
                job(publish)
        except _Superseded:
            pass
