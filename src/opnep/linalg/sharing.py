"""State that threads share, and that Ctrl-C may interrupt at any point.

Whatever outlives a call follows one of two rules. What is costly to make is built in local variables, and published
by one assignment once it is whole. What only speeds up the next call, such as the latest solution, belongs to one
thread. So no lock is held while a user's function runs, except that of PETSc.
"""

from __future__ import annotations

import functools
import threading
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Generic, TypeVar
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from opnep.errors import InputError

if TYPE_CHECKING:
    from functools import cached_property as cached_property
    from typing import Protocol

    class Ranks(Protocol):
        ranks: int

        def any(self, condition: bool) -> bool: ...

else:

    class cached_property(functools.cached_property):
        """A cached property whose first value stands, so that all threads get the same object.

        That of the standard library gives each thread its own from Python 3.12 on. Before that, it has one lock for
        all instances, on which two properties that read each other can deadlock.
        """

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))


T = TypeVar("T")

RECENT = 4
"""How many objects a `Registry` keeps when nothing else does: one region for each player of a typical game."""

_PETSC = threading.RLock()
"""PETSc has one database of options and one stack of calls for the whole process."""


def without_caches(item: object) -> dict[str, object]:
    """The attributes of an object, less the values of its cached properties."""
    return {
        name: value
        for name, value in vars(item).copy().items()
        if not isinstance(getattr(type(item), name, None), functools.cached_property)
    }


class PerThread(threading.local, Generic[T]):
    """A `value` that each thread has for itself, and that is None at first. A pickled copy is empty."""

    value: T | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()


class Count:
    """An attribute that is a whole number, which each thread counts up from zero for itself."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def _own(self, instance: object) -> PerThread[int]:
        return vars(instance).get(self._name) or vars(instance).setdefault(self._name, PerThread())

    def __get__(self, instance: object, owner: type | None = None) -> int:
        return 0 if instance is None else self._own(instance).value or 0

    def __set__(self, instance: object, value: int) -> None:
        self._own(instance).value = value


class Latest(Generic[T]):
    """The latest result of a costly function of some objects and some arrays."""

    def __init__(self, algebra: Ranks) -> None:
        self._algebra = algebra
        self._known: tuple[Sequence[object], Sequence[NDArray[Any]], T] | None = None

    def get(self, keys: Sequence[object], arrays: Sequence[NDArray[Any]], make: Callable[[], T]) -> T:
        """The known result if the arguments are the same on all ranks, and else a new one."""
        known = self._known
        is_known = (
            known is not None
            and list(map(id, known[0])) == list(map(id, keys))
            and all(map(np.array_equal, known[1], arrays))
        )
        if self._algebra.any(not is_known) or known is None:
            known = self._known = keys, arrays, make()
        return known[2]


class Registry(Generic[T]):
    """One object for each key, for as long as that object is in use or among those made last."""

    def __init__(self, algebra: Ranks) -> None:
        self._algebra, self._lock = algebra, threading.RLock()
        self._alive: WeakValueDictionary[Hashable, T] = WeakValueDictionary()
        self._recent: deque[T] = deque(maxlen=RECENT)

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        """The known object, or else a new one. All ranks must ask."""
        known = self._alive.get(key)
        # Each rank collects its garbage at another time. If one has to make the object anew, all must take part.
        if not self._algebra.any(known is None) and known is not None:
            return known
        new = make()
        with self._lock:
            if self._algebra.ranks > 1:
                self._alive[key] = new
            self._recent.append(self._alive.setdefault(key, new))
            return self._recent[-1]


@contextmanager
def petsc_turn(ranks: int = 1) -> Iterator[None]:
    """Wait until no other thread works with PETSc or Firedrake. It also serves as a decorator.

    On several `ranks` a second thread is refused instead, since each rank might let another one go first.
    """
    if ranks > 1:
        if not _PETSC.acquire(blocking=False):
            raise InputError("on several ranks, only one thread of each may solve at a time")
        _PETSC.release()
    with _PETSC:
        yield
