"""The system on which Newton's method runs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import Self

import numpy as np

from opnep.core.graph import Edge, Primitive, inputs, reads
from opnep.core.implicit import ImplicitSolve
from opnep.core.linear import Solve, System
from opnep.core.maps import ActiveSet, Composition, Constant, Map
from opnep.core.nesting import Nested, NoCoarseVersion
from opnep.core.spaces import Product, Space, Vector, is_finite
from opnep.linalg.algebra import Array
from opnep.plan.cuts import substituted
from opnep.plan.jacobian import Jacobian


@dataclass(frozen=True, eq=False)
class Point:
    """An iterate z of a plan, the residual F there, its Newton derivative, and the sets that decided that."""

    plan: Plan
    z: Vector
    F: Vector
    jacobian: Jacobian
    sets: tuple[ActiveSet, ...]

    @cached_property
    def is_finite(self) -> bool:
        return is_finite(self.F)

    @cached_property
    def has_no_residual(self) -> bool:
        """Whether each entry of F is exactly zero."""
        return not self.F.space.algebra.any(self.F.values)

    @cached_property
    def is_zero(self) -> bool:
        """Whether each entry of z is exactly zero."""
        return not self.z.space.algebra.any(self.z.values)


@dataclass(frozen=True, eq=False)
class Plan(Nested):
    """An equation F(z) = 0 without solves, whose solutions give those of G as u = response(z).

    The first unknowns are *fields*: the values of G's solves, each with the row A z − b(z). The first of those are
    *states*. The others, such as adjoints, are *inner* fields: solving in turn gives them from the rest.
    After the fields come the unknowns that are *kept*, each with a row of its own. Few numbers there are a *border*.
    The other unknowns of G are *local*, and have been eliminated point by point.
    """

    solves: tuple[Primitive, ...]
    states: int
    sources: Composition
    """z ↦ the argument b of each solve, and then the rows of the kept unknowns."""
    response: Composition
    lift: Map
    """u ↦ the outer unknowns, which are all but the inner fields."""
    local: tuple[Space, ...]
    also: Map | None = None
    wanted: int | None = None
    """How many factors of u count in its error, if the others are multipliers."""

    @property
    def unknowns(self) -> Space:
        return self.sources.domain

    @property
    def inner(self) -> range:
        return range(self.states, len(self.solves))

    @property
    def kept(self) -> tuple[Space, ...]:
        return self.unknowns.factors[len(self.solves) :]

    @cached_property
    def parts(self) -> list[Map]:
        """The components of `sources`."""
        return list(self.sources)

    @cached_property
    def rows(self) -> Space:
        """Where F lies."""
        fields = len(self.solves)
        return Product(*self.unknowns.factors[:fields], *(part.codomain for part in self.parts[fields:]))

    @cached_property
    def stages(self) -> list[list[int]]:
        """The fields in groups that can be solved for at once, and in the order in which they feed each other."""
        stages, left = [], {i: reads(self.parts[i].edges) for i in self.inner}
        while left:
            stages.append([i for i, read in left.items() if not read & left.keys()])
            left = {i: read for i, read in left.items() if i not in stages[-1]}
        return [*stages, list(range(self.states))] if self.states else stages

    @cached_property
    def is_linear(self) -> bool:
        return all(f.is_linear or isinstance(f, Constant) for f in (*self.solves, *self.sources.primitives))

    def coarsen(self) -> Self:
        if all(X.is_plain for X in self.unknowns.factors):
            raise NoCoarseVersion("there is no mesh")
        return super().coarsen()

    def at(self, z: Vector) -> Point:
        # A step may leave the domain of a map or overflow. The residual then says so, and NumPy need not.
        with np.errstate(all="ignore"):
            sources, F, rows = self.sources.linearize_lazily(z), self.rows.vector(np.empty(self.rows.size)), []
            for f, x, b, own in zip_longest(
                self.solves, z.parts[: len(self.solves)], sources.value, self.rows.split(F.values)
            ):
                if f:
                    rows.append((row := f.row(x, b))._replace(residual=own))
                own[:] = row.residual if f else b.values
        return Point(self, z, F, Jacobian(self.rows, rows, sources.derivative, self.stages), sources.sets)

    def outer(self, z: Vector) -> Vector:
        return self.lift.codomain.join([part.values for i, part in enumerate(z.parts) if i not in self.inner])

    def settled(self, outer: Vector) -> Vector:
        """The unknowns, with the inner fields solved for exactly."""
        with np.errstate(all="ignore"):
            return self._settle(outer)

    @cached_property
    def _settle(self) -> Map:
        outer = [i for i in range(len(self.unknowns.factors)) if i not in self.inner]
        values: dict[int, Edge] = dict(zip(outer, inputs(len(outer)), strict=True))
        for stage in self.stages[: -1 if self.states else None]:
            edges = [self.solves[i].trace(self.parts[i].edges)[0] for i in stage]
            values |= zip(stage, substituted(edges, values), strict=True)
        return Composition(self.lift.codomain, self.unknowns, [values[i] for i in sorted(values)])

    def remember(self, z: Vector) -> None:
        """Let the solves that follow start from these fields."""
        fields: dict[System, list[Array]] = defaultdict(list)
        for f, part in zip(self.solves, z.parts, strict=False):
            if isinstance(f, Solve):
                fields[f.system].append(part.values)
            elif isinstance(f, ImplicitSolve):
                f.remember(part)
        for system, values in fields.items():
            system.remember(values)

    def origin(self) -> Vector:
        """Zero, but for the nonlinear states, which know a start of their own."""
        parts = [f.system.start.values if isinstance(f, ImplicitSolve) else 0.0 for f in self.solves]
        return self.unknowns.join(parts + [0.0] * len(self.kept))

    def start(self) -> Vector:
        """A start from the data alone: the states that belong to inner fields and kept unknowns of zero."""
        parts = self.unknowns.split((z := self.origin()).values)
        for i, (f, source) in enumerate(zip(self.solves[: self.states], self.parts, strict=False)):
            if not reads(source.edges) & set(range(self.states)):
                with np.errstate(all="ignore"):
                    state = f(source(z))
                parts[i] = state.values if np.isfinite(state.norm()) else parts[i]
        return self.unknowns.join(parts)

    def lifted(self, z: Vector, sign: float = 1.0) -> Vector:
        """The unknowns with the boundary values that their solves leave out, which makes them smooth functions."""
        lifts: Sequence[Vector | None] = [getattr(f, "lift", None) for f in self.solves]
        if all(lift is None for lift in lifts):
            return z
        parts = [0.0 if lift is None else sign * lift.values for lift in lifts]
        return z + self.unknowns.join(parts + [0.0] * len(self.kept))

    def prolonged(self, coarse: Vector) -> Vector:
        """The unknowns of the plan on the next coarser mesh, carried to this one."""
        return self.lifted(self.unknowns.prolong(self.coarse.lifted(coarse)), -1.0)
