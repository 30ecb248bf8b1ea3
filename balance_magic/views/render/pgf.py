"""A finished Figure as PGF commands, so that LaTeX needs no image file: a notebook's output cannot bring one.

matplotlib's own PGF back end runs TeX to measure text, and few kernels have TeX.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.backend_bases import RendererBase
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D

from .canvas import wide_fonts
from .latex_text import escape

_FAR = 20_000  # pixels; TeX's lengths end not far beyond
_STEPS = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE4: "C"}

_DRAWING = r"""% Short names for the steps of a drawing.
\def\bmP#1,#2;{\pgfqpoint{#1\unitlength}{#2\unitlength}}
\def\bmM#1;{\pgfpathmoveto{\bmP#1;}}\def\bmL#1;{\pgfpathlineto{\bmP#1;}}
\def\bmC#1;#2;#3;{\pgfpathcurveto{\bmP#1;}{\bmP#2;}{\bmP#3;}}
\def\bmK#1;{{\pgftransformshift{\bmP#1;}\bmmarker}}
\def\bmT#1;#2#3#4{\pgftext[base,#2,at={\bmP#1;}]{\sffamily\fontsize{#3\unitlength}{0pt}\selectfont#4}}"""
_CHARACTER = r"""% A character that the font lacks is drawn instead.
\def\bmchar#1#2{\ifnum0\ifdefined\Umathcode\iffontchar\font#1 1\fi\else\ifcsname u8:\detokenize{#2}\endcsname1\fi\fi>0
  #2\else\ifdefined\pgfpicture\csname bmchar#1\endcsname\else?\fi\fi}"""


def drawing(figure: Figure) -> str:
    """As wide as the line, or as narrow as it takes to fit on a page."""
    width, height = figure.bbox.size
    renderer = _Renderer(figure)
    figure.draw(renderer)
    return "\n".join(
        [
            rf"{{\setlength{{\unitlength}}{{\dimexpr\linewidth/{width:.0f}}}",
            rf"\ifdim{height:.0f}\unitlength>.9\textheight",
            rf"  \setlength{{\unitlength}}{{\dimexpr.9\textheight/{height:.0f}}}\fi",
            rf"\begin{{pgfpicture}}{_rectangle(0, 0, width, height)}\pgfusepath{{use as bounding box}}",
            r"\begin{pgfscope}",
            *renderer.lines,
            r"\end{pgfscope}\end{pgfpicture}\par}",
        ]
    )


def definitions(body: str) -> str:
    """The macros that these drawings and this escaped text call."""
    codes = sorted({int(code) for code in re.findall(r"\\bmchar\{(\d+)\}", body)})
    glyphs = [rf"\expandafter\def\csname bmchar{code}\endcsname{{{_glyph(chr(code))}}}" for code in codes]
    return "\n".join([_DRAWING, *([_CHARACTER] if codes else []), *glyphs])


def _glyph(char: str) -> str:
    """The outline from a font of matplotlib's; failing that, the character's number."""
    for family in ("DejaVu Sans", *wide_fonts()):
        font = font_manager.FontProperties(family=[family], style="normal", weight="normal", size=100)
        if font_manager.get_font(font_manager.findfont(font)).get_char_index(ord(char)):
            width = text_to_path.get_text_width_height_descent(char, font, False)[0]
            vertices, codes = text_to_path.get_text_path(font, char)
            steps = _steps(Path(vertices, codes), Affine2D()) if len(codes) else ""
            box = rf"{_rectangle(0, 0, width, 70)}\pgfusepath{{use as bounding box}}"
            picture = rf"\begin{{pgfpicture}}{box}{steps}\pgfusepath{{fill}}\end{{pgfpicture}}"
            return rf"{{\setlength{{\unitlength}}{{.0085em}}{picture}}}"
    return f"[U+{ord(char):04X}]"


