"""The levels of multigrid: along the parents of a mesh, and then by Ruge and Stüben's algebraic coarsening (1987)."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from opnep.linalg.algebra import Array, Matrix, scaled_rows
from opnep.linalg.halos import Halo
from opnep.linalg.multigrid.grids import Coarsening, Transfer, with_short_indices
from opnep.linalg.multigrid.matrices import NodeMatrix
from opnep.linalg.multigrid.rigid import exact_for_linears
from opnep.linalg.multigrid.stencils import Stencil
from opnep.linalg.sparse import SparseMatrix, stored
from opnep.linalg.threads import imported

COARSEST_NODES, COARSEST_UNKNOWNS = 500, 2500
"""A level within both limits is factorised, in a few milliseconds. A coarser one would miss indefinite modes."""

FEWEST_NODES = 30
"""So few nodes are factorised however many unknowns each has. Their factors are banded in time."""

STALLED = 0.8
"""A level that keeps more than this share of the nodes is not worth its cost."""

STRONG = 0.25
"""A neighbour counts if its entry has this share of the most negative one in the row: Ruge and Stüben's choice."""


class Level(NamedTuple):
    matrix: NodeMatrix
    transfer: Transfer | None
    """The interpolation from the next level. The last has none, and lies on the first rank."""
    is_smoothed: bool = True


def levels_of(matrix: NodeMatrix, coarsening: Coarsening) -> Iterator[Level]:
    """The levels from the finest on. Each is made when it is asked for, so that the one before may be dropped."""
    parents, is_finest = iter(coarsening.parents), True
    while not _is_coarse_enough(matrix) and (is_finest or matrix.is_smoothable):
        transfer = next(parents, None) or _algebraic_transfer(matrix, coarsening.thorough)
        if not 0 < transfer.P.halo.total < STALLED * matrix.nodes.total:
            break
        yield Level(matrix, transfer)
        matrix, is_finest = matrix.coarsened(transfer).stabilized(), False
    if matrix.nodes.offsets[1] < matrix.nodes.total:
        transfer = Transfer.gathering(matrix.nodes)
        yield Level(matrix, transfer, is_smoothed=False)
        matrix = matrix.coarsened(transfer)
    yield Level(matrix, None)


def banded_order(matrix: NodeMatrix, coarsening: Coarsening) -> Array | None:
    """A better order for the nodes of a mesh without parents, on one rank.

    A file may list its nodes in any order. Cycles are three times as fast where neighbours lie together.
    """
    return matrix.own_stencils[0].banded_order if coarsening.reorders else None


def _is_coarse_enough(matrix: NodeMatrix) -> bool:
    nodes = matrix.nodes.total
    return nodes <= FEWEST_NODES or (nodes <= COARSEST_NODES and nodes * matrix.width <= COARSEST_UNKNOWNS)


def _algebraic_transfer(matrix: NodeMatrix, thorough: bool) -> Transfer:
    """One interpolation for all fields, which follows the mean of their own stencils.

    In time it follows their sums over the lags, in which the mass matrices cancel: the errors that a smoother leaves
    change slowly in time. It leaves out only the nodes at which no field is free. That of a vector field leaves out
    none, and reproduces linear functions. It then suits each component, whichever of its nodes are fixed.
    """
    own_terms = [term for term in matrix.terms if term.is_own]
    other_steps = {A: matrix.other_steps(term) for term in own_terms for A in dict.fromkeys(term.stencils)}
    masks = [matrix.masks[k] for k in np.unique(matrix.mask_of[[term.row for term in own_terms]])]
    free = np.any(masks, axis=0)

    def transfer() -> Transfer:
        algebra = matrix.nodes.algebra
        parts = [
            reduce(add, (_symmetric_part(B).scaled(c) for c, B in others), _symmetric_part(A))
            for A, others in other_steps.items()
        ]
        if len(parts) > 1:
            parts = [A.scaled(1 / (algebra.sum(abs(A.diagonal()).sum()) or 1)) for A in parts]
        # Where one field is fixed and another is not, the latter needs its constants.
        A = _m_matrix(stored(reduce(add, parts)), keeps_row_sums=len(masks) == 1)
        if matrix.points is None:
            return Transfer(_classical_interpolation(A.held(free & (A.diagonal() > 0)), thorough)[0], matrix.nodes)
        A = A.held(A.diagonal() > 0)
        P, is_coarse = _classical_interpolation(A, thorough)
        return Transfer(exact_for_linears(P, A, is_coarse, matrix.points), matrix.nodes)

    first, *others = other_steps
    return first.algebraic_transfer.get([thorough, matrix.points is None, *others], [free], transfer)


def _symmetric_part(A: Stencil) -> Matrix:
    return A.matrix if A.symmetric else (A.matrix + A.oriented(True)).scaled(0.5)


def _m_matrix(matrix: SparseMatrix, keeps_row_sums: bool) -> SparseMatrix:
    """A diagonally dominant M-matrix with the same negative entries, which Ruge and Stüben's formulas presume.

    Its row sums are zero, unless it `keeps_row_sums` that are positive. A mass matrix has no negative entries, so there
    all count by their size.
    """
    A = matrix.entries
    rows = np.repeat(np.arange(A.shape[0], dtype=A.indices.dtype), np.diff(A.indptr))
    neighbours = np.where(rows == A.indices, 0, A.data)
    is_like_mass = not matrix.algebra.any(neighbours < 0)
    entries = -neighbours if is_like_mass else np.minimum(neighbours, 0)
    negative = sp.csr_array((entries, A.indices, A.indptr), A.shape)
    row_sums = np.maximum(A.sum(axis=1), 0) if keeps_row_sums and not is_like_mass else 0
    diagonal = row_sums - negative.sum(axis=1)
    return SparseMatrix(negative + sp.diags_array(diagonal, shape=A.shape, format="csr"), matrix.halo)


def _classical_interpolation(matrix: SparseMatrix, thorough: bool) -> tuple[SparseMatrix, Array]:
    """Ruge and Stüben's interpolation for a symmetric matrix, and which nodes it takes for coarse ones.

    It follows the coefficients and the shapes of the cells. Each rank coarsens its own nodes. Those at its rim are then
    interpolated from all their neighbours.
    """
    imported("pyamg")
    from pyamg.classical import interpolate, split
    from pyamg.strength import classical_strength_of_connection

    size, algebra = matrix.owned_columns, matrix.algebra
    A = own = with_short_indices(matrix.entries)
    outer = A[:, size:]
    if outer.shape[1]:
        own = A[:, :size]
        own = with_short_indices(own + sp.diags_array(outer.sum(axis=1), format="csr"))
    P, is_coarse = sp.csr_array((size, 0)), np.zeros(size, bool)
    if size:
        strong = classical_strength_of_connection(own, STRONG, norm="min")
        is_coarse = split.RS(strong, second_pass=thorough)
        P = sp.csr_array(interpolate.classical_interpolation(own, strong, is_coarse))
    found = SparseMatrix(P, Halo.of(algebra, P.shape[1]))
    if algebra.ranks == 1:
        return found, is_coarse == 1
    rim = np.flatnonzero((abs(outer).sum(axis=1) > 0) & (is_coarse == 0))
    weights = np.zeros(size)
    weights[rim] = 1 / A.diagonal()[rim]
    jacobi = SparseMatrix(sp.eye_array(*A.shape, format="csr") - scaled_rows(A, weights), matrix.halo)
    return jacobi @ found, is_coarse == 1
