"""Long arrays that are computed a block at a time, when they are needed.

There are 6 quadrature points to a node in 2D, and 24 in 3D. A chain of pointwise operations on them is several times
faster on blocks that stay in the processor's cache, and then needs no memory.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from opnep.linalg.threads import in_parallel, shares

T = TypeVar("T")

BLOCK = 84 * 384
"""The entries of a block: a quarter of a megabyte, and whole cells under every quadrature rule."""

LONG = 200_000
"""Shorter arrays stay in the cache as they are."""

DEEPEST = 80
"""A longer chain of operations is computed and stored, before Python's stack or its repetition would matter."""


class Stream(NDArrayOperatorsMixin):
    """The array of which `compute(block, *pieces of the arguments)` gives each block. The arguments must not change."""

    ndim = 1
    stored: NDArray[Any] | None = None
    """Its entries, once `kept` has formed them."""

    def __init__(self, size: int, compute: Callable[..., Any], *arguments: Any) -> None:
        self.shape, self._compute, self.readers = (size,), compute, 0
        self._arguments = [np.asarray(a) if isinstance(a, Stream) and a.depth >= DEEPEST else a for a in arguments]
        inner = [a for a in self._arguments if isinstance(a, Stream)]
        self.depth: int = 1 + max((a.depth for a in inner), default=0)
        for each in inner:
            each.readers += 1

    def at(self, block: slice, shared: dict[int, Any]) -> Any:
        if self.stored is not None:
            return self.stored[block]
        if (value := shared.get(id(self))) is None:
            value = self._compute(block, *(_piece(a, block, shared) for a in self._arguments))
            if self.readers > 1:
                shared[id(self)] = value
        return value

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(formed(self)[0], dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        options.pop("out", None)
        if method != "__call__" or ufunc.signature:
            return NotImplemented
        return Stream(len(self), lambda _, *pieces: ufunc(*pieces, **options), *inputs)


Values: TypeAlias = NDArray[Any] | Stream


def is_constant(values: Any) -> bool:
    """Whether all entries are one number in memory."""
    return isinstance(values, np.ndarray) and values.strides == (0,) and len(values) > 0


def deferred(function: Callable[..., Any], *arguments: Any) -> Values:
    """A pointwise function of arrays and numbers, which is put off if the arrays are long."""
    size = max(len(a) for a in arguments if np.ndim(a))
    if size < LONG:
        return function(*arguments)
    return Stream(size, lambda _, *pieces: function(*pieces), *arguments)


@np.errstate()  # It undoes any inner one that Ctrl-C has kept from ending.
def traverse(work: Callable[[Iterator[tuple[Any, ...]]], T], *arrays: Values) -> list[T]:
    """What `work` makes of some arrays, in each thread. It gets each of its blocks, with the pieces of the arrays."""
    size = len(arrays[0])
    if size < LONG:
        return [work(iter([(slice(0, size), *arrays)]))]
    for each in arrays:
        if isinstance(each, Stream):
            each.readers += 1

    def pieces(own: slice) -> Iterator[tuple[Any, ...]]:
        for start in range(own.start * BLOCK, own.stop * BLOCK, BLOCK):
            block, shared = slice(start, min(start + BLOCK, size)), dict[int, Any]()
            yield block, *(_whole(a, block, shared) for a in arrays)

    def quietly(own: slice) -> T:
        with np.errstate(all="ignore"):
            return work(pieces(own))

    return in_parallel(quietly, shares(-(-size // BLOCK), BLOCK))


def reductions(function: Callable[..., T], *arrays: Values) -> list[T]:
    """The values of a function on each block of some arrays."""
    lists = traverse(lambda blocks: [function(*pieces) for _, *pieces in blocks], *arrays)
    return [value for values in lists for value in values]


@np.errstate()
def formed(*arrays: Values) -> list[NDArray[Any]]:
    """The arrays with all their entries. What several of them have in common is computed once."""
    streams = [a for a in arrays if isinstance(a, Stream)]
    with np.errstate(all="ignore"):
        wholes = {id(a): np.empty(len(a), np.asarray(a.at(slice(0, 1), {})).dtype) for a in streams}
    for size in {len(a) for a in streams}:
        fill([wholes[id(a)] for a in streams if len(a) == size], [a for a in streams if len(a) == size])
    return [wholes[id(a)] if isinstance(a, Stream) else a for a in arrays]


def kept(*arrays: Values) -> list[NDArray[Any]]:
    """As `formed`, but a stream keeps its entries, which are then read-only and serve all its readers."""
    new = list({id(a): a for a in arrays if isinstance(a, Stream) and a.stored is None}.values())
    for stream, entries in zip(new, formed(*new), strict=True):
        entries.flags.writeable = False
        stream.stored = entries
    return [a if not isinstance(a, Stream) else np.asarray(a.stored) for a in arrays]


def fill(targets: Sequence[NDArray[Any]], arrays: Sequence[Values]) -> None:
    def work(blocks: Iterator[tuple[Any, ...]]) -> None:
        for block, *pieces in blocks:
            for target, piece in zip(targets, pieces, strict=True):
                target[block] = piece

    traverse(work, *arrays)


def interleaved(fields: Sequence[NDArray[Any] | float], size: int) -> NDArray[Any]:
    """The array with these columns."""
    x = np.empty((size, len(fields)))
    if fields:
        fill(list(x.T), [np.broadcast_to(each, size) for each in fields])
    return x


def _whole(array: Values, block: slice, shared: dict[int, Any]) -> Any:
    piece, size = array.at(block, shared) if isinstance(array, Stream) else array[block], block.stop - block.start
    return piece if np.shape(piece) == (size,) else np.broadcast_to(piece, size)


def _piece(argument: Any, block: slice, shared: dict[int, Any]) -> Any:
    if isinstance(argument, Stream):
        return argument.at(block, shared)
    if not isinstance(argument, np.ndarray) or not argument.ndim:
        return argument
    return argument[0] if argument.strides == (0,) else argument[block]
