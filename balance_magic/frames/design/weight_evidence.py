"""Columns of weights under any name: those that their values prove, and those that can only be asked about."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from ..._types import Bools, Floats, Ints
from ...geometry.linear import z_scores
from ...stats.terms.resampling import signed_weights

_PLAIN_NAME = re.compile(
    r"weights|s?ip[tsc]?w\w*|\w*_s?ip[tsc]?w|sw|(match(ing)?|ate|att|atc|ato|[tc]?ips|ps|overlap|ebal)_?(w|wt|wgt|weight)s?"
    r"|(w|wt|wgt|weight)s?_(ate|att|atc|ato|stab\w*|overlap|ebal)"
)
_VAGUE_NAME = re.compile(r"(\w+_)?(w|wt|wgt|weight)s?\d*(_\w+)?")
_SCORE_NAME = re.compile(r"\w*(logit|lps|linear)\w*|distance")
_MOST_ROWS = 4000
_FEW = 10


@dataclass(frozen=True)
class Proof:
    """`score` is the column that the weights are a function of, if that is the proof.

    One that is not `firm` would also fit a covariate that is 1 for all the treated.
    """

    reason: str
    score: Hashable = None
    is_firm: bool = True


class Evidence:
    """`numbers` are a frame's numeric columns. A large frame is judged on rows spread evenly over each group."""

    def __init__(self, numbers: Mapping[Hashable, Floats], treated: Bools) -> None:
        rows = spread_rows(treated, _MOST_ROWS)
        self._whole, self._whole_treated = numbers, treated
        self._numbers = {name: np.clip(values[rows], -1e100, 1e100) for name, values in numbers.items()}
        self._treated = treated[rows]
        self._scores = dict(self._possible_scores())

    def could_weigh(self, name: Hashable) -> bool:
        values = self._numbers[name]
        return not (values < 0).any() and any(
            np.ptp(side[side >= 0]) > 0 for side in self._sides(values) if (side > 0).any()
        )

    def proof(self, name: Hashable) -> Proof | None:
        weights = self._numbers[name]
        for score in self._related_scores(weights):
            if (
                score != name
                and self._is_function_of(weights, self._scores[score])
                and not self._is_score_of(name, score)
            ):
                return Proof(f"they are a function of {score!r} and the treatment", score)
        if not any(np.allclose(side[side > 0], 1, atol=1e-6) for side in self._sides(weights)):
            return None
        whole, treated = self._whole[name], self._whole_treated
        is_named = is_named_like_weights(name) or is_vaguely_named_like_weights(name)
        for ones, others, who in (
            (whole[treated], whole[~treated], "treated"),
            (whole[~treated], whole[treated], "controls"),
        ):
            ones, others = ones[ones > 0] if is_named_like_weights(name) else ones, others[others >= 0]
            if len(ones) < _FEW or not np.allclose(ones, 1, atol=1e-6) or len(np.unique(others)) < 2:
                continue
            # A flag that all the treated have is a covariate, and so is a dose.
            counts_uses = others.sum() % len(ones) == 0 and others.max() > 1
            is_flag = np.isin(others, (0, 1)).all() and not is_named_like_weights(name)
            if not is_flag and (is_named or (who == "treated" and (counts_uses or (others % 1 > 0).any()))):
                is_firm = is_named or counts_uses or adds_up_like_focal_weights(others, len(ones))
                return Proof(f"they are 1 for all {who}, and vary in the other group", is_firm=bool(is_firm))
        return None

    def is_suspect(self, name: Hashable) -> bool:
        """Short of proof, but worth a question. A body weight is not."""
        if is_named_like_weights(name):
            return True
        return (is_vaguely_named_like_weights(name) and self._is_inverse(name)) or self._evens_out(name)

    def _is_inverse(self, name: Hashable) -> bool:
        weights = self._whole[name]
        sums = np.array([np.nansum(weights[group]) for group in (self._whole_treated, ~self._whole_treated)])
        # Inverse probabilities add up to the whole sample in each group.
        is_inverse = (
            np.nanmin(weights) >= 1 and (np.abs(sums / len(weights) - 1) < 0.1).all() and (weights % 1 > 0).any()
        )
        return bool(is_inverse)

    def _related_scores(self, weights: Floats) -> list[Hashable]:
        """Those that rise or fall with the weights in a group: a quick screen, since a wide frame has many."""
        if not self._scores:
            return []
        close = np.zeros(len(self._scores), bool)
        for side, logits in zip(self._sides(weights), self._sides(self._logits), strict=True):
            if len(rows := np.flatnonzero(side > 0)[:: 1 + len(side) // 100]) > 2:
                x = z_scores(np.column_stack([np.log(side[rows]), logits[:, rows].T]))
                close |= np.abs(x[:, 0] @ x[:, 1:]) > 0.6 * len(rows)
        return [name for name, is_close in zip(self._scores, close, strict=True) if is_close]

    @cached_property
    def _logits(self) -> Floats:
        return np.asarray(np.nan_to_num(logit(np.array(list(self._scores.values())))))

    def _is_score_of(self, name: Hashable, other: Hashable) -> bool:
        """Overlap weights and their score are functions of each other. The weights leave the groups closer."""
        if name not in self._scores or not self._is_function_of(self._numbers[other], self._scores[name]):
            return False
        x = self._others(name, other)
        return len(x) > 0 and bool(self._gaps(x, self._numbers[name]).sum() > self._gaps(x, self._numbers[other]).sum())

    def _evens_out(self, name: Hashable) -> bool:
        """Whether, used as weights, it removes nearly all of a clear imbalance in the other numbers."""
        weights = np.nan_to_num(self._numbers[name])
        if len(np.unique(weights)) < _FEW or not all(side.any() for side in self._sides(weights)):
            return False
        if not is_vaguely_named_like_weights(name) and not (weights.all() and 0.05 < np.median(weights) < 5):
            return False
        x = self._others(name)
        before, after = self._gaps(x, np.ones(len(weights))), self._gaps(x, weights)
        if not (uneven := before > 3).any() or np.median(after[uneven] / before[uneven]) > 0.35:
            return False
        if after @ after > before @ before / 2:
            return False
        # Weights pull the groups in opposite ways; a covariate used as weights pulls both alike.
        sides = zip(self._sides(x[before.argmax()]), self._sides(weights), strict=True)
        return bool(np.prod([np.cov(part, side)[0, 1] for part, side in sides]) <= 0)

    def _others(self, *names: Hashable) -> Floats:
        """A row of z-scores for each plain column but these."""
        rows = [z for name, z in self._z_scores.items() if name not in names]
        return np.reshape(rows, (len(rows), len(self._treated)))

    @cached_property
    def _z_scores(self) -> dict[Hashable, Floats]:
        return {name: z_scores(x[:, None])[:, 0] for name, x in self._numbers.items() if self._is_plain(x)}

    def _gaps(self, x: Floats, weights: Floats) -> Floats:
        """Weighted differences in the means of rows of z-scores, in standard errors of unweighted ones."""
        unit = np.sqrt(sum(1 / len(side) for side in self._sides(weights)))
        return np.asarray(np.abs(x @ signed_weights(self._treated, np.nan_to_num(weights))) / unit)

    def _is_plain(self, values: Floats) -> bool:
        return not np.isnan(values).any() and all(np.ptp(side) > 0 for side in self._sides(values))

    def _sides(self, values: Floats) -> tuple[Floats, Floats]:
        return values[..., self._treated], values[..., ~self._treated]

    def _possible_scores(self) -> Iterator[tuple[Hashable, Floats]]:
        for name, values in self._numbers.items():
            seen = values[~np.isnan(values)]
            if len(seen) >= _FEW and 0 < seen.min() < seen.max() < 1:
                yield name, np.clip(values, 1e-12, 1 - 1e-12)
            elif len(seen) >= _FEW and _SCORE_NAME.fullmatch(_letters(name)):
                yield name, expit(np.clip(values, -30, 30))

    def _is_function_of(self, weights: Floats, score: Floats) -> bool:
        """Up to a factor in each group, rounding in a file, and trimming of the largest."""
        rows = np.flatnonzero((weights > 0) & ~np.isnan(score))[:: 1 + len(weights) // 400]
        treated = self._treated[rows]
        if min(treated.sum(), (~treated).sum()) < _FEW // 2:
            return False
        logs = np.log(weights[rows])

        def agreement(formula: Floats | float, tolerance: float) -> float:
            gaps = ((logs - formula)[group] for group in (treated, ~treated))
            return min(float(np.mean(np.abs(gap - np.median(gap)) < tolerance)) for gap in gaps)

        tolerance = min(0.03, max(float(logs[group].std()) for group in (treated, ~treated)) / 10)
        # A nearly constant column, such as a flag, fits any formula that is nearly constant too.
        if tolerance < 1e-7 or agreement(0, tolerance) > 0.6:
            return False
        for e in (score[rows], 1 - score[rows]):
            # The populations of the ATE, ATT and ATC, and of overlap and matching weights.
            for target in (1, e, 1 - e, e * (1 - e), np.minimum(e, 1 - e)):
                if agreement(np.log(target / np.where(treated, e, 1 - e)), tolerance) >= 0.8:
                    return True
        return False


def adds_up_like_focal_weights(weights: Floats, n_focal: int) -> bool:
    """Beside `n_focal` subjects of weight 1, the other group's odds add up to about as many, unless scaled."""
    total = weights.sum()
    is_scaled = any(abs(total / target - 1) < 0.01 for target in (1, len(weights)))
    return bool(is_scaled or abs(total / n_focal - 1) < 0.25)


def is_named_like_weights(name: Hashable) -> bool:
    return bool(_PLAIN_NAME.fullmatch(_letters(name)))


def is_vaguely_named_like_weights(name: Hashable) -> bool:
    """As a body weight is too."""
    return bool(_VAGUE_NAME.fullmatch(_letters(name)))


def spread_rows(treated: Bools, most: int, counts: Ints | None = None) -> Ints:
    """The rows of at most `most` subjects of each group, evenly spaced. A row with a count may come often."""
    chosen = []
    for rows in (np.flatnonzero(group) for group in (treated, ~treated)):
        if counts is None or not len(rows):
            chosen.append(rows[:: 1 + len(rows) // most])
        else:
            ends = np.cumsum(counts[rows])
            subjects = np.arange(0, ends[-1], 1 + ends[-1] // most)
            chosen.append(rows[np.searchsorted(ends, subjects, side="right")])
    return np.concatenate(chosen)


def are_alike(first: Floats, second: Floats, treated: Bools) -> bool:
    """Whether they differ only by a factor in each group, as stabilized weights do from plain ones."""
    pairs = [(np.nan_to_num(first[group]), np.nan_to_num(second[group])) for group in (treated, ~treated)]
    return all(np.allclose(a * b.sum(), b * a.sum(), rtol=0.02) for a, b in pairs)


def _letters(name: Hashable) -> str:
    return re.sub(r"[^a-z0-9]+", "_", str(name).lower()).strip("_")
