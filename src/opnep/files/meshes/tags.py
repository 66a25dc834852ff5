"""Tags that a second file gives to the cells or facets of a mesh, as FEniCS and cashocs write them."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from opnep.errors import InputError, printable, quoted
from opnep.files.meshes.content import MOST_TAGS, UNTAGGED, Block, Content, merged, positions
from opnep.files.meshes.cutting import cut_facets, lie_on
from opnep.files.meshes.file import MeshFile
from opnep.files.meshes.formats import read_content
from opnep.files.meshes.shapes import KINDS
from opnep.linalg.algebra import Array
from opnep.meshes.mesh import point_text, row_labels

ROUNDING = 1e-6
"""How far two files may disagree on a point, as a share of the largest coordinate. One may have single precision."""


def tag_paths(tags: str | PathLike[str] | Sequence[str | PathLike[str]]) -> list[Path]:
    listed = [tags] if isinstance(tags, str | PathLike) else tags
    if not (isinstance(listed, Sequence) and all(isinstance(each, str | PathLike) for each in listed)):
        raise InputError(f"tags must be the name of a file, or a list of such names, got {quoted(tags)}")
    return list(map(Path, listed))


def add_tags(file: MeshFile, simplices: Array, path: Path) -> None:
    """Add the groups of the file at `path` to a mesh file, whose cells are cut into these simplices.

    The two files may number their points and cells differently: points are matched by their coordinates, and cells by
    their corners.
    """
    tags = read_content(path, tags_of=file.content)
    if not (groups := tags.groups + _groups_of_real_tags(tags)):
        raise InputError(f"the file has no tags; expected up to {MOST_TAGS:,} whole numbers on cells or facets")
    for message in tags.warnings:
        file.warn(f"{printable(str(path))}: {message}")
    file.content.remarks |= dict.fromkeys(tags.node_sets, "sets of nodes in a file of tags are not supported")
    blocks = merged([block for block in tags.blocks if len(block.nodes)])
    node_of = _matching_nodes(file, tags.points, blocks)
    pieces = []
    for block in blocks:
        own = block._replace(nodes=node_of[block.nodes])
        if block.dimension >= file.dimension:
            numbers = _matching_cells(file, own)
        else:
            if block.dimension == file.dimension - 1:
                _require_facets(file, own, simplices)
            numbers = file.content.add_cells(own.shape, own.nodes)
        pieces.append((block, numbers))
    for name in dict.fromkeys(name for name, _ in groups):
        members = np.concatenate([own for each, own in groups if each == name])
        for dimension in {block.dimension for block in blocks}:
            found = [new[np.isin(old.numbers, members)] for old, new in pieces if old.dimension == dimension]
            if len(numbers := np.concatenate(found)):
                _replace_group(file, name, dimension, numbers, path)


def _groups_of_real_tags(tags: Content) -> list[tuple[str, Array]]:
    """The groups given by whole numbers that a file stores as reals, as legacy DOLFIN does.

    Cells are numbered through all grids of a file, and a field has a row for each cell up to the last that it covers.
    A field that reaches cells which are in a group already is passed over: either the reader has made those groups from
    this very field, or the file has proper tags there and the field is a quantity that happens to be whole.
    """
    whole = Content(tags.points, tags.blocks)
    first_grouped_cell = min((members.min() for _, members in tags.groups if len(members)), default=np.inf)
    for name, (frame, *_) in tags.fields.items():
        values = frame.values
        reaches_grouped_cells = len(values) > first_grouped_cell
        if frame.on == "cells" and not reaches_grouped_cells and (values == values.round()).all():
            whole.fields[name] = [frame._replace(values=np.minimum(values, UNTAGGED).astype(int))]
    return whole.with_tags_as_groups().groups


def _matching_nodes(file: MeshFile, points: Array, blocks: list[Block]) -> Array:
    """For each point that the blocks of a tags file use, the node of the mesh that lies there."""
    from scipy.spatial import KDTree

    # One of the files may have left out a constant last coordinate.
    shared = min(points.shape[1], file.content.points.shape[1])
    points, nodes = points[:, :shared], file.content.points[:, :shared]
    corners = np.unique(np.concatenate([block.corners.ravel() for block in file.blocks(file.dimension)]))
    tolerance = ROUNDING * abs(nodes[corners]).max()
    if np.array_equal(points.astype(np.float32), nodes.astype(np.float32)):
        return np.arange(len(points))  # Only their numbers tell apart the nodes on the two sides of a slit.
    used = np.unique(np.concatenate([block.nodes.ravel() for block in blocks]))
    distances, nearest = KDTree(nodes[corners]).query(points[used])
    if (distances > tolerance).any():
        raise _foreign(f"its point {point_text(points[used[distances.argmax()]])} is no node")
    node_of = np.full(len(points), -1)
    node_of[used] = corners[nearest]
    return node_of


def _matching_cells(file: MeshFile, block: Block) -> Array:
    """The numbers of the mesh's cells that have the same corners as those of a block."""
    alike = merged([each for each in file.blocks(file.dimension) if each.shape == block.shape])
    _, cells, numbers = alike[0] if alike else Block(block.shape, block.nodes[:0], block.numbers[:0])
    known, wanted = np.split(row_labels(np.vstack([cells, block.nodes])), [len(cells)])
    if not (is_known := np.isin(wanted, known)).all():
        raise _foreign(f"its cell at {point_text(file.points[block.nodes[~is_known][0]].mean(axis=0))} is no cell")
    return numbers[positions(known, wanted, "cell")]


def _require_facets(file: MeshFile, block: Block, simplices: Array) -> None:
    facets = cut_facets(block, simplices).vertices
    if not (is_known := lie_on(facets, simplices)).all():
        raise _foreign(f"its facet at {point_text(file.points[facets[~is_known][0]].mean(axis=0))} is no facet")


def _foreign(what: str) -> InputError:
    return InputError(f"these tags belong to another mesh: {what} of this one")


def _replace_group(file: MeshFile, name: str, dimension: int, members: Array, path: Path) -> None:
    """Give a name to these cells, and take it from others of their dimension: the same tag may mean something else."""
    blocks = merged(file.blocks(dimension))
    numbers = np.concatenate([block.numbers for block in blocks])
    groups = file.content.groups
    before = np.concatenate([numbers[:0], *(own[np.isin(own, numbers)] for each, own in groups if each == name)])
    if len(before) and not all(_are_same_cells(block, before, members) for block in blocks):
        file.warn(f"{quoted(name)} now means the {KINDS[dimension]} that {printable(str(path))} tags so, and no others")
    groups[:] = [(each, own[~np.isin(own, numbers)] if each == name else own) for each, own in groups]
    groups.append((name, members))


def _are_same_cells(block: Block, some: Array, others: Array) -> bool:
    labels = row_labels(block.nodes)
    first, second = (np.unique(labels[np.isin(block.numbers, each)]) for each in (some, others))
    return np.array_equal(first, second)
