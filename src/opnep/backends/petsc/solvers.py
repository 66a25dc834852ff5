"""PETSc's linear solvers, with our defaults and the user's options."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any, Self

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from opnep.backends.petsc.options import PREFIX, chosen_for, failure, refuse_unsafe, translated
from opnep.errors import InputError
from opnep.linalg.algebra import Array, Inverse
from opnep.pde.elements import PDE_TOLERANCE

PACKAGES = {"cholmod": "suitesparse", "mumps": "mumps", "superlu_dist": "superlu_dist"}
"""The factorisations in the order of our choice, each with the library that PETSc must have been built with."""


class Solver:
    """A KSP for one of the roles. The user's options override the defaults, and PETSc's own database both.

    It gets the matrix A, or only a communicator if the matrix depends on the options. On the side `channel`, the ranks
    find out whether all of them have met an error.
    """

    def __init__(
        self,
        role: str,
        A: PETSc.Mat | MPI.Comm,
        defaults: Mapping[str, Any],
        given: Mapping[str, Any],
        channel: MPI.Comm,
    ) -> None:
        self.role, self._chosen, self._channel = role, chosen_for(role, given), channel
        refuse_unsafe(self._chosen)
        self._options = {f"{role}_{key}": value for key, value in defaults.items()}
        self._options |= (own := {key: value for key, value in given.items() if key.startswith(f"{role}_")})
        self._unread = set(own)
        if isinstance(A, MPI.Comm):
            self.ksp = PETSc.KSP().create(A)
        else:
            self.ksp = PETSc.KSP().create(A.comm)
            self.ksp.setOperators(A)
        self.ksp.setOptionsPrefix(f"{PREFIX}{role}_")
        with self.configured():
            self.ksp.setFromOptions()

    @contextmanager
    def configured(self) -> Iterator[None]:
        """Lend the options to PETSc's database, which it also reads while it sets up and solves.

        PETSc may refuse an option at any of those times, so all of them lie within this context.
        """
        database = PETSc.Options(PREFIX)
        lent = [key for key in self._options if key not in database]
        try:
            with translated(f"{self.role} solver", self._chosen, self._channel):
                for key in lent:
                    database[key] = self._options[key]
                yield
        except InputError:
            self.ksp.incRef()  # It is half set up, and so is never freed: PETSc would fail again in freeing it.
            raise
        finally:
            self._unread = {key for key in self._unread if not database.used(key)}
            for key in lent:
                del database[key]

    def solve(self, b: Array, transposed: bool = False, guess: Array | None = None) -> Array:
        x, right_side = self.ksp.getOperators()[0].createVecs()
        right_side.array[:], x.array[:] = b, 0 if guess is None else guess
        self.ksp.setInitialGuessNonzero(guess is not None)
        self.solve_into(right_side, x, transposed)
        return np.array(x.array_r)

    def solve_into(self, right_side: PETSc.Vec, x: PETSc.Vec, transposed: bool = False) -> None:
        with self.configured():
            (self.ksp.solveTranspose if transposed else self.ksp.solve)(right_side, x)
        if self._unread and self.ksp.comm.rank == 0:
            warnings.warn(f"PETSc did not use the options {sorted(self._unread)}", stacklevel=1)


class KspInverse(Solver):
    """The inverse of an assembled matrix."""

    def __call__(
        self, right_sides: Array, transposed: bool = False, slack: float = 1.0, guesses: Array | None = None
    ) -> Array:
        comm, tolerance = self.ksp.comm.tompi4py(), self.ksp.rtol
        if comm.allreduce(not np.isfinite(right_sides).all()):
            return np.full_like(right_sides, np.nan)
        self.ksp.rtol = min(slack * tolerance, 0.99)
        try:
            if len(right_sides) > 1 and self.ksp.getType() == "preonly":
                return self._checked(self._solve_block(right_sides, transposed))
            starts = [None] * len(right_sides) if guesses is None or self.ksp.getType() == "preonly" else guesses
            return np.stack(
                [self._checked(self.solve(b, transposed, x)) for b, x in zip(right_sides, starts, strict=True)]
            )
        finally:
            self.ksp.rtol = tolerance

    def set_up(self) -> Self:
        """Factorise now, so that a singular matrix shows at once."""
        with self.configured():
            self.ksp.setUp()
        if self.ksp.comm.tompi4py().allreduce(self.ksp.pc.getFailedReason() != 0):
            raise failure(f"{self.role} solver", self._chosen, "it cannot factorise the matrix, which may be singular")
        return self

    def _solve_block(self, right_sides: Array, transposed: bool) -> Array:
        rows, comm = self.ksp.getOperators()[0].getSizes()[0], self.ksp.comm
        B, X = (PETSc.Mat().createDense((rows, (None, len(right_sides))), comm=comm) for _ in range(2))
        for block in B, X:
            block.setUp()
            block.assemble()
        B.getDenseArray()[:] = right_sides.T
        with self.configured():
            (self.ksp.matSolveTranspose if transposed else self.ksp.matSolve)(B, X)
        solutions = np.array(X.getDenseArray().T, order="C")
        B.destroy(), X.destroy()
        return solutions

    def _checked(self, solution: Array) -> Array:
        if (reason := self.ksp.getConvergedReason()) < 0:
            names = (name for name, value in vars(PETSc.KSP.ConvergedReason).items() if value == reason)
            raise failure(f"{self.role} solver", self._chosen, next(names, f"reason {reason}"))
        return solution


def steering(options: Mapping[str, Any]) -> dict[str, Any]:
    """What the user has chosen for the solver of state equations, in the script or in PETSc's database."""
    return {key.removeprefix("pde_"): value for key, value in chosen_for("pde", options).items()}


