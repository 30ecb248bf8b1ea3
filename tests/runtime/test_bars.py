"""Progress shows only where a person can see it, and leaves nothing behind."""

import io
import os
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest

import balance_magic as bm
from balance_magic._runtime import bars, pace
from balance_magic._runtime.progress import announce, progress_bar, tick
from support import run_python

X, TREATED = np.random.default_rng(0).normal(size=(200, 3)), np.arange(200) % 2


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def screen(self):
        """What is left to see."""
        lines = []
        for line in self.getvalue().split("\n"):
            seen = ""
            for text in line.split("\r"):
                seen = text + seen[len(text) :]
            lines.append(seen.rstrip())
        return lines


class BrokenTerminal(Terminal):
    def write(self, text):
        raise BrokenPipeError


@pytest.fixture
def run(monkeypatch):
    """Runs ticks of (second, stage, fraction) under a bar, with stderr sent to a stream."""
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    for module in (bars, pace):
        monkeypatch.setattr(module, "time", clock)
    monkeypatch.setenv("TERM", "xterm")

    def run(stream, ticks, text=None):
        monkeypatch.setattr(sys, "stderr", stream)
        with progress_bar():
            for clock.now, stage, fraction in ticks:
                tick(stage, fraction)
            if text:
                announce(text)
        return stream

    return run


SLOW = [(0, "Working", 0), (10, "Working", 0.25)]


def test_a_terminal_shows_the_time_left_and_keeps_only_announcements(run):
    terminal = run(Terminal(), SLOW, "Long.")
    assert "0:10  Working  [####............] 25%  about 30 s left" in terminal.getvalue()
    assert terminal.screen() == ["Long.", ""]


def test_a_bar_is_erased_after_an_error(run):
    def failing():
        yield from SLOW
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(terminal := Terminal(), failing())
    assert ("25%" in terminal.getvalue(), terminal.screen()) == (True, [""])


def test_a_bar_fits_the_terminal(run, monkeypatch):
    monkeypatch.setattr(Terminal, "fileno", lambda _: 2)
    monkeypatch.setattr(os, "get_terminal_size", lambda *_: os.terminal_size((20, 5)))
    assert max(map(len, run(Terminal(), SLOW).getvalue().split("\r"))) == 19


def test_a_log_gets_announcements_alone(run):
    assert run(io.StringIO(), SLOW, "Long.").getvalue() == "Long.\n"


def test_a_worker_thread_draws_nothing(run):
    thread = threading.Thread(target=run, args=(terminal := Terminal(), SLOW, "Long."))
    thread.start()
    thread.join()
    assert terminal.getvalue() == "Long.\n"


@pytest.mark.parametrize("ticks", [[(0, "A", 0), (1, "A", 0.9)], [(0, "A", 0), (2, "B", 0), (2.2, "C", 0.5)]])
def test_quick_work_and_quick_last_steps_show_nothing(run, ticks):
    assert run(Terminal(), ticks).getvalue() == ""


def test_no_stage_shows_an_empty_bar(run):
    drawn = run(Terminal(), [(0, "A", 0), (5, "A", 0.001), (6, "B", 0), (6.2, "C", 0.5)]).getvalue()
    assert drawn.split() == ["0:05", "A", "0:06", "B", "0:06", "C"]


@pytest.mark.parametrize("stream", ["none", "closed", "broken", "bare"])
def test_work_goes_on_without_a_stderr(stream, monkeypatch):
    expected, closed = bm.cross_nn(X, TREATED), io.StringIO()
    closed.close()
    streams = {"none": None, "closed": closed, "broken": BrokenTerminal(), "bare": SimpleNamespace(write=len)}
    monkeypatch.setattr(bars, "DELAY", 0)
    monkeypatch.setattr(sys, "stderr", streams[stream])
    announce("Long.")
    assert bm.cross_nn(X, TREATED) == expected


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_real_bar_starts_no_thread_and_fixes_no_start_method():
    code = """
import multiprocessing, os, sys, threading, numpy as np, balance_magic as bm
from balance_magic._runtime import bars
screen, terminal = os.openpty()
bars.DELAY, sys.stderr = 0, open(terminal, "w")
bm.cross_nn(np.arange(40.0)[:, None], np.arange(40) % 2)
print("|", end="", file=sys.stderr, flush=True)
print(b"0:00" in os.read(screen, 999), threading.active_count(), multiprocessing.get_start_method(allow_none=True))
"""
    assert run_python(code, TERM="xterm") == "True 1 None"


def test_a_notebook_that_nobody_watches_gets_no_output(run, monkeypatch):
    """nbconvert and papermill ask for cells to be run with allow_stdin=False."""
    from IPython.core.displaypub import CapturingDisplayPublisher

    shown = []
    monkeypatch.setattr(
        "IPython.display.display", lambda *_, **__: SimpleNamespace(update=lambda data, raw: shown.append(data))
    )

    def cell(allow_stdin, publisher):
        kernel = SimpleNamespace(get_parent=lambda: {"content": {"allow_stdin": allow_stdin}})
        monkeypatch.setattr("IPython.get_ipython", lambda: SimpleNamespace(kernel=kernel, display_pub=publisher))
        return run(io.StringIO(), SLOW, "Long.").getvalue()

    assert (cell(False, None), cell(True, CapturingDisplayPublisher()), shown) == ("", "", [])
    assert (cell(True, None), shown[-2:]) == ("", [{"text/plain": "Long.\n"}, {"text/plain": ""}])
