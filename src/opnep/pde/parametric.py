"""A state equation that has parameters among its data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from opnep.core.graph import ZERO, Edge
from opnep.core.linear import multiplication
from opnep.core.maps import Linearization, Map, identity, stack
from opnep.core.parameters import is_data, value_of
from opnep.core.spaces import Product, Vector, read_only
from opnep.errors import InputError
from opnep.linalg.sharing import PerThread, cached_property
from opnep.meshes.mesh import Boundary
from opnep.pde.equations import Dirichlet, Elliptic, Neumann, Parabolic
from opnep.pde.fields import Field
from opnep.pde.operators import Stiffness
from opnep.pde.state import operator, problem_of, state_maps

SAME = 1e-9
"""Values that differ by less than this share of the largest differ by rounding errors."""


def with_each(item: Any, change: Callable[[Map], Any]) -> Any:
    """An equation, with something else for each map among its data."""
    if isinstance(item, Elliptic | Dirichlet | Neumann):
        return replace(item, **{name: with_each(value, change) for name, value in vars(item).items()})
    if isinstance(item, list | tuple):
        return [with_each(each, change) for each in item]
    return change(item) if isinstance(item, Map) else item


def maps_in(equation: Any) -> list[Map]:
    found: list[Map] = []
    with_each(equation, found.append)
    return found


def parametric(fem: Any, equation: Any, solves: bool) -> Map | None:
    """The solution operator in the nodal space, or else the operator; None for an equation without parameters."""
    if not (data := maps_in(equation)):
        return None
    if isinstance(equation.nonlinearity, Map):
        raise InputError(
            "the nonlinearity is an expression, and takes no parameter. Add the term to fem.operator(), as in "
            "A @ y + c * y**3, and make that a constraint by op.equal"
        )
    if not all(map(is_data, data)):
        raise InputError(
            "the data of an equation may depend on parameters, but not on the unknown. For an unknown coefficient, "
            "write the equation with fem.grad(), and make it a constraint by op.equal"
        )
    f = Parametric(fem, equation, solves, [each.codomain for each in data])
    f.at([each(0) for each in data])  # Bad data shows here.
    return f @ stack(identity(fem.nodal), *data)


def _first_step(value: Field) -> Field:
    """The initial state that a parameter stands for, in every step.

    Of a parameter, the first step counts, and its gradient lies there. If the later steps differ from each other, it
    holds an earlier run, whose end would be meant.
    """
    fem = value.space.fem
    first, *later = fem.slices(value.values)
    noise = SAME * abs(value).max()
    if fem.nodal.algebra.any(any((abs(step - later[0]) > noise).any() for step in later)):
        raise InputError(
            "initial: a parameter counts with its first step, but this one changes over time. To go on from an earlier "
            "run, give the parameter the values of its last step in all steps"
        )
    return value.space.vector(np.tile(first, fem.steps))


class Parametric(Map):
    """A map of a nodal function, and of the values of the maps among the data of an equation."""

    def __init__(self, fem: Any, equation: Elliptic, solves: bool, spaces: Sequence[Any]) -> None:
        self.domain, self.codomain = Product(fem.nodal, *spaces), fem.nodal
        self.fem, self.equation, self.solves, self.symbol = fem, equation, solves, "S" if solves else "A"

    @cached_property
    def _latest(self) -> PerThread[tuple[Sequence[Vector], Elliptic, Map]]:
        return PerThread()

    def at(self, values: Sequence[Vector]) -> tuple[Elliptic, Map]:
        """The equation with these values, and its map. They serve again, and so do their factors."""
        latest = self._latest.value
        if latest is None or any(abs(a - b).max() > 0 for a, b in zip(values, latest[0], strict=True)):
            following = iter(values := [x.frozen() for x in values])
            equation = with_each(
                self.equation, lambda f: float(next(following)) if f.codomain.is_number else next(following)
            )
            if isinstance(equation, Parabolic) and isinstance(equation.initial, Field):
                equation = replace(equation, initial=_first_step(equation.initial))
            f = state_maps(self.fem, equation).solve if self.solves else operator(self.fem, equation)
            latest = self._latest.value = values, equation, f
        return latest[1:]

    def is_affine_in(self, factors: Sequence[int]) -> bool:
        return list(factors) == [0] and self.equation.nonlinearity in (None, 0)

    def linearize(self, x: Vector) -> Linearization:
        local = self.at(x.parts[1:])[1].linearize(x[0])
        return replace(local, derivative=local.derivative @ identity(self.domain)[0])

    def with_data(self, args: Sequence[Map], data: Sequence[tuple[Edge, Map]]) -> Map:
        """The map at the values of its data, and to first order in their changes."""
        equation, f = self.at([value_of(base, change.codomain) for base, change in data[1:]])
        if all(change.ends[0] == ZERO for _, change in data[1:]):
            return f @ args[0]
        following, y = iter(change for _, change in data[1:]), f @ args[0] if self.solves else args[0]
        changes, (problem, nonlinearity) = (
            with_each(self.equation, lambda _: next(following)),
            problem_of(self.fem, equation),
        )
        terms, given, E = self._terms(changes, y), self._given(changes, y), self.fem.evaluation()
        if not self.solves:
            return f @ y + problem.free * terms - multiplication(problem.clamp) @ given
        if given.ends[0] != ZERO:
            terms += Stiffness(problem.operator) @ given
        if nonlinearity:
            terms += E.H @ ((nonlinearity.slope @ E @ y) * (E @ given))
        return f @ (args[0] - terms) + given

    def _terms(self, changes: Any, y: Map) -> Map:
        """What the changes of the data add to the equation at a state."""
        fem, total = self.fem, 0 * y

        def weak(test: Map, change: Any, factor: Any) -> Map:
            """∫ change · factor · test, where the factor is made only if there is a change."""
            if not isinstance(change, Map) or change.ends[0] == ZERO:
                return 0 * y
            read = fem.evaluation() if test.codomain is fem.l2 else test
            return test.H @ ((read @ change if change.codomain is fem.nodal else change) * factor())

        E = fem.evaluation()
        for axis in range(fem.dimension) if isinstance(changes.diffusion, Map) else []:
            total += weak(D := fem.slopes[axis], changes.diffusion, lambda D=D: D @ y)
        for axis, change in enumerate(changes.convection if isinstance(changes.convection, list) else []):
            total += weak(E, change, lambda axis=axis: fem.slopes[axis] @ y)
        total += weak(E, changes.reaction, lambda: E @ y) - weak(E, changes.source, lambda: 0 * E @ y + 1)
        if fem.time:
            first = f"(t < {1.5 * fem.time.step!r}) / {fem.time.step!r}"
            total -= weak(E, changes.initial, lambda: 0 * E @ y + first)
        for each in (each for each in changes.boundary if isinstance(each, Neumann)):
            B = fem.evaluation(Boundary(each.on))
            total += weak(B, each.robin, lambda B=B: B @ y) - weak(B, each.flux, lambda B=B: 0 * B @ y + 1)
        return total

    def _given(self, changes: Any, y: Map) -> Map:
        """The change of the state where it is given. Where two conditions meet, the later one holds."""
        total, taken = 0 * y, np.zeros(self.fem.nodal.size, bool)
        for each in (each for each in changes.boundary[::-1] if isinstance(each, Dirichlet)):
            own = np.tile(self.fem.surface.nodes_on(each.on), self.fem.steps) & ~taken
            if isinstance(each.value, Map):
                total += self.fem.nodal.vector(read_only(own)) * (0 * y + each.value)
            taken = taken | own
        return total
