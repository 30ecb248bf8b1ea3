"""What the tests of weights share."""

import numpy as np
import pandas as pd
from scipy.special import expit

import balance_magic as bm
from balance_magic._notes import collecting_warnings, texts

COVARIATES = ["age", "income", "male", "region"]


def weigh(frame, treatment="treat", covariates=None, **options):
    """The weighted frame, and the text of its warning."""
    with collecting_warnings() as notes:
        weighted = bm.weight(frame, treatment, covariates, **options)
    return weighted, " ".join(texts(notes))


def weights_of(*arguments, **options):
    return weigh(*arguments, **options)[0]["weights"].to_numpy()


def z_scores(frame, covariates=COVARIATES):
    x = pd.get_dummies(frame[covariates]).to_numpy(float)
    return (x - x.mean(axis=0)) / x.std(axis=0)


def group_means(values, groups, weights):
    groups = np.asarray(groups)
    return np.array([np.average(values[groups == g], axis=0, weights=weights[groups == g]) for g in np.unique(groups)])


def effective_size(weights):
    return weights.sum() ** 2 / (weights @ weights)


def normal_cohort(n, pull, curve=0.0, seed=0, width=4):
    """The treatment follows x0 + x1 by `pull`, and x2² + x0 x3 by `curve`."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, width))
    logit = -0.7 + pull * (x[:, 0] + x[:, 1]) + curve * (x[:, 2] ** 2 - 1 + x[:, 0] * x[:, 3])
    return pd.DataFrame(x).add_prefix("x").assign(treat=(rng.random(n) < expit(logit)).astype(int))
