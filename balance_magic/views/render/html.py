"""A document as HTML. Every piece of text is escaped here, and nowhere else."""

from __future__ import annotations

import html
import re
from importlib.resources import files

from ..document import (
    Banner,
    Block,
    Bullets,
    Code,
    Document,
    Faint,
    Fold,
    Grid,
    Heading,
    Indented,
    Marked,
    Paragraph,
    Picture,
    Title,
)
from .text import HYPHENATED_NUMBER, visible

_SHEETS = [files(__package__).joinpath(name).read_text(encoding="utf-8") for name in ("style.css", "figure.css")]
STYLE = f"<style>{' '.join(' '.join(_SHEETS).split())}</style>"


def escape(text: str) -> str:
    """Safe as markup. Each dollar sign and backslash gets an element of its own, which MathJax cannot pair."""
    return html.escape(visible(text)).replace("\\", "<span>\\</span>").replace("$", "<span>$</span>")


def body(document: Document) -> str:
    return f'<div class="bm tex2jax_ignore mathjax_ignore">{"".join(map(_block, document))}</div>'


def fragment(document: Document) -> str:
    return STYLE + body(document)


def page(title: str, document: Document) -> str:
    def whole_numbers(text: re.Match[str]) -> str:
        return HYPHENATED_NUMBER.sub(r'<span class="bm-number">\1</span>', text[0])

    content = re.sub(r">[^<]+", whole_numbers, body(document))
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<title>{html.escape(title)}</title>{STYLE}</head><body class="bm-page">{content}</body></html>\n'
    )


def _block(block: Block) -> str:
    if isinstance(block, Banner):
        return _banner(block)
    if isinstance(block, Fold):
        return f"<details><summary>{escape(block.title)}</summary>{''.join(map(_block, block.blocks))}</details>"
    if isinstance(block, Title):
        return f"<h1>{escape(block.text)}</h1>"
    if isinstance(block, Code):
        return f'<p class="bm-code"><code>{escape(block.text)}</code></p>'
    if isinstance(block, Heading):
        return f'<div class="bm-heading"><b>{escape(block.text)}</b></div>'
    if isinstance(block, Paragraph):
        return ('<p class="bm-small">' if block.small else "<p>") + f"{escape(block.text)}</p>"
    if isinstance(block, Bullets):
        return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in block.items)}</ul>"
    return _grid(block) if isinstance(block, Grid) else _picture(block)


def _banner(banner: Banner) -> str:
    parts = [f"<strong>{escape(banner.title)}</strong>", *map(_block, banner.body)]
    parts += [f'<p class="bm-doubt"><b>Check first.</b> {escape(doubt)}</p>' for doubt in banner.doubts]
    return f'<div class="bm-banner bm-{banner.tone}" role="status">{"".join(parts)}</div>'


def _grid(grid: Grid) -> str:
    head = [
        "".join(f'<th scope="colgroup" colspan="{size}">{escape(text)}</th>' for text, size in grid.spans),
        *("".join(f'<th scope="col">{escape(text)}</th>' for text in row) for row in (grid.header, grid.subheader)),
    ]
    header = "".join(f"<tr>{row}</tr>" for row in head if row)
    rows = "".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in grid.rows)
    kind = "bm-grid bm-prose" if grid.prose else "bm-grid"
    # The room that the numbers need on a narrow page, where their columns are all as wide.
    words = (word for row in (grid.header, *grid.rows) for cell in row[1:] for word in cell.split())
    digits = max(map(len, words), default=0) * (len(grid.header) - 1)
    table = f"<table><thead>{header}</thead><tbody>{rows}</tbody></table>"
    return f'<div class="{kind}" style="--bm-digits:{digits}">{table}</div>'


def _cell(text: str) -> str:
    if isinstance(text, Marked):
        return f'<td class="bm-marked">{escape(text)}<i>†</i></td>'
    if isinstance(text, Faint | Indented):
        return f'<td class="bm-{type(text).__name__.lower()}">{escape(text)}</td>'
    return f"<td>{escape(text)}</td>"


def _picture(picture: Picture) -> str:
    from .figure import figure_html  # matplotlib loads only when something is drawn

    return figure_html(picture, compression=6)
