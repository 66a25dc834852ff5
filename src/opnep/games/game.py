"""The description of a game."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any

from opnep.backends import discretize, world
from opnep.core.isolation import isolated
from opnep.core.maps import Map
from opnep.core.parameters import Parameter, Setting
from opnep.drivers.explanation import explanation
from opnep.drivers.origins import Origin
from opnep.drivers.solving import Solutions
from opnep.errors import InputError, quoted
from opnep.files.checkpoints import checkpoint_at, keeping
from opnep.games.absent import NO_EQUATION, AbsentEquation
from opnep.games.changes import with_values
from opnep.games.cooperation import Cooperation
from opnep.games.equilibrium import Equilibrium
from opnep.games.methods import plan_of_game, solve_as_in_paper, solve_fast, solve_for_several
from opnep.games.optimality import DiscreteGame
from opnep.games.players import Player, StateBound
from opnep.games.records import digest, fingerprint, has_arrays
from opnep.games.uniqueness import Uniqueness, uniqueness
from opnep.linalg.algebra import KrylovMethod
from opnep.meshes.box import Box
from opnep.meshes.mesh import Mesh
from opnep.pde.discretization import Discretization
from opnep.pde.equations import Elliptic, Equation, Time
from opnep.solvers.result import Monitor, Outcome
from opnep.solvers.sensitivity import Sensitivity


@dataclass(frozen=True)
class Game:
    """Players whose controls add up to the source of one state equation.

    `mesh` is a `Box`, a `Mesh`, a Firedrake mesh or, to choose solvers or share factorisations between
    games, what `discretize` returns. For a `WeakForm` it is the function space, or its part that the players control.
    """

    mesh: Any
    players: Sequence[Player]
    constraint: StateBound | Sequence[StateBound] | None = field(default=None, kw_only=True)
    equation: Equation = field(default_factory=Elliptic, kw_only=True)
    degree: int = field(default=1, kw_only=True)
    time: Time | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not (
            isinstance(self.players, Sequence) and self.players and all(isinstance(p, Player) for p in self.players)
        ):
            raise InputError("players must be a list of one or more Player")
        if not all(isinstance(bound, StateBound) for bound in self._bounds):
            raise InputError(
                f"constraint must be a StateBound or a list of them, got a {type(self.constraint).__name__}"
            )
        if twice := [name for name in self.names if self.names.count(name) > 1]:
            raise InputError(f"two players are named {quoted(twice[0])}")

    @property
    def _bounds(self) -> Sequence[Any]:
        given = self.constraint
        return [] if given is None else given if isinstance(given, list | tuple) else [given]

    @property
    def names(self) -> list[str]:
        """The players' names; a player without one is known by its number, from 1."""
        return [player.name or str(number) for number, player in enumerate(self.players, 1)]

    def discretize(self, backend: str | None = None) -> DiscreteGame:
        """The maps of the game on its mesh."""
        return with_values(self, {})._discretized(backend)

    def _discretized(self, backend: str | None, cooperative: bool = False) -> DiscreteGame:
        if isinstance(self.equation, AbsentEquation):
            raise InputError(NO_EQUATION)
        if not isinstance(fem := self.mesh, Discretization):
            fem = discretize(self.mesh, backend, degree=self.degree, time=self.time)
        elif backend is not None or self.degree not in (1, fem.elements.degree) or self.time not in (None, fem.time):
            raise InputError("the game's mesh is discretised already; give back end, degree and time to discretize")
        return DiscreteGame(
            fem, self.equation, dict(zip(self.names, self.players, strict=True)), self._bounds, cooperative
        )

    def solve(
        self,
        *,
        method: str = "auto",
        start: Any = None,
        krylov: KrylovMethod = "gmres",
        backend: str | None = None,
        tolerance: float = 1e-8,
        max_steps: int | None = None,
        exact: Any = None,
        monitor: Monitor | None = None,
        checkpoint: str | PathLike[str] | None = None,
        resume: bool = False,
    ) -> Equilibrium:
        """Find a Nash equilibrium. Check `converged` of the result.

        The `method` is "auto" for the fast solver, or one of the paper's: "newton" (Algorithm 2, whose `krylov`
        method is "gmres" or "bicgstab") or "active-set" (Algorithm 3). `start` is data for the controls u; three
        values for (y, u, p), of which the fast solver uses u; or an earlier result, from another mesh or from the same,
        whose factorisations are then used again.
        With the `exact` controls, the history has errors and rates.

        A `checkpoint` is a file that is written every few seconds, and when Ctrl-C or SIGTERM ends the solve.
        With `resume`, the solve goes on from that file if it exists.
        """
        options = {
            "method": method,
            "krylov": krylov,
            "backend": backend,
            "tolerance": tolerance,
            "max_steps": max_steps,
        }
        return Description(self, options, {}).solve(
            {}, start, exact=exact, monitor=monitor, checkpoint=checkpoint, resume=resume
        )

    def _solve(
        self,
        method: str,
        start: Any,
        krylov: KrylovMethod,
        backend: str | None,
        tolerance: float,
        max_steps: int | None,
        exact: Any = None,
        monitor: Monitor | None = None,
        checkpoint: str | PathLike[str] | None = None,
        resume: bool = False,
    ) -> tuple[DiscreteGame, Outcome]:
        if isinstance(start, Equilibrium) and self._may_share(start._game.fem, backend):
            game = replace(self, mesh=start._game.fem)._discretized(None)
        else:
            game = self._discretized(backend)
        if game.leaders:  # Their steps are no waypoints.
            checkpoint, resume = None, False
        keeper = checkpoint_at(checkpoint, resume, lambda: self._hashes(game, method), game.fem.nodal.algebra, monitor)
        limits = {"tolerance": tolerance, "exact": exact, "monitor": keeper or monitor}
        limits |= {} if max_steps is None else {"max_steps": max_steps}
        start = None if keeper and keeper.resumed else start
        with isolated(game.fem.nodal), keeping(keeper):
            if method == "auto" and krylov == "gmres":
                result = solve_fast(game, start, **limits)
            else:
                result = solve_as_in_paper(game, method, krylov, start, **limits)
        return game, result

    def _may_share(self, earlier: Discretization, backend: str | None) -> bool:
        """Whether the discretisation of a start gives the same problem as a new one would.

        An array among the data is read in the numbering of the back end, so the start may not choose that.
        """
        is_numbered = has_arrays([self.players, self.constraint, self.equation])
        if backend is None and is_numbered and isinstance(self.mesh, Box | Mesh):
            return world().ranks == 1 and earlier.serves("scipy", self.mesh, self.degree, self.time)
        return earlier.serves(backend, self.mesh, self.degree, self.time)

    def cooperate(
        self,
        *,
        backend: str | None = None,
        tolerance: float = 1e-8,
        max_steps: int = 1000,
        monitor: Monitor | None = None,
    ) -> Cooperation:
        """Minimise the sum of the costs, and compare that with the equilibrium."""
        alone = self.solve(backend=backend, tolerance=tolerance, max_steps=max_steps, monitor=monitor)
        game = replace(with_values(self, {}), mesh=alone._game.fem)._discretized(None, cooperative=True)
        with isolated(game.fem.nodal):
            result = solve_fast(game, None, tolerance, None, monitor, max_steps)
        if result.converged and not alone.converged:
            result = replace(result, status=alone.status, message=f"The equilibrium was not found. {alone.message}")
        return Cooperation.of(self, game, result, equilibrium=alone)

    def _hashes(self, game: DiscreteGame, method: str) -> tuple[str, str]:
        if game.fem.elements.degree is None:
            raise InputError("a checkpoint needs scalar Lagrange elements of degree 1 or 2")
        return self._fingerprint(method), digest(self.mesh, self.players, self.constraint, self.equation)

    def _explanation(self, backend: str | None = None) -> dict[str, Any]:
        game = self.discretize(backend)
        lines = explanation(plan_of_game(game))
        return lines | {"solver": lines["solver"] + "; in a loop that holds the state bounds" * bool(game.exact)}

    def _fingerprint(self, method: str) -> str:
        return fingerprint(method, self.mesh, self.players, self.constraint, self.equation, self.degree, self.time)

    def equilibria(
        self,
        count: int,
        *,
        backend: str | None = None,
        tolerance: float = 1e-8,
        max_steps: int = 1000,
        monitor: Monitor | None = None,
    ) -> Solutions[Equilibrium]:
        """Search for up to `count` distinct equilibria. If fewer are found, more may exist all the same."""
        game = self.discretize(backend)
        with isolated(game.fem.nodal):
            found, message = solve_for_several(game, count, tolerance, max_steps, monitor)
        return Solutions([Equilibrium.of(self, game, result) for result in found], message)

    def uniqueness(self, *, backend: str | None = None) -> Uniqueness:
        """Whether the discrete game can be shown to have only one equilibrium. The game is not solved."""
        return uniqueness(self.discretize(backend))


@dataclass(frozen=True)
class Description(Origin):
    """A game with its parameters in it, and how it was solved."""

    game: Game
    options: Mapping[str, Any]
    setting: Setting

    def solve(self, setting: Setting, start: Any, **options: Any) -> Equilibrium:
        game, result = with_values(self.game, own := dict(setting))._solve(start=start, **{**self.options, **options})
        return Equilibrium.of(self.game, game, result, _origin=replace(self, setting=own))

    def sensitivity(self, f: Map, parameters: Sequence[Parameter]) -> Sensitivity:
        raise InputError("design takes a result of solve, minimize or nash; in a game, make the designer a leader")
