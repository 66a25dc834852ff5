"""SuperLU, with an ordering that suits systems of elliptic equations."""

import numpy as np
import pymetis
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from opnep.core.algebra import Array
from opnep.core.errors import LinearSolveError


class SparseLU:
    """The inverse of a matrix whose unknowns are so many `fields` on the same nodes.

    The nodes are ordered by nested dissection, and the fields of a node stay together. Pivots are taken from the
    diagonal, where the elliptic operators are, since any other would spoil that order. Only if that proves
    unstable is the matrix factorised again with pivoting.
    """

    def __init__(self, A: sp.csr_array, fields: int = 1) -> None:
        self._order = dissection_order(A, fields)
        ordered, probe = A[self._order][:, self._order].tocsc(), np.cos(np.arange(A.shape[0]))
        for threshold in 0.0, 0.1:
            try:
                self._factors = splu(ordered, "NATURAL", threshold, options={"SymmetricMode": True})
            except RuntimeError as error:
                raise LinearSolveError(f"the factorisation failed: {error}") from error
            x = self._factors.solve(probe)
            if abs(ordered @ x - probe).max() <= 1e-10 * (abs(ordered) @ abs(x)).max():
                break

    def __call__(self, right_sides: Array, transposed: bool = False) -> Array:
        solutions = np.empty_like(right_sides)
        solutions[:, self._order] = self._factors.solve(
            np.take(right_sides, self._order, axis=1).T, "T" if transposed else "N"
        ).T
        return solutions


def dissection_order(A: sp.csr_array, fields: int) -> Array:
    count, entries = A.shape[0] // fields, A.tocoo()
    rows, columns = entries.row % count, entries.col % count
    apart = rows != columns
    graph = sp.csr_array((np.ones(apart.sum(), bool), (rows[apart], columns[apart])), shape=(count, count))
    graph = graph + graph.T
    nodes = (
        pymetis.nested_dissection(pymetis.CSRAdjacency(graph.indptr, graph.indices))[0] if graph.nnz else range(count)
    )
    return np.add.outer(np.asarray(nodes), count * np.arange(fields)).ravel()
