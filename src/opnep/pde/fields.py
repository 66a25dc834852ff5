"""Function spaces on a mesh, and their functions."""

from __future__ import annotations

from collections.abc import Sequence
from math import isfinite
from numbers import Real
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from opnep.core.arrays import real_array, unmasked
from opnep.core.linear import Interpolation
from opnep.core.maps import Map
from opnep.core.spaces import Space, Vector, derived, distinct, read_only
from opnep.errors import InputError
from opnep.expressions.data import Data
from opnep.expressions.expression import Expression
from opnep.expressions.parser import COORDINATES
from opnep.linalg.algebra import Array, Matrix, require_same
from opnep.linalg.multigrid.grids import Grid
from opnep.linalg.sharing import cached_property
from opnep.linalg.steps import Stepwise, constant_in_steps
from opnep.linalg.streams import LONG, Values, deferred, is_constant
from opnep.meshes.cells import CellMatrix
from opnep.meshes.mesh import point_text
from opnep.meshes.quadrature import rule
from opnep.pde.boundary import Surface
from opnep.pde.elements import Elements
from opnep.pde.equations import Time
from opnep.pde.geometry import Sensors
from opnep.pde.held import Held


class Domain(Protocol):
    """What spaces and equations know of the discretisation that holds them."""

    elements: Elements
    time: Time | None
    steps: int
    dimension: int
    nodes: int
    rank: int
    nodal: NodalSpace
    l2: QuadratureSpace
    operators: list[tuple[Any, Any]]

    @property
    def coarse(self) -> Domain: ...
    @property
    def surface(self) -> Surface: ...
    @property
    def l2_boundary(self) -> QuadratureSpace: ...
    @property
    def width(self) -> float: ...
    @property
    def times(self) -> Array: ...
    @property
    def uses_multigrid(self) -> bool: ...
    @property
    def grid(self) -> Grid | None: ...
    def in_time(self, weights: Array) -> Array: ...
    def with_times(self, points: Array) -> Array: ...
    def slices(self, values: Array) -> list[Array]: ...
    def region(self, where: Any) -> Field: ...
    def subspace(self, region: Field) -> Subspace: ...
    def scalar(self, field: Field) -> list[Field]: ...
    def transfer(self, values: Array, down: bool) -> Array: ...


class Field(Vector):
    """A function on a mesh, as its values at nodes or at quadrature points."""

    space: FunctionSpace
    _bounds: tuple[Any, Any] = (None, None)
    """Data that the function is known to lie between."""

    @property
    def points(self) -> Array:
        """Where the `values` lie: one row of coordinates for each axis and, last, one for the time."""
        return self.space.points

    def at(self, points: ArrayLike) -> Array:
        """The values at rows of coordinates; NaN outside the mesh. In time, there is a row of them for each step.

        A field at quadrature points is first averaged at the nodes, and keeps its bounds.
        All ranks must ask, each for any points.
        """
        fem, rows = self.space.fem, real_array(points)
        with self.space.algebra.together():
            if rows.ndim > 2 or (rows.shape[-1:] != (fem.dimension,) and not (fem.dimension == 1 and rows.ndim < 2)):
                raise InputError(f"expected rows of {fem.dimension} coordinates, got shape {rows.shape}")
        x = rows.reshape(-1, fem.dimension).T
        values = self._interpolated(x) if self.space is fem.nodal else self._within_bounds(x)
        return values if fem.time else values[0]

    def _interpolated(self, x: Array) -> Array:
        fem = self.space.fem
        return np.stack([fem.elements.interpolate(v, x) for v in fem.slices(fem.nodal.sample(self).values)])

    def _within_bounds(self, x: Array) -> Array:
        """Quadratic interpolation overshoots at a kink, and a mean may cross a bound that varies."""
        fem = self.space.fem
        limits: list[Array | float] = [self.min(), self.max()]
        for side, (data, tighter) in enumerate(zip(self._bounds, (np.fmax, np.fmin), strict=True)):
            data = Expression(data) if isinstance(data, str) else data
            if isinstance(data, Expression | Data):
                bound = self.space.evaluate_at(data, fem.with_times(x))
                limits[side] = np.broadcast_to(bound, fem.steps * x.shape[1]).reshape(fem.steps, -1)
            elif isinstance(data, Held):
                limits[side] = tighter(limits[side], fem.nodal.sample(data)._interpolated(x))
        values = self._interpolated(x)
        # Beside its region the function falls to zero, whatever its bounds are.
        inside = self.space is fem.l2 or abs(self.space.function(1)._interpolated(x) - 1) < 1e-9
        return np.asarray(np.where(inside & ~np.isnan(values), np.fmin(np.fmax(values, limits[0]), limits[1]), values))

    def to_firedrake(self) -> Any:
        """A copy as a Firedrake `Function`. A field on a region is extended by zero, and one on a boundary is averaged
        at the nodes. In time, it is a list with one for each step."""
        fem = self.space.fem
        field = fem.nodal.sample(self) if self.space.whole not in (fem.nodal, fem.l2) else self
        slices = [
            fem.elements.to_firedrake(v, field.space is fem.nodal)
            for v in fem.slices(field.space.extended(field.values))
        ]
        return slices if fem.time else slices[0]


