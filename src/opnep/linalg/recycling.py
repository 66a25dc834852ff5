"""Starting iterative solves from earlier solutions (Fischer, 1998).

The right sides of an iteration differ less and less, and the final check of a solution repeats those of its fields.
"""

from collections.abc import Iterable

import numpy as np

from opnep.linalg.algebra import Array, Inverse, Matrix

KEPT = 24
"""How many directions are kept. When they are used up, only the latest solutions stay."""

NEW = 1e-8
"""A direction is kept if it has this share of its energy outside the others."""


class Recycling:
    """The inverse of a matrix, which starts `inverse` from the Galerkin solution in the span of earlier ones."""

    def __init__(self, A: Matrix, inverse: Inverse, symmetric: bool = True) -> None:
        self._A, self._inverse, self._symmetric = A, inverse, symmetric
        self._room, self._gram = np.empty((0, A.owned_columns)), np.empty((0, 0))

    def __call__(
        self, right_sides: Array, transposed: bool = False, slack: float = 1.0, guesses: Array | None = None
    ) -> Array:
        basis, gram = self._room[: len(self._gram)], self._gram.T if transposed else self._gram
        moments = np.nan_to_num(self._A.algebra.sum(right_sides @ basis.T), posinf=0, neginf=0)
        shares = np.linalg.solve(gram, moments.T).T
        solutions = self._inverse(right_sides, transposed, slack, shares @ basis if len(gram) else None)
        if len(self._gram) + len(solutions) > KEPT:
            self.remember(solutions[: KEPT // 2])
            return solutions
        energies = self._A.algebra.sum(np.einsum("ki,ki->k", solutions, right_sides))
        for x, share, energy, known in zip(solutions, shares, energies, (shares * moments).sum(axis=1), strict=True):
            if energy - known > NEW * energy:
                self._keep(x - share @ basis if known > 0.99 * energy else x)
        return solutions

    def remember(self, solutions: Iterable[Array]) -> None:
        """Keep these in place of all others."""
        self._gram = np.empty((0, 0))
        for x in solutions:
            self._keep(x)

    def _keep(self, x: Array) -> None:
        count, algebra = len(self._gram), self._A.algebra
        if count == KEPT:
            return
        basis, load = self._room[:count], self._A.apply(x)
        column = algebra.sum(np.append(basis @ load, x @ load))
        row = column[:-1] if self._symmetric else algebra.sum(basis @ self._A.apply_transpose(x))
        if not (0 < (energy := column[-1]) < np.inf):
            return
        if energy - row @ np.linalg.solve(self._gram, column[:-1]) > NEW * energy:
            # Memory that has not been written to is not taken yet.
            self._room = self._room if count else np.empty((KEPT, len(x)))
            np.multiply(x, scale := energy**-0.5, out=self._room[count])
            self._gram = np.block([[self._gram, scale * column[:-1, None]], [scale * row, 1]])
