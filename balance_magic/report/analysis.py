"""The stages behind one report, which plots and follow-up questions draw on."""

from __future__ import annotations

from dataclasses import dataclass

from .._options import Options
from ..frames.sample import Sample
from ..stats.cross import Tally
from ..stats.graphs.graph import Graph
from ..stats.relabel import Plan
from ..stats.space import Space


@dataclass(frozen=True, eq=False)
class Analysis:
    sample: Sample
    cohort: Sample | None
    options: Options
    space: Space
    plan: Plan
    graphs: dict[str, Graph]
    tallies: dict[str, Tally]
