"""Options, declared once for the function, the magic, `%config`, the panel and the caches."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cache
from typing import Any

import numpy as np

from .._checks import check_choice, check_count, seed_from
from .._codes import Code, Codes, checked_codes
from .._errors import BalanceError, shown
from .._limits import MAX_K, MAX_RESAMPLES, MAX_WORKERS
from .._types import Seed
from ..geometry.graphs.builder import SEARCHES
from ..geometry.metrics import METRICS
from .catalog import TESTS, VERDICT_TESTS
from .relabel import INFERENCES

TREATMENT_KINDS = ("auto", "groups", "dose")

# Each stage of an analysis, and those it is made from. An option names the first stage that it changes.
_STAGES: dict[str, tuple[str, ...]] = {
    "sample": (),
    "seed": (),
    "table": ("sample",),
    "space": ("sample",),
    "search": ("space", "seed"),
    "graph": ("search",),
    "plan": ("seed",),
    "tally": ("graph", "plan"),
    "correction": (),
    "level": (),
    "report": ("table", "tally", "correction", "level"),
}


def _option(
    default: Any,
    stage: str | None,
    help: str,
    choices: Sequence[str] = (),
    kind: type | None = None,
    many: bool = False,
) -> Any:
    """`kind` is the type of one word on a command line, if not the default's; `many` allows several words."""
    metadata = {"stage": stage, "help": help, "choices": tuple(choices), "kind": kind or type(default), "many": many}
    return field(default=default, metadata=metadata)


@dataclass(frozen=True)
class Options:
    """How to test. Which columns play which part is `frames.roles.Roles`."""

    tests: str | Sequence[str] = _option(VERDICT_TESTS, "report", "tests to run, or all", [*TESTS, "all"], str, True)
    metric: str = _option("rank_mahalanobis", "space", "distance between subjects", METRICS)
    k: int = _option(1, "graph", "neighbours per subject, and spanning trees")
    inference: str = _option("auto", "plan", "how p-values are found", INFERENCES)
    n_resamples: int = _option(9999, "plan", "number of random relabellings")
    rng: Seed = _option(0, "seed", "seed of all that is random")
    correction: bool = _option(True, "correction", "continuity correction of Z")
    alpha: float = _option(0.05, "level", "level of the verdict")
    missing: str = _option("indicator", "sample", "what to do with missing covariates", ["indicator", "drop", "raise"])
    smd_denominator: str = _option(
        "pooled", "table", "spread that scales a mean difference", ["pooled", "treated", "control"]
    )
    missing_codes: Codes = _option(None, "sample", "values that mean missing, as -9 or age=999", kind=Code, many=True)
    headline: str = _option("overall", "report", "what the report leads with", ["overall", "graph"])
    search: str = _option("exact", "search", "how graphs are found; fast is approximate", SEARCHES)
    workers: int | None = _option(None, None, "threads to use, if not all that are allowed", kind=int)
    treatment_kind: str = _option("auto", "sample", "how to read the treatment", TREATMENT_KINDS)

    def checked(self) -> Options:
        """These options validated and in one hashable form, with `rng` fixed to an integer."""
        for name, choices in CHOICES.items():
            if choices and name not in MANY:
                check_choice(name, getattr(self, name), choices)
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
            missing_codes=checked_codes(self.missing_codes),
            workers=None if self.workers is None else check_count("workers", self.workers, MAX_WORKERS),
        )

    def key(self, *stages: str) -> tuple[Hashable, ...]:
        """The values of all checked options that these stages depend on."""
        return tuple(getattr(self, name) for name in _options_of(stages))

    @property
    def seed(self) -> int:
        assert isinstance(self.rng, int), "options are checked before use"
        return self.rng

    @property
    def test_names(self) -> tuple[str, ...]:
        return tuple(TESTS) if self.tests == "all" else tuple(self.tests)

    @property
    def has_comparisons(self) -> bool:
        return any(name not in VERDICT_TESTS for name in self.test_names)


DEFAULTS = Options()
HELP: dict[str, str] = {option.name: option.metadata["help"] for option in fields(Options)}
CHOICES: dict[str, tuple[str, ...]] = {option.name: option.metadata["choices"] for option in fields(Options)}
KINDS: dict[str, type] = {option.name: option.metadata["kind"] for option in fields(Options)}
MANY = tuple(option.name for option in fields(Options) if option.metadata["many"])


@cache
def _options_of(stages: tuple[str, ...]) -> tuple[str, ...]:
    names = {option.name for option in fields(Options) if option.metadata["stage"] in stages}
    for stage in stages:
        names.update(_options_of(_STAGES[stage]))
    return tuple(sorted(names))


def _checked_tests(tests: object) -> str | tuple[str, ...]:
    names = list(tests) if isinstance(tests, Iterable) and not isinstance(tests, str) else [tests]
    if not names:
        raise BalanceError("tests is empty. Name at least one test, or leave the option out.")
    for name in names:
        check_choice("tests", name, CHOICES["tests"])
    return "all" if "all" in names else tuple(dict.fromkeys(map(str, names)))
