"""Options, declared once for the function, the magic, `%config` and the panel."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from ._errors import BalanceError, listing, shown, suggestion
from ._limits import MAX_K, MAX_RESAMPLES
from ._types import Seed

METRICS = ("rank_mahalanobis", "mahalanobis", "standardized", "euclidean", "manhattan", "gower")
INFERENCES = ("auto", "asymptotic", "permutation", "exact")
VERDICT_TESTS = ("crossnn", "crossmst")
TEST_TITLES = {
    "crossnn": "CrossNN",
    "crossmst": "CrossMST",
    "edge_count": "Edge count",
    "generalized_edge_count": "Generalized edge count",
    "crossmatch": "Crossmatch",
    "hotelling": "Hotelling’s T²",
    "hotelling_interactions": "Hotelling’s T², interactions",
    "combined_differences": "Combined differences",
    "combined_differences_interactions": "Combined differences, interactions",
}


def _option(default: Any, help: str, choices: Sequence[str] = ()) -> Any:
    return field(default=default, metadata={"help": help, "choices": tuple(choices)})


@dataclass(frozen=True)
class Options:
    """How to test. Which columns play which part is `frames.roles.Roles`."""

    tests: str | Sequence[str] = _option(VERDICT_TESTS, "tests to run, or all", [*TEST_TITLES, "all"])
    metric: str = _option("rank_mahalanobis", "distance between subjects", METRICS)
    k: int = _option(1, "neighbours per subject, and spanning trees")
    inference: str = _option("auto", "how p-values are found", INFERENCES)
    n_resamples: int = _option(9999, "number of random relabellings")
    rng: Seed = _option(0, "seed of the random relabellings")
    correction: bool = _option(True, "continuity correction of Z")
    alpha: float = _option(0.05, "level of the verdict")
    missing: str = _option("indicator", "what to do with missing covariates", ["indicator", "drop", "raise"])
    smd_denominator: str = _option("pooled", "spread that scales a mean difference", ["pooled", "treated"])

    def checked(self) -> Options:
        """These options validated and in one hashable form, with `rng` fixed to an integer."""
        for name in ("metric", "inference", "missing", "smd_denominator"):
            check_choice(name, getattr(self, name), CHOICES[name])
        if not isinstance(self.correction, bool | np.bool_):
            raise BalanceError(f"correction must be True or False; got {shown(self.correction)}.")
        if not isinstance(self.alpha, numbers.Real) or not 0 < float(self.alpha) < 1:
            raise BalanceError(f"alpha must be a number between 0 and 1; got {shown(self.alpha)}.")
        return replace(
            self,
            tests=_checked_tests(self.tests),
            k=check_count("k", self.k, MAX_K),
            n_resamples=check_count("n_resamples", self.n_resamples, MAX_RESAMPLES),
            rng=seed_from(self.rng),
            correction=bool(self.correction),
            alpha=float(self.alpha),
        )

    @property
    def seed(self) -> int:
        assert isinstance(self.rng, int), "options are checked before use"
        return self.rng

    @property
    def test_names(self) -> tuple[str, ...]:
        return tuple(TEST_TITLES) if self.tests == "all" else tuple(self.tests)

    @property
    def has_comparisons(self) -> bool:
        return any(name not in VERDICT_TESTS for name in self.test_names)


DEFAULTS = Options()
HELP: dict[str, str] = {option.name: option.metadata["help"] for option in fields(Options)}
CHOICES: dict[str, tuple[str, ...]] = {option.name: option.metadata["choices"] for option in fields(Options)}


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise BalanceError(
            f"{name} must be one of {listing(choices, 12)}; got {shown(value)}.{suggestion(value, choices)}"
        )


def check_count(name: str, value: object, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 1:
        raise BalanceError(f"{name} must be a whole number of at least 1; got {shown(value)}.")
    if value > most:
        raise BalanceError(f"{name}={value:,} is too large: the limit is {most:,}. Use a smaller {name}.")
    return int(value)


def seed_from(rng: object) -> int:
    """An integer seed, so that all later stages of one analysis repeat the same draws."""
    if rng is None or isinstance(rng, np.random.Generator):
        return int(np.random.default_rng(rng).integers(2**63))
    if isinstance(rng, bool) or not isinstance(rng, int | np.integer) or rng < 0:
        raise BalanceError(f"rng must be a seed of 0 or more, a NumPy Generator or None; got {shown(rng)}.")
    return int(rng)


def _checked_tests(tests: object) -> str | tuple[str, ...]:
    names = list(tests) if isinstance(tests, Iterable) and not isinstance(tests, str) else [tests]
    if not names:
        raise BalanceError("tests is empty. Name at least one test, or leave the option out.")
    for name in names:
        check_choice("tests", name, CHOICES["tests"])
    return "all" if "all" in names else tuple(dict.fromkeys(map(str, names)))
