"""Sufficient conditions for a game to have only one equilibrium."""

from dataclasses import dataclass
from functools import reduce
from operator import add, or_
from typing import Any

from opnep.core.linear import multiplication
from opnep.core.maps import Map, identity, stack
from opnep.games.optimality import DiscreteGame
from opnep.solvers.spectrum import Eigenvalue, smallest_eigenvalue, symmetric_part

SCOPE = (
    "This concerns the discrete game on this mesh. The test covers a linear state equation with tracking costs, "
    "and holds whatever the targets and the bounds on controls and state. Under exact state bounds, it "
    "counts the equilibria in which all players share one multiplier."
)


@dataclass(frozen=True, kw_only=True)
class Uniqueness:
    """What can be shown without solving the game. Lists have one entry for each player."""

    unique: bool
    """Whether uniqueness is proved. If not, the equilibrium may be unique all the same."""
    reducible: bool
    """Whether all players observe the same region, so that the game is one convex control problem."""
    offset: float
    """The right side of Assumption 2.1 in the paper, ¼ Σ ‖χ_Z (1 − χν) Sν‖², where Z is all that is observed."""
    assumption_holds: bool
    """Whether α exceeds the offset; if the α differ, whether the terms of that sum over their αν add up to below 1."""
    names: list[str]
    alphas: list[float]
    thresholds: list[float]
    """The multiple of `alphas` at which strong monotonicity is lost. It holds exactly if each α is above its own."""

    @property
    def verdict(self) -> str:
        return "unique" if self.unique else "not shown to be unique"

    @property
    def message(self) -> str:
        if self.unique:
            return f"The players' gradients are strongly monotone, so there is exactly one equilibrium. {SCOPE}"
        factor = self.thresholds[0] / self.alphas[0]
        return f"Uniqueness would follow if every alpha were more than {factor:.4g} times as large. {SCOPE}"

    def summary(self) -> dict[str, Any]:
        """The figures that `opnep check --json` prints, but for the time."""
        players = zip(self.names, self.alphas, self.thresholds, strict=True)
        keys = "verdict", "message", "reducible", "offset", "assumption_holds"
        return {key: getattr(self, key) for key in keys} | {
            "players": [{"name": name, "alpha": alpha, "threshold": threshold} for name, alpha, threshold in players]
        }


def uniqueness(game: DiscreteGame) -> Uniqueness:
    """The gradients are F(u) = D u + M u + constant + a monotone term from the state bounds, with D = diag(αν) and
    (M u)ν = Sν* χν S u. So F is strongly monotone if D^(−½) (M + M*)/2 D^(−½) has no eigenvalue at or below −1.
    """
    players, S = list(game.players.values()), game.S.H.H
    observed = [player.observe.H @ player.observe for player in players]
    regions = [game.fem.l2.function(player.observe.codomain.function(1)) > 0 for player in players]
    union = reduce(or_, regions)
    unseen = [union & ~region for region in regions]

    def squared_norm(A: Map) -> float:
        return -smallest_eigenvalue(-A.H @ A).value

    E = game.fem.evaluation()
    terms = [
        squared_norm(multiplication(rest) @ E @ S @ player.act.H) / 4 if rest.max() else 0.0
        for player, rest in zip(players, unseen, strict=True)
    ]
    reducible = not any(rest.max() for rest in unseen)

    scaled = [player.act / player.alpha**0.5 for player in players]
    y = S @ reduce(add, (act.H @ u for act, u in zip(scaled, identity(game.G.domain), strict=True)))
    M = stack(*(act @ S.H @ chi @ y for act, chi in zip(scaled, observed, strict=True)))
    lowest = Eigenvalue(0, 0) if reducible else smallest_eigenvalue(symmetric_part(M))
    return Uniqueness(
        unique=lowest.value - lowest.error > -1,
        reducible=reducible,
        offset=sum(terms),
        assumption_holds=sum(term / player.alpha for term, player in zip(terms, players, strict=True)) < 1,
        names=list(game.players),
        alphas=[player.alpha for player in players],
        thresholds=[max(0.0, -lowest.value) * player.alpha for player in players],
    )
