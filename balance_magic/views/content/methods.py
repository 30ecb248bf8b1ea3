"""How a report was made: a paragraph for a paper, and the command that makes it again."""

from __future__ import annotations

import platform
from collections.abc import Iterable

import numpy as np
import pandas as pd
import scipy

from ..._errors import counted, shown
from ..._formats import format_value, p_equals
from ..._notes import Note, texts
from ..._version import __version__
from ...report.analysis import DETECTED, NOT_APPLICABLE, Analysis
from ...report.compare.comparison import Comparison
from ...report.display import facts_of
from ...report.explain.advice import check_call
from ...report.frame_names import FrameNames
from ...report.report import BalanceReport
from ...report.rows import shown_rows
from ...stats.catalog import TESTS
from .combined import combined_method, effective_text, is_dose, moved_sentence, subjects_text
from .covariates import adjustment, spread_name
from .headline import headline_verdict, shows_overall
from .prose import Prose
from .summary import distance_name, folded, is_approximate

REFERENCE = (
    "Chen H, Small DS. New multivariate tests for assessing covariate balance in matched observational studies. "
    "arXiv:1609.03686."
)

_PARTS = {"dense graph": "a denser nearest-neighbour graph", "interactions": "pairwise interactions",
          "shapes": "the shapes of distributions", "pockets": "subgroups of up to three covariates"}  # fmt: skip


def methods(report: BalanceReport) -> str:
    analysis = facts_of(report).analysis
    notes = [*facts_of(report).notes, *(facts_of(report.overall).doubts if shows_overall(report) else [])]
    sentences = [
        _subjects(report),
        _treated_left_out(report),
        _differences(report, adjustment(report)),
        _tests(report),
        _graphs(report),
        _inference(report),
        _missing(report),
        combined_method(report),
        _result(report),
        str(analysis.sample.optimised or ""),
        _cautions(notes, Prose([report])),
        _software(analysis),
    ]
    return " ".join(filter(None, sentences))


def comparison_methods(comparison: Comparison) -> str:
    designs = facts_of(comparison)
    reports = list(designs.reports.values())
    sentences = [f"We compared {counted(len(reports), 'design')}: {_in_words(list(map(shown, designs.reports)))}."]
    for describe in (_differences, _overall_tests, _graphs, _inference, combined_method):
        by_text: dict[str, list[str]] = {}
        for name, report in designs.reports.items():
            by_text.setdefault(describe(report), []).append(shown(name))
        for text, names in by_text.items():
            is_shared = not text or len(by_text) == 1
            sentences.append(text if is_shared else f"For {_in_words(names)}, {text[0].lower()}{text[1:]}")
    sentences += [
        "The joint distance is the root of the energy distance between the groups, on standardized covariates.",
        _cautions(designs.notes, Prose(reports)),
        _software(facts_of(reports[0]).analysis),
    ]
    return " ".join(filter(None, sentences))


def command(report: BalanceReport) -> str:
    """The magic's line, or else a call on `data` and `cohort`, since a paper's readers have frames of their own."""
    facts = facts_of(report)
    call = facts.command or check_call(facts.analysis, FrameNames())
    if facts.survey is not None and not facts.is_several and facts.sample.contrast:
        call += f".contrasts[{str(facts.survey.worst.split.key)!r}]"
    return call


def _subjects(report: BalanceReport) -> str:
    sample, cohort = facts_of(report).sample, facts_of(report).cohort
    if facts_of(report).survey is not None:
        text = f"We compared {subjects_text(report)},"
        if cohort and cohort.size != sample.size:
            text += f" out of {cohort.size:,} before matching,"
    else:
        text = "We compared {:,} treated subjects with {:,} controls".format(*sample.sizes)
        if cohort and cohort.sizes != sample.sizes:
            text += ", out of {:,} and {:,} before matching,".format(*cohort.sizes)
    text += f" on {counted(len(sample.covariates), 'covariate')}."
    if sample.counts is not None:
        text += f" The data were a table of {len(sample.counts):,} rows, each with its number of subjects."
    if sample.weights is not None:
        who = "groups" if sample.dose is None else "subjects"
        text += f" The {who} were weighted, with {effective_text(sample, ' (Kish)')}."
    if sample.sampling_weights is not None:
        text += " The weights include survey weights"
        text += ", which also apply to the whole cohort." if cohort else "."
    return f"{text} {moved_sentence(report)}".strip()


