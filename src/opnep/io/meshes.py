"""Reading mesh files."""

import io
from collections import defaultdict
from contextlib import redirect_stderr, redirect_stdout
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from opnep.core.algebra import Array
from opnep.core.dissection import spatial_order
from opnep.core.errors import InputError, place, printable
from opnep.pde.mesh import Mesh, row_labels

SIMPLICES = {0: "vertex", 1: "line", 2: "triangle", 3: "tetra"}


def read_mesh(path: str | PathLike[str], refine: int = 0) -> Mesh:
    """The mesh of a Gmsh file (format 2.2 or 4.1), to be refined uniformly so many times.

    Its physical groups become regions and boundaries, under their names and their tags.
    """
    with place(printable(str(path))):
        content = _read(Path(path))
        if not content.cells:
            raise InputError("the file has no cells")
        dimension = max(block.dim for block in content.cells)
        blocks = [index for index, block in enumerate(content.cells) if block.dim == dimension]
        if others := {content.cells[index].type for index in blocks} - {SIMPLICES.get(dimension)}:
            raise InputError(f"cells of type {min(others)} are not supported; use intervals, triangles or tetrahedra")
        listed = np.concatenate([content.cells[index].data for index in blocks])
        points = content.points[np.bincount(listed.ravel(), minlength=len(content.points)) > 0]
        if np.ptp(points[:, dimension:], axis=0).max(initial=0) > 1e-12 * np.ptp(points):
            raise InputError(
                f"the cells have {dimension} dimensions, but do not lie along the first {dimension} axes. "
                "Gmsh saves only the cells in physical groups: is the group of the whole domain missing?"
            )
        # Neighbours get nearby numbers, which makes every pass over the mesh several times faster.
        order = spatial_order(content.points[:, :dimension].T)
        numbers = np.argsort(order)
        listed = numbers[listed]
        # Format 2.2 lists a cell once for each of its groups.
        _, first, cell_of = np.unique(row_labels(listed), return_index=True, return_inverse=True)
        groups = _groups(content, blocks, dimension)
        regions = {name: np.flatnonzero(np.bincount(cell_of[rows])) for name, rows in groups.items()}
        blocks = [index for index, block in enumerate(content.cells) if block.type == SIMPLICES[dimension - 1]]
        facets = np.concatenate([np.zeros((0, dimension), int), *(content.cells[index].data for index in blocks)])
        boundaries = {name: numbers[facets[rows]] for name, rows in _groups(content, blocks, dimension - 1).items()}
        return Mesh(content.points[order, :dimension], listed[first], regions, refine, boundaries=boundaries)


def _read(path: Path) -> Any:
    import meshio

    if path.suffix.lower() != ".msh":
        raise InputError("expected a Gmsh file, whose name ends in .msh")
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            return meshio.gmsh.read(path)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from error
    except Exception as error:  # A damaged file ends in whatever error meshio happens to meet.
        detail = f" ({printable(str(error))[:120]})" if str(error) else ""
        raise InputError(f"this is no Gmsh mesh of format 2.2 or 4.1, or it is damaged{detail}") from error


def _groups(content: Any, blocks: list[int], dimension: int) -> dict[str, Array]:
    """The rows of each physical group among the cells of these blocks."""
    starts = np.cumsum([0, *(len(content.cells[index]) for index in blocks)])
    names = {name: int(tag) for name, (tag, own) in content.field_data.items() if own == dimension}
    rows: defaultdict[int, list[Array]] = defaultdict(list)
    for index, start in zip(blocks, starts, strict=False):
        if "gmsh:physical" in content.cell_data:
            tags = content.cell_data["gmsh:physical"][index]
            for tag in np.unique(tags[tags > 0]):
                rows[int(tag)].append(start + np.flatnonzero(tags == tag))
        # In format 4.1, the further groups of a cell show only here.
        for name in names.keys() & content.cell_sets.keys():
            rows[names[name]].append(start + content.cell_sets[name][index].astype(int))
    labels = {str(tag): tag for tag in sorted(rows)} | names
    return {label: np.concatenate(rows[tag]) for label, tag in labels.items() if tag in rows}