class FunctionSpace(Space):
    """What nodal and quadrature spaces have in common."""

    fem: Domain
    points: Array

    def vector(self, values: Values | list[Values]) -> Field:
        return Field(self, values)

    def function(self, data: Any) -> Field:
        """The function that `data` describes, which must be finite.

        It is a number, an expression, a callable on coordinates x[0], x[1], …, a field on this mesh,
        this rank's entries or, on Firedrake, a UFL expression or `Function`.
        """
        if isinstance(data, Field) and data.space is self:
            return data
        field = self.sample(data)
        if isinstance(data, Real) and isfinite(data):
            return field
        self.require_finite(field)
        return field

    def place_of(self, entry: int) -> str:
        return point_text(self.points[:, entry])

    def require_finite(self, x: Vector, may_be_infinite: bool = False) -> None:
        if self.algebra.any(~np.isfinite(distinct(x.values))):
            _ = self.points  # All ranks take part in finding them, though only some may need them for a message.
            super().require_finite(x, may_be_infinite)

    def taken(self, data: Any, may_be_infinite: bool = False) -> Field:
        if isinstance(data, Real | str | Expression):
            require_same(self.algebra, f"{data:.12g}" if isinstance(data, float) else str(data), "data")
        field = self.function(data).frozen()
        if isinstance(data, Field) and data.space is self:  # `function` has checked any other data.
            self.require_finite(field, may_be_infinite)
        return field

    def sample(self, data: Any) -> Field:
        """As `function`, but the values need not be finite."""
        data = data.in_space(self) if isinstance(data, Held) else data
        data = Expression(data) if isinstance(data, str) else data
        data = float(data) if isinstance(data, Expression) and not data.variables else data
        if isinstance(data, Field) and data.space is self:
            return data
        if isinstance(data, Field) and data.space.fem is self.fem:
            field = self.converted(data)
            field.recipe = lambda: self.coarse.sample(data.coarse)
            return field
        if isinstance(data, Real):
            constant = self.vector(np.broadcast_to(float(data), self.size))
            constant.recipe, constant.label = lambda: self.coarse.sample(data), float(data)
            return constant
        if isinstance(data, Vector | np.ndarray | Map):
            return super().function(data)  # type: ignore[return-value]
        if isinstance(data, list | tuple):
            return self._by_component(data)
        if (native := self._native(data)) is not None:
            return native
        if not callable(data):
            raise InputError(f"expected a number, an expression or a function, got a {type(data).__name__}")
        if isinstance(data, Data) and (width := self.fem.width) and self.fem.rank == 0:
            data.compare(width, self.fem.times)
        values = self.evaluate(data) if isinstance(data, Expression) else self._called(data, self.points)
        field = self.vector(read_only(np.require(values, float, "O")))
        field.recipe = lambda: self.coarse.sample(data) if self._still_gives(data, field) else self.restrict(field)
        field.label = data.text if isinstance(data, Expression) else None
        return field

    def _native(self, data: Any) -> Field | None:
        """The values of one of the back end's own objects."""
        fem = self.fem
        if not fem.elements.is_native(data):
            return None
        points = None if self.whole in (fem.nodal, fem.l2) else fem.surface.points
        values = np.tile(fem.elements.sample(data, self is fem.nodal, points), fem.steps)
        return self.vector(self.selected(values))

    def _called(self, data: Any, points: Array) -> Array:
        with self.algebra.together():
            is_own = isinstance(data, Expression | Data)
            values = self.evaluate_at(data, points) if is_own else np.array(unmasked(data(points.copy())))
            if values.dtype == object and any(isinstance(item, Map) for item in values.flat):
                raise InputError(
                    "a function of x must give numbers, and cannot follow a parameter. Write the parameter outside "
                    "it, as in p * fem.l2.function(lambda x: x[0])"
                )
            if values.shape not in ((), points.shape[1:]) or values.dtype.kind not in "biuf":
                raise InputError(f"a function of x must give one real number for each point, got shape {values.shape}")
        return np.require(values if values.ndim else np.full(points.shape[1], values), float, "O")

    def _still_gives(self, data: Any, field: Field) -> bool:
        """Whether a function is as it was, by some of its values. It then only serves to make a coarse start."""
        if isinstance(data, Expression | Data):
            return True
        some = slice(None, None, self.size // 64 + 1)
        now = self._called(data, self.points[:, some])
        return not self.algebra.any(~np.isclose(now, field.values[some], rtol=1e-12, atol=0, equal_nan=True))

    def evaluate(self, expression: Expression, **others: Array) -> Array:
        return np.asarray(self.stream(expression, **others))

    def stream(self, expression: Expression, **others: Values) -> Values:
        """The values of an expression, which may be put off."""
        names = [*COORDINATES[: self.fem.dimension], *["t"] * bool(self.fem.time)]
        used = {name: self.coordinate(k) for k, name in enumerate(names) if name in expression.variables} | others
        expression.require_variables([*names, *others], self.fem.dimension)
        return deferred(
            lambda one, *values: expression.of_values(dict(zip(used, values, strict=True)), values[0] if used else one),
            np.broadcast_to(1.0, self.size),
            *used.values(),
        )

    def coordinate(self, axis: int) -> Values:
        """The coordinate of each entry along an axis, of which the time is the last. It may be put off."""
        if axis == self.fem.dimension:
            return constant_in_steps(self.fem.times, self.step_sizes)
        return self.points[axis]

    @property
    def step_sizes(self) -> list[int]:
        """How many entries this rank has in each step in time."""
        return [self.size // self.fem.steps] * self.fem.steps

    def evaluate_at(self, expression: Expression | Data, points: Array, **others: Array) -> Array:
        d = self.fem.dimension
        return expression(points[:d], **others, **({"t": points[d]} if self.fem.time else {}))

    def _by_component(self, data: Sequence[Any]) -> Field:
        count = self.fem.elements.components
        if len(data) != count or self.whole is not self.fem.l2:
            raise InputError(
                f"got a list of {len(data)} values, but the functions here have {count} component{'s' * (count > 1)}"
            )
        return self.vector(np.choose(np.arange(self.size) % count, [self.sample(item).values for item in data]))

    @property
    def whole(self) -> FunctionSpace:
        """The space on the whole domain or boundary, of which this is a part."""
        return self

    def members(self, where: Any) -> Field:
        inside = self.sample(self.fem.region(where))
        if not self.algebra.any(inside.values > 0):
            raise InputError(f"no point of {self} lies in the region; check it, or refine the mesh")
        return derived(lambda shares: shares > 0, inside)  # type: ignore[return-value]

    def advice(self, other: Space) -> str:
        if not isinstance(other, FunctionSpace) or other.fem is not self.fem:
            return ". They lie on different meshes" * isinstance(other, FunctionSpace)
        if self.fem.nodal in (self, other):
            return ". fem.evaluation(region) @ f takes a nodal function to L2, and its adjoint .H takes one back"
        return ". Each region has a space of its own; for one space, cut off with fem.indicator(region)"

    def adopt(self, x: Vector) -> Field:
        if isinstance(x, Field) and x.space.fem is not self.fem:
            fem, earlier = self.fem, x.space.fem
            # A pickled copy on a curved or periodic mesh, or in a user's space, has no values between its points.
            if not earlier.elements.is_flat and self._is_like(x.space):
                return self.vector(x.values)
            values = np.atleast_2d(np.nan_to_num(x.at(fem.elements.nodes.T)))
            nearest = np.rint(np.linspace(0, earlier.steps - 1, fem.steps)).astype(int)
            return self.sample(fem.nodal.vector(values[nearest].ravel()))
        return self.function(x)

    def _is_like(self, other: FunctionSpace) -> bool:
        """Whether a space on another discretisation has as many entries, and the same quadrature points beneath."""
        is_like = type(other) is type(self) and other.size == self.size
        points, others = self.fem.l2.points, other.fem.l2.points
        return not self.algebra.any(not (is_like and np.array_equal(points, others)))

    def selected(self, values: Array) -> Array:
        """The entries for this space, out of those for the whole domain."""
        return values

    def extended(self, values: Array) -> Array:
        return values

    def converted(self, field: Field) -> Field:
        """The same function, from another space on this mesh."""
        raise NotImplementedError


class NodalSpace(FunctionSpace):
    """Continuous finite element functions, with a diagonal form of the L² inner product."""

    def __init__(self, fem: Domain) -> None:
        super().__init__(
            fem.in_time(fem.elements.node_weights), f"nodal({fem.nodes} nodes)", algebra=fem.elements.algebra
        )
        self.fem = fem

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self.fem, "nodal")

    @cached_property
    def points(self) -> Array:  # type: ignore[override]
        return self.fem.with_times(self.fem.elements.nodes)

    def converted(self, field: Field) -> Field:
        """The average around each node, or zero where the field's region does not reach."""
        assert isinstance(field.space, QuadratureSpace)
        return self.vector(_quotient(*field.space.moments(field)))

    def boundary(self, where: Any) -> Space | None:
        region = self.fem.region(where)
        return None if region.space is self.fem.l2 else self.fem.subspace(region)

    @property
    def grid(self) -> Grid | None:
        return self.fem.grid

    def coarsen(self) -> Self:
        return self.fem.coarse.nodal  # type: ignore[return-value]

    def prolong(self, coarse: Vector) -> Field:
        return self.vector(self.fem.transfer(coarse.values, down=False))

    def restrict(self, fine: Vector) -> Field:
        moments = self.weights * fine.values, self.weights
        return self.coarse.vector(_quotient(*(self.fem.transfer(m, down=True) for m in moments)))


class QuadratureSpace(FunctionSpace):
    """L² on the domain or the boundary, as values at the quadrature points there."""

    def __init__(self, fem: Domain, rule: Elements | Surface | Sensors, name: str) -> None:
        self.fem, self.rule = fem, rule
        super().__init__(fem.in_time(rule.weights), algebra=fem.elements.algebra)
        self.name = f"L2({name}, {self.dimension} points)"

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self.fem, "l2" if self is self.fem.l2 else "l2_boundary")

    @cached_property
    def evaluation(self) -> Interpolation:
        """The embedding of the nodal space into this one."""
        return Evaluation(self.fem.nodal, self, self.in_each_step(self.rule.evaluation))

    def in_each_step(self, B: Matrix) -> Matrix:
        """A matrix in space as one on all steps in time."""
        steps = self.fem.steps
        if steps == 1:
            return B
        return B.in_steps(steps) if isinstance(B, CellMatrix) else Stepwise({0: [B] * steps})

    @cached_property
    def points(self) -> Array:  # type: ignore[override]
        x = self.rule.points
        if self is self.fem.l2:
            x += self._shifts[:, None]
        return self.fem.with_times(x)

    @cached_property
    def _shifts(self) -> Array:
        """A point may lie on the edge of a region, as on x1 + x2 = 1, where rounding would decide its side.
        A shift in no special direction, just above the rounding errors, decides alike on every back end."""
        x = self.fem.elements.nodes if self.fem.elements.degree else self.rule.points
        sizes = [self.algebra.max(max(row.max(initial=0), -row.min(initial=0))) for row in x]
        return 1e-13 * (np.sqrt([1, 0.3, 0.07])[: len(x)] * sizes)

    def coordinate(self, axis: int) -> Values:
        fem = self.fem
        if axis == fem.dimension or self.dimension < LONG or self.whole is not fem.l2 or not fem.elements.is_flat:
            return super().coordinate(axis)
        return self.evaluation.matrix.stream(fem.nodal.points[axis]) + fem.l2._shifts[axis]

    def converted(self, field: Field) -> Field:
        if field.space.whole is self.whole:
            return self.vector(self.selected(field.space.extended(field.values)))
        return self.vector(self.evaluation(self.fem.nodal.sample(field)).values)

    def coarsen(self) -> Self:
        return self.fem.coarse.l2 if self is self.fem.l2 else self.fem.coarse.l2_boundary  # type: ignore[return-value]

    @cached_property
    def _averaging(self) -> Matrix:
        """The evaluation, made nonnegative, so that means keep signs and bounds."""
        B = self.evaluation.matrix
        return B if self.fem.elements.degree == 1 else B.with_entries(np.square)

    def moments(self, x: Vector) -> list[Array]:
        """The integrals of x and of 1 around each node."""
        return [self._averaging.drain(v) for v in (deferred(np.multiply, self.weights, x.content), self.weights)]

    def density(self, masses: Array) -> Field:
        """The function that spreads a mass at each node over the facets of this boundary around that node.

        It has the integral of the masses and their signs, and a uniform load gives a constant. For quadratic elements,
        whose nodes take unequal shares of a uniform load, only the mean over each facet has all three properties.
        """
        values = self._averaging.apply(_quotient(masses, self._averaging.drain(self.weights)))
        if (degree := self.fem.elements.degree) == 2:
            shares = rule(self.fem.dimension - 1, degree)[1]
            values = np.repeat(values.reshape(-1, len(shares)) @ shares, len(shares))
        return self.vector(values)

    def prolong(self, coarse: Vector) -> Field:
        return self._mean([self.fem.transfer(m, down=False) for m in self.coarse.moments(coarse)])

    def restrict(self, fine: Vector) -> Field:
        return self.coarse._mean([self.fem.transfer(m, down=True) for m in self.moments(fine)])

    def _mean(self, moments: list[Array]) -> Field:
        return self.vector(_quotient(*map(self._averaging.apply, moments)))


