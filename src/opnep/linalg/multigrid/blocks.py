"""The LU factors of the block of unknowns at each node, for all nodes at once.

All blocks have one pattern, so Gaussian elimination runs once, on entries that are arrays over the nodes. It goes step
by step through time, and within a step takes the fields with the fewest partners first. A block that is banded in
time, or an arrow of players or samples, then fills in no more than its band or its arrow.
"""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from opnep.errors import LinearSolveError
from opnep.linalg.algebra import Array
from opnep.linalg.multigrid.matrices import NodeMatrix

Entries = dict[tuple[int, int], Array]
"""The entries of the blocks by their row and column, each with a value for every node."""


class BlockFactors(NamedTuple):
    """The substitutions that solve with a block, in turn and in place.

    With (i, j) the n-th of the `places` and f the n-th of a node's `values`, one sets rᵢ ← f rᵢ if i = j, and else
    rᵢ ← rᵢ − f rⱼ. The result is zero at unknowns that are not free.
    """

    places: tuple[tuple[int, int], ...]
    values: Array
    softness: Array
    """For each node, the least ratio of a diagonal entry to its pivot. It is near 0 where couplings outweigh the
    operators, and near 1 elsewhere."""


def factorized_blocks(matrix: NodeMatrix) -> BlockFactors:
    """The factors without pivoting. The diagonal holds the elliptic operators, which makes that stable."""
    free = [matrix.masks[k] for k in matrix.mask_of.flat]
    entries, softness = _entries(matrix), np.ones(matrix.nodes.owned)
    operators = {i: term.c * A.diagonal for i, j, term, A in matrix.blocks() if i == j}
    with np.errstate(all="ignore"):
        substitutions = _eliminated(entries, _order(matrix), free)
        for k, diagonal in operators.items():
            np.minimum(softness, abs(diagonal * substitutions[k, k]), out=softness, where=free[k])
    values = np.stack(list(substitutions.values()), axis=1)
    if matrix.nodes.algebra.any(not np.isfinite(values).all()):
        raise LinearSolveError("the unknowns at a node do not determine each other")
    return BlockFactors(tuple(substitutions), values, softness)


def _entries(matrix: NodeMatrix) -> Entries:
    entries: Entries = defaultdict(lambda: np.zeros(matrix.nodes.owned))
    for i, j, term, stencil in matrix.blocks():
        entries[i, j] += term.c * stencil.diagonal
    for (row, column), coupling in matrix.couplings.items():
        for k, values in enumerate(coupling.T):
            entries[row * matrix.steps + k, column * matrix.steps + k] += values
    return entries


def _order(matrix: NodeMatrix) -> list[int]:
    """The order of elimination."""
    pairs = {(term.row, term.column) for term in matrix.terms} | matrix.couplings.keys()
    partners = Counter(field for i, j in pairs if i != j for field in (i, j))
    fields = sorted(range(matrix.fields), key=partners.__getitem__)
    unknowns = np.add.outer(matrix.steps * np.array(fields), np.arange(matrix.steps))
    # Going by steps joins each field that runs forwards in time with each that runs backwards, as for samples. Going by
    # fields joins each step with each other one.
    forwards, backwards = ({term.row for term in matrix.terms if sign * term.lag > 0} for sign in (1, -1))
    goes_by_steps = len(forwards) * len(backwards) <= matrix.fields * matrix.steps
    return (unknowns.T if goes_by_steps else unknowns).ravel().tolist()


def _eliminated(entries: Entries, order: list[int], free: list[Array]) -> Entries:
    """The substitutions of `BlockFactors`. A fixed unknown is cut out by a zero for the inverse of its pivot."""
    rows_in, columns_in = defaultdict[int, set[int]](set), defaultdict[int, set[int]](set)
    for i, j in entries:
        rows_in[j].add(i)
        columns_in[i].add(j)
    forward: Entries = {}
    backward: Entries = {}
    done: set[int] = set()
    for k in order:
        done.add(k)
        inverse = backward[k, k] = np.where(free[k], 1 / entries[k, k], 0)
        later_columns = sorted(columns_in[k] - done)
        backward |= {(k, j): entries[k, j] for j in later_columns}
        for i in sorted(rows_in[k] - done):
            multiplier = forward[i, k] = entries[i, k] * inverse
            for j in later_columns:
                entries[i, j] -= multiplier * entries[k, j]
                rows_in[j].add(i)
                columns_in[i].add(j)
    return forward | dict(reversed(backward.items()))
