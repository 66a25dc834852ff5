"""The state equation of a pickled game, where the code that solves it could not come along."""

from dataclasses import dataclass
from typing import NoReturn

from opnep.core.linear import Linear
from opnep.core.spaces import Space, Vector
from opnep.errors import InputError
from opnep.pde.equations import Elliptic

NO_EQUATION = (
    "this is a pickled copy, whose state equation was solved by Firedrake or by your own code, and stayed behind. "
    "Solve the game again with the copy as a start"
)


@dataclass(frozen=True)
class AbsentEquation:
    """The facts that a pickled game keeps of a state equation that it can no longer solve."""

    kind: str
    """The name of its class."""
    is_linear: bool
    description: Elliptic | None
    """The equation itself if it is a built-in one, so that the result can be saved."""


class AbsentSolve(Linear):
    """A placeholder for the solution operator in the costs of a pickled game. Applying it raises an error."""

    is_solve, symbol = True, "S"

    def __init__(self, space: Space) -> None:
        self.domain = self.codomain = space

    def apply(self, x: Vector) -> NoReturn:
        raise InputError(NO_EQUATION)

    def apply_adjoint(self, y: Vector) -> NoReturn:
        raise InputError(NO_EQUATION)
