"""Vector fields: their components as fields of a `NodeMatrix`, and the coordinates that their coarsening needs."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product

import numpy as np
import scipy.sparse as sp

from opnep.linalg.halos import Halo
from opnep.linalg.multigrid.grids import Grid
from opnep.linalg.multigrid.matrices import NodeMatrix, Term
from opnep.linalg.multigrid.stencils import Stencil
from opnep.linalg.sparse import SparseMatrix


def on_nodes(matrix: NodeMatrix, grid: Grid) -> NodeMatrix:
    """The system on the nodes of a grid, from the one that takes each of its `entries` for a node.

    Component a of field k becomes the field a · fields + k, so that a vector changes only its shape. Fields that read
    each other through stencils, as displacements do, get the coordinates of the nodes.
    """
    if grid.components > 1:
        matrix = _by_components(matrix, grid)
    pairs = {(term.row, term.column) for term in matrix.terms}
    is_vector_field = any(i != j and (j, i) in pairs for i, j in pairs)
    return replace(matrix, points=grid.points.T) if is_vector_field else matrix


def _by_components(matrix: NodeMatrix, grid: Grid) -> NodeMatrix:
    count, fields = grid.components, matrix.fields
    terms = [part for term in matrix.terms for part in _terms_of_components(term, fields, grid)]
    couplings = {
        (a * fields + i, a * fields + j): coupling[a::count]
        for (i, j), coupling in matrix.couplings.items()
        for a in range(count)
    }
    masks = [mask[a::count].copy() for a in range(count) for mask in matrix.masks]
    mask_of = np.vstack([a * len(matrix.masks) + matrix.mask_of for a in range(count)])
    return NodeMatrix(grid.nodes, terms, couplings, masks, mask_of)


def _terms_of_components(term: Term, fields: int, grid: Grid) -> Iterator[Term]:
    """Only stationary equations have components, so the term has one stencil."""
    (stencil,) = term.stencils
    blocks = stencil.blocks.get([grid.nodes], [], lambda: _blocks(stencil, grid))
    for (a, b), block in blocks.items():
        is_mirrored = stencil.symmetric and a != b
        for transposed in (False, True) if is_mirrored else (term.transposed and not block.symmetric,):
            row, column = (b, a) if transposed else (a, b)
            yield Term(row * fields + term.row, column * fields + term.column, 0, term.c, [block], transposed)


def _blocks(stencil: Stencil, grid: Grid) -> Mapping[tuple[int, int], Stencil]:
    """The stencil by which each component reads each other, unless it is zero or, by symmetry, another's transpose."""
    count, rows, nodes = grid.components, stencil.matrix.rows(), grid.nodes
    blocks = {}
    for a, b in product(range(count), repeat=2):
        if a <= b or not stencil.symmetric:
            block = _columns_of_component(rows[a::count], b, count, nodes)
            if nodes.algebra.any(block.nnz > 0):
                blocks[a, b] = Stencil(SparseMatrix.numbered(block, nodes), stencil.symmetric and a == b)
    return blocks


def _columns_of_component(rows: sp.csr_array, component: int, count: int, nodes: Halo) -> sp.csr_array:
    is_kept = (rows.indices % count == component) & (rows.data != 0)
    starts = np.append(0, np.cumsum(is_kept))[rows.indptr]
    return sp.csr_array((rows.data[is_kept], rows.indices[is_kept] // count, starts), (nodes.owned, nodes.total))
