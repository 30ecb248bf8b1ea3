import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import balance_magic as bm
from balance_magic import simulation
from balance_magic._runtime import progress


def everything(executor):
    return [
        simulation.power_table(2, scenarios=["ii"], executor=executor),
        simulation.standardized_differences(3, executor=executor),
        simulation.pvalue_accuracy(2, sizes=[20], n_resamples=99, executor=executor),
        simulation.matching_effect(3, executor=executor),
    ]


@pytest.fixture(scope="module")
def serial():
    return everything(None)


@pytest.mark.slow
def test_a_process_pool_gives_the_same_numbers(serial):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for ours, expected in zip(everything(pool), serial, strict=True):
            pd.testing.assert_frame_equal(ours, expected, check_exact=True)


def test_a_dask_cluster_gives_the_same_numbers(serial):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        for ours, expected in zip(everything(client.get_executor()), serial, strict=True):
            pd.testing.assert_frame_equal(ours, expected, check_exact=True)


def test_tables_have_the_papers_columns_and_monte_carlo_errors(serial):
    assert serial[0].test.tolist() == ["T2", "CD", "T2x", "CDx", "CM1", "NN1", "MST1", "CM2", "NN2", "MST2"]
    assert all(table.mc_error.notna().all() for table in serial)
    rate = serial[3].rejection_rate
    np.testing.assert_allclose(serial[3].mc_error, np.sqrt(rate * (1 - rate) / 3))


def test_matching_on_main_effects_leaves_the_squares():
    table = simulation.standardized_differences(20, scenarios=["i", "ii"])
    means = table.groupby(["scenario", "covariate"]).smd.mean()
    assert means["i"].abs().max() < 0.1
    assert means["ii"].filter(like="²").min() > 0.25 > 0.1 > means["ii"][["x1", "x6"]].abs().max()
    ax = bm.plots.smd_boxplots(table, "ii", Figure().subplots())
    assert [text.get_text() for text in ax.get_xticklabels()][5:7] == ["x6", "x1²"]


def test_seeds_and_progress():
    fractions = []
    with progress.listening(lambda stage, fraction: fractions.append(fraction)):
        first = simulation.standardized_differences(4, scenarios="i", rng=1)
    assert sorted(set(fractions)) == [0, 0.25, 0.5, 0.75]
    assert first.smd.equals(simulation.standardized_differences(4, rng=1).smd[:40])
    assert not first.equals(simulation.standardized_differences(4, scenarios="i", rng=2))


@pytest.mark.parametrize("options", [{"trials": 0}, {"scenarios": ["v"]}, {"executor": 4}])
def test_refusals(options):
    with pytest.raises(bm.BalanceError, match=next(iter(options))):
        simulation.power_table(**options)
