"""Unmatched cohorts to practise on."""

from ._nhanes import nhanes_smoking
from ._scenarios import simulated
from ._textbook import lalonde, nhefs

__all__ = ["lalonde", "nhanes_smoking", "nhefs", "simulated"]
