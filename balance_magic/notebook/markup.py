"""The HTML that only the panel has."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from html import escape
from importlib.resources import files

from .._errors import counted
from ..frames.contrasts.arms import effective_sizes
from ..plots._names import Abbreviations
from ..report.display import facts_of
from ..report.report import BalanceReport
from ..views.content import first_screen, headline, summary
from ..views.document import Document, Paragraph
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


def scope_line(report: BalanceReport, offered: int) -> str:
    sample = facts_of(report).sample
    if sample.has_own_names:
        who = f"{sample.size:,} subjects" + (f" in {len(sample.arms.levels)} arms" if sample.arms else "")
        effective = f"{sum(effective_sizes(sample)):,.0f}"
    else:
        who = "{:,} treated, {:,} controls".format(*sample.sizes)
        effective = "{:,.0f} and {:,.0f}".format(*sample.effective_sizes)
    line = f"{len(report.covariates):,} of {offered:,} covariates · {who}"
    if sample.weights is not None:
        line += f" (effective {effective})"
    return line if sample.subgroups is None else f"{line} · {counted(len(sample.subgroups.levels), 'subgroup')}"


def summary_html(report: BalanceReport, offered: int) -> str:
    """The verdict and the next step: short enough to be seen with a plot."""
    brief, banner = _abbreviating(report), headline.banner(report)
    shortened = replace(banner, text=brief(banner.text), findings=[brief(each) for each in banner.findings])
    is_whole = (shortened.text, shortened.findings) == (banner.text, list(banner.findings))
    whole_text = "" if is_whole else " ".join([banner.text, *banner.findings])
    return (
        f'<div class="bm-verdict" title="{escape(visible(whole_text))}">'
        f'<div class="bm bm-scope">{scope_line(report, offered)}</div>{html.body([shortened])}</div>'
        f"{html.body(first_screen.next_section(report, banner))}"
    )


def details(report: BalanceReport) -> Document:
    groups = Paragraph(summary.groups_line(report, with_covariates=False), small=True)
    return [groups, *summary.comparison_section(report), *summary.notes_section(report)]


def code_html(line: str, title: str) -> str:
    if not line:
        return ""
    return f'<code class="bm-line tex2jax_ignore mathjax_ignore" title="{title}">{html.escape(line)}</code>'


def _abbreviating(report: BalanceReport) -> Callable[[str], str]:
    """Shortens the long names in a sentence, which would leave no room for what it says of them."""
    sample = facts_of(report).sample
    long = sorted((each.label for each in sample.covariates if len(each.label) > _NAME_LETTERS), key=len, reverse=True)
    if not long:
        return str
    names, brief = re.compile("|".join(map(re.escape, long))), Abbreviations.of(sample)
    return lambda text: names.sub(lambda name: brief(name[0], _NAME_LETTERS), text)
