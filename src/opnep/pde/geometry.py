"""Gradients and values at points, from the cells of any back end."""

from itertools import combinations
from math import factorial

import numpy as np
import scipy.sparse as sp

from opnep.errors import InputError
from opnep.linalg.algebra import Array, Matrix
from opnep.linalg.halos import Halo
from opnep.linalg.sparse import SparseMatrix
from opnep.meshes.cells import CellEvaluation, CellMatrix
from opnep.meshes.entries import Cellwise, Combined
from opnep.meshes.location import locate
from opnep.meshes.mesh import Mesh, chunks, point_text
from opnep.meshes.quadrature import lagrange, lagrange_slopes, rule
from opnep.pde.elements import Elements

STRAIGHT = 1e-7
"""A cell is curved if its weights miss the volume between its vertices by more than this share, far above rounding."""


class Cells:
    """This rank's cells, with their `nodes` in the numbering of a `halo`, and a `mesh` of their vertices."""

    def __init__(self, elements: Elements) -> None:
        if elements.degree is None or elements.is_periodic:
            raise InputError("this needs scalar Lagrange elements of degree 1 or 2, on a mesh that is not periodic")
        self.elements, self.degree, (d, owned), cells = elements, elements.degree, elements.nodes.shape, elements.cells
        self.halo = Halo.of(elements.algebra, owned).widened(cells)
        self.nodes = self.halo.places(cells)
        self.mesh = Mesh.unchecked(np.ascontiguousarray(self.halo.extended(elements.nodes.T)), self.nodes[:, : d + 1])

    def matrix(self, nodes: Array, values: Array) -> Matrix:
        """A row for each of some cells, with these values at its `nodes`."""
        is_entry = values != 0
        starts = np.zeros(len(nodes) + 1, nodes.dtype if values.size < 2**31 else int)
        np.cumsum(sum(column.view(np.int8) for column in is_entry.T), out=starts[1:])
        return SparseMatrix(
            sp.csr_array((values[is_entry], nodes[is_entry], starts), (len(nodes), self.halo.size)), self.halo
        )

    def slopes(self) -> list[Matrix]:
        """For each axis, the matrix of that derivative at the quadrature points."""
        B, hats = self.elements.evaluation, self._hats()
        if not isinstance(B, CellEvaluation):
            return self._stored_slopes(hats)
        # The evaluation may list the nodes of a cell in another order, which is the same in all cells.
        order = np.arange(self.nodes.shape[1])
        if len(self.nodes):
            theirs = B.points.halo.numbers(B.points.cells.nodes[0].astype(int))
            order = (theirs[:, None] == self.halo.numbers(self.nodes[0])).argmax(axis=1)
        if self.degree == 1:
            is_same = (np.diff(order) > 0).all()
            return [CellMatrix(B.points, Cellwise(own if is_same else own.take(order, axis=1))) for own in hats]
        tables = lagrange_slopes(B.basis @ self._reference_nodes[order], self.degree)[:, order]
        return [CellMatrix(B.points, Combined(own, np.moveaxis(tables, 2, 0).copy())) for own in hats]

    @property
    def _reference_nodes(self) -> Array:
        """The barycentric coordinates of the nodes of a cell: the vertices, and perhaps the midpoints of the edges."""
        vertices = np.eye(self.mesh.dimension + 1)
        midpoints = [(a + b) / 2 for a, b in combinations(vertices, 2)]
        return np.array([*vertices, *midpoints])[: self.nodes.shape[1]]

    def _hats(self) -> Array:
        """The slopes of the barycentric coordinates, by axis, cell and vertex."""
        mesh, d = self.mesh, self.mesh.dimension
        weights = self.elements.weights.reshape(len(mesh.cells), len(rule(d, self.degree)[1]))
        hats, is_curved = np.empty((d, len(mesh.cells), d + 1)), False
        for cells in chunks(len(mesh.cells)):
            normals, determinant = mesh.normals(cells)
            for vertex, normal in enumerate([-sum(normals), *normals]):
                np.divide(normal, determinant, out=hats[:, cells, vertex])
            volumes = sum(weights[cells].T)
            is_curved |= bool((abs(volumes * factorial(d) / abs(determinant) - 1) > STRAIGHT).any())
        if self.halo.algebra.any(is_curved):
            raise InputError("gradients need cells with straight sides")
        return hats

    def _stored_slopes(self, hats: Array) -> list[Matrix]:
        """The slopes of elements with a stored evaluation, whose cells may differ in the order of their points."""
        mesh, d = self.mesh, self.mesh.dimension
        cells = np.arange(len(mesh.cells)).repeat(len(rule(d, self.degree)[1]))
        hats, offsets = hats[:, cells], self.elements.points.T - mesh.points[mesh.cells[cells, 0]]
        slopes = lagrange_slopes(np.einsum("kpa,pk->pa", hats, offsets) + np.eye(d + 1)[0], self.degree)
        return [self.matrix(self.nodes[cells], np.einsum("pia,pa->pi", slopes, own)) for own in hats]


class Sensors:
    """A rule of quadrature with the weight 1 at some points. Each belongs to the first rank that has it in a cell."""

    def __init__(self, cells: Cells, points: Array) -> None:
        mesh, algebra = cells.mesh, cells.halo.algebra
        if points.shape[1] != mesh.dimension:
            raise InputError(f"each point needs {mesh.dimension} coordinates, got {points.shape[1]}")
        near = np.arange(len(mesh.cells))
        for x, wanted in zip(mesh.points.T, np.sort(points, axis=0).T, strict=True):
            corners = [x[corner[near]] for corner in mesh.cells.T]
            lower, upper = np.minimum.reduce(corners), np.maximum.reduce(corners)
            margin = 1e-8 * (upper - lower)
            near = near[np.searchsorted(wanted, lower - margin) < np.searchsorted(wanted, upper + margin, "right")]
        homes, shares = locate(Mesh.unchecked(mesh.points, mesh.cells[near]), points)
        found = np.array(algebra.gather(homes >= 0))
        for point in points[~found.any(axis=0)][:1]:
            raise InputError(f"the point {point_text(point)} lies outside the mesh")
        self.all, self.own = points, found.argmax(axis=0) == algebra.rank
        self.weights = np.ones(self.own.sum())
        self.evaluation = cells.matrix(cells.nodes[near[homes[self.own]]], lagrange(shares[self.own], cells.degree))

    @property
    def points(self) -> Array:
        return self.all[self.own].T
