"""Numbers, labels and calls as text, alike in results, plots and pages."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Collection, Sequence

import numpy as np


def format_p(p: float) -> str:
    if math.isnan(p):
        return "n/a"
    if p < 1e-300:
        return "< 1e-300"
    if p < 1e-4:
        return f"{p:.1e}"
    if p < 0.1 or p == 1:
        return f"{p:.3g}"
    return "> 0.999" if 0.999 < p < 1 else f"{p:.3f}"


def p_equals(p: float) -> str:
    text = format_p(p)
    return f"p {text}" if text[0] in "<>" else f"p = {text}"


def format_fixed(value: float, digits: int) -> str:
    if math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    return f"{value:.2e}" if abs(value) >= 1e7 else f"{round(value, digits) + 0.0:,.{digits}f}"


def format_quantity(value: float) -> str:
    """About four digits, whatever the units."""
    size = abs(value)
    if 0 < size < 1e-3:
        return f"{value:.2e}"
    return format_fixed(
        value,
        0 if size >= 1000 else 1 if size >= 100 else 2 if size >= 1 else 3 if size >= 0.01 or size == 0 else 5,
    )


def format_value(value: float, kind: str) -> str:
    """A value of a column of this kind. Dates are held as days since 1970."""
    if kind == "date" and -700_000 < value < 2_900_000:
        return str(dt.date(1970, 1, 1) + dt.timedelta(days=value))
    return format_quantity(value)


def format_pair(first: float, second: float, kind: str) -> tuple[str, str]:
    """Two values of a column of this kind, or two of the kind "correlation", with the digits to tell them apart."""
    if kind == "correlation":
        texts = format_fixed(first, 2), format_fixed(second, 2)
    else:
        texts = format_value(first, kind), format_value(second, kind)
    if texts[0] != texts[1] or kind == "date" or not abs(first - second) > 1e-9 * abs(first):
        return texts
    digits = 1 - math.floor(math.log10(abs(first - second)))
    return (format_fixed(first, digits), format_fixed(second, digits)) if 0 < digits < 9 else texts


def format_shares(first: float, second: float) -> tuple[str, str]:
    digits = 2 if 0 < abs(first - second) < 0.002 else 1
    # Rounded first, so that the last bit of a sum of weights cannot tip a share such as 36.25%.
    texts = ["n/a" if math.isnan(share) else f"{round(share, 12):.{digits}%}" for share in (first, second)]
    return texts[0], texts[1]


def as_sentence(clause: str) -> str:
    """The clause must not begin with a user's name, whose case matters."""
    return f"{clause[0].upper()}{clause[1:]}."


def distinct_labels(labels: Sequence[str], real: Collection[int]) -> list[str]:
    """`labels`, of which those at the positions `real` name columns. A derived one that is taken says what it is."""
    taken = {labels[position] for position in real}
    distinct = []
    for position, label in enumerate(labels):
        while position not in real and label in taken:
            label += " (derived)"
        taken.add(label)
        distinct.append(label)
    return distinct


class Expression(str):
    """An argument that is written as it stands, without quotes."""

    __repr__ = str.__str__


def as_code(value: object) -> str:
    """`value` as a user would type it. NumPy's scalars would print as calls that need an import."""
    if isinstance(value, list):
        return f"[{', '.join(map(as_code, value))}]"
    return repr(value.item() if isinstance(value, np.generic) else value)


def as_call(function: str, *arguments: object, **keywords: object) -> str:
    written = [*map(as_code, arguments), *(f"{name}={as_code(value)}" for name, value in keywords.items())]
    return f"{function}({', '.join(written)})"


def without_none(**keywords: object) -> dict[str, object]:
    return {name: value for name, value in keywords.items() if value is not None}
