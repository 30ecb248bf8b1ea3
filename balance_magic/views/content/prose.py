"""Text for a paper, whose readers have no Python.

Notes and captions are written for the analyst: they state a fact first, and may go on to say what to pass or to call.
So a clause that holds code is left out, with the rest of its sentence. A text's first clause always stays, with any
code in it put into words, so that no fact is lost whoever wrote it.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

from ...report.display import facts_of
from ...report.report import BalanceReport
from ..document import Banner, Block, Bullets, Document, Paragraph

_BRACKETS = r"(?:\((?:[^()]|\([^()]*\))*\)|\[[^\]]*\]|\{[^}]*\})"
_CODE = re.compile(
    rf"""(?P<option>\b[a-z_]+)=(?P<value>{_BRACKETS}|[\w\0]+(?:\.\d+)?)?  # an argument
    |(?P<path>(?:\b[a-z_]{{2,}}|(?<!\S))(?:\.[a-zA-Z_]{{2,}})+){_BRACKETS}*  # an attribute, or a method
    |(?P<name>\b[a-z_]+)(?!\(s\)){_BRACKETS}+  # a call, or an item
    |(?<![\w-])(?:--|%+)(?P<word>[a-z][\w-]+)  # a flag, or a magic""",
    re.VERBOSE,
)
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"[^"]*")(?!\w)"""
_FOR_ANALYST = re.compile(r"^To |\?$")  # how to get something else, or a question
_HIDDEN = "\0"


class Prose:
    """The user's own names and levels in `reports`, and anything in quotes, are never taken for code."""

    def __init__(self, reports: Iterable[BalanceReport]) -> None:
        names = {name for report in reports for name in _names_in(report)}
        awkward = sorted((name for name in names if _CODE.search(name) or re.search("[.?;] ", name)), key=len)
        self._own = re.compile("|".join([_QUOTED, *map(re.escape, reversed(awkward))]))

    def document(self, document: Document) -> Document:
        return [self._block(block) for block in document]

    def text(self, text: str) -> str:
        text = self._without_asides(text)
        first, *others = self._split(text, r"(?<=[.?]) +")
        sentences = [self._in_words(self._cut_short(first, least=1))]
        sentences += [self._cut_short(sentence, least=0) for sentence in others if not _FOR_ANALYST.search(sentence)]
        return " ".join(filter(None, sentences))

    def _block(self, block: Block) -> Block:
        if isinstance(block, Banner):
            text, closing = self.text(block.text), self.text(block.closing)  # findings hold no code
            return replace(block, text=text, closing=closing, doubts=[self.text(each) for each in block.doubts])
        if isinstance(block, Paragraph):
            return replace(block, text=self.text(block.text))
        if isinstance(block, Bullets):
            return Bullets([self.text(item) for item in block.items])
        return block

    def _masked(self, text: str) -> str:
        """As long as `text`, so that a place in one is the same place in the other."""
        return self._own.sub(lambda own: _HIDDEN * len(own[0]), text)

    def _split(self, text: str, separator: str) -> list[str]:
        pieces, start = [], 0
        for gap in re.finditer(separator, self._masked(text)):
            pieces.append(text[start : gap.start()])
            start = gap.end()
        return [*pieces, text[start:]]

    def _without_asides(self, text: str) -> str:
        """Code that opens a parenthesis only names what the sentence has just said."""
        for code in reversed(list(_CODE.finditer(self._masked(text)))):
            before, after = text[: code.start()], text[code.end() :]
            if before.endswith(" (") and after.startswith(")"):
                text = before[:-2] + after[1:]
            elif before.endswith(" (") and after.startswith(", "):
                text = before + after[2:]
        return text

    def _cut_short(self, sentence: str, least: int) -> str:
        """The clauses before the first with code, but at `least` so many."""
        clauses = self._split(sentence, "; ")
        for count in range(least, len(clauses)):
            if _CODE.search(self._masked(clauses[count])):
                return "; ".join(clauses[:count]) + "." if count else ""
        return sentence

    def _in_words(self, text: str) -> str:
        for code in reversed(list(_CODE.finditer(self._masked(text)))):
            name = code["option"] or code["path"] or code["name"] or code["word"]
            words = f"“{name.rpartition('.')[2].replace('_', ' ')}”"
            if code["option"]:
                words = f"the setting {words}"
            if code.start() == 0:
                words = words[0].upper() + words[1:]
            text = text[: code.start()] + words + text[code.end() :]
        return text


def _names_in(report: BalanceReport) -> set[str]:
    facts = facts_of(report)
    names = {*map(str, facts.table.index), *map(str, report.table.index)}
    names.update(analysis.label for analysis in facts.analyses.each)
    for sample, _ in facts.copies:
        names.update([sample.treatment, *sample.labels])
        whole = sample.whole or sample
        for column in (*sample.covariates, *filter(None, (whole.arms, whole.subgroups))):
            names.update([column.label, *column.levels])
    return names
