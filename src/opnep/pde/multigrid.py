"""Solving a state equation by multigrid."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from opnep.errors import LinearSolveError
from opnep.linalg.algebra import Action, Array, Inverse, Krylov
from opnep.linalg.multigrid.coarsening import banded_order
from opnep.linalg.multigrid.components import on_nodes
from opnep.linalg.multigrid.cycle import ApproximateInverse, cycle_of
from opnep.linalg.multigrid.grids import Coarsening, Grid
from opnep.linalg.multigrid.matrices import NodeMatrix
from opnep.linalg.multigrid.smoothers import NodeBlocks, OneStencil
from opnep.linalg.multigrid.stencils import Stencil
from opnep.linalg.streams import LONG, interleaved
from opnep.pde.elements import PDE_TOLERANCE, ROUGH

TOGETHER = 4
"""So many right sides share each pass over a scalar matrix. With components, each would take a pass of its own."""

WITHOUT_GMRES = 0.3
"""Cycles that gain this factor need no Krylov method around them."""

POOR = 0.45
"""Cycles that gain less than this along the parents of a mesh do not follow its coefficients or its cells."""

FAILED = 0.95
"""Cycles that gain less cannot tell GMRES its errors either."""

PATIENCE = 60
"""The iterations of GMRES after which a hierarchy has failed."""

SAMPLED = 13
"""On a large mesh, errors are measured at one node in so many."""

FLOOR = 1e-9
"""Corrections of this relative size may be rounding errors, on 10⁸ nodes."""


class StateMultigrid:
    """The inverse of a stencil that has the rows and columns of the identity where it is not free.

    Its tolerance is that of the relative error. It tries each coarsening of the grid, and then a `direct` method,
    where one has room.
    """

    def __init__(self, stencil: Stencil, free: Array, grid: Grid, direct: Callable[[], Inverse] | None) -> None:
        self._grid, self._direct, self._fixed = grid, direct, np.flatnonzero(~free)
        self._order = banded_order(NodeMatrix.repeated(stencil, free, 1, False), grid.coarsenings[0])
        self._stencil = stencil if self._order is None else stencil.reordered(self._order)
        self._free = free if self._order is None else free[self._order]
        self._solver = self._candidate(0)
        """What serves now. A call reads this once, since another thread may replace it."""

    def __call__(
        self, right_sides: Array, transposed: bool = False, slack: float = 1.0, guesses: Array | None = None
    ) -> Array:
        solver = self._solver
        if not isinstance(solver, Iteration):
            return solver(right_sides, transposed)
        order = slice(None) if self._order is None else self._order
        solutions = np.zeros(right_sides.shape) if guesses is None else guesses
        A, size = solver.action(transposed), len(self._free)
        together = TOGETHER if self._grid.components == 1 else 1
        for start in range(0, len(right_sides), together):
            own = slice(start, start + together)
            with np.errstate(all="ignore"):
                b = interleaved([row[order] for row in right_sides[own]], size)
                for column, guess in zip(b.T, [] if guesses is None else guesses[own], strict=False):
                    column -= A(guess[order])
                sampled_guess = solutions[own].T[_sample(np.arange(size)[order])]
                x = solver.solved(b, sampled_guess, transposed, slack * PDE_TOLERANCE)
            if x is None:
                if self._solver is solver:
                    self._solver = self._candidate(self._grid.coarsenings.index(solver.coarsening) + 1)
                return self(right_sides, transposed, slack)
            for row, column in zip(solutions[own], x.T, strict=True):
                row[order] += column
        solutions[:, self._fixed] = right_sides[:, self._fixed]
        return solutions

    def _candidate(self, place: int) -> Iteration | Inverse:
        """The solver that is tried after so many have failed."""
        coarsenings = self._grid.coarsenings
        if place < len(coarsenings):
            slowest = FAILED if place + 1 == len(coarsenings) else POOR
            return Iteration(self._stencil, self._free, self._grid, coarsenings[place], slowest)
        if self._direct:
            return self._direct()
        raise LinearSolveError('multigrid did not converge on the state equation; try pde_solver="direct"')


class Iteration:
    """Cycles on one coarsening, for the free nodes. It fails if they converge at a rate above `slowest`."""

    def __init__(self, stencil: Stencil, free: Array, grid: Grid, coarsening: Coarsening, slowest: float) -> None:
        self._stencil, self._free, self._grid, self.coarsening, self._slowest = stencil, free, grid, coarsening, slowest
        self._algebra = stencil.matrix.algebra
        self._rate: float | None = None
        """The factor by which a cycle last reduced the error."""
        self._cycles: dict[tuple[int, bool], ApproximateInverse] = {}

    def action(self, transposed: bool) -> Action:
        A = self._stencil.matrix
        return A.apply_transpose if transposed else A.apply

    def _cycle(self, fields: int, transposed: bool) -> ApproximateInverse:
        if (fields, transposed) not in self._cycles:
            matrix = on_nodes(NodeMatrix.repeated(self._stencil, self._free, fields, transposed), self._grid)
            smoother = OneStencil if OneStencil.serves(matrix) else NodeBlocks
            self._cycles[fields, transposed] = cycle_of("pde", matrix, self.coarsening, smoother)
        return self._cycles[fields, transposed]

    def solved(self, b: Array, sampled_guess: Array, transposed: bool, tolerance: float) -> Array | None:
        """The solution for each column of b, or None on failure.

        It corrects a guess, and the tolerance is relative to their sum. The changes from cycle to cycle tell the rate,
        and the two together the error.
        """
        try:
            cycle = self._cycle(b.shape[1], transposed)
        except LinearSolveError:
            return None
        rate = self._rate
        if rate is not None and rate <= WITHOUT_GMRES and tolerance >= min(rate, ROUGH):
            return cycle(b)[: len(b)]
        with_ghosts = cycle.nested(b)
        x = with_ghosts[: len(b)]
        sizes = self._norms(_sample(x) + sampled_guess)
        if not np.isfinite(sizes).all():
            return x if self._algebra.any(~np.isfinite(b)) else None
        sizes = np.where(sizes > 0, sizes, 1)
        previous_sample, change = np.zeros(1), np.inf
        for count in itertools.count():
            sample, previous_change = _sample(x), change
            change = float(np.max(self._norms(sample - previous_sample) / sizes))
            if change == 0 or (WITHOUT_GMRES * previous_change < change < FLOOR):
                return x
            if count > 1:
                rate = change / previous_change if change < previous_change else 1.0
                if rate > self._slowest:
                    return None
                self._rate = rate
            if rate is not None and rate > WITHOUT_GMRES:
                break
            if rate is not None and change * rate / (1 - rate) <= tolerance:
                return x
            previous_sample, with_ghosts = sample, cycle(b, with_ghosts)
            x = with_ghosts[: len(b)]
        return self._finished_by_gmres(b, x, transposed, min(0.01, 0.1 * tolerance / min(change, 1)))

    def _finished_by_gmres(self, b: Array, x: Array, transposed: bool, tolerance: float) -> Array | None:
        """x with the solution for its defect, to a tolerance relative to that; or None on failure."""
        A, cycle = self.action(transposed), self._cycle(1, transposed)

        def preconditioned(load: Array) -> Array:
            return cycle(load[:, None])[: len(b), 0]

        settings, corrections = Krylov(tolerance=tolerance, max_iterations=PATIENCE), []
        for defect in (b - A(x)).T:
            found = self._algebra.krylov(settings, lambda z: preconditioned(A(z)), preconditioned(defect.copy()))
            if not found.converged:
                return None
            corrections.append(found.values)
        return x + np.column_stack(corrections)

    def _norms(self, x: Array) -> Array:
        return np.asarray(np.sqrt(self._algebra.sum(np.einsum("ik,ik->k", x, x))))


def _sample(x: Array) -> Array:
    """Enough of the rows to tell the size of an error that has been smoothed."""
    return x.copy() if len(x) < LONG else x.take(_sampled_rows(len(x)), axis=0)


@lru_cache(maxsize=4)
def _sampled_rows(count: int) -> Array:
    """One row at random out of each few. Evenly spaced ones might all lie on the boundary of a box."""
    groups = count // SAMPLED
    return SAMPLED * np.arange(groups) + np.random.default_rng(0).integers(SAMPLED, size=groups)
