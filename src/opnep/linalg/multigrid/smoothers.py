"""Gauss–Seidel smoothers that solve for all unknowns of one node at a time.

`NodeBlocks` serves any system. `OneStencil` is faster, and serves the commonest one.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce
from typing import ClassVar

import numpy as np
import scipy.sparse as sp

from opnep.linalg.algebra import Array
from opnep.linalg.halos import Halo
from opnep.linalg.multigrid import kernels
from opnep.linalg.multigrid.blocks import factorized_blocks
from opnep.linalg.multigrid.matrices import NodeMatrix
from opnep.linalg.sparse import SparseMatrix
from opnep.linalg.streams import interleaved
from opnep.linalg.threads import accumulated, in_parallel, shares

TILE = 16_384
"""So many nodes are smoothed while their values stay in the cache."""

MANY_NODES, REGISTERS = 50_000, 8
"""A level with so many nodes, whose unknowns at a node fit into registers, gets a loop that is compiled for it."""

NOTHING = np.empty(0)


class Smoother(ABC):
    """The passes over the nodes of one level. A solution x has further rows for the ghosts of the `halo`."""

    sweeps: ClassVar[Sequence[int]] = 1, 1, 3
    """How often each level is smoothed before the coarse correction, and after it. The last figure holds for all
    further levels, which cost little but limit the rate."""

    def __init__(self, matrix: NodeMatrix, stencils: Sequence[SparseMatrix]) -> None:
        self.halo = reduce(_with_ghosts_of, stencils[1:], stencils[0].halo)
        self._stencils = [_in_numbering(self.halo, A) for A in stencils]
        self._ranges = shares(matrix.nodes.owned, matrix.steps)
        self._is_used = np.any(matrix.masks, axis=0)
        self._interior_nodes, self._interface_nodes = self._orders()

    @classmethod
    def sweeps_at(cls, depth: int) -> int:
        """The `sweeps` of the level that lies so far below the finest."""
        return cls.sweeps[min(depth, len(cls.sweeps) - 1)]

    def smooth(self, b: Array, x: Array) -> None:
        """One sweep, in place. The ghosts of x must be up to date, and stay so."""
        for groups in self._interior_nodes, [self._interface_nodes]:
            in_parallel(lambda nodes: self._relax(nodes, b, x), groups)
            self.halo.fill(x)

    @abstractmethod
    def _relax(self, nodes: Array, b: Array, x: Array) -> None:
        """Solve for the unknowns of each of some nodes in turn."""

    @abstractmethod
    def defect(self, b: Array, x: Array, defect: Array) -> Array:
        """b − A x, written into `defect`, where the rows of fixed unknowns count as zero."""

    @abstractmethod
    def restricted_defect(self, P: SparseMatrix, b: Array, x: Array) -> Array:
        """Pᵀ (b − A x), where the rows of fixed unknowns count as zero."""

    @abstractmethod
    def add_prolonged(self, P: SparseMatrix, coarse: Array, x: Array) -> None:
        """x += P coarse, at this rank's own nodes."""

    def _orders(self) -> tuple[list[Array], Array]:
        """The nodes that each thread smooths, and those that wait for them, since they read the nodes of another
        thread or of an earlier rank.

        Even numbers go before odd ones. On a box that is the order of a chessboard, which smooths best.
        """
        halo, ranges = self.halo, self._ranges
        nodes = np.arange(halo.owned, dtype=np.uint32)
        tiles = [[nodes[own][k : k + TILE] for k in range(0, own.stop - own.start, TILE)] for own in ranges]
        orders = [np.concatenate([nodes[:0], *(tile[odd::2] for tile in own for odd in (0, 1))]) for own in tiles]
        waits = np.zeros(halo.size, bool)
        is_smoothed_earlier = np.append(np.ones(halo.owned, bool), halo.ghosts < halo.first)
        if len(ranges) > 1 or is_smoothed_earlier[halo.owned :].any():
            for A in self._stencils:
                for own in ranges:
                    first, last = A.indptr[[own.start, own.stop]]
                    columns = A.indices[first:last]
                    places = first + np.flatnonzero((columns < own.start) | (columns >= own.stop))
                    places = places[is_smoothed_earlier[A.indices[places]]]
                    waits[np.searchsorted(A.indptr, places, "right") - 1] = waits[A.indices[places]] = True
        waits = waits[: halo.owned]
        is_interior = self._is_used & ~waits
        return [order[is_interior[order]] for order in orders], nodes[self._is_used & waits]


