"""The graph that a test counts on, in two dimensions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._types import Floats, Ints
from ..frames.sample import Sample, encode
from ..report.display import facts_of
from ..report.report import BalanceReport
from ..stats.catalog import TESTS
from ..stats.linear import z_scores
from ._style import CONTROL, GROUPS, NEUTRAL, TREATED, axes_or_new, label, legend, tally_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINKS = 2500
_LINK_STYLES = (
    ("Across groups", NEUTRAL, 0.5, 0.45),
    ("Control–control", CONTROL, 0.65, 0.7),
    ("Treated–treated", TREATED, 0.65, 0.7),
)


def graph(report: BalanceReport, ax: Axes | None = None, *, test: str | None = None) -> Axes:
    """Subjects on the covariates' first two principal components, with each kind of link in its own colour.

    Large graphs are thinned for drawing only. Identical subjects share one point, coloured by their majority.

    Parameters
    ----------
    report : BalanceReport
        The report to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new pyplot figure.
    test : {"crossnn", "crossmst"}, optional
        By default the report's first.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    joint_plane : What kind of difference the links show.

    Examples
    --------
    >>> import balance_magic as bm
    >>> report = bm.balance_check(bm.datasets.simulated(), "treated")
    >>> ax = bm.plots.graph(report, test="crossmst")
    """
    test, counted = tally_of(report, test)
    analysis = facts_of(report).analysis
    space, sample = analysis.space, analysis.sample
    links = analysis.graphs[test].across.tocoo()
    ends, nodes = np.column_stack([links.row, links.col]), np.arange(space.n_nodes)
    remarks = []
    if len(ends) > _MOST_LINKS or len(nodes) > 2 * _MOST_LINKS:
        rng = np.random.default_rng(0)
        remarks.append(f"Thinned for drawing only: {min(len(ends), _MOST_LINKS):,} of {len(ends):,} links.")
        ends = ends[rng.permutation(len(ends))[:_MOST_LINKS]]
        nodes = np.union1d(ends, rng.permutation(space.n_nodes)[: _MOST_LINKS * 3 // 5])
    if space.counts.max() > 1:
        remarks.append("Identical subjects share a point.")
    subject_of = np.empty(space.n_nodes, np.intp)
    subject_of[space.node_of] = np.arange(len(space.node_of))
    xy = np.zeros((space.n_nodes, 2))
    xy[nodes] = _project(sample, subject_of[nodes])
    share = space.treated_counts(sample.treated) / space.counts

    ax = axes_or_new(ax, 4.4)
    a, b = share[ends].T
    kind = np.argmax([a * (1 - b) + b * (1 - a), (1 - a) * (1 - b), a * b], axis=0)
    for code, (name, colour, width, alpha) in enumerate(_LINK_STYLES):
        # One path with gaps draws far faster than a collection of segments.
        segments = np.pad(xy[ends[kind == code]], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        ax.plot(*segments.reshape(-1, 2).T, color=colour, lw=width, alpha=alpha, label=name)
    size = float(np.clip(115 / np.sqrt(len(nodes)), 2.6, 6))
    for (name, colour, marker), members in zip(GROUPS, (share > 0.5, share < 0.5), strict=True):
        ax.plot(
            *xy[nodes[members[nodes]]].T,
            marker,
            color=colour,
            ms=size * (0.88 if marker == "s" else 1),
            mew=0,
            alpha=0.8,
            label=name,
        )
    if (even := nodes[share[nodes] == 0.5]).size:
        ax.plot(*xy[even].T, "D", color=NEUTRAL, ms=size * 0.85, mew=0, label="Both")
    label(
        ax,
        f"{TESTS[test].title} graph, k = {counted.k}",
        " ".join(["First principal component.", *remarks]),
        "Second component",
    )
    ax.set(xticks=[], yticks=[])
    ax.margins(0.03)
    legend(ax, markerscale=5 / size)
    for sample_line in ax.get_legend().get_lines():  # type: ignore[union-attr]
        sample_line.set(linewidth=1.6, alpha=1)
    return ax


def _project(sample: Sample, subjects: Ints) -> Floats:
    """Numbers as z-scores and flags as they are, so that a rare level does not take over the picture."""
    blocks = []
    for column in sample.covariates:
        block = encode(column.take(subjects)) if not column.missing[subjects].all() else np.zeros((len(subjects), 1))
        if not (column.is_factor or column.is_flag):
            block[:, :1] = z_scores(block[:, :1])
        blocks.append(block - block.mean(axis=0))
    x = np.hstack([*blocks, np.zeros((len(subjects), 1))])
    axes = np.linalg.eigh(x.T @ x)[1][:, :-3:-1]
    projected: Floats = x @ (axes * np.sign(axes[np.abs(axes).argmax(axis=0), [0, 1]]))
    return np.round(projected, 9)
