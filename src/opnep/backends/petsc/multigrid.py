"""The cycle of multigrid as PETSc's `PCMG`, on the levels of `levels_of`. A user's options reach each level.

By default a level stores no matrix: it is a Python `Mat`, with our smoother as a Python `PC`. A level for which the
user has chosen one of PETSc's preconditioners is assembled, with the node as its block, and so is the coarsest.

On several ranks, PETSc frees the objects that Python has dropped only when all ranks ask it to. So they refer to our
levels weakly, whose memory is then free as soon as the cycle is dropped.
"""

from __future__ import annotations

import re
import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from opnep.backends.petsc.failures import Guard
from opnep.backends.petsc.matrices import as_mat
from opnep.backends.petsc.options import PREFIX, chosen_for, failure
from opnep.backends.petsc.solvers import Solver, lu_options
from opnep.errors import InputError
from opnep.linalg.algebra import Array
from opnep.linalg.multigrid.coarsening import levels_of
from opnep.linalg.multigrid.grids import Coarsening
from opnep.linalg.multigrid.matrices import NodeMatrix
from opnep.linalg.multigrid.smoothers import Smoother
from opnep.linalg.sharing import petsc_turn
from opnep.linalg.sparse import SparseMatrix

ONE_CYCLE = {"ksp_type": "richardson", "ksp_max_it": 1, "ksp_rtol": 0, "ksp_atol": 0}
"""Without tolerances, PETSc runs the cycle in place and forms no residual around it."""

NEEDS_RESIDUALS = re.compile(r"[a-z]+_mg_(levels|fine)_\w*ksp_(?!max_it)")
"""The options of a level's KSP, such as its type or a monitor, that sweeps in place cannot obey."""

OF_A_SMOOTHER = re.compile(r"[a-z]+_mg_(?:levels|fine)_(\d+)?")
"""The start of an option for all levels that are smoothed, or for the one whose number it gives."""


class Level:
    """What the callbacks of PETSc know of one level. As in a `NodeMatrix`, fixed unknowns are zero in all vectors."""

    def __init__(self, comm: MPI.Comm, matrix: NodeMatrix, smoother: Smoother | None) -> None:
        self.comm, self.smoother, self.fixed_places = comm, smoother, matrix.fixed_places
        self.owned, self.width = matrix.nodes.owned, matrix.width
        self.sizes = self.owned * self.width, matrix.nodes.total * self.width
        self.shape = smoother.halo.size if smoother else self.owned, self.width
        """That of a solution, which has further rows for ghosts."""
        self.solution: Array = np.empty(0)
        """The one that PETSc is working on."""

    def vec(self, rows: Array) -> PETSc.Vec:
        """A `Vec` that shares its entries with the owned rows of an array."""
        return PETSc.Vec().createWithArray(rows[: self.owned].ravel(), self.sizes, self.width, self.comm)

    def rows(self, entries: Array) -> Array:
        """The entries of a `Vec`, with a row for each node."""
        return entries.reshape(self.owned, self.width)

    def with_ghosts(self, x: Array) -> Array:
        """The rows x and those of the ghosts. Only the work vectors of PETSc's Krylov methods are copied."""
        assert self.smoother
        whole = self.solution
        if not np.may_share_memory(x, whole):
            whole = np.empty(self.shape)
            whole[: self.owned] = x
        return self.smoother.halo.fill(whole)


class Callbacks:
    """The context of one of PETSc's Python objects on a level."""

    def __init__(self, level: Level, guard: Guard) -> None:
        self.level, self.guard = weakref.proxy(level), guard


