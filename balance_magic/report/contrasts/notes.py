"""The notes of a report on several contrasts. What holds for many of them is said once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

from ..._errors import counted, listing
from ..._notes import Kind, Note, doubt, in_order
from ...frames.contrasts.splits import Split, Splits
from ..notes import report_notes, weight_doubts
from .one import Tested

_MOST_NAMED = 8
_MOST_DOUBTS = _MOST_SINGLY = 3
_MUCH = 0.1  # of the subjects; a verdict that passes over more of them is in doubt
_LARGE = 50  # subjects; such a subgroup is not too small to test, but lacks overlap


class Notes:
    def __init__(self, splits: Splits) -> None:
        self._splits, self._tested = splits, list[Split]()
        self._holders: dict[Note, list[Split]] = defaultdict(list)
        self._with_gaps: set[str] = set()
        self._lacking: dict[Hashable, None] = {}
        self._abridged = list[Split]()

    def add(self, tested: Tested) -> None:
        self._tested.append(tested.split)
        for note in dict.fromkeys(self._own(tested)):
            self._holders[note].append(tested.split)
        self._with_gaps |= {column.label for column in tested.analyses.shown.sample.covariates if column.has_gaps}
        used = {column.name for column in tested.analyses.shown.sample.covariates}
        self._lacking |= {column.name: None for column in self._splits.whole.covariates if column.name not in used}
        if tested.check is not None and tested.check.notes:
            self._abridged.append(tested.split)

    def on_parts(self, worst: Tested) -> list[str]:
        """For the overall check, beside the notes of the worst contrast."""
        if not (others := [split for split in self._abridged if split != worst.split]):
            return []
        return [
            f"In {counted(len(others), 'other contrast')} the overall check leaves out, simplifies or samples some "
            f"parts ({_titles(others)}); report.contrasts says which."
        ]

    def left_out(self, reasons: Mapping[Split, str]) -> list[Note]:
        """They are doubts if they concern arms, or many subjects."""
        lost, kept = (sum(map(self._splits.size, each)) for each in (reasons, self._tested))
        is_lopsided = any(self._splits.size(split) >= _LARGE for split in reasons)
        is_doubt = lost > _MUCH * (lost + kept) or is_lopsided or any(not split.place for split in reasons)
        notes = []
        for why in dict.fromkeys(reasons.values()):
            titles = _titles([split for split in reasons if reasons[split] == why])
            text = f"Not tested, and left out of the p-value, because {why}: {titles}."
            notes.append(Note(Kind.DROPPED_ROWS, text, is_doubt))
        return notes

    def all(self, worst: Tested, left_out: Mapping[Split, str]) -> list[Note]:
        whole = self._splits.whole
        its_own = [*self._own(worst), *worst.analyses.shown.sample.missing_notes()]
        shared = [note for note in report_notes(worst.analyses, []) if note not in its_own]
        gappy = replace(whole, covariates=tuple(each for each in whole.covariates if each.label in self._with_gaps))
        own = [self._placed(note, holders) for note, holders in self._holders.items()]
        doubts = [note for note in own if note.is_doubt]
        if len(doubts) > _MOST_DOUBTS:
            text = f"The contrasts have {counted(len(doubts) - _MOST_DOUBTS, 'more doubt')}; see report.contrasts."
            doubts[_MOST_DOUBTS:] = [doubt(Kind.BALANCE, text)]
        information = [note for note in own if not note.is_doubt]
        if sum(note.kind == Kind.LEFT_OUT_COLUMN for note in information) > _MOST_SINGLY:
            text = f"Left out of just the contrasts where they are constant or empty: {listing(self._lacking, 20)}."
            information = [note for note in information if note.kind != Kind.LEFT_OUT_COLUMN]
            information.append(Note(Kind.LEFT_OUT_COLUMN, text))
        return in_order(
            [*self.left_out(left_out), *doubts, *shared, *gappy.missing_notes(), *information, *self._method(worst)]
        )

    def _own(self, tested: Tested) -> list[Note]:
        sample = tested.analyses.shown.sample
        read_once = {note for contrast in self._splits.study.contrasts for note in contrast.sample.notes}
        return [*weight_doubts(sample), *(note for note in sample.notes if note not in read_once), *tested.table_notes]

    def _placed(self, note: Note, holders: list[Split]) -> Note:
        places = {split.place for split in holders}
        if len(holders) == len(self._tested) or (note.is_doubt and places == {""}):  # a doubt names its arms
            return note
        if "" not in places and len(holders) == sum(split.place in places for split in self._tested):
            holders = list(dict.fromkeys(Split(None, place=split.place) for split in holders))
        return note.within(_titles(holders))

    def _method(self, worst: Tested) -> list[Note]:
        sentences = []
        if len(self._tested) > 1:
            sentences.append(
                f"The p-values over all tests are adjusted for {len(self._tested):,} contrasts, by Bonferroni's bound. "
                f"The single tests show the worst, {worst.split.title}, unadjusted; so do explain() and sweep(), and "
                "report.contrasts has each in full."
            )
        if self._splits.whole.dose is not None:
            names = worst.analyses.shown.sample.names
            sentences.append(
                "The headline tests the dose's rank, and with a fifth of the level how far that is from the middle. "
                f"Figures that need two groups, CrossNN and CrossMST among them, compare {names.first} with "
                f"{names.second}."
            )
        return [Note(Kind.METHOD, text) for text in sentences]


def _titles(splits: Sequence[Split]) -> str:
    titles = "; ".join(split.title for split in splits[:_MOST_NAMED])
    return titles if len(splits) <= _MOST_NAMED else f"{titles}; and {len(splits) - _MOST_NAMED:,} more"
