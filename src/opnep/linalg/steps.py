"""Matrices on functions of space and time, which are kept as matrices in space for each step."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache

import numpy as np
import scipy.sparse as sp

from opnep.linalg.algebra import Action, Array, Matrix


class Stepwise(Matrix):
    """The matrix x ↦ Σₗ bands[l][k] xₖ₋ₗ in step k, for vectors that hold one step after the other.

    There is a band for the lag l = 0, and perhaps others. Steps with equal matrices share one object.
    """

    def __init__(self, bands: Mapping[int, Sequence[Matrix]]) -> None:
        self.bands, first = bands, bands[0][0]
        self.algebra, self.owned_columns = first.algebra, len(bands[0]) * first.owned_columns

    @property
    def steps(self) -> Sequence[Matrix]:
        return self.bands[0]

    def _blocks(self) -> Iterator[tuple[int, int, Matrix]]:
        """Each matrix in space, after the steps of its rows and of its columns."""
        for lag, band in self.bands.items():
            yield from ((k, k - lag, A) for k, A in enumerate(band) if 0 <= k - lag < len(band))

    def _by_step(self, y: Array) -> list[Array]:
        """The entries of a vector in the rows of each step."""
        return np.split(y, np.cumsum([A.owned_rows for A in self.steps])[:-1])

    @property
    def owned_rows(self) -> int:
        return sum(A.owned_rows for A in self.steps)

    def apply(self, x: Array) -> Array:
        image = np.zeros(self.owned_rows)
        rows, columns = self._by_step(image), np.split(x, len(self.steps))
        for i, j, A in self._blocks():
            rows[i] += A.apply(columns[j])
        return image

    def apply_transpose(self, y: Array) -> Array:
        image = np.zeros(self.owned_columns)
        rows, columns = self._by_step(y), np.split(image, len(self.steps))
        for i, j, A in self._blocks():
            columns[j] += A.apply_transpose(rows[i])
        return image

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
