"""Matrices on the nodes that remember what multigrid derives from them.

A state equation keeps its stencil. So its own solves and all Newton steps share one set of Galerkin products.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from opnep.linalg.algebra import Array, Matrix
from opnep.linalg.multigrid.grids import Transfer, with_short_indices
from opnep.linalg.sharing import Latest, cached_property
from opnep.linalg.sparse import SparseMatrix, stored

CANCELLED = 1e-14
"""An entry below this share of the diagonal is the rounding error of terms that cancel, as along the diagonals of a
box. It would cost as much as any other."""

SKEW = 0.5
"""The skew part of a row may have this share of its diagonal, as it has under upwinding. With more, convection
outweighs diffusion in a cell, and Gauss–Seidel amplifies some errors."""


class Stencil:
    """A square matrix in weak form: its rows are loads, so that Pᵀ restricts them."""

    def __init__(self, matrix: Matrix, symmetric: bool = False) -> None:
        matrix = stored(matrix)
        self.matrix, self.symmetric = SparseMatrix(with_short_indices(matrix.entries), matrix.halo), symmetric
        self._coarse, self._reordered = Latest[Stencil](matrix.algebra), Latest[Stencil](matrix.algebra)
        self._stabilized = Latest[Stencil | None](matrix.algebra)
        self.algebraic_transfer = Latest[Transfer](matrix.algebra)
        self.blocks = Latest[Mapping[tuple[int, int], Stencil]](matrix.algebra)

    @cached_property
    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    @cached_property
    def _transpose(self) -> SparseMatrix:
        transpose = self.matrix.transposed()
        return SparseMatrix(with_short_indices(transpose.entries), transpose.halo)

    def oriented(self, transposed: bool) -> SparseMatrix:
        """The matrix or its transpose."""
        return self._transpose if transposed and not self.symmetric else self.matrix

    def stabilized(self, others: Sequence[tuple[float, Stencil]]) -> Stencil:
        """The stencil with enough artificial diffusion that Gauss–Seidel smooths it (Kuzmin and Turek, 2002).

        The `others` are the multiples of stencils by which it reads other steps in time. A function that changes
        slowly meets the sum of all, so the diagonal of that sum is what convection must not outweigh.
        """

        def with_diffusion() -> Stencil | None:
            diagonal = abs(self.diagonal + sum(c * other.diagonal for c, other in others))
            if not _may_be_skew(self.matrix, SKEW * diagonal):
                return None
            A, transpose, halo = self.matrix.aligned(self._transpose)
            skew = abs(A - transpose) / 2
            sums = skew.sum(axis=1)
            # Diffusion of so many times the skew part raises the diagonal to what is needed.
            dominance = np.divide(diagonal, sums, out=np.full(len(sums), np.inf), where=sums > 0)
            shares = np.maximum(1 / SKEW - dominance, 0)
            if not halo.algebra.any(shares):
                return None
            of_columns = halo.extended(shares)[skew.indices]
            skew.data *= np.maximum(np.repeat(shares, np.diff(skew.indptr)), of_columns)
            diffusion = sp.diags_array(skew.sum(axis=1), shape=skew.shape) - skew
            return Stencil(SparseMatrix(sp.csr_array(A + diffusion), halo))

        return (
            self
            if self.symmetric
            else self._stabilized.get([A for _, A in others], [np.array([c for c, _ in others])], with_diffusion)
            or self
        )

    def scaled(self, rows: Array | float, columns: Array | float) -> Stencil:
        """The stencil diag(rows) A diag(columns)."""
        return Stencil(_scaled(self.matrix, rows, columns))

    def coarsened(self, transfer: Transfer, rows: Array, columns: Array) -> Stencil:
        """The Galerkin product Pᵀ A P, where A keeps only the `rows` and `columns` that are free."""

        def product() -> Stencil:
            is_one_mask = not self.matrix.algebra.any(rows != columns)
            if is_one_mask:  # P has fewer entries to copy than A.
                coarse = self.matrix.projected(transfer.P.scaled(rows))
            else:
                coarse = _truncated(self.matrix, rows, columns).projected(transfer.P)
            A = coarse.entries
            A.data[abs(A.data) < CANCELLED * np.repeat(abs(coarse.diagonal()), np.diff(A.indptr))] = 0
            A.eliminate_zeros()
            return Stencil(SparseMatrix(A.copy(), coarse.halo), self.symmetric and is_one_mask)

        return self._coarse.get([transfer], [rows, columns], product)

    @cached_property
    def banded_order(self) -> Array:
        """An order of the nodes, on one rank, in which neighbours lie together."""
        return np.asarray(reverse_cuthill_mckee(self.matrix.entries, symmetric_mode=True))

    def reordered(self, order: Array) -> Stencil:
        """The stencil, on one rank, with its rows and columns in this order."""

        def permuted() -> Stencil:
            rows = self.matrix.entries[order]
            places = np.argsort(order).astype(rows.indices.dtype)
            entries = sp.csr_array((rows.data, places[rows.indices], rows.indptr), rows.shape)
            return Stencil(SparseMatrix(entries, self.matrix.halo), self.symmetric)

        return self._reordered.get([order], [], permuted)


class Bands(NamedTuple):
    """The operator x ↦ Σₗ stencils[l][k] xₖ₋ₗ in step k of time, or its transpose. Without time, there is one step.

    Steps with equal matrices share one stencil.
    """

    stencils: Mapping[int, Sequence[Stencil]]
    transposed: bool = False

    def diagonal(self) -> Array:
        return np.concatenate([stencil.diagonal for stencil in self.stencils[0]])


class WeakOperator(NamedTuple):
    """The map x ↦ scale · W⁻¹ bands(x) + diagonal · x of nodal functions, where W holds the weights of the nodes."""

    scale: Array | None
    bands: Bands
    diagonal: Array | None = None

    @classmethod
    def of(cls, A: Matrix, weights: Array) -> WeakOperator:
        """That of any matrix. It is in weak form already if it is symmetric, and else once it has the weights.

        Rows that have only their diagonal, as at a boundary, are no part of the operator.
        """
        diagonal = A.diagonal()
        is_coupled = A.with_entries(abs).apply(np.ones(len(weights))) > (1 + CANCELLED) * abs(diagonal)
        if is_symmetric(A):
            return cls(weights * is_coupled, Bands({0: [Stencil(A, True)]}), diagonal * ~is_coupled)
        A = A.scaled(weights)
        return cls(is_coupled, Bands({0: [Stencil(A, is_symmetric(A))]}), diagonal * ~is_coupled)


def is_symmetric(A: Matrix) -> bool:
    """Whether a matrix is symmetric within rounding, by one product each way."""
    root = np.sqrt(abs(A.diagonal()))
    x = np.random.default_rng(A.algebra.rank).standard_normal(len(root)) / np.where(root > 0, root, 1)
    image = A.apply(x)
    return not A.algebra.any(abs(image - A.apply_transpose(x)) > 1e-12 * (abs(image) + root))


def _may_be_skew(A: SparseMatrix, limits: Array) -> bool:
    """Whether the skew part of some rows may exceed their limits. Two products tell, which spares a transpose.

    With random signs, a row's product with its skew part comes to half its absolute sum about every other time.
    """
    signs = np.random.default_rng(A.algebra.rank).choice([-1.0, 1.0], len(limits))
    return A.algebra.any(abs(A.apply(signs) - A.apply_transpose(signs)) > limits)


def _scaled(A: SparseMatrix, rows: Array | float, columns: Array | float) -> SparseMatrix:
    factors = A.halo.extended(np.broadcast_to(1.0 * columns, A.owned_columns))
    return A.scaled(rows).with_entries(lambda entries: entries * factors[A.entries.indices])


def _truncated(A: SparseMatrix, rows: Array, columns: Array) -> SparseMatrix:
    """A with zeros outside the masks of `rows` and `columns`."""
    is_kept = np.repeat(rows, np.diff(A.entries.indptr)) & A.halo.extended(columns)[A.entries.indices]
    return A.with_entries(lambda entries: entries * is_kept)