class Subspace(QuadratureSpace):
    """L² on the points of a region alone."""

    def __init__(self, region: Field) -> None:
        self.fem, self.region = region.space.fem, region
        Space.__init__(self, self.selected(self.whole.weights), algebra=self.whole.algebra)
        self.name = f"L2(a region, {self.dimension} points)"

    def __reduce__(self) -> tuple[Any, ...]:
        return _subspace_of, (self.region,)

    @property
    def whole(self) -> QuadratureSpace:
        assert isinstance(self.region.space, QuadratureSpace)
        return self.region.space

    @cached_property
    def evaluation(self) -> Interpolation:
        return Evaluation(self.fem.nodal, self, self.whole.evaluation.matrix.selected(self.region.values))

    @property
    def points(self) -> Array:  # type: ignore[override]
        return np.compress(self.region.values, self.whole.points, axis=1)

    @cached_property
    def step_sizes(self) -> list[int]:
        return [int(np.count_nonzero(members)) for members in self.fem.slices(self.region.values)]

    def selected(self, values: Array) -> Array:
        if is_constant(values):
            return np.broadcast_to(values[0].item(), int(np.count_nonzero(self.region.values)))
        return values[self.region.values]

    def extended(self, values: Array) -> Array:
        whole = np.zeros(self.whole.size)
        whole[self.region.values] = values
        return whole

    def coarsen(self) -> Self:
        return self.fem.coarse.subspace(self.region.coarse)  # type: ignore[return-value]


class Evaluation(Interpolation):
    codomain: QuadratureSpace

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self.codomain, "evaluation")

    def coarsen(self) -> Self:
        return self.codomain.coarse.evaluation  # type: ignore[return-value]


def _subspace_of(members: Field) -> Subspace:
    fem = members.space.fem
    return fem.subspace(fem.region(members))


def _quotient(integrals: Array, measures: Array) -> Array:
    return np.asarray(np.divide(integrals, measures, out=np.zeros_like(measures), where=measures > 0))
