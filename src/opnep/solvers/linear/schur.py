"""Linear solvers for a system with a border: a few dense rows and columns, which are known by their action alone.

    ⎡A  B⎤ ⎡x⎤   ⎡r⎤
    ⎣C  D⎦ ⎣μ⎦ = ⎣s⎦

An inner solver gives an approximate inverse M of the interior A. With the *responses* Z = M B and the Schur complement
S = D − C Z, the solution is μ = S⁻¹ (s − C M r) and x = M r − Z μ. `Schur` computes just that. `BlockTriangular` leaves
Z out, and GMRES makes up for it (Benzi, Golub and Liesen, Numerical solution of saddle point problems, 2005, §10.1).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lu_solve

from opnep.core.graph import ZERO, reads
from opnep.core.spaces import Vector
from opnep.errors import LinearSolveError
from opnep.linalg.algebra import Array
from opnep.linalg.dense import dense_factors
from opnep.plan.jacobian import Jacobian
from opnep.solvers.keepsake import Keepsake
from opnep.solvers.linear.solver import LinearSolver, Preconditioner

STALE = 2
"""Responses serve another derivative if their defect there is at most so many times what the inner solver has left."""

PATIENCE = 40
"""GMRES needs an iteration for each mode in which S differs much from D. So many are not a few any more."""

LOOSEST = 1e-4
"""In those modes D overrates S, and so hides errors. With two digits to spare, steps find the sets of exact ones."""


@dataclass(frozen=True)
class Bordered(LinearSolver):
    """A solver for the whole system, from an `inner` one for its interior."""

    inner: LinearSolver

    @property
    def scales_rows(self) -> bool:
        return self.inner.scales_rows

    @property
    def finest_tolerance(self) -> float:
        return self.inner.finest_tolerance


@dataclass(frozen=True)
class Schur(Bordered):
    """Eliminates the border. That takes an application of the inner solver for each column whose response is new."""

    @property
    def name(self) -> str:
        return f"{self.inner.name} within a Schur complement"

    def prepare(self, J: Jacobian) -> Preconditioner:
        return self.prepare_after(J, Keepsake())

    def prepare_after(self, J: Jacobian, earlier: Keepsake[Responses]) -> Preconditioner:
        if ZERO in J.border_rows.edges:  # As that of a budget which binds while the whole control is at its bounds.
            raise LinearSolveError("the matrix is singular: it has a row of zeros")
        M, responses = self.inner.prepare(J.interior), earlier.value
        if J.domain.algebra.any(responses is None) or not (responses and responses.serve(J, self.inner)):
            responses = earlier.value = None  # Their memory is free before the new ones need theirs.
            responses = earlier.value = Responses.of(J, self.inner, M)
        units = np.eye(J.columns.count)
        solve = _factorized(np.column_stack([_rows(J, -responses.column(k), unit) for k, unit in enumerate(units)]))

        def inverse(r: Vector) -> Vector:
            x, numbers = _forward(J, M, solve, r)
            return J.columns.joined(x - responses.combined(numbers), numbers)

        return inverse

    def memory(self, J: Jacobian) -> float:
        return self.inner.memory(J.interior) + 8 * J.interior.domain.dimension * J.columns.count

    @property
    def patience(self) -> int:
        return self.inner.patience

    @property
    def slowest_rate(self) -> float:
        return self.inner.slowest_rate

    @property
    def is_exact(self) -> bool:
        return self.inner.is_exact

    @property
    def is_multigrid(self) -> bool:
        return self.inner.is_multigrid


@dataclass(frozen=True)
class BlockTriangular(Bordered):
    """Solves for the interior, and then for the border with its own block D in the place of the Schur complement.

    It needs no responses, which for a budget for each of P players would be P vectors of P fields. S − D passes through
    solves and so is compact: it matters in a few smooth modes, however many players and nodes there are.
    """

    patience, loosest_tolerance = PATIENCE, LOOSEST

    @property
    def name(self) -> str:
        return f"{self.inner.name} and then the border by itself"

    @staticmethod
    def suits(J: Jacobian) -> bool:
        """Whether each factor of the border enters its rows. The multiplier of an equality for a state does not."""
        return set().union(*_read_by_rows(J)) == set(range(len(J.columns.border)))

    def prepare(self, J: Jacobian) -> Preconditioner:
        solve, M = _factorized(_own_block(J)), self.inner.prepare(J.interior)
        return lambda r: J.columns.joined(*_forward(J, M, solve, r))

    def memory(self, J: Jacobian) -> float:
        return self.inner.memory(J.interior) + 8 * J.columns.count**2


@dataclass(frozen=True, eq=False)
class Responses:
    """The columns Z = M B, with the means to tell by one product whether they serve another derivative.

    That product is the defect B w − A Z w of a random combination w (Freivalds, 1977). They serve while it is about as
    small as it was at first, and so are exact if the solver is.
    """

    solver: LinearSolver
    sizes: list[int]
    """Those of the factors of the unknown, on this rank."""
    acts: Array
    """For each number of the border, whether its column of B is not zero."""
    values: Array
    """The responses to those, as rows."""
    weights: Array
    """The combination w, in which all columns that act count alike, whatever their units."""
    defects: Array
    """The size of its defect in each block row of the derivative that they were made for."""

    @classmethod
    def of(cls, J: Jacobian, solver: LinearSolver, M: Preconditioner) -> Responses:
        """Those of J, by the inverse M that a solver has made of its interior."""
        interior, count = J.interior, J.columns.count
        columns = [interior.codomain.vector(J.border_column(unit)) for unit in np.eye(count)]
        sizes = np.array([_sizes(column).sum() for column in columns])
        acts = sizes != 0
        found = solver.solve_all(interior, M, [column for column, chosen in zip(columns, acts, strict=True) if chosen])
        del columns
        values = np.array([z.values for z in found]).reshape(len(found), interior.domain.size)
        weights = np.random.default_rng(0).uniform(1, 2, count) / np.where(acts, sizes, 1)
        responses = cls(solver, [X.size for X in J.domain.factors], acts, values, weights, np.zeros(0))
        return replace(responses, defects=responses._defects(J))

    def combined(self, numbers: Array) -> Array:
        """Z μ."""
        return np.asarray(numbers[self.acts] @ self.values)

    def column(self, k: int) -> Array:
        """The response to number k of the border."""
        return self.values[np.count_nonzero(self.acts[:k])] if self.acts[k] else np.zeros(self.values.shape[1])

    def serve(self, J: Jacobian, solver: LinearSolver) -> bool:
        """Whether they are about as good for J as those that the solver would give."""
        any_rank, sizes = J.domain.algebra.any, [X.size for X in J.domain.factors]
        layout = len(self.acts), self.values.shape[1], self.sizes, len(self.defects)
        if any_rank(
            solver != self.solver or layout != (J.columns.count, J.interior.domain.size, sizes, len(J.rows.interior))
        ):
            return False
        # A column that was zero has no unit, so it is tested apart from the others.
        if not self.acts.all() and any_rank(J.border_column(self.weights * ~self.acts) != 0):
            return False
        return bool(np.all(self._defects(J) <= STALE * self.defects))

    def _defects(self, J: Jacobian) -> Array:
        w = self.weights * self.acts
        defect, _ = J.rows.separated(J(J.columns.joined(-self.combined(w), w)))
        return _sizes(J.interior.codomain.vector(defect))


def _sizes(r: Vector) -> Array:
    """The sum of the absolute entries in each factor. For loads, that weighs a smooth source like one at a point."""
    return r.space.algebra.sum(np.array([np.abs(part).sum() for part in r.space.split(r.values)]))


def _factorized(matrix: Array) -> Callable[[Array], Array]:
    """The inverse of a small dense matrix."""
    factors, scales = dense_factors(matrix)
    return lambda b: lu_solve(factors, scales * b, check_finite=False)


def _rows(J: Jacobian, x: Array, numbers: Array) -> Array:
    """C x + D μ."""
    return J.rows.numbers(J.border_rows(J.columns.joined(x, numbers)).values)


def _forward(J: Jacobian, M: Preconditioner, solve: Callable[[Array], Array], r: Vector) -> tuple[Array, Array]:
    """M r, and the numbers that `solve` gives for s − C M r."""
    interior, (own, s) = J.interior, J.rows.separated(r)
    x = M(interior.codomain.vector(own)).values if J.domain.algebra.any(own) else np.zeros(interior.domain.size)
    return x, solve(s - _rows(J, x, np.zeros(len(s))))


def _read_by_rows(J: Jacobian) -> list[set[int]]:
    """For each factor of the border's rows, the factors of the border that it reads."""
    return [reads([edge]) for edge in J.own_block.edges]


def _own_block(J: Jacobian) -> Array:
    """The matrix D. Columns that share no row are found by one product (Curtis, Powell and Reid, 1974).

    So the budgets of all players take one.
    """
    f, read = J.own_block, _read_by_rows(J)
    readers: list[list[int]] = [[] for _ in J.columns.border]
    for i, factors in enumerate(read):
        for j in factors:
            readers[j].append(i)
    # Each number goes into the first product after all those that its rows already take part in.
    taken, products = np.zeros(len(read), int), list[int]()
    for X, rows in zip(J.columns.border, readers, strict=True):
        first = int(taken[rows].max(initial=0))
        taken[rows] = first + X.dimension
        products += range(first, first + X.dimension)
    probes = np.equal.outer(np.arange(max(products) + 1), products).astype(float)
    images = np.column_stack([J.rows.numbers(f(f.domain.vector(J.columns.own(probe))).values) for probe in probes])
    pattern = np.zeros((len(read), len(readers)), bool)
    for j, rows in enumerate(readers):
        pattern[rows, j] = True
    heights, widths = ([X.dimension for X in side.border] for side in (J.rows, J.columns))
    return np.where(pattern.repeat(heights, axis=0).repeat(widths, axis=1), images[:, products], 0.0)
