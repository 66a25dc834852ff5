"""The protocol that a back end fulfils, beside `linalg.algebra.Algebra`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from opnep.core.implicit import NonlinearSystem
from opnep.core.spaces import Space
from opnep.linalg.algebra import Algebra, Array, Matrix
from opnep.linalg.sparse import SparseMatrix
from opnep.pde.equations import WeakForm

PDE_TOLERANCE = 1e-12
"""The relative error or residual of an iterative PDE solve. The residual of G magnifies it by about 1/α."""


ROUGH = 0.05
"""A solve to no more than this accuracy is an estimate. It takes one cycle, which earlier solutions would not save."""


class Transfer(Protocol):
    """The interpolation of nodal values from a coarser mesh. Its arguments may have a column for each step in time."""

    def apply(self, x: Array) -> Array: ...

    def apply_transpose(self, y: Array) -> Array: ...


class Coarsening(NamedTuple):
    elements: Elements
    prolongation: Transfer


class Facets(NamedTuple):
    """The boundary facets that a rank owns: a row of node numbers for each, vertices first, and where those lie."""

    nodes: Array
    coordinates: Array


class Elements(Protocol):
    """Continuous elements on one mesh, with the rule of `pde.quadrature`.

    Arrays concern the nodes or quadrature points that this rank owns. Every call is collective.
    """

    @property
    def degree(self) -> int | None:
        """The degree of scalar Lagrange elements, or None for a user's space, whose unknowns need be no values."""

    @property
    def components(self) -> int:
        """How many entries each quadrature point has, side by side; all other sizes count these entries."""

    @property
    def of_a_component(self) -> Elements | None:
        """For a user's space of vectors, the Lagrange elements in which each component lies, if there are such."""

    @property
    def points(self) -> Array:
        """The coordinates of the quadrature points, one row for each axis."""

    @property
    def algebra(self) -> Algebra: ...

    @property
    def nodes(self) -> Array:
        """The coordinates of the nodes, one row for each axis."""

    @property
    def node_weights(self) -> Array:
        """A positive diagonal that stands for the mass matrix."""

    @property
    def cells(self) -> Array:
        """A row of node numbers for each cell, in the order of the quadrature points: first its vertices, then the
        midpoints of its edges in lexicographic order."""

    @property
    def regions(self) -> list[str]:
        """The names and tags of the regions."""

    @property
    def facets(self) -> Facets: ...

    @property
    def boundaries(self) -> Mapping[str, Array]:
        """For each name or tag, which of the facets have it."""

    def inner_facets(self, name: str) -> Array:
        """A row of node numbers, vertices first, for each facet of this boundary that lies between two cells."""

    @property
    def remarks(self) -> Mapping[str, str]:
        """Why some names in the mesh's file are neither regions nor boundaries."""

    @property
    def weights(self) -> Array:
        """The weights of the quadrature points."""

    @property
    def evaluation(self) -> Matrix:
        """The matrix B that takes nodal values to values at the quadrature points."""

    def region(self, name: str) -> Array:
        """Whether each quadrature point lies in the region of this name or tag."""

    def stiffness(self, diffusion: Array, convection: Sequence[Array]) -> Matrix:
        """The matrix of −div(diffusion ∇y) + convection · ∇y, from values at the quadrature points."""

    def parents(self) -> Iterable[SparseMatrix]:
        """The interpolations to this mesh and to ever coarser ones, as far as those are nested."""

    def weak_form(self, equation: WeakForm, space: Space) -> NonlinearSystem:
        """The system of a user's UFL form, on the space of the nodal values."""

    def coarser(self) -> Coarsening | None:
        """The elements on a mesh of about twice the width, if one is known; for quadratic ones, linear ones."""

    def is_native(self, data: Any) -> bool:
        """Whether data is one of the back end's own objects."""

    def sample(self, data: Any, at_nodes: bool, points: Array | None = None) -> Array:
        """The values of such an object at the nodes, at the quadrature points, or at given points of the boundary."""

    @property
    def has_moved(self) -> bool:
        """Whether the user has moved the mesh from which these elements were made."""

    @property
    def is_flat(self) -> bool:
        """Whether the evaluation of the `nodes` gives the `points`, as it does unless cells are curved or periodic."""

    @property
    def is_periodic(self) -> bool: ...

    def interpolate(self, values: Array, points: Array) -> Array:
        """A nodal function at this rank's own choice of points, one row for each axis. It is NaN outside the mesh."""

    @property
    def linear(self) -> Elements:
        """Linear elements on the same mesh."""

    def at_vertices(self, values: Array, at_nodes: bool) -> list[Array]:
        """Each component of a function in a user's own space, as a function of the `linear` elements."""

    def to_vertices(self, at_nodes: bool) -> Sequence[Matrix]:
        """A matrix for each component that `at_vertices` gives, or none if the cells are no simplices."""

    @property
    def library_bytes(self) -> int:
        """About how much memory this rank needs for a finite element library, and for that library's mesh."""

    @property
    def is_portable(self) -> bool:
        """Whether `pickle` makes the same elements again, on SciPy. Of others it keeps the arrays."""

    def to_firedrake(self, values: Array, at_nodes: bool) -> Any:
        """A Firedrake `Function` with these values."""
