"""Finding parts of a mesh that meet without being joined, and cells that are folded over their neighbours."""

import numpy as np
import scipy.sparse as sp

from opnep.linalg.algebra import Array
from opnep.meshes.location import locate
from opnep.meshes.mesh import Mesh, chunks, facets_of, point_text, row_labels

STEP = 1e-4
"""How far a probe lies outside the boundary, as a share of its cell: above the rounding of files, below a real gap."""


def loose_joint(mesh: Mesh) -> str | None:
    """Where cells touch or overlap without sharing nodes, in words."""
    owners, facets = mesh.exterior
    points, counts = np.unique(mesh.points[np.unique(facets)], axis=0, return_counts=True)
    if counts.max(initial=0) > 1:
        return (
            f"nodes coincide, as at {point_text(points[counts.argmax()])}, so the cells there are not joined and have "
            "a boundary between them. Unless that is a slit, merge them (in Gmsh: Coherence)"
        )
    centres = mesh.centres(facets)
    probes = centres + STEP * (centres - mesh.centres(mesh.cells[owners]))
    # Only a separate part can lie wholly within another. Other joints show in the cells along the boundary.
    cells = mesh.cells if _parts(mesh) > 1 else mesh.cells[np.unique(owners)]
    if (covered := _covered(mesh.points, cells, probes)).any():
        return (
            f"parts of the mesh touch or overlap without sharing nodes, as at {point_text(centres[covered][0])}, so "
            "they have a boundary between them and an overlap counts twice. Join them (in Gmsh: BooleanFragments)"
        )
    return None


def fold(mesh: Mesh) -> str | None:
    """Where two cells lie on the same side of a facet that they share, in words."""
    ordered, corners = Mesh.unchecked(mesh.points, np.sort(mesh.cells, axis=1)), mesh.dimension + 1
    is_positive = np.concatenate([ordered.normals(chunk)[1] > 0 for chunk in chunks(len(mesh.cells))])
    # With sorted vertices, a cell's orientation gives its side of a facet, and that alternates from facet to facet.
    sides = (is_positive[:, None] ^ (np.arange(corners) % 2 == 1)).ravel()
    facets = facets_of(ordered.cells)
    labels = row_labels(facets)
    for own in labels[sides], labels[~sides]:
        own.sort()
        if len(twice := own[1:][np.diff(own) == 0]):
            where = point_text(mesh.centres(facets[labels == twice[0]])[0])
            return f"cells are folded over their neighbours, as at {where}, so a part of the domain counts twice"
    return None


def _parts(mesh: Mesh) -> int:
    from scipy.sparse.csgraph import connected_components

    first, others = np.repeat(mesh.cells[:, 0], mesh.dimension), mesh.cells[:, 1:].ravel()
    links = sp.coo_array((np.ones(len(first), bool), (first, others)), (len(mesh.points),) * 2)
    return int(connected_components(links, directed=False)[0])


def _covered(points: Array, cells: Array, probes: Array) -> Array:
    """Cells of each size are searched apart, so that many small ones hide no large one."""
    sizes = np.frexp(np.ptp(points[cells], axis=1).max(axis=1))[1]
    found = [locate(Mesh.unchecked(points, cells[sizes == size]), probes, 200)[0] >= 0 for size in np.unique(sizes)]
    return np.any(found, axis=0)
