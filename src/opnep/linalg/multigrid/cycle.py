"""The V-cycle: ours, which serves SciPy, and the way to that of a library, such as PETSc's."""

from typing import Literal, NamedTuple, Protocol, TypeAlias, runtime_checkable

import numpy as np

from opnep.errors import LinearSolveError
from opnep.linalg.algebra import Array
from opnep.linalg.multigrid.coarsening import levels_of
from opnep.linalg.multigrid.grids import Coarsening
from opnep.linalg.multigrid.matrices import NodeMatrix
from opnep.linalg.multigrid.smoothers import Smoother
from opnep.linalg.sparse import SparseMatrix
from opnep.linalg.sparse_lu import SparseLU

Role: TypeAlias = Literal["pde", "cycle"]
"""Whether a cycle is for a state equation or for a Newton system: the prefix of the user's options for it."""


class ApproximateInverse(Protocol):
    """Cycles for a `NodeMatrix`. Their solutions may have further rows, for ghosts.

    A right side may have a row for each component of a node, and then so has its solution.
    """

    def __call__(self, b: Array, x: Array | None = None) -> Array:
        """One cycle: from zero, or from an earlier result x, which it overwrites."""

    def nested(self, b: Array) -> Array:
        """Full multigrid: on each level, a cycle from the result on the next. That is as good as several from zero.

        It may set b to zero at the unknowns that are not free.
        """


@runtime_checkable
class HasCycle(Protocol):
    """An `Algebra` whose library runs the cycle."""

    def cycle(
        self, role: Role, matrix: NodeMatrix, coarsening: Coarsening, smoother: type[Smoother]
    ) -> ApproximateInverse: ...


def cycle_of(role: Role, matrix: NodeMatrix, coarsening: Coarsening, smoother: type[Smoother]) -> ApproximateInverse:
    """The cycle of the back end's library if it has one, and else ours."""
    algebra = matrix.nodes.algebra
    if isinstance(algebra, HasCycle):
        return algebra.cycle(role, matrix, coarsening, smoother)
    return Cycle(matrix, coarsening, smoother)


class SmoothedLevel(NamedTuple):
    smoother: Smoother
    sweeps: int
    P: SparseMatrix
    fixed_places: Array


class CoarsestLevel:
    """The factors of a system that lies on the first rank."""

    def __init__(self, matrix: NodeMatrix) -> None:
        self._free, A = np.flatnonzero(matrix.free), matrix.assembled()
        self._factors, has_failed = None, False
        try:
            self._factors = SparseLU(A[self._free][:, self._free]) if len(self._free) else None
        except LinearSolveError:
            has_failed = True
        if matrix.nodes.algebra.any(has_failed):
            raise LinearSolveError("the coarsest system of multigrid is singular")

    def solve(self, b: Array) -> Array:
        x = np.zeros(b.shape)
        if self._factors:
            x.ravel()[self._free] = self._factors(b.ravel()[None, self._free])[0]
        return x


class Cycle:
    """An `ApproximateInverse` of a `NodeMatrix`."""

    def __init__(self, matrix: NodeMatrix, coarsening: Coarsening, smoother: type[Smoother]) -> None:
        self._algebra, self._fields, self._shape = matrix.nodes.algebra, matrix.fields, (-1, matrix.width)
        self._levels: list[SmoothedLevel] = []
        for depth, (own, transfer, is_smoothed) in enumerate(levels_of(matrix, coarsening)):
            if transfer is None:
                self._coarsest = CoarsestLevel(own)
                break
            sweeps = smoother.sweeps_at(depth) if is_smoothed else 0
            self._levels.append(SmoothedLevel(smoother(own), sweeps, transfer.P, own.fixed_places))  # type: ignore[call-arg]

    def __call__(self, b: Array, x: Array | None = None) -> Array:
        self._algebra.cycles += self._fields
        x = None if x is None else x.reshape(self._shape)
        return self._cycle(0, b.reshape(self._shape), x).reshape(-1, b.shape[1])

    def nested(self, b: Array) -> Array:
        self._algebra.cycles += self._fields
        return self._nested(0, b.reshape(self._shape)).reshape(-1, b.shape[1])

    def _cycle(self, depth: int, b: Array, x: Array | None) -> Array:
        if depth == len(self._levels):
            return self._coarsest.solve(b)
        smoother, sweeps, P, _ = level = self._levels[depth]
        x = np.zeros((smoother.halo.size, b.shape[1])) if x is None else x
        for _ in range(sweeps):
            smoother.smooth(b, x)
        _correct(level, self._cycle(depth + 1, smoother.restricted_defect(P, b, x), None), x)
        for _ in range(sweeps):
            smoother.smooth(b, x)
        return x

    def _nested(self, depth: int, b: Array) -> Array:
        if depth == len(self._levels):
            return self._coarsest.solve(b)
        smoother, _, P, fixed_places = level = self._levels[depth]
        b.ravel()[fixed_places] = 0
        coarse = self._nested(depth + 1, P.apply_transpose(b))
        _correct(level, coarse, x := np.zeros((smoother.halo.size, b.shape[1])))
        return self._cycle(depth, b, x)


def _correct(level: SmoothedLevel, coarse: Array, x: Array) -> None:
    """Add the interpolation of a solution on the next level to the free unknowns of x."""
    level.smoother.add_prolonged(level.P, coarse[: level.P.halo.owned], x)
    x.ravel()[level.fixed_places] = 0
    level.smoother.halo.fill(x)
