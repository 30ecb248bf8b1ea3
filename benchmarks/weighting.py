"""`weight`: the bias and error that it leaves, and its time and memory, beside other methods.

python benchmarks/weighting.py bias [tuning | held-out]; NHANES, LaLonde and RHC are read from ../shared/data.
python benchmarks/weighting.py designs
python benchmarks/weighting.py speed
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import warnings
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

import balance_magic as bm
from matching import OUTCOMES, long_cohort, random_outcomes, z_scores
from timing import header, machine, medians, peak_gigabytes, row, seconds
from weighting_cohorts import ARMS_AND_DOSES, HELD_OUT, TUNING, lalonde
from weighting_peers import by_active_set, by_osqp, energy_programme

METHODS = ("propensity", "entropy", "balance")
CACHE = Path(tempfile.gettempdir()) / "balance-magic-energy-weights"


def network_outcomes(z: np.ndarray) -> np.ndarray:
    """Random neural networks of five columns each: a kind of outcome that the method was not built for."""
    rng, outcomes = np.random.default_rng(1), []
    for _ in range(OUTCOMES):
        inputs = z[:, rng.choice(z.shape[1], min(5, z.shape[1]), replace=False)]
        hidden = np.tanh(inputs @ rng.normal(0, 0.7, (inputs.shape[1], 8)) + rng.normal(size=8))
        outcome = np.tanh(hidden @ rng.normal(0, 0.7, (8, 8))) @ rng.normal(size=8)
        outcomes.append(outcome / outcome.std())
    return np.array(outcomes)


def difference(weights: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """What each subject's outcome is multiplied by, in the difference of two groups' means."""
    return weights * (first / (weights @ first) - second / (weights @ second))


def root_mean_square(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def energy_weights(name: str, z: np.ndarray, treated: np.ndarray, estimand: str) -> np.ndarray:
    CACHE.mkdir(exist_ok=True)
    path = CACHE / f"energy {name} {estimand}.npy"
    if not path.exists():
        np.save(path, by_active_set(energy_programme(z, treated, estimand)))
    return np.load(path)


def judged(name: str, cohort: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """By estimand, a row for each method. For "att" only the controls' noise counts, as no method changes the rest."""
    z, treated = z_scores(cohort).to_numpy(), cohort["treated"].to_numpy()
    outcomes, networks, tables = random_outcomes(z), network_outcomes(z), {}
    spreads = np.sqrt((z[treated].var(axis=0) + z[~treated].var(axis=0)) / 2)
    for estimand in ("att", "ate"):
        weights = {m: bm.weight(cohort, "treated", method=m, estimand=estimand)["weights"].to_numpy() for m in METHODS}
        weights["energy"] = energy_weights(name, z, treated, estimand)
        figures = {}
        for method, each in weights.items():
            signed = difference(each, treated, ~treated)
            variance = np.sum(signed[~treated] ** 2) if estimand == "att" else np.sum(signed**2)
            bias = root_mean_square(outcomes @ signed)
            drift = root_mean_square(outcomes @ (np.abs(signed) / 2 - 1 / len(z))) if estimand == "ate" else 0
            figures[method] = {
                "bias": bias,
                "size": 1 / variance,
                "error": np.sqrt(bias**2 + variance),
                "networks": np.sqrt(root_mean_square(networks @ signed) ** 2 + variance),
                "varying effect": np.sqrt(bias**2 + variance + drift**2),
                "smd": np.abs(signed @ z / spreads).max(),
            }
        tables[estimand] = pd.DataFrame(figures).T
    return tables


def bias(*chosen: str) -> None:
    """The last two ratios are errors too: on networks, and for "ate" if the effect varies as much as the outcome."""
    for kind in chosen or ("tuning", "held-out"):
        found = {name: judged(name, make()) for name, make in {"tuning": TUNING, "held-out": HELD_OUT}[kind].items()}
        for estimand in ("att", "ate"):
            ratios, methods = [], ("propensity", "entropy", "energy", "balance")
            titles = ("bias over entropy's", "error over energy's", "networks", "varying effect")
            header(f"{kind}, {estimand}: error (bias; effective size)", *methods, "largest SMD", *titles)
            for name, tables in found.items():
                table = tables[estimand]
                over_energy = (table.loc["balance"] / table.loc["energy"])[["error", "networks", "varying effect"]]
                ratios.append([table.loc["balance", "bias"] / table.loc["entropy", "bias"], *over_energy])
                cells = ("{error:.3f} ({bias:.3f}; {size:,.0f})".format(**table.loc[method]) for method in methods)
                row(name, *cells, f"{table.loc['balance', 'smd']:.3f}", *(f"{ratio:.2f}" for ratio in ratios[-1]))
            row("mean", *[""] * 5, *(f"{ratio:.3f}" for ratio in np.mean(ratios, axis=0)))


