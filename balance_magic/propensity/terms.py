"""Squares and interactions that the user asks for, as further covariates of a sample."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, product
from math import prod
from typing import NamedTuple, TypeAlias

import numpy as np

from .._errors import BalanceError, listing, shown, suggestion
from .._formats import distinct_labels
from ..frames.parse.columns import Column
from ..frames.sample import Sample, check_width, encode, encoded_labels, width
from ..geometry.linear import z_scores

Terms: TypeAlias = str | Iterable[str] | None

_MOST_FACTORS = 4
_SUPERSCRIPTS = {2: "²", 3: "³", 4: "⁴"}
_POWER = re.compile(r"(.+?)\s*(?:(?:\*\*|\^)\s*(\d)|([²³⁴]))")
_TIMES = re.compile(r"[×:]|(?<!\*)\*(?!\*)")
_DERIVED = " (derived)"  # ends the label of a term that has the name of a column


class _Part(NamedTuple):
    """One encoded column: the covariate's place in the sample, and the column's place in the covariate."""

    covariate: int
    column: int


_Factors: TypeAlias = list[list[_Part]]  # a term, as the columns that each of its factors stands for


def checked_terms(terms: Terms) -> tuple[str, ...]:
    if terms is None:
        return ()
    listed = tuple(terms) if isinstance(terms, Iterable) and not isinstance(terms, str) else (terms,)
    for term in listed:
        if not isinstance(term, str):
            raise BalanceError(f"terms must be labels, such as 'age**2' or 'age:race'; got {shown(term)}.")
    return listed


def with_terms(sample: Sample, terms: Sequence[str]) -> Sample:
    """The sample with a numeric covariate for each column of the terms, and of the lower terms that they imply.

    With those, a model does not depend on where the zero of a covariate lies.
    """
    if not terms:
        return sample
    names = _names(sample.covariates)
    wanted: set[tuple[_Part, ...]] = set()
    for term in terms:
        factors = _read(term, names, sample.covariates)
        total = sum(map(width, sample.covariates)) + len(wanted) + prod(map(len, factors))
        what = f"With the term {shown(term)} the covariates"
        check_width(total, len(sample.rows), what, "Use fewer terms, or group levels.")
        for degree in range(2, len(factors) + 1):
            for some in combinations(factors, degree):
                wanted |= {tuple(sorted(parts)) for parts in product(*some)}
    used = {part.covariate for parts in wanted for part in parts}
    blocks = {i: encode(sample.covariates[i]) for i in used}
    for i in used:
        if not sample.covariates[i].is_factor:  # centred, so that a product is not lost in the rounding of its parts
            blocks[i][:, :1] = z_scores(blocks[i][:, :1])
    own, products = [column.label for column in sample.covariates], sorted(wanted)
    labels = distinct_labels([*own, *(_label(parts, sample.covariates) for parts in products)], range(len(own)))
    columns = []
    for parts, label in zip(products, labels[len(own) :], strict=True):
        values = np.prod([blocks[part.covariate][:, part.column] for part in parts], axis=0)
        if np.ptp(values) > 1e-9:  # two levels may never meet
            columns.append(Column(label, values))
    return replace(sample, covariates=(*sample.covariates, *columns))


def _names(covariates: Sequence[Column]) -> dict[str, list[_Part]]:
    """A covariate's name stands for all its columns, and a label such as "race=White" for one."""
    names: dict[str, list[_Part]] = {}
    for i, column in enumerate(covariates):
        names |= {label: [_Part(i, j)] for j, label in enumerate(encoded_labels(column))}
    for i, column in enumerate(covariates):
        names[column.label] = [_Part(i, j) for j in range(width(column))]
    return names


def _read(term: str, names: Mapping[str, list[_Part]], covariates: Sequence[Column]) -> _Factors:
    text = term
    while text not in names and text.endswith(_DERIVED):
        text = text.removesuffix(_DERIVED)
    readings = _readings(text, names, _MOST_FACTORS)
    if text != term:
        readings = (reading for reading in readings if len(reading) > 1)
    factors = next(readings, None)
    if factors is None:
        raise BalanceError(_why_unread(term, names, covariates))
    for parts in factors:
        column = covariates[parts[0].covariate]
        if factors.count(parts) > 1 and not column.has_spread:
            raise BalanceError(
                f"The term {shown(term)} takes a power of {shown(column.name)}, which is a factor or has only two "
                "values, so the power says nothing new. Take it out of terms=."
            )
    return factors


def _readings(text: str, names: Mapping[str, list[_Part]], most: int) -> Iterator[_Factors]:
    """Every way to take `text` as a product of at most `most` names. A name may itself hold a ":" or a "²"."""
    if most < 1:
        return
    for name in dict.fromkeys((text, text.strip())):
        if name in names:
            yield [names[name]]
    if power := _POWER.fullmatch(text.strip()):
        exponent = int(power[2]) if power[2] else "²³⁴".index(power[3]) + 2
        if power[1] in names and 1 <= exponent <= most:
            yield [names[power[1]][:1]] * exponent  # the number, and not its flag for gaps
    for sign in _TIMES.finditer(text):
        for left in _readings(text[: sign.start()].removesuffix(" "), names, most - 1):
            for right in _readings(text[sign.end() :].removeprefix(" "), names, most - len(left)):
                yield left + right


def _why_unread(term: str, names: Mapping[str, list[_Part]], covariates: Sequence[Column]) -> str:
    pieces = [piece.strip() for piece in _TIMES.split(term)]
    pieces = [power[1] if (power := _POWER.fullmatch(piece)) else piece for piece in pieces]
    unknown = next((piece for piece in pieces if piece not in names), None)
    if unknown is None:
        return f"The term {shown(term)} must be a product of 1 to {_MOST_FACTORS} covariates, counting powers."
    labels = [column.label for column in covariates]
    hint = suggestion(unknown, labels) or f" The covariates are {listing(labels, 12)}."
    return (
        f"The term {shown(term)} names {shown(unknown)}, which is not among the covariates.{hint} Write a square as "
        "'age**2', and an interaction as 'age:race'."
    )


def _label(parts: tuple[_Part, ...], covariates: Sequence[Column]) -> str:
    return " × ".join(
        encoded_labels(covariates[part.covariate])[part.column] + _SUPERSCRIPTS.get(parts.count(part), "")
        for part in dict.fromkeys(parts)
    )