def _factorization(ranks: int, kind: str, definite: bool = False) -> dict[str, Any]:
    """The options of the best that this PETSc has. One without any package factorises a copy on each rank."""
    serves = {"cholmod": kind == "cholesky" and definite and ranks == 1, "superlu_dist": kind == "lu"}
    for package, library in PACKAGES.items():
        if serves.get(package, True) and PETSc.Sys.hasExternalPackage(library):
            # Scotch orders the matrix, where MUMPS has it. METIS would crash at a SIGTERM.
            # Pivots that are put off, and work that changes its rank, need more room than its analysis foresees.
            mumps = {"mat_mumps_icntl_7": 3, "mat_mumps_icntl_14": 100} if package == "mumps" else {}
            return {"ksp_type": "preonly", "pc_type": kind, "pc_factor_mat_solver_type": package, **mumps}
    return {
        "ksp_type": "preonly",
        "pc_type": "redundant",
        "redundant_pc_type": "lu",
        "redundant_pc_factor_nonzeros_along_diagonal": 1e-300,
    }


def lu_options(ranks: int) -> dict[str, Any]:
    """The options that factorise a system of several fields."""
    return _factorization(ranks, "lu")


def block_inverse(A: PETSc.Mat, options: Mapping[str, Any], channel: MPI.Comm) -> Inverse:
    """An LU factorisation. Any other preconditioner that the user chooses is no inverse by itself, and gets GMRES."""
    defaults = lu_options(A.comm.size)
    if chosen_for("block", options).get("block_pc_type", "lu") != "lu":
        defaults = {"ksp_type": "gmres", "ksp_gmres_restart": 100, "ksp_rtol": PDE_TOLERANCE, "ksp_atol": 0}
    return KspInverse("block", A, defaults, options, channel).set_up()


def pde_inverse(
    A: PETSc.Mat, options: Mapping[str, Any], channel: MPI.Comm, multigrid: bool, definite: bool
) -> Inverse:
    """Our defaults give way to the user's choices, and to what those choices need."""
    given = steering(options)
    ranks, package = A.comm.size, given.get("pc_factor_mat_solver_type")
    direct = "cholesky" if definite and package in (None, "cholmod", "mumps", "petsc") else "lu"
    pc = given.get("pc_type", "gamg" if multigrid and not package else direct)
    defaults = {"pc_type": pc, "ksp_type": "cg" if definite else "gmres", "ksp_rtol": PDE_TOLERANCE, "ksp_atol": 0}
    if pc in ("cholesky", "lu"):
        defaults |= _factorization(ranks, pc, definite) | ({"pc_type": pc} if package else {})
        if ranks > 1 and A.getSize()[0] > 20_000 * ranks and PETSc.Sys.hasExternalPackage("ptscotch"):
            defaults |= {"mat_mumps_icntl_28": 2, "mat_mumps_icntl_29": 1}  # Else one rank orders the whole matrix.
    elif "ksp_type" not in given and "ksp_pc_side" not in given:
        # The norm of a preconditioned residual can be small while the solution is far off.
        defaults["ksp_norm_type"] = "unpreconditioned"
    if definite:
        A.setOption(PETSc.Mat.Option.SPD, True)
    elif pc == "gamg":
        # The Chebyshev smoother and the smoothed aggregates that are its defaults presume a real spectrum.
        defaults |= {"mg_levels_ksp_type": "richardson", "pc_gamg_agg_nsmooths": 0}
        defaults |= {"mg_levels_pc_type": "bjacobi", "ksp_gmres_restart": 100}
    forward = KspInverse("pde", A, defaults, options, channel)
    backward = cache(lambda: KspInverse("pde", A.copy().transpose(), defaults, options, channel))

    def inverse(
        right_sides: Array, transposed: bool = False, slack: float = 1.0, guesses: Array | None = None
    ) -> Array:
        if transposed and not definite and pc != "lu":
            return backward()(right_sides, False, slack, guesses)  # Few preconditioners can be transposed.
        return forward(right_sides, transposed and not definite, slack, guesses)

    return inverse
