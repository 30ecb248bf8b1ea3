import numpy as np
import pytest

from balance_magic.stats import regression


def test_a_logistic_fit_that_runs_out_of_iterations_says_so(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 2))
    treated = x[:, 0] + rng.logistic(size=200) > 0
    monkeypatch.setattr(regression, "_MOST_ITERATIONS", 2)
    with pytest.warns(UserWarning, match="did not converge in 2 iterations"):
        regression.propensity_logit(x, treated)
