"""Players who move first. The control of each is a parameter of the others' equilibrium, which `design` chooses."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from opnep.core.constraints import Constraint
from opnep.core.maps import Map, identity, stack
from opnep.core.notices import silenced, warn
from opnep.core.parameters import Parameter
from opnep.core.spaces import Product, Vector
from opnep.errors import ConvergenceWarning, InputError
from opnep.games.objectives import DiscretePlayer
from opnep.games.optimality import DiscreteGame
from opnep.optimization.designs.driver import Design, design
from opnep.optimization.drivers import nash
from opnep.optimization.optimum import Optimum
from opnep.solvers.result import Outcome, Status

TOLERANCE = 1e-6
"""That of a leader's stationarity. Its cost is then right to about the square of that."""

ROUNDS = 50
"""How often several leaders answer each other in turn."""


class Lead:
    """A leader's control as `parameters`, with their `limits`.

    Under an L¹ cost it is u⁺ − u⁻ for two parts that are not negative. The `surplus` turns |u| into u⁺ + u⁻, so that
    the cost has no kink. It is zero at an optimum.
    """

    def __init__(self, player: DiscretePlayer, u: Vector) -> None:
        if player.sparsity is None:
            self.parameters = [Parameter(u)]
            self.control: Map = self.parameters[0]
            self.limits, self.surplus = player.constraints(self.control), 0
            return
        self.parameters = plus, minus = [Parameter(u.space.vector((sign * u.values).clip(0))) for sign in (1, -1)]
        self.control, (lower, upper) = plus - minus, (player.project(u + end) for end in (-np.inf, np.inf))
        self.limits = [
            Constraint.between(plus, np.maximum(lower, 0), np.maximum(upper, 0)),
            Constraint.between(minus, np.maximum(-upper, 0), np.maximum(-lower, 0)),
            *player.constraints(self.control)[1:],
        ]
        self.surplus = (player.sparsity * (plus + minus - abs(self.control))).sum()


class Followers:
    """The game of those who do not lead, at some `controls` of all."""

    def __init__(self, game: DiscreteGame, controls: Sequence[Vector], **options: Any) -> None:
        self.game, named = game, dict(zip(game.players, controls, strict=True))
        self.leads = {name: Lead(game.players[name], named[name]) for name in game.leaders}
        self.names = [name for name in game.players if name not in game.leaders]
        own = dict(zip(self.names, identity(Product(*(named[name].space for name in self.names))), strict=True))
        self.everyone: Map = stack(*(own[name] if name in own else self.leads[name].control for name in game.players))
        self.constraints = [
            replace(each, f=each.f @ self.everyone, holders=tuple(holders))
            for each in game.constraints
            if (holders := [name for name in game.holders(each) if name in own])
        ]
        if any(set(each.holders) <= set(game.leaders) for each in game.exact):
            raise InputError("a bound that only leaders hold needs a penalty")
        costs = {name: game.costs[name] @ self.everyone for name in self.names}
        self.result: Optimum = nash(costs, self.constraints, **options)

    def lead(self, name: str, **options: Any) -> Design:
        """The best control of one leader, which becomes its own."""
        lead = self.leads[name]
        cost = self.game.costs[name] @ self.everyone + lead.surplus
        with silenced(ConvergenceWarning):
            found = design(self.result, cost, lead.parameters, lead.limits, tolerance=TOLERANCE, **options)
        for parameter, value in zip(lead.parameters, found.values, strict=True):
            parameter.value = value
        self.result = found.result
        return found


def solve_with_leaders(game: DiscreteGame, start: Vector, monitor: Any, **limits: Any) -> Outcome:
    """The history and the steps are those of the followers' first solve; solves and cycles are those of all."""
    algebra = game.fem.nodal.algebra
    solves, cycles = algebra.pde_solves, algebra.cycles
    followers, designs, is_still = Followers(game, list(start), monitor=monitor, **limits), dict[str, Design](), False
    first, steps = followers.result, 0
    for _ in range(ROUNDS if first.converged else 0):
        designs = {name: followers.lead(name, monitor=None if monitor else lambda *_: None) for name in game.leaders}
        steps += sum(each.steps for each in designs.values())
        if is_still := len(designs) == 1 or not any(each.steps for each in designs.values()):
            break
    last, failed = followers.result, [each for each in designs.values() if not each.converged]
    inner = iter(list(last._raw.solution)[1:] if last._raw.solution.space != last.solution.space else [])
    prices = [
        next(inner)
        if (name := game.holders(each)[0]) in followers.names
        else designs[name].multipliers[0]
        if designs
        else 0
        for each in game.priced
    ]
    u = followers.everyone(last.solution)
    status, message = last.status, last.message
    if first.converged and is_still and not failed:
        message = (
            f"Converged in {steps} quasi-Newton steps, to a local optimum for who leads. The followers: {last.message}"
        )
    elif first.converged:
        status, message = (
            Status.STALLED,
            failed[0].message if failed else "Not converged: the leaders do not come to rest.",
        )
        warn(message, ConvergenceWarning)
    solution = game.X.function([u, *prices]) if prices else u
    counts: dict[str, Any] = {name: getattr(first, name) for name in ("history", "newton_steps", "krylov_iterations")}
    counts |= {"pde_solves": algebra.pde_solves - solves, "cycles": algebra.cycles - cycles}
    return replace(last._raw, solution=solution, status=status, message=message, _iterate=None, **counts)


def gain_of_leader(game: DiscreteGame, controls: Sequence[Vector], name: str) -> float | None:
    """How far its cost falls on the way to the nearest optimum, or None if that is not found."""
    followers = Followers(game, controls)
    if not followers.result.converged:
        return None
    cost = float((game.costs[name] @ followers.everyone)(followers.result.solution))
    found = followers.lead(name, monitor=lambda *_: None)
    return max(cost - found.objective, 0.0) if found.converged else None