class NodeBlocks(Smoother):
    """Any terms and couplings. The block of each node is factorised beforehand."""

    def __init__(self, matrix: NodeMatrix) -> None:
        oriented = [[term.stencils[k].oriented(term.transposed) for k in term.steps] for term in matrix.terms]
        slots = {A: slot for slot, A in enumerate(dict.fromkeys(A for band in oriented for A in band))}
        super().__init__(matrix, list(slots))
        # A term with one stencil for all steps is one product, with the steps side by side. Another is one for each.
        products, coefficients = [], []
        for term, band in zip(matrix.terms, oriented, strict=True):
            row, column = term.row * matrix.steps, term.column * matrix.steps - term.lag
            runs = [(term.steps[0], len(band))] if term.is_steady else [(k, 1) for k in term.steps]
            products += [(slots[A], row + k, column + k, count) for A, (k, count) in zip(band, runs, strict=False)]
            coefficients += [term.c] * len(runs)
        pairs = [(i * matrix.steps, j * matrix.steps) for i, j in matrix.couplings]
        couplings = np.hstack([np.empty((matrix.nodes.owned, 0)), *matrix.couplings.values()])
        factors = factorized_blocks(matrix)
        structure = kernels.BlockStructure(matrix.width, tuple(products), tuple(pairs), factors.places)
        is_worth_compiling = matrix.steps == 1 and matrix.width <= REGISTERS and matrix.nodes.owned >= MANY_NODES
        self._loop = kernels.block_relaxation(structure if is_worth_compiling else None)
        product_table, pair_table, place_table = structure.tables()
        self._arguments = (
            *_side_by_side(self._stencils),
            *(product_table, np.array(coefficients)),
            *(pair_table, couplings.ravel()),
            *(place_table, factors.values.ravel()),
            1 + kernels.OVER * factors.softness,
            matrix.steps,
            matrix.width,
        )
        self._fixed_places = matrix.fixed_places
        del self._stencils

    def _relax(self, nodes: Array, b: Array, x: Array) -> None:
        self._loop(*self._arguments, nodes, b.ravel(), x.ravel(), NOTHING)

    def defect(self, b: Array, x: Array, defect: Array) -> Array:
        nodes = np.arange(len(b), dtype=np.uint32)
        vectors = b.ravel(), x.ravel(), defect.ravel()
        in_parallel(lambda own: self._loop(*self._arguments, nodes[own], *vectors), self._ranges)
        defect.ravel()[self._fixed_places] = 0
        return defect

    def restricted_defect(self, P: SparseMatrix, b: Array, x: Array) -> Array:
        return P.apply_transpose(self.defect(b, x, np.empty(b.shape)))

    def add_prolonged(self, P: SparseMatrix, coarse: Array, x: Array) -> None:
        x[: self.halo.owned] += P.apply(coarse)


