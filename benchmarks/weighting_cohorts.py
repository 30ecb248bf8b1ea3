"""The cohorts on which weights are judged. Each is a frame of covariates and a column `treated`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import balance_magic as bm

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def _cohort(frame: pd.DataFrame, treated: pd.Series, drop: list[str], most: int = 6000) -> pd.DataFrame:
    """Energy balancing needs all pairs of rows, so a long cohort is sampled."""
    frame = frame.drop(columns=drop).assign(treated=treated.astype(bool))
    if len(frame) > most:
        frame = frame.sample(most, random_state=0)
    return frame.reset_index(drop=True)


def _causaldata(name: str) -> pd.DataFrame:
    return import_module(f"causaldata.{name}").load_pandas().data


def nhanes() -> pd.DataFrame:
    frame = pd.read_csv(DATA / "nhanes_smoking.csv")
    return _cohort(frame, frame["smoker"], ["smoker", "seqn", "lead"])


def nhefs() -> pd.DataFrame:
    frame = bm.datasets.nhefs()
    return _cohort(frame, frame["qsmk"], ["qsmk", "seqn", "wt82_71"])


def lalonde() -> pd.DataFrame:
    frame = pd.read_csv(DATA / "lalonde.csv")
    return _cohort(frame, frame["treat"], ["treat", "id", "re78"])


def scenario_ii() -> pd.DataFrame:
    frame = bm.datasets.simulated("ii", 2000)
    return _cohort(frame, frame["treated"], ["treated"])


def rhc() -> pd.DataFrame:
    frame = pd.read_csv(DATA / "rhc.csv.gz")
    return _cohort(frame, frame["swang1"] == "RHC", ["swang1", "cat2", "adld3p", "urin1"])


def lognormal() -> pd.DataFrame:
    """Long tails that drive the treatment, so that the groups overlap little."""
    rng = np.random.default_rng(1)
    x = np.exp(0.9 * rng.normal(size=(1500, 6)) + 0.4 * rng.normal(size=(1500, 1)))
    treated = rng.random(1500) < expit(-2.2 + 0.6 * x[:, 0] + 0.5 * x[:, 1] - 0.4 * x[:, 2])
    return pd.DataFrame(x).add_prefix("x").assign(treated=treated)


def rare_levels() -> pd.DataFrame:
    """A small registry: a factor with rare levels, and rare flags."""
    rng, n = np.random.default_rng(2), 500
    shares = 0.6 ** np.arange(10)
    site = rng.choice(10, n, p=shares / shares.sum())
    flags = rng.random((n, 6)) < [0.5, 0.3, 0.1, 0.05, 0.03, 0.02]
    age = rng.integers(30, 90, n)
    logit = -1.2 + 0.03 * (age - 60) + 0.15 * site + flags @ [0.4, -0.5, 0.8, 1, -1, 1] + flags[:, 0] * (age > 70)
    frame = pd.DataFrame(flags.astype(int)).add_prefix("flag")
    return frame.assign(age=age, site=[f"s{i}" for i in site], treated=rng.random(n) < expit(logit))


def legislators() -> pd.DataFrame:
    """Black and other state legislators (Broockman 2013): long tails, and very poor overlap."""
    frame = _causaldata("black_politicians")
    return _cohort(frame, frame["leg_black"], ["leg_black", "treat_out", "responded", "nonblacknonwhite"], 3000)


def lalonde_cps() -> pd.DataFrame:
    frame = bm.datasets.lalonde()
    frame = pd.concat([frame[frame["treat"] == 1], frame[frame["treat"] == 0].sample(2500, random_state=0)])
    return _cohort(frame, frame["treat"], ["treat", "re78"])


def college() -> pd.DataFrame:
    """Men who grew up near a college, and others (Card 1995)."""
    frame = _causaldata("close_college")
    return _cohort(frame, frame["nearc4"], ["nearc4", "lwage"])


def sentencing() -> pd.DataFrame:
    """Women and men sentenced for drug offences: factors and many rare flags."""
    frame = _causaldata("ccdrug")
    return _cohort(frame, frame["male"] == 0, ["male", "custody"], 3000)


def mroz() -> pd.DataFrame:
    """Married women with and without a college education (Mroz 1987)."""
    frame = _causaldata("Mroz")
    return _cohort(frame, frame["wc"], ["wc", "lfp", "lwg", "Unnamed: 0"])


def student_t() -> pd.DataFrame:
    """Tails of Student's t on three degrees of freedom, a cost that is often zero, and poor overlap."""
    rng, n = np.random.default_rng(3), 2000
    x = np.column_stack([rng.standard_t(3, (n, 7)), rng.lognormal(0, 1.2, n) * (rng.random(n) < 0.6)])
    logit = -1.5 + x[:, 0] + 0.7 * x[:, 1] + 0.3 * np.abs(x[:, 2]) + 0.3 * x[:, 7]
    return pd.DataFrame(x).add_prefix("x").assign(treated=rng.random(n) < expit(logit))


