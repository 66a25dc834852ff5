"""A game as the costs and constraints of its players."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

from opnep.core.graph import summands
from opnep.core.maps import Composition, Map, identity, stack
from opnep.core.spaces import Product, Vector
from opnep.drivers.copies import is_picklable
from opnep.errors import InputError, place, quoted
from opnep.games.absent import AbsentEquation, AbsentSolve
from opnep.games.bounds import DiscreteBound
from opnep.games.objectives import DiscretePlayer
from opnep.games.players import Player, StateBound
from opnep.linalg.algebra import require_same
from opnep.meshes.mesh import Boundary
from opnep.optimization.conditions import Conditions
from opnep.optimization.responses import Gradient
from opnep.pde.discretization import Discretization
from opnep.pde.equations import Elliptic, Equation, Neumann, Parabolic
from opnep.pde.state import held_equation
from opnep.solvers.result import Outcome


class DiscreteGame(Conditions):
    """The game on one mesh. The `state` y = S(Σ uν) and the `costs` are maps of the controls u = (u₁, …, u_N)."""

    def __init__(
        self,
        fem: Discretization,
        equation: Equation | AbsentEquation,
        players: Mapping[str, Player],
        bounds: Sequence[StateBound],
        cooperative: bool = False,
    ) -> None:
        """`cooperative` players all minimise the sum of their costs."""
        self.leaders = [name for name, player in players.items() if player.leader and not cooperative]
        if len(self.leaders) == len(players):
            self.leaders = []  # Those who all move first move at once.
        self.fem, self.players, self.bounds = fem, dict[str, DiscretePlayer](), list[DiscreteBound]()
        for name, player in players.items():
            with place(f"player {quoted(name)}"):
                self.players[name] = DiscretePlayer(name, player, fem)
                require_same(fem.l2.algebra, f"{name} {player.alpha:.12g}", "players")
                _require_flux(fem, equation, player.acts)
        with place("state"):
            is_built_in = isinstance(equation, Elliptic) and isinstance(equation, Parabolic) == bool(fem.time)
            self.pde = equation = held_equation(fem, equation) if is_built_in and fem.elements.degree else equation  # type: ignore[arg-type]
            if isinstance(equation, AbsentEquation):
                self.S: Map = AbsentSolve(fem.nodal)
                self._is_linear = equation.is_linear
            else:
                self.S, _, self._is_linear = fem.state_maps(equation)
        self._is_cooperative = cooperative
        self.is_convex = self._is_linear and all(player.cost is None for player in players.values())
        """Whether each cost is known to be convex in the player's own control."""
        for number, bound in enumerate(bounds, 1):
            with place("constraint" if len(bounds) == 1 else f"constraint {number}"):
                self.bounds.append(DiscreteBound(bound, list(players), fem))

        controls = list(identity(Product(*(each.act.codomain for each in self.players.values()))))
        # Controls on one region are added there, and so need only one pass to become a source.
        totals: dict[Map, Map] = {}
        for each, u in zip(self.players.values(), controls, strict=True):
            totals[each.act] = totals[each.act] + u if each.act in totals else u
        self.source = reduce(add, (act.H @ total for act, total in totals.items()))
        self.state = y = self.S @ self.source
        costs, constraints = {}, [replace(each.constraint, f=each.constraint.f @ y) for each in self.exact]
        for (name, each), u in zip(self.players.items(), controls, strict=True):
            costs[name] = sum(self.penalties(name), each.of_state) @ y + each.of_control @ u
            constraints += [own.held_by(name) for own in each.constraints(u)]
        if cooperative:
            costs, constraints = (
                dict.fromkeys(costs, sum(costs.values())),
                [replace(each, holders=None) for each in constraints],
            )
        self.spenders = [name for name, player in players.items() if player.budget is not None]
        super().__init__(costs, constraints, [None if each.watch else name for name, each in self.players.items()])

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled copy is composed anew, from the values that the data had."""
        players = {name: each.player for name, each in self.players.items()}
        bounds = [each.bound for each in self.bounds]
        return type(self), (self.fem, self.portable_equation(), players, bounds, self._is_cooperative)

    def portable_equation(self) -> Equation | AbsentEquation:
        """The state equation, or what a pickled copy can know of it."""
        pde = self.pde
        is_built_in = isinstance(pde, Elliptic)
        if isinstance(pde, AbsentEquation) or (self.fem.elements.is_portable and (is_built_in or is_picklable(pde))):
            return pde
        return AbsentEquation(type(pde).__name__, self._is_linear, pde if isinstance(pde, Elliptic) else None)

    @property
    def exact(self) -> list[DiscreteBound]:
        return [each for each in self.bounds if each.is_exact]

    def penalties(self, name: str) -> list[Map]:
        return [each.penalty for each in self.bounds if not each.is_exact and name in each.holders]

    def parts_for(self, multipliers: Sequence[Map] = ()) -> list[Gradient]:
        """Each adjoint passes its player's watch, so that the history counts the nodes that change their sets."""
        parts = super().parts_for(multipliers)
        for k, (each, F) in enumerate(zip(self.players.values(), parts, strict=True)):
            if each.watch and len(terms := summands(F.rest)) == 1:
                ((edge, c),) = terms.items()
                p = c * Composition(self.X, self.fem.nodal, edge.node.args)
                parts[k] = F._replace(rest=(-each.alpha * each.act @ each.watch @ (-p / each.alpha)).ends[0])
        return parts

    @property
    def adjoints(self) -> Map:
        return self.adjoints_for([])

    def adjoints_for(self, multipliers: Sequence[Map]) -> Map:
        """The derivative of each player's Lagrangian by the source of the state equation."""
        edges = [self.derivatives(name, self.source.ends, multipliers)[0] for name in self.players]
        return Composition(self.X, self.fem.nodal ** len(edges), edges)

    @property
    def also(self) -> Map:
        return self.state @ self.u

    def state_of(self, result: Outcome) -> Vector:
        """Where a solve is dear, the state that the solver has found serves."""
        z = result._iterate if result.converged and self.fem.uses_multigrid and "plan" in vars(self) else None
        return self.plan.also(z) if z is not None and self.plan.also else self.state(self.u(result.solution))

    @property
    def lifted(self) -> Map:
        """The map u ↦ (y, p)."""
        return stack(self.state @ self.u, self.adjoints)


def _require_flux(fem: Discretization, equation: Equation | AbsentEquation, acts: Any) -> None:
    if isinstance(acts, Boundary) and isinstance(equation, Elliptic):
        natural = sum(1 * fem.surface.facets(c.on) for c in equation.boundary if isinstance(c, Neumann))
        if fem.l2.algebra.any(fem.surface.facets(acts.on) & (natural == 0)):
            raise InputError(
                "acts: a control on a boundary adds to the flux, so it needs a neumann or robin condition there"
            )
