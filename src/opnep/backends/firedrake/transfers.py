"""The interpolation of nodal values between neighbours in a mesh hierarchy."""

from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
import scipy.sparse as sp
from firedrake.mg.utils import get_level

from opnep.backends.firedrake.spaces import Spaces, filled
from opnep.linalg.algebra import Array
from opnep.linalg.sharing import petsc_turn


@dataclass(frozen=True)
class NestedTransfer:
    """Firedrake's own, which also serves curved and periodic meshes."""

    coarse: Any
    fine: Any

    @petsc_turn()
    def apply(self, x: Array) -> Array:
        if x.ndim > 1:
            return np.column_stack([self.apply(column) for column in x.T])
        return np.array(fd.prolong(filled(fd.Function(self.coarse), x), fd.Function(self.fine)).dat.data_ro)

    @petsc_turn()
    def apply_transpose(self, y: Array) -> Array:
        if y.ndim > 1:
            return np.column_stack([self.apply_transpose(column) for column in y.T])
        fine = filled(fd.Cofunction(self.fine.dual()), y)
        return np.array(fd.restrict(fine, fd.Cofunction(self.coarse.dual())).dat.data_ro)


def nested_rows(coarse: Spaces, fine: Spaces) -> sp.csr_array | None:
    """This rank's rows of the same for linear elements, or None if the cells do not know their parents."""
    hierarchy, level = get_level(fine.mesh)
    parents, owned = hierarchy.fine_to_coarse_cells[level], fine.V.dof_dset.size
    if parents is None:
        return None
    homes = np.full(fine.V.dof_dset.total_size, -1)
    homes[fine.V.cell_node_list[: fine.mesh.cell_set.size]] = parents[: fine.mesh.cell_set.size, :1]
    if (homes[:owned] < 0).any():
        return None
    corners = coarse.V.cell_node_list[homes[:owned]]
    (x, y), count = (each.vertices for each in (coarse, fine)), corners.shape[1]
    edges = (x[corners[:, 1:]] - x[corners[:, :1]]).swapaxes(1, 2)
    local = np.linalg.solve(edges, (y[:owned] - x[corners[:, 0]])[..., None])[..., 0]
    shares = np.column_stack([1 - local.sum(axis=1), local]).clip(0).round(9)
    shares /= shares.sum(axis=1, keepdims=True)
    entries = shares.ravel(), coarse.V.dof_dset.lgmap.indices[corners].ravel(), count * np.arange(owned + 1)
    (rows := sp.csr_array(entries, (owned, coarse.V.dof_dset.layout_vec.size))).eliminate_zeros()
    return rows
