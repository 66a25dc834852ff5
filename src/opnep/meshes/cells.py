"""The evaluation of finite element functions at quadrature points, without a stored matrix."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, reduce
from operator import iadd
from typing import Any

import numpy as np
import scipy.sparse as sp

from opnep.linalg.algebra import Action, Array, Matrix
from opnep.linalg.halos import Halo
from opnep.linalg.sparse import SparseMatrix
from opnep.linalg.streams import LONG, Stream, Values, is_constant, traverse
from opnep.linalg.threads import accumulated, shares
from opnep.meshes.assembly import Assembly


class CellEvaluation(Matrix):
    """The evaluation B at the quadrature points of some cells or, if `points` are given, at those with these numbers.

    It stores only the nodes of each cell, since all cells have the same `basis`: a row for each point.
    """

    def __init__(self, halo: Halo, cells: Assembly, basis: Array, points: Array | None = None) -> None:
        self.algebra, self.owned_columns, self.is_fused, self._halo = halo.algebra, halo.owned, cells.compiled, halo
        self._cells, self._nodes, self._basis, self._points = cells, cells.nodes, np.ascontiguousarray(basis), points
        self._size = len(cells.nodes) * len(basis) if points is None else len(points)

    @property
    def owned_rows(self) -> int:
        return self._size

    @cached_property
    def _loops(self) -> Any:
        from opnep.meshes.kernels import loops

        return loops(*self._basis.shape)

    def _around(self, block: slice) -> tuple[Array, Array | slice]:
        """The nodes of the cells that hold a block of points, and where those lie among all the points of the cells."""
        count, points = len(self._basis), None if self._points is None else self._points[block]
        if block.stop == block.start:
            return self._nodes[:0], block
        low, high = (block.start, block.stop) if points is None else (int(points[0]), int(points[-1]) + 1)
        first = low // count
        places = slice(low - first * count, high - first * count) if points is None else points - first * count
        return self._nodes[first : -(-high // count)], places

    def _gathered(self, x: Array, block: slice) -> Array:
        nodes, places = self._around(block)
        if not self.is_fused:
            with np.errstate(all="ignore"):
                return np.asarray((x.take(nodes) @ self._basis.T).ravel()[places])
        self._loops.gather(nodes.ravel(), self._basis.ravel(), x, values := np.empty(len(nodes) * len(self._basis)))
        return values[places]

    def _scattered(self, blocks: Iterator[tuple[Any, ...]]) -> Array:
        total = np.zeros(self._halo.size)
        for block, piece in blocks:
            nodes, places = self._around(block)
            values = _spread(np.asarray(piece, float), places, len(nodes) * len(self._basis))
            if self.is_fused:
                self._loops.scatter(nodes.ravel(), self._basis.ravel(), values, total)
            else:
                with np.errstate(all="ignore"):
                    np.add.at(total, nodes.ravel(), (values.reshape(-1, len(self._basis)) @ self._basis).ravel())
        return total

    def stream(self, x: Array) -> Values:
        own = np.ascontiguousarray(self._halo.extended(x), float)
        if self._size < LONG:
            return self._gathered(own, slice(0, self._size))
        own = own.copy() if own is x and x.flags.writeable else own
        return Stream(self._size, lambda block: self._gathered(own, block))

    def apply(self, x: Array) -> Array:
        return np.asarray(self.stream(x))

    def drain(self, y: Values, factor: float = 1.0) -> Array:
        total = reduce(iadd, traverse(self._scattered, y))
        return self._halo.collected(total if factor == 1 else np.multiply(total, factor, out=total))

    apply_transpose = drain

    def _by_cell(self, values: Array) -> Array:
        whole = _spread(
            values, slice(None) if self._points is None else self._points, self._nodes.shape[0] * len(self._basis)
        )
        return whole.reshape(-1, len(self._basis))

    def selected(self, members: Array) -> Matrix:
        by_cell = self._by_cell(members)
        cells = reduce(np.logical_or, by_cell.T)
        kept, nodes = by_cell.compress(cells, axis=0).ravel(), self._nodes.compress(cells, axis=0)
        points = None if kept.all() else np.flatnonzero(kept)
        return CellEvaluation(self._halo, Assembly(nodes, self._halo.size, self.is_fused), self._basis, points)

    def gram(self, weights: Array) -> Matrix:
        by_cell, products = self._by_cell(weights), np.einsum("qi,qj->qij", self._basis, self._basis)
        table = products.reshape(len(products), -1)
        entries = self._cells.matrix(lambda cells: np.ascontiguousarray(by_cell[cells]) @ table)
        return SparseMatrix.summed(entries, self._halo, self._halo)

    def gram_action(self, weights: Array, members: Array | None) -> Action:
        shape = len(self._nodes), len(self._basis)
        weights = np.broadcast_to(weights[0], shape) if is_constant(weights) else self._by_cell(weights)
        members = self._by_cell(np.broadcast_to(True, self._size) if members is None else members)

        def action(x: Array) -> Array:
            def add(own: slice, total: Array) -> None:
                self._loops.mass(self._nodes[own].ravel(), self._basis.ravel(), weights[own], members[own], x, total)

            x = np.ascontiguousarray(self._halo.extended(x), float)
            return self._halo.collected(accumulated(add, shares(len(self._nodes)), len(x)))

        return action

    def rows(self) -> sp.csr_array:
        columns = np.repeat(self._halo.numbers(self._nodes.astype(int)), len(self._basis), axis=0).ravel()
        entries, width = np.tile(self._basis.ravel(), len(self._nodes)), self._basis.shape[1]
        starts = np.arange(0, len(columns) + 1, width)
        rows = sp.csr_array((entries, columns, starts), (len(starts) - 1, self._halo.total))
        return rows if self._points is None else rows[self._points]


def _spread(values: Array, places: Array | slice, size: int) -> Array:
    """The values at their places among zeros."""
    if len(values) == size:
        return values
    whole = np.zeros(size, values.dtype)
    whole[places] = values
    return whole
