"""The quadrature points in the cells of a rank, which are the rows of evaluations and slopes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
import scipy.sparse as sp

from opnep.linalg.algebra import Array
from opnep.linalg.halos import Halo
from opnep.linalg.streams import is_constant
from opnep.meshes.assembly import Assembly, is_large


@dataclass(frozen=True, eq=False)
class CellPoints:
    """So many points `in_cell`, one cell after the other; or, of those, the ones whose numbers are `chosen`.

    The nodes of the `cells` are numbered as in the `halo`.
    """

    halo: Halo
    cells: Assembly
    in_cell: int
    chosen: Array | None = None
    _in_steps: dict[int, tuple[CellPoints, CellPoints]] = field(default_factory=dict, init=False)

    @property
    def size(self) -> int:
        return len(self.cells.nodes) * self.in_cell if self.chosen is None else len(self.chosen)

    def around(self, block: slice) -> tuple[slice, Array | slice]:
        """The cells that hold a block of points, and where those lie among all the points of these cells."""
        if block.stop == block.start:
            return slice(0, 0), block
        count, chosen = self.in_cell, None if self.chosen is None else self.chosen[block]
        low, high = (block.start, block.stop) if chosen is None else (int(chosen[0]), int(chosen[-1]) + 1)
        first = low // count
        places = slice(low - first * count, high - first * count) if chosen is None else chosen - first * count
        return slice(first, -(-high // count)), places

    def by_cell(self, values: Array) -> Array:
        """The values at the points, with a row for each cell. Points that are not chosen get zeros."""
        shape = len(self.cells.nodes), self.in_cell
        if self.chosen is not None:
            return spread(values, self.chosen, shape[0] * shape[1]).reshape(shape)
        return np.broadcast_to(values[0], shape) if is_constant(values) else values.reshape(shape)

    def selected(self, members: Array) -> tuple[CellPoints, Array]:
        """The points where `members` is true, and the numbers of the cells that hold any of them."""
        by_cell = self.by_cell(members)
        cells = np.flatnonzero(reduce(np.logical_or, by_cell.T))
        kept, nodes = by_cell.take(cells, axis=0).ravel(), self.cells.nodes.take(cells, axis=0)
        chosen = None if kept.all() else np.flatnonzero(kept)
        return replace(self, cells=Assembly(nodes, self.halo.size, self.cells.compiled), chosen=chosen), cells

    def in_steps(self, steps: int) -> tuple[CellPoints, CellPoints]:
        """The points of one step in time, and those of all steps, which lie in as many disjoint copies of the cells.

        Both get compiled loops if all steps together are large. All matrices at these points get the same pair.
        """
        if steps not in self._in_steps:
            copies = self._copies(steps)
            one = replace(self, cells=Assembly(self.cells.nodes, self.halo.size, copies.cells.compiled))
            self._in_steps.setdefault(steps, (one, copies))
        return self._in_steps[steps]

    def _copies(self, count: int) -> CellPoints:
        """The nodes that a rank owns come one copy after the other, and then its ghosts do likewise."""
        assert self.chosen is None
        halo, owners = self.halo, self.halo.owners(self.halo.ghosts)
        firsts, sizes = halo.offsets[owners], np.diff(halo.offsets)[owners]
        ghosts = count * firsts + np.arange(count)[:, None] * sizes + (halo.ghosts - firsts)
        whole = Halo(halo.algebra, count * halo.offsets, ghosts.ravel())
        index = sp.get_index_dtype(maxval=whole.size)
        own = self.cells.nodes.astype(index)
        is_owned = own < halo.owned
        nodes = np.multiply.outer(
            np.arange(count, dtype=index), np.where(is_owned, halo.owned, len(owners)).astype(index)
        )
        nodes += np.where(is_owned, own, own + (whole.owned - halo.owned))
        nodes = nodes.reshape(-1, own.shape[1])
        return CellPoints(whole, Assembly(nodes, whole.size, is_large(nodes, halo.algebra)), self.in_cell)


def spread(values: Array, places: Array | slice, size: int) -> Array:
    """The values at their places among zeros."""
    if len(values) == size:
        return values
    whole = np.zeros(size, values.dtype)
    whole[places] = values
    return whole
