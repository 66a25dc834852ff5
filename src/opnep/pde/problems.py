"""A built-in state equation with its data, and where its nonlinear iteration starts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from operator import add
from typing import Any

import numpy as np

from opnep.core.implicit import NonlinearSystem
from opnep.core.linear import Multiplication, System
from opnep.core.maps import Map
from opnep.core.nesting import Nested
from opnep.core.spaces import Vector, read_only
from opnep.errors import place
from opnep.linalg.algebra import Array
from opnep.linalg.sharing import cached_property
from opnep.pde.calculus import Formula
from opnep.pde.systems import Operator, Stage

RIGID = 1e10
"""How many times stiffer than the equation a given value is held, by its operator."""

CORRECTIONS = 12
"""The Newton steps that one step in time gets towards a first guess."""


@dataclass(frozen=True)
class Problem(Nested):
    """A linear operator with its data. The solution is `lift` plus a solve.

    The lift has the boundary values, and their middle elsewhere. So an offset such as 293 K stays out of the solve.
    """

    operator: Operator
    sources: tuple[Vector, ...]
    """Functions on the domain or on parts of the boundary."""
    initial: Vector | None
    values: tuple[tuple[Any, Vector], ...]
    """Names of boundaries, and nodal functions that give y there. Where two meet, the later one holds."""

    @cached_property
    def free(self) -> Vector:
        """Where y is not given."""
        free = self.operator.space.vector(read_only(self.operator.load > 0))
        free.recipe, free.label = lambda: self.coarse.free, "free"
        return free

    @cached_property
    def clamp(self) -> Vector:
        """A stiffness that holds y where it is given, whatever is added to the equation there."""
        A = self.operator
        diagonal = np.concatenate([abs(stage.full.diagonal()) for stage in A.stages])
        clamp = A.space.vector(read_only(RIGID * diagonal / A.space.weights * ~self.free.values))
        clamp.recipe, clamp.label = lambda: self.coarse.clamp, "clamp"
        return clamp

    @cached_property
    def lift(self) -> Vector:
        fem = self.operator.fem
        values, given = np.zeros(fem.nodal.size), np.tile(~self.operator.free, fem.steps)
        for names, data in self.values:
            nodes = np.tile(fem.surface.nodes_on(names), fem.steps)
            values[nodes] = data.values[nodes]
        with place("dirichlet"):
            largest = fem.nodal.function(values).space.algebra.max
        if fem.nodal.algebra.any(given):
            middle = (largest(values[given].max(initial=-np.inf)) - largest(-values[given].min(initial=np.inf))) / 2
            values[~given] = middle
        lift = fem.nodal.vector(values)
        lift.recipe = lambda: self.coarse.lift
        return lift

    @cached_property
    def source(self) -> Vector:
        """What the solve gets besides the control."""
        fem = self.operator.fem
        if all(data.label == 0 for data in self.sources) and self.initial is None and not self.lift.norm():
            return fem.nodal.function(0)
        load = sum(data.space.evaluation.H(data).values for data in self.sources) * fem.nodal.weights  # type: ignore[attr-defined]
        if self.initial is not None:
            first = fem.slices(self.initial.values)[0]
            fem.slices(load)[0] += fem.elements.evaluation.apply_transpose(fem.elements.weights * first)
        if self.lift.norm():
            load -= self.operator.apply(self.lift.values)
        source = fem.nodal.vector(load / fem.nodal.weights)
        source.recipe = lambda: self.coarse.source
        return source


class Semilinear(NonlinearSystem):
    """A y + f(y) = source + x, with f taken at the quadrature points."""

    def __init__(self, problem: Problem, f: Formula) -> None:
        self.problem, self.f, self.space = problem, f, problem.operator.space
        self.E = problem.operator.fem.l2.evaluation

    @property
    def free(self) -> Array:  # type: ignore[override]
        return self.problem.operator.load > 0

    @cached_property
    def start(self) -> Vector:
        """The initial state, the middle of the boundary values, or else the constant at which the sources balance.

        Zero may lie outside the domain of f, as in Kelvin, or lead to another branch.
        """
        problem, fem = self.problem, self.problem.operator.fem
        if problem.initial is not None:
            inside = fem.nodal.sample(problem.initial).values
        else:
            inside = problem.lift.values if self.space.algebra.any(~self.free) else np.array(self._balance())
        return self.space.vector(np.where(self.free, inside, problem.lift.values))

    def _balance(self) -> float:
        """The constant nearest to zero at which the residual's sum rises through zero, as it does at a stable state."""
        A, l2 = self.problem.operator, self.E.codomain
        some = slice(None, None, l2.size // 500 + 1)
        points, weights = self.f.domain.points[:, some], l2.weights[some] * (l2.weights.sum() / l2.weights[some].sum())
        loss, gain = self.space.algebra.sum(
            np.array([A.apply(np.ones(A.space.size)).sum(), A.load @ self.problem.source.values])
        )

        def imbalance(level: float) -> float:
            with np.errstate(all="ignore"):
                sink = self.space.algebra.sum(float(weights @ self.f.at(points, np.full(len(weights), level))))
                return float(loss * level + sink - gain)

        powers = 2.0 ** np.arange(-80, 81)
        levels = np.concatenate([-powers[::-1], [0], powers])
        values = np.array([imbalance(level) for level in levels])
        rises = np.flatnonzero((values[:-1] <= 0) & (values[1:] > 0) & np.isfinite(values[:-1] * 0 + values[1:]))
        if not len(rises):
            return float(min(levels[np.isfinite(values)], key=abs, default=0.0))
        from scipy.optimize import brentq  # Its import takes longer than a small solve.

        k = min(rises, key=lambda k: abs(levels[k]))
        return float(brentq(imbalance, levels[k], levels[k + 1], xtol=1e-300, rtol=1e-12))

    def guess(self, x: Vector) -> Vector | None:
        """In time, each step starts from the one before."""
        A, fem = self.problem.operator, self.problem.operator.fem
        if not fem.time:
            return None
        B, weights, lifts = (
            fem.elements.evaluation,
            fem.time.step * fem.elements.weights,
            fem.slices(self.problem.lift.values),
        )
        loads, states = fem.slices(A.load * (self.problem.source + x).values), [fem.slices(self.start.values)[0]]
        for k, (stage, points) in enumerate(zip(A.stages, fem.slices(fem.l2.points), strict=True)):
            load = loads[k] + (A.mass.apply(states[-1] - lifts[k - 1]) if k else 0)
            y = np.where(A.free, states[-1], lifts[k])
            for _ in range(CORRECTIONS):
                values, slopes = (f.at(points, B.apply(y)) for f in (self.f, self.f.slope))
                residual = A.free * (stage.full.apply(y - lifts[k]) + B.apply_transpose(weights * values) - load)
                tangent = Stage(
                    fem, partial(add, stage.full, B.gram(weights * _finite(slopes))), A.free, definite=False
                )
                step = tangent.invert(residual[None], False)[0]
                y, (change, size) = (
                    y - step,
                    (fem.nodal.algebra.max(abs(v).max(initial=0)) for v in (step, y - states[-1])),
                )
                if not change > 0.1 * size:
                    break
            states.append(y)
        return self.space.vector(np.concatenate(states[1:]))

    def residual(self, y: Vector) -> Array:
        A, lift = self.problem.operator, self.problem.lift
        return A.apply((y - lift).values) + A.load * (self.E.H(self.f(self.E(y))) - self.problem.source).values

    def tangent(self, y: Vector) -> System:
        A, slope = self.problem.operator, self.f.slope(self.E(y))
        return Operator(A.fem, replace(A.coefficients, reaction=slope.space.vector(_finite(slope.values))), base=A)

    def curvature(self, y: Vector, p: Vector) -> Map:
        second = self.f.slope.slope(self.E(y))
        return self.E.H @ Multiplication(self.E(p) * _finite(second.values)) @ self.E


def _finite(slopes: Array) -> Array:
    """A root has no slope at zero. Any other lets Newton's method leave that point."""
    return np.nan_to_num(slopes, nan=0.0, posinf=0.0, neginf=0.0)
