"""Function spaces on a mesh, and their functions."""

from __future__ import annotations

from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from opnep.core.algebra import Action, Array
from opnep.core.errors import InputError
from opnep.core.linear import Interpolation
from opnep.core.spaces import Space, Vector
from opnep.pde.expression import Expression
from opnep.pde.mesh import point_text

if TYPE_CHECKING:
    from opnep.pde.discretization import Discretization


class Field(Vector):
    """A function on a mesh, as its values at nodes or at quadrature points."""

    space: FunctionSpace

    @property
    def points(self) -> Array:
        """Where the `values` lie: one row of coordinates for each axis."""
        return self.space.points

    def at(self, points: ArrayLike) -> Array:
        """The values at points, given as one row of coordinates each; NaN outside the mesh.

        A field at quadrature points is first averaged at the nodes. All ranks must ask, each for any points.
        """
        fem, rows = self.space.fem, np.asarray(points, float)
        with self.space.algebra.together():
            if rows.ndim > 2 or (rows.shape[-1:] != (fem.dimension,) and not (fem.dimension == 1 and rows.ndim < 2)):
                raise InputError(f"expected rows of {fem.dimension} coordinates, got shape {rows.shape}")
        return fem.elements.interpolate(fem.nodal.sample(self).values, rows.reshape(-1, fem.dimension).T)

    def to_firedrake(self) -> Any:
        """A copy as a Firedrake `Function`. A field on a region is extended by zero."""
        nodal = isinstance(self.space, NodalSpace)
        return self.space.fem.elements.to_firedrake(self.space.extended(self.values), nodal)


class FunctionSpace(Space):
    """What nodal and quadrature spaces have in common."""

    fem: Discretization
    points: Array

    def vector(self, values: Array) -> Field:
        return Field(self, values)

    def function(self, data: Any) -> Field:
        """The function that `data` describes, which must be finite.

        It is a number, an expression, a callable on coordinates x[0], x[1], …, a field on this mesh,
        this rank's entries or, on Firedrake, a UFL expression or `Function`.
        """
        if isinstance(data, Field) and data.space is self:
            return data
        field = self.sample(data)
        with self.algebra.together():
            if not (finite := np.isfinite(field.values)).all():
                first = np.argmin(finite)
                raise InputError(f"the value is {field.values[first]} at {point_text(self.points[:, first])}")
        return field

    def sample(self, data: Any) -> Field:
        """As `function`, but the values need not be finite."""
        data = Expression(data) if isinstance(data, str) else data
        data = float(data) if isinstance(data, Expression) and not data.variables else data
        if isinstance(data, Field) and data.space.fem is self.fem:
            return data if data.space is self else self.converted(data)
        if isinstance(data, Real | Vector | np.ndarray):
            return super().function(data)  # type: ignore[return-value]
        if (values := self.fem.elements.sample(data, isinstance(self, NodalSpace))) is not None:
            return self.vector(self.selected(values))
        if not callable(data):
            raise InputError(f"expected a number, an expression or a function, got a {type(data).__name__}")
        points = self.points
        with self.algebra.together():
            values = np.asarray(data(points))
            if values.shape not in ((), (self.size,)) or values.dtype.kind not in "biuf":
                raise InputError(f"a function of x must give one real number for each point, got shape {values.shape}")
        field = self.vector(np.broadcast_to(values.astype(float, copy=False), self.size))
        field.recipe = lambda: self.coarse.sample(data)
        return field

    def adopt(self, x: Vector) -> Field:
        if isinstance(x, Field) and x.space.fem is not self.fem:
            return self.vector(np.nan_to_num(x.at(self.points.T)))
        return self.function(x)

    def selected(self, values: Array) -> Array:
        """The entries for this space, out of those for the whole domain."""
        return values

    def extended(self, values: Array) -> Array:
        return values

    def converted(self, field: Field) -> Field:
        """The same function, from another space on this mesh."""
        raise NotImplementedError


class NodalSpace(FunctionSpace):
    """Continuous, piecewise linear functions, with the lumped L² inner product."""

    def __init__(self, fem: Discretization) -> None:
        elements = fem.elements
        weights = elements.evaluation.apply_transpose(elements.weights)
        super().__init__(weights, f"nodal({fem.nodes} nodes)", algebra=elements.algebra)
        self.fem, self.points = fem, elements.nodes

    def converted(self, field: Field) -> Field:
        """The average around each node, or zero where the field's region does not reach."""
        assert isinstance(field.space, QuadratureSpace)
        average = field.space.evaluation.H
        return self.vector(_quotient(average(field).values, average(field.space.function(1)).values))

    def coarsen(self) -> Self:
        return self.fem.coarse.nodal  # type: ignore[return-value]

    def prolong(self, coarse: Vector) -> Field:
        return self.vector(self.fem.prolongation.apply(coarse.values))

    def restrict(self, fine: Vector) -> Field:
        gather = self.fem.prolongation.apply_transpose
        return self.coarse.vector(_quotient(gather(self.weights * fine.values), gather(self.weights)))


class QuadratureSpace(FunctionSpace):
    """L² on the domain or a region, as values at the quadrature points there."""

    def __init__(self, fem: Discretization, region: Field | None = None) -> None:
        self.fem, self.region, self.members = fem, region, None if region is None else region.values
        super().__init__(self.selected(fem.elements.weights), algebra=fem.elements.algebra)
        self.name = f"L2({'the domain' if region is None else 'a region'}, {self.dimension} points)"

    @cached_property
    def evaluation(self) -> Interpolation:
        """The embedding of the nodal space into this one."""
        B = self.fem.elements.evaluation
        if self.members is not None:
            B = self.algebra.matrix(B.rows()[self.members], B.owned_columns)
        return Evaluation(self.fem.nodal, self, B)

    @property
    def points(self) -> Array:  # type: ignore[override]
        return self.fem.quadrature_points if self.members is None else self.fem.quadrature_points[:, self.members]

    def selected(self, values: Array) -> Array:
        return values if self.members is None else values[self.members]

    def extended(self, values: Array) -> Array:
        if self.members is None:
            return values
        whole = np.zeros(len(self.members))
        whole[self.members] = values
        return whole

    def converted(self, field: Field) -> Field:
        if isinstance(field.space, NodalSpace):
            return self.vector(self.evaluation(field).values)
        return self.vector(self.selected(field.space.extended(field.values)))

    def coarsen(self) -> Self:
        coarse = self.fem.coarse
        return coarse.l2 if self.region is None else coarse.subspace(self.region.coarse)  # type: ignore[return-value]

    def prolong(self, coarse: Vector) -> Field:
        return self._average(self.fem.prolongation.apply, self.coarse, coarse)

    def restrict(self, fine: Vector) -> Field:
        return self.coarse._average(self.fem.prolongation.apply_transpose, self, fine)

    def _average(self, transfer: Action, source: QuadratureSpace, x: Vector) -> Field:
        """Local means of a function on a neighbouring mesh, taken by way of the nodes of both."""
        evaluate, integrate = self.evaluation.matrix.apply, source.evaluation.matrix.apply_transpose
        integrals, measures = (evaluate(transfer(integrate(source.weights * v))) for v in (x.values, 1))
        return self.vector(_quotient(integrals, measures))


class Evaluation(Interpolation):
    codomain: QuadratureSpace

    def coarsen(self) -> Self:
        return self.codomain.coarse.evaluation  # type: ignore[return-value]


def _quotient(integrals: Array, measures: Array) -> Array:
    return np.asarray(np.divide(integrals, measures, out=np.zeros_like(measures), where=measures > 0))
