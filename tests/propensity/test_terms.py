import numpy as np
import pandas as pd
import pytest

import balance_magic as bm
from balance_magic._notes import collecting_warnings
from support import REFERENCE

STUDY = pd.read_csv(REFERENCE / "designs.csv")[["treat", "age", "income", "male", "region"]]
AGE, NORTH, SOUTH = STUDY.age, STUDY.region == "north", STUDY.region == "south"


def score(frame=STUDY, **options):
    with collecting_warnings():
        return bm.propensity_score(frame, "treat", frame.columns.drop("treat"), **options)


@pytest.mark.parametrize(
    ("spellings", "columns"),
    [
        (["age²", "age**2", "age^2", " age ** 2", "age:age"], [AGE**2]),
        (["age × region", "age:region", "region * age"], [AGE * NORTH, AGE * SOUTH]),
        (["region=north × age"], [AGE * NORTH]),
        (["age**3", "age³"], [AGE**2, AGE**3]),
        (["age²:male"], [AGE**2, AGE * STUDY.male, AGE**2 * STUDY.male]),
        (["age", "region"], []),
    ],
)
def test_a_term_is_the_columns_that_it_stands_for(spellings, columns):
    expected = score(STUDY.assign(**{f"made{i}": column for i, column in enumerate(columns)}))
    for spelling in spellings:
        np.testing.assert_allclose(score(terms=spelling), expected, atol=1e-6)


def test_names_may_look_like_terms():
    odd = STUDY.rename(columns={"age": "age:years", "income": "age:years²", "male": 7})
    np.testing.assert_allclose(score(odd, terms="age:years²"), score(), atol=1e-7)
    found = score(odd, terms=iter(["age:years² (derived)", "age:years × 7"]))
    np.testing.assert_allclose(found, score(terms=["age²", "age:male"]), atol=1e-7)


def test_a_square_leaves_the_flag_for_gaps_alone():
    gappy = STUDY.assign(age=AGE.mask(STUDY.index % 7 == 0))
    expected = score(gappy.assign(square=gappy.age.fillna(gappy.age.mean()) ** 2))
    np.testing.assert_allclose(score(gappy, terms="age²"), expected, atol=1e-6)


@pytest.mark.parametrize(("method", "tolerance"), [("entropy", 1e-6), ("balance", 0.05)])
def test_weights_balance_their_terms(method, tolerance):
    weights = bm.weight(STUDY, "treat", method=method, estimand="att", terms=["income**3"])["weights"]
    cube = (STUDY.income - STUDY.income.mean()) ** 3
    first, second = (np.average(cube[STUDY.treat == g], weights=weights[STUDY.treat == g]) for g in (0, 1))
    assert abs(first - second) < tolerance * cube.std()


def test_propensity_weights_model_their_terms():
    weights = bm.weight(STUDY, "treat", method="propensity", estimand="att", terms="age:male")["weights"]
    odds = (score(terms="age:male") / (1 - score(terms="age:male")))[STUDY.treat == 0]
    np.testing.assert_allclose(weights[STUDY.treat == 0], odds / odds.mean(), rtol=1e-6)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("agee**2", "names 'agee', which is not among the covariates. Did you mean 'age'"),
        ("age:treat", "names 'treat', which is not among"),
        ("log(age)", "Write a square as"),
        ("male²", "only two values"),
        ("region**2", "is a factor"),
        ("age**9", "1 to 4 covariates"),
        ([("age", "male")], "terms must be labels"),
        (3, "terms must be labels"),
        ("a:b", "encode to 2,"),
    ],
)
def test_mistakes_are_named(terms, message):
    frame = STUDY.assign(a=[f"a{i % 50}" for i in range(600)], b=[f"b{i % 49}" for i in range(600)])
    with pytest.raises(bm.BalanceError, match=message):
        score(frame, terms=terms)
