"""Which columns are covariates, when the user has listed none; and what is doubtful about those that are."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Hashable, Sequence

import numpy as np

from .._errors import listing, shown
from .._notes import Kind, Note
from .._types import Bools, Floats, Ints
from ..stats.summary import compare_groups
from .design.tools import BOOKKEEPING_NAMES
from .parse.columns import Column
from .parse.likely_codes import code_doubts

_ID_WORDS = {"id", "ids", "idx", "uid", "uuid", "guid", "seqn", "mrn", "identifier", "rownames", "rownum"}
_ID_NAMES = re.compile(
    r"(subj(ect)?|pat(ient)?|participant|respondent|person|record|case|row|obs|serial|user|member|study|hh|[pse])"
    r"(id|no|nr|num|number|key)|index|key|level\d+|subject|patient|participant|respondent|person|record|row|obs"
)
_SAVED_INDEX = re.compile(r"Unnamed: 0(\.\d+)?|\.\.\.1|__index_level_\d+__|")


def is_saved_index(name: Hashable) -> bool:
    return bool(_SAVED_INDEX.fullmatch(str(name)))


def is_named_like_id(name: Hashable) -> bool:
    words = re.findall(r"[a-z]+|\d+", re.sub(r"([a-z])([A-Z])", r"\1 \2", str(name)).lower())
    return is_saved_index(name) or bool(_ID_WORDS.intersection(words) or _ID_NAMES.fullmatch("".join(words)))


def could_identify(codes: Ints) -> bool:
    """A site's id has too few values to tell who is who, and a partner's id is missing for one group."""
    return bool(codes.max() + 1 > min(30, len(codes) / 4) and (codes >= 0).mean() > 0.9)


def identifier_reason(column: Column) -> str | None:
    """Why `column`, read on one row per subject, is no covariate; None if it may be one."""
    values = column.observed
    if len(values) < max(4, len(column.values) / 2):
        return None
    if column.is_factor:
        # Names collide now and then, so nearly all distinct is enough.
        return "a text identifier" if len(column.levels) >= 0.95 * len(values) else None
    if column.kind != "number" or not column.is_whole:
        return None
    steps = np.diff(np.sort(values)) if np.abs(values).max() < 1e300 else np.zeros(1)
    if not steps.all():
        return None
    if is_named_like_id(column.name):
        return "distinct integers named like an identifier"
    # Sorting by a measured integer makes it rise too, but packed this densely it would have repeats.
    rises = (np.diff(values) > 0).all() and len(values) ** 2 > 10 * steps.sum()
    return "distinct integers that count up" if rises or (steps == 1).all() else None


def left_out_note(names: Sequence[Hashable], reason: str) -> Note:
    return Note(Kind.LEFT_OUT_COLUMN, f"Left out {listing(names)}: {reason}.")


def varying_columns(columns: Sequence[Column]) -> tuple[list[Column], list[Note]]:
    """Those that are neither empty nor constant, and a note on each of the others."""
    kept, notes = [], []
    for column in columns:
        if len(column.observed) == 0:
            notes.append(left_out_note([column.name], "it is empty"))
        elif not column.has_gaps and column.values.min() == column.values.max():
            notes.append(left_out_note([column.name], "it is constant"))
        else:
            kept.append(column)
    return kept, notes


def column_notes(column: Column, treated: Bools, guessed: bool) -> list[Note]:
    """On a column that stays. `guessed` means that the user did not list it."""
    name, values = shown(column.name), column.observed
    notes = []
    if guessed and (suspicion := _suspicion(column)):
        notes.append(Note(Kind.KEPT_COLUMN, f"Kept {name} as a covariate{suspicion}", _is_uneven(column, treated)))
    if len(column.levels) > min(50, max(20, len(values) / 10)):
        notes.append(Note(Kind.VALUES, f"{name} has {len(column.levels):,} levels. Consider grouping the rare ones."))
    spelt: dict[str, str] = {}
    for level in column.levels:
        twin = spelt.setdefault(re.sub(r"[^\w+<>≤≥=-]|_", "", level.casefold()), level)
        if twin != level and re.search(r"[^\W\d]", level):
            notes.append(
                Note(Kind.VALUES, f"{name} has both {shown(twin)} and {shown(level)}, which were kept as two levels.")
            )
            break
    return notes + code_doubts(column)


def _suspicion(column: Column) -> str | None:
    if is_named_like_id(column.name) or column.label.startswith("Unnamed:"):
        return ", though its name suggests that it is none. If so, exclude it."
    if column.label.lower() in BOOKKEEPING_NAMES:
        return ". If the matching added it, exclude it or give it its role."
    if column.kind == "number" and _dense_distinct_integers(column):
        return ", though no two of its integers are equal. Exclude it if it is an id."
    return None


def _is_uneven(column: Column, treated: Bools) -> bool:
    """By enough to decide a verdict."""
    if column.is_factor:
        return False
    compared = compare_groups(column.values, treated, None, column.is_flag, column.counts)
    return not compared.pvalue > 0.01


def dummy_notes(columns: Sequence[Column], booleans: Collection[Hashable]) -> list[Note]:
    """For each run of flags that never coincide and yet leave some subjects out. `booleans` have that dtype."""
    runs: list[list[Column]] = []
    for column in (each for each in columns if each.is_flag):
        if runs and not any(((column.values == 1) & (other.values == 1)).any() for other in runs[-1]):
            runs[-1].append(column)
        else:
            runs.append([column])
    notes = []
    for run in (run for run in runs if len(run) > 1):
        names, counts = [column.name for column in run], sorted(np.nansum(column.values) for column in run)
        stem = os.path.commonprefix([column.label for column in run])  # noqa: RUF071  # of letters, as meant
        by_name = len(stem) >= 3 or stem.endswith(("_", ".", "="))
        # Without a common stem, two flags that exclude each other are more often two facts than one factor.
        by_values = len(run) > 2 or all(name in booleans for name in names)
        seen = int(np.sum(~run[0].missing))
        is_no_chance = counts[-2] * counts[-1] / seen >= (1 if by_name else 5)
        if (by_name or by_values) and is_no_chance and sum(counts) < seen:
            notes.append(
                Note(
                    Kind.KEPT_COLUMN,
                    f"{listing(names, 4)} look like dummies of one factor, less one level. The p-values depend on "
                    "which "
                    "was dropped, so pass the factor itself.",
                )
            )
    return notes


def _dense_distinct_integers(column: Column) -> bool:
    values = column.observed
    return bool(
        len(values) >= 20
        and column.is_whole
        and values.max() < values.min() + len(values) ** 2 / 4
        and len(np.unique(values)) == len(values)
    )


def separates(column: Column, treated: Bools) -> bool:
    """Whether the column alone tells every subject's group."""
    # If a few subjects overlap, all do.
    few = slice(None, None, 1 + len(treated) // 1000)
    return all(_lie_apart(column, column.values[rows], treated[rows]) for rows in (few, slice(None)))


def _lie_apart(column: Column, values: Floats, treated: Bools) -> bool:
    first, second = values[treated], values[~treated]
    if np.isnan(first).all() or np.isnan(second).all():
        return not (np.isnan(first).any() and np.isnan(second).any())
    if np.isnan(first).any() and np.isnan(second).any():
        return False
    if column.is_factor:
        return not np.isin(np.unique(first), np.unique(second)).any()
    return bool(np.nanmax(first) < np.nanmin(second) or np.nanmax(second) < np.nanmin(first))
