"""A document as a Word file, in Word's own styles so that it takes on those of a manuscript."""

from __future__ import annotations

import datetime as dt
import io
import math
from collections.abc import Sequence
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH as Align
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt, RGBColor

from ..document import (
    PICTURE_WIDTH,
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
from .canvas import render_picture
from .text import HYPHENATED_NUMBER, visible
from .widths import fitted

_WIDTH, _TALLEST = 6.5, 8.2  # inches; within the margins of both Letter and A4
_SERIF = "Times New Roman"
# The font, its size, and the points of space above and below.
_STYLES = {
    "Normal": (_SERIF, 11, 0, 6),
    "Title": (_SERIF, 20, 0, 6),
    "Heading 1": (_SERIF, 12, 14, 4),
    "List Bullet": (_SERIF, 10, 0, 3),
    "Note": (_SERIF, 9, 4, 6),
    "Command": ("Courier New", 9, 0, 6),
    "Table Text": (_SERIF, 8.5, 1.5, 1.5),
}


def render(document: Document) -> bytes:
    file = docx.Document()
    file.sections[0].left_margin = file.sections[0].right_margin = Inches(1)
    _set_styles(file)
    properties = file.core_properties
    properties.author = properties.comments = ""
    properties.created = properties.modified = dt.datetime.now(dt.timezone.utc)
    for block in unfolded(document):
        _add(file, block)
    content = io.BytesIO()
    file.save(content)
    return content.getvalue()


def _set_styles(file: Any) -> None:
    for name, (font, size, above, below) in _STYLES.items():
        style = file.styles[name] if name in file.styles else file.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        for themed in style.element.xpath(".//w:rFonts | .//w:pBdr"):  # a theme's font would override ours
            themed.getparent().remove(themed)
        style.font.name, style.font.size, style.font.color.rgb = font, Pt(size), RGBColor(0, 0, 0)
        layout = style.paragraph_format
        layout.space_before, layout.space_after, layout.line_spacing = Pt(above), Pt(below), 1


def _add(file: Any, block: Block) -> None:
    if isinstance(block, Title):
        file.core_properties.title = file.add_paragraph(visible(block.text), "Title").text
    elif isinstance(block, Code):
        file.add_paragraph(visible(block.text), "Command")
    elif isinstance(block, Banner):
        file.add_heading(visible(block.title))
        for each in block.body:
            _add(file, each)
        for doubt in block.doubts:
            paragraph = file.add_paragraph()
            paragraph.add_run("Check first. ").bold = True
            _write(paragraph, doubt)
    elif isinstance(block, Heading):
        file.add_heading(visible(block.text))
    elif isinstance(block, Paragraph):
        _write(file.add_paragraph(style="Note" if block.small else None), block.text)
    elif isinstance(block, Bullets):
        for item in block.items:
            _write(file.add_paragraph(style="List Bullet"), item)
    elif isinstance(block, Grid):
        _add_grid(file, block)
    elif isinstance(block, Picture):
        _add_picture(file, block)


def _write(paragraph: Any, text: str) -> Any:
    """Add a run, in which a number's hyphens do not end a line."""
    run = paragraph.add_run()
    for position, part in enumerate(HYPHENATED_NUMBER.split(visible(text))):
        first, *others = part.split("-") if position % 2 else [part]
        run.add_text(first)
        for piece in others:
            run.element.append(_element("noBreakHyphen"))
            run.add_text(piece)
    return run


def _add_picture(file: Any, picture: Picture) -> None:
    width = min(_WIDTH, _TALLEST * PICTURE_WIDTH / picture.height)
    shape = file.add_picture(io.BytesIO(render_picture(picture, compression=6)), Inches(width))
    shape._inline.docPr.set("descr", visible(picture.description))  # noqa: SLF001  # python-docx has no alt text


def _add_grid(file: Any, grid: Grid) -> None:
    if file.element.body.xpath("*[last() - 1][self::w:tbl]"):  # Word would join two tables that touch
        file.add_paragraph(style="Note")
    shares, scale = fitted(grid)
    table = file.add_table(0, len(shares))
    table.autofit = False
    for column, share in zip(table.columns, shares, strict=True):
        column.width = Inches(_WIDTH * share)
    look = table._tbl.tblPr.find(qn("w:tblLook"))  # noqa: SLF001  # nor has it margins, rules or repeated headers
    margins = [_element(side, w=int(60 * scale), type="dxa") for side in ("left", "right")]
    look.addprevious(_element("tblCellMar", *margins))

    spans = [text for title, size in grid.spans for text in (title, *[""] * (size - 1))]
    head = [row for row in (spans, grid.header, grid.subheader) if row]
    lines = [*head, *grid.rows]
    for number in range(len(lines)):
        properties = table.add_row()._tr.get_or_add_trPr()  # noqa: SLF001
        properties.append(_element("cantSplit"))
        if number < len(head):
            properties.append(_element("tblHeader"))
    # By columns, since each `row.cells` reads the whole table in python-docx 1.1.0.
    rows = list(zip(*(column.cells for column in table.columns), strict=True))
    style = _table_style(file, scale).style_id
    for number, (cells, texts) in enumerate(zip(rows, lines, strict=True)):
        is_head = number < len(head)
        _fill_row(cells, texts, style, grid.prose, is_head)
        if is_head or grid.heads_others(number - len(head)):
            for cell in cells:
                cell.paragraphs[0].paragraph_format.keep_with_next = True
    start = 0
    for title, size in grid.spans:
        cell = rows[0][start].merge(rows[0][start + size - 1])
        cell.paragraphs[0].alignment = Align.CENTER
        if title:
            _rule([cell], "bottom")
        start += size
    _rule(rows[0], "top")
    for last in {len(head) - 1, len(rows) - 1}:
        _rule(rows[last], "bottom")


def _table_style(file: Any, scale: float) -> Any:
    usual = file.styles["Table Text"]
    if scale == 1:
        return usual
    points = max(1, math.floor(2 * scale * usual.font.size.pt) / 2)  # Word counts in half points
    name = f"Table Text {points:g} pt"
    if name not in file.styles:
        style = file.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style, style.font.size = usual, Pt(points)
    return file.styles[name]


def _fill_row(cells: Sequence[Any], texts: Sequence[str], style: str, prose: bool, is_head: bool) -> None:
    end_of_numbers = len(texts) - 1 if prose else len(texts)
    for position, (cell, text) in enumerate(zip(cells, texts, strict=True)):
        paragraph = cell.paragraphs[0]
        paragraph._p.style = style  # noqa: SLF001  # by name, each cell would search all styles
        if 0 < position < end_of_numbers:
            paragraph.alignment = Align.RIGHT
        if isinstance(text, Indented):
            paragraph.paragraph_format.left_indent = Pt(9)
        if isinstance(text, Marked):
            _write(paragraph, f"{text}†").bold = True
        elif text:
            _write(paragraph, text).bold = True if is_head else None


def _rule(cells: Sequence[Any], side: str) -> None:
    for cell in cells:
        properties = cell._tc.get_or_add_tcPr()  # noqa: SLF001
        if properties.find(qn("w:tcBorders")) is None:
            properties.append(_element("tcBorders"))
        properties.find(qn("w:tcBorders")).insert(0 if side == "top" else 1, _element(side, val="single", sz=6))


def _element(tag: str, *children: Any, **attributes: object) -> Any:
    element = OxmlElement(f"w:{tag}", {qn(f"w:{name}"): str(value) for name, value in attributes.items()})
    element.extend(children)
    return element
