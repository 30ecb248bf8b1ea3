"""What to do about an imbalance: the design that suits the case, in words and as a call on the user's own frames."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ..._formats import Expression, as_sentence, p_equals
from ..analysis import Analysis
from ..frame_names import FrameNames
from . import overlap
from .advice import check_call, design_call, frames_of, match_arguments, ratio_of, weight_arguments
from .estimand import estimand_of, is_match

_MANY_TO_REPEAT = 1_000_000
_ALL = "the covariates and their combinations"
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
    estimand, whole = estimand_of(analysis), cohort or sample
    source = frames_of(analysis)[-1]

    def weight(words: str, estimand: str = estimand, frame: str = source) -> Step:
        arguments = weight_arguments(analysis, terms) | {"estimand": estimand}
        return Step(words, design_call("weight", analysis, names, frame, arguments), (frame,))

    to_weight = f"weight the groups to be alike, for {_EFFECTS[estimand]}"
    if sample.names.trend:
        return weight("weight the subjects so that the dose is unrelated to the covariates")
    if sample.has_own_names:
        return weight("weight the subjects so that all arms are alike")
    if analysis.roles.by is not None:
        return weight(f"within each value of {analysis.roles.by}, {to_weight}")
    if overlap.is_separated(whole):
        words = "see what parts the groups: they do not overlap at all, so no match or weights can balance them"
        return Step(words, f"{check_call(analysis, names)}.explain()", frames_of(analysis), makes_design=False)

    if source == "before" and is_match(analysis) and sample.weights is None:
        has_dropped = sample.sizes[0] < whole.sizes[0]
        if has_dropped and sample.optimised:
            return weight("since this match is the best that was found, weight its controls too", frame="data")
        if has_dropped:
            return _rematch(analysis, names, terms)
        if overlap.lacks_controls(whole, ratio_of(analysis)):
            to_weight = f"since there are too few similar controls for a match, {to_weight}"
        elif not sample.optimised:
            return _rematch(analysis, names, terms)
    has_failed = sample.optimised is not None and sample.weights is not None
    if estimand != "ato" and (has_failed or overlap.is_poor_for(estimand, whole)):
        return weight(f"since overlap is poor, change the question and weight for {_EFFECTS['ato']}", "ato")
    if has_failed:
        words = "see who still lacks counterparts, and restrict the study: these weights are the best that were found"
        return Step(words, f"{check_call(analysis, names)}.explain()", frames_of(analysis), makes_design=False)
    if is_match(analysis) and cohort is None:
        return weight(f"{to_weight}, or pass the cohort as before= to be shown a better match")
    return weight(to_weight)


def _rematch(analysis: Analysis, names: FrameNames, terms: Sequence[str]) -> Step:
    arguments = match_arguments(analysis, Expression(names.of("data")), terms)
    call, keep = design_call("match", analysis, names, "before", arguments), arguments.get("keep")
    if isinstance(keep, Expression):
        return Step(f"keep your treated subjects, and choose controls that balance {_ALL}", call, frames_of(analysis))
    who = "again" if keep is None else "as many treated subjects again"
    return Step(f"match {who}, balancing {_ALL}", call, ("before",))


def advice(analysis: Analysis, names: FrameNames, featured: Sequence[str], terms: Sequence[str], pvalue: float) -> str:
    """That of an explanation. `terms` are those of the `featured` that a model of main effects lacks."""
    step = mend(analysis, names, terms)
    action = f"{step.words}, with {step.call}" if step.makes_design else step.words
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
        return f"{finding}. {as_sentence(action)}"
    if terms:
        model = "propensity model" if analysis.sample.described.weights is None else "model of the weights"
        action = f"add {' and '.join(terms)} to the {model}, or {action}"
    return f"{finding}. {as_sentence(f'{action}; then check again')}"
