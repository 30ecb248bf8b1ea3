"""What a test declares about itself. `catalog` lists the declarations."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .._types import Bools, Floats, Ints
from ..geometry.space import Space
from .results import Result

if TYPE_CHECKING:
    from .graph_tests.tally import Tally


@dataclass(frozen=True)
class Size:
    """What is known before any work. `widths` are the covariates' columns, less each factor's first level.

    The `n` subjects take fewer `rows` in a table of counts.
    """

    n: int
    rows: int
    k: int
    widths: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Inputs:
    """What a test may look at. `tallies` holds the graph that it asked for; `blocks` makes z-scores by covariate."""

    treated: Bools
    space: Space
    tallies: Mapping[str, Tally]
    seed: int
    correction: bool
    sets: Ints | None
    blocks: Callable[[], list[Floats]]


@dataclass(frozen=True)
class Test:
    """One test.

    `needs` names the stages of `options` that its result depends on, and so is cached under. `graph` is the graph
    whose links it counts, if any. `check` refuses a size before any work, and `seconds` guesses the cost beyond the
    graph's. Tests that `decide` make `report.pvalue`; the others are for comparison.
    """

    name: str
    title: str
    symbol: str
    run: Callable[[Inputs], Result]
    needs: tuple[str, ...]
    graph: str | None = None
    check: Callable[[Size], None] = lambda _: None
    seconds: Callable[[Size], float] = lambda _: 0
    describe: Callable[[Result], str] | None = None
    decides: bool = False
