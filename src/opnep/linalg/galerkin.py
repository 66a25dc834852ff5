"""Coarse spaces. Each rank has the rows of its own nodes, and all the coarse unknowns."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from opnep.errors import LinearSolveError
from opnep.linalg.algebra import Algebra, Array, Matrix, scaled_rows
from opnep.linalg.sharing import cached_property


class CoarseSpace:
    """The span of the columns of P, for an equation with the matrix A. Without P it is the whole space."""

    def __init__(self, A: Matrix, P: sp.csr_array | None = None) -> None:
        self._A, self._is_whole = A, P is None
        self.P = A.algebra.diagonal(np.ones(A.owned_columns)).rows() if P is None else P
        self.size = self.P.shape[1]

    @cached_property
    def restriction(self) -> sp.csr_array:
        return self.P.T.tocsr()

    @cached_property
    def _distributed(self) -> Matrix:
        algebra = self._A.algebra
        return algebra.matrix(self.P, len(range(algebra.rank, self.size, algebra.ranks)))

    def share(self, scale: Array | float, matrix: Matrix | None, right: CoarseSpace) -> sp.csr_array:
        """This rank's part of Pᵀ diag(scale) matrix Q, where Q spans the space on the `right`."""
        rows = right.P if matrix is None else (matrix if right._is_whole else matrix @ right._distributed).rows()
        used = np.flatnonzero(scale := np.broadcast_to(scale, rows.shape[0]))
        if 4 * len(used) < len(scale):
            return self.P[used].T.tocsr() @ scaled_rows(rows[used], scale[used])
        return self.restriction @ scaled_rows(rows, scale)

    @cached_property
    def matrix(self) -> sp.csr_array:
        """PᵀAP. The small shift lets columns depend on each other, as on a graded mesh."""
        (product,) = summed(self._A.algebra, [self.share(1.0, self._A, self)])
        return product if self._is_whole else sp.csr_array(product + sp.diags_array(1e-10 * product.diagonal()))

    @cached_property
    def inverse(self) -> Array:
        try:
            return np.linalg.inv(self.matrix.toarray())
        except np.linalg.LinAlgError as error:
            raise LinearSolveError("the coarse matrix is singular") from error


def summed(algebra: Algebra, shares: Sequence[sp.csr_array]) -> list[sp.csr_array]:
    """The sums over the ranks of some small matrices. One message carries them all, and only their entries."""
    if algebra.ranks == 1:
        return list(shares)
    gathered = algebra.gather([(own.data, *own.coords) for own in (share.tocoo() for share in shares)])
    triples = (map(np.concatenate, zip(*parts, strict=True)) for parts in zip(*gathered, strict=True))
    return [sp.csr_array((v, (i, j)), own.shape) for (v, i, j), own in zip(triples, shares, strict=True)]
