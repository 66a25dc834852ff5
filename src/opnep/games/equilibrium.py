"""The result of a game."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from html import escape
from typing import Any, Self

from opnep.core.isolation import isolated
from opnep.core.maps import Map, identity, stack
from opnep.core.parameters import Parameter
from opnep.core.spaces import Space, Vector
from opnep.drivers.copies import evaluated, is_picklable
from opnep.drivers.origins import along
from opnep.drivers.results import Result
from opnep.errors import InputError, printable, unknown
from opnep.games.absent import NO_EQUATION, AbsentEquation
from opnep.games.certificate import Certificate, certify
from opnep.games.changes import sensitivity_between, size_along, with_values
from opnep.games.optimality import DiscreteGame
from opnep.games.sets import Sets
from opnep.games.storage import record_of
from opnep.linalg.algebra import Algebra
from opnep.linalg.sharing import cached_property
from opnep.optimization.multipliers import as_density, held_fixed, pointwise_multipliers
from opnep.solvers.result import ConstrainedOutcome, Outcome

MOST_DRAWN = 24


@dataclass(frozen=True, kw_only=True)
class Equilibrium(Result):
    """A solver's result for a game. Lists have one entry for each player, in the order of `names`."""

    state: Vector
    game: Any = field(repr=False)
    """The `Game` that was solved."""
    _game: DiscreteGame = field(repr=False)
    _result: Outcome = field(repr=False)
    _adjoints: Callable[[], list[Vector]] | None = field(default=None, repr=False)
    """Gives the adjoints of a copy that cannot solve for them."""

    @classmethod
    def of(cls, game: Any, discrete: DiscreteGame, result: Outcome, state: Vector | None = None, **more: Any) -> Self:
        common: dict[str, Any] = {each.name: getattr(result, each.name) for each in fields(Outcome)} | more
        if result.converged and not discrete.is_convex:
            common["message"] += " The costs need not be convex, so this point is only known to be stationary."
        before = (algebra := discrete.fem.nodal.algebra).pde_solves
        state = discrete.state_of(result) if state is None else state
        common["pde_solves"] += algebra.pde_solves - before
        common["solution"] = discrete.u(result.solution)
        equilibrium = cls(**common, state=state, game=game, _game=discrete, _result=result)
        if discrete.S.calls_user_code:  # Later, that code may give other values.
            _ = equilibrium.adjoints
        return equilibrium

    def __getstate__(self) -> dict[str, Any]:
        """A game that can be pickled comes along. For another, the copy has one with the values of its data."""
        own, discrete = super().__getstate__() | {"costs": self.costs}, self._game
        equation = discrete.portable_equation()
        if isinstance(equation, AbsentEquation):
            own["_adjoints"] = evaluated(lambda: self.adjoints)
        if is_picklable([self.game, self._origin]):
            return own | {"_origin": self._origin}
        bounds = [each.bound for each in discrete.bounds]
        constraint = bounds if isinstance(self.game.constraint, list | tuple) else next(iter(bounds), None)
        players = [each.player for each in discrete.players.values()]
        game = replace(self.game, mesh=discrete.fem, players=players, constraint=constraint, equation=equation)
        return own | {"game": game}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The game has been composed anew, and with it any spaces of amplitudes. The vectors move to those."""
        game, result = state["_game"], state["_result"]
        result = replace(result, solution=game.X.vector(result.solution.values))
        vars(self).update(state, solution=game.U.vector(state["solution"].values), _result=result)

    def derivative(self, f: Any, parameter: Parameter, direction: Any = None, *, side: int = 0) -> Vector:
        """As for any result, by a number or in a direction. f may also be "costs", "state" or "controls"."""
        origin = self._checked_origin()
        if not isinstance(parameter, Parameter) or parameter not in origin.setting:
            raise InputError("expected a Parameter that appears in the game")
        if direction is None and not parameter.codomain.is_number:
            raise InputError(
                "the parameter has many values, so give a direction; for a gradient, write the game with op.nash"
            )
        value, change = origin.setting[parameter], parameter.codomain.taken(1 if direction is None else direction)

        def nearby(t: float) -> Any:
            return with_values(self.game, {**origin.setting, parameter: parameter.taken(value + t * change)})

        return self._derivative_between(f, nearby, size_along(value, change), side)

    def _derivative_between(self, f: Any, nearby: Callable[[float], Any], size: float, side: int = 0) -> Vector:
        if isinstance(self._game.pde, AbsentEquation):
            raise InputError(NO_EQUATION)

        def discretized(t: float) -> DiscreteGame:
            if (
                not self._game.fem.serves(None, (other := nearby(t)).mesh, other.degree, other.time)
                and other.mesh is not self._game.fem
            ):
                raise InputError("the number moves the mesh or the time, by which there is no derivative")
            return replace(other, mesh=self._game.fem).discretize()

        found = sensitivity_between(self._game, self._result, partial(_chosen, f), discretized, size)
        return along(found, Space(1).function(1), side)

    @cached_property
    def multipliers(self) -> list[Vector]:
        """That of each state bound: positive at the upper one, and negative at the lower.

        It is a density where the bound holds, and concentrates where the true multiplier is a measure.
        """
        pairs = zip(self._game.bounds, self._solved_multipliers, strict=True)
        return [as_density(each.constraint, x) if each.is_exact else x for each, x in pairs]

    @cached_property
    def _solved_multipliers(self) -> list[Vector]:
        """The multipliers at the very points where the bounds hold, which for exact bounds are the nodes."""
        exact = iter(pointwise_multipliers(self._game, self._result))
        return [next(exact) if each.is_exact else each.multiplier(self.state) for each in self._game.bounds]

    @property
    def multiplier(self) -> Vector:
        """That of the first state bound, or zero if there is none."""
        return self.multipliers[0] if self.multipliers else self._game.fem.l2.zeros()

    @property
    def complementarity(self) -> float | None:
        """Under exact state bounds, the integral of |multiplier| times the distance from its bound."""
        return self._result.complementarity if isinstance(self._result, ConstrainedOutcome) else None

    def certify(self, controls: Sequence[Any] | None = None, *, tolerance: float | None = None) -> Certificate:
        """Solve each player's own problem with the others held fixed, and tell how much each could gain.

        `controls` are tested in place of those found. The `tolerance` is the share of its cost that a player may
        gain: by default 1e-8, or 1e-6 under exact state bounds, whose own tolerance enters to first order.
        """
        u = self.solution if controls is None else self.solution.space.function(controls)
        default = 1e-6 if self._game.exact or self._game.leaders else 1e-8
        multipliers = pointwise_multipliers(self._game, self._result)
        with isolated(self.state.space):
            return certify(self._game, list(u), multipliers, default if tolerance is None else tolerance)

    @property
    def stationary_only(self) -> bool:
        """Whether the state equation is nonlinear or a cost is the user's own, so a player might gain elsewhere."""
        return not self._game.is_convex or bool(self._game.leaders)

    @property
    def names(self) -> list[str]:
        return list(self._game.players)

    @property
    def controls(self) -> list[Vector]:
        """The controls, each at the quadrature points of the region where it acts; with shapes, its amplitudes."""
        controls = list(self.solution)
        for control, player in zip(controls, self._game.players.values(), strict=True):
            vars(control)["_bounds"] = player.bounds
        return controls

    @cached_property
    def adjoints(self) -> list[Vector]:
        if self._adjoints:
            return self._adjoints()
        return list(self._game.adjoints_for(held_fixed(self._game, self._result))(self._result.solution))

    @cached_property
    def sets(self) -> Sets:
        """Where the bounds are active, as boolean fields where the controls and the multiplier lie."""
        controls = [player.sets(u) for player, u in zip(self._game.players.values(), self.solution, strict=True)]
        lower, upper, inactive = map(list, zip(*controls, strict=True))
        return Sets(lower, upper, inactive, next(iter(self._solved_multipliers), self.multiplier) != 0)

    @cached_property
    def costs(self) -> list[float]:
        """The costs, without the penalty term."""
        return [
            player.cost(self.state, u) for player, u in zip(self._game.players.values(), self.controls, strict=True)
        ]

    @cached_property
    def constraint_violation(self) -> float:
        """The largest excess of the state over the bounds that all players share at a node, or 0."""
        return max((each.violation(self.state) for each in self._game.bounds if each.is_shared), default=0.0)

    def _figures_of(self, k: int) -> dict[str, Any]:
        game, name, u = self._game, self.names[k], self.controls[k]
        player, figures = game.players[name].player, {"name": name, "cost": self.costs[k], "control_norm": u.norm()}
        if player.shapes is not None:
            over_time = game.fem.time and not player.steady
            figures["amplitudes"] = (u.values.reshape(game.fem.steps, -1).T if over_time else u.values).tolist()
        for spender, price in zip(game.spenders, game.prices, strict=True):
            if spender == name:
                figures |= {"spent": float(game.players[name].total(u)), "price": float(price(self._result.solution))}
        if own := [each.violation(self.state) for each in game.bounds if not each.is_shared and name in each.holders]:
            figures["constraint_violation"] = max(own)
        return figures

    def summary(self) -> dict[str, Any]:
        """The figures that `opnep solve --json` prints, but for the time. All ranks must call it."""
        fem = self._game.fem
        return {
            **super().summary(),
            "nodes": fem.nodes,
            "state_norm": fem.evaluation()(self.state).norm(),
            "players": list(map(self._figures_of, range(len(self.names)))),
            "constraint_violation": self.constraint_violation,
            "stationary_only": self.stationary_only,
            "complementarity": self.complementarity,
        }

    def _fields(self) -> dict[str, Vector]:
        named, sets = {"state": self.state}, self.sets
        for k, (name, player) in enumerate(self._game.players.items()):
            named[f"control {name}"], named[f"adjoint {name}"] = player.field(self.controls[k]), self.adjoints[k]
            named |= {} if player.shapes else {f"active {name}": 1.0 * sets.upper[k] - sets.lower[k]}
        return named | self._named_multipliers()

    def _named_multipliers(self) -> dict[str, Vector]:
        return {"multiplier" + f" {k}" * (k > 1): x for k, x in enumerate(self.multipliers, 1)}

    def _pictured(self) -> tuple[list[tuple[str, Vector, Sequence[Vector]]], list[str]]:
        panels: list[tuple[str, Vector, Sequence[Vector]]] = [("state", self.state, ())]
        players, sets = list(self._game.players.values()), self.sets
        for k, (each, u) in enumerate(zip(players[:MOST_DRAWN], self.controls, strict=False)):
            active = [] if each.shapes else [sets.lower[k], sets.upper[k]]
            panels.append((f"control of {each.player.name or f'player {k + 1}'}", each.field(u), active))
            if u.space.times is not None:
                panels.append((f"amplitudes of {each.player.name or f'player {k + 1}'}", u, ()))
        panels += [(name, x, ()) for name, x in self._named_multipliers().items()]
        return panels, [f"The first {MOST_DRAWN} of {len(players)} players."] * (len(players) > MOST_DRAWN)

    @property
    def _algebra(self) -> Algebra:
        return self.state.space.algebra

    def _record(self) -> dict[str, Any]:
        return {"summary": self.summary(), **record_of(self._game, self._result, self.state, self.game.constraint)}

    def _repr_html_(self) -> str:
        rows = (
            f"<tr><th>{escape(printable(name))}</th><td>{cost:.6g}</td><td>{u.norm():.6g}</td></tr>"
            for name, cost, u in zip(self.names, self.costs, self.controls, strict=True)
        )
        heading = "<tr><th>player</th><th>cost</th><th>control norm</th></tr>"
        return f'<table class="tex2jax_ignore mathjax_ignore">{heading}{"".join(rows)}</table>{super()._repr_html_()}'


def _chosen(f: Any, game: DiscreteGame) -> Map:
    if isinstance(f, Map):
        return f
    u = identity(game.U)
    costs = [
        each.of_state @ game.state + each.of_control @ own for each, own in zip(game.players.values(), u, strict=True)
    ]
    maps = {"costs": stack(*costs), "state": game.state, "controls": u, "costs and state": stack(*costs, game.state)}
    if f not in maps:
        raise unknown("quantity", f, list(maps)[:3])
    return maps[f]
