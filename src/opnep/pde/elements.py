"""The protocol that a back end fulfils, beside `core.algebra.Algebra`."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

from opnep.core.algebra import Algebra, Array, Inverse, Matrix

PDE_TOLERANCE = 1e-12
"""The relative residual of an iterative PDE solve. Newton residuals magnify its error by about 1/α."""


class Transfer(Protocol):
    """The interpolation of nodal values from a coarser mesh."""

    def apply(self, x: Array) -> Array: ...

    def apply_transpose(self, y: Array) -> Array: ...


class Coarsening(NamedTuple):
    elements: Elements
    prolongation: Transfer


class Elements(Protocol):
    """Continuous linear elements on one mesh, with the symmetric quadrature rule of degree 2.

    Arrays concern the nodes or quadrature points that this rank owns. Every call is collective.
    """

    @property
    def algebra(self) -> Algebra: ...

    @property
    def nodes(self) -> Array:
        """The coordinates of the nodes, one row for each axis."""

    @property
    def on_boundary(self) -> Array:
        """Whether each node lies on the boundary."""

    @property
    def weights(self) -> Array:
        """The weights of the quadrature points."""

    @property
    def evaluation(self) -> Matrix:
        """The matrix B that takes nodal values to values at the quadrature points."""

    def region(self, name: str) -> Array:
        """Whether each quadrature point lies in the region of this name or tag."""

    def stiffness(self) -> Matrix:
        """The matrix of −Δ, with the rows and columns of the identity at the boundary nodes."""

    def inverse(self, matrix: Matrix, multigrid: bool) -> Inverse:
        """A solver for a symmetric positive definite matrix: a factorisation, or CG with multigrid."""

    def coarser(self) -> Coarsening | None:
        """The elements on a mesh of about twice the width, if one is known."""

    def sample(self, data: Any, at_nodes: bool) -> Array | None:
        """The values of one of the back end's own kinds of function, or None if `data` is not one."""

    def interpolate(self, values: Array, points: Array) -> Array:
        """A nodal function at this rank's own choice of points, one row for each axis. It is NaN outside the mesh."""

    def to_firedrake(self, values: Array, at_nodes: bool) -> Any:
        """A Firedrake `Function` with these values."""
