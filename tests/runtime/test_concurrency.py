"""The package as a guest: threads, BLAS, forks, child processes, and hosts that lack them."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import balance_magic as bm
from balance_magic._runtime import concurrency, progress
from balance_magic._runtime.child_process import call_isolated
from balance_magic._runtime.concurrency import map_chunks, using_workers, worker_count
from support import run_python

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def blas_threads(_=None):
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.mark.parametrize("test", [bm.cross_nn, bm.cross_mst])
def test_workers_change_no_result(test):
    x, treated = np.random.default_rng(0).integers(0, 30, (4000, 3)), np.arange(4000) % 2
    results = [test(x, treated, k=2, inference="permutation", n_resamples=999, workers=n) for n in (1, 3, None)]
    assert results[0] == results[1] == results[2]


@pytest.mark.parametrize("workers", [1, 3])
def test_workers_is_the_number_of_threads(workers, study):
    seen = set()
    with progress.listening(lambda *_: seen.add(sum("balance-magic_" in t.name for t in threading.enumerate()))):
        bm.balance_check(study, "treat", inference="permutation", n_resamples=99_999, workers=workers)
    assert max(seen) == (workers if workers > 1 else 0)
    with pytest.raises(bm.BalanceError, match="workers must be a whole number"):
        bm.balance_check(study, "treat", workers=0)


@pytest.mark.parametrize(
    ("files", "omp", "expected"),
    [
        ({}, "", 8),
        ({}, "3", 3),
        ({}, "2,1", 2),
        ({}, "many", 8),
        ({"cpu.max": "150000 100000\n"}, "4", 2),
        ({"cpu.max": "max 100000\n"}, "0", 8),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, "", 1),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, "", 8),
    ],
)
def test_the_default_respects_quotas_and_omp_num_threads(files, omp, expected, tmp_path, monkeypatch):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(concurrency, "_CGROUPS", tmp_path)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: set(range(8)), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", omp)
    assert worker_count() == expected


@pytest.mark.parametrize("blas", [True, False])
def test_blas_is_left_alone_away_from_the_main_thread(blas, monkeypatch):
    # Some builds of OpenBLAS hide one thread's limit from the others, so the call is watched as well.
    seen, controller = [], concurrency._blas
    monkeypatch.setattr(concurrency, "_blas", lambda: seen.append("limited") or controller())

    def work():
        with using_workers(2):
            seen.extend(map_chunks(blas_threads, range(6), "Working", blas=blas))

    with threadpool_limits(2, "blas"):
        thread = threading.Thread(target=work)
        thread.start()
        thread.join()
        assert seen == [{2}] * 6


@posix
def test_a_process_forked_while_the_panel_draws_can_draw():
    code = """
import os, signal, threading, time, balance_magic as bm
from balance_magic import plots
from balance_magic.notebook import panel as module
frame = bm.datasets.simulated(n=300)
panel, parent, drawing, real = bm.BalancePanel(frame, "treated"), os.getpid(), threading.Event(), plots.joint_plane
def slow(*arguments, **options):
    drawing.set()
    time.sleep(0.5)
    real(*arguments, **options)
panel._ui.open_tab("Null distribution")
assert panel.wait(60)
plots.joint_plane = slow
panel._updater.screen.drawn.clear()
panel._updater.update(0)
assert drawing.wait(60)
if (child := os.fork()) == 0:
    signal.alarm(20)
    os._exit(0 if "<img" in bm.balance_check(frame, "treated", inference="permutation")._repr_html_() else 1)
print(os.waitpid(child, 0)[1], panel.wait(60))
"""
    assert run_python(code) == "0 True"


@posix
def test_a_fork_waits_for_a_chunk_but_not_for_the_whole_job():
    code = """
import os, threading, time
from balance_magic._runtime.forks import delaying_forks
from balance_magic._runtime.concurrency import map_chunks, using_workers
busy, done = [], []
def chunk(number):
    busy.append(number); time.sleep(0.05); busy.remove(number); done.append(number)
def job():
    with delaying_forks(), using_workers(2):
        map_chunks(chunk, range(40), "Working")
thread = threading.Thread(target=job); thread.start()
while not busy: time.sleep(0.001)
if (child := os.fork()) == 0:
    os._exit(bool(busy) + 2 * (len(done) == 40))
thread.join()
print(os.waitpid(child, 0)[1], len(done))
"""
    assert run_python(code) == "0 40"


def test_a_long_solve_runs_in_a_child_process():
    assert call_isolated("Solving", 0.1, os.getpid) == os.getpid() != call_isolated("Solving", 100, os.getpid)
    with pytest.raises(RuntimeError, match="ValueError"):
        call_isolated("Solving", 100, int, "x")


def test_a_solver_may_print():
    assert call_isolated("Solving", 100, os.write, 1, b"Running HiGHS") == 13


@pytest.fixture
def children(monkeypatch):
    started, popen = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(popen(*a, **k)) or started[-1])
    return started


def test_an_interrupt_ends_the_child(children):
    def interrupt(*_):
        if children:
            raise KeyboardInterrupt

    with progress.listening(interrupt), pytest.raises(KeyboardInterrupt):
        call_isolated("Solving", 100, time.sleep, 600)
    assert children[0].wait(60) != 0


@posix
def test_the_child_ignores_an_interrupt_meant_for_another_cell(children):
    with progress.listening(lambda *_: children and children[0].send_signal(signal.SIGINT)):
        assert call_isolated("Solving", 100, os.getpid) == children[0].pid
    assert signal.SIGINT not in signal.pthread_sigmask(signal.SIG_BLOCK, ())


def test_a_frozen_application_is_not_started_again(monkeypatch):
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    assert call_isolated("Solving", 100, os.getpid) == os.getpid()


def test_without_processes_a_solve_runs_in_line(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    assert call_isolated("Solving", 100, os.getpid) == os.getpid()


@pytest.mark.parametrize("allowed", [0, 1])
def test_without_threads_work_runs_in_line(allowed, monkeypatch, study):
    options = {"inference": "permutation", "n_resamples": 999_999 if allowed == 0 else 20_000, "workers": 2}
    expected, start, tickets = bm.balance_check(study, "treat", **options), threading.Thread.start, [0] * allowed

    def refuse(thread):
        if not tickets:
            raise RuntimeError("can't start new thread")
        tickets.pop()
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", refuse)
    monkeypatch.setattr("balance_magic.notebook.panel._FIRST_SECONDS", 1 if allowed == 0 else 100)
    assert bm.BalancePanel(study, "treat", **options).report.to_frame().equals(expected.to_frame())
