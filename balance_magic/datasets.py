"""Unmatched cohorts to practise on."""

from .study.nhanes import nhanes_smoking
from .study.scenarios import simulated
from .study.textbook import lalonde, nhefs

__all__ = ["lalonde", "nhanes_smoking", "nhefs", "simulated"]
