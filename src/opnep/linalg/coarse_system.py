"""The block system of the two-level preconditioner. It is small, and every rank solves its own copy."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lu_solve
from scipy.linalg.lapack import dgetrf

from opnep.errors import LinearSolveError
from opnep.linalg.algebra import Array, require_square_and_finite
from opnep.linalg.galerkin import CoarseSpace
from opnep.linalg.sparse_lu import SparseLU

MANY = 6
"""From so many equations on, a dense Schur complement is cheaper than sparse factors of the whole."""

Couplings: TypeAlias = dict[tuple[int, int], sp.csr_array]
BlockSolver: TypeAlias = Callable[[Sequence[Array]], list[Array]]


def coarse_solver(spaces: Sequence[CoarseSpace], transposed: Sequence[bool], C: Couplings) -> BlockSolver:
    """The solver of Aᵢ zᵢ + Σⱼ Cᵢⱼ zⱼ = bᵢ, where Aᵢ is the matrix of a space, or its transpose."""
    own = [space.matrix.T if flip else space.matrix for space, flip in zip(spaces, transposed, strict=True)]
    blocks = C | {(i, i): A + C[i, i] if (i, i) in C else A for i, A in enumerate(own)}
    spokes = _uncoupled(len(spaces), C)
    if len(spokes) >= MANY:
        return _by_elimination({i: spaces[i].inverse.T if transposed[i] else spaces[i].inverse for i in spokes}, blocks)
    sizes, everyone = [space.size for space in spaces], range(len(spaces))
    whole = sp.block_array([[blocks.get((i, j)) for j in everyone] for i in everyone], format="csr")
    invert = SparseLU(whole, fields=len(sizes) if len(set(sizes)) == 1 else 1)
    return lambda b: np.split(invert(np.concatenate(b)[None])[0], np.cumsum(sizes)[:-1])


def _uncoupled(count: int, C: Couplings) -> list[int]:
    """Many unknowns of which none enters the equation of another. In a game, these are the adjoints."""
    chosen: list[int] = []
    for i in sorted(range(count), key=lambda i: sum(i in pair for pair in C)):
        if not any((i, j) in C or (j, i) in C for j in [*chosen, i]):
            chosen.append(i)
    return chosen if len(chosen) < count else []


def _by_elimination(inverses: dict[int, Array], blocks: Couplings) -> BlockSolver:
    """Eliminate the unknowns whose `inverses` are given. The work is linear in their number."""
    sizes = {i: block.shape[0] for (i, j), block in blocks.items() if i == j}
    hubs = sorted(sizes.keys() - inverses.keys())

    def strip(rows: Sequence[int], columns: Sequence[int]) -> sp.csr_array:
        grid = [[blocks.get((i, j), sp.csr_array((sizes[i], sizes[j]))) for j in columns] for i in rows]
        return sp.block_array(grid, format="csr")

    into, out_of = {k: strip(hubs, [k]) for k in inverses}, {k: strip([k], hubs) for k in inverses}
    schur = strip(hubs, hubs).toarray()
    for k, inverse in inverses.items():
        # An adjoint has sources only where its player observes, or a penalty acts.
        rows, columns = np.flatnonzero(np.diff(out_of[k].indptr)), np.unique(out_of[k].indices)
        schur[:, columns] -= into[k] @ (inverse[:, rows] @ out_of[k][rows][:, columns])
    factors, scales = dense_factors(schur)

    def solve(b: Sequence[Array]) -> list[Array]:
        reduced = np.concatenate([b[i] for i in hubs]) - sum(into[k] @ (A @ b[k]) for k, A in inverses.items())
        z = lu_solve(factors, scales * reduced, check_finite=False)
        found = dict(zip(hubs, np.split(z, np.cumsum([sizes[i] for i in hubs])[:-1]), strict=True))
        found |= {k: A @ (b[k] - out_of[k] @ z) for k, A in inverses.items()}
        return [found[i] for i in range(len(b))]

    return solve


def dense_factors(A: Array) -> tuple[tuple[Array, Array], Array]:
    """The LU factors of A with its rows scaled to size 1, so that their units choose no pivot; and those scales.

    LAPACK is called directly, since `lu_factor` only warns of a zero pivot.
    """
    require_square_and_finite(A.shape, bool(np.isfinite(A).all()))
    with np.errstate(all="ignore"):
        scales = 1 / abs(A).max(axis=1, initial=0)
    if not np.isfinite(scales).all():
        raise LinearSolveError("the matrix is singular: it has a row of zeros")
    factors, pivots, zero_pivot = dgetrf(scales[:, None] * A, overwrite_a=True)
    if zero_pivot:
        raise LinearSolveError("the matrix is singular")
    return (factors, pivots), scales
