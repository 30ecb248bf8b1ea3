"""Data that many tests share."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = ROOT / "tests" / "reference"
EXPECTED = json.loads((REFERENCE / "expected.json").read_text())
NHANES_COVARIATES = ["age", "male", "education", "income_ratio", "race"]


def real_data(name):
    """Real data are not part of the project; they are read from a folder beside it, if it is there."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"real data not found: ../shared/data/{name}")
    return path


def read_real(name):
    return pd.read_csv(real_data(name))


def read_reference(key):
    """The frame and covariate names behind an entry of expected.json."""
    frame = pd.read_csv(REFERENCE / Path(key).name)
    return frame, [name for name in frame if name.startswith("x")]


def smoking_distances():
    key = "data/smoking_distances.csv.gz"
    matrix = np.loadtxt(real_data(Path(key).name), delimiter=",")
    kept = np.setdiff1d(np.arange(300), EXPECTED[key]["dropped_rows_zero_based"])
    return matrix[np.ix_(kept, kept)], kept < 150, EXPECTED[key]["precomputed"]


def make_study(n=160, seed=1):
    """A clean frame under the null, sorted by treatment."""
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "treat": (np.arange(n) < n // 2).astype(int),
            "age": rng.integers(20, 70, n),
            "income": rng.lognormal(7.5, 0.6, n).round(2),
            "female": rng.integers(0, 2, n),
            "region": rng.choice(["east", "north", "south"], n),
        }
    )


def findings_of(result):
    """A report's text without its next step, which has the names of the caller's own variables."""
    return re.sub(r"^Next: .*?\n    \S[^\n]*\n", "", repr(result), count=1, flags=re.S | re.M)


def most_rejections(trials, alpha=0.05):
    """A test of exact level alpha exceeds this count with probability under 0.001."""
    from scipy.stats import binom

    return binom.isf(0.001, trials, alpha)


def run_python(code, **environment):
    """What `code` prints in a process of its own."""
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | environment, capture_output=True, timeout=300)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done.stdout.decode(errors="replace").strip()
