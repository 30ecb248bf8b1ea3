import pandas as pd
import pytest

from support import REFERENCE


@pytest.fixture(scope="session")
def study():
    """Three treatments, four covariates and a site."""
    return pd.read_csv(REFERENCE / "designs.csv")
