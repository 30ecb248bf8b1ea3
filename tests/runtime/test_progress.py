"""What long work tells the user: its cost, the time left, and a lack of memory."""

import weakref
from types import SimpleNamespace

import numpy as np
import pytest

import balance_magic as bm
from balance_magic._runtime import progress
from balance_magic._runtime.pace import Pace
from balance_magic.geometry.graphs import builder, cost
from balance_magic.geometry.graphs.fast import cells

X, TREATED = np.random.default_rng(0).normal(size=(900, 5)), np.arange(900) % 2


def test_the_time_left_follows_the_pace_of_the_stage(monkeypatch):
    clock = iter([100, 110, 120, 121, 151])
    monkeypatch.setattr("balance_magic._runtime.pace.time", SimpleNamespace(monotonic=lambda: next(clock)))
    pace = Pace()
    steps = [pace.step(*tick) for tick in [("A", 0), ("A", 0.2), ("B", 0.5), ("A", 0), ("A", 0.1)]]
    assert [step.left for step in steps] == ["", "about 40 s left", "", "", "about 4 min left"]
    assert [step.label for step in steps] == ["A", "A", "B", "A, pass 2", "A, pass 2"]


def test_a_stage_that_goes_back_is_renamed():
    pace = Pace()
    assert [pace.step("A", fraction).label for fraction in (0.5, 0.9, 0.1)] == ["A", "A", "A, pass 2"]


def test_a_slow_start_is_not_taken_for_the_pace(monkeypatch):
    clock = iter([0, 9, 30, 600])
    monkeypatch.setattr("balance_magic._runtime.pace.time", SimpleNamespace(monotonic=lambda: next(clock)))
    pace = Pace()
    assert [pace.step("A", done).left for done in (0, 0.0001, 0.02, 0.05)] == ["", "", "", "about 3 hours left"]


@pytest.mark.parametrize("test", [bm.cross_nn, bm.cross_mst])
@pytest.mark.parametrize("kind", ["numbers", "ties", "levels", "distances", "fast"])
def test_no_stage_starts_again(test, kind, monkeypatch):
    x, options = X, {"metric": "euclidean"}
    if kind == "ties":
        x = 1 - 2 * np.tril(np.eye(900) + np.eye(900, k=-450))[:, :450]
    elif kind == "levels":
        x = np.c_[X, np.eye(70)[np.arange(900) % 70]]
    elif kind == "distances":
        x, options = np.abs(X[:, :1] - X[:, 0]), {"metric": "precomputed"}
    elif kind == "fast":
        monkeypatch.setattr(builder, "approximates", lambda *_: True)
        monkeypatch.setattr(cells, "CELL", 16)
        options["search"] = "fast"
    pace, labels = Pace(), set()
    with progress.listening(lambda *tick: labels.add(pace.step(*tick).label)):
        test(x, TREATED, k=3, **options)
    assert labels
    assert not [label for label in labels if ", pass" in label]


@pytest.fixture
def dear(monkeypatch):
    """As if the exact graph took ten minutes, and an approximate one were to be had."""
    monkeypatch.setattr(cost, "_pass_seconds", lambda *_: 600.0)
    monkeypatch.setattr(cost, "PROBES", 1)


@pytest.mark.usefixtures("dear")
def test_a_long_exact_search_is_announced_before_it_starts():
    events = []
    with progress.hearing(events.append), progress.listening(lambda stage, _: events.append(stage)):
        bm.cross_nn(X, TREATED)
    (place,) = [i for i, text in enumerate(events) if "about 10 min" in text]
    assert "search='fast'" in events[place]
    assert place < events.index("Finding neighbours")


@pytest.mark.usefixtures("dear")
def test_announcements_are_printed_unless_the_search_is_fast(capsys):
    bm.cross_nn(X, TREATED, search="fast")
    assert "will take" not in capsys.readouterr().err
    bm.cross_nn(X, TREATED)
    assert "--search fast" in capsys.readouterr().err


def test_long_relabelling_is_announced_and_short_work_is_not(monkeypatch):
    heard = []
    with progress.hearing(heard.append):
        bm.cross_mst(X, TREATED, inference="permutation", n_resamples=99)
        assert heard == []
        monkeypatch.setattr("balance_magic.stats.graph_tests.tally.Relabeller.seconds", lambda *_: 1000)
        bm.cross_mst(X, TREATED, inference="permutation", n_resamples=99)
    assert "n_resamples" in heard[0]


def test_a_lack_of_memory_names_the_way_out_and_frees_what_was_held(monkeypatch, study):
    held = []

    def exhaust(*_):
        table = np.zeros(10)
        held.append(weakref.ref(table))
        raise MemoryError

    monkeypatch.setattr("balance_magic.geometry.metrics.distinct_rows", exhaust)
    for call in (lambda: bm.cross_nn(X, TREATED), lambda: bm.balance_check(study, "treat")):
        with pytest.raises(bm.BalanceError, match=r"not enough memory.*fewer covariates") as caught:
            call()
        assert caught.value.__context__ is not None
        assert held[-1]() is None
