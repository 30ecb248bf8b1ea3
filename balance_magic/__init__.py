"""Is a matched study balanced jointly, and not only column by column?

In a notebook: `%load_ext balance_magic`, then `%balancecheck matched -t treated`. In code: `balance_check`.

The names in `__all__`, here and in `datasets`, `simulation` and `plots`, are the public interface. All other
modules are private.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._errors import BalanceError
from ._version import __version__ as __version__

if TYPE_CHECKING:
    from . import datasets, plots, simulation
    from .matching.match import match
    from .notebook.panel import BalancePanel
    from .propensity.score import propensity_score
    from .report.check import balance_check
    from .report.compare.compare import compare
    from .report.compare.comparison import Comparison
    from .report.explain.explanation import Explanation
    from .report.report import BalanceReport
    from .report.sweep import Sweep
    from .stats.arrays import cross_mst, cross_nn
    from .stats.results import Result
    from .weighting.weight import weight

__all__ = [
    "BalanceError",
    "BalancePanel",
    "BalanceReport",
    "Comparison",
    "Explanation",
    "Result",
    "Sweep",
    "balance_check",
    "compare",
    "cross_mst",
    "cross_nn",
    "datasets",
    "match",
    "plots",
    "propensity_score",
    "simulation",
    "weight",
]

# Loaded on first use, so that a script pays only for what it calls.
_HOMES = {
    "BalancePanel": "notebook.panel",
    "BalanceReport": "report.report",
    "Comparison": "report.compare.comparison",
    "Explanation": "report.explain.explanation",
    "Result": "stats.results",
    "Sweep": "report.sweep",
    "balance_check": "report.check",
    "compare": "report.compare.compare",
    "cross_mst": "stats.arrays",
    "cross_nn": "stats.arrays",
    "match": "matching.match",
    "propensity_score": "propensity.score",
    "weight": "weighting.weight",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            return getattr(import_module(f".{_HOMES[name]}", __name__), name)
        if name in __all__:
            return import_module(f".{name}", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def load_ipython_extension(ipython: Any) -> None:
    """Called by `%load_ext balance_magic`."""
    from .notebook.magic import register

    register(ipython)
