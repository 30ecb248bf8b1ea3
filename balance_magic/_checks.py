"""Checks of single arguments, with the messages that all functions share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ._errors import BalanceError, listing, shown, suggestion


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise BalanceError(
            f"{name} must be one of {listing(choices, 12)}; got {shown(value)}.{suggestion(value, choices)}"
        )


def check_count(name: str, value: object, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 1:
        raise BalanceError(f"{name} must be a whole number of at least 1; got {shown(value)}.")
    if value > most:
        raise BalanceError(f"{name}={value:,} is too large: the limit is {most:,}. Use a smaller {name}.")
    return int(value)


def seed_from(rng: object) -> int:
    """An integer seed, so that all later stages of one analysis repeat the same draws."""
    if rng is None or isinstance(rng, np.random.Generator):
        return int(np.random.default_rng(rng).integers(2**63))
    if isinstance(rng, bool) or not isinstance(rng, int | np.integer) or rng < 0:
        raise BalanceError(f"rng must be a seed of 0 or more, a NumPy Generator or None; got {shown(rng)}.")
    return int(rng)
