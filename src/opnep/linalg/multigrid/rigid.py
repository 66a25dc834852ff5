"""Interpolations that reproduce linear functions, and so the rigid motions of a vector field.

A rotation costs an elastic body no energy, so no smoother reduces such an error, and every coarse space must hold it.
Each row of an algebraic interpolation is therefore replaced by moving least squares (Lancaster and Šalkauskas, 1981):
the value at its node of the linear function that fits its coarse nodes best, weighted by its entries. A row whose
coarse nodes do not surround its node first takes in those of its neighbours.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from opnep.linalg.algebra import Array
from opnep.linalg.sparse import SparseMatrix


class Attempt(NamedTuple):
    nodes_for_an_axis: int
    """A row keeps only its largest entries, so many for each axis, since they fill the coarse stencils."""
    largest_sum: float
    """The limit on the sum of a row's absolute values. That is 1 for a mean, and grows with extrapolation."""


ATTEMPTS = Attempt(2, 1.5), Attempt(2, 1.5), Attempt(4, 3), Attempt(8, 100)
"""Each reaches one neighbour further. Two serve nearly all rows; corners of the domain have to extrapolate."""

RIDGE = 1e-12
"""Makes a fit unique where the coarse nodes lie in a plane, as on a flat boundary."""

EXACT = 1e-6
"""The error in a linear function, as a share of its change within a row, which that ridge may leave."""


def exact_for_linears(P: SparseMatrix, A: SparseMatrix, is_coarse: Array, points: Array) -> SparseMatrix:
    """The corrected version of an interpolation P for the matrix A. The `points` are a row for each node.

    A row that no attempt can mend, as of a node without neighbours, stays as it is.
    """
    sizes, step = P.with_entries(np.abs), _step_to_neighbours(A, is_coarse)
    is_open = ~is_coarse
    found, candidates, walk = _only_rows(P, is_coarse), sizes, step
    for reach, attempt in enumerate(ATTEMPTS):
        if reach > 0:
            walk = _only_rows(walk, is_open) @ step if reach > 1 else _only_rows(step, is_open)
            candidates = walk @ sizes
        rows = np.flatnonzero(is_open)
        weights = _largest(candidates.entries[rows], attempt.nodes_for_an_axis * points.shape[1])
        fitted, is_exact = _fitted(weights, points[rows], candidates.halo.extended(points[is_coarse]))
        is_good = is_exact & (abs(fitted).sum(axis=1) <= attempt.largest_sum)
        found = found + SparseMatrix(_placed(fitted[is_good], rows[is_good], len(points)), candidates.halo)
        is_open[rows[is_good]] = False
    return found + _only_rows(P, is_open)


def _step_to_neighbours(A: SparseMatrix, is_coarse: Array) -> SparseMatrix:
    """A step of a random walk along the negative entries of A, which ends at a coarse node."""
    pulls = A.with_entries(lambda entries: np.maximum(-entries, 0))
    sums = pulls.entries.sum(axis=1)
    moves = pulls.scaled(~is_coarse / np.where(sums > 0, sums, 1))
    return SparseMatrix(moves.entries + sp.diags_array(1.0 * is_coarse, shape=A.entries.shape, format="csr"), A.halo)


def _fitted(weights: sp.csr_array, points: Array, coarse_points: Array) -> tuple[sp.csr_array, Array]:
    """The rows that give each weighted fit's value at its point, and whether they are exact for linear functions."""
    rows, count = _rows_of_entries(weights), weights.nnz
    row_sums = sp.csr_array((np.ones(count), np.arange(count), weights.indptr), (len(points), count))
    shares = weights.data / (row_sums @ weights.data)[rows]
    offsets = coarse_points[weights.indices] - points[rows]
    radii = np.sqrt(row_sums @ (shares * (offsets**2).sum(axis=1)))
    # The basis of linear functions is (1, 0, …, 0) at the row's own point.
    basis = np.column_stack([np.ones(count), offsets / np.where(radii > 0, radii, 1)[rows, None]])
    identity = np.eye(basis.shape[1])
    gram = np.stack([row_sums @ (basis * (shares * function)[:, None]) for function in basis.T], axis=1)
    coefficients = np.linalg.solve(gram + RIDGE * identity, identity[:, :1])[..., 0]
    entries = shares * (basis * coefficients[rows]).sum(axis=1)
    errors = abs(row_sums @ (entries[:, None] * basis) - identity[0]).max(axis=1)
    return sp.csr_array((entries, weights.indices, weights.indptr), weights.shape), errors < EXACT


def _largest(A: sp.csr_array, count: int) -> sp.csr_array:
    """A with only so many of the largest entries in each row."""
    rows, kept = _rows_of_entries(A), A.copy()
    order = np.lexsort((-A.data, rows))
    kept.data[order[np.arange(A.nnz) - A.indptr[rows] >= count]] = 0
    kept.eliminate_zeros()
    return kept


def _rows_of_entries(A: sp.csr_array) -> Array:
    return np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))


def _only_rows(A: SparseMatrix, members: Array) -> SparseMatrix:
    """A with its other rows empty."""
    rows = np.flatnonzero(members)
    return SparseMatrix(_placed(A.entries[rows], rows, len(members)), A.halo)


def _placed(A: sp.csr_array, rows: Array, count: int) -> sp.csr_array:
    """The matrix of so many rows which has those of A at these places."""
    lengths = np.zeros(count + 1, A.indptr.dtype)
    lengths[rows + 1] = np.diff(A.indptr)
    return sp.csr_array((A.data, A.indices, np.cumsum(lengths)), (count, A.shape[1]))
