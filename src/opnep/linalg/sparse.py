"""Stored matrices. A rank has its rows, with the columns in the numbering of a halo."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from opnep.linalg.algebra import Action, Algebra, Array, Matrix, scaled_rows
from opnep.linalg.halos import Halo


@dataclass(eq=False)
class SparseMatrix(Matrix):
    entries: sp.csr_array
    halo: Halo

    def __post_init__(self) -> None:
        self.algebra, self.owned_columns = self.halo.algebra, self.halo.owned
        # SciPy sorts rows in place when it sees fit, which would spoil a matrix that shares their columns.
        self.entries.sort_indices()

    @classmethod
    def numbered(cls, rows: sp.csr_array, columns: Halo) -> SparseMatrix:
        """From rows whose columns are numbered over all ranks."""
        halo = columns.widened(rows.indices)
        return cls(rows if halo is columns else _with_columns(rows, halo.places(rows.indices), halo.size), halo)

    @classmethod
    def summed(cls, entries: sp.csr_array, rows: Halo, columns: Halo) -> SparseMatrix:
        """From a share of each rank, which may have entries in the rows of its ghosts."""
        if rows.algebra.ranks == 1:
            return cls(entries, columns)
        own, foreign = strip(entries, slice(0, rows.owned)), strip(entries, slice(rows.owned, rows.size)).tocoo()
        numbers = rows.ghosts[foreign.row], columns.numbers(foreign.col)
        sent = sp.coo_array((foreign.data, numbers), (rows.total, columns.total))
        received = cls.numbered(rows.algebra.assembled(sent, rows.owned, columns.owned), columns)
        return cls(_widened(own, received.halo) + received.entries, received.halo)

    def rows(self) -> sp.csr_array:
        return _with_columns(self.entries, self.halo.numbers(self.entries.indices), self.halo.total)

    @property
    def owned_rows(self) -> int:
        return int(self.entries.shape[0])

    def apply(self, x: Array) -> Array:
        return np.asarray(self.entries @ self.halo.extended(x))

    def apply_transpose(self, y: Array) -> Array:
        return self.halo.collected(np.ascontiguousarray(self.entries.T @ y, float))

    def diagonal(self) -> Array:
        return np.asarray(self.entries.diagonal())

    def with_entries(self, function: Action) -> SparseMatrix:
        A = self.entries
        return replace(self, entries=sp.csr_array((function(A.data), A.indices, A.indptr), A.shape))

    def scaled(self, factors: Array | float) -> SparseMatrix:
        return replace(self, entries=scaled_rows(self.entries, factors))

    def selected(self, members: Array) -> SparseMatrix:
        return replace(self, entries=self.entries[members])

    def held(self, free: Array) -> SparseMatrix:
        """Only the few entries at the boundary are touched, if each of its rows has one on the diagonal."""
        A, fixed = self.entries, np.flatnonzero(~free)
        counts = A.indptr[fixed + 1] - A.indptr[fixed]
        places = np.repeat(A.indptr[fixed] - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        is_diagonal, entries = A.indices[places] == np.repeat(fixed, counts), A.data.copy()
        entries[~self.halo.extended(free)[A.indices]], entries[places] = 0, is_diagonal
        A = sp.csr_array((entries, A.indices, A.indptr), A.shape)
        if is_diagonal.sum() != len(fixed):
            A = A + sp.diags_array(~free - A.diagonal() * ~free, shape=A.shape, format="csr")
        return replace(self, entries=A)

    def aligned(self, other: SparseMatrix) -> tuple[sp.csr_array, sp.csr_array, Halo]:
        """The entries of both, in the numbering of one halo."""
        if (halo := self.halo.widened(other.halo.ghosts)) is self.halo:
            return self.entries, other.entries, halo
        B, places = other.entries, halo.places(other.halo.numbers(np.arange(other.halo.size)))
        return _widened(self.entries, halo), _with_columns(B, places[B.indices], halo.size), halo

    def __add__(self, other: Matrix) -> SparseMatrix:
        A, B, halo = self.aligned(stored(other))
        return SparseMatrix(A + B, halo)

    def transposed(self) -> SparseMatrix:
        return sparse_matrix(self.algebra, self.algebra.transpose(self), self.owned_rows)

    def __matmul__(self, other: Matrix) -> SparseMatrix:
        right = stored(other)
        return SparseMatrix.numbered(self.algebra.product(self, right), right.halo)

    def projected(self, P: SparseMatrix) -> SparseMatrix:
        """The Galerkin product Pᵀ A P. Its rows and its columns lie on the ranks of the columns of P."""
        return SparseMatrix.numbered(self.algebra.galerkin_product(self, P), P.halo)


def sparse_matrix(algebra: Algebra, rows: sp.csr_array, owned_columns: int) -> SparseMatrix:
    return SparseMatrix.numbered(rows, Halo.of(algebra, owned_columns))


def stored(A: Matrix) -> SparseMatrix:
    return A if isinstance(A, SparseMatrix) else sparse_matrix(A.algebra, A.rows(), A.owned_columns)


def strip(A: sp.csr_array, own: slice) -> sp.csr_array:
    """A range of rows, which shares its entries with A."""
    first, last = A.indptr[[own.start, own.stop]]
    starts = A.indptr[own.start : own.stop + 1] - first
    return sp.csr_array((A.data[first:last], A.indices[first:last], starts), (len(starts) - 1, A.shape[1]))


def _with_columns(A: sp.csr_array, columns: Array, count: int) -> sp.csr_array:
    return A if columns is A.indices else sp.csr_array((A.data.copy(), columns, A.indptr), (A.shape[0], count))


def _widened(A: sp.csr_array, halo: Halo) -> sp.csr_array:
    return sp.csr_array((A.data, A.indices, A.indptr), (A.shape[0], halo.size))