class _Renderer(RendererBase):
    """In the Figure's own pixels. Steps that share a style share a scope."""

    def __init__(self, figure: Any) -> None:
        super().__init__()
        self.lines: list[str] = []
        self._figure, self._style = figure, ""
        self._measurer = figure.canvas.get_renderer()

    def flipy(self) -> bool:
        return False

    def get_canvas_width_height(self) -> tuple[float, float]:
        return self._figure.bbox.width, self._figure.bbox.height

    def points_to_pixels(self, points: Any) -> Any:
        return points * self._figure.dpi / 72

    def get_text_width_height_descent(self, s: str, prop: Any, ismath: Any) -> Any:
        return self._measurer.get_text_width_height_descent(s, prop, ismath)

    def draw_path(self, gc: Any, path: Any, transform: Any, rgbFace: Any = None) -> None:
        if (paint := self._paint(gc, rgbFace)) and (steps := _steps(path, transform)):
            self.lines.append(steps + paint)

    def draw_markers(
        self, gc: Any, marker_path: Any, marker_trans: Any, path: Any, trans: Any, rgbFace: Any = None
    ) -> None:
        points = [point for point in trans.transform(path.vertices) if np.isfinite(point).all()]
        if paint := self._paint(gc, rgbFace):
            self.lines.append(rf"\def\bmmarker{{{_steps(marker_path, marker_trans)}{paint}}}")
            self.lines += [rf"\bmK{_point(*point)}" for point in points]

    def draw_text(
        self, gc: Any, x: float, y: float, s: str, prop: Any, angle: float, ismath: Any = False, mtext: Any = None
    ) -> None:
        if ismath:  # a power of ten on an axis, drawn as outlines
            super().draw_text(gc, x, y, s, prop, angle, ismath)
            return
        # TeX's letters are narrower, so the text is held at the end by which it was aligned.
        side = mtext.get_horizontalalignment() if mtext is not None and not angle else "center"
        if side != "left":
            shift = self.get_text_width_height_descent(s, prop, False)[0] / (1 if side == "right" else 2)
            x, y = x + shift * np.cos(np.radians(angle)), y + shift * np.sin(np.radians(angle))
        anchor = "" if side == "center" else side
        placement = f"rotate={angle:.0f}" if angle else anchor
        size = self.points_to_pixels(prop.get_size_in_points())
        bold = r"\bfseries " if prop.get_weight() == "bold" else ""
        self._enter("")
        self.lines.append(rf"\bmT{_point(x, y)}{{{placement}}}{{{size:.0f}}}{{{bold}{escape(s, breakable=False)}}}")

    def _paint(self, gc: Any, face: Any) -> str:
        """Takes on the style of `gc`, and gives the command that paints a path in it: none if it is invisible."""
        style, actions = "", []
        if box := gc.get_clip_rectangle():
            style += rf"{_rectangle(*box.extents)}\pgfusepath{{clip}}"
        edge = gc.get_rgb() if gc.get_linewidth() else None
        for action, colour in (("fill", face), ("stroke", edge)):
            if colour is None:
                continue
            alpha = gc.get_alpha() if gc.get_forced_alpha() else to_rgba(colour)[3]
            if alpha > 0:
                actions.append(action)
                style += r"\definecolor{{bm}}{{rgb}}{{{:.2f},{:.2f},{:.2f}}}".format(*colour[:3])
                style += rf"\pgfset{action}color{{bm}}"
                if alpha < 1:
                    style += rf"\pgfset{action}opacity{{{alpha:.2f}}}"
        if "stroke" in actions:
            style += rf"\pgfsetlinewidth{{{self._length(gc.get_linewidth())}}}"
            if (dashes := gc.get_dashes()[1]) is not None:
                style += r"\pgfsetdash{" + "".join(f"{{{self._length(dash)}}}" for dash in dashes) + "}{0pt}"
        if not actions:
            return ""
        self._enter(style)
        return rf"\pgfusepath{{{','.join(actions)}}}"

    def _enter(self, style: str) -> None:
        if style != self._style:
            self.lines.append(r"\end{pgfscope}\begin{pgfscope}" + style)
            self._style = style

    def _length(self, points: float) -> str:
        return rf"{self.points_to_pixels(points):.1f}\unitlength"


def _steps(path: Any, transform: Any) -> str:
    steps, last = [], np.zeros(2)
    for numbers, code in path.iter_segments(transform, simplify=False):
        points = numbers.reshape(-1, 2)
        if code == Path.CURVE3:  # a font's; PDF has cubic curves only
            code, points = Path.CURVE4, [(last + 2 * points[0]) / 3, (points[1] + 2 * points[0]) / 3, points[1]]
        is_end = code == Path.CLOSEPOLY
        steps.append(r"\pgfpathclose" if is_end else rf"\bm{_STEPS[code]}" + "".join(_point(*each) for each in points))
        last = points[-1]
    # TeX cannot read a line of any length.
    return "%\n".join("".join(steps[start : start + 8]) for start in range(0, len(steps), 8))


def _point(x: float, y: float) -> str:
    return f"{min(max(x, -_FAR), _FAR):.1f},{min(max(y, -_FAR), _FAR):.1f};"


def _rectangle(left: float, bottom: float, right: float, top: float) -> str:
    return rf"\pgfpathrectanglecorners{{\bmP{_point(left, bottom)}}}{{\bmP{_point(right, top)}}}"
