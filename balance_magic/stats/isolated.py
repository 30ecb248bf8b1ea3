"""Run a solver that cannot be interrupted in a child process, which can be."""

from __future__ import annotations

import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

from .._progress import tick

_Value = TypeVar("_Value")

# Not multiprocessing: forking a threaded kernel is unsafe, and spawning would run the user's script again.
_CHILD = """
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
function, arguments = pickle.load(sys.stdin.buffer)
pickle.dump(function(*arguments), sys.stdout.buffer)
"""


def call_isolated(stage: str, seconds: float, function: Callable[..., _Value], *arguments: Any) -> _Value:
    """`function(*arguments)`. The expected `seconds` decide whether a child is worth it, and pace the bar."""
    if seconds < 2 or not sys.executable:
        tick(stage, 0)
        return function(*arguments)
    with (
        tempfile.TemporaryFile() as request,
        tempfile.TemporaryFile() as reply,
        tempfile.TemporaryFile() as errors,
    ):
        pickle.dump(sys.path, request)
        pickle.dump((function, arguments), request)
        request.seek(0)
        started = time.monotonic()
        with subprocess.Popen(
            [sys.executable, "-I", "-c", _CHILD], stdin=request, stdout=reply, stderr=errors
        ) as child:
            try:
                while child.poll() is None:
                    elapsed = time.monotonic() - started
                    tick(stage, elapsed / (elapsed + seconds / 2))
                    time.sleep(0.02)
            finally:
                child.kill()
        if child.returncode:
            errors.seek(0)
            raise RuntimeError(f"{stage} failed (exit {child.returncode}): {errors.read().decode(errors='replace')}")
        reply.seek(0)
        return cast(_Value, pickle.load(reply))
