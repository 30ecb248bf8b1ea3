"""Cohorts that the `causaldata` package ships."""

from __future__ import annotations

from importlib import import_module

import pandas as pd

from .._checks import check_choice

_NHEFS_LEVELS = {
    "sex": {0: "male", 1: "female"},
    "race": {0: "white", 1: "black or other"},
    "education": {
        1: "8th grade or less",
        2: "high school dropout",
        3: "high school",
        4: "college dropout",
        5: "college or more",
    },
    "exercise": {0: "much", 1: "moderate", 2: "little or none"},
    "active": {0: "very", 1: "moderately", 2: "inactive"},
}


def nhefs() -> pd.DataFrame:
    """1,566 smokers of the NHANES I Epidemiologic Follow-up Study, as prepared by Hernán and Robins.

    `qsmk` is the treatment (quit smoking), `wt82_71` the outcome (weight gain in kg) and `seqn` an id. The other
    nine columns are baseline covariates. Needs the extra `data`.

    Returns
    -------
    pandas.DataFrame

    See Also
    --------
    lalonde : Another real cohort.

    Examples
    --------
    >>> import balance_magic as bm
    >>> bm.datasets.nhefs().shape
    (1566, 12)
    """
    source = _load("nhefs_complete")
    cohort = source[["seqn", "qsmk", "age", "smokeintensity", "smokeyrs"]].astype(int)
    for name, levels in _NHEFS_LEVELS.items():
        cohort[name] = pd.Categorical(source[name].astype(float).astype(int).map(levels), list(levels.values()))
    return cohort.join(source[["wt71", "wt82_71"]])


def lalonde(controls: str = "cps") -> pd.DataFrame:
    """185 men in the National Supported Work programme (LaLonde 1986; Dehejia and Wahba 1999), and controls.

    `treat` is the treatment and `re78` the outcome. Needs the extra `data`.

    Parameters
    ----------
    controls : {"cps", "experiment"}, default "cps"
        15,992 men of the Current Population Survey, or the 260 who were randomised.

    Returns
    -------
    pandas.DataFrame

    See Also
    --------
    nhefs : Another real cohort.

    Examples
    --------
    >>> import balance_magic as bm
    >>> len(bm.datasets.lalonde("experiment"))
    445
    """
    check_choice("controls", controls, ("cps", "experiment"))
    cohort = _load("nsw_mixtape")
    if controls == "cps":
        cohort = pd.concat([cohort[cohort["treat"] == 1], _load("cps_mixtape")], ignore_index=True)
    cohort = cohort.drop(columns="data_id")
    # The source's 8-bit integers would overflow in age squared.
    return cohort.astype({name: float if name.startswith("re") else int for name in cohort.columns})


def _load(name: str) -> pd.DataFrame:
    try:
        module = import_module(f"causaldata.{name}")
    except ImportError as error:
        raise ImportError("This data set needs the causaldata package: pip install causaldata") from error
    return pd.DataFrame(module.load_pandas().data).reset_index(drop=True)
