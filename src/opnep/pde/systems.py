"""The matrices of linear state equations, and their solution step by step in time."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from opnep.core.checks import adjoint_test
from opnep.core.linear import Solve, System
from opnep.core.matrices import own_rows
from opnep.core.nesting import Nested
from opnep.core.spaces import Vector, distinct
from opnep.errors import InputError, LinearSolveError
from opnep.linalg.algebra import Action, Array, Inverse, Krylov, Matrix
from opnep.linalg.dissection import FACTOR_ENTRIES, dissected_entries
from opnep.linalg.multigrid.stencils import Bands, Stencil
from opnep.linalg.recycling import Recycling
from opnep.linalg.rounding import HOPELESS, rounding_errors
from opnep.linalg.sharing import PerThread, cached_property
from opnep.linalg.steps import Stepwise, shared_by_steps
from opnep.linalg.streams import is_constant
from opnep.pde.boundary import Surface
from opnep.pde.elements import PDE_TOLERANCE, ROUGH, Elements
from opnep.pde.equations import MatrixEquation, Names
from opnep.pde.fields import Domain

SOLVES_OF_A_FACTORIZATION = 40
"""Assembling and factorising a matrix in space costs about as much as so many solves with its factors."""

LEVELS = 2
"""The stencils and transfers of all levels of multigrid have about so many times the entries of the finest stencil."""


class Stage:
    """A matrix in space, without the nodes whose values are given. It is factorised when first needed."""

    def __init__(
        self, fem: Domain, assemble: Callable[[], Matrix], free: Array, definite: bool, symmetric: bool = False
    ) -> None:
        self.fem, self._assemble, self.free = fem, assemble, free
        self.definite, self.symmetric = definite, symmetric or definite
        # Our own multigrid judges its errors. Other solvers obey options, and have to prove themselves.
        self._trusted = fem.uses_multigrid and not fem.elements.algebra.is_steered
        self._is_regular = False
        self._recycling: PerThread[Recycling] = PerThread()

    @cached_property
    def matrix(self) -> Matrix:
        full = self.full
        vars(self).pop("full", None)  # Most equations need it no more.
        return full.held(self.free)

    @cached_property
    def full(self) -> Matrix:
        """The matrix with all nodes."""
        return self._assemble()

    @cached_property
    def stencil(self) -> Stencil:
        return Stencil(self.matrix, self.symmetric)

    @cached_property
    def _plain(self) -> Inverse:
        """Our multigrid, or else the solver of the library."""
        fem, algebra = self.fem, self.matrix.algebra
        library = partial(algebra.pde_inverse, self.matrix, fem.elements.nodes)
        if not fem.uses_multigrid or algebra.is_steered or fem.grid is None:
            return library(self.definite, fem.uses_multigrid)
        from opnep.pde.multigrid import StateMultigrid  # It loads the compiler.

        fits = _factor_entries(fem) <= FACTOR_ENTRIES * algebra.ranks
        # Where multigrid fails, the matrix may be singular, so its factorisation takes nothing for granted.
        return StateMultigrid(self.stencil, self.free, fem.grid, partial(library, False, False) if fits else None)

    @property
    def _inverse(self) -> Inverse:
        """Multigrid starts from the earlier solutions of the same thread."""
        if not self.fem.uses_multigrid or self.fem.time:
            return self._plain
        if self._recycling.value is None:
            self._recycling.value = Recycling(self.matrix, self._plain, self.symmetric)
        return self._recycling.value

    def remember(self, solutions: Sequence[Array]) -> None:
        if isinstance(self._inverse, Recycling):
            self._inverse.remember(solutions)

    def invert(self, right_sides: Array, transposed: bool, accuracy: float = 0.0) -> Array:
        if not self._is_regular:
            require_regular(self.matrix, self.free, lambda b: self._plain(b[None], False, 0.1 / PDE_TOLERANCE)[0])
            self._is_regular = True
        slack = max(1.0, accuracy / PDE_TOLERANCE) if self._trusted else 1.0
        solutions: Array = (self._plain if accuracy >= ROUGH else self._inverse)(right_sides, transposed, slack)
        if not self._trusted:
            self._trusted = verify(self.matrix, solutions[0], right_sides[0], transposed)
        return solutions


def _factor_entries(fem: Domain) -> float:
    """About how many entries the factors of a matrix in space have. Two nodes join all their components."""
    components = fem.elements.components
    return components**2 * dissected_entries(fem.nodes // components, fem.dimension)


def require_regular(A: Matrix, free: Array, solve: Action) -> None:
    """Solve for what rounding does to the rows of A at a function of size 1. The result must be much smaller."""
    errors = solve(rounding_errors(2 * abs(A.diagonal()) * free, A.algebra.rank))
    if (error := A.algebra.max(abs(errors).max(initial=0))) > HOPELESS:
        raise LinearSolveError(
            f"the state equation is singular, or so nearly that rounding changes its solution by a share of "
            f"{min(error, 1):.0e}. Has a part of the mesh only Neumann conditions, or do the coefficients differ by "
            "a factor of 1e12?"
        )


def verify(A: Matrix, y: Array, b: Array, transposed: bool = False) -> bool:
    """Solver options can make solves inexact, and the Newton residual, made of them, would not show it.

    The value says whether this solve was a test at all.
    """
    defect = (A.apply_transpose(y) if transposed else A.apply(y)) - b
    error, load, terms = (A.algebra.max(np.abs(v).max(initial=0)) for v in (defect, b, A.diagonal() * y))
    if error > 1e-8 * load + 1e-13 * terms:
        raise LinearSolveError(f"the PDE solver leaves a relative residual of {error / load:.0e}; tighten its options")
    return load > 0


class MeshSystem(System):
    """A system on the nodes of a mesh."""

    has_bands = True

    def __init__(self, fem: Domain, free: Array) -> None:
        self.fem, self.space, self.free = fem, fem.nodal, free
        self.load = np.tile(free, fem.steps) * fem.nodal.weights
        self.is_iterative = fem.uses_multigrid
        self.estimates_errors = not (fem.time or fem.elements.algebra.is_steered)

    @property
    @abstractmethod
    def stage(self) -> Stage:
        """Its matrix in space; in time, the first."""

    @property
    def matrix(self) -> Matrix:
        return self.stage.matrix

    def invert(self, right_sides: Array, transposed: bool, accuracy: float = 0.0) -> Array:
        return self.stage.invert(right_sides, transposed, accuracy)

    @cached_property
    def bands(self) -> Bands:
        return Bands({0: [self.stage.stencil]})

    def remember(self, solutions: Sequence[Array]) -> None:
        if self.is_iterative and not self.fem.time:
            self.stage.remember(solutions)

    @property
    def factor_entries(self) -> float:
        return _factor_entries(self.fem)

    @property
    def solver_entries(self) -> float:
        """Each different stencil has its own solver."""
        fem, stencils = self.fem, set(self.bands.stencils[0])
        entries = fem.nodal.algebra.sum(sum(A.matrix.entries.nnz for A in stencils))
        return LEVELS * entries if self.is_iterative else entries + len(stencils) * self.factor_entries


@dataclass(frozen=True)
class Coefficients(Nested):
    """Those of a linear operator, at the quadrature points; `robin` lies on the boundary."""

    diffusion: Vector
    convection: tuple[Vector, ...]
    reaction: Vector
    robin: Vector | None
    natural: tuple[Names, ...]
    """The boundaries on which y is not given."""
    given: tuple[Names, ...]
    """Those on which it is given by name. They may reach inside the domain."""


class Operator(MeshSystem):
    """The matrix A of an elliptic operator. In time, the steps (M + τ Aₖ) yₖ − M yₖ₋₁ of the implicit Euler method.

    The transposed solve runs through those steps backwards, so it is the exact adjoint of the discrete equation.
    """

    def __init__(self, fem: Domain, coefficients: Coefficients, base: Operator | None = None) -> None:
        """With a `base`, the operator is that one plus the reaction of `coefficients`."""
        if base is None:
            given = fem.surface.facets(None)
            for names in coefficients.natural:
                given &= ~fem.surface.facets(names)
            fixed = np.any([fem.surface.nodes_of(given), *map(fem.surface.nodes_on, coefficients.given)], axis=0)
        super().__init__(fem, base.free if base else ~fixed)
        self.coefficients, self.base = coefficients, base
        self.symmetric = not (coefficients.convection or fem.time)
        self._iterations_left = SOLVES_OF_A_FACTORIZATION

    @cached_property
    def stages(self) -> list[Stage]:
        """One for each time step. Steps with the same coefficients share theirs."""
        fem, c = self.fem, self.coefficients
        definite = not c.convection and c.reaction.min() >= 0 and (c.robin is None or c.robin.min() >= 0)
        if self.base:
            pairs = zip(self.base.stages, fem.slices(c.reaction.values), strict=True)
            return [
                Stage(fem, partial(_with_reaction, A, reaction), self.free, definite and A.definite, not c.convection)
                for A, reaction in pairs
            ]
        functions = [f for f in (c.diffusion, *c.convection, c.reaction, c.robin) if f is not None]
        steps = list(zip(*(fem.slices(f.values) for f in functions), strict=True))
        return shared_by_steps(
            self.space.algebra,
            fem.steps,
            lambda k: all(map(np.array_equal, steps[k], steps[k - 1])),
            lambda k: Stage(fem, partial(_assembled, fem, c, k), self.free, definite, not c.convection),
        )

    @cached_property
    def mass(self) -> Matrix:
        return self.fem.elements.evaluation.gram(self.fem.elements.weights)

    @cached_property
    def step_before(self) -> Matrix:
        """The matrix −M by which a step reads the one before it."""
        return self.mass.scaled(-1)

    @cached_property
    def matrix(self) -> Matrix:
        if not self.fem.time:
            return self.stages[0].matrix
        before = self.step_before.without(self.free)
        return Stepwise({0: [stage.matrix for stage in self.stages], 1: [before] * self.fem.steps})

    @cached_property
    def bands(self) -> Bands:
        if self.base:
            return self.base.bands
        own = [stage.stencil for stage in self.stages]
        return Bands({0: own, 1: [Stencil(self.step_before, True)] * len(own)} if self.fem.time else {0: own})

    @cached_property
    def reaction(self) -> Array | None:
        return self.fem.l2.evaluation.H(self.coefficients.reaction).values if self.base else None

    @cached_property
    def diagonal(self) -> Array:
        """With a base, the mass matrix of the reaction is lumped."""
        return self.base.diagonal + self.load * self.reaction if self.base else self.matrix.diagonal()

    def product(self, z: Array, transposed: bool) -> Array:
        """With a base, nothing is assembled: a Newton step needs only a few products."""
        if not self.base:
            return super().product(z, transposed)
        E, free_part = self.fem.l2.evaluation, self.space.vector(np.where(self.load, z, 0))
        return self.base.product(z, transposed) + self.load * E.H(self.coefficients.reaction * E(free_part)).values

    def apply(self, y: Array) -> Array:
        """The operator at a function with any boundary values, and with zeros in the rows of those."""
        steps = self.fem.slices(y)
        rows = [stage.full.apply(step) for stage, step in zip(self.stages, steps, strict=True)]
        rows[1:] = [row - self.mass.apply(before) for row, before in zip(rows[1:], steps, strict=False)]
        return np.concatenate([self.free * row for row in rows])

    def invert(self, right_sides: Array, transposed: bool, accuracy: float = 0.0) -> Array:
        if not self.fem.time:
            return super().invert(right_sides, transposed, accuracy)
        if self.base and not self.is_iterative:
            solutions = [self._iterated(self.base, b, transposed, accuracy) for b in right_sides]
            if all(x is not None for x in solutions):
                return np.array(solutions)
        steps, latest = self.fem.slices(right_sides), np.zeros((len(right_sides), len(self.free)))
        for k in range(len(steps))[:: -1 if transposed else 1]:
            carried = self.free * np.stack([self.mass.apply(y) for y in latest])
            steps[k] = latest = self.stages[k].invert(steps[k] + carried, transposed, accuracy)
        return np.concatenate(steps, axis=1)

    def _iterated(self, base: Operator, b: Array, transposed: bool, accuracy: float) -> Array | None:
        """The solution by GMRES, preconditioned by the base. That spares a factorisation for each step in time.

        It gives None once its iterations have cost as much as those factorisations would.
        """
        if self._iterations_left <= 0:
            return None

        def preconditioned(load: Array) -> Array:
            return np.asarray(base.invert(load[None], transposed)[0])

        settings = Krylov(tolerance=max(accuracy, PDE_TOLERANCE), max_iterations=self._iterations_left)
        x, iterations, converged = self.space.algebra.krylov(
            settings, lambda z: preconditioned(self.product(z, transposed)), preconditioned(b)
        )
        self._iterations_left -= iterations
        return x if converged else None

    @property
    def stage(self) -> Stage:
        return self.stages[0]

    def coarsen(self) -> Self:
        return type(self)(self.fem.coarse, self.coefficients.coarse, self.base and self.base.coarse)


def _assembled(fem: Domain, c: Coefficients, step: int) -> Matrix:
    """The matrix A of an operator; in time, M + τ A of one step."""

    def in_step(f: Vector) -> Array:
        return fem.slices(f.values)[step]

    A = fem.elements.stiffness(in_step(c.diffusion), list(map(in_step, c.convection)))
    A = A if c.robin is None else _plus_mass(A, fem.surface, in_step(c.robin))
    if not fem.time:
        return _plus_mass(A, fem.elements, in_step(c.reaction))
    return _plus_mass(A.scaled(fem.time.step), fem.elements, 1 + fem.time.step * in_step(c.reaction))


def _with_reaction(base: Stage, reaction: Array) -> Matrix:
    fem = base.fem
    return _plus_mass(base.full, fem.elements, fem.time.step * reaction if fem.time else reaction)


def _plus_mass(A: Matrix, rule: Elements | Surface, coefficient: Array) -> Matrix:
    if not A.algebra.any(distinct(coefficient)):
        return A
    if is_constant(coefficient) and is_constant(rule.weights):
        return A + rule.evaluation.gram(np.broadcast_to(rule.weights[0] * coefficient[0], len(coefficient)))
    return A + rule.evaluation.gram(rule.weights * coefficient)


class UserMatrix(MeshSystem):
    def __init__(self, fem: Domain, free: Array, equation: MatrixEquation) -> None:
        super().__init__(fem, free)
        A = own_rows(equation.matrix, fem.nodal, fem.nodal)
        self._stage = Stage(fem, lambda: A, free, definite=False)

    @property
    def stage(self) -> Stage:
        return self._stage


class UserSolver(System):
    has_matrix, calls_user_code = False, True

    def __init__(self, fem: Domain, free: Array, equation: MatrixEquation) -> None:
        self.space, self.load, self._free, self._equation = fem.nodal, free * fem.nodal.weights, free, equation
        self.symmetric = equation.solve_transposed is None
        if not (test := adjoint_test(Solve(self), tolerance=1e-7)):
            remedy = "give solve_transposed" if self.symmetric else "solve_transposed is not its transpose"
            raise InputError(f"the solve function fails the adjoint test by {test.error:.0e}; {remedy}")

    def invert(self, right_sides: Array, transposed: bool, accuracy: float = 0.0) -> Array:
        solve = self._equation.solve_transposed if transposed else self._equation.solve
        assert solve is not None
        return self._free * np.stack([self.space.vector(np.asarray(solve(b), float)).values for b in right_sides])
