"""Long stacks of imputations."""

import numpy as np
import pandas as pd
import pytest
from workflows import COHORT, doubts, read

import balance_magic as bm
from balance_magic._limits import MAX_IMPUTATIONS
from balance_magic.frames.imputations import unstack
from balance_magic.frames.table import Table


def stack(numbers, name=".imp", n=8):
    copy = pd.DataFrame({"treat": np.arange(n) % 2, "x": np.sqrt(np.arange(n))})
    return copy.iloc[np.tile(np.arange(n), len(numbers))].assign(**{name: np.repeat(numbers, n)})


def test_a_stack_holds_each_rows_position_once():
    frame = stack(np.arange(1 + MAX_IMPUTATIONS)).sample(frac=1, random_state=0)
    rows = unstack(Table(frame), None, []).rows
    assert sum(map(len, rows.values())) == 8 * MAX_IMPUTATIONS
    assert rows["17"].tolist() == np.flatnonzero(frame[".imp"] == 17).tolist()


@pytest.mark.parametrize("function", [bm.balance_check, bm.match, bm.propensity_score, bm.weight])
@pytest.mark.parametrize(("name", "options"), [(".imp", {}), ("_mi_m", {}), ("m", {"imputation": "m"})])
def test_more_than_the_limit_are_refused(function, name, options):
    with pytest.raises(bm.BalanceError, match="numbers 1,001 imputations; the limit is 1,000"):
        function(stack(1 + np.arange(1 + MAX_IMPUTATIONS), name), "treat", **options)


def test_a_tools_numbers_with_gaps_are_doubted():
    frame = stack([1.0, 2, 3], "_mi_m", 40).reset_index(drop=True)
    frame.loc[0, "_mi_m"] = np.nan
    assert "name it in imputation=" in doubts(read(frame))


def test_a_comparison_says_which_figures_come_from_one_imputation():
    copies = [COHORT[:200].assign(bmi=COHORT.bmi[:200].mask(COHORT.age == 50, 20 + i), **{".imp": i}) for i in (1, 2)]
    designs = bm.compare({"stacked": pd.concat(copies), "plain": COHORT[:200]}, "treat", ["age", "bmi"])
    (note,) = [note for note in designs.notes if "from one imputation" in note]
    assert note.startswith("In 'stacked': The numbers of subjects, the link excess and the joint distance")