def comparisons(treatment: pd.Series, weights: np.ndarray) -> np.ndarray:
    """Each pair of arms; or the line and the curve of a weighted regression on the dose, per SD."""
    if treatment.nunique() <= 10:
        arms = [(treatment == arm).to_numpy() for arm in treatment.unique()]
        return np.array([difference(weights, first, second) for first, second in combinations(arms, 2)])
    dose = treatment.to_numpy(float)
    curves = np.linalg.qr(np.vander(dose - dose.mean(), 3, increasing=True))[0] * np.sqrt(len(dose))
    return np.linalg.solve((curves.T * weights) @ curves, curves.T * weights)[1:]


def designs() -> None:
    header("error (bias; effective size), overall p", *METHODS)
    for name, make in ARMS_AND_DOSES.items():
        cohort, cells = make(), []
        outcomes = random_outcomes(z_scores(cohort).to_numpy())
        for method in METHODS:
            weighted = bm.weight(cohort, "treated", method=method)
            weights = weighted["weights"].to_numpy()
            signed = comparisons(cohort["treated"], weights)
            left, variance = root_mean_square(outcomes @ signed.T), np.mean(np.sum(signed**2, axis=1))
            size, pvalue = (
                weights.sum() ** 2 / (weights @ weights),
                bm.balance_check(weighted, "treated").overall.pvalue,
            )
            cells.append(f"{np.sqrt(left**2 + variance):.3f} ({left:.3f}; {size:,.0f}), p = {pvalue:.2g}")
        row(name, *cells)


def measure(rows: str, estimand: str) -> None:
    """In a process of its own, for the memory."""
    frame = long_cohort(int(rows), 0.3)
    bm.weight(frame[:1000], "treated")
    row(f"{len(frame):,}", estimand, seconds(lambda: bm.weight(frame, "treated", estimand=estimand)), peak_gigabytes())


def against_calibration() -> None:
    import empirical_calibration as ec

    frame = long_cohort(200_000, 0.3)
    x, treated = frame.drop(columns="treated").to_numpy(), frame["treated"].to_numpy()
    controls, target = np.ascontiguousarray(x[~treated]), np.ascontiguousarray(x[treated])
    bm.weight(frame[:1000], "treated")
    peer, entropy, balance = medians(
        lambda: ec.calibrate(controls, target, objective=ec.Objective.ENTROPY),
        lambda: bm.weight(frame, "treated", method="entropy", estimand="att"),
        lambda: bm.weight(frame, "treated", estimand="att"),
    )
    header("200,000 rows, att", "seconds", "over empirical_calibration's")
    for name, time in {"empirical_calibration": peer, "entropy": entropy, "balance": balance}.items():
        row(name, time, time / peer)


def against_osqp() -> None:
    frame = long_cohort(4000, 0.3)
    z, treated, solved = z_scores(frame).to_numpy(), frame["treated"].to_numpy(), []
    peer = seconds(lambda: solved.append(by_osqp(energy_programme(z, treated, "att"))))
    (ours,) = medians(lambda: bm.weight(frame, "treated", estimand="att"))
    first, second = (difference(w, treated, ~treated) for w in (solved[0], energy_weights("speed", z, treated, "att")))
    print(f"\n4,000 rows: energy balancing by OSQP takes {peer:.3g} s, which is {peer / ours:.0f} times {ours:.2g} s.")
    print(f"OSQP's weights differ from the active set's by {np.abs(first - second).sum():.1g} of their total.")


def bootstrap(resamples: int = 1000) -> None:
    cohort, rng, sizes = lalonde(), np.random.default_rng(0), []

    def weigh() -> None:
        weights = bm.weight(cohort.sample(frac=1, replace=True, random_state=rng), "treated")["weights"]
        sizes.append(weights.sum() ** 2 / (weights @ weights))

    elapsed = sum(seconds(weigh) for _ in range(resamples))
    print(
        f"\n{resamples:,} resamples of LaLonde take {elapsed:.0f} s; the least effective size is {np.min(sizes):.0f}."
    )


def growth() -> None:
    header("rows", "estimand", "seconds", "peak memory, GB")
    for estimand in ("att", "ate"):
        for rows in (100_000, 1_000_000):
            subprocess.run([sys.executable, __file__, "measure", str(rows), estimand], check=True)


def speed(*chosen: str) -> None:
    machine("pandas", "osqp", "empirical-calibration")
    parts = {"calibration": against_calibration, "osqp": against_osqp, "bootstrap": bootstrap, "growth": growth}
    for name in chosen or parts:
        parts[name]()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"bias": bias, "designs": designs, "speed": speed, "measure": measure}[sys.argv[1]](*sys.argv[2:])
