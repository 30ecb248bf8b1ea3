"""Share chunks of work among the cores, in a way that an interrupt can stop."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

from .._progress import tick

_Chunk = TypeVar("_Chunk")
_Value = TypeVar("_Value")

_FEW_CHUNKS = 3  # not worth starting threads for
# BLAS's thread count is global, so overlapping users would restore each other's setting.
_cores = threading.RLock()


def map_chunks(work: Callable[[_Chunk], _Value], chunks: Sequence[_Chunk], stage: str) -> list[_Value]:
    """`work` on each chunk, in order. However it ends, no thread is left running."""
    values = []
    workers = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if workers == 1 or len(chunks) <= _FEW_CHUNKS:
        for done, chunk in enumerate(chunks):
            tick(stage, done / len(chunks))
            values.append(work(chunk))
        return values
    with _cores, _blas().limit(limits=1, user_api="blas"):
        pool = ThreadPoolExecutor(min(workers, 16), thread_name_prefix="balance-magic")
        try:
            for done, future in enumerate([pool.submit(work, chunk) for chunk in chunks]):
                tick(stage, done / len(chunks))
                values.append(future.result())
        finally:
            pool.shutdown(cancel_futures=True)
    return values


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
