"""Level and power of the weighted CrossNN and CrossMST, by the tail formula and by random signs.

    python benchmarks/weighted_graphs.py [DESIGN ...]

The weights come from the true propensity score. For power, treatment also follows a square that they omit.
"""

from __future__ import annotations

import sys

import numpy as np
import pandas as pd
from scipy.special import expit

import balance_magic as bm
import timing  # noqa: F401  # hides the progress bars
from balance_magic.report.display import facts_of

# Subjects, the logit's intercept, and how four covariates are drawn.
DESIGNS = {
    "normal": (400, 0.0, lambda rng, shape: rng.normal(size=shape)),
    "tied": (400, 0.0, lambda rng, shape: 1.22 * rng.integers(-1, 2, shape)),
    "skewed": (400, 0.0, lambda rng, shape: rng.exponential(size=shape) - 1),
    "unequal": (400, -2.3, lambda rng, shape: rng.normal(size=shape)),
    "small": (60, 0.0, lambda rng, shape: rng.normal(size=shape)),
}


def pvalues(design: str, omitted: float, rng: np.random.Generator) -> list[float]:
    n, intercept, draw = DESIGNS[design]
    x = draw(rng, (n, 4))
    logit = intercept + 0.6 * x[:, 0] - 0.4 * x[:, 1]
    treated = rng.random(n) < expit(logit + omitted * (x[:, 2] ** 2 - 1))
    weights = 1 / expit(np.where(treated, logit, -logit))
    frame = pd.DataFrame(x).add_prefix("x").assign(t=treated, w=weights)
    report = bm.balance_check(frame, "t", weights="w", k=5, inference="permutation", n_resamples=199)
    tests = facts_of(report).analysis.weighted
    return [2 * min(links.pvalue for links in tests.links), tests.pvalue]


if __name__ == "__main__":
    print("| design | level: formula | signs | power: formula | signs |\n| --- | --- | --- | --- | --- |")
    for number, design in enumerate(DESIGNS):
        if design not in (sys.argv[1:] or DESIGNS):
            continue
        rng, rates = np.random.default_rng([21, number]), []
        for omitted, count in ((0, 400), (0.7, 100)):
            rates += list(np.mean([np.less_equal(pvalues(design, omitted, rng), 0.05) for _ in range(count)], axis=0))
        print(f"| {design} | {' | '.join(f'{rate:.2f}' for rate in rates)} |", flush=True)
