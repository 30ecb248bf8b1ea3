"""What counts as an equal distance."""

from __future__ import annotations

from ..._types import Floats

SPLITTER = 2.0**22 + 1  # Veltkamp's constant that leaves 31 bits of a double
# Wider than two rounding steps, so neighbours that are equal but round apart still tie.
TIE_TOLERANCE = 4e-9


def to_keys(lengths: Floats) -> Floats:
    """Finite `lengths` rounded to the nearest 31-bit number."""
    spread = lengths * SPLITTER
    spread -= spread - lengths
    return spread
