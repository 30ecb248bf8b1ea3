"""The quick ranks and KS distances are SciPy's."""

import numpy as np
import pytest
from scipy import stats

from balance_magic.geometry.ranks import ks_distance, midranks

N = 3000
COLUMNS = {
    "continuous": lambda rng: rng.normal(size=N),
    "few kinds": lambda rng: rng.integers(-3, 4, N).astype(float),
    "many ties": lambda rng: rng.normal(0, 100, N).round(),
    "zeros of both signs": lambda rng: rng.normal(size=N) * (rng.random(N) < 0.5),
    "a heap and a long tail": lambda rng: np.r_[np.zeros(300), rng.lognormal(size=N - 300)],
    "apart in the last bits": lambda rng: rng.choice([-1, 1], N) * (1 + rng.integers(0, 9000, N) * 2.0**-52),
    "every magnitude": lambda rng: rng.normal(size=N) * 10.0 ** rng.integers(-323, 307, N),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_midranks(kind):
    rng = np.random.default_rng(0)
    values, counts = COLUMNS[kind](rng), rng.integers(1, 4, N)
    assert np.array_equal(midranks(values), stats.rankdata(values) - 0.5)
    assert np.array_equal(np.repeat(midranks(values, counts), counts), stats.rankdata(np.repeat(values, counts)) - 0.5)


@pytest.mark.parametrize("kind", COLUMNS)
@pytest.mark.parametrize("size", [2, 33, 700, N // 2])
def test_ks_distance(kind, size):
    for seed in range(10):
        first, second = np.split(COLUMNS[kind](np.random.default_rng(seed)), [size])
        assert ks_distance(first, second) == pytest.approx(stats.ks_2samp(first, second, method="asymp").statistic)
