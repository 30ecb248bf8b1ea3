"""A picture as a PNG of fixed size that suits light and dark pages. pyplot is never involved.

The panel draws beside the user's own code, so nothing global may change here: no `rc_context`, and no warning filter.
Instead, whatever in the user's rcParams could break a picture is set on the artists themselves.
"""

from __future__ import annotations

import io
import threading
from functools import cache
from typing import Any

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import ScalarFormatter

from .._concurrency import delaying_forks
from .._progress import expect
from .document import PICTURE_WIDTH, Picture

DPI = 96
DENSITY = 2  # device pixels per CSS pixel

_INK = "#666c75"  # legible on white; the style sheet brightens it on a dark theme
_FONT = "DejaVu Sans"  # comes with matplotlib
_FONT_SIZE = 9
_TOP, _BOTTOM, _RIGHT = 52, 44, 14
_WIDE_FONTS = ("Noto Sans CJK SC", "Noto Sans CJK JP", "PingFang SC", "Microsoft YaHei", "Arial Unicode MS")

_drawing = threading.Lock()  # matplotlib is not thread-safe


def render_picture(picture: Picture, compression: int = 1) -> bytes:
    """The default `compression` favours speed; a picture that will be stored is worth more."""
    expect(0.1)
    with delaying_forks(), _drawing:
        # Clear but inky, so that the edges of letters do not blend towards white.
        size = (PICTURE_WIDTH / DPI, picture.height / DPI)
        figure = Figure(size, DPI * DENSITY, facecolor=(_INK, 0), linewidth=0, frameon=True)
        figure.set_layout_engine("none")
        canvas: Any = FigureCanvasAgg(figure)
        axes = [figure.add_axes((i / picture.panels, 0, 1 / picture.panels, 1)) for i in range(picture.panels)]
        for ax in axes:
            _prepare(ax)
        picture.draw(*axes)
        for ax in axes:
            _restyle(ax)
        _lay_out(axes, picture.height)
        png = io.BytesIO()
        canvas.print_png(png, metadata={"Software": None}, pil_kwargs={"compress_level": compression})
        if picture.also:
            picture.also(figure)
    return png.getvalue()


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
    title = ax.set_title(ax.get_title("left"), loc="left", y=1, pad=21)
    rows = ax.get_yticklabels()
    ticks = [*ax.get_xticklabels(), *rows, ax.xaxis.offsetText, ax.yaxis.offsetText]
    for text in (ax.xaxis.label, ax.yaxis.label, *ticks, *ax.texts, *(legend.texts if legend else ())):
        _restyle_text(text, _FONT_SIZE, "normal")
    _restyle_text(title, 10, "bold")
    if _has_named_rows(ax):  # drawing would put back the names as they were given
        ax.set_yticks(ax.get_yticks(), [text.get_text() for text in rows])
    for other in ax.findobj(lambda artist: isinstance(artist, Text) and artist.get_usetex()):
        other.set(usetex=False)


def _restyle_text(text: Text, size: int, weight: str) -> None:
    fonts = [_FONT]
    if not text.get_text().isascii():
        fonts += wide_fonts() if max(text.get_text()) > "\u2e7f" else []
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


def _has_named_rows(ax: Axes) -> bool:
    return bool(ax.yaxis_inverted())


def _lay_out(axes: list[Axes], height: int) -> None:
    """Fixed margins, but for the names of rows: a layout engine would double the cost of drawing."""
    lefts = []
    for ax in axes:
        if _has_named_rows(ax):
            lefts.append(12 + max(text.get_window_extent().width for text in ax.get_yticklabels()) / DENSITY)
        else:
            lefts.append(12 if not ax.get_ylabel() else _numbers_margin(ax))
    width = (PICTURE_WIDTH - sum(lefts)) / len(axes) - _RIGHT
    position = 0.0
    for ax, left in zip(axes, lefts, strict=True):
        plot_height = height - _TOP - _BOTTOM
        ax.set_position(
            ((position + left) / PICTURE_WIDTH, _BOTTOM / height, width / PICTURE_WIDTH, plot_height / height)
        )
        # Placing the labels by hand spares matplotlib from measuring every tick twice.
        ax.xaxis.set_label_coords(0.5, -(24 if len(ax.get_xticks()) else 8) / plot_height)
        ax.yaxis.set_label_coords(-(left - 19) / width, 0.5)
        position += left + width + _RIGHT


def _numbers_margin(ax: Axes) -> int:
    return 72 if ax.get_yscale() == "log" else 58 if len(ax.get_yticks()) else 28


@cache
def wide_fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return [name for name in _WIDE_FONTS if name in installed]
