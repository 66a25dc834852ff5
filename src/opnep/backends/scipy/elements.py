"""Linear elements from scikit-fem."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.models.poisson import laplace

from opnep.backends.scipy.inverses import multigrid_inverse
from opnep.backends.scipy.location import interpolate
from opnep.core.algebra import Array, Inverse, Matrix
from opnep.core.errors import InputError, unknown
from opnep.core.serial import SerialAlgebra
from opnep.pde.box import Box
from opnep.pde.elements import Coarsening
from opnep.pde.mesh import Mesh

MESHES = {1: skfem.MeshLine1, 2: skfem.MeshTri1, 3: skfem.MeshTet1}


class ScipyElements:
    def __init__(self, mesh: Mesh, coarser: Callable[[], tuple[ScipyElements, sp.csr_array] | None]) -> None:
        self.algebra = SerialAlgebra()
        self.nodes = np.ascontiguousarray(mesh.points.T)
        self._description, self._coarser = mesh, coarser
        self._mesh = MESHES[mesh.dimension](self.nodes, np.ascontiguousarray(mesh.cells.T), sort_t=False)
        self._rule = _quadrature(mesh.dimension)
        points, weights = self._rule
        self.weights = np.outer(np.abs(self._mesh.mapping().detA), weights).ravel()
        shapes = np.vstack([1 - points.sum(axis=0), points]).T
        columns = np.repeat(mesh.cells.astype(np.int32), len(weights), axis=0).ravel()
        starts = np.arange(0, len(columns) + 1, len(weights), dtype=np.int32)
        values = np.tile(shapes.ravel(), len(mesh.cells))
        self.evaluation = self._matrix(sp.csr_array((values, columns, starts), (len(self.weights), len(mesh.points))))

    def _matrix(self, rows: sp.csr_array) -> Matrix:
        return self.algebra.matrix(rows, rows.shape[1])

    @cached_property
    def on_boundary(self) -> Array:
        members = np.zeros(self.nodes.shape[1], bool)
        members[self._mesh.boundary_nodes()] = True
        return members

    def region(self, name: str) -> Array:
        regions = self._description.regions
        if name not in regions:
            raise unknown("region", name, regions)
        members = np.zeros(len(self._description.cells), bool)
        members[regions[name]] = True
        return np.repeat(members, len(self._rule[1]))

    def stiffness(self) -> Matrix:
        laplacian = laplace.assemble(skfem.Basis(self._mesh, self._mesh.elem(), intorder=1))
        free = sp.diags_array(1.0 * ~self.on_boundary)
        return self._matrix(sp.csr_array(free @ laplacian @ free + sp.diags_array(1.0 * self.on_boundary)))

    def inverse(self, matrix: Matrix, multigrid: bool) -> Inverse:
        return multigrid_inverse(matrix.rows()) if multigrid else self.algebra.factorize(matrix)

    def coarser(self) -> Coarsening | None:
        found = self._coarser()
        return found and Coarsening(found[0], self._matrix(found[1]))

    def sample(self, data: Any, at_nodes: bool) -> Array | None:
        if hasattr(data, "ufl_shape"):
            raise InputError('UFL expressions and Firedrake functions need backend="firedrake"')
        return None

    def interpolate(self, values: Array, points: Array) -> Array:
        return interpolate(self._description, values, points.T)

    def to_firedrake(self, values: Array, at_nodes: bool) -> Any:
        raise InputError('only a field from backend="firedrake" becomes a Firedrake function; use its `values`')


def scipy_elements(mesh: Box | Mesh) -> ScipyElements:
    if isinstance(mesh, Box):
        vertices, half = mesh.mesh(), mesh.halved()
        return ScipyElements(vertices, lambda: (scipy_elements(half), half.hats(vertices.points.T)))
    return _refined(ScipyElements(mesh, lambda: None), mesh.refine)


def _refined(elements: ScipyElements, times: int) -> ScipyElements:
    if times == 0:
        return elements
    mesh, interpolation = elements._description.split()
    return _refined(ScipyElements(mesh, lambda: (elements, interpolation)), times - 1)


def _quadrature(dimension: int) -> tuple[Array, Array]:
    """The rule of degree 2 with one point towards each vertex of the reference simplex."""
    count = dimension + 1
    far = (1 - 1 / np.sqrt(count + 1)) / count
    barycentric = far + (1 - count * far) * np.eye(count)
    return barycentric[1:], np.full(count, 1 / np.prod(range(1, count + 1)))
