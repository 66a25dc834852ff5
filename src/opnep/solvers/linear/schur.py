"""The Schur complement of a border."""

from dataclasses import dataclass

from opnep.plan.jacobian import Jacobian
from opnep.solvers.border import bordered
from opnep.solvers.linear.solver import LinearSolver, Preconditioner


@dataclass(frozen=True)
class Schur(LinearSolver):
    """Eliminates a few dense rows and columns, with an `inner` solver for the rest."""

    inner: LinearSolver

    @property
    def name(self) -> str:
        return f"{self.inner.name} within a Schur complement"

    def prepare(self, J: Jacobian) -> Preconditioner:
        return bordered(J, self.inner.prepare)

    def memory(self, J: Jacobian) -> float:
        interior = J.interior.domain.dimension
        return self.inner.memory(J.interior) + 8 * interior * (J.domain.dimension - interior)

    @property
    def patience(self) -> int:
        return self.inner.patience

    @property
    def is_exact(self) -> bool:
        return self.inner.is_exact

    @property
    def scales_rows(self) -> bool:
        return self.inner.scales_rows

    @property
    def is_multigrid(self) -> bool:
        return self.inner.is_multigrid

    @property
    def finest_tolerance(self) -> float:
        return self.inner.finest_tolerance
