"""A user's UFL form as a state equation."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Self

import firedrake as fd
import numpy as np
import ufl

from opnep.backends.firedrake.algebra import PetscAlgebra, PetscMatrix
from opnep.backends.firedrake.spaces import entries, filled
from opnep.core.algebra import Array, Matrix
from opnep.core.errors import InputError, LinearSolveError
from opnep.core.implicit import NonlinearSystem
from opnep.core.linear import Sparse, System
from opnep.core.maps import Map
from opnep.core.nesting import NoCoarseVersion
from opnep.core.spaces import Space, Vector
from opnep.pde.equations import WeakForm
from opnep.pde.systems import factors_fit, verify

DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}


class FormSystem(NonlinearSystem):
    """The residual and its derivatives, which UFL takes. The user's own `Function` is read once and never changed."""

    def __init__(self, equation: WeakForm, V: Any, space: Space, algebra: PetscAlgebra) -> None:
        form, state = equation.residual, equation.state
        if not (isinstance(state, fd.Function) and state.function_space() == V):
            raise InputError("the state of a WeakForm must be a Function in the space that is discretised")
        if not (isinstance(form, ufl.Form) and len(form.arguments()) == 1 and state in form.coefficients()):
            raise InputError("the residual must be a UFL form in the state and one test function")
        self.V, self.space, self.algebra = V, space, algebra
        self.parameters = dict(equation.solver_parameters or DIRECT)
        self._y, self._p = state.copy(deepcopy=True), fd.Function(V)
        self._form = ufl.replace(form, {state: self._y})
        self._jacobian = ufl.algorithms.expand_derivatives(fd.derivative(self._form, self._y))
        self.is_linear = self._y not in self._jacobian.coefficients()

        bcs = [equation.bcs] if isinstance(equation.bcs, fd.DirichletBC) else list(equation.bcs)
        self.zero_bcs, free = fd.homogenize(bcs), filled(fd.Function(V), 1)
        for given, zero in zip(bcs, self.zero_bcs, strict=True):
            given.apply(self._y)
            zero.apply(free)
        self.free, self._start = entries(free), entries(self._y)

    @property
    def start(self) -> Vector:
        return self.space.vector(self._start)

    def residual(self, y: Vector) -> Array:
        filled(self._y, y.values)
        return self.free * entries(fd.assemble(self._form))

    def tangent(self, y: Vector) -> System:
        return Tangent(self, y)

    def jacobian(self, y: Vector, transposed: bool, mat_type: str) -> Any:
        filled(self._y, y.values)
        return fd.assemble(
            fd.adjoint(self._jacobian) if transposed else self._jacobian, bcs=self.zero_bcs, mat_type=mat_type
        )

    def curvature(self, y: Vector, p: Vector) -> Map:
        filled(self._y, y.values), filled(self._p, p.values)
        hessian = fd.assemble(fd.derivative(fd.action(fd.adjoint(self._jacobian), self._p), self._y), mat_type="aij")
        return Sparse(
            self.space, self.space, PetscMatrix(self.algebra, hessian.petscmat).scaled(1 / self.space.weights)
        )

    def coarsen(self) -> Self:
        raise NoCoarseVersion("a form belongs to one mesh")


class Tangent(System):
    """The form's derivative at a state, solved by Firedrake with the user's parameters."""

    def __init__(self, form: FormSystem, y: Vector) -> None:
        self.form, self.y = form, y
        self.space, self.load = form.space, form.free * form.space.weights
        self._solvers: dict[bool, Any] = {}
        self._trusted = False

    @cached_property
    def matrix(self) -> Matrix:
        return PetscMatrix(self.form.algebra, self.form.jacobian(self.y, False, "aij").petscmat)

    def can_factorize(self, fields: int) -> bool:
        # Several unknowns to a vertex fill in as several fields do.
        mesh = self.form.V.mesh().unique()
        return factors_fit(self.space.dimension, mesh.topological_dimension, 2 * fields, self.form.algebra.ranks)

    def invert(self, right_sides: Array, transposed: bool, accuracy: float = 0.0) -> Array:
        form = self.form
        if form.algebra.any(~np.isfinite(right_sides)):
            return np.full_like(right_sides, np.nan)
        if transposed not in self._solvers:
            # The assembled matrix keeps the state at which it was made; a matrix-free one would not.
            A = form.jacobian(self.y, transposed, "nest" if form.parameters.get("mat_type") == "nest" else "aij")
            parameters = {"ksp_rtol": 1e-12} | {
                key: value for key, value in form.parameters.items() if key != "mat_type"
            }
            self._solvers[transposed] = fd.LinearSolver(A, solver_parameters=parameters)
        solutions = []
        for b in right_sides:
            try:
                self._solvers[transposed].solve(x := fd.Function(form.V), filled(fd.Cofunction(form.V.dual()), b))
            except fd.ConvergenceError as error:
                raise LinearSolveError(
                    "the solver of the form failed; is it singular, or are its parameters too weak?"
                ) from error
            solutions.append(entries(x))
        if not (self._trusted or transposed):
            self._trusted = verify(self.matrix, solutions[0], right_sides[0])
        return np.stack(solutions)
