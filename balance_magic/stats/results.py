"""What a test returns."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass, fields


@dataclass(frozen=True, repr=False)
class Result:
    """One test's result, in plain Python values. Fields that a test lacks are None.

    Attributes
    ----------
    test : str
        The test's name, as in ``tests=``.
    statistic : float
        For CrossNN and CrossMST the larger of `z`.
    pvalue : float
        Never zero; values below about 2e-308 are given as that.
    inference : {"asymptotic", "permutation", "exact"}
        How the p-value was found.
    n_treated, n_control : int
        The group sizes.
    observed, expected : (float, float)
        Links within the (treated, control) group, seen and under random labels.
    z : (float, float)
        The standardized counts of the (treated, control) group.
    correlation : float
        Of those two counts under random labels.
    k : int
        Neighbours per subject, or spanning trees.
    df : int
        Degrees of freedom.
    n_resamples : int
        Relabellings drawn or enumerated.
    mc_error : float
        The Monte Carlo standard error of `pvalue`.
    notes : tuple of str
        What a reader of this result should know.

    See Also
    --------
    cross_nn, cross_mst, balance_check : Make results.

    Examples
    --------
    >>> import balance_magic as bm
    >>> bm.cross_mst([1, 2, 3, 7, 8, 9], [1, 1, 1, 0, 0, 0]).observed
    (2.0, 2.0)
    """

    test: str
    statistic: float
    pvalue: float
    inference: str
    n_treated: int
    n_control: int
    observed: tuple[float, float] | None = None
    expected: tuple[float, float] | None = None
    z: tuple[float, float] | None = None
    correlation: float | None = None
    k: int | None = None
    df: int | None = None
    n_resamples: int | None = None
    mc_error: float | None = None
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        def text(value: object) -> str:
            if isinstance(value, tuple):
                return f"({', '.join(map(text, value))})"
            return f"{value:.4g}" if isinstance(value, float) else repr(value)

        values = {item.name: getattr(self, item.name) for item in fields(self)}
        given = [f"{name}={text(value)}" for name, value in values.items() if value not in (None, ())]
        return f"Result({', '.join(given)})"


def as_pvalue(probability: float) -> float:
    """Within (0, 1]: a tail that underflows is still not impossible."""
    assert not math.isnan(probability)
    return min(1.0, max(float(probability), sys.float_info.min))
