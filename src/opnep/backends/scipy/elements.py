"""Lagrange elements from scikit-fem."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from math import factorial
from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.helpers import dot, grad

from opnep.backends.scipy.inverses import Multigrid
from opnep.backends.scipy.location import interpolate
from opnep.core.algebra import Array, Inverse, Matrix
from opnep.core.errors import InputError, unknown
from opnep.core.implicit import NonlinearSystem
from opnep.core.serial import SerialAlgebra
from opnep.core.spaces import Space
from opnep.pde.box import Box
from opnep.pde.elements import Coarsening, Facets
from opnep.pde.equations import WeakForm
from opnep.pde.mesh import Mesh, rows_in
from opnep.pde.quadrature import lagrange, rule

MESHES = {1: skfem.MeshLine1, 2: skfem.MeshTri1, 3: skfem.MeshTet1}
QUADRATIC = {1: skfem.ElementLineP2, 2: skfem.ElementTriP2, 3: skfem.ElementTetP2}
NEEDS_FIREDRAKE = 'UFL expressions and Firedrake functions need backend="firedrake"'


class ScipyElements:
    """The nodes are the vertices of the mesh in their order; for quadratic elements, then the midpoints of edges."""

    components = 1

    def __init__(
        self, mesh: Mesh, coarser: Callable[[], tuple[ScipyElements, sp.csr_array] | None], degree: int = 1
    ) -> None:
        self.algebra, self.degree = SerialAlgebra(), degree
        self._description, self._coarser = mesh, coarser
        self.nodes = np.ascontiguousarray((mesh.points if degree == 1 else mesh.to_midpoints @ mesh.points).T)
        self._mesh = MESHES[mesh.dimension](
            *(np.ascontiguousarray(a.T) for a in (mesh.points, mesh.cells)), sort_t=False
        )
        self._cell_nodes = self._nodes_of(mesh.cells).astype(np.int32)
        self._rule, shares = rule(mesh.dimension, degree)
        self._reference_weights = shares / factorial(mesh.dimension)
        self.weights = np.outer(np.abs(self._mesh.mapping().detA), self._reference_weights).ravel()

        basis = lagrange(self._rule, degree)
        columns = np.repeat(self._cell_nodes, len(shares), axis=0).ravel()
        starts = np.arange(0, len(columns) + 1, basis.shape[1], dtype=np.int32 if len(columns) < 2**31 else np.int64)
        shape = len(self.weights), self.nodes.shape[1]
        self.evaluation = self._matrix(sp.csr_array((np.tile(basis.ravel(), len(mesh.cells)), columns, starts), shape))
        diagonal = (self.weights.reshape(-1, len(shares)) @ basis**2).ravel() / (shares @ basis**2).sum()
        self.node_weights = np.bincount(self._cell_nodes.ravel(), diagonal)

    def _nodes_of(self, simplices: Array) -> Array:
        return simplices if self.degree == 1 else self._description.with_midpoints(simplices)

    def _matrix(self, rows: sp.csr_array) -> Matrix:
        return self.algebra.matrix(rows, rows.shape[1])

    @property
    def points(self) -> Array:
        return np.stack([self.evaluation.apply(x) for x in self.nodes])

    @cached_property
    def facets(self) -> Facets:
        nodes = self._nodes_of(self._description.exterior[1])
        return Facets(nodes, self.nodes.T[nodes])

    @cached_property
    def boundaries(self) -> Mapping[str, Array]:
        mesh = self._description
        return {name: rows_in(mesh.exterior[1], facets) for name, facets in mesh.boundaries.items()}

    def region(self, name: str) -> Array:
        regions = self._description.regions
        if name not in regions:
            raise unknown("region", name, regions)
        members = np.zeros(len(self._description.cells), bool)
        members[regions[name]] = True
        return np.repeat(members, len(self._rule))

    def stiffness(self, diffusion: Array, convection: Sequence[Array]) -> Matrix:
        d, points, weights = len(self.nodes), self._rule[:, 1:].T, self._reference_weights
        kappa, *b = (values.reshape(-1, len(weights)) for values in (diffusion, *convection))
        if self.degree == 1 and not b:
            # Gradients are constant on a cell, so one point with the mean diffusion does.
            points, weights, kappa = points[:, :1], weights.sum(keepdims=True), kappa.mean(axis=1, keepdims=True)
        element = self._mesh.elem() if self.degree == 1 else QUADRATIC[d]()

        def form(y: Any, v: Any, _: Any) -> Any:
            return kappa * dot(grad(y), grad(v)) + sum(b_i * y_i * v for b_i, y_i in zip(b, grad(y), strict=False))

        basis = skfem.Basis(self._mesh, element, quadrature=(points, weights), disable_doflocs=True)
        A = sp.csr_array(skfem.BilinearForm(form).assemble(basis))
        if self.degree == 2:
            # scikit-fem numbers the nodes in its own way. Its basis function is 1 where ours is.
            at_its_nodes = lagrange(np.column_stack([1 - element.doflocs.sum(axis=1), element.doflocs]), 2)
            theirs = np.empty(A.shape[0], int)
            theirs[self._cell_nodes[:, at_its_nodes.argmax(axis=1)]] = basis.element_dofs.T
            A = A[theirs][:, theirs]
        return self._matrix(A)

    def inverse(self, matrix: Matrix, multigrid: bool, definite: bool) -> Inverse:
        return Multigrid(matrix.rows(), definite) if multigrid else self.algebra.factorize(matrix)

    def weak_form(self, equation: WeakForm, space: Space) -> NonlinearSystem:
        raise InputError(NEEDS_FIREDRAKE)

    def coarser(self) -> Coarsening | None:
        found = self._coarser()
        return found and Coarsening(found[0], self._matrix(found[1]))

    def sample(self, data: Any, at_nodes: bool) -> Array | None:
        if hasattr(data, "ufl_shape"):
            raise InputError(NEEDS_FIREDRAKE)
        return None

    def interpolate(self, values: Array, points: Array) -> Array:
        return interpolate(self._description, values[self._cell_nodes], self.degree, points.T)

    def to_firedrake(self, values: Array, at_nodes: bool) -> Any:
        raise InputError('only a field from backend="firedrake" becomes a Firedrake function; use its `values`')


def scipy_elements(mesh: Box | Mesh, degree: int = 1) -> ScipyElements:
    if degree == 2:
        linear = scipy_elements(mesh)
        return ScipyElements(linear._description, lambda: (linear, linear._description.to_midpoints), degree)
    if isinstance(mesh, Box):
        vertices, half = mesh.mesh(), mesh.halved()
        return ScipyElements(vertices, lambda: (scipy_elements(half), half.hats(vertices.points.T)))
    return _refined(ScipyElements(mesh, lambda: None), mesh.refine)


def _refined(elements: ScipyElements, times: int) -> ScipyElements:
    if times == 0:
        return elements
    mesh, interpolation = elements._description.split()
    return _refined(ScipyElements(mesh, lambda: (elements, interpolation)), times - 1)
