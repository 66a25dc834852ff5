"""The coarser versions of a matrix, as Galerkin products: along the parents of its mesh, and then algebraically."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp

from opnep.linalg.algebra import Array, scaled_rows
from opnep.linalg.halos import Halo
from opnep.linalg.sharing import cached_property
from opnep.linalg.sparse import SparseMatrix
from opnep.linalg.threads import imported, shares

COARSEST = 500
"""Up to so many nodes, a level is factorised."""

FEW = 2000
"""A level is gathered onto as many ranks as leave each so many nodes. With fewer, they would wait more than work."""

DOMINANT = 1.5
"""Gauss–Seidel diverges once convection outweighs diffusion in a cell. Here, rows have this share of their diagonal
as their skew part."""

TILE = 16_384
"""So many nodes are smoothed while their values stay in the cache."""


class Level:
    """A matrix with the rows of the identity where it is not `free`, and perhaps the way from the next coarser one.

    `A` and its `transposed` are this rank's rows, in the numbering of the `halo`.
    """

    def __init__(self, matrix: SparseMatrix, free: Array, symmetric: bool) -> None:
        A, transposed, self.halo = (
            (matrix.entries, matrix.entries, matrix.halo) if symmetric else matrix.aligned(matrix.transposed())
        )
        self.A, self.transposed, self.free, self.symmetric = narrow(A), narrow(transposed), free, symmetric
        self.size, self.numbers = len(free), np.arange(len(free), dtype=np.uint32)
        self.P = SparseMatrix(sp.csr_array((0, 0)), self.halo)
        self.is_smoothed = True

    @cached_property
    def diagonal(self) -> Array:
        return np.asarray(self.A.diagonal())

    @cached_property
    def orders(self) -> tuple[list[Array], Array]:
        """The nodes that each thread smooths, and those that wait for them, since they read the nodes of another
        thread or of an earlier rank.

        Even numbers go before odd ones. On a box that is the order of a chessboard, which smooths best.
        """
        A, nodes, ranges = self.A, self.numbers, shares(self.size)
        tiles = [[nodes[own][k : k + TILE] for k in range(0, own.stop - own.start, TILE)] for own in ranges]
        orders = [np.concatenate([nodes[:0], *(tile[odd::2] for tile in own for odd in (0, 1))]) for own in tiles]
        waits, is_earlier = np.zeros(self.halo.size, bool), self.halo.ghosts < self.halo.first
        if len(ranges) == 1 and not is_earlier.any():
            return orders, nodes[:0]
        counts = np.append(np.ones(self.size, bool), is_earlier)
        for own in ranges:
            first, last = A.indptr[[own.start, own.stop]]
            places = first + np.flatnonzero((A.indices[first:last] < own.start) | (A.indices[first:last] >= own.stop))
            places = places[counts[A.indices[places]]]
            waits[np.searchsorted(A.indptr, places, "right") - 1] = waits[A.indices[places]] = True
        return [order[~waits[order]] for order in orders], nodes[waits[: self.size]]

    def coarsened(self, P: SparseMatrix, is_nodal: bool, ranks: int | None = None) -> Level:
        """The next level, on some `ranks`. If the columns of P are `nodal` functions, given nodes are left out."""
        P = _dealt(P, self.halo, ranks or P.halo.total // FEW)
        entries, free = narrow(P.entries), np.ones(P.halo.owned, bool)
        if is_nodal:
            given, marks = entries[np.flatnonzero(~self.free)], np.zeros(P.halo.size)
            marks[given.indices[given.data == 1]] = 1
            free = P.halo.collected(marks) == 0
            kept = np.repeat(self.free, np.diff(entries.indptr)) & P.halo.extended(free)[entries.indices]
            entries = sp.csr_array((entries.data * kept, entries.indices, entries.indptr), entries.shape)
        self.P = SparseMatrix(entries, P.halo)
        product = SparseMatrix(self.A, self.halo).projected(self.P)
        # Entries that cancel, as along the diagonals of a box, would cost as much as any other.
        A, diagonal = product.entries, product.diagonal()
        A.data[abs(A.data) < 1e-14 * np.repeat(abs(diagonal), np.diff(A.indptr))] = 0
        A = (A + _diagonal(1.0 * (diagonal == 0), A)).copy()
        return Level(SparseMatrix(A, product.halo), free, self.symmetric)

    @property
    def is_smoothable(self) -> bool:
        if self.symmetric:
            return not self.halo.algebra.any(~(self.diagonal > 0))
        return not self.halo.algebra.any(~(abs(self.A - self.transposed).sum(axis=1) < 2 * DOMINANT * self.diagonal))


def hierarchy(
    A: SparseMatrix, free: Array, symmetric: bool, parents: Iterable[SparseMatrix], thorough: bool = False
) -> list[Level]:
    """The levels from the finest on, of which the last lies on the first rank.

    The `parents` are the interpolations to each mesh from the one before it.
    """
    levels, known = [Level(A, free, symmetric)], iter(parents)
    while (level := levels[-1]).halo.total > COARSEST and (len(levels) == 1 or level.is_smoothable):
        P = next(known, None)
        coarse = level.coarsened(_algebraic(level, thorough), False) if P is None else level.coarsened(P, True)
        if not 0 < coarse.halo.total < 0.8 * level.halo.total:
            break
        levels.append(coarse)
    if level.halo.offsets[1] < level.halo.total:
        level.is_smoothed = False
        levels.append(level.coarsened(SparseMatrix(_diagonal(np.ones(level.size), level.A), level.halo), False, 1))
    return levels


def narrow(A: sp.csr_array) -> sp.csr_array:
    """The matrix with the indices that the kernels take."""
    return sp.csr_array((A.data, *(a.astype(np.int32, copy=False) for a in (A.indices, A.indptr))), A.shape)


def _diagonal(entries: Array, like: sp.csr_array) -> sp.csr_array:
    starts = np.arange(len(entries) + 1, dtype=np.int32)
    return sp.csr_array((entries, starts[:-1].copy(), starts), like.shape)


def _dealt(P: SparseMatrix, rows: Halo, ranks: int) -> SparseMatrix:
    """P with its rows where those of a level lie, and its columns on about so many ranks. No number changes."""
    algebra = rows.algebra
    if algebra.any(P.entries.shape[0] != rows.owned):
        own = np.arange(rows.owned + 1)
        selection = sp.csr_array((np.ones(rows.owned), rows.first + own[:-1], own), (rows.owned, rows.total))
        P = SparseMatrix.numbered(selection, Halo.of(algebra, P.entries.shape[0])) @ P
    if ranks >= algebra.ranks or algebra.ranks == 1:
        return P
    group = 2 ** int(np.ceil(np.log2(algebra.ranks / max(ranks, 1))))
    ends = np.minimum(-(-np.arange(algebra.ranks + 1) // group) * group, algebra.ranks)
    return SparseMatrix.numbered(P.rows(), Halo(algebra, P.halo.offsets[ends]))


def _algebraic(level: Level, thorough: bool) -> SparseMatrix:
    """Ruge and Stüben's interpolation, which follows the coefficients and the shapes of the cells.

    To be `thorough` is to take their second pass, which jumps in a coefficient need. In 3D it doubles the cost.
    Each rank coarsens its own nodes. Those at its rim are then interpolated from all their neighbours.
    """
    imported("pyamg")
    from pyamg.classical import interpolate, split
    from pyamg.strength import classical_strength_of_connection

    A = own = level.A if level.symmetric else level.A + level.transposed
    outer = A[:, level.size :]
    if outer.shape[1]:
        own = A[:, : level.size]
        own = own + _diagonal(outer.sum(axis=1), own)
    P, is_coarse = sp.csr_array((level.size, 0)), np.zeros(level.size, bool)
    if level.size:
        strong = classical_strength_of_connection(own, 0.25, norm="min")
        is_coarse = split.RS(strong, second_pass=thorough)
        P = sp.csr_array(interpolate.classical_interpolation(own, strong, is_coarse))
    found = SparseMatrix(P, Halo.of(level.halo.algebra, P.shape[1]))
    if level.halo.algebra.ranks == 1:
        return found
    rim = np.flatnonzero((abs(outer).sum(axis=1) > 0) & (is_coarse == 0))
    weights = np.zeros(level.size)
    weights[rim] = 1 / A.diagonal()[rim]
    return SparseMatrix(_diagonal(np.ones(level.size), A) - scaled_rows(A, weights), level.halo) @ found
