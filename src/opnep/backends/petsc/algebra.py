"""Ranks that PETSc's star forests link, with its matrix products, Krylov methods and factorisations."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from mpi4py.util import pkl5
from petsc4py import PETSc

from opnep.backends.petsc import failures, matrices
from opnep.backends.petsc.options import check_options, chosen_for
from opnep.backends.petsc.solvers import Solver, block_inverse, pde_inverse, steering
from opnep.errors import LinearSolveError
from opnep.linalg.algebra import (
    Action,
    Algebra,
    Array,
    Inverse,
    Krylov,
    KrylovSolution,
    Matrix,
    require_square_and_finite,
)
from opnep.linalg.sharing import petsc_turn
from opnep.linalg.sparse import SparseMatrix, sparse_matrix

if TYPE_CHECKING:
    from opnep.linalg.multigrid.cycle import ApproximateInverse, Role
    from opnep.linalg.multigrid.grids import Coarsening
    from opnep.linalg.multigrid.matrices import NodeMatrix
    from opnep.linalg.multigrid.smoothers import Smoother

T = TypeVar("T")

KRYLOV_OPTIONS = {
    "gmres": {"ksp_type": "fgmres", "ksp_orthogonalization_cgs_refinement_type": "refine_ifneeded"},
    "bicgstab": {"ksp_type": "bcgs"},
}


class StarForest:
    def __init__(self, comm: MPI.Comm, roots: int, ranks: Array, places: Array) -> None:
        self.sf = PETSc.SF().create(comm)
        self.sf.setGraph(roots, None, np.column_stack([ranks, places]).astype(PETSc.IntType).ravel())

    def broadcast(self, roots: Array, leaves: Array) -> None:
        self.sf.bcastBegin(*(arguments := (_row_of(roots), roots, leaves, MPI.REPLACE)))
        self.sf.bcastEnd(*arguments)

    def add(self, leaves: Array, roots: Array) -> None:
        self.sf.reduceBegin(*(arguments := (_row_of(roots), leaves, roots, MPI.SUM)))
        self.sf.reduceEnd(*arguments)


def _row_of(array: Array) -> MPI.Datatype:
    assert array.dtype == float and array.flags.c_contiguous
    return _floats(array.shape[1] if array.ndim > 1 else 1)


@cache
def _floats(count: int) -> MPI.Datatype:
    return MPI.DOUBLE if count == 1 else MPI.DOUBLE.Create_contiguous(count).Commit()


class PetscAlgebra(Algebra):
    def __init__(self, comm: MPI.Comm, options: Mapping[str, Any]) -> None:
        check_options(options)
        self.comm, self.options, self.is_steered = comm, dict(options), bool(steering(options))
        self.has_krylov_options = bool(chosen_for("newton", options))
        self.rank, self.ranks = comm.rank, comm.size
        self._side_channel = failures.side_channel(comm)

    def sum(self, value: T) -> T:
        total = np.array(value, order="C")
        self.comm.Allreduce(MPI.IN_PLACE, total)
        return total if total.ndim else total.item()  # type: ignore[return-value]

    def max(self, value: float) -> float:
        # MPI compares, and so keeps or drops a NaN by the order of the ranks.
        pair = np.array([value, np.isnan(value)], float)
        self.comm.Allreduce(MPI.IN_PLACE, pair, MPI.MAX)
        return np.nan if pair[1] else float(pair[0])

    def gather(self, item: T) -> list[T]:
        return self.comm.allgather(item)

    def collect(self, item: T) -> list[T]:
        return pkl5.Intracomm(self.comm).gather(item) or []  # The plain call fails beyond 2 GiB.

    def forest(self, roots: int, ranks: Array, places: Array) -> StarForest:
        # On several ranks, PETSc frees what Python has dropped only when all ranks ask it to.
        PETSc.garbage_cleanup(self.comm)
        return StarForest(self.comm, roots, ranks, places)

    def send(self, ranks: Array, *columns: Array | int) -> list[Array]:
        table = np.empty((len(ranks), len(columns)))
        for own, column in zip(table.T, columns, strict=True):
            own[:] = column
        sf = StarForest(self.comm, 1, ranks, 0 * ranks).sf
        sf.setRankOrder(True)  # So that sums, and their rounding, do not depend on who comes first.
        arrived = np.empty((sf.computeDegree()[0], len(columns)))
        sf.gatherBegin(*(arguments := (_row_of(table), table, arrived)))
        sf.gatherEnd(*arguments)
        sf.destroy()
        return [own.astype(np.asarray(column).dtype) for own, column in zip(arrived.T, columns, strict=True)]

    def confirm(self, error: BaseException) -> None:
        failures.confirm(self._side_channel, error)

    def matrix(self, rows: sp.csr_array, owned_columns: int) -> SparseMatrix:
        return sparse_matrix(self, rows, owned_columns)

    def taken(self, mat: PETSc.Mat) -> SparseMatrix:
        return self.matrix(matrices.rows_of(mat), mat.getLocalSize()[1])

    def assembled(self, entries: sp.coo_array, owned_rows: int, owned_columns: int) -> sp.csr_array:
        return matrices.assembled(self.comm, entries, owned_rows, owned_columns)

    def transpose(self, A: Matrix) -> sp.csr_array:
        return matrices.transpose(self.comm, A)

    def product(self, A: Matrix, B: Matrix) -> sp.csr_array:
        return matrices.product(self.comm, A, B)

    def galerkin_product(self, A: Matrix, P: Matrix) -> sp.csr_array:
        return matrices.galerkin_product(self.comm, A, P)

    def _mat(self, matrix: Matrix) -> PETSc.Mat:
        PETSc.garbage_cleanup(self.comm)
        rows = matrix.rows().sorted_indices()
        require_square_and_finite((self.sum(rows.shape[0]), rows.shape[1]), not self.any(~np.isfinite(rows.data)))
        if self.any(abs(rows).sum(axis=1) == 0):
            raise LinearSolveError("the matrix is singular: it has a row of zeros")
        return matrices.as_mat(self.comm, rows, matrix.owned_columns)

    def factorize(self, matrix: Matrix, fields: int = 1) -> Inverse:
        return block_inverse(self._mat(matrix), self.options, self._side_channel)

    def pde_inverse(self, matrix: Matrix, points: Array, definite: bool, is_large: bool) -> Inverse:
        return pde_inverse(self._mat(matrix), self.options, self._side_channel, is_large, definite)

    def cycle(
        self, role: Role, matrix: NodeMatrix, coarsening: Coarsening, smoother: type[Smoother]
    ) -> ApproximateInverse:
        from opnep.backends.petsc.multigrid import PetscCycle  # It loads the compiler.

        with petsc_turn(self.ranks):
            PETSc.garbage_cleanup(self.comm)
            return PetscCycle(role, matrix, coarsening, smoother, self.comm, self.options, self._side_channel)

    def _krylov(self, settings: Krylov, apply: Action, b: Array) -> KrylovSolution:
        PETSc.garbage_cleanup(self.comm)
        guard = failures.Guard(self._side_channel)
        A = PETSc.Mat().createPython(((len(b), None), (len(b), None)), Shell(apply, guard), comm=self.comm)
        A.setUp()
        defaults = KRYLOV_OPTIONS[settings.method] | {
            "ksp_gmres_restart": settings.max_iterations,
            "ksp_max_it": settings.max_iterations,
            "ksp_rtol": settings.tolerance,
            "ksp_atol": 0,
            "pc_type": "none",
        }
        solver = Solver("newton", A, defaults, self.options, self._side_channel)
        try:
            x = solver.solve(b)
            iterations, reason = solver.ksp.getIterationNumber(), solver.ksp.getConvergedReason()
            residual = solver.ksp.getResidualNorm()
            solver.ksp.destroy(), A.destroy()
        finally:
            guard.raise_failure()
        is_finite = reason != PETSc.KSP.ConvergedReason.DIVERGED_NANORINF
        # The user's options may have loosened the tolerance, so the reason alone does not tell.
        converged = reason > 0 and residual <= settings.tolerance * self.sum(float(b @ b)) ** 0.5
        return KrylovSolution(x if is_finite else np.full(len(b), np.nan), iterations, converged)


class Shell:
    """An action on arrays, as the context of a PETSc matrix."""

    def __init__(self, action: Action, guard: failures.Guard) -> None:
        self.action, self.guard = action, guard

    def mult(self, _: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        with self.guard.filling(y):
            y.array[:] = self.action(np.array(x.array_r))


def petsc_world(options: Mapping[str, Any]) -> PetscAlgebra:
    failures.end_all_on_error()
    return PetscAlgebra(MPI.COMM_WORLD, options)
