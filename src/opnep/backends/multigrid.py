"""Solving a state equation by multigrid."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from opnep.errors import LinearSolveError
from opnep.linalg.algebra import Action, Array, Couplings, Inverse, Krylov
from opnep.linalg.hierarchy import Level, hierarchy
from opnep.linalg.multigrid import Cycle, interleaved
from opnep.linalg.sharing import cached_property
from opnep.linalg.sparse import SparseMatrix
from opnep.linalg.streams import LONG
from opnep.pde.elements import PDE_TOLERANCE, ROUGH

TOGETHER = 4
"""So many right sides share each pass over the matrix."""

BRISK = 0.3
"""Cycles that gain this factor need no Krylov method around them."""

POOR = 0.45
"""Cycles that gain less than this along the parents of a mesh do not follow its coefficients or its cells."""

FAILED = 0.95
"""Cycles that gain less cannot tell GMRES its errors either."""

SPARSE = 10
"""Rows have fewer entries than this in 2D."""

PATIENCE = 60
"""The iterations of GMRES after which a hierarchy has failed."""

FLOOR = 1e-9
"""Corrections of this relative size may be rounding errors, on 10⁸ nodes."""


class Multigrid:
    """An inverse whose tolerance is that of the relative error. It goes along the `parents` of the mesh. If those
    serve poorly it coarsens algebraically, and if that fails too it takes a `direct` method, where one has room."""

    def __init__(
        self,
        A: SparseMatrix,
        free: Array,
        symmetric: bool,
        parents: Callable[[], Iterable[SparseMatrix]],
        direct: Callable[[], Inverse] | None,
    ) -> None:
        self._order: Array | None = None
        has_parents = parents() != ()
        if not has_parents and A.algebra.ranks == 1:
            # A file may list its nodes in any order. Cycles are three times as fast where neighbours lie together.
            self._order = order = reverse_cuthill_mckee(A.entries, symmetric_mode=True)
            rows, places = A.entries[order], np.argsort(order).astype(A.entries.indices.dtype)
            A = SparseMatrix(sp.csr_array((rows.data, places[rows.indices], rows.indptr), rows.shape), A.halo)
            free = free[order]
        self._A, self._direct = A, direct
        levels, is_sparse = partial(hierarchy, A, free, symmetric), A.algebra.sum(A.entries.nnz) < SPARSE * A.halo.total
        self._algebraic = partial(levels, (), True) if has_parents or not is_sparse else None
        """Makes the levels that are tried second, unless they would be the same as the first."""
        slowest = POOR if self._algebraic else FAILED
        self._solver: Iteration | Inverse = Iteration(A, lambda: levels(parents(), is_sparse), slowest)
        """What serves now. A call reads this once, since another thread may replace it."""

    def cycle(self, transposed: Sequence[bool], couplings: Couplings) -> Cycle:
        solver = self._solver
        if not isinstance(solver, Iteration):
            raise LinearSolveError("multigrid does not converge on the state equation")
        return Cycle(solver.levels, transposed, couplings, self._order)

    def __call__(
        self, right_sides: Array, transposed: bool = False, slack: float = 1.0, guesses: Array | None = None
    ) -> Array:
        solver = self._solver
        if not isinstance(solver, Iteration):
            return solver(right_sides, transposed)
        order = slice(None) if self._order is None else self._order
        solutions = np.zeros(right_sides.shape) if guesses is None else guesses
        A, size = solver.action(transposed), self._A.halo.owned
        for start in range(0, len(right_sides), TOGETHER):
            own = slice(start, start + TOGETHER)
            with np.errstate(all="ignore"):
                b = interleaved([row[order] for row in right_sides[own]], size)
                for column, guess in zip(b.T, [] if guesses is None else guesses[own], strict=False):
                    column -= A(guess[order])
                beside = solutions[own].T[_sample(np.arange(size)[order])]
                x = solver.solved(b, beside, transposed, slack * PDE_TOLERANCE)
            if x is None:
                if self._solver is solver:
                    self._solver = self._after(solver)
                return self(right_sides, transposed, slack)
            for row, column in zip(solutions[own], x.T, strict=True):
                row[order] += column
        return solutions

    def _after(self, failed: Iteration) -> Iteration | Inverse:
        """The solver that is tried when an iteration has failed."""
        if self._algebraic and failed.make_levels is not self._algebraic:
            return Iteration(self._A, self._algebraic, FAILED)
        if self._direct:
            return self._direct()
        raise LinearSolveError('multigrid did not converge on the state equation; try pde_solver="direct"')


class Iteration:
    """Cycles on one hierarchy, which is made when first needed. It fails if they converge at a rate above `slowest`."""

    def __init__(self, A: SparseMatrix, make_levels: Callable[[], list[Level]], slowest: float) -> None:
        self._A, self._algebra, self.make_levels, self._slowest = A, A.algebra, make_levels, slowest
        self._rate: float | None = None
        """The factor by which a cycle last reduced the error."""
        self._cycles: dict[tuple[int, bool], Cycle] = {}

    @cached_property
    def levels(self) -> list[Level]:
        return self.make_levels()

    def action(self, transposed: bool) -> Action:
        return self._A.apply_transpose if transposed else self._A.apply

    def _cycle(self, fields: int, transposed: bool) -> Cycle:
        if (fields, transposed) not in self._cycles:
            self._cycles[fields, transposed] = Cycle(self.levels, [transposed] * fields, {})
        return self._cycles[fields, transposed]

    def solved(self, b: Array, beside: Array, transposed: bool, tolerance: float) -> Array | None:
        """The solution, to a tolerance relative to its sum with the guesses of which a sample lies `beside` it."""
        try:
            cycle = self._cycle(b.shape[1], transposed)
        except LinearSolveError:
            return None
        rate = self._rate
        if rate is not None and rate <= BRISK and tolerance >= min(rate, ROUGH):
            return cycle(b)[: len(b)]
        whole, before = cycle.nested(b), np.zeros(1)
        if not np.isfinite(sizes := self._norms(_sample(x := whole[: len(b)]) + beside)).all():
            return x if self._algebra.any(~np.isfinite(b)) else None
        change, sizes = np.inf, np.where(sizes > 0, sizes, 1)
        for count in itertools.count():
            earlier, change = change, float(np.max(self._norms((now := _sample(x)) - before) / sizes))
            if change == 0 or (BRISK * earlier < change < FLOOR):
                return x
            if count > 1:
                rate = change / earlier if change < earlier else 1.0
                if rate > self._slowest:
                    return None
                self._rate = rate
            if rate is not None and rate > BRISK:
                break
            if rate is not None and change * rate / (1 - rate) <= tolerance:
                return x
            before, whole = now, cycle(b, whole)
        # What is left is solved for apart, so that GMRES begins at the accuracy that has been reached.
        tolerance = min(0.01, 0.1 * tolerance / min(change, 1))
        defects = b - self.action(transposed)(x)
        rest = [self._accelerated(own.copy(), transposed, tolerance) for own in defects.T]
        return None if any(own is None for own in rest) else x + np.column_stack(rest)  # type: ignore[arg-type]

    def _accelerated(self, b: Array, transposed: bool, tolerance: float) -> Array | None:
        A, cycle = self.action(transposed), self._cycle(1, transposed)
        if self._algebra.any(~np.isfinite(side := cycle(b[:, None])[: len(b), 0])):
            return None
        settings = Krylov(tolerance=tolerance, max_iterations=PATIENCE)
        x, iterations = self._algebra.krylov(settings, lambda x: cycle(A(x)[:, None])[: len(b), 0], side)
        return None if self._algebra.any(iterations >= PATIENCE or ~np.isfinite(x)) else x

    def _norms(self, x: Array) -> Array:
        return np.asarray(np.sqrt(self._algebra.sum(np.einsum("ik,ik->k", x, x))))


def _sample(x: Array) -> Array:
    """Enough of the nodes to tell the size of an error that has been smoothed."""
    return x[:: 1 if len(x) < LONG else 13].copy()
