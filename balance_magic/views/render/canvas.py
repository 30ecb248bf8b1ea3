"""A picture as a PNG of fixed size that suits light and dark pages. pyplot is never involved.

The panel draws beside the user's own code, so nothing global may change here: no `rc_context`, and no warning filter.
Instead, whatever in the user's rcParams could break a picture is set on the artists themselves.
"""

from __future__ import annotations

import struct
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, FuncFormatter, ScalarFormatter

from ..._runtime.forks import delaying_forks
from ..._runtime.progress import expect
from ...plots._hover import Span, Spot, spots_of
from ...plots._style import legend_rows, title_above_legend
from ..document import PICTURE_WIDTH, Picture

DPI = 96
DENSITY = 2  # device pixels per CSS pixel

_INK = "#666c75"  # legible on white; the style sheet brightens it on a dark theme
_FONT = "DejaVu Sans"  # comes with matplotlib
_FONT_SIZE = 9
_TOP, _BOTTOM, _RIGHT, _NUMBERS = 48, 40, 14, 58  # margins, in CSS pixels
_LINE = 15  # the height of each further line under a plot, or in its legend
_ROOMY = 400  # the width of a plot that has room for any title
_LETTER, _BOLD_LETTER = 7, 8.5  # generous widths
_REACH = 6  # how near a point the pointer must come
_FIRST_WIDE = "\u2e80"  # where the Chinese, Japanese and Korean characters begin
_WIDE_FONTS = ("Noto Sans CJK SC", "Noto Sans CJK JP", "PingFang SC", "Microsoft YaHei", "Arial Unicode MS")

_drawing = threading.Lock()  # matplotlib is not thread-safe


class Area(NamedTuple):
    """Something to hover over, placed in shares of its piece's size."""

    text: str
    left: float
    top: float
    width: float
    height: float


class Piece(NamedTuple):
    """One panel of a picture. `summary` has its title and the labels of its axes."""

    png: bytes
    width: int
    summary: str
    areas: list[Area]


def render_picture(picture: Picture, compression: int = 1) -> bytes:
    """The default `compression` favours speed; a picture that will be stored is worth more."""
    with _drawn(picture, PICTURE_WIDTH) as (pixels, _):
        return _png(pixels, compression)


def render_pieces(picture: Picture, width: int, compression: int) -> list[Piece]:
    with _drawn(picture, width) as (pixels, panels):
        return [
            Piece(
                _png(pixels[:, left * DENSITY : right * DENSITY], compression),
                right - left,
                "; ".join(filter(None, (ax.get_title("left"), ax.get_xlabel(), ax.get_ylabel()))),
                [_area(ax, spot, left, right, picture.height) for spot in spots_of(ax)],
            )
            for ax, left, right in panels
        ]


@contextmanager
def _drawn(picture: Picture, width: int) -> Iterator[tuple[Any, list[tuple[Axes, int, int]]]]:
    """The pixels, and each Axes with the edges of its panel."""
    expect(0.1)
    with delaying_forks(), _drawing:
        # Clear but inky, so that the edges of letters do not blend towards white.
        size = (width / DPI, picture.height / DPI)
        figure = Figure(size, DPI * DENSITY, facecolor=(_INK, 0), linewidth=0, frameon=True)
        figure.set_layout_engine("none")
        canvas: Any = FigureCanvasAgg(figure)
        count = len(picture.panels)
        axes = [figure.add_axes((i / count, 0, 1 / count, 1)) for i in range(count)]
        for ax, draw in zip(axes, picture.panels, strict=True):
            _prepare(ax)
            draw(ax)
            _restyle(ax)
        edges = _lay_out(axes, width, picture.height)
        canvas.draw()
        yield np.asarray(canvas.buffer_rgba()), list(zip(axes, edges[:-1], edges[1:], strict=True))
        if picture.also:
            picture.also(figure)


def _png(pixels: Any, compression: int) -> bytes:
    """RGBA rows as they are. Pillow's choice of a filter per row triples the time, and saves nothing on a plot."""

    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    height, width, _ = pixels.shape
    rows = np.pad(pixels.reshape(height, -1), ((0, 0), (1, 0)))  # each starts with filter type 0
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", zlib.compress(rows.data, compression)) + chunk(b"IEND", b"")


def _area(ax: Axes, spot: Spot, left: int, right: int, height: int) -> Area:
    """In CSS pixels from the bottom left, until the end."""
    x0, y0, x1, y1 = (float(end) / DENSITY for end in ax.bbox.extents)
    if spot.margin:
        x0, y0, x1, y1 = {
            "title": (left, height - _TOP / 2, right, height),
            "x": (x0, 0, x1, y0 - 20),
            "y": (left, y0, x0, y1),
        }[spot.margin]
    else:
        x0, x1 = (left, x1) if spot.x is None else _pixels(ax.get_xaxis_transform(), spot.x, 0, x0, x1)
        y0, y1 = (y0, y1) if spot.y is None else _pixels(ax.get_yaxis_transform(), spot.y, 1, y0, y1)
    return Area(
        spot.text, (x0 - left) / (right - left), 1 - y1 / height, (x1 - x0) / (right - left), (y1 - y0) / height
    )


def _pixels(transform: Any, span: Span, axis: int, low: float, high: float) -> tuple[float, float]:
    ends = np.zeros((2, 2))
    ends[:, axis] = span
    first, last = sorted(min(max(end, low), high) for end in transform.transform(ends)[:, axis] / DENSITY)
    return (first, last) if isinstance(span, tuple) else (first - _REACH, last + _REACH)


