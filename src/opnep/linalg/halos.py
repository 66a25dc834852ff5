"""The entries of other ranks that a rank reads."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from opnep.linalg.algebra import Algebra, Array, Forest
from opnep.linalg.sharing import cached_property


class Halo:
    """A rank's own numbering of some entries of a vector: first all that it owns, and then its `ghosts`.

    The ghosts are known by their numbers among all ranks, whose entries begin at the `offsets`.
    """

    def __init__(self, algebra: Algebra, offsets: Array, ghosts: Array | None = None) -> None:
        self.algebra, self.offsets = algebra, offsets
        self.ghosts = np.zeros(0, int) if ghosts is None else np.asarray(ghosts, int)
        self.first, self.total = int(offsets[algebra.rank]), int(offsets[-1])
        self.owned = int(offsets[algebra.rank + 1]) - self.first
        self.size = self.owned + len(self.ghosts)

    @classmethod
    def of(cls, algebra: Algebra, owned: int) -> Halo:
        return cls(algebra, algebra.offsets(owned))

    def widened(self, numbers: Array) -> Halo:
        """With further ghosts, so that it has all these entries. The others keep their places."""
        if self.algebra.ranks == 1:
            return self
        foreign = numbers[(numbers < self.first) | (numbers >= self.first + self.owned)]
        return Halo(self.algebra, self.offsets, np.concatenate([self.ghosts, np.setdiff1d(foreign, self.ghosts)]))

    def owners(self, numbers: Array) -> Array:
        return np.searchsorted(self.offsets, numbers, "right") - 1

    def places(self, numbers: Array) -> Array:
        """Where the entries with these numbers lie on this rank."""
        if self.algebra.ranks == 1:
            return numbers
        places = (numbers - self.first).astype(sp.get_index_dtype(maxval=self.total), copy=False)
        foreign, order = (places < 0) | (places >= self.owned), np.argsort(self.ghosts)
        places[foreign] = self.owned + order[np.searchsorted(self.ghosts, numbers[foreign], sorter=order)]
        return places

    def numbers(self, places: Array) -> Array:
        if self.algebra.ranks == 1:
            return places
        numbers, foreign = places.astype(sp.get_index_dtype(maxval=self.total)), places >= self.owned
        numbers += self.first
        numbers[foreign] = self.ghosts[places[foreign] - self.owned]
        return numbers

    @cached_property
    def _forest(self) -> Forest:
        owners = self.owners(self.ghosts)
        return self.algebra.forest(self.owned, owners, self.ghosts - self.offsets[owners])

    def fill(self, x: Array) -> Array:
        """Give the ghosts of an array of floats, which has a row for each entry, the values of their owners."""
        if self.algebra.ranks > 1:
            self._forest.broadcast(x[: self.owned], x[self.owned :])
        return x

    def extended(self, x: Array) -> Array:
        """The owned rows of x, and those of the ghosts."""
        if self.algebra.ranks == 1:
            return x
        whole = np.empty((self.size, *x.shape[1:]))
        whole[: self.owned] = x[: self.owned]
        return self.fill(whole).astype(x.dtype, copy=False)

    def collected(self, x: Array) -> Array:
        """The owned rows of x, to which is added, in place, what other ranks have in their ghosts."""
        if self.algebra.ranks == 1:
            return x
        self._forest.add(x[self.owned :], x[: self.owned])
        return x[: self.owned]
