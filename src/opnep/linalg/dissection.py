"""Orders of the unknowns in which a sparse matrix has small factors."""

import numpy as np
import scipy.sparse as sp

from opnep.linalg.algebra import Array
from opnep.linalg.metis import metis_order

LEAF = 4
"""Parts of about so many nodes are not cut further."""

FACTOR_ENTRIES = 5e8
"""How large sparse factors may be on each rank: about 6 GB."""


def dissected_entries(nodes: int, dimension: int) -> float:
    """An estimate of the entries that nested dissection leaves in the factors of a scalar equation."""
    return float([4 * nodes, 5 * nodes * np.log(nodes), 12 * nodes ** (4 / 3), 30 * nodes**1.5][dimension - 1])


def graph_dissection(A: sp.csr_array, fields: int = 1) -> Array:
    """Nested dissection by METIS, for so many `fields` on the same nodes. The fields of a node stay together."""
    count, entries = A.shape[0] // fields, A.tocoo()
    rows, columns = entries.row % count, entries.col % count
    apart = rows != columns
    graph = sp.csr_array((np.ones(apart.sum(), bool), (rows[apart], columns[apart])), shape=(count, count))
    graph = graph + graph.T
    nodes = metis_order(graph) if graph.nnz else np.arange(count)
    return np.add.outer(nodes, count * np.arange(fields)).ravel()


def coordinate_dissection(A: sp.csr_array, x: Array) -> Array:
    """Nested dissection of nodes whose coordinates are the rows of x. It takes a tenth of the time of METIS.

    Where an edge crosses a cut, its upper end joins the separator of that cut, which comes after both halves.
    """
    i, j = sp.triu(A, 1, format="coo").coords
    widths = np.array([np.abs(row[i[::7]] - row[j[::7]]).sum() for row in x])
    x = x / np.where(widths > 0, widths, 1)[:, None]

    def separators(frame: Array, depth: int) -> tuple[Array, Array]:
        """For each node, its part, and how far above the parts the cut is that it belongs to, or 0."""
        path = _bisections(frame, depth)
        a, b = path[i], path[j]
        crossing = np.flatnonzero(a != b)
        a, b, heights = a[crossing], b[crossing], np.zeros(len(path), int)
        np.maximum.at(heights, np.where(a > b, i[crossing], j[crossing]), np.frexp(a ^ b)[1].astype(int))
        return path, heights

    if len(x) == 2:
        # For the five-point stencil of a box, diagonal cuts are shorter, and halve the work.
        x = min(x, np.array([[1, 1], [1, -1]]) @ x, key=lambda frame: np.count_nonzero(separators(frame, 5)[1]))
    path, heights = separators(x, int(np.log2(max(1, x.shape[1] / LEAF))) + 1)
    return np.argsort((path | (1 << heights) - 1) * 64 + heights, kind="stable")


def spatial_order(x: Array) -> Array:
    """An order of the points whose coordinates are the rows of x, in which neighbours tend to be close."""
    return np.argsort(_bisections(x, int(np.log2(max(1, x.shape[1] / 64)))), kind="stable")


def _bisections(x: Array, depth: int) -> Array:
    """Halve each part at its mean, across its widest spread. The bits of a node's number tell its side of each cut."""
    path, x, nodes = np.zeros(x.shape[1], int), x.copy(), np.arange(x.shape[1])
    for parts in 2 ** np.arange(depth):
        counts = np.maximum(np.bincount(path, minlength=parts), 1)
        for row in x:
            row -= (np.bincount(path, row, parts) / counts)[path]
        axis = np.argmax([np.bincount(path, row * row, parts) for row in x], axis=0)
        path = 2 * path + (x.ravel()[(axis * len(nodes))[path] + nodes] > 0)
    return path
