"""Sharing long loops among the cores. NumPy and the compiled kernels let other threads run while they work."""

import os
import sys
from collections.abc import Callable, Sequence
from functools import partial, reduce
from importlib import import_module
from itertools import pairwise
from operator import iadd
from threading import Thread
from time import sleep
from types import ModuleType
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from opnep.launch import launch

T = TypeVar("T")
R = TypeVar("R")

SHARE = 60_000
"""The fewest entries that are worth a thread of their own."""

MOST = 8
"""More threads would only wait for the memory, and each has a vector of its own to add into."""


def cores() -> int:
    """How many threads may run: within the affinity of the process, and within OMP_NUM_THREADS. Ranks have one."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(allowed, MOST, int(asked) if asked.isdecimal() and int(asked) else MOST if launch().size == 1 else 1)


def shares(count: int, unit: int = 1) -> list[slice]:
    """A range of so many items for each thread, where an item has `unit` entries."""
    parts = max(1, min(cores(), count, count * unit // SHARE)) if count * unit >= 2 * SHARE else 1
    return [slice(a, b) for a, b in pairwise(count * k // parts for k in range(parts + 1))]


class Job(Thread, Generic[R]):
    """Some work in a thread of its own.

    A pool of `concurrent.futures` takes locks in the waiting thread, and hangs if Ctrl-C comes while one is held.
    """

    def __init__(self, work: Callable[[], R]) -> None:
        # Ctrl-C within `start` may leave the thread waiting for ever, which must not keep Python from ending.
        super().__init__(daemon=True)
        self._work = work
        self._failure: BaseException | None = None
        self.is_done = False

    def run(self) -> None:
        try:
            self._value = self._work()
        except BaseException as error:
            self._failure = error
        self.is_done = True

    def value(self) -> R:
        """What the work gave or raised, once the thread has been joined."""
        if self._failure is not None:
            raise self._failure
        return self._value


def in_parallel(work: Callable[[T], R], parts: Sequence[T]) -> list[R]:
    """The threads last for this call only, so that a process may fork at any other time."""
    if len(parts) <= 1:
        return list(map(work, parts))
    started: list[Job[R]] = []
    try:
        for part in parts[1:]:
            job = Job(partial(work, part))
            job.start()
            started.append(job)
        first = work(parts[0])
    finally:
        for job in started:
            job.join()
    return [first, *(job.value() for job in started)]


def undisturbed(work: Callable[[], R]) -> R:
    """Do some work where Ctrl-C cannot cut it short, which is in any thread but the main one.

    A library that is interrupted while it loads or compiles stays broken. Here, Ctrl-C takes effect when the work
    is done, and a second one ends the wait for it.
    """
    job = Job(work)
    job.start()
    try:
        job.join()
    finally:
        # Python must not end while LLVM works. After an interrupted `join`, a thread may pass for ended.
        while not job.is_done:
            sleep(0.01)
    return job.value()


def imported(name: str) -> ModuleType:
    """A library, which is loaded `undisturbed` if it is new."""
    return import_module(name) if name in sys.modules else undisturbed(partial(import_module, name))


def accumulated(add: Callable[[T, NDArray[Any]], object], parts: Sequence[T], *shape: int) -> NDArray[Any]:
    """The sum of what `add` adds to an array of zeros for each part. Each thread has an array of its own."""

    def work(part: T) -> NDArray[Any]:
        add(part, total := np.zeros(shape))
        return total

    return reduce(iadd, in_parallel(work, parts))
