"""Which unknown each equation determines.

An equation that is given as a constraint stands in the row of its multiplier, but determines the state. The pairing
puts as many differential operators on the diagonal as it can, and among those the largest. It maximises a product of
entries, so no choice of units changes it (Duff and Koster, 2001).
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from opnep.core.spaces import Space
from opnep.errors import LinearSolveError
from opnep.linalg.algebra import Array
from opnep.linalg.multigrid.stencils import Bands
from opnep.plan.nodes.paths import Path

OPERATOR_BONUS = 1e4
"""What an operator adds to the logarithm of an entry: more than the logarithms of any two floats differ by."""


def pivots_of(rows: Sequence[Sequence[Path]], fields: int, space: Space) -> list[Path]:
    """For each row, the path by which it determines its unknown. The first rows are `fields`, and have theirs first."""
    pivots, others = [row[0] for row in rows[:fields]], rows[fields:]
    best: dict[tuple[int, int], tuple[float, Path]] = {}
    for i, row in enumerate(others):
        for path in (path for path in row if path.column >= fields):
            size = space.algebra.sum(float(abs(diagonal_of(path, space)).sum()))
            if 0 < size < np.inf:
                merit, place = np.log(size) + (OPERATOR_BONUS if path.operator else 0), (i, path.column - fields)
                if place not in best or merit > best[place][0]:
                    best[place] = merit, path
    if not others:
        return pivots
    costs = sp.lil_array((len(others), len(others)))
    for place, (merit, _) in best.items():
        costs[place] = 2 * OPERATOR_BONUS - merit
    try:
        pairs = zip(*min_weight_full_bipartite_matching(costs.tocsr()), strict=True)
    except ValueError as error:
        raise LinearSolveError("an equation has no unknown at its own node") from error
    return [*pivots, *(best[place][1] for place in sorted(pairs))]


def diagonal_of(path: Path, space: Space) -> Array:
    """The diagonal of the matrix of an assembled path."""
    diagonal = np.full(space.size, path.c)
    if isinstance(path.operator, Bands):
        diagonal *= path.operator.diagonal() / space.weights
    for factor in path.left, path.right:
        if factor is not None:
            diagonal *= factor
    return diagonal
