"""Matrices on functions of space and time, which are kept as matrices in space for each step."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cache
from itertools import accumulate, groupby, pairwise
from typing import TypeAlias, TypeVar

import numpy as np
import scipy.sparse as sp

from opnep.linalg.algebra import Action, Algebra, Array, Matrix
from opnep.linalg.sparse import SparseMatrix
from opnep.linalg.streams import LONG, Stream, Values, is_constant

Bands: TypeAlias = Mapping[int, Sequence[Matrix]]


T = TypeVar("T")


def shared_by_steps(
    algebra: Algebra, steps: int, is_repeated: Callable[[int], bool], make: Callable[[int], T]
) -> list[T]:
    """An object for each step. A step that repeats the one before it, on all ranks, shares its object."""
    changes = algebra.sum(np.array([int(k == 0 or not is_repeated(k)) for k in range(steps)]))
    found: list[T] = []
    for k, is_new in enumerate(changes):
        found.append(make(k) if is_new else found[-1])
    return found


class Stepwise(Matrix):
    """The matrix x ↦ Σₗ bands[l][k] xₖ₋ₗ in step k, for vectors that hold one step after the other.

    There is a band for the lag l = 0, and perhaps others. Steps with equal matrices share one object.
    """

    def __init__(self, bands: Bands) -> None:
        self.bands, first = bands, bands[0][0]
        self.algebra, self.owned_columns = first.algebra, len(bands[0]) * first.owned_columns

    @property
    def steps(self) -> Sequence[Matrix]:
        return self.bands[0]

    def _blocks(self) -> Iterator[tuple[int, int, Matrix]]:
        """Each matrix in space, after the steps of its rows and of its columns."""
        for lag, band in self.bands.items():
            yield from ((k, k - lag, A) for k, A in enumerate(band) if 0 <= k - lag < len(band))

    def _runs(self) -> Iterator[tuple[slice, slice, Matrix, int]]:
        """Each matrix in space with the number of steps in a row that share it, after their rows and columns."""
        starts, width = self._starts, self.steps[0].owned_columns
        for (lag, A), run in groupby(self._blocks(), lambda block: (block[0] - block[1], block[2])):
            steps = [i for i, _, _ in run]
            first, end = steps[0], steps[-1] + 1
            yield slice(starts[first], starts[end]), slice((first - lag) * width, (end - lag) * width), A, len(steps)

    @property
    def _starts(self) -> list[int]:
        """Where the rows of each step start; last, their total."""
        rows_of = cache(lambda A: A.owned_rows)
        return list(accumulate(map(rows_of, self.steps), initial=0))

    @property
    def owned_rows(self) -> int:
        return self._starts[-1]

    def apply(self, x: Array) -> Array:
        image = np.zeros(self.owned_rows)
        for rows, columns, A, count in self._runs():
            image[rows] += _in_run(A, A.apply, x[columns], count)
        return image

    def apply_transpose(self, y: Array) -> Array:
        image = np.zeros(self.owned_columns)
        for rows, columns, A, count in self._runs():
            image[columns] += _in_run(A, A.apply_transpose, y[rows], count)
        return image

    def scaled(self, factors: Array | float) -> Stepwise:
        return self._with(np.broadcast_to(factors, self.owned_rows), lambda A, own: A.scaled(own))

    def selected(self, members: Array) -> Stepwise:
        return self._with(members, lambda A, own: A.selected(own))

    def gram(self, weights: Array) -> Matrix:
        if len(self.bands) > 1:
            return super().gram(weights)
        return self._with(weights, lambda A, own: A.gram(own))

    def _with(self, values: Array, change: Callable[[Matrix, Array], Matrix]) -> Stepwise:
        """The same with each matrix in space changed by the values in its rows.

        Steps that share a matrix still do so if their values are equal on all ranks.
        """
        pieces = [values[start:end] for start, end in pairwise(self._starts)]
        kinds = _first_equal([(len(own), (own[:1] if is_constant(own) else own).tobytes()) for own in pieces])
        firsts = _first_equal(list(zip(*self.algebra.gather(kinds), strict=True)))
        once = cache(lambda A, first: change(A, pieces[first]))
        return Stepwise({lag: list(map(once, band, firsts)) for lag, band in self.bands.items()})

    def diagonal(self) -> Array:
        diagonal_of = cache(lambda A: A.diagonal())
        return np.concatenate([diagonal_of(A) for A in self.steps])

    def with_entries(self, function: Action) -> Stepwise:
        return self.mapped(lambda A: A.with_entries(function))

    def mapped(self, change: Callable[[Matrix], Matrix]) -> Stepwise:
        """The same with each matrix in space changed. What steps share stays shared."""
        once = cache(change)
        return Stepwise({lag: [once(A) for A in band] for lag, band in self.bands.items()})

    def rows(self) -> sp.csr_array:
        """The rows in space and time together, which only a factorisation asks for."""
        rows: list[dict[int, Matrix]] = [{} for _ in self.steps]
        for i, j, A in self._blocks():
            rows[i][j] = A
        return self.algebra.blocks(rows, [A.owned_columns for A in self.steps]).rows()


def in_all_steps(product: Action, x: Array, steps: int) -> Array:
    """A product in space applied to each step of x, in one call that has a column for each step."""
    if steps == 1:
        return product(x)
    return product(np.ascontiguousarray(x.reshape(steps, -1).T)).T.ravel()


def constant_in_steps(values: Array, sizes: Sequence[int]) -> Values:
    """The array that has one of the values all through each step, for steps of these sizes. It may be put off."""
    starts = np.cumsum([0, *sizes])
    if starts[-1] < LONG:
        return np.repeat(values, sizes)
    own = values.copy()
    return Stream(int(starts[-1]), lambda block: np.repeat(own, np.diff(starts.clip(block.start, block.stop))))


def _in_run(A: Matrix, product: Action, x: Array, steps: int) -> Array:
    """A product of A with each of some steps. A stored matrix takes them all at once."""
    if isinstance(A, SparseMatrix):
        return in_all_steps(product, x, steps)
    return np.concatenate([product(own) for own in np.split(x, steps)])


def _first_equal(items: Sequence[Hashable]) -> list[int]:
    """For each item, the place of the first that equals it."""
    firsts: dict[Hashable, int] = {}
    return [firsts.setdefault(item, place) for place, item in enumerate(items)]
