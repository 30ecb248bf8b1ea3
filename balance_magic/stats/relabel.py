"""Relabellings of the pooled sample, in batches, as treated counts per node. A node is one covariate pattern."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np
from scipy import sparse

from .._errors import BalanceError
from .._limits import MAX_RESAMPLES
from .._types import Bools, Floats, Ints
from .counts import random_counts
from .results import as_pvalue

INFERENCES = ("auto", "asymptotic", "permutation", "exact")
SMALL_GROUP = 50
FEW_DISTINCT = 100
# With fewer links expected within the smaller group, their count is skewed like a Poisson variable.
FEW_LINKS = 10

_BATCH_CELLS = 400_000  # small enough to stay in cache
_MIN_BATCH = 16
_MOST_ROUNDS = 1000  # of filling up a subset; each finds about half of the places that are lacking, or more


@dataclass(frozen=True)
class Plan:
    """How p-values will be found: "asymptotic", "permutation" or "exact", over `size` relabellings."""

    inference: str
    size: int = 0
    seed: int = 0
    notes: tuple[str, ...] = ()

    def pvalue(self, as_extreme: int) -> float:
        """The observed labelling counts once: it is among all labellings, or is added to the random ones."""
        if self.inference == "permutation":
            return as_pvalue((as_extreme + 1) / (self.size + 1))
        return as_pvalue(as_extreme / self.size)

    def mc_error(self, pvalue: float) -> float | None:
        return math.sqrt(pvalue * (1 - pvalue) / self.size) if self.inference == "permutation" else None


def plan_inference(inference: str, n_resamples: int, seed: int, n1: int, n2: int, n_distinct: int) -> Plan:
    notes: tuple[str, ...] = ()
    doubt = _asymptotic_doubt(min(n1, n2), n1 + n2, n_distinct)
    if inference == "asymptotic" and doubt:
        notes = (f"Asymptotic p-values are unreliable with {doubt}; prefer inference='permutation'.",)
    if inference == "asymptotic" or (inference == "auto" and not doubt):
        return Plan("asymptotic", notes=notes)
    if inference == "auto":
        notes = (f"P-values come from relabelling, because the normal curve is unreliable with {doubt}.",)

    check_labellings(inference, n1, n2)
    labellings = _labellings(n1, n2)
    if inference == "exact" or labellings <= n_resamples:
        return Plan("exact", labellings, notes=notes)
    return Plan("permutation", n_resamples, seed, notes)


def check_labellings(inference: str, n1: int, n2: int) -> None:
    if inference == "exact" and _labellings(n1, n2) > MAX_RESAMPLES:
        raise BalanceError(
            f"Groups of {n1:,} and {n2:,} have more than {MAX_RESAMPLES:,} labellings, too many for "
            "inference='exact'. Use inference='permutation'."
        )


def _labellings(n1: int, n2: int) -> int:
    # Any group of 30 has more labellings than the limit; the guard spares a huge binomial.
    return math.comb(n1 + n2, n1) if min(n1, n2) < 30 else MAX_RESAMPLES + 1


def _asymptotic_doubt(smaller_group: int, n: int, n_distinct: int) -> str:
    if smaller_group < SMALL_GROUP:
        return f"a group of only {smaller_group}"
    if smaller_group**2 < FEW_LINKS * n:
        return f"a group of only {smaller_group:,} among {n:,}"
    return f"only {n_distinct} distinct rows" if n_distinct < FEW_DISTINCT else ""


class Relabeller:
    """Draws a group of `size` subjects. Batch i depends on the seed and i alone, so threads may share out."""

    def __init__(self, plan: Plan, counts: Ints, size: int) -> None:
        self._plan, self._counts, self._size = plan, counts, size
        self._n = n = int(counts.sum())
        # One hypergeometric draw per node costs about as much as forty coin flips.
        self._by_node = plan.inference == "permutation" and 40 * len(counts) <= n
        self._width = max(_MIN_BATCH, _BATCH_CELLS // (len(counts) if self._by_node else n))
        self._collect = None
        if len(counts) < n and not self._by_node:
            node_of = np.repeat(np.arange(len(counts)), counts)
            self._collect = sparse.csr_array((np.ones(n), (node_of, np.arange(n))))

    def seconds(self, links: int) -> float:
        """About how long it takes to count `links` under every relabelling."""
        coin_flips = 40 * len(self._counts) if self._by_node else self._n
        return self._plan.size * (12 * coin_flips + links) * 1e-9

    @property
    def starts(self) -> range:
        return range(0, self._plan.size, self._width)

    def random_batch(self, start: int) -> Floats:
        """Nodes by relabellings."""
        if self._by_node:
            drawn = random_counts(self._counts, self._size, *self._draw(start))
            return np.array(drawn.T, dtype=float, order="C")
        return self._per_node(self.random_labels(start))

    def random_labels(self, start: int) -> Bools:
        """The same batch as subjects by relabellings, if it `is_long`."""
        return random_subsets(self._n, self._size, *self._draw(start))

    @property
    def is_long(self) -> bool:
        """Whether so many subjects are drawn one by one that a batch holds only sixteen relabellings."""
        return self._plan.inference == "permutation" and not self._by_node and self._width == _MIN_BATCH

    def _draw(self, start: int) -> tuple[int, np.random.Generator]:
        return min(self._width, self._plan.size - start), np.random.default_rng([self._plan.seed, 2, start])

    def all_batches(self) -> Iterator[Floats]:
        subsets = combinations(range(self._n), self._size)
        while chosen := list(islice(subsets, self._width)):
            labels = np.zeros((self._n, len(chosen)), bool)
            labels[np.array(chosen).T, np.arange(len(chosen))] = True
            yield self._per_node(labels)

    def _per_node(self, labels: Bools) -> Floats:
        numbers = labels.astype(float)
        return numbers if self._collect is None else np.asarray(self._collect @ numbers)


def random_subsets(n: int, size: int, width: int, rng: np.random.Generator) -> Bools:
    """`width` columns, each a uniformly random choice of `size` out of `n`, where `size` <= n / 2.

    Coin flips choose slightly too few, and random free places make up the rest. No step favours a place, so
    every subset is equally likely; it is several times faster than shuffling.
    """
    threshold = max(0, int(256 * (size - 2 * math.sqrt(size)) / n))
    noise = rng.bit_generator.random_raw(math.ceil(n * width / 8)).view(np.uint8)
    labels: Bools = (noise[: n * width] < threshold).reshape(n, width)
    chosen = _column_sums(labels)
    too_many = np.flatnonzero(chosen > size)
    labels[:, too_many] = False
    chosen[too_many] = 0
    lacking = size - chosen.astype(np.intp)
    flat = labels.reshape(-1)
    for _ in range(_MOST_ROUNDS):
        if not lacking.any():
            return labels
        columns = np.repeat(np.arange(width), lacking)
        cells = rng.integers(n, size=len(columns)) * width + columns
        cells = np.sort(cells[~flat[cells]])
        cells = np.concatenate([cells[:1], cells[1:][cells[1:] > cells[:-1]]])  # as np.unique, which is slower
        flat[cells] = True
        lacking -= np.bincount(cells % width, minlength=width)
    raise RuntimeError(f"No random choice of {size:,} out of {n:,} was complete after {_MOST_ROUNDS:,} rounds.")


def _column_sums(labels: Bools) -> Ints:
    """Up to 255 labels add up in a byte, and long rows of bytes add quickly."""
    n, width = labels.shape
    whole = n - n % 255
    partial = np.add.reduce(labels[:whole].view(np.uint8).reshape(255, whole // 255 * width), axis=0, dtype=np.uint8)
    sums: Ints = partial.reshape(-1, width).sum(axis=0, dtype=np.intp) + labels[whole:].sum(axis=0)
    return sums
