"""The linear maps on a mesh from which costs and equations are written."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial, reduce
from itertools import accumulate, pairwise
from math import isfinite
from numbers import Real
from typing import Any, Self

import numpy as np

from opnep.core.dispatch import operate
from opnep.core.linear import Sparse
from opnep.core.maps import Composition, Map, identity
from opnep.core.spaces import Space, Vector
from opnep.core.spans import Span
from opnep.errors import InputError
from opnep.linalg.algebra import Matrix
from opnep.linalg.multigrid.stencils import Bands, Stencil, WeakOperator
from opnep.linalg.sharing import cached_property
from opnep.linalg.steps import Stepwise, constant_in_steps
from opnep.linalg.streams import deferred
from opnep.pde.fields import FunctionSpace, QuadratureSpace
from opnep.pde.systems import Operator


class Slope(Sparse):
    """The derivative of a nodal function along an axis, at the quadrature points."""

    def __init__(self, fem: Any, axis: int, matrix: Matrix) -> None:
        super().__init__(fem.nodal, fem.l2, fem.l2.in_each_step(matrix))
        self.fem, self.axis, self.symbol = fem, axis, f"∂{axis + 1}"

    def coarsen(self) -> Self:
        return self.fem.coarse.slopes[self.axis]

    def __reduce__(self) -> tuple[Any, ...]:
        return _slope_of, (self.fem, self.axis)


def _slope_of(fem: Any, axis: int) -> Slope:
    return fem.slopes[axis]


class Stiffness(Sparse):
    """A linear operator as a map of nodal functions, with zeros where their values are given."""

    symbol = "A"
    acts_step_by_step = True

    def __init__(self, operator: Operator) -> None:
        space, fem, stages = operator.space, operator.fem, operator.stages
        self._bands = {0: [stage.full for stage in stages]}
        if fem.time:
            self._bands[1] = [operator.step_before] * fem.steps
        scale = fem.slices(operator.load / space.weights**2)[0]
        A = Stepwise(self._bands).mapped(lambda A: A.scaled(scale))
        super().__init__(space, space, A if fem.time else A.steps[0])
        self.operator = operator

    @cached_property
    def weak_form(self) -> WeakOperator:
        symmetric = not self.operator.coefficients.convection
        stencil_of = cache(lambda A: Stencil(A, symmetric))
        stencils = {lag: list(map(stencil_of, band)) for lag, band in self._bands.items()}
        return WeakOperator(self.operator.load > 0, Bands(stencils))

    def coarsen(self) -> Self:
        return type(self)(self.operator.coarse)


class Integral(Composition):
    """The integral over the space of an `evaluation`. It takes nodal functions too, and those on the whole domain."""

    def __init__(self, evaluation: Map, factor: float = 1.0) -> None:
        self._evaluation, self._space, self._factor = evaluation, evaluation.codomain, factor
        assert isinstance(self._space, QuadratureSpace)
        self._whole = self._space.whole if self._space.whole is self._space.fem.l2 else self._space
        total = factor * self._of(self._whole)
        super().__init__(total.domain, total.codomain, total.ends)

    def _of(self, space: Space) -> Map:
        if space is self._evaluation.domain:
            return self._evaluation.sum()
        if space is self._space or self._whole is self._space:
            return identity(self._space).sum()
        return (self._space.region * identity(self._whole)).sum()  # type: ignore[attr-defined]

    def __matmul__(self, inner: Any) -> Any:
        if not isinstance(inner, Map | Vector):
            raise InputError("integral @ f takes a map or a vector; for the integral of data, write integral(data)")
        return self._factor * self._of(inner.codomain if isinstance(inner, Map) else inner.space) @ inner

    def __call__(self, x: Any) -> Vector:
        return self @ x if isinstance(x, Vector) else super().__call__(x)

    def coarsen(self) -> Self:
        return type(self)(self._evaluation.coarse, self._factor)


@operate.register
def _operate(integral: Integral, function: Any, *operands: Any) -> Any:
    """A multiple is an integral still, since Python reads c * integral @ f from the left."""
    numbers = [integral._factor if x is integral else x for x in operands]
    if (
        (function is np.multiply or (function is np.divide and operands[0] is integral))
        and all(isinstance(x, Real) and isfinite(x) for x in numbers)
        and not (function is np.divide and numbers[1] == 0)
        and sum(x is integral for x in operands) == 1
    ):
        return Integral(integral._evaluation, float(function(*numbers)))
    return operate.dispatch(Map)(integral, function, *operands)


class SpanInTime(Span):
    """The map a ↦ Σ aₖ(t) φₖ for some `shapes` φ. The amplitudes of one step follow those of the one before."""

    def __init__(self, shapes: Sequence[Vector]) -> None:
        space = shapes[0].space
        assert isinstance(space, FunctionSpace)
        super().__init__(shapes, Space(space.fem.in_time(np.ones(len(shapes))), "amplitudes over time"))
        self.fem, self.domain.times = space.fem, space.fem.times

    @cached_property
    def _sizes(self) -> list[int]:
        """The entries of each step. They are no attribute, which the span on a coarser mesh would inherit."""
        assert isinstance(self.codomain, FunctionSpace)
        return self.codomain.step_sizes

    def with_shapes(self, shapes: Sequence[Vector]) -> Span:
        other = SpanInTime(shapes)
        other.domain = self.domain
        return other

    def apply(self, x: Vector) -> Vector:
        amplitudes = [constant_in_steps(a, self._sizes) for a in x.values.reshape(self.fem.steps, -1).T]
        terms = (deferred(np.multiply, a, shape.values) for a, shape in zip(amplitudes, self.shapes, strict=True))
        return self.codomain.vector(reduce(partial(deferred, np.add), terms))

    def apply_adjoint(self, y: Vector) -> Vector:
        weighted = np.asarray(deferred(np.multiply, self.codomain.weights, y.content))
        steps = [slice(*ends) for ends in pairwise(accumulate(self._sizes, initial=0))]
        moments = np.array([weighted[step] @ shape.values[step] for step in steps for shape in self.shapes])
        return self.domain.vector(self.codomain.algebra.sum(moments) / self.domain.weights)


def span(shapes: Sequence[Vector], over_time: bool) -> Map:
    return SpanInTime(shapes) if over_time else Span(shapes)
