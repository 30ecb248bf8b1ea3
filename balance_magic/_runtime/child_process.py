"""Run a solver that cannot be interrupted in a child process, which can be. Where none can start, it runs in line."""

from __future__ import annotations

import pickle
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import IO, Any, TypeVar, cast

from .progress import tick

_Value = TypeVar("_Value")

# Not multiprocessing: forking a threaded kernel is unsafe, and spawning would run the user's script again.
# The reply follows the request in the file that stands in for stdin, since a solver may print on stdout.
_CHILD = """
import pickle, sys
with open(0, "r+b") as exchange:
    sys.path[:] = pickle.load(exchange)
    function, arguments = pickle.load(exchange)
    reply = function(*arguments)
    exchange.seek(0, 2)
    pickle.dump(reply, exchange)
"""


def call_isolated(stage: str, seconds: float, function: Callable[..., _Value], *arguments: Any) -> _Value:
    """The expected `seconds` decide whether a child is worth it, and pace the bar."""
    tick(stage, 0)
    # In a frozen application sys.executable is the application, which would start again.
    if seconds < 2 or not sys.executable or getattr(sys, "frozen", False):
        return function(*arguments)
    with tempfile.TemporaryFile() as exchange, tempfile.TemporaryFile() as output:
        pickle.dump(sys.path, exchange)
        pickle.dump((function, arguments), exchange)
        end_of_request = exchange.tell()
        exchange.seek(0)
        try:
            child = _start_child(exchange, output)
        except (OSError, NotImplementedError):
            return function(*arguments)
        started = time.monotonic()
        with child:
            try:
                while child.poll() is None:
                    elapsed = time.monotonic() - started
                    tick(stage, elapsed / (elapsed + seconds / 2))
                    time.sleep(0.02)
            finally:
                child.kill()
        if child.returncode:
            output.seek(0)
            raise RuntimeError(f"{stage} failed (exit {child.returncode}): {output.read().decode(errors='replace')}")
        exchange.seek(end_of_request)
        return cast(_Value, pickle.load(exchange))


def _start_child(exchange: IO[bytes], output: IO[bytes]) -> subprocess.Popen[bytes]:
    """Deaf to the interrupts that Jupyter sends to the kernel's process group, but in it, so that a restart ends it."""
    command = [sys.executable, "-I", "-c", _CHILD]
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP
        return subprocess.Popen(command, stdin=exchange, stdout=output, stderr=output, creationflags=flags)
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})  # this thread's alone, and inherited
    try:
        return subprocess.Popen(command, stdin=exchange, stdout=output, stderr=output)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
