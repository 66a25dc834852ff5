"""Finding the cells in which points lie. scikit-fem's own search gives up on all points if one is outside."""

import numpy as np
from scipy.spatial import KDTree

from opnep.core.algebra import Array
from opnep.pde.mesh import Mesh
from opnep.pde.quadrature import lagrange

BATCH = 2**20
"""How many pairs of a point and a cell are tested at a time."""


def interpolate(mesh: Mesh, values: Array, degree: int, points: Array) -> Array:
    """The function with these nodal values in each cell, at rows of points; NaN outside the mesh."""
    corners = mesh.points[mesh.cells]
    centres = corners.mean(axis=1)
    tree, reach = KDTree(centres), np.linalg.norm(corners - centres[:, None], axis=2).max() * (1 + 1e-9)
    found, pending, tried = np.full(len(points), np.nan), np.flatnonzero(np.isfinite(points).all(axis=1)), 0
    while len(pending) and tried < len(centres):
        ranks = np.arange(tried, tried := min(4 * tried + 2, len(centres))) + 1
        further = []
        for batch in np.array_split(pending, len(pending) * len(ranks) // BATCH + 1):
            distances, cells = tree.query(points[batch], k=ranks)
            edges = (corners[cells, 1:] - corners[cells, :1]).swapaxes(2, 3)
            local = np.linalg.solve(edges, (points[batch, None] - corners[cells, 0])[..., None])[..., 0]
            shares = np.concatenate([1 - local.sum(axis=2, keepdims=True), local], axis=2)
            best = np.arange(len(batch)), shares.min(axis=2).argmax(axis=1)
            inside = shares[best].min(axis=1) > -1e-9
            found[batch[inside]] = (lagrange(shares[best], degree) * values[cells[best]]).sum(axis=1)[inside]
            further.append(batch[~inside & (distances[:, -1] <= reach)])
        pending = np.concatenate(further)
    return found
