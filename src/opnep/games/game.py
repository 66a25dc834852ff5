"""The description of a game."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, get_args

from opnep.backends import discretize
from opnep.core.algebra import Krylov, KrylovMethod
from opnep.core.errors import InputError, place, quoted, unknown
from opnep.games.equilibrium import Equilibrium
from opnep.games.optimality import DiscreteGame
from opnep.games.players import Player, StateBound
from opnep.games.uniqueness import Uniqueness, uniqueness
from opnep.pde.discretization import Discretization
from opnep.pde.equations import Elliptic
from opnep.solvers.fast import solve
from opnep.solvers.history import History
from opnep.solvers.inactive_set import solve_on_inactive_set
from opnep.solvers.lifted import lifted_newton, solve_unfolded
from opnep.solvers.result import Monitor

METHODS = ("auto", "newton", "active-set")


@dataclass(frozen=True)
class Game:
    """Players whose controls add up to the source of one state equation.

    `mesh` is a `Box`, a `Mesh`, a Firedrake mesh or, to choose solvers or share factorisations between
    games, what `discretize` returns.
    """

    mesh: Any
    players: Sequence[Player]
    constraint: StateBound | None = field(default=None, kw_only=True)
    equation: Elliptic = field(default_factory=Elliptic, kw_only=True)

    def __post_init__(self) -> None:
        if not (
            isinstance(self.players, Sequence) and self.players and all(isinstance(p, Player) for p in self.players)
        ):
            raise InputError("players must be a list of one or more Player")
        if not isinstance(self.constraint, StateBound | None):
            raise InputError(f"constraint must be a StateBound, got a {type(self.constraint).__name__}")
        if twice := [name for name in self.names if self.names.count(name) > 1]:
            raise InputError(f"two players are named {quoted(twice[0])}")

    @property
    def names(self) -> list[str]:
        """The players' names; a player without one is known by its number, from 1."""
        return [player.name or str(number) for number, player in enumerate(self.players, 1)]

    def discretize(self, backend: str | None = None) -> DiscreteGame:
        """The maps of the game on its mesh."""
        if isinstance(self.mesh, Discretization) and backend is not None:
            raise InputError("the game's mesh is discretised already, so its back end cannot be chosen again")
        fem = self.mesh if isinstance(self.mesh, Discretization) else discretize(self.mesh, backend)
        return DiscreteGame(fem, self.equation, dict(zip(self.names, self.players, strict=True)), self.constraint)

    def solve(
        self,
        *,
        method: str = "auto",
        start: tuple[Any, Any, Any] | None = None,
        krylov: KrylovMethod = "gmres",
        backend: str | None = None,
        tolerance: float = 1e-8,
        max_steps: int = 100,
        exact: Any = None,
        monitor: Monitor | None = None,
    ) -> Equilibrium:
        """Find a Nash equilibrium. Check `converged` of the result.

        The `method` is "auto" for the fast solver, or one of the paper's: "newton" (Algorithm 2, whose `krylov`
        method is "gmres" or "bicgstab") or "active-set" (Algorithm 3). `start` is data for (y, u, p), of which
        the fast solver uses u. With the `exact` controls, the history has errors and rates.
        """
        if method not in METHODS:
            raise unknown("method", method, METHODS)
        if krylov not in get_args(KrylovMethod):
            raise unknown("Krylov method", krylov, get_args(KrylovMethod))
        if krylov != "gmres" and method != "newton":
            raise InputError('only the method "newton" has a choice of Krylov method')
        game = self.discretize(backend)
        with place("start"):
            u, z = game.start((0, 0, 0) if start is None else start)
        if method == "auto":
            result = solve(game.G, u, tolerance=tolerance, max_steps=max_steps, exact=exact, monitor=monitor)
        else:
            reduced = partial(solve_on_inactive_set, settings=Krylov(krylov))
            solve_linear = reduced if method == "newton" else solve_unfolded
            history = History(game.G, monitor, exact)
            result = lifted_newton(game.G, game.lifted, (u, z), solve_linear, tolerance, max_steps, history)
        return Equilibrium.of(game, result)

    def uniqueness(self, *, backend: str | None = None) -> Uniqueness:
        """Whether the discrete game can be shown to have only one equilibrium. The game is not solved."""
        return uniqueness(self.discretize(backend))
