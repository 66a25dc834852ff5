"""The matrices of linear state equations, and their solution step by step in time."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from opnep.core.checks import adjoint_test
from opnep.core.linear import Solve, System
from opnep.core.matrices import own_rows
from opnep.core.nesting import Nested
from opnep.core.spaces import Vector, distinct
from opnep.errors import InputError, LinearSolveError
from opnep.linalg.algebra import Action, Array, Couplings, Cycles, Inverse, Matrix
from opnep.linalg.dissection import dissected_entries
from opnep.linalg.galerkin import CoarseSpace
from opnep.linalg.recycling import Recycling
from opnep.linalg.rounding import HOPELESS, rounding_errors
from opnep.linalg.sharing import PerThread, cached_property
from opnep.linalg.streams import is_constant
from opnep.pde.boundary import Surface
from opnep.pde.coarse_space import Lattice
from opnep.pde.elements import PDE_TOLERANCE, ROUGH, Elements
from opnep.pde.equations import MatrixEquation, Names
from opnep.pde.fields import Domain

SMALL = 2000
"""Up to so many nodes, a Newton system is cheap to solve directly, and no coarser mesh is used."""


class Stage:
    """A matrix in space, without the nodes whose values are given. It is factorised when first needed."""

    def __init__(
        self, fem: Domain, assemble: Callable[[], Matrix], free: Array, definite: bool, symmetric: bool = False
    ) -> None:
        self.fem, self._assemble, self.free = fem, assemble, free
        self.definite, self.symmetric = definite, symmetric or definite
        # Our own multigrid judges its errors. Other solvers obey options, and have to prove themselves.
        self._trusted, self._tested = fem.uses_multigrid and not fem.elements.algebra.is_steered, list[Inverse]()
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
    def _multigrid(self) -> Any:
        return self.fem.elements.inverse(self.matrix, self.free, True, self.symmetric, self.definite)

    @cached_property
    def _plain(self) -> Any:
        if self.fem.uses_multigrid:
            return self._multigrid
        return self.fem.elements.inverse(self.matrix, self.free, False, self.symmetric, self.definite)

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

    def cycles(self, transposed: Sequence[bool], couplings: Couplings) -> Cycles:
        self._test(self._multigrid)  # Which also lets multigrid find out whether its levels serve.
        return self._multigrid.cycle(transposed, couplings)

    def _test(self, inverse: Inverse) -> None:
        if inverse not in self._tested:
            require_regular(self.matrix, self.free, lambda b: inverse(b[None], False, 0.1 / PDE_TOLERANCE)[0])
            self._tested.append(inverse)

    def invert(self, right_sides: Array, transposed: bool, accuracy: float = 0.0) -> Array:
        self._test(self._plain)
        slack = max(1.0, accuracy / PDE_TOLERANCE) if self._trusted else 1.0
        solutions: Array = (self._plain if accuracy >= ROUGH else self._inverse)(right_sides, transposed, slack)
        if not self._trusted:
            self._trusted = verify(self.matrix, solutions[0], right_sides[0], transposed)
        return solutions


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
    """A system on the nodes of a mesh, with a coarse space from a lattice."""

    has_coarse_space = True

    def __init__(self, fem: Domain, free: Array) -> None:
        self.fem, self.space, self.free = fem, fem.nodal, free
        self.load = np.tile(free, fem.steps) * fem.nodal.weights
        self.is_iterative, self.has_cycles = fem.uses_multigrid, fem.has_cycles
        self.is_small = fem.nodes * fem.steps <= (SMALL / 5 if self.is_iterative and fem.has_cycles else SMALL)
        self._refined_space: PerThread[CoarseSpace] = PerThread()

    @property
    @abstractmethod
    def stage(self) -> Stage:
        """Its matrix in space; in time, the first."""

    @property
    def matrix(self) -> Matrix:
        return self.stage.matrix

    def invert(self, right_sides: Array, transposed: bool, accuracy: float = 0.0) -> Array:
        return self.stage.invert(right_sides, transposed, accuracy)

    def cycles(self, transposed: Sequence[bool], couplings: Couplings) -> Cycles:
        return self.stage.cycles(transposed, couplings)

    def remember(self, solutions: Sequence[Array]) -> None:
        if self.is_iterative and not self.fem.time:
            self.stage.remember(solutions)

    @property
    def factor_entries(self) -> float:
        return dissected_entries(self.fem.nodes * self.fem.steps, self.fem.dimension + bool(self.fem.time))

    def coarse_space(self, peaks: Array | None = None) -> CoarseSpace:
        if self.is_small or peaks is None or (P := self.lattice.refined(peaks)) is None:
            return self._plain_space
        space = self._refined_space.value
        if space is None or space.P is not P:
            space = self._refined_space.value = CoarseSpace(self.matrix, P)
        return space

    @cached_property
    def _plain_space(self) -> CoarseSpace:
        return CoarseSpace(self.matrix, None if self.is_small else self.lattice.basis)

    @cached_property
    def lattice(self) -> Lattice:
        return self._own_lattice()

    def _own_lattice(self) -> Lattice:
        S, one = Solve(self), self.fem.l2.evaluation.row_sums
        return Lattice(self.fem.nodal.function(abs(S(one)) if self.symmetric else abs(S(one)) + abs(S.H(one))))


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

    @cached_property
    def stages(self) -> list[Stage]:
        """One for each time step. Steps with the same coefficients share theirs."""
        fem, c = self.fem, self.coefficients
        fields = (
            [c.reaction]
            if self.base
            else [c.reaction, c.reaction if c.robin is None else c.robin, c.diffusion, *c.convection]
        )
        definite = not c.convection and c.reaction.min() >= 0 and (c.robin is None or c.robin.min() >= 0)
        stages: list[Stage] = []
        steps = list(zip(*(fem.slices(field.values) for field in fields), strict=True))
        for k, (reaction, *others) in enumerate(steps):
            changed = k == 0 or self.base or not all(map(np.array_equal, steps[k], steps[k - 1]))
            if not self.space.algebra.any(bool(changed)):
                stages.append(stages[-1])
                continue
            definite = definite and (not self.base or self.base.stages[k].definite)
            stages.append(
                Stage(fem, partial(self._assembled, k, reaction, others), self.free, definite, not c.convection)
            )
        return stages

    def _assembled(self, k: int, reaction: Array, others: list[Array]) -> Matrix:
        fem, tau = self.fem, self.fem.time.step if self.fem.time else 1
        if self.base:
            A = self.base.stages[k].full
        else:
            A = fem.elements.stiffness(others[1], others[2:])
            A = A if self.coefficients.robin is None else _plus_mass(A, fem.surface, others[0])
            A = A.scaled(tau) if fem.time else A
        return _plus_mass(A, fem.elements, tau * reaction + (not self.base) if fem.time else reaction)

    @cached_property
    def mass(self) -> Matrix:
        return self.fem.elements.evaluation.gram(self.fem.elements.weights)

    @cached_property
    def matrix(self) -> Matrix:
        if not self.fem.time:
            return self.stages[0].matrix
        back = self.mass.without(self.free).scaled(-1)
        rows = [{k: stage.matrix} | ({k - 1: back} if k else {}) for k, stage in enumerate(self.stages)]
        return self.space.algebra.blocks(rows, [len(self.free)] * len(rows))

    def apply(self, y: Array) -> Array:
        """The operator at a function with any boundary values, and with zeros in the rows of those."""
        steps = self.fem.slices(y)
        rows = [stage.full.apply(step) for stage, step in zip(self.stages, steps, strict=True)]
        rows[1:] = [row - self.mass.apply(before) for row, before in zip(rows[1:], steps, strict=False)]
        return np.concatenate([self.free * row for row in rows])

    def invert(self, right_sides: Array, transposed: bool, accuracy: float = 0.0) -> Array:
        if not self.fem.time:
            return super().invert(right_sides, transposed, accuracy)
        steps, latest = self.fem.slices(right_sides), np.zeros((len(right_sides), len(self.free)))
        for k in range(len(steps))[:: -1 if transposed else 1]:
            carried = self.free * np.stack([self.mass.apply(y) for y in latest])
            steps[k] = latest = self.stages[k].invert(steps[k] + carried, transposed, accuracy)
        return np.concatenate(steps, axis=1)

    @property
    def stage(self) -> Stage:
        return self.stages[0]

    @cached_property
    def lattice(self) -> Lattice:
        regular = self.base and self.space.algebra.any(~self.free)
        return self.base.lattice if self.base and regular else self._own_lattice()

    def coarsen(self) -> Self:
        return type(self)(self.fem.coarse, self.coefficients.coarse, self.base and self.base.coarse)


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
