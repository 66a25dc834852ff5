"""What multigrid needs to know of a mesh: who owns its nodes, and the interpolations from its coarser versions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from opnep.linalg.algebra import Array
from opnep.linalg.halos import Halo
from opnep.linalg.sharing import cached_property
from opnep.linalg.sparse import SparseMatrix

NODES_OF_A_RANK = 2000
"""A level is gathered onto as many ranks as leave each so many nodes. With fewer, they would wait more than work."""

Parents: TypeAlias = Callable[[], Iterable[SparseMatrix]]
"""Gives the interpolations to a mesh and to ever coarser ones, as far as those are nested."""


class Transfer:
    """The interpolation P from a coarser level. Each coarse node is also a fine one, where P has the entry 1."""

    def __init__(self, P: SparseMatrix, fine: Halo, ranks: int | None = None) -> None:
        """The rows are moved to the owners of the `fine` nodes, and the coarse nodes onto about so many `ranks`."""
        P = _redistributed(P, fine, ranks or P.halo.total // NODES_OF_A_RANK)
        self.P = SparseMatrix(with_short_indices(P.entries), P.halo)

    @classmethod
    def gathering(cls, nodes: Halo) -> Transfer:
        """The identity, from a copy of all nodes on the first rank."""
        identity = sp.eye_array(nodes.owned, format="csr")
        return cls(SparseMatrix(identity, Halo(nodes.algebra, nodes.offsets)), nodes, ranks=1)

    def coarse_mask(self, free: Array) -> Array:
        """Which coarse nodes are free, given which fine ones are."""
        of_fixed_nodes, is_fixed = self.P.entries[np.flatnonzero(~free)], np.zeros(self.P.halo.size)
        is_fixed[of_fixed_nodes.indices[of_fixed_nodes.data == 1]] = 1
        return np.asarray(self.P.halo.collected(is_fixed) == 0)

    def coarse_points(self, points: Array) -> Array:
        """The rows of coordinates of the coarse nodes, given those of the fine ones."""
        copies = self.P.with_entries(lambda entries: 1.0 * (entries == 1))
        return copies.apply_transpose(points) / copies.apply_transpose(np.ones((len(points), 1)))


class Coarsening(NamedTuple):
    """How levels are found: along the `parents` of the mesh, and algebraically where those end.

    To be `thorough` is to take Ruge and Stüben's second pass, which jumps in a coefficient need. A coarsening that
    `reorders` first numbers the nodes anew.
    """

    parents: Sequence[Transfer]
    thorough: bool
    reorders: bool


@dataclass(frozen=True, eq=False)
class Grid:
    """The nodes of a space. Its vectors hold one step in time after the other, and in each step one node after the
    other, with its components side by side."""

    nodes: Halo
    points: Array
    """The coordinates of this rank's nodes, one row for each axis."""
    steps: int
    parents: Parents
    is_large: bool
    """Whether the mesh, or the finest mesh that it is a coarser version of, has its state equations solved by
    multigrid. The compiler is then loaded anyway."""
    allows_multigrid: bool
    components: int = 1

    @property
    def dimension(self) -> int:
        return len(self.points)

    @cached_property
    def entries(self) -> Halo:
        """Who owns the entries of a vector, in one step."""
        return self.nodes if self.components == 1 else Halo(self.nodes.algebra, self.components * self.nodes.offsets)

    @cached_property
    def coarsenings(self) -> list[Coarsening]:
        """The ways to coarsen, in the order in which they are tried.

        The parents cost least, but do not follow the coefficients. In 3D the second pass doubles the cost.
        """
        transfers: list[Transfer] = []
        for P in self.parents():
            transfers.append(Transfer(P, transfers[-1].P.halo if transfers else self.nodes))
        # Only Firedrake's spaces have components, and it numbers neighbours together.
        may_reorder = self.nodes.algebra.ranks == 1 and self.components == 1
        first = Coarsening(transfers, thorough=self.dimension < 3, reorders=may_reorder and not transfers)
        second = Coarsening([], thorough=True, reorders=may_reorder)
        return [first] if first == second else [first, second]


def with_short_indices(A: sp.csr_array) -> sp.csr_array:
    """The same matrix with indices of 32 bits, which the kernels take."""
    return sp.csr_array((A.data, *(a.astype(np.int32, copy=False) for a in (A.indices, A.indptr))), A.shape)


def _redistributed(P: SparseMatrix, rows: Halo, ranks: int) -> SparseMatrix:
    """P with its rows on the owners of `rows`, and its columns on about so many ranks. No node changes its number."""
    algebra = rows.algebra
    if algebra.any(P.entries.shape[0] != rows.owned):
        own = np.arange(rows.owned + 1)
        selection = sp.csr_array((np.ones(rows.owned), rows.first + own[:-1], own), (rows.owned, rows.total))
        P = SparseMatrix.numbered(selection, Halo.of(algebra, P.entries.shape[0])) @ P
    if ranks >= algebra.ranks or algebra.ranks == 1:
        return P
    group = 2 ** int(np.ceil(np.log2(algebra.ranks / max(ranks, 1))))
    ends = np.minimum(-(-np.arange(algebra.ranks + 1) // group) * group, algebra.ranks)
    return SparseMatrix.numbered(P.rows(), Halo(algebra, P.halo.offsets[ends]))
