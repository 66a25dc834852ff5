"""A field of a mesh file, with all its time steps."""

from pathlib import Path

import numpy as np

from opnep.errors import InputError, quoted, unknown
from opnep.expressions.data import MeshData
from opnep.files.meshes.file import MeshFile
from opnep.linalg.algebra import Array
from opnep.meshes.mesh import row_labels


def read_field(path: Path, name: str | None) -> tuple[MeshData, Array]:
    """The field, and its times. A field for which the file states no time has the time 0."""
    file = MeshFile(path)
    names = [each for each in file.content.fields if not each.startswith("gmsh:")]
    names += [each for each in file.content.unread if each not in names and (name is not None or not names)]
    if name is None and len(names) != 1:
        raise InputError(f"name the field: {' or '.join(map(quoted, names))}" if names else "the file has no field")
    if (name := names[0] if name is None else name) not in names:
        raise unknown("field", name, names)
    if name in file.content.unread:
        raise InputError(f"the field {quoted(name)} cannot be used: {file.content.unread[name]}")
    frames = sorted(file.content.fields[name], key=lambda frame: frame.time)
    on, shape, times = frames[0].on, frames[0].values.shape, np.array([frame.time for frame in frames])
    if shape[-1] != 1:
        raise InputError(f"the field {quoted(name)} has {shape[-1]} components; expected a scalar")
    if not (np.diff(times) > 0).all() or any((frame.on, frame.values.shape) != (on, shape) for frame in frames):
        raise InputError(f"the steps of the field {quoted(name)} must have distinct times, and be on the same places")
    values = np.stack([frame.values[..., 0] for frame in frames], axis=-1).astype(float)
    points, (cells, numbers) = file.points, file.cells()
    labels = row_labels(cells)
    if on == "corners":
        points, cells, values = _apart(file, cells, numbers, values)
    elif on == "cells":
        values = np.vstack([values, np.full((1, len(times)), np.nan)]).take(numbers, axis=0, mode="clip")
    elif len(values) != len(points):
        raise InputError(f"the field {quoted(name)} has {len(values)} values for {len(points)} nodes")
    is_given = np.isfinite(values).all(axis=1)
    # Format 2.2 lists a cell once for each of its groups, and gives the value to one of them.
    known = np.flatnonzero(is_given if on == "cells" else is_given[cells].all(axis=1))
    known = known[np.unique(labels[known], return_index=True)[1]]
    if not len(known):
        raise InputError(f"the field {quoted(name)} has no values on the cells of the mesh")
    if lacking := len(np.unique(labels)) - len(known):
        file.warn(f"the field {quoted(name)} has no value on {lacking} cells, so the nearest value holds there")
    used, cells = np.unique(cells[known], return_inverse=True)
    values, in_time = values[known if on == "cells" else used], len(times) > 1
    data = MeshData(
        points[used],
        values if in_time else values[:, 0],
        in_time,
        cells=cells.reshape(len(known), -1),
        by_cell=on == "cells",
        times=times if in_time else None,
    )
    return data, times


def _apart(file: MeshFile, simplices: Array, numbers: Array, values: Array) -> tuple[Array, Array, Array]:
    """Points, simplices and values of a field that may jump: each cell of the file gets corners of its own."""
    corners: Array = np.full(values.shape[:2], -1)
    for block in file.blocks(file.dimension):
        corners[block.numbers, : block.corners.shape[1]] = block.corners
    local = (corners[numbers][:, None, :] == simplices[:, :, None]).argmax(axis=2)
    own_vertices = numbers[:, None] * corners.shape[1] + local
    return file.points[corners.ravel()], own_vertices, values.reshape(corners.size, -1)
