"""The players of a game, and the bound that they share."""

from dataclasses import dataclass
from math import inf
from numbers import Real
from typing import Any

from opnep.core.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Player:
    """A player who minimises ½ ‖y − target‖² on `observes` + alpha/2 ‖u‖² over lower ≤ u ≤ upper on `acts`.

    A region is a condition such as "x1 < 0.5" or a `Region`, and by default the whole domain.
    """

    alpha: float
    target: Any
    name: str | None = None
    observes: Any = None
    acts: Any = None
    lower: Any = None
    upper: Any = None

    def __post_init__(self) -> None:
        require_positive("alpha", self.alpha)
        if self.name is not None and not (isinstance(self.name, str) and self.name.strip()):
            raise InputError(f"name must be a text that is not empty, got {self.name!r}")


@dataclass(frozen=True, kw_only=True)
class StateBound:
    """Bounds on the state, shared by all players.

    Without a `penalty` they hold exactly, and `multiplier` is a first guess at theirs.
    With the penalty ρ and the multiplier μ, each cost gains 1/(2ρ) ‖(μ + ρ (y − upper))₊‖² for the upper bound
    and 1/(2ρ) ‖(−μ + ρ (lower − y))₊‖² for the lower one.
    """

    upper: Any = None
    lower: Any = None
    penalty: float | None = None
    multiplier: Any = 0

    def __post_init__(self) -> None:
        if self.upper is None and self.lower is None:
            raise InputError("a state bound needs upper or lower")
        if self.penalty is not None:
            require_positive("penalty", self.penalty)


def require_positive(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be a number, got {value!r}")
    if not 0 < float(value) < inf:
        raise InputError(f"{name} must be {'finite' if value == inf else 'positive'}, got {float(value):g}")
