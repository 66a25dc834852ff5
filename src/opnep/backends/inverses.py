"""Which solver a state equation gets."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeAlias

from opnep.linalg.algebra import Array, Inverse, Matrix
from opnep.linalg.dissection import FACTOR_ENTRIES, dissected_entries
from opnep.linalg.sparse import SparseMatrix, stored

Parents: TypeAlias = Callable[[], Iterable[SparseMatrix]]
"""Gives the interpolations to a mesh and to ever coarser ones, as far as those are nested."""


def pde_inverse(
    A: Matrix, free: Array, nodes: Array, parents: Parents, multigrid: bool, symmetric: bool, definite: bool
) -> Inverse:
    """Our multigrid, or else the solver of the library."""
    library = partial(A.algebra.pde_inverse, A, nodes)
    if not multigrid or A.algebra.is_steered:
        return library(definite, multigrid)
    from opnep.backends.multigrid import Multigrid  # It loads the compiler.

    fits = dissected_entries((A := stored(A)).halo.total, len(nodes)) <= FACTOR_ENTRIES * A.algebra.ranks
    # Where multigrid fails, the matrix may be singular, so its factorisation takes nothing for granted.
    return Multigrid(A, free, symmetric, parents, partial(library, False, False) if fits else None)
