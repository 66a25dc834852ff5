"""The coarse space of the two-level preconditioner."""

import numpy as np
import scipy.sparse as sp

from opnep.core.algebra import Matrix
from opnep.pde.box import Box
from opnep.pde.fields import Field

COARSE_CELLS = 1024
"""How many cells of the lattice cover the domain: 32 a side on a square."""


def lattice_basis(shape: Field) -> Matrix:
    """The hat functions of a lattice around the mesh, each multiplied by `shape`.

    The lattice needs no coarser mesh, so any mesh will do. It does not fit the boundary either: `shape` does,
    as a solution of the equation. It vanishes where solutions must, and has their corner singularities.
    """
    space, algebra = shape.space, shape.space.algebra
    lower = np.array([-algebra.max(-x.min(initial=np.inf)) for x in space.points])
    upper = np.array([algebra.max(x.max(initial=-np.inf)) for x in space.points])
    lower[space.fem.dimension :] = 0
    filled = max(algebra.sum(space.weights.sum()) / np.prod(upper - lower), 0.01)
    extents = upper - lower
    extents[space.fem.dimension :] = extents[: space.fem.dimension].max()  # Time has other units than space.
    hats = Box.lattice(lower, upper, _cell_counts(extents, COARSE_CELLS / filled)).hats(space.points)
    columns = sp.csr_array(sp.diags_array(shape.values / np.abs(shape).max()) @ hats)
    columns = columns[:, algebra.sum(abs(columns).sum(axis=0)) > 0]
    owned = len(range(algebra.rank, columns.shape[1], algebra.ranks))
    return algebra.matrix(columns, owned)


def _cell_counts(extents: np.ndarray, total: float) -> list[int]:
    """Counts with about this product, for cells that are as square as at least four a side allow."""
    counts = np.zeros(len(extents), int)
    for done, axis in enumerate(order := np.argsort(extents)):
        width = (np.prod(extents[order[done:]]) / total) ** (1 / (len(extents) - done))
        counts[axis] = max(4, round(extents[axis] / width))
        total /= counts[axis]
    return list(counts)
