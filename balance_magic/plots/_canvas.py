"""A picture as a PNG of fixed size that suits light and dark pages. pyplot is never involved."""

from __future__ import annotations

import struct
import threading
import warnings
import zlib
from functools import cache

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from .. import plots
from ..report.document import PICTURE_WIDTH, Picture

DPI = 96
DENSITY = 2  # device pixels per CSS pixel

_INK = "#666c75"  # legible on white; the style sheet brightens it on a dark theme
_FONT_SIZE = 9
_TOP, _BOTTOM, _RIGHT = 52, 44, 14
_WIDE_FONTS = ("Noto Sans CJK SC", "Noto Sans CJK JP", "PingFang SC", "Microsoft YaHei", "Arial Unicode MS")

_drawing = threading.Lock()  # matplotlib is not thread-safe


def render_picture(picture: Picture, compression: int = 1) -> bytes:
    """The default `compression` favours speed; a picture that will be stored is worth more."""
    with _drawing, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure = Figure((PICTURE_WIDTH / DPI, picture.height / DPI), DPI * DENSITY)
        figure.set_layout_engine("none")
        canvas = FigureCanvasAgg(figure)
        # Clear but inky, so that the edges of letters do not blend towards white.
        figure.set_facecolor((_INK, 0))
        axes = [figure.add_axes((i / picture.panels, 0, 1 / picture.panels, 1)) for i in range(picture.panels)]
        for ax in axes:
            ax.tick_params(colors=_INK, labelsize=_FONT_SIZE, length=3)
        picture.draw(plots, *axes)
        for ax in axes:
            _restyle(ax)
        _lay_out(axes, picture.height)
        canvas.draw()  # type: ignore[no-untyped-call]
        pixels = np.asarray(canvas.buffer_rgba())  # type: ignore[no-untyped-call]
    return _png(pixels, compression)


def _png(pixels: NDArray[np.uint8], compression: int) -> bytes:
    """RGBA rows as they are. Pillow's choice of a filter per row triples the time, and saves nothing on a plot."""

    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    height, width, _ = pixels.shape
    rows = np.pad(pixels.reshape(height, -1), ((0, 0), (1, 0)))  # each starts with filter type 0
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", zlib.compress(rows.data, compression)) + chunk(b"IEND", b"")


def _restyle(ax: Axes) -> None:
    ax.patch.set_visible(False)
    ax.grid(False)
    ax.spines[:].set_color(_INK)
    legend = ax.get_legend()
    title = ax.set_title(ax.get_title("left"), loc="left", y=1, pad=21, fontsize=10, fontweight="bold")
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize(_FONT_SIZE)
    row_names = ax.get_yticklabels() if _has_named_rows(ax) else []
    for text in (
        title,
        ax.xaxis.label,
        ax.yaxis.label,
        *ax.texts,
        *row_names,
        *(legend.texts if legend else ()),
    ):
        text.set_color(_INK)
        if max(text.get_text(), default="") > "\u2e7f":
            text.set_fontfamily([*text.get_fontfamily(), *_wide_fonts()])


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
def _wide_fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return [name for name in _WIDE_FONTS if name in installed]