Cohorts = dict[str, Callable[[], pd.DataFrame]]

TUNING: Cohorts = {
    "NHANES": nhanes,
    "NHEFS": nhefs,
    "LaLonde": lalonde,
    "scenario ii": scenario_ii,
    "RHC": rhc,
    "lognormal": lognormal,
    "rare levels": rare_levels,
}
# These had no part in choosing the method's form or constants.
HELD_OUT: Cohorts = {
    "legislators": legislators,
    "LaLonde, CPS": lalonde_cps,
    "college": college,
    "sentencing": sentencing,
    "Mroz": mroz,
    "Student's t": student_t,
}


def nhefs_by(treatment: str) -> pd.DataFrame:
    frame = bm.datasets.nhefs().drop(columns=["qsmk", "seqn", "wt82_71"])
    return frame.rename(columns={treatment: "treated"})


def three_arms() -> pd.DataFrame:
    """One arm follows two means, and another a square and a product."""
    rng = np.random.default_rng(4)
    x = rng.normal(size=(1500, 8))
    pulls = [0 * x[:, 0], 0.6 * (x[:, 0] + x[:, 1]), 0.4 * (x[:, 2] ** 2 + x[:, 0] * x[:, 3]) - 0.8]
    arm = np.argmax(np.transpose(pulls) + rng.gumbel(size=(1500, 3)), axis=1)
    return pd.DataFrame(x).add_prefix("x").assign(treated=np.array(list("ABC"))[arm])


def curved_dose() -> pd.DataFrame:
    """The dose's mean follows a line and a square, and its spread a third covariate."""
    rng = np.random.default_rng(5)
    x = rng.normal(size=(1500, 8))
    dose = 0.3 * (x[:, 0] + x[:, 1]) + 0.25 * x[:, 2] ** 2 + rng.normal(size=1500) * np.exp(0.2 * x[:, 3])
    return pd.DataFrame(x).add_prefix("x").assign(treated=dose)


def dose_with_zeros() -> pd.DataFrame:
    """A skewed dose that is zero for about half."""
    rng = np.random.default_rng(6)
    x = rng.normal(size=(1500, 8))
    takes_any = rng.random(1500) < expit(0.6 * x[:, 0] + 0.4 * x[:, 1] * x[:, 2])
    return pd.DataFrame(x).add_prefix("x").assign(treated=takes_any * rng.lognormal(0.3 * x[:, 3], 0.7))


ARMS_AND_DOSES: Cohorts = {
    "NHEFS, exercise": partial(nhefs_by, "exercise"),
    "three arms": three_arms,
    "NHEFS, cigarettes a day": partial(nhefs_by, "smokeintensity"),
    "curved dose": curved_dose,
    "dose with zeros": dose_with_zeros,
}
