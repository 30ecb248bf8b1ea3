"""A document as LaTeX that needs no other file, for pdfLaTeX, XeLaTeX and LuaLaTeX.

A fragment uses only packages that nbconvert loads, and keeps its definitions in a group.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from ..document import (
    Banner,
    Block,
    Bullets,
    Code,
    Document,
    Grid,
    Heading,
    Indented,
    Marked,
    Paragraph,
    Picture,
    Title,
    unfolded,
)
from .latex_text import escape
from .widths import fitted

_PREAMBLE = r"""\documentclass[10pt]{article}
\usepackage[margin=1in]{geometry}
\usepackage{iftex}
\ifPDFTeX
  \usepackage[T1]{fontenc}
  \usepackage{lmodern}
\else
  \usepackage{fontspec} % For names in another script, add \setmainfont with a font that has it.
\fi
\usepackage{array,booktabs,longtable} % the tables
\usepackage{pgf} % the figures
"""
# Breaks the page here if only a few lines are left, since longtable would part a table from its heading.
_ROOM = r"\par\penalty0 \ifdim\dimexpr\pagegoal-\pagetotal\relax<9\baselineskip\newpage\fi"


def article(document: Document) -> str:
    from .canvas import render_picture  # matplotlib loads only when something is drawn

    document, drawings = traced(document)
    for block in document:
        if isinstance(block, Picture):
            render_picture(block)
    return f"{_PREAMBLE}\\begin{{document}}\n{fragment(document, drawings)}\\end{{document}}\n"


def traced(document: Document) -> tuple[Document, list[str]]:
    """A copy whose pictures add their LaTeX to the list as they are drawn."""
    drawings: list[str] = []

    def trace(figure: Any) -> None:
        from .pgf import drawing

        drawings.append(drawing(figure))

    return [replace(block, also=trace) if isinstance(block, Picture) else block for block in document], drawings


def fragment(document: Document, drawings: Iterable[str]) -> str:
    """`drawings` are from `traced`, once each picture has been drawn in its turn."""
    from .pgf import definitions

    in_turn = iter(drawings)
    body = "\n\n".join(
        _picture(block, next(in_turn)) if isinstance(block, Picture) else _block(block) for block in unfolded(document)
    )
    layout = r"\setlength{\parindent}{0pt}\setlength{\parskip}{4pt}\setlength{\emergencystretch}{3em}"
    return f"\\par\\begingroup{layout}\n{definitions(body)}\n\n{body}\n\\par\\endgroup\n"


def _picture(picture: Picture, drawing: str) -> str:
    return f"\\ifdefined\\pgfpicture\n{drawing}\n\\else({escape(picture.description)}: load pgf to see it.)\\fi"


def _block(block: Block) -> str:
    if isinstance(block, Title):
        return rf"{{\LARGE\bfseries {escape(block.text)}\par}}"
    if isinstance(block, Code):
        return rf"{{\footnotesize\ttfamily\raggedright {escape(block.text)}\par}}\medskip"
    if isinstance(block, Banner):
        doubts = [rf"\textbf{{Check first.}} {escape(doubt)}" for doubt in block.doubts]
        title = rf"{{\large\bfseries {escape(block.title)}\par}}\nopagebreak"
        return "\n\n".join([title, *map(_block, block.body), *doubts])
    if isinstance(block, Heading):
        return f"{_ROOM}\\bigskip\n\\textbf{{{escape(block.text)}}}\\par\\nopagebreak"
    if isinstance(block, Paragraph):
        return rf"{{\footnotesize {escape(block.text)}\par}}" if block.small else escape(block.text)
    if isinstance(block, Bullets):
        items = "".join(f"\\item {escape(item)}\n" for item in block.items)
        return f"\\begin{{itemize}}\\setlength{{\\itemsep}}{{0pt}}\\small\n{items}\\end{{itemize}}"
    assert isinstance(block, Grid)
    return _grid(block)


def _grid(grid: Grid) -> str:
    shares, scale = fitted(grid)
    sides = ["right", *["left"] * (len(shares) - 2), "right" if grid.prose else "left"]
    columns = [
        rf"  >{{\ragged{side}\arraybackslash}}p{{\dimexpr{int(share * 1000) / 1000}\linewidth-2\tabcolsep}}"
        for side, share in zip(sides, shares, strict=True)
    ]
    if grid.prose:  # clear of the dagger beside it
        columns[-1] = columns[-1].replace(r"\arraybackslash", r"\leftskip=.6em\arraybackslash")
    head = [" & ".join(map(escape, row)) + r" \\" for row in (grid.header, grid.subheader) if row]
    rows = [
        " & ".join(map(_cell, row)) + (r" \\*" if grid.heads_others(number) else r" \\")
        for number, row in enumerate(grid.rows)
    ]
    size = rf"\fontsize{{{8 * scale:.1f}}}{{{9.5 * scale:.1f}}}\selectfont"
    return "\n".join(
        [
            rf"{{{size}\setlength{{\tabcolsep}}{{{3 * scale:.1f}pt}}\renewcommand{{\arraystretch}}{{1.15}}",
            r"\setlength{\LTpre}{4pt}\setlength{\LTpost}{0pt}",
            r"\begin{longtable}{",
            *columns,
            r"}\toprule",
            *_spans(grid),
            *head,
            r"\midrule\endhead\bottomrule\endfoot",
            *rows,
            r"\end{longtable}\addtocounter{table}{-1}}",
        ]
    )


def _spans(grid: Grid) -> list[str]:
    cells, rules, end = [], "", 0
    for text, size in grid.spans:
        cells.append(rf"\multicolumn{{{size}}}{{c}}{{{escape(text)}}}")
        rules += rf"\cmidrule(lr){{{end + 1}-{end + size}}}" if text else ""
        end += size
    return [" & ".join(cells) + r" \\", rules] if cells else []


def _cell(text: str) -> str:
    if isinstance(text, Marked):
        return rf"\textbf{{{escape(text)}}}\makebox[0pt][l]{{\textsuperscript{{\dag}}}}"
    return (r"\leftskip=1em " if isinstance(text, Indented) else "") + escape(text)
