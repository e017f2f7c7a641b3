"""Running compiled kernels on several cores. They release the interpreter's lock, so plain threads will do."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads() -> int:
    """The cores, or fewer if `OMP_NUM_THREADS` says so."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores(), int(limit)) if limit.isdigit() and int(limit) else cores()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def serial_blas() -> AbstractContextManager[object]:
    """Keep BLAS on the calling thread. On blocks as small as the oracles', its own threads cost more than they gain."""
    return _blas().limit(limits=1)


@cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since a fork inherits the pool without its threads."""
    return ThreadPoolExecutor(cores(), "equigym")


def in_parallel(work: Callable[[int], object], count: int) -> None:
    """Call `work(0)` to `work(count - 1)` at once, the first of them on this thread."""
    if count == 1:
        work(0)
        return
    others = [_helpers(os.getpid()).submit(work, part) for part in range(1, count)]
    try:
        work(0)
    finally:
        for other in others:
            other.result()
