"""Firedrake meshes for opnep's descriptions, each with the way to its coarser one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list
from firedrake.mg.utils import get_level
from mpi4py import MPI
from petsc4py import PETSc

from opnep.core.errors import InputError
from opnep.pde.box import Box
from opnep.pde.mesh import Mesh

CELL_TAGS = "Cell Sets"


@dataclass(frozen=True)
class Level:
    """A distributed mesh, the cell tags that make up each named region, and the box that it fills, if it does."""

    mesh: Any
    regions: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    box: Box | None = None

    def coarser(self) -> Level | None:
        if self.box:
            return level_of(self.box.halved())
        hierarchy, index = get_level(self.mesh)
        return Level(hierarchy[index - 1], self.regions) if hierarchy is not None and index >= 1 else None


def level_of(mesh: Any) -> Level:
    if isinstance(mesh, Box):
        # Only the first rank lists the cells. PETSc then deals them out.
        listed = mesh if MPI.COMM_WORLD.rank == 0 else Box(mesh.lower, mesh.upper, 1)
        return Level(fd.Mesh(_plex(listed.mesh())), box=mesh)
    if isinstance(mesh, Mesh):
        plex = _plex(mesh)
        regions = _tag_cells(plex, mesh)
        coarsest = fd.Mesh(plex)
        return Level(fd.MeshHierarchy(coarsest, mesh.refine)[-1] if mesh.refine else coarsest, regions)
    if mesh.geometric_dimension != mesh.topological_dimension or not mesh.ufl_cell().is_simplex:
        raise InputError("the Firedrake mesh must consist of intervals in 1D, triangles in 2D or tetrahedra in 3D")
    dm = mesh.topology_dm
    own = dm.getLabelIdIS(CELL_TAGS).indices.tolist() if dm.hasLabel(CELL_TAGS) else []
    return Level(mesh, {str(tag): (tag,) for tag in sorted(set().union(*mesh.comm.allgather(own)))})


def _plex(mesh: Mesh) -> PETSc.DMPlex:
    return plex_from_cell_list(mesh.dimension, mesh.cells, mesh.points, MPI.COMM_WORLD)


def _tag_cells(plex: PETSc.DMPlex, mesh: Mesh) -> dict[str, tuple[int, ...]]:
    """Regions may overlap, but a cell has one tag: so each combination of regions gets its own."""
    if not mesh.regions:
        return {}
    membership = np.zeros((len(mesh.cells), len(mesh.regions)), bool)
    for column, cells in enumerate(mesh.regions.values()):
        membership[cells, column] = True
    combinations, tags = np.unique(membership, axis=0, return_inverse=True)
    plex.createLabel(CELL_TAGS)
    if plex.comm.rank == 0:
        for tag in range(len(combinations)):
            cells = np.flatnonzero(tags == tag).astype(PETSc.IntType)
            plex.getLabel(CELL_TAGS).setStratumIS(tag, PETSc.IS().createGeneral(cells, comm=PETSc.COMM_SELF))
    return {name: tuple(np.flatnonzero(own).tolist()) for name, own in zip(mesh.regions, combinations.T, strict=True)}
