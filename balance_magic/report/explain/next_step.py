"""What to do about an imbalance: the design that suits the case, in words and as a call on the user's own frames."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ..._formats import as_sentence, p_equals
from ..analysis import Analysis
from ..frame_names import FrameNames
from . import overlap
from .advice import Expression, check_call, design_call, frames_of, match_arguments, weight_arguments
from .estimand import estimand_of, is_match

_MANY_TO_REPEAT = 1_000_000
_EFFECTS = {
    "ate": "the effect on everyone (ATE)",
    "att": "the effect on the treated (ATT)",
    "atc": "the effect on the controls (ATC)",
    "ato": "the effect on those who overlap (ATO)",
}


class Step(NamedTuple):
    """`words` are an instruction. The `call` uses `frames`, and with `makes_design` returns one to be checked."""

    words: str
    call: str
    frames: tuple[str, ...]
    makes_design: bool = True


def mend(analysis: Analysis, names: FrameNames, terms: Sequence[str] = ()) -> Step:
    """The design stays of its kind and keeps its estimand, unless no such design could be balanced."""
    step, whole = _mend(analysis, names, terms), analysis.cohort or analysis.sample
    if not step.makes_design or whole.counts is None or whole.size <= _MANY_TO_REPEAT:
        return step
    return step._replace(words=f"{step.words} (the call repeats the rows, so it needs memory for {whole.size:,})")


def _mend(analysis: Analysis, names: FrameNames, terms: Sequence[str]) -> Step:
    sample, cohort = analysis.sample, analysis.cohort
    source = frames_of(analysis)[-1]
    estimand, whole = estimand_of(analysis), cohort or sample

    def weight(words: str, estimand: str) -> Step:
        arguments = weight_arguments(analysis, terms) | {"estimand": estimand}
        return Step(words, design_call("weight", analysis, names, source, arguments), (source,))

    if sample.names.trend:
        return weight("weight the subjects so that the dose is unrelated to the covariates", estimand)
    if sample.has_own_names:
        return weight("weight the subjects so that all arms are alike", estimand)
    if analysis.roles.by is not None:
        return weight(
            f"weight the groups to be alike within each {analysis.roles.by}, for {_EFFECTS[estimand]}", estimand
        )
    if overlap.is_separated(whole):
        words = "see what parts the groups: they do not overlap at all, so no match or weights can balance them"
        return Step(words, f"{check_call(analysis, names)}.explain()", frames_of(analysis), makes_design=False)

    n_treated, n_controls = sample.sizes
    can_rematch = source == "before" and is_match(analysis) and sample.weights is None
    is_short = can_rematch and overlap.lacks_controls(whole, n_treated, max(1, round(n_controls / n_treated)))
    if can_rematch and not is_short and not sample.optimised:
        arguments = match_arguments(analysis, terms, Expression(names.of("data")))
        call = design_call("match", analysis, names, source, arguments)
        if "keep" in arguments:
            words = "keep your treated subjects, and choose controls that balance the covariates and their combinations"
            return Step(words, call, frames_of(analysis))
        return Step("match again, balancing the covariates and their combinations", call, (source,))
    has_failed = sample.optimised is not None and sample.weights is not None
    if estimand != "ato" and (has_failed or overlap.is_poor_for(estimand, whole)):
        return weight(f"since overlap is poor, change the question and weight for {_EFFECTS['ato']}", "ato")
    words = f"weight the groups to be alike, for {_EFFECTS[estimand]}"
    if is_short:
        return weight(f"since there are too few similar controls for a match, {words}", estimand)
    if is_match(analysis) and cohort is None:
        return weight(f"{words} (or pass the cohort as before= to be shown a better match)", estimand)
    return weight(words, estimand)


def advice(analysis: Analysis, names: FrameNames, featured: Sequence[str], terms: Sequence[str], pvalue: float) -> str:
    """That of an explanation. `terms` are those of the `featured` that a model of main effects lacks."""
    step = mend(analysis, names, terms)
    action = f"{step.words}, with {step.call}"
    strongest = f"adjusted {p_equals(pvalue)}"
    if not featured:
        return (
            f"No single term stands out (the strongest has {strongest}). If the report detects imbalance, .regions "
            f"says who lacks counterparts. Then {action}."
        )
    finding = f"The groups differ most in {featured[0]} ({strongest})"
    if len(featured) > 1:
        finding += f", and among interactions in {featured[1]}"
    if not step.makes_design:
        return f"{finding}. The groups do not overlap at all, so no match or weights can balance them."
    if terms:
        model = "propensity model" if analysis.sample.described.weights is None else "model of the weights"
        action = f"add {' and '.join(terms)} to the {model}, or {action}"
    return f"{finding}. {as_sentence(f'{action}; then check again')}"
