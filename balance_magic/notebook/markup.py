"""The HTML that only the panel has."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from html import escape
from importlib.resources import files

from ..plots._names import Abbreviations
from ..report.display import facts_of
from ..report.report import BalanceReport
from ..views.content import headline, summary
from ..views.document import Document, Grid, Marked, Paragraph
from ..views.render import html
from ..views.render.text import visible

# A notebook takes a bare key for a command: `m` would turn the cell into Markdown, and remove the panel. No widget has
# a setting against that, but an image may run a line when it has loaded. Saving and running cells still work.
_KEEP_KEYS = """
let tries = 100;
const guard = () => {
  const panel = this.closest('.bm-panel');
  if (!panel) return tries-- && setTimeout(guard, 100);
  panel.tabIndex = -1;
  panel.onkeydown = e => { if (!(e.ctrlKey || e.metaKey || e.key == 'Enter' && e.shiftKey)) e.stopPropagation(); };
};
guard();
"""
_NAME_LETTERS = 28
_PIXEL = "data:image/svg+xml,%3Csvg xmlns='http://www.w3.org/2000/svg'/%3E"

HEAD = (
    f"{html.STYLE}<style>{files(__package__).joinpath('panel.css').read_text(encoding='utf-8')}</style>"
    f'<img alt="" src="{_PIXEL}" onload="{escape(" ".join(_KEEP_KEYS.split()))}">'
)


def attribute(text: str) -> str:
    return escape(visible(text))


def scope_line(report: BalanceReport, offered: int) -> str:
    sample = facts_of(report).analysis.sample
    line = "{:,} of {:,} covariates · {:,} treated, {:,} controls".format(
        len(report.covariates), offered, *sample.sizes
    )
    return line if sample.weights is None else line + " (effective {:,.0f} and {:,.0f})".format(*sample.effective_sizes)


def summary_html(report: BalanceReport, offered: int) -> str:
    """The verdict, a line for each part, and the graph tests: short enough to be seen with a plot."""
    brief, banner = _abbreviating(report), headline.banner(report)
    parts = _parts(headline.parts_grid(report.overall), brief) if headline.shows_overall(report) else ""
    line = headline.disagreement(report) or summary.method_line(report)
    whole_text = "" if brief(banner.text) == banner.text else banner.text
    return (
        f'<div class="bm-verdict" title="{attribute(whole_text)}">'
        f"{html.body([replace(banner, text=brief(banner.text))])}"
        f'<div class="bm bm-scope">{scope_line(report, offered)}</div></div>'
        f"{parts}{html.body([summary.tests_grid(report)])}"
        f'<div class="bm-footing" title="{attribute(line)}">{html.body([Paragraph(line, small=True)])}</div>'
    )


def details(report: BalanceReport, with_captions: bool = True) -> Document:
    lines = [summary.groups_line(report, with_covariates=False), summary.method_line(report)]
    if with_captions:
        lines += [block.text for block in headline.parts_section(report) if isinstance(block, Paragraph)]
    return [Paragraph(" ".join(lines), small=True), *summary.comparison_section(report), *summary.notes_section(report)]


def code_html(line: str, title: str) -> str:
    if not line:
        return ""
    return f'<code class="bm-line tex2jax_ignore mathjax_ignore" title="{title}">{html.escape(line)}</code>'


def _abbreviating(report: BalanceReport) -> Callable[[str], str]:
    """Shortens the long names in a sentence, which would leave no room for what it says of them."""
    sample = facts_of(report).analysis.sample
    long = sorted((each.label for each in sample.covariates if len(each.label) > _NAME_LETTERS), key=len, reverse=True)
    if not long:
        return str
    names, brief = re.compile("|".join(map(re.escape, long))), Abbreviations.of(sample)
    return lambda text: names.sub(lambda name: brief(name[0], _NAME_LETTERS), text)


def _parts(grid: Grid, brief: Callable[[str], str]) -> str:
    """A finding that is cut short is whole in its title."""

    def row(name: str, pvalue: str, adjusted: str, finding: str) -> str:
        rejects = isinstance(adjusted, Marked)
        mark = f'<td class="bm-marked">{html.escape(adjusted)}<i>†</i>' if rejects else f"<td>{html.escape(adjusted)}"
        return (
            f'<tr class="{"bm-rejects" if rejects else ""}"><td>{html.escape(name)}</td><td>{html.escape(pvalue)}</td>'
            f'{mark}</td><td title="{attribute(finding)}">{html.escape(brief(finding))}</td></tr>'
        )

    header = "".join(f'<th scope="col">{html.escape(text)}</th>' for text in grid.header)
    return (
        '<div class="bm tex2jax_ignore mathjax_ignore"><div class="bm-grid bm-prose bm-parts"><table>'
        f"<thead><tr>{header}</tr></thead><tbody>{''.join(row(*cells) for cells in grid.rows)}</tbody>"
        "</table></div></div>"
    )
