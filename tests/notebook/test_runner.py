"""The panel beside the user's own work: what runs where, one job at a time, and nothing left behind."""

import gc
import threading
import warnings
import weakref

import numpy as np
import pandas as pd
import pytest

import balance_magic as bm
from balance_magic import plots
from balance_magic._runtime.progress import expect, tick
from balance_magic.notebook.runner import Runner
from balance_magic.report import stages
from support import make_study


def runner():
    return Runner(lambda: None, lambda *_: None)


def in_thread(work):
    thread = threading.Thread(target=work)
    thread.start()
    return thread


@pytest.mark.parametrize("seconds", [0, 100])
def test_one_job_at_a_time_from_any_thread(seconds):
    each, started, release, overlaps = runner(), threading.Event(), threading.Event(), []

    def first(_):
        expect(seconds)
        started.set()
        release.wait(60)

    thread = in_thread(lambda: each.submit(lambda: first, 1))
    assert started.wait(60)
    each.submit(lambda: lambda _: overlaps.append(not release.is_set()), 1)
    assert not each.wait(0.1)
    release.set()
    assert each.wait(60)
    thread.join()
    assert overlaps == [False]


@pytest.mark.parametrize("during", ["prepare", "job"])
def test_wait_covers_work_that_runs_in_line_on_another_thread(during):
    each, started, release = runner(), threading.Event(), threading.Event()

    def pause(*_):
        started.set()
        release.wait(60)

    thread = in_thread(lambda: each.submit(pause if during == "prepare" else lambda: pause, 1))
    assert started.wait(60)
    threading.Timer(0.2, release.set).start()
    assert each.wait(60)
    assert release.is_set()
    thread.join()


def test_nothing_is_published_after_it_is_superseded():
    each, started, release, events = runner(), threading.Event(), threading.Event(), []

    def job(publish):
        expect(100)
        submitted.wait(60)  # or the update below would keep `submit` from returning
        publish(lambda: (started.set(), release.wait(60), events.append("first")))
        cancelled.wait(60)
        publish(lambda: events.append("second"))

    submitted, cancelled = threading.Event(), threading.Event()
    each.submit(lambda: job, 1)
    submitted.set()
    assert started.wait(60)
    threading.Timer(0.2, release.set).start()
    with each.superseding():
        events.append("cancelled")
    cancelled.set()
    assert each.wait(60)
    assert events == ["first", "cancelled"]


def many_levels():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {"treat": np.arange(12_000) % 2, "zip": rng.integers(0, 900, 12_000).astype(str), "x": rng.random(12_000)}
    ).assign(zip=lambda f: "z" + f.zip)


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (many_levels, {}),
        (lambda: make_study(9000).assign(treat=np.arange(9000) < 100), {"n_resamples": 99_999}),  # auto relabels
        (lambda: make_study(4000), {"tests": "crossmatch"}),
        (lambda: make_study(5000), {"k": 300}),
    ],
)
def test_slow_work_goes_to_the_background(make, options, monkeypatch):
    monkeypatch.setattr("balance_magic.notebook.panel._FIRST_SECONDS", 1.2)
    moved = []
    monkeypatch.setattr(Runner, "_continue_elsewhere", lambda *_: moved.append(True))
    panel = bm.BalancePanel(make(), "treat", **options)
    assert (moved, panel.report, panel._ui.button.description) == ([True], None, "Cancel")
    assert panel._ui.progress.layout.visibility == "visible"


def test_a_filter_set_while_the_panel_draws_is_kept(study, monkeypatch):
    real = plots.joint_plane
    monkeypatch.setattr(
        plots, "joint_plane", lambda *a, **k: (warnings.filterwarnings("error", "the user's"), real(*a, **k))
    )
    panel = bm.BalancePanel(study, "treat")
    panel._ui.open_tab("Null distribution")
    assert panel.wait(60)
    assert any(each[1] and each[1].pattern == "the user's" for each in warnings.filters)


def test_running_a_cell_again_frees_the_old_panels_frame_and_stops_its_work(shell, monkeypatch):
    def endless(*_):
        expect(100)
        while True:
            tick("Relabelling", 0)

    old = shell.run_cell("%balancecheck study -t treat --panel", store_history=True).result
    frame = weakref.ref(old._updater.bench.table.frame)
    old._ui.open_tab("Graph")
    with monkeypatch.context() as patch:
        patch.setattr(stages, "tally", endless)
        old.k = 2
        other = shell.run_cell("%balancecheck study --panel").result
        assert not old.wait(0.2)
    new = shell.run_cell("%balancecheck study -t treat --panel", store_history=True).result
    stopped = old.wait(10)
    was_closed = old.comm is None
    old.close()
    gc.collect()
    assert (stopped, was_closed, frame()) == (True, True, None)
    assert new.comm is not None
    assert other.comm is not None


def test_a_panel_that_the_user_keeps_stays_open(shell):
    shell.run_cell("import balance_magic as bm; kept = []")
    cell = "panel = bm.BalancePanel(study, 'treat'); kept.append(panel)"
    for _ in range(2):
        shell.run_cell(cell).raise_error()
    first, second = shell.user_ns["kept"]
    first.k = 2
    assert first.report["crossnn"].k == 2
    shell.run_cell("kept.clear()")
    assert (first.comm is None, second.comm is None) == (True, False)


def test_an_unnamed_frame_is_not_given_another_variables_name(shell, study):
    shell.user_ns.update(data=study, before=study)
    panel = shell.run_cell("import balance_magic as bm; bm.BalancePanel(study[9:], 'treat', before=study[1:])").result
    assert panel.command == '%balancecheck "<data>" -t treat --before "<before>"'
    assert not shell.run_cell(panel.command).success
