"""A sweep's words and table."""

from __future__ import annotations

from ... import plots
from ..._formats import format_fixed, format_p, p_equals
from ...report.display import facts_of
from ...report.sweep import Sweep
from ...stats.catalog import TESTS, VERDICT_TESTS
from ..document import Document, Grid, Heading, Paragraph, Picture


def sweep_document(sweep: Sweep) -> Document:
    rows = [
        [
            str(k),
            *(
                text
                for z, p in zip(part["statistic"], part["pvalue"], strict=True)
                for text in (format_fixed(z, 2), format_p(p))
            ),
        ]
        for k, part in sweep.table.groupby("k")
    ]
    header = ["k", *(f"{TESTS[test].title} {what}" for test in VERDICT_TESTS for what in ("Z", "p"))]
    return [Heading("Sensitivity to k"), Paragraph(sweep_sentence(sweep)), Grid(header, rows), sweep_picture(sweep)]


def sweep_picture(sweep: Sweep) -> Picture:
    return Picture("P-values against k", lambda ax: plots.sensitivity(sweep, ax=ax))


def sweep_sentence(sweep: Sweep) -> str:
    looks = facts_of(sweep)
    asymptotic = looks.inference == "asymptotic"
    how = "by Bonferroni; permutation inference is sharper" if asymptotic else "over shared relabellings"
    sentence = (
        f"Adjusted for all {len(looks.table)} looks, {p_equals(looks.pvalue)} ({how}). "
        "If you tried several k, report this one."
    )
    if looks.caveat:
        sentence += f" These tests are unweighted and give no verdict, because {looks.caveat}."
    return sentence
