"""Work on all cores. Compiled code lets go of the interpreter, so threads are enough."""

import ctypes
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import pyarrow as pa
from threadpoolctl import threadpool_limits

T = TypeVar("T")
R = TypeVar("R")


def cores() -> int:
    """Those that this process may use, up to 16."""
    return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 16)


def physical_memory() -> float:
    """In bytes. Windows does not say, and gets infinity."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, OSError, ValueError):
        return math.inf


def in_parallel(function: Callable[[T], R], items: Iterable[T], workers: int | None = None) -> list[R]:
    pool = ThreadPoolExecutor(workers or cores())
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)  # after Ctrl-C or an error, what has not begun never does
        release_memory()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """On a busy machine BLAS's threads make small products a hundred times slower. Their count changes sums, too."""
    with threadpool_limits(1, "blas"):
        yield


def release_memory() -> None:
    """glibc keeps what each thread has freed, which over a hundred sessions comes to gigabytes. So does Arrow."""
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
