"""The headline: one p-value over a fixed set of parts, by a weighted Bonferroni bound."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from ..._errors import BalanceError
from ..._notes import Kind, Note, doubt, texts
from ...frames.combining import Rule
from ..analysis import Analysis, verdict_at
from ..display import Displayed
from ..stages import Run, Stages
from .parts import PARTS, NothingToTest, Outcome, left_out, size_notes


@dataclass(frozen=True, eq=False)
class Check:
    """`outcomes` are those of the parts that ran. `idle` has a note for each part that had nothing to test."""

    outcomes: Mapping[str, Outcome]
    alpha: float
    is_weighted: bool
    notes: tuple[str, ...]
    idle: tuple[str, ...]

    @property
    def adjusted(self) -> dict[str, float]:
        """The share of a part that did not run goes to the others."""
        shares = {part.name: part.share for part in PARTS if part.name in self.outcomes}
        return {name: min(1.0, self.outcomes[name].pvalue * sum(shares.values()) / shares[name]) for name in shares}

    @property
    def pvalue(self) -> float:
        return min(self.adjusted.values())

    @property
    def verdict(self) -> str:
        return verdict_at(self.pvalue, self.alpha)

    @property
    def rejecting(self) -> list[str]:
        return [name for name, pvalue in self.adjusted.items() if pvalue <= self.alpha]

    @property
    def doubts(self) -> list[Note]:
        """A calm headline must not rest on subjects who are not there."""
        excused = next((each.excused for each in self.outcomes.values() if each.excused), None)
        if excused is None or self.rejecting:
            return []
        return [
            doubt(
                Kind.BALANCE,
                f"As weighted, {excused.claim}: {excused.size}. The check passes this only because the sample might, "
                "by "
                "chance, lack a few subjects of very large weight. If the weights were trimmed, it is an imbalance; if "
                "not, the overlap is poor there.",
            )
        ]

    def finding(self, name: str) -> str:
        outcome = self.outcomes[name]
        effect = outcome.effect
        if name in self.rejecting:
            term = f" ({effect.term})" if effect.term else ""
            return f"{effect.claim}: {effect.size}{term}"
        largest = f"{effect.subject}, {effect.size}" if effect.subject else effect.size
        is_unclear = outcome.pvalue <= self.alpha or outcome.excused
        return f"{'unclear' if is_unclear else 'within chance'}: {largest}"


class Overall(Displayed[Check]):
    """One check of graphs, means, spreads, shapes, interactions and pockets, with any weights: a report's `overall`.

    Attributes
    ----------
    verdict : str
        "imbalance detected" or "no imbalance detected".
    pvalue : float
        Adjusted for all the parts.
    parts : pandas.DataFrame
        A row per part that ran, with columns pvalue, adjusted_pvalue and finding.
    notes : list of str
        What was left out or sampled, or is doubtful.

    See Also
    --------
    BalanceReport.explain : Every term, and who lacks counterparts.

    Examples
    --------
    >>> import balance_magic as bm
    >>> matched = bm.match(bm.datasets.simulated("ii"), "treated")
    >>> overall = bm.balance_check(matched, "treated").overall
    >>> overall.verdict
    'imbalance detected'
    >>> list(overall.parts.index)
    ['graph tests', 'dense graph', 'means', 'spreads', 'shapes', 'interactions', 'pockets']
    """

    def __init__(self, facts: Check) -> None:
        super().__init__(facts)
        self.notes: list[str] = [*texts(facts.doubts), *facts.notes, *facts.idle]
        self.parts: pd.DataFrame = pd.DataFrame(
            [(facts.outcomes[name].pvalue, adjusted, facts.finding(name)) for name, adjusted in facts.adjusted.items()],
            index=pd.Index(list(facts.adjusted), name="part"),
            columns=["pvalue", "adjusted_pvalue", "finding"],
        )

    @property
    def pvalue(self) -> float:
        """Adjusted for all the parts."""
        return self._facts.pvalue

    @property
    def verdict(self) -> str:
        """Whether `pvalue` is at most `alpha`."""
        return self._facts.verdict


def check_overall(runs: Iterable[Run], rule: Rule) -> Overall:
    """Each part has the p-value that the `rule` makes of all the contrasts', and the finding of the one it shows."""
    checks = [_check(*run) for run in runs]
    outcomes = {}
    for name in (name for name in checks[0].outcomes if all(name in check.outcomes for check in checks)):
        pvalues = [check.outcomes[name].pvalue for check in checks]
        outcomes[name] = replace(checks[rule.shown(pvalues)].outcomes[name], pvalue=rule.pvalue(pvalues))
    notes = dict.fromkeys(note for check in checks for note in check.notes)
    return Overall(replace(checks[0], outcomes=outcomes, notes=tuple(notes)))


def _check(stages: Stages, analysis: Analysis) -> Check:
    outcomes, idle, notes = {}, [], size_notes(analysis.sample)
    for part in PARTS:
        try:
            key = (part.name, analysis.options.key(*part.needs))
            outcomes[part.name] = stages.cache.get("part", key, partial(part.run, stages, analysis))
            notes += outcomes[part.name].notes
        except NothingToTest as error:
            idle.append(left_out(part.name, str(error)))
        except BalanceError as error:
            notes.append(left_out(part.name, str(error)))
    is_weighted = analysis.sample.weights is not None
    return Check(outcomes, analysis.options.alpha, is_weighted, tuple(notes), tuple(idle))
