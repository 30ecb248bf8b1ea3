"""Where a group keeps to itself, on the two covariates that show it best."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._runtime.progress import expect
from .._types import Floats, Ints
from ..frames.parse.columns import Column
from ..frames.sample import Sample
from ..geometry.graphs.graph import Graph
from ..report.analysis import Analysis, working
from ..report.display import facts_of
from ..report.overall.parts import dense_graph
from ..report.report import BalanceReport
from ..report.stages import Stages
from ..stats.catalog import TESTS
from ..stats.counts import of_rows, row_of_each_subject
from ..stats.graph_tests.links import local_excess
from ..stats.plane import cell_excess, most_uneven_pair
from ._hover import hover
from ._names import Abbreviations
from ._scale import Scale, scale_of, value_text
from ._style import (
    CONTROL,
    NEUTRAL,
    PLAIN,
    TREATED,
    axes_or_new,
    documented,
    label,
    legend,
    name_contrast,
    short,
    styled_groups,
    tally_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_POINTS = 160  # a larger sample shows only those who stand out
MOST_LINKS = 160
STANDS_OUT, FULL_COLOUR = 2.5, 5  # Z-scores

_MOST_STANDING_OUT = 60
_SEARCHED_ROWS = 20_000
_LINK_STYLES = {  # by the number of treated ends
    1: ("Across groups", NEUTRAL, 0.4, 0.25),
    0: ("Control–control", CONTROL, 0.6, 0.5),
    2: ("Treated–treated", TREATED, 0.6, 0.5),
}


@dataclass(frozen=True, eq=False)
class _Side:
    """One axis. With a single covariate, the second has no `column`."""

    column: Column | None
    scale: Scale

    def says(self, value: str) -> str:
        return "" if self.column is None else f"{self.column.label}: {value}\n"

    def of_subject(self, subject: int) -> str:
        return "" if self.column is None else self.says(value_text(self.column, self.column.values[subject]))


@documented
def graph(report: BalanceReport, ax: Axes | None = None, *, test: str | None = None) -> Axes:
    """Where a group keeps to itself, on the two covariates on which the groups differ most.

    Colour is the local excess of one group over the other, with any weights: in a cell, among the subjects there; in
    a point, among the subject's neighbours on all covariates. A large sample shows only the subjects who stand out.
    The test's links between the points are drawn if they are few enough to read.

    Parameters
    ----------
    report : BalanceReport
        The report to draw.
    {ax}
    test : {"crossnn", "crossmst"}, optional
        Whose links to draw; by default the report's first.

    {returns}

    See Also
    --------
    joint_plane : What kind of difference the links show.

    Notes
    -----
    The axes are chosen for the difference, so even random groups show some colour.

    Examples
    --------
    >>> import balance_magic as bm
    >>> report = bm.balance_check(bm.datasets.simulated(), "treated")
    >>> ax = bm.plots.graph(report, test="crossmst")
    """
    test, analysis = tally_of(report, test)[0], facts_of(report).analysis
    with working(analysis.options):
        dense = dense_graph(Stages.resuming(analysis), analysis.options)
        return draw_graph(analysis, dense, axes_or_new(ax, 4.4), test)


def draw_graph(analysis: Analysis, dense: Graph, ax: Axes, test: str) -> Axes:
    scored, sample = analysis.sample, analysis.sample.described
    n = len(sample.treated)
    expect(n * 2e-6 + min(n, _SEARCHED_ROWS) * len(sample.covariates) * 5e-7)
    signed = scored.signed
    sides = _sides(sample, signed)
    _draw_cells(ax, sides, sample, signed)

    excess = local_excess(dense, analysis.space.node_of, signed, sample.counts)
    if sample.size <= MOST_POINTS:
        subjects = row_of_each_subject(np.ones(n, bool), sample.counts)
    else:
        own = np.where(sample.treated, excess, -excess)
        subjects = np.flatnonzero(own >= STANDS_OUT)
        subjects = subjects[np.argsort(-own[subjects], kind="stable")[:_MOST_STANDING_OUT]]
    rng = np.random.default_rng(0)
    xy = np.column_stack([_positions(side, subjects, rng) for side in sides])
    has_links = _draw_links(ax, analysis, test, subjects, xy)
    _draw_subjects(ax, sides, sample, subjects, xy, excess[subjects])

    brief = Abbreviations.of(sample)
    names = [brief(side.column.label, 26) if side.column else "" for side in sides]
    weighted = ", weighted" if sample.weights is not None else ""
    label(ax, f"Where a group keeps to itself{weighted}", f"{names[0]} (axes chosen for the difference)", names[1])
    for axis, side, margin in zip((ax.xaxis, ax.yaxis), sides, "xy", strict=True):
        _mark(axis, side)
        if side.column is not None:
            hover(ax, side.column.label, margin=margin)
    ax.set(xlim=(0, len(sides[0].scale.names)), ylim=(0, len(sides[1].scale.names)))
    _legend(ax, sample, TESTS[test].title if has_links else None)
    return name_contrast(ax, sample.contrast)


def _sides(sample: Sample, signed: Floats) -> tuple[_Side, _Side]:
    n, columns = len(signed), sample.covariates
    fineness = int(np.clip(np.sqrt(sample.size) / 3.5, 4, 12))
    if len(columns) == 1:
        return _Side(columns[0], scale_of(columns[0], 2 * fineness)), _Side(None, Scale(np.zeros(n, np.intp), [""]))
    rows = np.arange(n) if n <= _SEARCHED_ROWS else np.random.default_rng(0).choice(n, _SEARCHED_ROWS, replace=False)
    coarse = [scale_of(column, 6 if column.is_factor else 4, rows).cells for column in columns]
    # Names of levels are easier to read down the side.
    pair = most_uneven_pair(coarse, signed[rows], of_rows(sample.counts, rows))
    x, y = sorted((columns[i] for i in pair), key=lambda column: column.is_factor)
    return _Side(x, scale_of(x, 6 if x.is_factor else fineness)), _Side(y, scale_of(y, min(fineness, 10)))


def _colours(z: Floats, strength: float) -> Floats:
    """Clear at zero, so that it suits a page of any colour."""
    from matplotlib.colors import to_rgb

    alpha = strength * np.clip(np.abs(z) / FULL_COLOUR, 0, 1) ** 1.5
    return np.column_stack([np.where(z[:, None] > 0, to_rgb(TREATED), to_rgb(CONTROL)), alpha])


def _draw_cells(ax: Axes, sides: tuple[_Side, _Side], sample: Sample, signed: Floats) -> None:
    from matplotlib.collections import PolyCollection

    x, y = (side.scale for side in sides)
    shape = len(x.names), len(y.names)
    z = cell_excess((x.cells, y.cells), shape, (x.edges is not None, y.edges is not None), signed, sample.counts)
    treated, controls = (
        np.bincount((x.cells * shape[1] + y.cells)[group], of_rows(sample.counts, group), z.size)
        .astype(int)
        .reshape(shape)
        for group in (sample.treated, ~sample.treated)
    )
    first, second = _words(sample)
    filled = np.argwhere(treated + controls)
    squares = filled[:, None, :] + np.array([(0.02, 0.03), (0.98, 0.03), (0.98, 0.97), (0.02, 0.97)])
    colours = _colours(z[tuple(filled.T)], 0.7)
    ax.add_collection(PolyCollection(list(squares), facecolors=colours, linewidths=0, label="Cells"), autolim=False)
    for i, j in filled:
        counts = f"{treated[i, j]:,} {first}, {controls[i, j]:,} {second}\nExcess of {first} here: Z = {z[i, j]:+.1f}"
        hover(ax, sides[0].says(x.names[i]) + sides[1].says(y.names[j]) + counts, (i, i + 1), (j, j + 1))


def _positions(side: _Side, subjects: Ints, rng: np.random.Generator) -> Floats:
    """Within a range, by value; within a level, at random, so that points do not hide each other."""
    cells, edges = side.scale.cells[subjects], side.scale.edges
    places: Floats = cells + rng.uniform(0.15, 0.85, len(subjects))
    if edges is None or side.column is None:
        return places
    values = side.column.values[subjects]
    along = np.interp(values, edges, np.arange(len(edges)))
    return np.where(np.isnan(values), places, np.clip(along, cells + 0.08, cells + 0.92))


def _draw_links(ax: Axes, analysis: Analysis, test: str, subjects: Ints, xy: Floats) -> bool:
    nodes, point_of = np.unique(analysis.space.node_of[subjects], return_index=True)
    links = analysis.graphs[test].across[nodes][:, nodes].tocoo()
    if not 0 < links.nnz <= MOST_LINKS:
        return False
    ends = point_of[np.column_stack([links.row, links.col])]
    treated_ends = analysis.sample.treated[subjects][ends].sum(axis=1)
    for count, (name, colour, width, alpha) in _LINK_STYLES.items():
        # One path with gaps draws far faster than a collection of segments.
        segments = np.pad(xy[ends[treated_ends == count]], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        ax.plot(*segments.reshape(-1, 2).T, color=colour, lw=width, alpha=alpha, label=name)
    return True


def _draw_subjects(ax: Axes, sides: tuple[_Side, _Side], sample: Sample, subjects: Ints, xy: Floats, z: Floats) -> None:
    for group, name, colour, marker in styled_groups(sample):
        points = np.flatnonzero(group[subjects])
        weights = np.ones(len(points))
        if sample.weights is not None:
            weights = sample.weights[subjects[points]] / np.average(
                sample.weights[group], weights=of_rows(sample.counts, group)
            )
        ax.scatter(
            xy[points, 0], xy[points, 1], s=np.clip(17 * weights, 4, 90), marker=marker,
            facecolors=_colours(1.6 * z[points], 1), edgecolors=colour, linewidths=0.8,
            zorder=3, clip_on=False, label=name,
        )  # fmt: skip
        for point, weight in zip(points, weights, strict=True):
            subject = subjects[point]
            heavy = "" if sample.weights is None else f", {weight:.2g} times the group's mean weight"
            values = "".join(side.of_subject(subject) for side in sides)
            who = f"iloc[{sample.rows[subject]}]" if sample.counts is None else f"a row of {sample.counts[subject]:,}"
            text = f"{name}, {who}{heavy}\n{values}"
            hover(ax, f"{text}Excess of {_words(sample)[0]} among neighbours: Z = {z[point]:+.1f}", *xy[point])


def _mark(axis: Any, side: _Side) -> None:
    scale, is_across = side.scale, axis.axis_name == "x"
    places, names = np.arange(len(scale.names)) + 0.5, scale.names
    most = 14 if not is_across else max(4, 44 // len(names))
    if scale.edges is not None and side.column is not None:
        ranges, most = len(scale.edges) - 1, 14
        inner = np.arange(1, ranges, math.ceil(ranges / (4 if is_across else 5)))
        places = np.r_[inner, places[ranges:]]
        names = [*(value_text(side.column, edge) for edge in scale.edges[inner]), *names[ranges:]]
    axis.set_ticks(places, [short(name, most) for name in names], **PLAIN)


def _words(sample: Sample) -> tuple[str, str]:
    """The groups, as they read after a number."""
    if not sample.has_own_names:
        return "treated", "controls"
    first, second = (f"“{short(title, 18)}”" for title in sample.names.titles)
    return first, second


def _legend(ax: Axes, sample: Sample, links: str | None) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    entries: list[tuple[Any, str]] = []
    for (_, _, colour, marker), name in zip(styled_groups(sample), _words(sample), strict=True):
        point = Line2D([], [], marker=marker, ls="", ms=4.5, mfc="none", color=colour)
        entries.append(((Patch(color=colour, alpha=0.6, lw=0), point), f"More {name}"))
    if links is not None:
        entries.append((Line2D([], [], color=NEUTRAL, lw=1), f"{links} link"))
    legend(ax, entries)
