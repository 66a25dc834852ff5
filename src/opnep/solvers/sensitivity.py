"""How a solution moves with its data: one solve with the Newton matrix, or with its adjoint."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from opnep.core.graph import Node
from opnep.core.linear import Multiplication
from opnep.core.maps import NOWHERE, Composition, Constant, Map, constant, identity, stack, zero
from opnep.core.notices import silenced
from opnep.core.pointwise import Projection
from opnep.core.spaces import Vector, is_finite
from opnep.core.ufuncs import Kink, Ufunc
from opnep.errors import ConvergenceWarning, LinearSolveError, PerformanceWarning
from opnep.linalg.algebra import Array
from opnep.linalg.streams import deferred, formed
from opnep.plan.analysis import plan_of
from opnep.solvers.augmented import Loop
from opnep.solvers.constraints import Estimate, constrained
from opnep.solvers.feasibility import Bounds
from opnep.solvers.globalization.ladder import climb
from opnep.solvers.history import History
from opnep.solvers.margins import TOUCHED, margin_of, nearby_arguments
from opnep.solvers.newton import Newton

Ties = Literal["held", "free", "one-sided"]
"""What a bound does that is just touched: it holds, it lets go, or it holds in its own direction alone."""

FEW = 1e-5
"""On a fine mesh some points touch by chance. With less than this share of the weight, they do not count."""

GOAL = 1e-8
"""The relative error of the fields of a derivative."""


class Bounded(NamedTuple):
    """The pointwise bounds of a solution, with its multiplier and the penalty that found it."""

    bounds: Bounds
    multiplier: Vector
    penalty: float


@dataclass
class Sensitivity:
    """`system` takes (x, λ, changes of the data) to (G, c, f): the equation, the map that is `bounded`, and the map
    whose derivative is wanted. Without pointwise bounds, λ and c are one number that nothing uses."""

    system: Map
    x: Vector
    bounded: Bounded | None
    has_ties: bool = False

    def __post_init__(self) -> None:
        self._X, self._C, *self._changes = (part.codomain for part in identity(self.system.domain))
        multiplier = self.bounded.multiplier.pieces if self.bounded else [0.0]
        rest = [np.broadcast_to(0.0, X.size) for own in self._changes for X in own.factors]
        self._locals: dict[Node, Callable[[Ties], Map]] = {}
        point = self.system.domain.join([*self.x.pieces, *multiplier, *rest], apart=True)
        system = Composition.of(self.system)
        has_list = any(isinstance(f, Projection | Kink) and f.codomain.is_plain for f in system.primitives)
        self._nearby = nearby_arguments(system, point) if has_list else []
        self._c = system.evaluate(point, self._record)[1]

    def _record(self, node: Node, f: Map, x: Vector) -> Vector:
        nearby = [arguments[node] for arguments in self._nearby if f.codomain.is_plain]
        if isinstance(f, Projection):
            lower = -np.inf if f.lower is None else f.lower.values
            upper = np.inf if f.upper is None else f.upper.values
            self._locals[node] = self._cone(x, lower, upper, margin_of(x, nearby, abs(x).max()))
            return f(x)
        if isinstance(f, Kink):
            (a, b), (da, db) = f.branches(x), f.branches(identity(f.domain))
            gaps = [np.subtract(*f.branches(other)) for other in nearby]
            margin = margin_of(a - b, gaps, min(abs(a).max(), abs(b).max()))
            cone = self._cone(a - b, *((0.0, np.inf) if f.ufunc is np.minimum else (-np.inf, 0.0)), margin)
            self._locals[node] = lambda ties: _selected(cone(ties), da, db)
            return f(x)
        local = f.linearize(x)
        derivative = _without_zeros(local.derivative) if isinstance(f, Ufunc) else local.derivative
        self._locals[node] = lambda _: derivative
        return local.value

    def _cone(self, x: Vector, lower: Any, upper: Any, margin: Array | float) -> Callable[[Ties], Map]:
        """The derivatives of the projection onto some bounds."""
        X = x.space
        outside, inside, below = formed(
            *(deferred(test, x.content, lower, upper, margin) for test in (_outside, _inside, _below))
        )
        share = X.algebra.sum(float(X.weights[~(outside | inside)].sum())) / (X.volume or 1)
        self.has_ties |= share > FEW

        def derivative(ties: Ties) -> Map:
            if ties != "one-sided":
                return Multiplication(X.vector(inside if ties == "held" else ~outside))
            least, most = (
                np.where(inside | ~(outside | below), -np.inf, 0),
                np.where(inside | (~outside & below), np.inf, 0),
            )
            return Projection(X, X.vector(least), X.vector(most), None)

        return derivative

    def _tangent(self, ties: Ties) -> Composition:
        return Composition.of(self.system).replace(
            lambda node, f: (
                0 * f if isinstance(f, Constant) else self._locals[node](ties) if node in self._locals else f
            )
        )

    def _cone_of_bounds(self, ties: Ties) -> list[Any]:
        """The bounds on the change of c, for each of its factors."""
        assert self.bounded
        c, (bounds, multiplier, _) = self._c, self.bounded
        # Each factor is another constraint, with units of its own.
        is_held = abs(multiplier) > c.space.join([TOUCHED * abs(part).max() for part in multiplier.parts])
        margin = c.space.join([TOUCHED * (part.max() - part.min()) for part in c.parts])
        touches = [abs(bounds.project(c + sign * np.inf) - c) <= margin for sign in (-1, 1)]
        self.has_ties |= ((touches[0] | touches[1]) & ~is_held).max() > 0
        sides = {"held": [touches[0] | touches[1]] * 2, "free": [is_held] * 2, "one-sided": touches}[ties]
        return [
            c.space.vector(np.where((is_held | own).values, 0, sign * np.inf))
            for sign, own in zip((-1, 1), sides, strict=True)
        ]

    def forward(self, changes: Sequence[Vector], ties: Ties = "held") -> Vector | None:
        """The change of f, or None if the solution is not locally unique or a slope is not finite."""
        T, x = self._tangent(ties), identity(self._X)
        given = [constant(self._X, own.space, own) for own in changes]
        if ties == "one-sided":
            return self._at_zero(lambda multiplier: T @ stack(x, multiplier, *given), ties)
        offset = _lazily(T, [0, 0, *changes])
        if not is_finite(offset):
            return None
        return self._at_zero(lambda multiplier: T @ stack(x, multiplier, *(0 * own for own in given)) + offset, ties)

    def backward(self, ties: Ties = "held") -> list[Vector] | None:
        """The gradients of a number f by the data."""
        first, second, *gradients = self._tangent(ties).H
        H = stack(first, second, stack(*gradients))
        Y, _, F = (part.codomain for part in identity(H.domain))
        w, offset = identity(Y), _lazily(H, [0, 0, 1])
        if not is_finite(offset):
            return None
        found = self._at_zero(lambda multiplier: H @ stack(w, multiplier, zero(Y, F)) + offset, ties)
        return None if found is None else list(found)

    def _at_zero(self, system: Callable[[Map], Map], ties: Ties) -> Vector | None:
        """The third of three maps, which depend on a multiplier, where the first is zero and the second in its cone."""
        with np.errstate(all="ignore"), suppress(LinearSolveError), silenced(ConvergenceWarning, PerformanceWarning):
            G, c, wanted = system(zero(NOWHERE, self._C))
            if self.bounded is None:
                plan = plan_of(G, wanted)
                verdict = climb(Newton(50, History(G, None)), plan, plan.origin(), GOAL, final=True)
                return plan.also(verdict.z) if plan.also and verdict.converged and np.isfinite(verdict.error) else None
            (lower, upper), rho = self._cone_of_bounds(ties), self.bounded.penalty
            problem = constrained(lambda multiplier: system(multiplier)[0], c, lower, upper, None)
            start = Estimate(problem.plan(mu := c.codomain.zeros(), rho).origin(), mu, rho)
            found = Loop(rho, 200, History(G, None)).finish(problem, start, GOAL)
            if found.converged:
                return system(constant(NOWHERE, self._C, found.multiplier))[2](found.solution)
        return None


def _outside(x: Array, lower: Array, upper: Array, margin: float) -> Array:
    return (x < lower - margin) | (x > upper + margin) | (lower == upper)


def _inside(x: Array, lower: Array, upper: Array, margin: float) -> Array:
    return (x > lower + margin) & (x < upper - margin)


def _below(x: Array, lower: Array, upper: Array, margin: float) -> Array:
    return x - lower < upper - x


def _selected(second: Map, da: Map, db: Map) -> Map:
    """da where the projection of a − b is held, and db where it is free."""
    if isinstance(second, Multiplication):
        return Multiplication(~second.factor) @ da + second @ db
    return da - second @ (da - db)


def _without_zeros(derivative: Map) -> Map:
    """A change of the data is zero, and so is the derivative of its product with anything else."""
    return Composition.of(derivative).replace(
        lambda _, f: 0 * f if isinstance(f, Multiplication) and not f.domain.algebra.any(f.factor.values) else f
    )


def _lazily(f: Map, parts: Sequence[Any]) -> Vector:
    """The value at some components. What only zeros reach is left out."""
    pairs = zip(identity(f.domain), parts, strict=True)
    with np.errstate(all="ignore"):
        return (f @ stack(*(constant(NOWHERE, own.codomain, part) for own, part in pairs)))(0)