def _treated_left_out(report: BalanceReport) -> str:
    """A match that drops treated subjects changes the estimand, which a paper must say."""
    facts = facts_of(report)
    if facts.survey is not None or facts.cohort is None or facts.cohort.sizes[0] <= facts.sample.sizes[0]:
        return ""
    kept, total = facts.sample.sizes[0], facts.cohort.sizes[0]
    text = f"The design left out {total - kept:,} of the treated, so its estimates apply to the {kept:,} who were kept"
    table = facts.table
    # Both SMDs have the same denominator, which the larger of them gives back more precisely.
    is_after = table["smd"].abs() > table["smd_before"].abs()
    spread = (table["mean_treated_before"] - table["mean_control_before"]) / table["smd_before"]
    spread = spread.mask(is_after, (table["mean_treated"] - table["mean_control"]) / table["smd"])
    moved = ((table["mean_treated"] - table["mean_treated_before"]) / spread).abs().dropna()
    kinds = {row.label: row.source.kind for row in shown_rows(BalanceReport(facts)) if row.source}
    if (moved := moved[moved.index.isin(kinds)]).empty:
        return f"{text}."
    label = str(moved.idxmax())
    after, before = (format_value(table[name][label], kinds[label]) for name in ("mean_treated", "mean_treated_before"))
    return f"{text}; they differ most from all the treated in {label} (mean {after} against {before})."


def _differences(report: BalanceReport, step: str = "adjustment") -> str:
    if is_dose(report):
        return "Each covariate's balance is given as its correlation with the dose."
    before = f" before {step}" if facts_of(report).cohort else ""
    return f"Standardized mean differences are differences in means over the {spread_name(report)}{before}."


def _graph_tests(analysis: Analysis) -> str:
    names = [TESTS[test].title for test in analysis.deciding]
    return f"the {_in_words(names)} {'tests' if len(names) > 1 else 'test'} of Chen and Small (arXiv:1609.03686)"


def _tests(report: BalanceReport) -> str:
    if shows_overall(report):
        return _overall_tests(report)
    analysis = facts_of(report).analysis
    both = ", adjusted for using both" if len(analysis.deciding) > 1 else ""
    return f"Joint balance was assessed with {_graph_tests(analysis)}{both}."


def _overall_tests(report: BalanceReport) -> str:
    analysis, parts = facts_of(report).analysis, list(facts_of(report.overall).outcomes)
    tests = [_graph_tests(analysis)] if "graph tests" in parts else []
    if others := [_PARTS.get(part, part) for part in parts if part != "graph tests"]:
        tests.append(f"tests on {_in_words(others)}")
    combined = " with ".join(tests)
    return f"Joint balance was assessed by combining {combined} in one p-value, by a weighted Bonferroni bound."


def _graphs(report: BalanceReport) -> str:
    options = facts_of(report).analysis.options
    search = "an approximate" if is_approximate(report) else "an exact"
    return f"The graphs used the {distance_name(options.metric)} distance, k = {options.k} and {search} search."


def _inference(report: BalanceReport) -> str:
    analysis = facts_of(report).analysis
    plan = analysis.shown_plan
    if analysis.sample.described.weights is None:
        how = {
            "asymptotic": f"asymptotic, with{'' if analysis.options.correction else 'out'} a continuity correction",
            "permutation": f"from {plan.size:,} random relabellings",
            "exact": f"exact, over all {plan.size:,} labellings",
        }[plan.inference]
        return f"The p-values of the graph tests were {how}."
    text = (
        "Each test of joint balance was in a form that uses the weights: on a graph, a link counted by the product of "
        "its subjects' weights, positive within a group and negative across, and the p-value came from "
    )
    formula = "a tail formula that allows for skew"
    if plan.inference == "asymptotic":
        return f"{text}{formula}."
    text += f"{plan.size:,} draws of random signs"
    return f"{text} (in the combined p-value, from {formula})." if shows_overall(report) else f"{text}."


def _missing(report: BalanceReport) -> str:
    if facts_of(report).analysis.options.missing == "drop":
        return "Any subject with a missing covariate was left out."
    if not any(column.has_gaps for column in facts_of(report).sample.covariates):
        return ""
    return "In the tests, a missing number took the pooled mean and an indicator, and a missing category was a level."


def _result(report: BalanceReport) -> str:
    analysis, verdict = facts_of(report).analysis, headline_verdict(report)
    if verdict == NOT_APPLICABLE and analysis.weighted:
        where = f" for {analysis.sample.contrast}" if analysis.sample.contrast else ""
        return f"The weighted graph tests gave {p_equals(analysis.weighted.pvalue)}{where}."
    evidence = p_equals(report.overall.pvalue if shows_overall(report) else report.pvalue)
    level = f"At the {analysis.options.alpha:g} level"
    if verdict == DETECTED:
        return f"{level}, imbalance was detected ({evidence})."
    return f"{level}, no imbalance was detected ({evidence}), which is no proof of balance."


def _cautions(notes: Iterable[Note], prose: Prose) -> str:
    """Every doubt, however many the banner has room for."""
    doubts = [prose.text(text) for text in folded(texts(note for note in notes if note.is_doubt))]
    return " ".join(["The following should be weighed with these results.", *doubts]) if doubts else ""


def _software(analysis: Analysis) -> str:
    return (
        f"We used balance-magic {__version__} (Python {platform.python_version()}, NumPy {np.__version__}, "
        f"SciPy {scipy.__version__}, pandas {pd.__version__}), with random seed {analysis.options.seed}."
    )


def _in_words(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
