"""The coarse space of the two-level preconditioner."""

from itertools import product

import numpy as np
import scipy.sparse as sp

from opnep.linalg.algebra import Array, scaled_rows
from opnep.linalg.sharing import PerThread
from opnep.meshes.box import Box, cell_counts
from opnep.pde.fields import Field

COARSE_CELLS = 1024
"""How many cells of the lattice cover the domain: 32 a side on a square."""

RINGS = 2
"""How many layers of cells around the peaks each finer lattice covers."""

MOST_REFINED = 20_000
"""The most nodes that may be unknowns of their own."""


class Lattice:
    """The hat functions of a lattice around the mesh, each multiplied by `shape`.

    The lattice needs no coarser mesh, so any mesh will do. It does not fit the boundary either: `shape` does,
    as a solution of the equation. It vanishes where solutions must, and has their corner singularities.
    """

    def __init__(self, shape: Field) -> None:
        self.space, self.algebra = space, algebra = shape.space, shape.space.algebra
        self._shape = shape.values / np.abs(shape).max()
        lower = np.array([-algebra.max(-x.min(initial=np.inf)) for x in space.points])
        upper = np.array([algebra.max(x.max(initial=-np.inf)) for x in space.points])
        lower[space.fem.dimension :] = 0
        filled = max(algebra.sum(space.weights.sum()) / np.prod(upper - lower), 0.01)
        extents = upper - lower
        extents[space.fem.dimension :] = extents[: space.fem.dimension].max()  # Time has other units than space.
        self._box = Box.lattice(lower, upper, cell_counts(extents, COARSE_CELLS / filled))
        self.basis = self._shaped(self._box.hats(space.points))
        """This rank's rows."""
        self._refined: PerThread[tuple[sp.csr_array | None, Array]] = PerThread()
        """The latest refined basis, and the nodes at which it serves."""

    def refined(self, peaks: Array) -> sp.csr_array | None:
        """A basis that is as fine as the mesh at the nodes that are `peaks`, unless they are none or too many.

        A large penalty on a small set acts on all scales, but only near that set.
        """
        if self.space.fem.time or not self.algebra.any(peaks):
            return None
        latest = self._refined.value
        if latest is None or self.algebra.any(peaks & ~latest[1]):
            latest = self._refined.value = self._refine(peaks)
        return latest[0]

    def _refine(self, peaks: Array) -> tuple[sp.csr_array | None, Array]:
        """Halve the lattice again and again towards the peaks. It also gives the nodes at which that serves well."""
        box, x, algebra = self._box, self.space.points, self.algebra
        count, volume = algebra.sum(np.array([peaks.sum(), self.space.weights[peaks].sum()]))
        nodes_in_a_cell = np.prod(np.subtract(box.upper, box.lower) / box.cells) * count / volume
        if count > MOST_REFINED or nodes_in_a_cell < 2:
            return None, peaks
        halvings = int(np.log2(nodes_in_a_cell) / len(x) - 0.5)
        boxes = [Box.lattice(box.lower, box.upper, np.multiply(box.cells, 2**k)) for k in range(halvings + 1)]
        centres = [np.unique(np.concatenate(algebra.gather(np.unique(b.vertex_numbers(x[:, peaks]))))) for b in boxes]
        nearest = boxes[-1].vertex_numbers(x)
        own = np.isin(nearest, _around(boxes[-1], centres[-1], 1))
        offsets = algebra.offsets(int(own.sum()))
        if offsets[-1] > MOST_REFINED:
            return None, peaks
        near = [_around(b, vertices, RINGS) for b, vertices in zip(boxes[1:], centres[1:], strict=True)]
        numbers = offsets[algebra.rank] + np.arange(own.sum())
        basis = _with_unknowns(_graded(boxes, near, x[:, ~own]), own, numbers, offsets[-1])
        return self._shaped(basis), np.isin(nearest, centres[-1])

    def _shaped(self, hats: sp.csr_array) -> sp.csr_array:
        columns = scaled_rows(hats, self._shape)
        return columns[:, self.algebra.sum(abs(columns).sum(axis=0)) > 0]


def _graded(boxes: list[Box], near: list[Array], x: Array) -> sp.csr_array:
    """The basis at some points. On each finer lattice, the vertices that are `near` are unknowns, and the others
    take their values from the coarser ones."""
    hats = boxes[-1].hats(x)
    if not near:
        return hats
    vertices, columns = np.unique(hats.indices, return_inverse=True)
    own = np.isin(vertices, near[-1])
    others = _graded(boxes[:-1], near[:-1], boxes[-1].coordinates(vertices[~own]))
    at_vertices = _with_unknowns(others, own, np.searchsorted(near[-1], vertices[own]), len(near[-1]))
    return sp.csr_array((hats.data, columns, hats.indptr), (hats.shape[0], len(vertices))) @ at_vertices


def _with_unknowns(others: sp.csr_array, own: Array, numbers: Array, count: int) -> sp.csr_array:
    """Rows that are those of `others` or, where `own` is true, unit vectors in `count` further columns."""
    entries = others.tocoo()
    rows = np.concatenate([np.flatnonzero(~own)[entries.row], np.flatnonzero(own)])
    columns = np.concatenate([entries.col, others.shape[1] + numbers])
    values = np.concatenate([entries.data, np.ones(len(numbers))])
    return sp.csr_array((values, (rows, columns)), (len(own), others.shape[1] + count))


def _around(box: Box, vertices: Array, rings: int) -> Array:
    """The vertices that are at most so many cells away from the given ones."""
    steps = np.array(list(product(range(-rings, rings + 1), repeat=len(box.cells))))
    indices = np.array(np.unravel_index(vertices, box.shape))[:, :, None] + steps.T[:, None]
    return np.unique(np.ravel_multi_index(tuple(indices), box.shape, mode="clip"))
