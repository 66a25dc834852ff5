"""A user's UFL form as a state equation."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

import firedrake as fd
import numpy as np
import ufl
from firedrake.mg.ufl_utils import coarsen

from opnep.backends.firedrake.geometry import Geometry
from opnep.backends.firedrake.spaces import entries, filled
from opnep.backends.petsc.algebra import PetscAlgebra
from opnep.backends.petsc.failures import side_channel
from opnep.backends.petsc.options import translated
from opnep.core.implicit import NonlinearSystem
from opnep.core.linear import Sparse, System
from opnep.core.maps import Map, identity
from opnep.core.nesting import NoCoarseVersion
from opnep.core.spaces import Vector
from opnep.errors import InputError, LinearSolveError
from opnep.linalg.algebra import Array, Matrix
from opnep.linalg.dissection import dissected_entries
from opnep.linalg.multigrid.stencils import is_symmetric
from opnep.linalg.sharing import cached_property, petsc_turn
from opnep.pde.equations import WeakForm
from opnep.pde.garbage import make_room
from opnep.pde.systems import MeshSystem, Stage, verify

DIRECT = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 100,
    "mat_mumps_icntl_7": 3,  # Scotch orders the matrix, where MUMPS has it. METIS would crash at a SIGTERM.
}


class FormSystem(NonlinearSystem):
    """The residual and its derivatives, which UFL takes. The user's coefficients are copied, never changed."""

    def __init__(self, equation: WeakForm, V: Any, space: Any, algebra: PetscAlgebra, geometry: Geometry) -> None:
        form, state = equation.residual, equation.state
        if not (isinstance(state, fd.Function) and state.function_space() == V):
            raise InputError("the state of a WeakForm must be a Function in the space that is discretised")
        if not (isinstance(form, ufl.Form) and len(form.arguments()) == 1 and state in form.coefficients()):
            raise InputError("the residual must be a UFL form in the state and one test function")
        self.V, self.space, self.algebra, self._geometry = V, space, algebra, geometry
        geometry.require_still()
        make_room(space.size)
        self.parameters, self._equation = dict(equation.solver_parameters or DIRECT), equation
        self.fem = space.fem
        self.is_plain = not equation.solver_parameters and space.fem.grid is not None
        """Whether its matrices are solved as those of the built-in equations are."""
        self._y, self._p = state.copy(deepcopy=True), fd.Function(V)
        self._form = ufl.replace(form, _copies(form, state) | {state: self._y})
        self._jacobian = ufl.algorithms.expand_derivatives(fd.derivative(self._form, self._y))
        self.is_linear = self._y not in self._jacobian.coefficients() and not _switches(self._form, self._y)

        bcs = [equation.bcs] if isinstance(equation.bcs, fd.DirichletBC) else list(equation.bcs)
        if others := [type(each).__name__ for each in bcs if not isinstance(each, fd.DirichletBC)]:
            raise InputError(f"the bcs of a WeakForm must be DirichletBC, got a {others[0]}")
        self.zero_bcs, free = fd.homogenize(bcs), filled(fd.Function(V), 1)
        for given, zero in zip(bcs, self.zero_bcs, strict=True):
            given.apply(self._y)
            zero.apply(free)
        self.free, self._start = entries(free), entries(self._y)

    @property
    def start(self) -> Vector:
        start = self.space.vector(self._start)
        start.recipe = lambda: self.coarse.start
        return start

    @petsc_turn()
    def residual(self, y: Vector) -> Array:
        self._move_to(y)
        return self.free * entries(fd.assemble(self._form))

    def _move_to(self, y: Vector) -> None:
        self._geometry.require_still()
        filled(self._y, y.values)

    @petsc_turn()
    def tangent(self, y: Vector) -> System:
        return (PlainTangent if self.is_plain else Tangent)(self, y)

    @petsc_turn()
    def jacobian(self, y: Vector, transposed: bool, mat_type: str) -> Any:
        self._move_to(y)
        return fd.assemble(
            fd.adjoint(self._jacobian) if transposed else self._jacobian, bcs=self.zero_bcs, mat_type=mat_type
        )

    @petsc_turn()
    def curvature(self, y: Vector, p: Vector) -> Map:
        self._move_to(y)
        filled(self._p, p.values)
        second = ufl.algorithms.expand_derivatives(
            fd.derivative(fd.action(fd.adjoint(self._jacobian), self._p), self._y)
        )
        if second.empty():  # As for |y| or max(y, 0), which are linear on both sides of their kink.
            return 0 * identity(self.space)
        hessian = fd.assemble(second, mat_type="aij")
        return Sparse(self.space, self.space, self.algebra.taken(hessian.petscmat).scaled(1 / self.space.weights))

    @petsc_turn()
    def coarsen(self) -> Self:
        """The form on the parent in a mesh hierarchy, with its functions taken to that mesh."""
        elements = self.fem.elements
        if elements.degree != 1 or not elements.level.parent():
            raise NoCoarseVersion("a form has coarser versions only for linear elements on a mesh hierarchy")
        coarse = self.fem.coarse
        filled(self._y, self._start)
        try:
            twins = {f: fd.Function(coarsen(f.function_space(), coarsen)) for f in self._form.coefficients()}
            state = twins[self._y] = fd.Function(coarse.elements.V)
            for f, twin in twins.items():
                fd.inject(f, twin)
            bcs = [
                fd.DirichletBC(coarse.elements.V, state.copy(deepcopy=True), each.sub_domain) for each in self.zero_bcs
            ]
            equation = replace(self._equation, residual=coarsen(self._form, coarsen, twins), state=state, bcs=bcs)
            return coarse.elements.weak_form(equation, coarse.nodal)
        except Exception as error:
            raise NoCoarseVersion(f"Firedrake cannot coarsen the form: {error}") from error


