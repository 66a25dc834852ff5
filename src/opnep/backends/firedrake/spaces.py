"""The Firedrake function spaces of one mesh."""

from typing import Any

import firedrake as fd
import numpy as np

from opnep.errors import InputError
from opnep.linalg.algebra import Array
from opnep.linalg.sharing import cached_property
from opnep.meshes.quadrature import exactness


class Spaces:
    """The space `V` of the state, its part that is `evaluated`, and quadrature spaces: `Q` for scalars, and `values`.

    `degree` is that of scalar Lagrange elements on simplices, up to 2, and None for all others.
    """

    def __init__(self, space: Any) -> None:
        if getattr(space, "component", None) is not None:
            raise InputError("controls act on a whole space or on a part of a mixed one, not on a vector's component")
        self.mesh, element = space.mesh().unique(), space.ufl_element()
        self.part: int | None = space.index
        self.V, self.evaluated = (space, space) if self.part is None else (space.parent, space.collapse())
        if any(each.ufl_element().family() == "Real" for each in self.V):
            raise InputError(
                "a state cannot have a part in a Real space, whose matrices PETSc does not assemble. "
                "Fix the constant by a Dirichlet condition or a reaction in place of a multiplier"
            )
        self.shape = space.value_shape
        is_lagrange = self.part is None and element.family() == "Lagrange" and not self.shape
        self.degree = element.degree() if is_lagrange and has_simplices(self.mesh) and element.degree() <= 2 else None

        dimension = self.mesh.topological_dimension
        order = exactness(dimension, self.degree) if self.degree else max(2, 2 * element.embedded_superdegree)
        self.dx = fd.dx(degree=order)
        scalar = fd.FiniteElement("Quadrature", self.mesh.ufl_cell(), order, quad_scheme="default")
        self.Q = fd.FunctionSpace(self.mesh, scalar)
        self.values = fd.FunctionSpace(self.mesh, fd.TensorElement(scalar, shape=self.shape)) if self.shape else self.Q

    @classmethod
    def lagrange(cls, mesh: Any, degree: int) -> "Spaces":
        if not has_simplices(mesh):
            raise InputError(
                "the Firedrake mesh must consist of simplices; on others, state the equation as a WeakForm"
            )
        return cls(fd.FunctionSpace(mesh, "CG", degree))

    @property
    def of_a_component(self) -> "Spaces | None":
        """Those of each component, if the state is a vector of Lagrange elements that have a `degree`."""
        element = self.V.ufl_element()
        if not (isinstance(element, fd.VectorElement) and has_simplices(self.mesh)) or self.V.boundary_set:
            return None
        for degree in 1, 2:
            if element.sub_elements[0] == fd.FiniteElement("CG", self.mesh.ufl_cell(), degree):
                return Spaces.lagrange(self.mesh, degree)
        return None

    @cached_property
    def coordinates(self) -> Any:
        """Where the nodes of Lagrange elements lie."""
        vectors = fd.VectorFunctionSpace(self.mesh, self.V.ufl_element())
        return fd.Function(vectors).interpolate(fd.SpatialCoordinate(self.mesh))

    @property
    def vertices(self) -> Array:
        """The same as rows, with the nodes of other ranks that this one reads."""
        return np.asarray(self.coordinates.dat.data_ro_with_halos.reshape(-1, self.mesh.geometric_dimension))

    @property
    def cell_coordinates(self) -> Any:
        """The same, as each cell sees them. On a periodic mesh, a node lies in several places."""
        broken = fd.VectorFunctionSpace(self.mesh, fd.BrokenElement(self.V.ufl_element()))
        return fd.Function(broken).interpolate(fd.SpatialCoordinate(self.mesh))


def has_simplices(mesh: Any) -> bool:
    return mesh.ufl_cell().is_simplex and mesh.geometric_dimension == mesh.topological_dimension


def entries(function: Any) -> Array:
    """This rank's entries of a function or cofunction, in the order of PETSc's rows."""
    return np.concatenate([part.dat.data_ro.ravel() for part in function.subfunctions])


def filled(function: Any, values: Array | float) -> Any:
    sizes = [part.dat.data_ro.size for part in function.subfunctions]
    pieces = np.split(np.broadcast_to(values, sum(sizes)), np.cumsum(sizes)[:-1])
    for part, piece in zip(function.subfunctions, pieces, strict=True):
        part.dat.data[:] = piece.reshape(part.dat.data_ro.shape)
    return function
