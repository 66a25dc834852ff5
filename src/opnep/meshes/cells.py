"""Values and slopes of finite element functions at quadrature points, without a stored matrix."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import iadd
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import scipy.sparse as sp

from opnep.linalg.algebra import Action, Array, Assembler, Integrand, Matrix, bilinear_form
from opnep.linalg.halos import Halo
from opnep.linalg.sharing import cached_property
from opnep.linalg.sparse import SparseMatrix
from opnep.linalg.steps import Bands, Stepwise
from opnep.linalg.streams import LONG, Stream, Values, traverse
from opnep.linalg.threads import accumulated, shares
from opnep.meshes.assembly import Assembly
from opnep.meshes.entries import Entries, Uniform
from opnep.meshes.points import CellPoints, spread

if TYPE_CHECKING:
    from opnep.meshes.kernels import Loops

UNROLLED = 64
"""The compiler unrolls the product of two blocks with up to so many entries. On larger ones, which are those of
quadratic tetrahedra, a call of BLAS for each cell is twice as fast."""


class CellMatrix(Matrix):
    """A matrix from the nodes to some `points`, which is kept as the nodes of each cell and its block of `entries`."""

    def __init__(self, points: CellPoints, entries: Entries) -> None:
        self.points, self.entries = points, entries
        self._halo, self._nodes, self._is_compiled = points.halo, points.cells.nodes, points.cells.compiled
        self.algebra, self.owned_columns = points.halo.algebra, points.halo.owned
        self.is_fused = self._is_compiled and not entries.layout.by_cell

    @property
    def owned_rows(self) -> int:
        return self.points.size

    @property
    def _loops(self) -> Loops:
        from opnep.meshes.kernels import loops

        return loops(self.points.in_cell, self._nodes.shape[1], *self.entries.layout)

    def _gathered(self, x: Array, block: slice) -> Array:
        """The entries of the product with x in a block of points."""
        cells, places = self.points.around(block)
        nodes, blocks = self._nodes[cells], self.entries.blocks(cells)
        values = np.empty((len(nodes), self.points.in_cell))
        if self._is_compiled:
            self._loops.gather(nodes.ravel(), blocks.ravel(), x, values.ravel())
        else:
            with np.errstate(all="ignore"):
                if self.entries.layout.by_cell:
                    values[:] = np.einsum("cqi,ci->cq", blocks, x.take(nodes))
                else:
                    np.matmul(x.take(nodes), blocks[0].T, out=values)
        return values.ravel()[places]

    def _scattered(self, pieces: Iterator[tuple[Any, ...]]) -> Array:
        """The product of the transpose with the values in some blocks of points, on the nodes of the halo."""
        total, count = np.zeros(self._halo.size), self.points.in_cell
        for block, piece in pieces:
            cells, places = self.points.around(block)
            nodes, blocks = self._nodes[cells], self.entries.blocks(cells)
            values = spread(np.asarray(piece, float), places, len(nodes) * count)
            if self._is_compiled:
                self._loops.scatter(nodes.ravel(), blocks.ravel(), values, total)
                continue
            with np.errstate(all="ignore"):
                values = values.reshape(-1, count)
                loads = np.einsum("cq,cqi->ci", values, blocks) if self.entries.layout.by_cell else values @ blocks[0]
                np.add.at(total, nodes.ravel(), loads.ravel())
        return total

    def stream(self, x: Array) -> Values:
        own, size = np.ascontiguousarray(self._halo.extended(x), float), self.points.size
        if size < LONG:
            return self._gathered(own, slice(0, size))
        own = own.copy() if own is x and x.flags.writeable else own
        return Stream(size, lambda block: self._gathered(own, block))

    def apply(self, x: Array) -> Array:
        return np.asarray(self.stream(x))

    def drain(self, y: Values, factor: float = 1.0) -> Array:
        total = reduce(iadd, traverse(self._scattered, y))
        return self._halo.collected(total if factor == 1 else np.multiply(total, factor, out=total))

    apply_transpose = drain

    def selected(self, members: Array) -> CellMatrix:
        points, cells = self.points.selected(members)
        return CellMatrix(points, self.entries.taken(cells))

    def with_entries(self, function: Action) -> CellMatrix:
        return CellMatrix(self.points, self.entries.mapped(function))

    def assembler(self, trial: Matrix) -> Assembler:
        if isinstance(trial, CellMatrix) and trial.points is self.points:
            return CellAssembler(self.points)
        return super().assembler(trial)

    def gram(self, weights: Array) -> Matrix:
        return bilinear_form([Integrand(self, weights, self)])

    def gram_action(self, weights: Array, members: Array | None) -> Action:
        weights, basis = self.points.by_cell(weights), self.entries.blocks(slice(None)).ravel()
        members = self.points.by_cell(np.broadcast_to(True, self.points.size) if members is None else members)

        def action(x: Array) -> Array:
            def add(own: slice, total: Array) -> None:
                self._loops.mass(self._nodes[own].ravel(), basis, weights[own], members[own], x, total)

            x = np.ascontiguousarray(self._halo.extended(x), float)
            return self._halo.collected(accumulated(add, shares(len(self._nodes)), len(x)))

        return action

    def rows(self) -> sp.csr_array:
        (cells, width), count = self._nodes.shape, self.points.in_cell
        columns = np.repeat(self._halo.numbers(self._nodes.astype(int)), count, axis=0).ravel()
        entries = np.broadcast_to(self.entries.blocks(slice(None)), (cells, count, width)).flatten()
        starts = np.arange(0, len(columns) + 1, width)
        rows = sp.csr_array((entries, columns, starts), (len(starts) - 1, self._halo.total))
        rows.eliminate_zeros()
        return rows if self.points.chosen is None else rows[self.points.chosen]

    def in_steps(self, steps: int) -> CellSteps:
        """The same matrix in each of so many steps in time."""
        one, copies = self.points.in_steps(steps)
        entries = self.entries.taken(np.tile(np.arange(len(self._nodes)), steps))
        return CellSteps(CellMatrix(copies, entries), partial(Stepwise, {0: [CellMatrix(one, self.entries)] * steps}))


class CellEvaluation(CellMatrix):
    """The evaluation B at the points of cells that all have the same `basis`, with a row for each point."""

    def __init__(self, halo: Halo, cells: Assembly, basis: Array) -> None:
        self.basis = np.ascontiguousarray(basis)
        super().__init__(CellPoints(halo, cells, len(basis)), Uniform(self.basis))


class CellSteps(Stepwise):
    """A `CellMatrix` in each step in time. It acts as one matrix on disjoint copies of the cells, the `whole`.

    So a product costs what it does on a steady mesh with as many points, however short the steps are. The matrices of
    the single steps are made only when they are asked for.
    """

    def __init__(self, whole: CellMatrix, by_step: Callable[[], Stepwise]) -> None:
        self._whole, self._make_steps = whole, by_step
        self.algebra, self.owned_columns, self.is_fused = whole.algebra, whole.owned_columns, whole.is_fused

    @cached_property
    def bands(self) -> Bands:  # type: ignore[override]
        return self._make_steps().bands

    @property
    def owned_rows(self) -> int:
        return self._whole.owned_rows

    def stream(self, x: Array) -> Values:
        return self._whole.stream(x)

    def apply(self, x: Array) -> Array:
        return self._whole.apply(x)

    def drain(self, y: Values, factor: float = 1.0) -> Array:
        return self._whole.drain(y, factor)

    apply_transpose = drain

    def selected(self, members: Array) -> CellSteps:
        return CellSteps(self._whole.selected(members), partial(Stepwise.selected, self, members.copy()))

    def with_entries(self, function: Action) -> CellSteps:
        return CellSteps(self._whole.with_entries(function), partial(Stepwise.with_entries, self, function))

    def gram_action(self, weights: Array, members: Array | None) -> Action:
        return self._whole.gram_action(weights, members)

    def rows(self) -> sp.csr_array:
        return self._whole.rows()


@dataclass(frozen=True)
class CellAssembler:
    """Sums the terms of a bilinear form whose matrices all lead to the same `points`, in one pass over the cells."""

    points: CellPoints

    def __call__(self, integrands: Sequence[Integrand]) -> Matrix:
        points, width = self.points, self.points.cells.nodes.shape[1]
        terms = [
            (
                cast(CellMatrix, test).entries,
                points.by_cell(np.asarray(weights, float)),
                cast(CellMatrix, trial).entries,
            )
            for test, weights, trial in integrands
        ]

        def blocks(cells: slice) -> Array:
            total = np.zeros((cells.stop - cells.start, width, width))
            for test, weights, trial in terms:
                self._add(test, weights[cells], trial, cells, total)
            return total

        return SparseMatrix.summed(points.cells.matrix(blocks), points.halo, points.halo)

    def _add(self, test: Entries, weights: Array, trial: Entries, cells: slice, total: Array) -> None:
        """Add testᵀ diag(weights) trial to the block of each of some cells."""
        left, right = test.blocks(cells), trial.blocks(cells)
        if self.points.cells.compiled and self.points.in_cell * total.shape[1] <= UNROLLED:
            from opnep.meshes.kernels import products

            add_products = products(self.points.in_cell, total.shape[1], *test.layout, *trial.layout)
            add_products(left.ravel(), weights, right.ravel(), total.ravel())
        elif test.layout.by_cell or trial.layout.by_cell:
            weighted = weights[:, :, None] * right
            total += left.swapaxes(1, 2) @ (weighted if test.layout.rows > 1 else weighted.sum(axis=1, keepdims=True))
        else:
            table = np.einsum("qi,qj->qij", left[0], right[0]).reshape(self.points.in_cell, -1)
            total += (np.ascontiguousarray(weights) @ table).reshape(total.shape)