def _copies(form: Any, state: Any) -> dict[Any, Any]:
    """The other functions and the constants of a form, with the values that they have now."""
    functions = [f for f in form.coefficients() if isinstance(f, fd.Function) and f is not state]
    if any(f.dat is part.dat for f in functions for part in state.subfunctions):
        raise InputError("the residual holds a part of the state as a Function of its own; write it with split(state)")
    constants = ufl.algorithms.extract_type(form, fd.Constant)
    values = {
        c: fd.Constant(np.array(c.values()).reshape(c.ufl_shape)) for c in sorted(constants, key=lambda c: c.count())
    }
    return values | {f: f.copy(deepcopy=True) for f in functions}


def _switches(form: Any, y: Any) -> bool:
    """Whether the state decides between branches. A jump leaves no trace in the derivative."""
    conditions = ufl.algorithms.extract_type(form, ufl.classes.Condition)
    return any(y in ufl.algorithms.extract_coefficients(condition) for condition in conditions)


class PlainTangent(MeshSystem):
    """The derivative at a state of a form on Lagrange elements, scalar or not.

    It is taken for definite if it is symmetric, until that fails.
    """

    def __init__(self, form: FormSystem, y: Vector) -> None:
        super().__init__(form.fem, form.free != 0)
        self.form, self.y = form, y
        A = form.jacobian(y, False, "aij").petscmat
        self._full = form.algebra.taken(A)
        self.symmetric = is_symmetric(self._full)
        self._stage = Stage(self.fem, lambda: self._full, self.free, definite=self.symmetric)

    @property
    def stage(self) -> Stage:
        return self._stage

    def invert(self, right_sides: Array, transposed: bool, accuracy: float = 0.0) -> Array:
        if self._stage.definite:
            with suppress(LinearSolveError):
                return self._stage.invert(right_sides, transposed, accuracy)
            self._stage = Stage(self.fem, lambda: self._full, self.free, definite=False)
        return self._stage.invert(right_sides, transposed, accuracy)

    def coarsen(self) -> Self:
        return self.form.coarse.tangent(self.y.coarse)  # type: ignore[return-value]


class Tangent(System):
    """The form's derivative at a state, solved by Firedrake with the user's parameters."""

    def __init__(self, form: FormSystem, y: Vector) -> None:
        self.form, self.y = form, y
        self.space, self.load = form.space, form.free * form.space.weights
        self._solvers: dict[bool, Any] = {}
        self._trusted = False

    @cached_property
    @petsc_turn()
    def matrix(self) -> Matrix:
        return self.form.algebra.taken(self.form.jacobian(self.y, False, "aij").petscmat)

    @property
    def factor_entries(self) -> float:
        # Several unknowns to a vertex fill in as two fields do.
        return 4 * dissected_entries(self.space.dimension, self.form.V.mesh().unique().topological_dimension)

    def invert(self, right_sides: Array, transposed: bool, accuracy: float = 0.0) -> Array:
        form = self.form
        if form.algebra.any(~np.isfinite(right_sides)):
            return np.full_like(right_sides, np.nan)
        # The solver is put back when all is done, since one that has been interrupted may not work again.
        solver = self._solvers.pop(transposed, None)
        chosen = {} if form.parameters == DIRECT else form.parameters
        with translated("solver of the form", chosen, side_channel(form.V.comm)):
            solver = self._new_solver(transposed) if solver is None else solver
            solutions = [self._solved(solver, b) for b in right_sides]
        self._solvers[transposed] = solver
        if not (self._trusted or transposed):
            self._trusted = verify(self.matrix, solutions[0], right_sides[0])
        return np.stack(solutions)

    def _new_solver(self, transposed: bool) -> fd.LinearSolver:
        parameters = dict(self.form.parameters)
        # The assembled matrix keeps the state at which it was made; a matrix-free one would not.
        A = self.form.jacobian(self.y, transposed, "nest" if parameters.pop("mat_type", None) == "nest" else "aij")
        return fd.LinearSolver(A, solver_parameters={"ksp_rtol": 1e-12} | parameters)

    def _solved(self, solver: fd.LinearSolver, b: Array) -> Array:
        x = fd.Function(self.form.V)
        try:
            solver.solve(x, filled(fd.Cofunction(self.form.V.dual()), b))
        except fd.ConvergenceError as error:
            message = "the solver of the form failed; is it singular, or are its parameters too weak?"
            raise LinearSolveError(message) from error
        return entries(x)
