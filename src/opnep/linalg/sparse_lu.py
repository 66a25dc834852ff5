"""SuperLU, with an ordering that suits systems of elliptic equations, and with guards against singular matrices.

SuperLU's complete factorisation goes on after a column without a pivot, and may then write outside its arrays. That
happens if the pattern of the matrix is singular, and also if entries cancel exactly or overflow. So the pattern is
tested first. A matrix that is not known to be definite then goes to SuperLU's incomplete factorisation, which does
handle such a column. That is told to drop nothing, and so gives the same factors, in 1.3 to 2 times the time.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_flow
from scipy.sparse.linalg import SuperLU, spilu, splu

from opnep.errors import LinearSolveError
from opnep.linalg.algebra import Array, require_square_and_finite
from opnep.linalg.dissection import graph_dissection

DISSECTED = 10_000
"""Up to so many unknowns, SuperLU's own minimum degree order is as good as nested dissection."""

GAPS = 100
"""So many zeros on the diagonal, as those of a border, leave the order its worth."""

STABLE = 1e-10
"""Factors are accepted if a trial solve has this backward error. Stable pivots leave about 1e-16."""

PANELS = {"relax": 1, "panel_size": 4}
"""Narrow panels are faster on these matrices than SuperLU's defaults, and need far less memory."""

DROP_NOTHING = {"ILU_DropRule": 0, "ILU_DropTol": 0.0, "Equil": False, "RowPerm": "NOROWPERM"}
"""The options under which SuperLU's incomplete factorisation is its complete one."""


class Pivoting(NamedTuple):
    """SuperLU's order of the columns, and the share of a column's largest entry that a diagonal pivot must have."""

    columns: str
    threshold: float


FREE_PIVOTS = Pivoting("COLAMD", 0.1)


class SparseLU:
    """The inverse of a matrix whose unknowns are so many `fields` on the same nodes. It may be told how to `dissect`.

    Pivots are taken from the diagonal, where the elliptic operators are, since any other would spoil the order.
    If that proves unstable, or the diagonal has gaps, it pivots freely, in an order of the columns that limits the
    fill for any pivots. A matrix that cannot be factorised raises `LinearSolveError`.
    """

    def __init__(
        self,
        A: sp.csr_array,
        fields: int = 1,
        dissect: Callable[[sp.csr_array], Array] | None = None,
        definite: bool = False,
    ) -> None:
        _require_factorizable(A)
        self._order = np.arange(A.shape[0])
        has_diagonal = bool(np.count_nonzero(A.diagonal() == 0) <= GAPS)
        if dissected := has_diagonal and A.shape[0] > DISSECTED:
            self._order = dissect(A) if dissect else graph_dissection(A, fields)
        self._places = np.empty(A.shape[0], A.indices.dtype)
        self._places[self._order] = np.arange(A.shape[0])
        rows = A[self._order]
        ordered = sp.csr_array((rows.data, self._places[rows.indices], rows.indptr), A.shape).tocsc()
        ordered.eliminate_zeros()
        diagonal_pivots = Pivoting("NATURAL" if dissected else "MMD_AT_PLUS_A", 0.0)
        factors = _stable_factors(ordered, diagonal_pivots, definite) if has_diagonal else None
        self._factors = _factors(ordered, FREE_PIVOTS, definite=False) if factors is None else factors

    def __call__(
        self, right_sides: Array, transposed: bool = False, slack: float = 1.0, guesses: Array | None = None
    ) -> Array:
        solutions = self._factors.solve(np.take(right_sides, self._order, axis=1).T, "T" if transposed else "N")
        return np.take(solutions.T, self._places, axis=1)


def _require_factorizable(A: sp.csr_array) -> None:
    """Refuse a matrix that is not square, is not finite, or is singular whatever values its nonzero entries have."""
    require_square_and_finite(A.shape, bool(np.isfinite(A.data).all()))
    if not A.diagonal().all() and (rank := structural_rank(A)) < A.shape[0]:
        raise LinearSolveError(f"the matrix is singular: its entries determine at most {rank} of {A.shape[0]} unknowns")


def structural_rank(A: sp.csr_array) -> int:
    """The largest number of nonzero entries of a square matrix of which no two share a row or a column.

    It is the largest flow from a source through rows and columns to a sink, along edges of capacity 1. Dinic's method
    finds that in O(nnz √n). SciPy's own `structural_rank` does not finish on some saddle points of 10,000 unknowns.
    """
    n, (rows, columns) = A.shape[0], A.nonzero()
    source, sink, each = 2 * n, 2 * n + 1, np.arange(n)
    tails = np.concatenate([np.full(n, source), rows, n + each], dtype=np.int32)
    heads = np.concatenate([each, n + columns, np.full(n, sink)], dtype=np.int32)
    network = sp.csr_array((np.ones(len(tails), np.int32), (tails, heads)), (sink + 1, sink + 1))
    return int(maximum_flow(network, source, sink, method="dinic").flow_value)


def _stable_factors(A: sp.csc_array, pivoting: Pivoting, definite: bool) -> SuperLU | None:
    """The factors of A, or None if these pivots break down or fail a trial solve. A tiny pivot can cause either."""
    try:
        factors = _factors(A, pivoting, definite)
    except LinearSolveError:
        return None
    b = np.cos(np.arange(A.shape[0]))
    x = factors.solve(b)
    defect, terms = abs(A @ x - b).max(initial=0), (abs(A) @ abs(x)).max(initial=0)
    return factors if defect <= STABLE * terms < np.inf else None


def _factors(A: sp.csc_array, pivoting: Pivoting, definite: bool) -> SuperLU:
    """SuperLU's factors of A.

    A `definite` matrix may take the faster routine, even if it is only semidefinite: a zero on the diagonal of a
    semidefinite Schur complement has zeros in its whole row and column, so no later column is updated from it.
    """
    options = {"SymmetricMode": pivoting.threshold == 0} | ({} if definite else DROP_NOTHING)
    factorize = splu if definite else spilu
    try:
        return factorize(
            A, permc_spec=pivoting.columns, diag_pivot_thresh=pivoting.threshold, options=options, **PANELS
        )
    except (RuntimeError, MemoryError) as error:
        # SuperLU reports some failures to allocate as a RuntimeError too.
        is_singular = "singular" in str(error)
        cause = "the matrix is singular" if is_singular else f"the factors of {A.shape[0]} unknowns exceed the memory"
        raise LinearSolveError(cause) from error
