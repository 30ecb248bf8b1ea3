"""Parts that several docstrings share, so that each is whole under `?` and is written once."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import TypeVar

_Documented = TypeVar("_Documented")

REFERENCES = """
References
----------
Chen and Small, "New multivariate tests for assessing covariate balance in matched observational studies",
arXiv:1609.03686.
"""


def filling(**parts: str) -> Callable[[_Documented], _Documented]:
    """Replace each {name} in the decorated docstring."""

    def fill(documented: _Documented) -> _Documented:
        text = inspect.cleandoc(documented.__doc__ or "")
        for name, part in parts.items():
            text = text.replace(f"{{{name}}}", inspect.cleandoc(part))
        documented.__doc__ = text
        return documented

    return fill


def parameters_of(function: object, first: str) -> str:
    """The entries of a docstring's Parameters, from the one named `first` on."""
    section = inspect.cleandoc(function.__doc__ or "").partition("\n\nReturns")[0]
    return "\n" + section[max(0, section.find(f"\n{first} :")) :]


reads_cohort = filling(
    reading="""
    treated : label, optional
        The label of the treated group, if that is not evident.
    categorical : column names, optional
        Columns whose numbers are codes of a factor.
    missing_codes : list or dict, optional
        Values that mean missing, as ``[-9, 999]`` or by column as ``{"age": [999]}``.
    imputation : column name, optional
        The column that numbers stacked imputations, unless it has a tool's name for that."""
)