class OneStencil(Smoother):
    """Steady fields that all have the stencil A or Aᵀ, and are coupled only with the first, as in a game.

    The block of a node is then an arrow, which is inverted as it is needed. The loops are compiled for each number of
    fields.
    """

    @staticmethod
    def serves(matrix: NodeMatrix) -> bool:
        """Whether the system has that form, with the fields that have the first one's matrix before the others."""
        first, terms = matrix.terms[0], matrix.terms
        if matrix.steps > 1 or len(matrix.masks) > 1 or [term.row for term in terms] != list(range(matrix.fields)):
            return False
        is_flipped = [term.transposed != first.transposed for term in terms]
        return (
            all(term.is_own and term.c == 1 and term.stencils[0] is first.stencils[0] for term in terms)
            and is_flipped == sorted(is_flipped)
            and all(i == j or 0 in (i, j) for i, j in matrix.couplings)
        )

    def __init__(self, matrix: NodeMatrix) -> None:
        first, fields = matrix.terms[0], matrix.fields
        stencil, plain = first.stencils[0], sum(term.transposed == first.transposed for term in matrix.terms)
        plain = fields if stencil.symmetric else plain
        orientations = [first.transposed] if plain == fields else [first.transposed, not first.transposed]
        super().__init__(matrix, [stencil.oriented(transposed) for transposed in orientations])
        is_coupled = any(i != j for i, j in matrix.couplings)
        has_reactions = any(i == j for i, j in matrix.couplings)
        pairs = [pair for k in range(1, fields) for pair in ((0, k), (k, 0)) if is_coupled]
        pairs += [(k, k) for k in range(fields) if has_reactions]
        couplings = [matrix.couplings[pair].ravel() if pair in matrix.couplings else 0.0 for pair in pairs]
        self._loop = kernels.arrow_relaxation(fields, plain, is_coupled, has_reactions)
        self._arguments = (
            *_arrays(self._stencils[0]),
            *_arrays(self._stencils[-1]),
            stencil.diagonal,
            interleaved(couplings, matrix.nodes.owned).ravel(),
        )
        used = np.flatnonzero(self._is_used).astype(np.uint32)
        self._groups = np.split(used, np.searchsorted(used, [own.start for own in self._ranges[1:]]))

    def _relax(self, nodes: Array, b: Array, x: Array) -> None:
        no_transfer = _arrays(self._stencils[0])
        self._loop(*self._arguments, *no_transfer, nodes, b.ravel(), x.ravel(), NOTHING)

    def defect(self, b: Array, x: Array, defect: Array) -> Array:
        defect[:], nodes = 0, np.arange(len(b) + 1, dtype=np.uint32)
        arguments, vectors = (*self._arguments, nodes, nodes, np.ones(len(b))), (b.ravel(), x.ravel(), defect.ravel())
        in_parallel(lambda own: self._loop(*arguments, own, *vectors), self._groups)  # It restricts by the identity.
        return defect

    def restricted_defect(self, P: SparseMatrix, b: Array, x: Array) -> Array:
        def add(nodes: Array, total: Array) -> None:
            self._loop(*self._arguments, *_arrays(P.entries), nodes, b.ravel(), x.ravel(), total.ravel())

        return P.halo.collected(accumulated(add, self._groups, P.halo.size, b.shape[1]))

    def add_prolonged(self, P: SparseMatrix, coarse: Array, x: Array) -> None:
        loop, vectors = kernels.product_loop(x.shape[1]), (P.halo.extended(coarse).ravel(), x.ravel())
        in_parallel(lambda own: loop(*_arrays(P.entries), own.start, own.stop, *vectors), self._ranges)


def _with_ghosts_of(halo: Halo, A: SparseMatrix) -> Halo:
    return halo.widened(A.halo.ghosts)


def _in_numbering(halo: Halo, A: SparseMatrix) -> sp.csr_array:
    """The entries of A, with its columns numbered as in a halo that has all its ghosts."""
    if halo is A.halo or halo.algebra.ranks == 1:
        return A.entries
    places = halo.places(A.halo.numbers(np.arange(A.halo.size))).astype(np.int32)
    return sp.csr_array((A.entries.data, places[A.entries.indices], A.entries.indptr), (halo.owned, halo.size))


def _side_by_side(stencils: Sequence[sp.csr_array]) -> tuple[Array, Array, Array]:
    """Several matrices in one set of arrays, with a row of `starts` for each matrix."""
    offsets = np.cumsum([0, *(A.nnz for A in stencils[:-1])])
    starts = np.array([offset + A.indptr for offset, A in zip(offsets, stencils, strict=True)], np.uint32)
    columns = np.concatenate([A.indices for A in stencils]).view(np.uint32)
    return starts, columns, np.concatenate([A.data for A in stencils])


def _arrays(A: sp.csr_array) -> tuple[Array, Array, Array]:
    return A.indptr.view(np.uint32), A.indices.view(np.uint32), A.data