class Operator(Callbacks):
    """The `Mat` of a level that is not assembled."""

    def mult(self, _: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        with self.guard.filling(y):
            level = self.level
            product, whole = level.rows(y.array), level.with_ghosts(level.rows(x.array_r))
            np.negative(level.smoother.defect(np.zeros(product.shape), whole, product), out=product)


class Sweep(Callbacks):
    """The `PC` of such a level: one sweep from zero."""

    def apply(self, _: object, b: PETSc.Vec, y: PETSc.Vec) -> None:
        with self.guard.filling(y):
            level = self.level
            x = np.zeros(level.shape)
            level.smoother.smooth(level.rows(b.array_r), x)
            level.rows(y.array)[:] = x[: level.owned]


class SweepsInPlace(Callbacks):
    """Its `KSP`: the iterates of Richardson's method with that `PC`, at half the cost, since no residual is formed."""

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        with self.guard.filling(x):
            level = self.level
            own = level.rows(x.array)
            whole = level.with_ghosts(own)
            for _ in range(ksp.max_it):
                level.smoother.smooth(level.rows(b.array_r), whole)
            if not np.may_share_memory(own, whole):
                own[:] = whole[: level.owned]
        ksp.setIterationNumber(ksp.max_it)
        ksp.setConvergedReason(PETSc.KSP.ConvergedReason.CONVERGED_ITS)


class Interpolation(Callbacks):
    """The `Mat` from the next coarser level: P for each unknown of a node, cut off at those that are fixed."""

    def __init__(self, level: Level, coarse: Level, P: SparseMatrix, guard: Guard) -> None:
        super().__init__(level, guard)
        self.coarse, self.P = weakref.proxy(coarse), weakref.proxy(P)

    def mult(self, mat: PETSc.Mat, coarse: PETSc.Vec, y: PETSc.Vec) -> None:
        y.zeroEntries()
        self.multAdd(mat, coarse, y, y)

    def multAdd(self, _: object, coarse: PETSc.Vec, x: PETSc.Vec, y: PETSc.Vec) -> None:
        with self.guard.filling(y):
            if x != y:
                x.copy(y)
            level, correction, total = self.level, self.coarse.rows(coarse.array_r), self.level.rows(y.array)
            if level.smoother:
                level.smoother.add_prolonged(self.P, correction, total)
            else:
                total += self.P.apply(correction)
            total.ravel()[level.fixed_places] = 0

    def multTranspose(self, _: object, residual: PETSc.Vec, b: PETSc.Vec) -> None:
        with self.guard.filling(b):
            self.coarse.rows(b.array)[:] = self.P.apply_transpose(self.level.rows(residual.array_r))
            b.array[self.coarse.fixed_places] = 0


class PetscCycle(Solver):
    """An `ApproximateInverse` of a `NodeMatrix`, which obeys the options of a `role`.

    PETSc numbers the levels from the coarsest, which is 0.
    """

    def __init__(
        self,
        role: str,
        matrix: NodeMatrix,
        coarsening: Coarsening,
        smoother: type[Smoother],
        comm: MPI.Comm,
        options: Mapping[str, Any],
        channel: MPI.Comm,
    ) -> None:
        self._comm, self._algebra, self._fields = comm, matrix.nodes.algebra, matrix.fields
        self._guard, chosen = Guard(channel), chosen_for(role, options)
        if f"{role}_pc_mg_levels" in chosen:
            raise InputError(f"PETSc cannot serve the option {role}_pc_mg_levels: the levels follow from the mesh")
        is_multigrid = chosen.get(f"{role}_pc_type", "mg") == "mg"
        matrices, self._transfers = _hierarchy(matrix, coarsening) if is_multigrid else ([matrix], [])
        defaults = ONE_CYCLE | (_multigrid_options(len(matrices), comm.size) if is_multigrid else {})
        if not any(key.startswith(f"{role}_ksp_") for key in chosen):
            defaults["ksp_norm_type"] = "none"
        super().__init__(role, comm, defaults, options, channel)
        if is_multigrid:  # The coarser meshes, which give the start, have fewer levels than the options may name.
            self._unread = {key for key in self._unread if _lowest_level(key) < len(matrices)}
        with self.configured():
            self._levels = self._multigrid(matrices, smoother) if is_multigrid else [self._assembled(self.ksp, matrix)]
            self.ksp.setUp()
            coarsest = self.ksp.pc.getMGCoarseSolve() if is_multigrid else self.ksp
        self._guard.raise_failure()
        if self._algebra.any(coarsest.pc.getFailedReason() != 0):
            raise failure(f"{role} solver", chosen, "the coarsest system of multigrid is singular")

    def __call__(self, b: Array, x: Array | None = None) -> Array:
        """One cycle: from zero, or from an earlier result x, which it overwrites."""
        finest = self._levels[-1]
        if b.ravel()[finest.fixed_places].any():
            b = b.copy()
            b.ravel()[finest.fixed_places] = 0
        with petsc_turn(self._comm.size), self._guard.uninterrupted():
            self.ksp.setInitialGuessNonzero(x is not None)
            finest.solution = solution = np.zeros(finest.shape) if x is None else x.reshape(finest.shape)
            right_side, unknown = finest.vec(finest.rows(b)), finest.vec(solution)
            self.solve_into(right_side, unknown)
            right_side.destroy(), unknown.destroy()
            finest.solution = np.empty(0)
            self._algebra.cycles += self._fields * self.ksp.getIterationNumber()
        return solution.reshape(-1, b.shape[1])

    def nested(self, b: Array) -> Array:
        """Full multigrid: on each level, a cycle from the result on the next."""
        with petsc_turn(self._comm.size), self._guard.uninterrupted():
            pc, usual = self.ksp.pc, self.ksp.pc.getMGType()
            pc.setMGType(PETSc.PC.MGType.FULL)
            try:
                return self(b)
            finally:
                pc.setMGType(usual)

    def _multigrid(self, matrices: list[NodeMatrix], smoother: type[Smoother]) -> list[Level]:
        """Hand PCMG its levels."""
        pc, finest = self.ksp.pc, len(matrices) - 1
        coarse_solver = pc.getMGCoarseSolve()
        coarse_solver.setOptionsPrefix(f"{PREFIX}{self.role}_mg_coarse_")  # Also if it is the only level.
        levels = [self._assembled(coarse_solver, matrices[0])]
        for k, (matrix, P) in enumerate(zip(matrices[1:], self._transfers, strict=True), start=1):
            ksp = pc.getMGSmoother(k)
            if any("ksp_monitor" in key for key in self._chosen):
                ksp.setNormType(PETSc.KSP.NormType.DEFAULT)  # PCMG's smoothers take no norms, and would print zeros.
            coarse, level = levels[-1], self._smoothed(ksp, matrix, smoother, finest - k)
            interpolation = Interpolation(level, coarse, P, self._guard)
            pc.setMGInterpolation(k, self._python_mat(level, coarse, interpolation))
            coarse.solution = np.zeros(coarse.shape)
            pc.setMGX(k - 1, coarse.vec(coarse.solution))
            levels.append(level)
        self.ksp.setOperators(*pc.getMGSmoother(finest).getOperators())
        return levels

    def _smoothed(self, ksp: PETSc.KSP, matrix: NodeMatrix, smoother: type[Smoother], depth: int) -> Level:
        """A level with our smoother, unless the options name another. PCMG reads those of the KSP later."""
        if "pc_type" in PETSc.Options(ksp.getOptionsPrefix()):
            ksp.pc.setFromOptions()
            return self._assembled(ksp, matrix)
        level = Level(self._comm, matrix, smoother(matrix))  # type: ignore[call-arg]
        ksp.setOperators(self._python_mat(level, level, Operator(level, self._guard)))
        ksp.pc.setType(PETSc.PC.Type.PYTHON)
        ksp.pc.setPythonContext(Sweep(level, self._guard))
        if any(map(NEEDS_RESIDUALS.match, self._chosen)):
            ksp.setType(PETSc.KSP.Type.RICHARDSON)
        else:
            ksp.setType(PETSc.KSP.Type.PYTHON)
            ksp.setPythonContext(SweepsInPlace(level, self._guard))
            ksp.setNormType(PETSc.KSP.NormType.DEFAULT)  # It takes no norm, but PETSc refuses "none" for it.
        ksp.setTolerances(max_it=smoother.sweeps_at(depth))
        return level

    def _assembled(self, ksp: PETSc.KSP, matrix: NodeMatrix) -> Level:
        mat = as_mat(self._comm, matrix.assembled(), matrix.nodes.owned * matrix.width, matrix.width)
        if ksp.pc.getType() == PETSc.PC.Type.SOR:
            mat.convert(PETSc.Mat.Type.BAIJ)  # Only in this format does it solve for all unknowns of a node together.
        ksp.setOperators(mat)
        return Level(self._comm, matrix, None)

    def _python_mat(self, rows: Level, columns: Level, context: Callbacks) -> PETSc.Mat:
        mat = PETSc.Mat().createPython((rows.sizes, columns.sizes), context, comm=self._comm)
        mat.setUp()
        return mat


def _multigrid_options(levels: int, ranks: int) -> dict[str, Any]:
    """So many levels, of which the coarsest is factorised."""
    coarse = {f"mg_coarse_{key}": value for key, value in lu_options(ranks).items()}
    return {"pc_type": "mg", "pc_mg_levels": levels, **coarse}


def _lowest_level(option: str) -> int:
    """The coarsest level that an option concerns."""
    found = OF_A_SMOOTHER.match(option)
    return int(found[1] or 1) if found else 0


def _hierarchy(matrix: NodeMatrix, coarsening: Coarsening) -> tuple[list[NodeMatrix], list[SparseMatrix]]:
    """The matrices from the coarsest on, and the interpolations between them.

    PETSc factorises the coarsest where it lies, so the level that only gathers it is left out.
    """
    matrices, transfers = [], []
    for own, transfer, is_smoothed in levels_of(matrix, coarsening):
        matrices.append(own)
        if transfer is None or not is_smoothed:
            break
        transfers.append(transfer.P)
    return matrices[::-1], transfers[::-1]
