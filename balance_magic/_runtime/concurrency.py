"""The one owner of threads, child processes and BLAS limits.

The package is a guest in the user's process, so:

- BLAS's thread count, which is global, changes only while the main thread is inside one of our calls.
- A fork waits until our threads stand at a point where they hold no lock, ours or a library's.
- An interrupt reaches a child process only through the call that started it.
- Where threads or processes cannot start, the work runs in line.
"""

from __future__ import annotations

import math
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import IO, Any, TypeVar, cast

from .progress import tick

_Chunk = TypeVar("_Chunk")
_Value = TypeVar("_Value")

_FEW_CHUNKS = 3  # not worth starting threads for
_MOST_THREADS = 16
_CGROUPS = Path("/sys/fs/cgroup")
_FORK_PATIENCE = 30  # seconds; a thread may be waiting for a lock that the forking one holds

_workers: ContextVar[int | None] = ContextVar("balance_magic_workers", default=None)


@contextmanager
def using_workers(workers: int | None) -> Iterator[None]:
    """Share the enclosed work among this many threads; None keeps the number in force."""
    token = _workers.set(workers or _workers.get())
    try:
        yield
    finally:
        _workers.reset(token)


def worker_count() -> int:
    if chosen := _workers.get():
        return chosen
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(cores, _cpu_quota(_CGROUPS), (asked.isdecimal() and int(asked)) or cores, _MOST_THREADS)


@cache
def _cpu_quota(root: Path) -> int:
    """The cores that a container may keep busy, by cgroups version 2 or 1."""
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        try:
            quota, period = map(int, " ".join((root / name).read_text() for name in files).split())
        except (OSError, ValueError):  # absent, or "max"
            continue
        if quota > 0:
            return math.ceil(quota / period)
    return _MOST_THREADS


class _ForkGate:
    """Our threads work inside the gate. A fork closes it, and waits until they have stepped out."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._changed = threading.Condition()
        self._inside: set[int] = set()
        self._forks = 0

    @contextmanager
    def standing(self, inside: bool) -> Iterator[None]:
        was_inside = threading.get_ident() in self._inside
        self._move(inside)
        try:
            yield
        finally:
            self._move(was_inside)

    def _move(self, inside: bool) -> None:
        me = threading.get_ident()
        with self._changed:
            if not inside:
                self._inside.discard(me)
                self._changed.notify_all()
            elif me not in self._inside:
                self._changed.wait_for(lambda: not self._forks)
                self._inside.add(me)

    def close(self) -> None:
        with self._changed:
            self._forks += 1
            self._changed.wait_for(lambda: self._inside <= {threading.get_ident()}, _FORK_PATIENCE)

    def open(self) -> None:
        with self._changed:
            self._forks -= 1
            self._changed.notify_all()


_gate = _ForkGate()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_gate.close, after_in_parent=_gate.open, after_in_child=_gate.reset)


def delaying_forks() -> AbstractContextManager[None]:
    """For work beside the user's own code. It should call `allow_fork` often."""
    return _gate.standing(inside=True)


def allow_fork() -> None:
    with _gate.standing(inside=False):
        pass


def start_thread(work: Callable[[], None], name: str) -> bool:
    """Whether a thread could be started for `work`."""
    try:
        threading.Thread(target=work, name=name, daemon=True).start()
    except RuntimeError:
        return False
    return True


def map_chunks(
    work: Callable[[_Chunk], _Value], chunks: Sequence[_Chunk], stage: str, *, blas: bool = False
) -> list[_Value]:
    """`work` on each chunk, in order. However it ends, no thread is left running.

    `blas` says that the work is mostly matrix products. Away from the main thread, BLAS's own threads share those out.
    """
    workers = worker_count()
    may_limit = threading.current_thread() is threading.main_thread()
    threaded = workers > 1 and len(chunks) > _FEW_CHUNKS and (may_limit or not blas)

    def in_thread(chunk: _Chunk) -> _Value:
        with delaying_forks(), using_workers(1):
            return work(chunk)

    with _one_blas_thread() if may_limit and (threaded or workers == 1) else nullcontext():
        pool = ThreadPoolExecutor(workers, thread_name_prefix="balance-magic")
        try:
            futures: list[Future[_Value]] = []
            if threaded and _can_start_threads(pool, min(workers, len(chunks))):
                futures = [pool.submit(in_thread, chunk) for chunk in chunks]
            values = []
            for done, chunk in enumerate(chunks):
                tick(stage, done / len(chunks))
                if futures:
                    with _gate.standing(inside=False):
                        values.append(futures[done].result())
                else:
                    values.append(work(chunk))
            return values
        finally:
            with _gate.standing(inside=False):
                pool.shutdown(cancel_futures=True)


def _can_start_threads(pool: ThreadPoolExecutor, count: int) -> bool:
    """Start them all before any work is queued, so that a refusal leaves nothing half done."""
    started = threading.Event()
    try:
        for _ in range(count):
            pool.submit(started.wait)
    except RuntimeError:
        return False
    finally:
        started.set()
    return True


def _one_blas_thread() -> AbstractContextManager[Any]:
    return cast(AbstractContextManager[Any], _blas().limit(limits=1, user_api="blas"))


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


# Not multiprocessing: forking a threaded kernel is unsafe, and spawning would run the user's script again.
_CHILD = """
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
function, arguments = pickle.load(sys.stdin.buffer)
pickle.dump(function(*arguments), sys.stdout.buffer)
"""


def call_isolated(stage: str, seconds: float, function: Callable[..., _Value], *arguments: Any) -> _Value:
    """Run a solver that cannot be interrupted in a child process, which can be.

    The expected `seconds` decide whether a child is worth it, and pace the bar.
    """
    tick(stage, 0)
    # In a frozen application sys.executable is the application, which would start again.
    if seconds < 2 or not sys.executable or getattr(sys, "frozen", False):
        return function(*arguments)
    with tempfile.TemporaryFile() as request, tempfile.TemporaryFile() as reply, tempfile.TemporaryFile() as errors:
        pickle.dump(sys.path, request)
        pickle.dump((function, arguments), request)
        request.seek(0)
        try:
            child = _start_child(request, reply, errors)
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
            errors.seek(0)
            raise RuntimeError(f"{stage} failed (exit {child.returncode}): {errors.read().decode(errors='replace')}")
        reply.seek(0)
        return cast(_Value, pickle.load(reply))


def _start_child(request: IO[bytes], reply: IO[bytes], errors: IO[bytes]) -> subprocess.Popen[bytes]:
    """Deaf to the interrupts that Jupyter sends to the kernel's process group, but in it, so that a restart ends it."""
    command = [sys.executable, "-I", "-c", _CHILD]
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP
        return subprocess.Popen(command, stdin=request, stdout=reply, stderr=errors, creationflags=flags)
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})  # this thread's alone, and inherited
    try:
        return subprocess.Popen(command, stdin=request, stdout=reply, stderr=errors)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
