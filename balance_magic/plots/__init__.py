"""Plots of a report. Each draws on `ax`, or on a new pyplot figure, and returns the Axes.

Characters that matplotlib's fonts lack, such as Chinese without a CJK font installed, show as boxes.

Importing this package does not import matplotlib, so a report printed as text never pays for it.
"""

from ._covariates import distribution
from ._graph import graph
from ._love import love, love_designs
from ._null import joint_plane, null_distribution
from ._sensitivity import sensitivity
from ._simulation import smd_boxplots
from ._terms import top_term
from ._weights import overlap, weights

__all__ = [
    "distribution",
    "graph",
    "joint_plane",
    "love",
    "love_designs",
    "null_distribution",
    "overlap",
    "sensitivity",
    "smd_boxplots",
    "top_term",
    "weights",
]
