"""What all linear solvers have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from opnep.core.spaces import Vector
from opnep.plan.jacobian import Jacobian
from opnep.solvers.keepsake import Keepsake

Preconditioner: TypeAlias = Callable[[Vector], Vector]

ENTRY = 12
"""The bytes of an entry of a sparse matrix or its factors."""


class LinearSolver(ABC):
    """A way to invert Newton derivatives. It has no state, and equal ones are interchangeable."""

    @property
    @abstractmethod
    def name(self) -> str:
        """What `explain` and the history call it."""

    @abstractmethod
    def prepare(self, J: Jacobian) -> Preconditioner:
        """An approximate inverse of J, or `LinearSolveError`."""

    def prepare_after(self, J: Jacobian, earlier: Keepsake[Any]) -> Preconditioner:
        """As `prepare`. A solver may take over what it has left in `earlier` for another derivative, and leave more."""
        return self.prepare(J)

    def solve_all(self, J: Jacobian, M: Preconditioner, residuals: Sequence[Vector]) -> list[Vector]:
        """What M, its inverse of J, gives for each of several residuals."""
        return [M(r) for r in residuals]

    @abstractmethod
    def memory(self, J: Jacobian) -> float:
        """About how many bytes that inverse takes."""

    @property
    @abstractmethod
    def patience(self) -> int:
        """The iterations of GMRES after which the next solver is likely to be faster."""

    @property
    def slowest_rate(self) -> float:
        """The factor that an iteration of GMRES should gain, if there is another multigrid to try."""
        return 1.0

    @property
    def is_exact(self) -> bool:
        """Whether its inverse errs by rounding alone. If GMRES then makes no progress, J is singular."""
        return False

    @property
    def scales_rows(self) -> bool:
        """Whether its inverse turns every residual into about its error, whatever units the rows have."""
        return True

    @property
    def is_multigrid(self) -> bool:
        """Whether its inverse gains about the same factor whenever it is applied, at a cost linear in the unknowns."""
        return False

    @property
    def loosest_tolerance(self) -> float:
        """The tolerance that GMRES must always meet, since the inverse lets some errors seem smaller than they are."""
        return 1.0

    @property
    def finest_tolerance(self) -> float:
        """The relative error below which GMRES cannot get, since the inverse is itself an iteration."""
        return 0.0


def count_solves(J: Jacobian) -> None:
    """An application of an inverse counts as one PDE solve for each field."""
    for f in J.solves:
        f.domain.algebra.pde_solves += 1
