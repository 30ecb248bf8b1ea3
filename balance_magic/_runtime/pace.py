"""From the ticks of one job to what a bar says: a label for each stage, and the time left."""

from __future__ import annotations

import time
from collections import Counter
from typing import NamedTuple


class Step(NamedTuple):
    """`left` is the stage's remaining time in words, or empty while that is unknown. `age` is its time so far."""

    label: str
    fraction: float
    left: str
    age: float = 0


class Pace:
    """A stage that starts again gets a new label."""

    def __init__(self) -> None:
        self._passes: Counter[str] = Counter()
        self._stage: str | None = None
        self._reached = self._first = self._started = 0.0

    def step(self, stage: str, fraction: float) -> Step:
        now = time.monotonic()
        if stage != self._stage or fraction < self._reached:
            self._passes[stage] += 1
            self._stage, self._first, self._started = stage, fraction, now
        self._reached = fraction
        label = stage if self._passes[stage] == 1 else f"{stage}, pass {self._passes[stage]}"
        age, done = now - self._started, fraction - self._first
        # A stage's first moments go to setting up, and say little about its pace.
        is_known = (age >= 2 and done >= 0.1) or (age >= 120 and done >= 0.01)
        left = f"about {duration(age * (1 - fraction) / done)} left" if is_known else ""
        return Step(label, fraction, left, age)


def duration(seconds: float) -> str:
    """A guessed time in words, no finer than it deserves."""
    if seconds < 20:
        return f"{max(1, round(seconds))} s"
    if seconds < 90:
        return f"{5 * round(seconds / 5)} s"
    if seconds < 90 * 60:
        return f"{round(seconds / 60)} min"
    return f"{round(seconds / 3600):,} hours"
