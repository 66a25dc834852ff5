"""The first-order conditions of players who each minimise a cost, as one equation."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import accumulate, pairwise
from operator import add
from typing import Any

import numpy as np

from opnep.core.constraints import Constraint
from opnep.core.gradients import pulled_back, require_cost
from opnep.core.graph import Edge, Graph, inputs
from opnep.core.maps import NOWHERE, Composition, Constant, Map, common_domain, constant, factors_of, identity, stack
from opnep.core.pointwise import projection
from opnep.core.spaces import Product, Space, Vector, derived
from opnep.errors import InputError, place, quoted, unknown
from opnep.linalg.sharing import cached_property
from opnep.optimization.responses import Gradient, Limit, as_limit, response, within
from opnep.optimization.scales import penalty_for, price_for, step_for
from opnep.pde.fields import QuadratureSpace
from opnep.plan.analysis import plan_of
from opnep.plan.plan import Plan
from opnep.solvers.constraints import Constrained, constrained
from opnep.solvers.feasibility import Bounds


class Conditions:
    """Each player owns a component of the unknown u, and each constraint is one of three kinds:

    - a bound on u itself is a projection;
    - one on some numbers, one among controls at each point, or an equality, is `priced`: its multiplier is a further
      unknown;
    - a bound at each point of any other map is `pointwise`. A loop of penalties around the equation holds those.

    A shared constraint has one multiplier for all players, which gives the variational equilibrium.
    """

    def __init__(
        self, costs: Mapping[Any, Map], constraints: Sequence[Constraint], sets: Sequence[str | None] | None = None
    ) -> None:
        """The history names the active sets of each player as in `sets`."""
        for name, J in costs.items():
            require_cost(J, f"the cost of player {quoted(name)}" if len(costs) > 1 else "the cost")
        for number, each in enumerate(constraints, 1):
            if not isinstance(each, Constraint):
                hint = "; write an equality as op.equal(f, g)" * isinstance(each, bool)
                raise InputError(
                    f"constraint {number} must compare a map, as f <= 1 does, but is a {type(each).__name__}{hint}"
                )
        self.costs, self.constraints = dict(costs), list(constraints)
        self.U = common_domain(
            [*costs.values(), *(each.f for each in constraints)], "the unknown of a cost or constraint"
        )
        if self.U is NOWHERE:
            raise InputError("the costs depend on no unknown; make one by op.identity(space)")
        self.owned = dict(zip(costs, _owned(self.U, len(costs)), strict=True))
        self._sets = dict(zip(costs, sets or ["bounds"] * len(costs), strict=True))
        self.limits: list[list[Limit]] = [[] for _ in self.U.factors]
        self._rates: dict[int, Vector] = {}
        self.priced, self.pointwise = list[Constraint](), list[Constraint]()
        for number, each in enumerate(constraints, 1):
            with place(f"constraint {number}"):
                self._sort(each)
        self.X = Product(self.U, *(each.f.codomain for each in self.priced)) if self.priced else self.U
        self.u, *self.prices = identity(self.X) if self.priced else [identity(self.U)]

    def steer_like(self, other: Conditions) -> None:
        """Take the constants of a nearby problem, so that the two equations differ by their data alone."""
        self._rates = other._rates

    def holders(self, constraint: Constraint) -> list[Any]:
        names = list(self.costs)
        if constraint.holders is None:
            return names
        for name in constraint.holders:
            if name not in names and name not in range(len(names)):
                raise unknown("player", name, names)
        return [name if name in names else names[int(name)] for name in constraint.holders]

    def _sort(self, each: Constraint) -> None:
        holders, limits = self.holders(each), list(map(as_limit, each.f.edges, each.lower, each.upper))
        others = {k for name, factors in self.owned.items() if name not in holders for k in factors}
        if all(limit and limit[0] not in others for limit in limits):
            for k, limit in filter(None, limits):
                self.limits[k].append(limit)
        elif each.is_equality or all(X.is_plain for X in each.f.codomain.factors) or _joins_controls(each.f):
            self.priced.append(each)
        else:
            self.pointwise.append(each)

    def derivatives(self, name: Any, parts: Sequence[Edge], multipliers: Sequence[Map] = ()) -> list[Edge]:
        """Those of a player's Lagrangian by some parts of its graph, with `multipliers` for the pointwise bounds."""
        J = self.costs[name]
        values, seeds = [*J.ends], [*constant(self.X, J.codomain, 1).ends]
        constraints, multipliers = [*self.priced, *self.pointwise], [*self.prices, *multipliers]
        for k in self._held[name]:
            if k < len(multipliers):
                values += constraints[k].f.ends
                seeds += multipliers[k].ends
        return pulled_back(self.X, values, seeds, parts)

    @cached_property
    def _held(self) -> dict[Any, list[int]]:
        """For each player, the places of its constraints among the priced and the pointwise ones."""
        held: dict[Any, list[int]] = {name: [] for name in self.costs}
        for k, each in enumerate([*self.priced, *self.pointwise]):
            for name in dict.fromkeys(self.holders(each)):
                held[name].append(k)
        return held

    def gradient(self, multipliers: Sequence[Map] = ()) -> Map:
        """Each player's gradient by its own component."""
        own = inputs(len(self.U.factors))
        found = [self.derivatives(name, [own[k] for k in factors], multipliers) for name, factors in self.owned.items()]
        if len(own) >= len(found):
            return Composition(self.X, self.U, [edge for edges in found for edge in edges])
        entries = zip(np.eye(len(found)), found, strict=True)
        return Composition.of(reduce(add, (Composition(self.X, self.U, edges) * unit for unit, edges in entries)))

    def parts_for(self, multipliers: Sequence[Map] = ()) -> list[Gradient]:
        edges = Graph(self.gradient(multipliers).ends).outputs
        return [Gradient.of(edges[k], k, X, len(edges)) for k, X in enumerate(self.U.factors)]

    @cached_property
    def parts(self) -> list[Gradient]:
        return self.parts_for()

    @cached_property
    def steps(self) -> list[float | Vector]:
        """For each factor, the c of u − c F. Without bounds and prices, any will do."""
        return [
            1 / F.own
            if F.own > 0
            else step_for(Composition(self.X, X, [F.rest]), k)
            if self.priced or self.limits[k] or F.sparsity is not None
            else 1.0
            for k, (F, X) in enumerate(zip(self.parts, self.U.factors, strict=True))
        ]

    def equation(self, multipliers: Sequence[Map] = ()) -> Map:
        """The map G of u and the prices whose zeros meet the conditions."""
        rows, names = list[Edge](), {k: self._sets[name] for name, factors in self.owned.items() for k in factors}
        parts = self.parts_for(multipliers) if multipliers else self.parts
        for k, (F, u) in enumerate(zip(parts, factors_of(self.u), strict=True)):
            if F.own > 0 or self.limits[k] or F.sparsity is not None:
                rows += (u - response(u, F, self.steps[k], self.limits[k], names[k])).ends
            else:
                rows += (F.own * u + Composition(self.X, u.codomain, [F.rest])).ends
        return Composition(self.X, self.X, [*rows, *self._price_rows])

    @cached_property
    def _price_rows(self) -> list[Edge]:
        """λ = ρ (z − P(z)) with z = f + λ/ρ, which comes to f − P(z) = 0."""
        rows: list[Edge] = []
        for each, price in zip(self.priced, self.prices, strict=True):
            sides = zip(each.f.codomain.factors, each.f.ends, price.ends, each.lower, each.upper, strict=True)
            for X, edge, own, lower, upper in sides:
                f, multiplier = Composition(self.X, X, [edge]), Composition(self.X, X, [own])
                if each.is_equality:
                    rows += (f - upper).ends
                    continue
                if len(rows) not in self._rates:
                    self._rates[len(rows)] = price_for(Composition(self.U, X, [edge]), self.steps)
                rho = self._rates[len(rows)]
                rows += (f - projection(X, lower, upper, name="constraints") @ (f + multiplier / rho)).ends
        return rows

    @cached_property
    def G(self) -> Map:
        """The equation without the pointwise bounds."""
        return self.equation()

    @cached_property
    def plan(self) -> Plan:
        return replace(plan_of(self.G, self.also), wanted=len(self.U.factors))

    @property
    def also(self) -> Map | None:
        """A further map that the plan is to give."""
        return None

    def split(self, multiplier: Any) -> list[Any]:
        """That of each pointwise bound, from one vector or map for all."""
        return [multiplier] if len(self.pointwise) == 1 else list(multiplier)

    def scaled(self, multiplier: Any, power: int = 1) -> Any:
        """The multiplier of the pointwise bounds as they are written, from that of the loop; or, for −1, back."""
        if len(self.pointwise) == 1:
            return multiplier
        parts = [scale**power * part for scale, part in zip(self._scales, multiplier, strict=True)]
        return stack(*parts) if isinstance(multiplier, Map) else multiplier.space.function(parts)

    @cached_property
    def _scales(self) -> list[float]:
        """Factors that make the pointwise bounds equally stiff, so that one penalty serves all."""
        none = [constant(self.X, each.f.codomain, 0) for each in self.pointwise]

        def alone(k: int) -> Constrained:
            f = self.pointwise[k].f @ self.u
            return constrained(lambda own: self.equation([*none[:k], own, *none[k + 1 :]]), f, None, None, None)

        penalties = np.array([penalty_for(alone(k)) for k in range(len(none))])
        return np.sqrt(penalties / penalties[0]).tolist()

    @cached_property
    def constrained(self) -> Constrained:
        def bound(each: Constraint, side: Any, scale: float = 1.0) -> Any:
            parts = [x if x is None or scale == 1 else derived(lambda own: scale * own, x) for x in side]
            return nested(each.f.codomain, parts)

        if len(self.pointwise) == 1:
            (only,) = self.pointwise
            c, lower, upper = only.f, bound(only, only.lower), bound(only, only.upper)
        else:
            pairs = list(zip(self.pointwise, self._scales, strict=True))
            c = stack(*(scale * each.f for each, scale in pairs))
            lower, upper = (
                [bound(each, getattr(each, side), scale) for each, scale in pairs] for side in ("lower", "upper")
            )
        problem = constrained(
            lambda multiplier: self.equation(self.split(self.scaled(multiplier))), c @ self.u, lower, upper, None
        )
        return replace(problem, admissible=None if self.priced else self.admissible, wanted=len(self.U.factors))

    @cached_property
    def admissible(self) -> Bounds:
        """The bounds on u itself."""
        parts = factors_of(identity(self.U))
        rows = [within(u, limits, None).ends[0] for u, limits in zip(parts, self.limits, strict=True)]
        return Bounds(Composition(self.U, self.U, rows))


def nested(space: Space, parts: Iterable[Any]) -> Any:
    """Data for a space, from that of each of its factors."""
    following = iter(parts)
    return [nested(X, following) for X in space.components] if isinstance(space, Product) else next(following)


def _joins_controls(f: Map) -> bool:
    """Whether it takes functions in L² point by point. A multiplier then lies in L² too, and needs no penalty."""
    return all(isinstance(X, QuadratureSpace) for X in f.codomain.factors) and all(
        g.is_pointwise or isinstance(g, Constant) or g.repeats for g in Composition.of(f).primitives
    )


def _owned(U: Space, players: int) -> list[range]:
    """The factors of each player. Those who own an entry each of a list of numbers share its one factor."""
    if players == 1 or (U.is_plain and U.size == players):
        return [range(len(U.factors))] * players
    if not (isinstance(U, Product) and len(U.components) == players):
        raise InputError(
            f"{players} costs need an unknown with a component for each, such as U**{players}, but it lies in {U}"
        )
    return [range(*ends) for ends in pairwise(accumulate((len(X.factors) for X in U.components), initial=0))]
