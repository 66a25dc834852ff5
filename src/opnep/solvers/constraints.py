"""An equation with bounds on a map of its unknown, and the plans that stand for it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from opnep.core.linear import multiplication
from opnep.core.maps import Composition, Linearization, Map, constant, identity, stack
from opnep.core.nesting import Nested, NoCoarseVersion
from opnep.core.pointwise import Projection
from opnep.core.spaces import Product, Space, Vector
from opnep.errors import InputError, LinearSolveError
from opnep.plan.analysis import plan_of
from opnep.plan.plan import Plan
from opnep.solvers.feasibility import Bounds
from opnep.solvers.linear.systems import NewtonSystems

RIGID = 1e4
"""A bound on the unknown itself starts with a penalty so many times stiffer than the equation. Its Newton steps are
then those of the active set method, and each update of the multiplier gains four digits."""


class Estimate(NamedTuple):
    """Where the loop stands: the unknowns of the plan, the multiplier and the penalty."""

    z: Vector
    multiplier: Vector
    penalty: float
    error: float = np.inf
    """How far z may be from the solution, relative to its size. It is 1 if no more is known than about the set."""


@dataclass(frozen=True)
class Constrained(Nested):
    """The map (u, λ) ↦ G(u, λ), and bounds on c(u) whose multiplier is λ."""

    G: Map
    c: Map
    bounds: Bounds
    admissible: Bounds | None
    wanted: int | None = None
    """As for a plan."""

    def coarsen(self) -> Self:
        if all(X.is_plain for X in Composition.of(self.G).spaces):
            raise NoCoarseVersion("there is no mesh")
        return super().coarsen()

    def given(self, multiplier: Map | Vector) -> Map:
        U, C = self.c.domain, self.c.codomain
        return self.G @ stack(identity(U), multiplier if isinstance(multiplier, Map) else constant(U, C, multiplier))

    def update(self, mu: Vector, rho: float) -> Map:
        """The map c ↦ ρ (z − P(z)) with z = c + μ/ρ. It is (μ + ρ (c − upper))₊ for an upper bound."""
        z = identity(self.c.codomain) + mu / rho
        return rho * (z - self.bounds.project @ z)

    def plan(self, mu: Vector, rho: float) -> Plan:
        """That of the penalised equation, which `also` gives the constraint."""
        return self._plan_with(self.update(mu, rho))

    def plan_on_set(self, multiplier: Vector, rho: float) -> Plan:
        """The same, with the penalty wherever a multiplier is not zero, whichever side of its bound c lies on."""
        excess = identity(self.c.codomain) - self.bounds.towards(multiplier)
        return self._plan_with(rho * multiplication(multiplier != 0) @ excess + multiplier)

    def _plan_with(self, multiplier: Map) -> Plan:
        return replace(plan_of(self.given(multiplier @ self.c), also=self.c), wanted=self.wanted)

    @property
    def is_direct(self) -> bool:
        return not any(f.is_solve for f in Composition.of(self.c).primitives)

    def natural_penalty(self) -> float:
        """The multiplier that moves the constraint by 1, in the linearised equation without its other bounds."""
        U, C = self.c.domain, self.c.codomain
        push, origin = C.random() if self.is_direct else C.function(1), self.G.domain.zeros()
        # At the slope 1 a projection lets all pass, but a shrinkage nothing.
        for slope in 1, 0.5:
            free = Composition.of(self.G).replace(
                lambda _, f, slope=slope: slope * identity(f.domain) if isinstance(f, Projection) else f  # type: ignore[misc]
            )
            with np.errstate(all="ignore"), suppress(LinearSolveError):
                linear = replace(self, G=free.linearize(origin).derivative)
                plan = plan_of(linear.given(push), also=self.c.linearize(U.zeros()).derivative)
                step = NewtonSystems().correction(plan.at(plan.unknowns.zeros()), 0.1)
                if 0 < (moved := constraint_at(plan, step.delta).norm()) < np.inf:
                    return push.norm() / moved * (RIGID if self.is_direct else 1)
        return 1.0


def constraint_at(plan: Plan, z: Vector) -> Vector:
    assert plan.also is not None
    return plan.also(z)


def constrained(
    equation: Callable[[Map], Map], c: Map, lower: Any, upper: Any, admissible: tuple[Any, Any] | None
) -> Constrained:
    """The problem as one composition in (u, λ), which can pass to coarser meshes as a Python function cannot."""
    U, C = c.domain, c.codomain
    holder = Placeholder(U, C)
    G = Composition.of(equation(holder))
    U.require(G.domain, "the argument of the equation")
    both = identity(Product(U, C))
    multiplier = both[1].edges
    outputs = G.graph.rewrite(both[0].edges, lambda _, f, args: multiplier if f is holder else f.trace(args))
    box = None if admissible is None else Bounds.of(U, *admissible)
    return Constrained(Composition(both.domain, G.codomain, outputs), c, Bounds.of(C, lower, upper, "state bound"), box)


class Placeholder(Map):
    """Stands for the multiplier while an equation is composed."""

    def __init__(self, domain: Space, codomain: Space) -> None:
        self.domain, self.codomain = domain, codomain

    def linearize(self, x: Vector) -> Linearization:
        raise InputError("the multiplier has no value while the equation is composed")
