"""The result of a game."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

from opnep.core.spaces import Vector
from opnep.games.optimality import DiscreteGame
from opnep.games.sets import Sets
from opnep.solvers.result import Result


@dataclass(frozen=True, kw_only=True)
class Equilibrium(Result):
    """A solver's result for a game. Lists have one entry for each player, in the order of `names`."""

    state: Vector
    _game: DiscreteGame = field(repr=False)

    @classmethod
    def of(cls, game: DiscreteGame, result: Result) -> Self:
        # The state costs one more solve.
        counted: dict[str, Any] = vars(result) | {"pde_solves": result.pde_solves + 1}
        return cls(**counted, state=game.state(result.solution), _game=game)

    @property
    def names(self) -> list[str]:
        return list(self._game.players)

    @property
    def controls(self) -> list[Vector]:
        """The controls, each at the quadrature points of the region where it acts."""
        return list(self.solution)

    @cached_property
    def adjoints(self) -> list[Vector]:
        return list(self._game.adjoints(self.solution))

    @cached_property
    def sets(self) -> Sets:
        """Where the bounds are active, as boolean fields at the quadrature points."""
        game = self._game
        controls = [player.sets(p) for player, p in zip(game.players.values(), self.adjoints, strict=True)]
        lower, upper, inactive = map(list, zip(*controls, strict=True))
        state = game.multiplier(self.state) if game.multiplier else game.fem.l2.zeros()
        return Sets(lower, upper, inactive, state != 0)

    @cached_property
    def costs(self) -> list[float]:
        """The costs, without the penalty term."""
        return [
            player.cost(self.state, u) for player, u in zip(self._game.players.values(), self.controls, strict=True)
        ]

    @cached_property
    def constraint_violation(self) -> float:
        """The largest excess of the state over its bounds at a node, or 0."""
        return self._game.violation(self.state)

    def summary(self) -> dict[str, Any]:
        """The figures that `opnep solve --json` prints, but for the time. All ranks must call it."""
        fem = self._game.fem
        return {
            "converged": self.converged,
            "status": str(self.status),
            "message": self.message,
            "residual": self.residual,
            "newton_steps": self.newton_steps,
            "krylov_iterations": self.krylov_iterations,
            "pde_solves": self.pde_solves,
            "nodes": fem.nodes,
            "state_norm": fem.evaluation()(self.state).norm(),
            "players": [
                {"name": name, "cost": cost, "control_norm": u.norm()}
                for name, cost, u in zip(self.names, self.costs, self.controls, strict=True)
            ],
            "constraint_violation": self.constraint_violation,
        }
