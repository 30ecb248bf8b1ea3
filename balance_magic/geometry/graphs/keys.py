"""What counts as an equal distance."""

from __future__ import annotations

import numpy as np

from ..._runtime.chunks import row_blocks
from ..._types import Floats, Ints

SPLITTER = 2.0**22 + 1  # Veltkamp's constant that leaves 31 bits of a double
# Wider than two rounding steps, so neighbours that are equal but round apart still tie.
TIE_TOLERANCE = 4e-9


def to_keys(lengths: Floats) -> Floats:
    """Finite `lengths` rounded to the nearest 31-bit number."""
    spread = lengths * SPLITTER
    spread -= spread - lengths
    return spread


def pair_keys(points: Floats, power: int, source: Ints, target: Ints) -> Floats:
    lengths = np.empty(len(source))
    for part in row_blocks(len(source), points.shape[1], 50_000):
        gaps = points.take(source[part], axis=0)
        gaps -= points.take(target[part], axis=0)
        lengths[part] = np.einsum("ij,ij->i", gaps, gaps) if power == 2 else np.abs(gaps).sum(axis=1)
    return to_keys(lengths)
