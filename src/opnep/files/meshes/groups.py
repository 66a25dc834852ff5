"""The mesh of a file, with its groups as regions and boundaries."""

from collections import defaultdict
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from opnep.errors import place, printable, quoted
from opnep.files.meshes.cutting import lie_on
from opnep.files.meshes.file import MeshFile
from opnep.files.meshes.joints import fold, loose_joint
from opnep.files.meshes.shapes import KINDS
from opnep.files.meshes.tags import add_tags, tag_paths
from opnep.linalg.algebra import Array
from opnep.linalg.dissection import spatial_order
from opnep.meshes.mesh import Mesh, point_text, row_labels


def read_mesh(
    path: str | PathLike[str],
    refine: int = 0,
    *,
    tags: str | PathLike[str] | Sequence[str | PathLike[str]] = (),
) -> Mesh:
    """The mesh of a Gmsh, VTK, XDMF, Abaqus, Medit, Exodus, MED, Netgen or DOLFIN file.

    It is to be refined uniformly `refine` times. Physical groups, sets and integer tags become regions and boundaries.
    `tags` names one or several further files that tag cells or facets of the same mesh, as FEniCS and cashocs write
    them. Quadrilaterals are cut into triangles, and hexahedra, prisms and pyramids into tetrahedra.
    """
    further = tag_paths(tags)
    with place(printable(str(path))):
        file = MeshFile(Path(path))
        cells, cell_numbers = file.cells()
    for each in further:
        with place(printable(str(each))):
            add_tags(file, cells, each)
    with place(printable(str(path))):
        # Neighbours get nearby numbers, which makes every pass over the mesh several times faster.
        order = spatial_order(file.points.T)
        rank = np.argsort(order)
        # Format 2.2 lists a cell once for each of its groups.
        _, first, cell_of = np.unique(row_labels(rank[cells]), return_index=True, return_inverse=True)
        cells = cells[first]
        regions = {name: np.flatnonzero(np.bincount(cell_of[own])) for name, own in _groups(file, cell_numbers).items()}
        facets, facet_numbers = file.facets(cells)
        facet_groups = _groups(file, facet_numbers)
        boundaries = {name: facets[own] for name, own in facet_groups.items()}
        if file.content.node_sets:
            boundaries = _outlines(file, cells) | boundaries
        boundaries = {name: rank[rows] for name, rows in boundaries.items()}
        mesh = Mesh(file.points[order], rank[cells], regions, refine, boundaries=boundaries)
    mesh.remarks = _remarks(file)
    for message in filter(None, [fold(mesh) or loose_joint(mesh), *_left_out(file, cells, facets, facet_groups)]):
        file.warn(message)
    return mesh


def _groups(file: MeshFile, numbers: Array) -> dict[str, Array]:
    """For each name that any of some cells of the file have, the positions of those among them."""
    groups: defaultdict[str, Array] = defaultdict(lambda: np.zeros(0, int))
    for name, members in file.content.groups:
        if len(own := np.flatnonzero(np.isin(numbers, members, kind="table"))):
            groups[name] = np.append(groups[name], own)
    return dict(groups)


def _outlines(file: MeshFile, cells: Array) -> dict[str, Array]:
    """For each set of nodes, the outer facets between them."""
    facets = Mesh.unchecked(file.points, cells).exterior[1]
    outlines = {name: facets[np.isin(facets, nodes).all(axis=1)] for name, nodes in file.content.node_sets.items()}
    return {name: rows for name, rows in outlines.items() if len(rows)}


def _left_out(file: MeshFile, cells: Array, facets: Array, facet_groups: dict[str, Array]) -> list[str]:
    """Messages about the file's curves and surfaces that are no edges or faces of the domain, such as beams or fins."""
    d, messages = file.dimension, []
    is_loose = ~lie_on(facets, cells)
    if names := [quoted(name) for name, own in facet_groups.items() if is_loose[own].any()]:
        messages.append(f"some {KINDS[d - 1]} of the group {names[-1]} lie on no cell, and are left out")
    for own in facet_groups.values():
        is_loose[own] = False
    loose = {d - 1: facets[is_loose]}
    if d == 3 and (lines := [block.corners for block in file.blocks(1)]):
        loose[1] = np.vstack(lines)[~lie_on(np.vstack(lines), cells)]
    for dimension, rows in loose.items():
        if dimension and len(rows):
            where = point_text(file.points[rows[0]].mean(axis=0))
            messages.append(f"some {KINDS[dimension]}, as at {where}, lie on no {d}D cell, and are left out")
    return messages


def _remarks(file: MeshFile) -> dict[str, str]:
    """Why some names in the file are neither regions nor boundaries."""
    d, sets = file.dimension, file.content.node_sets
    remarks = file.content.remarks | dict.fromkeys(sets, "this set of nodes spans no facet of the boundary")
    for dimension in range(d - 1):
        numbers = np.concatenate([np.zeros(0, int), *(block.numbers for block in file.blocks(dimension))])
        why = f"this group consists of {KINDS[dimension]}, but regions need {KINDS[d]} and boundaries {KINDS[d - 1]}"
        remarks |= dict.fromkeys(_groups(file, numbers), why)
    return remarks
