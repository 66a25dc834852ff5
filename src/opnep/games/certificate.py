"""A check of an equilibrium against its definition: no player gains by deviating."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from opnep.core.maps import constant, identity, stack
from opnep.core.notices import silenced
from opnep.core.spaces import Vector
from opnep.errors import ConvergenceWarning, quoted
from opnep.games.leaders import gain_of_leader
from opnep.games.optimality import DiscreteGame
from opnep.optimization.conditions import Conditions
from opnep.optimization.drivers import solved
from opnep.solvers.feasibility import Bounds
from opnep.solvers.history import History
from opnep.solvers.residual import ratio

BLUR = 1e-12
"""The relative accuracy of a state. It is that of the PDE solvers."""


@dataclass(frozen=True, kw_only=True)
class Certificate:
    """How much each player could gain by deviating alone. It is true if `certified`."""

    certified: bool
    gains: list[float]
    """The fall of each cost, with its penalty, at a best response. Under exact state bounds, an upper bound of it."""
    relative_gains: list[float]
    local: bool
    """Whether the costs may be nonconvex, so that a better response may lie further away."""
    message: str

    def __bool__(self) -> bool:
        return self.certified

    def summary(self) -> dict[str, Any]:
        return dict(vars(self))


def certify(
    game: DiscreteGame, controls: Sequence[Vector], multipliers: Sequence[Vector], tolerance: float
) -> Certificate:
    """Solve each player's own problem, with the other controls held fixed.

    Exact state bounds enter through their multipliers λ. The least value of cost + ⟨λ, y − bound⟩ is then at most the
    least cost within the bounds (weak duality), whatever λ is.
    """
    y, exact = game.state(game.U.function(list(controls))), list(zip(game.exact, multipliers, strict=True))
    gains, relative, faults = [], [], []
    for index, (name, player) in enumerate(game.players.items()):
        own, of_state = identity(player.act.codomain), sum(game.penalties(name), player.of_state)
        others = [own if j == index else constant(own.domain, u.space, u) for j, u in enumerate(controls)]
        held = [(each.constraint.f, Bounds(each.project), price) for each, price in exact if name in each.holders]
        priced = sum(((price * (f - bounds.towards(price))).sum() for f, bounds, price in held), of_state)
        J = priced @ game.state @ stack(*others) + player.of_control
        cost = float(of_state(y)) + float(player.of_control(controls[index]))
        if name in game.leaders:
            gain = gain_of_leader(game, controls, name)
            is_solved, least = gain is not None, cost - (gain or 0.0)
        else:
            alone = Conditions({name: J}, player.constraints(own))
            with silenced(ConvergenceWarning):
                best = solved(alone, controls[index], 1e-8, 1000, History(alone.G, None))
            is_solved, least = best.converged, float(J(alone.u(best.solution)))
        # What the cost would change by if only the state's last digits did is no gain.
        rounding = sum(abs(float(of_state(factor * y)) - float(of_state(y))) for factor in (1 - BLUR, 1 + BLUR))
        rounding += BLUR * sum(abs(price).dot(abs(f(y))) for f, _, price in held)
        gains.append(max(cost - least - rounding, 0.0))
        relative.append(ratio(gains[-1], abs(cost)))
        if (controls[index] - player.project(controls[index])).norm() > tolerance * controls[index].norm():
            faults.append(f"the control of player {quoted(name)} breaks its bounds")
        elif (budget := player.player.budget) is not None and (
            float(player.total(controls[index])) - budget > tolerance * float(player.total(abs(controls[index])))
        ):
            faults.append(f"player {quoted(name)} exceeds its budget")
        elif not is_solved:
            faults.append(f"the own problem of player {quoted(name)} could not be solved")
        elif relative[-1] > tolerance:
            faults.append(f"player {quoted(name)} could lower its cost by a share of {relative[-1]:.1e}")
    if exact:
        variation, excess = (
            max(x.max() - x.min() for x in (y, game.state(0))),
            max(each.violation(y) for each in game.exact),
        )
        if excess > tolerance * variation + BLUR * abs(y).max():
            faults.append(f"the state exceeds its bounds by {excess:.1e}")
    is_global = game.is_convex and not game.leaders
    scope = (
        "Certified:" if is_global else "Certified locally only, as the costs need not be convex: near these controls,"
    )
    passed = f"{scope} no player can lower its cost by more than a share of {max(relative):.1e}."
    message = f"Not certified: {'; '.join(faults)}." if faults else passed
    return Certificate(certified=not faults, gains=gains, relative_gains=relative, local=not is_global, message=message)
