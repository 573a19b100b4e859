"""Running array work on several cores. numpy and scipy release the interpreter lock in their inner loops."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

_MOST = 8  # beyond this the threads mostly wait for the lock and for memory

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def thread_count() -> int:
    """The cores that this process may use, or OMP_NUM_THREADS if that is fewer."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    wanted = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(cores, int(wanted) if wanted.isdigit() else _MOST), 1)


def in_parallel(work: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
    """`[work(item) for item in items]`, on threads."""
    if len(items) < 2 or (workers := min(thread_count(), len(items))) < 2:
        return [work(item) for item in items]
    with ThreadPoolExecutor(workers) as pool:
        futures = [pool.submit(copy_context().run, work, item) for item in items]
        return [future.result() for future in futures]
