"""The optimality conditions of a game, as a composition of primitives."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from opnep.core.errors import place, quoted
from opnep.core.maps import Map, constant, identity, stack
from opnep.core.pointwise import projection
from opnep.core.spaces import Product, Vector
from opnep.games.players import Player, StateBound
from opnep.pde.discretization import Discretization
from opnep.pde.equations import Elliptic


@dataclass(frozen=True)
class DiscretePlayer:
    """A player's data, each on its own region. `observe` and `act` take a nodal function to those regions."""

    alpha: float
    observe: Map
    act: Map
    target: Vector
    project: Map

    @classmethod
    def of(cls, player: Player, fem: Discretization) -> "DiscretePlayer":
        with place("observes"):
            observe = fem.evaluation(player.observes)
        with place("acts"):
            act = fem.evaluation(player.acts)
        with place("target"):
            target = observe.codomain.function(player.target)
        return cls(player.alpha, observe, act, target, projection(act.codomain, player.lower, player.upper, name=None))

    def cost(self, y: Vector, u: Vector) -> float:
        return ((self.observe(y) - self.target).norm() ** 2 + self.alpha * u.norm() ** 2) / 2


class DiscreteGame:
    """The maps of a game on one mesh. All take the controls u = (u₁, …, u_N):

    - `state` is y = S Σ uν;
    - `adjoints` are the pν = S*(χν (y − target) + λ(y)), where λ is the derivative of the penalty;
    - `G` is u − P(−p/α), whose zeros are the equilibria.
    """

    def __init__(
        self, fem: Discretization, equation: Elliptic, players: Mapping[str, Player], constraint: StateBound | None
    ) -> None:
        self.fem, self.constraint = fem, constraint
        self.players: dict[str, DiscretePlayer] = {}
        for name, player in players.items():
            with place(f"player {quoted(name)}"):
                self.players[name] = DiscretePlayer.of(player, fem)
        with place("state"):
            S = fem.solution_operator(equation, nodal=True)
        everyone = list(self.players.values())

        u = identity(Product(*(player.act.codomain for player in everyone)))
        # Controls on one region are added there, and so need only one pass to become a source.
        totals: dict[Map, Map] = {}
        for each, control in zip(everyone, u, strict=True):
            totals[each.act] = totals[each.act] + control if each.act in totals else control
        y = S @ reduce(add, (act.H @ total for act, total in totals.items()))
        with place("constraint"):
            shared = self._penalty(constraint) @ y if constraint else 0
        p = [S.H @ (each.observe.H @ (each.observe @ y - each.target) + shared) for each in everyone]
        responses = [each.project @ each.act @ (-p_nu / each.alpha) for each, p_nu in zip(everyone, p, strict=True)]
        self.state, self.adjoints, self.G = y, stack(*p), u - stack(*responses)

    def _penalty(self, bound: StateBound) -> Map:
        """The map y ↦ (μ + ρ (y − upper))₊ − (−μ + ρ (lower − y))₊, as a source."""
        L2, E, rho = self.fem.l2, self.fem.evaluation(), bound.penalty
        assert rho is not None
        with place("multiplier"):
            shifted = E + constant(E.domain, L2, bound.multiplier) / rho
        return rho * E.H @ (shifted - projection(L2, bound.lower, bound.upper, name=None) @ shifted)

    def violation(self, y: Vector) -> float:
        """The largest excess of the state over its bounds at a node, or 0."""
        if self.constraint is None:
            return 0.0
        # A penalty reads its bounds inside the cells. At a node they may have no value, which fmax passes over.
        sides = [(1, self.constraint.upper), (-1, self.constraint.lower)]
        excesses = [sign * (y - self.fem.nodal.sample(data)) for sign, data in sides if data is not None]
        return max(float(np.fmax(excess, 0).max()) for excess in excesses)
