"""The paper's 1,358 matched subjects: the report, the panel and the crossmatch pairing.

The argument, if any, is the `source` of `bm.datasets.nhanes_smoking`.
"""

from __future__ import annotations

import io
import statistics
import sys
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

import balance_magic as bm
from balance_magic.geometry import pairing
from balance_magic.geometry.metrics import METRICS
from balance_magic.notebook import stored
from balance_magic.notebook.tabs import HEIGHT, TABS
from balance_magic.report.display import facts_of
from balance_magic.views.content.summary import null_picture
from balance_magic.views.render import canvas
from timing import header, machine, medians, row, seconds

ROLES = {"treatment": "smoker", "exclude": ["lead", "seqn"]}


def plain_figure(dpi: int) -> None:
    figure = Figure((680 / 96, HEIGHT / 96), dpi)
    left, right = figure.subplots(1, 2)
    rng = np.random.default_rng(0)
    left.hist(rng.normal(size=1000), 30)
    right.plot(*rng.normal(size=(2, 100)), ".")
    figure.savefig(io.BytesIO(), format="png")


def report_times(matched: pd.DataFrame) -> None:
    check = partial(bm.balance_check, matched, **ROLES)
    points = facts_of(check()).analysis.space.values
    works = {
        "peer: SciPy's distance matrix and one MST": lambda: minimum_spanning_tree(cdist(points, points)),
        "both tests, from the DataFrame": check,
        "with 9,999 permutations": partial(check, inference="permutation"),
        "with all nine tests": partial(check, tests="all"),
        "`explain()`": check().explain,
    }
    times = medians(*works.values(), repeats=7)
    header("work", "seconds", "ratio to the peer")
    for name, time in zip(works, times, strict=True):
        row(name, time, time / times[0])


def panel_times(matched: pd.DataFrame) -> None:
    """Every change is to a state that the panel has not seen, so no result comes from a cache.

    The time includes the overall check, and the copy that is saved with the notebook.
    """
    changes = [("metric", metric) for metric in METRICS[1:]] + [("k", k) for k in range(2, 7)]
    changes += [("inference", "permutation")]
    header("tab", "median, ms", "slowest, ms", "ratio to a plain figure of equal pixels", "to one at 100 dpi")
    for index in (0, 1, 2):
        times, sharp, coarse = [], [], []
        for name, value in changes * 2:
            panel = bm.BalancePanel(matched, **ROLES)
            panel._ui.tabs.selected_index = index
            with mock.patch.object(stored, "get_ipython"):
                panel._display()
            times.append(seconds(lambda: (setattr(getattr(panel._ui, name), "value", value), panel.wait())))  # noqa: B023
            sharp.append(seconds(partial(plain_figure, 192)))
            coarse.append(seconds(partial(plain_figure, 100)))
            panel.close()
        median = statistics.median(times)
        row(
            TABS[index],
            round(1000 * median),
            round(1000 * max(times)),
            *(median / statistics.median(t) for t in (sharp, coarse)),
        )


def layout_times(matched: pd.DataFrame) -> None:
    """Why pictures are laid out and written by hand."""
    picture = null_picture(bm.balance_check(matched, **ROLES), "crossnn")

    def by_matplotlib(axes: list, *_: int) -> list[int]:
        grid = axes[0].figure.add_gridspec(1, len(axes))
        for position, ax in enumerate(axes):
            ax.set_subplotspec(grid[position])
        axes[0].figure.set_layout_engine("constrained")
        return [0] * (len(axes) + 1)

    def constrained() -> None:
        with mock.patch.object(canvas, "_lay_out", by_matplotlib):
            canvas.render_picture(picture)

    def by_pillow() -> None:
        def write(pixels: np.ndarray, level: int) -> None:
            Image.fromarray(pixels).save(io.BytesIO(), "png", compress_level=level)

        with mock.patch.object(canvas, "_png", write):
            canvas.render_picture(picture)

    times = medians(partial(canvas.render_picture, picture), constrained, by_pillow, repeats=21)
    header("the null distribution's picture", "ms", "ratio")
    for name, time in zip(["ours", "with matplotlib's constrained layout", "with Pillow's writer"], times, strict=True):
        row(name, round(1000 * time), time / times[0])


def pairing_quality(matched: pd.DataFrame) -> None:
    space = facts_of(bm.balance_check(matched, **ROLES)).analysis.space
    points = space.values[space.counts % 2 == 1]
    totals: list[float] = []

    def pair() -> None:
        first, second = pairing._pair(points, 2)[0].T
        totals.append(float(np.linalg.norm(points[first] - points[second], axis=1).sum()))

    sparse = seconds(pair)
    pairing.OPTIMAL_UP_TO = len(points)
    complete = seconds(pair)
    header("crossmatch pairing", "seconds", "total distance over the optimum")
    row("sparse candidates", sparse, f"{totals[0] / totals[1]:.5f}")
    row("peer: rustworkx on the complete graph", complete, "1")


if __name__ == "__main__":
    machine("pandas", "matplotlib", "rustworkx")
    sample = bm.match(bm.datasets.nhanes_smoking(*sys.argv[1:]), **ROLES)
    report_times(sample)
    panel_times(sample)
    layout_times(sample)
    pairing_quality(sample)
