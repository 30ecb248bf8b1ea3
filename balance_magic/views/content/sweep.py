"""A sweep's words and table."""

from __future__ import annotations

from functools import partial

from ... import plots
from ..._formats import format_fixed, format_p, p_equals
from ...report.display import facts_of
from ...report.sweep import Sweep
from ...stats.catalog import TESTS, VERDICT_TESTS
from ..document import Document, Grid, Heading, Paragraph, Picture


def sweep_document(sweep: Sweep) -> Document:
    looks, rows = facts_of(sweep).weighted or facts_of(sweep), []
    for k, part in looks.table.groupby("k"):
        rows.append([str(k)])
        for z, p in zip(part["statistic"], part["pvalue"], strict=True):
            rows[-1] += [format_fixed(z, 2), format_p(p)]
    header = ["k", *(f"{TESTS[test].title} {what}" for test in VERDICT_TESTS for what in ("Z", "p"))]
    text = sweep_sentence(sweep)
    if facts_of(sweep).weighted:
        text += " The sweep's own .table and .pvalue ignore the weights."
    return [Heading("Sensitivity to k"), Paragraph(text), Grid(header, rows), sweep_picture(sweep)]


def sweep_picture(sweep: Sweep) -> Picture:
    return Picture("P-values against k", [partial(plots.sensitivity, sweep)])


def sweep_sentence(sweep: Sweep) -> str:
    weighted = facts_of(sweep).weighted
    looks = weighted or facts_of(sweep)
    if looks.inference == "asymptotic":
        how = "by Bonferroni; permutation inference is sharper"
    else:
        how = "over shared random signs" if weighted else "over shared relabellings"
    tests = "weighted tests" if weighted else "tests"
    return (
        f"{facts_of(sweep).scope} Adjusted for all {len(looks.table)} {tests}, {p_equals(looks.pvalue)} ({how}). "
        "If you tried several k, report this one."
    ).strip()
