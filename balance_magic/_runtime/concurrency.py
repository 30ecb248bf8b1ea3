"""Share work among threads; where they cannot start, it runs in line.

BLAS's thread count is global, so it changes only while the main thread is inside one of our calls.
"""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from .forks import allowing_forks, delaying_forks
from .progress import setting, tick

_Chunk = TypeVar("_Chunk")
_Value = TypeVar("_Value")

_FEW_CHUNKS = 3  # not worth starting threads for
_MOST_THREADS = 16
_CGROUPS = Path("/sys/fs/cgroup")

_workers: ContextVar[int | None] = ContextVar("balance_magic_workers", default=None)


def using_workers(workers: int | None) -> AbstractContextManager[None]:
    """Share the enclosed work among this many threads; None keeps the number in force."""
    return setting(_workers, workers or _workers.get())


def worker_count() -> int:
    if chosen := _workers.get():
        return chosen
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if asked.isdecimal() and int(asked) > 0:
        cores = min(cores, int(asked))
    return min(cores, _cpu_quota(_CGROUPS), _MOST_THREADS)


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

    with one_blas_thread() if threaded or workers == 1 else nullcontext():
        pool = ThreadPoolExecutor(workers, thread_name_prefix="balance-magic")
        try:
            futures: list[Future[_Value]] = []
            if threaded and _can_start_threads(pool, min(workers, len(chunks))):
                futures = [pool.submit(in_thread, chunk) for chunk in chunks]
            values = []
            for done, chunk in enumerate(chunks):
                tick(stage, done / len(chunks))
                if futures:
                    with allowing_forks():
                        values.append(futures[done].result())
                else:
                    values.append(work(chunk))
            return values
        finally:
            with allowing_forks():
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


def one_blas_thread() -> AbstractContextManager[Any]:
    """For many small products, on which BLAS's own threads lose time. Away from the main thread it does nothing."""
    if threading.current_thread() is not threading.main_thread():
        return nullcontext()
    return cast(AbstractContextManager[Any], _blas().limit(limits=1, user_api="blas"))


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
