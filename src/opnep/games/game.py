"""The description of a game."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from opnep.backends import discretize
from opnep.core.errors import InputError, quoted
from opnep.games.equilibrium import Equilibrium
from opnep.games.optimality import DiscreteGame
from opnep.games.players import Player, StateBound
from opnep.pde.discretization import Discretization
from opnep.pde.equations import Elliptic
from opnep.solvers.fast import solve
from opnep.solvers.result import Monitor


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
        backend: str | None = None,
        tolerance: float = 1e-8,
        max_steps: int = 100,
        monitor: Monitor | None = None,
    ) -> Equilibrium:
        """Find a Nash equilibrium. Check `converged` of the result."""
        game = self.discretize(backend)
        return Equilibrium.of(game, solve(game.G, tolerance=tolerance, max_steps=max_steps, monitor=monitor))
