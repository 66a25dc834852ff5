"""What `pickle` keeps of elements that cannot be made again from a description, such as Firedrake's."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from opnep.errors import InputError
from opnep.linalg.algebra import Array, Matrix
from opnep.linalg.serial import SerialAlgebra
from opnep.meshes.location import locate
from opnep.meshes.quadrature import lagrange
from opnep.pde.elements import Elements
from opnep.pde.geometry import Cells

NO_EQUATIONS = (
    "this is a pickled copy, which keeps the values on a Firedrake mesh but not Firedrake's own objects. "
    "Discretise the mesh anew, and give the copy as a start"
)
NO_SIMPLICES = "a field is drawn and written only on a mesh of simplices"


class StoredElements:
    """The arrays of some elements on one rank, in the same numbering. They carry fields, but solve no equation."""

    has_moved, is_portable, of_a_component = False, False, None

    def __init__(self, elements: Elements) -> None:
        self.algebra = SerialAlgebra()
        self.degree, self.components = elements.degree, elements.components
        self.is_flat, self.is_periodic = elements.is_flat, elements.is_periodic
        self.nodes, self.node_weights = elements.nodes, elements.node_weights
        self._points, self.weights = elements.points, elements.weights
        self.evaluation = self._copied(elements.evaluation)
        self.regions, self.remarks = elements.regions, dict(elements.remarks)
        self._members = {name: elements.region(name) for name in self.regions}
        self.boundaries: dict[str, Array] = {}
        self._linear: StoredElements | None = None
        if self.degree:
            self.cells, self.facets, self.boundaries = elements.cells, elements.facets, dict(elements.boundaries)
            self._inner = {name: elements.inner_facets(name) for name in self.boundaries}
        else:
            self._to_vertices = {key: list(map(self._copied, elements.to_vertices(key))) for key in (False, True)}
            self._linear = StoredElements(elements.linear) if self._to_vertices[True] else None

    def _copied(self, matrix: Matrix) -> Matrix:
        return self.algebra.matrix(matrix.rows(), matrix.owned_columns)

    @property
    def points(self) -> Array:
        return self._points.copy()

    def region(self, name: str) -> Array:
        return self._members[name]

    def inner_facets(self, name: str) -> Array:
        return self._inner[name]

    def coarser(self) -> None:
        return None

    def is_native(self, data: object) -> bool:
        return False

    def interpolate(self, values: Array, points: Array) -> Array:
        cells = Cells(self)
        volumes = self.weights.reshape(len(cells.nodes), -1).sum(axis=1)
        if not np.allclose(cells.mesh.volumes, volumes, rtol=1e-7, atol=0):
            raise InputError("a pickled copy of a field on a curved mesh has its `values`, but none between them")
        homes, shares = locate(cells.mesh, points.T)
        found = (lagrange(shares, cells.degree) * values[cells.nodes[homes]]).sum(axis=1)
        return np.where(homes >= 0, found, np.nan)

    @property
    def linear(self) -> StoredElements:
        if self._linear is None:
            raise InputError(NO_SIMPLICES)
        return self._linear

    def to_vertices(self, at_nodes: bool) -> Sequence[Matrix]:
        return self._to_vertices[at_nodes]

    def at_vertices(self, values: Array, at_nodes: bool) -> list[Array]:
        if not self.to_vertices(at_nodes):
            raise InputError(NO_SIMPLICES)
        return [matrix.apply(values) for matrix in self.to_vertices(at_nodes)]

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(NO_EQUATIONS)

    library_bytes = 0

    def parents(self) -> tuple[()]:
        return ()

    stiffness = weak_form = sample = to_firedrake = _refuse
