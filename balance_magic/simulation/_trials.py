"""Run independent, seeded trials, here or on an executor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor, wait
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_count, seed_from
from .._errors import BalanceError
from .._runtime.progress import held_at, listening, progress_bar, tick
from .._types import Seed

Rows = list[dict[str, Any]]

_STAGE = "Simulating"


def run_trials(
    trial: Callable[..., Rows],
    cases: Sequence[tuple[Any, ...]],
    trials: int,
    rng: Seed,
    executor: Executor | None,
) -> pd.DataFrame:
    """The rows of `trial(seed, *case)` for each case and trial.

    A seed depends on `rng`, the case and the trial's number alone, so neither the executor nor the choice of
    other cases changes a trial.
    """
    trials, root = check_count("trials", trials, 1_000_000), seed_from(rng)
    if not cases:
        raise BalanceError("There is nothing to simulate. Pass at least one scenario, size and dimension.")
    if executor is not None and not isinstance(executor, Executor):
        raise BalanceError(
            f"executor must be a concurrent.futures.Executor; got {type(executor).__name__}. "
            "For a Dask client, pass client.get_executor()."
        )
    tasks = [(trial, root, case, number) for case in cases for number in range(trials)]
    rows: Rows = []
    with progress_bar():
        if executor is None:
            for done, task in enumerate(tasks):
                tick(_STAGE, done / len(tasks))
                with held_at(_STAGE, done / len(tasks)):
                    rows += _run_one(*task)
            return pd.DataFrame(rows)
        futures = []
        try:
            for task in tasks:
                futures.append(executor.submit(_run_silently, *task))
            for done, future in enumerate(futures):
                tick(_STAGE, done / len(tasks))
                while not wait([future], timeout=0.2).done:
                    tick(_STAGE, done / len(tasks))
                rows += future.result()
        finally:
            for future in futures:
                future.cancel()
    return pd.DataFrame(rows)


def _run_one(trial: Callable[..., Rows], root: int, case: tuple[Any, ...], number: int) -> Rows:
    case_bytes = " ".join(map(str, case)).encode()
    seed = int(np.random.default_rng([root, number, *case_bytes]).integers(2**63))
    return [{**row, "trial": number} for row in trial(seed, *case)]


def _run_silently(*task: Any) -> Rows:
    with listening(lambda *_: None):
        return _run_one(*task)


def rejection_rates(pvalues: pd.DataFrame, by: list[str], alpha: float) -> pd.DataFrame:
    rejected = pvalues.assign(rejected=pvalues["pvalue"] <= alpha).groupby(by, sort=False)["rejected"]
    rates = rejected.agg(rejection_rate="mean", trials="size").reset_index()
    rate = rates["rejection_rate"]
    rates.insert(len(by) + 1, "mc_error", np.sqrt(rate * (1 - rate) / rates["trials"]))
    return rates