def _prepare(ax: Axes) -> None:
    ax.tick_params(
        colors=_INK, labelsize=_FONT_SIZE, length=3, width=0.8, pad=3.5, direction="out",
        left=True, bottom=True, top=False, right=False,
        labelleft=True, labelbottom=True, labeltop=False, labelright=False,
    )  # fmt: skip
    ax.minorticks_off()
    ax.spines[:].set(visible=True, color=_INK, linewidth=0.8)
    ax.set_axisbelow("line")
    for axis in (ax.xaxis, ax.yaxis):
        formatter = ScalarFormatter(useOffset=True, useMathText=False, useLocale=False)
        formatter._usetex = False  # type: ignore[attr-defined]  # noqa: SLF001  # no setter before matplotlib 3.10
        formatter.set_powerlimits((-5, 6))
        axis.set_major_formatter(formatter)


def _restyle(ax: Axes) -> None:
    ax.patch.set_visible(False)
    ax.grid(False, "both")
    legend = ax.get_legend()
    labels = {axis: axis.get_ticklabels() for axis in (ax.xaxis, ax.yaxis)}
    ticks = [*labels[ax.xaxis], *labels[ax.yaxis], ax.xaxis.offsetText, ax.yaxis.offsetText]
    for text in (ax.xaxis.label, ax.yaxis.label, *ticks, *ax.texts, *(legend.texts if legend else ())):
        _restyle_text(text, _FONT_SIZE, "normal")
    _restyle_title(ax, 0)
    for axis, texts in labels.items():
        if _has_names(axis):  # drawing would put them back as they were given
            axis.set_ticks(axis.get_ticklocs(), [text.get_text() for text in texts])
    for other in ax.findobj(lambda artist: isinstance(artist, Text) and artist.get_usetex()):
        other.set(usetex=False)


def _restyle_title(ax: Axes, start: float) -> None:
    _restyle_text(title_above_legend(ax, ax.get_title("left"), start), 10, "bold")


def _restyle_text(text: Text, size: int, weight: str) -> None:
    fonts = [_FONT]
    if not text.get_text().isascii():
        if max(text.get_text()) >= _FIRST_WIDE:
            fonts += wide_fonts()
        # matplotlib would draw a box too, but with a warning.
        drawable = [
            c if c == "\n" or any(_has_glyph(font, weight, c) for font in fonts) else "□" for c in text.get_text()
        ]
        text.set_text("".join(drawable))
    text.set_usetex(False)
    text.set_color(_INK)
    text.set(fontfamily=fonts, fontweight=weight, fontsize=size, fontvariant="normal", fontstretch="normal")


@cache
def _has_glyph(font: str, weight: str, character: str) -> bool:
    path = font_manager.findfont(font_manager.FontProperties(family=[font], weight=weight))
    return bool(font_manager.get_font(path).get_char_index(ord(character)))


def _has_names(axis: Axis) -> bool:
    return isinstance(axis.get_major_locator(), FixedLocator) and isinstance(axis.get_major_formatter(), FuncFormatter)


def _lay_out(axes: list[Axes], width: int, height: int) -> list[int]:
    """Fixed margins, but for names down the side: a layout engine would double the cost of drawing.

    Gives the edges of the panels.
    """
    lefts = [_left_margin(ax) for ax in axes]
    bottom = _BOTTOM + _LINE * max(ax.get_xlabel().count("\n") for ax in axes)
    plot_width = (width - sum(lefts)) / len(axes) - _RIGHT
    edges = np.cumsum([0, *(left + plot_width + _RIGHT for left in lefts)])
    for ax, left, edge in zip(axes, lefts, edges, strict=False):
        plot_height = height - _TOP - _LINE * (legend_rows(ax) - 1) - bottom
        ax.set_position(((edge + left) / width, bottom / height, plot_width / width, plot_height / height))
        # Placing the labels by hand spares matplotlib from measuring every tick twice.
        ax.xaxis.set_label_coords(0.5, -(22 if len(ax.get_xticks()) else 8) / plot_height)
        ax.yaxis.set_label_coords(-(left - 19) / plot_width, 0.5)
        if plot_width < _ROOMY and (left > _NUMBERS or len(ax.get_title("left")) * _BOLD_LETTER > plot_width):
            start = -(left - 6) / plot_width  # the title and the legend need the room above the margin too
            _restyle_title(ax, start)
            if (legend := ax.get_legend()) and legend.get_bbox_to_anchor().height == 0:  # not one within the plot
                legend.set_bbox_to_anchor((start, 1))
        if max(map(len, ax.get_xlabel().split("\n"))) * _LETTER > plot_width + 2 * _RIGHT:
            ax.xaxis.set_label_coords(1 + (_RIGHT - 2) / plot_width, -22 / plot_height)
            ax.xaxis.label.set_horizontalalignment("right")
    return [round(edge) for edge in edges]


def _left_margin(ax: Axes) -> float:
    if _has_names(ax.yaxis):
        names = max((text.get_window_extent().width for text in ax.get_yticklabels()), default=0) / DENSITY
        return names + (36 if ax.get_ylabel() else 12)
    return _NUMBERS if ax.get_ylabel() else 12


@cache
def wide_fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return [name for name in _WIDE_FONTS if name in installed]
