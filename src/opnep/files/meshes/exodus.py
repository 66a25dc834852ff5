"""Exodus II files, in classic netCDF or in HDF5. meshio drops side sets, the names of blocks, and all times but one."""

import io
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from opnep.errors import InputError, printable
from opnep.files.meshes.content import Block, Content, Frame, require_count, unsupported
from opnep.files.meshes.cursor import label
from opnep.files.meshes.hdf5 import Node, opened, stored
from opnep.files.meshes.shapes import SHAPES
from opnep.files.meshes.sources import read_bytes, read_head
from opnep.linalg.algebra import Array

NAMES = {"SPH": "vertex", "CIR": "vertex", "BAR": "line", "BEA": "line", "TRU": "line", "EDG": "line", "ROD": "line"}
NAMES |= {"TRI": "triangle", "QUA": "quad", "TET": "tetra", "PYR": "pyramid", "WED": "wedge", "HEX": "hexahedron"}
"""The shapes, by the first letters of the type of a block."""

SHELLS = {2: "line", 3: "triangle", 6: "triangle", 7: "triangle", 4: "quad", 8: "quad", 9: "quad"}
"""The shape of a SHELL with so many nodes."""


class Variables(NamedTuple):
    """The arrays of a netCDF file, the type of the cells in each block, and the number of cells that it announces."""

    arrays: Mapping[str, Node]
    types: dict[str, str]
    cells: int

    def numbers(self, name: str) -> Array:
        return stored(self.arrays[name])

    def names(self, name: str) -> list[str]:
        rows = self.numbers(name) if name in self.arrays else ()
        return [label(row.tobytes().partition(b"\0")[0]).strip() for row in rows]

    def numbered(self, prefix: str) -> list[int]:
        """The numbers k, from 1, for which there is an array PREFIXk. An empty block or set has none."""
        return sorted(int(name[len(prefix) :]) for name in self.arrays if re.fullmatch(rf"{prefix}\d+", name))

    def labels(self, kind: str, k: int) -> list[str]:
        """The id of the k-th block or set of a kind, and its name if it has one."""
        ids = self.numbers(f"{kind}_prop1") if f"{kind}_prop1" in self.arrays else range(1, k + 1)
        return [str(ids[k - 1]), *filter(None, self.names(f"{kind}_names")[k - 1 : k])]


def read(path: Path) -> Content:
    with _opened(path) as file:
        axes = [file.numbers(f"coord{axis}") for axis in "xyz" if f"coord{axis}" in file.arrays]
        if not (file.types and (axes or "coord" in file.arrays)):
            raise InputError("the file has no cells")
        content = Content((np.column_stack(axes) if axes else file.numbers("coord").T).astype(float), [])
        blocks, is_shell = {}, {}
        for k in file.numbered("connect"):
            kind = file.types[f"connect{k}"].upper()
            nodes = file.numbers(f"connect{k}").astype(int) - 1
            numbers = content.add_cells(shape := _shape(kind, nodes), nodes)
            content.groups += [(name, numbers) for name in file.labels("eb", k)]
            blocks[k] = content.blocks[-1]
            is_shell[k] = "SHELL" in kind or (shape == "triangle" and content.points.shape[1] == 3)
        require_count("cells", file.cells, content.cell_count)
        _add_fields(file, content, blocks)
        for k in file.numbered("elem_els"):
            content.groups += [(name, _cells(file, f"elem_els{k}")) for name in file.labels("els", k)]
        for k in file.numbered("node_ns"):
            content.node_sets |= dict.fromkeys(file.labels("ns", k), file.numbers(f"node_ns{k}").astype(int) - 1)
        for k in file.numbered("elem_ss"):
            cells, sides = _cells(file, f"elem_ss{k}"), file.numbers(f"side_ss{k}").astype(int) - 1
            members = [_sides(content, block, is_shell[j], cells, sides) for j, block in blocks.items()]
            content.groups += [(name, np.concatenate(members)) for name in file.labels("ss", k)]
        return content


@contextmanager
def _opened(path: Path) -> Iterator[Variables]:
    if (start := read_head(path, 4)) == b"CDF\5":
        raise InputError("netCDF's format CDF-5 is not supported; convert the file with `nccopy -k nc4`")
    if start == b"\x89HDF":
        with opened(path) as file:
            types = {name: file[name].attrs["elem_type"] for name in file if re.fullmatch(r"connect\d+", name)}
            types = {name: np.ravel(kind)[0] for name, kind in types.items()}
            types = {name: label(kind) if isinstance(kind, bytes) else str(kind) for name, kind in types.items()}
            yield Variables(file, types, len(file.get("num_elem", ())))
        return
    from scipy.io import netcdf_file

    # From bytes in memory, no count in the header can make SciPy reserve more than the file has.
    with netcdf_file(io.BytesIO(read_bytes(path))) as file:
        arrays = {name: variable.data for name, variable in file.variables.items()}
        types = {name: label(file.variables[name].elem_type) for name in arrays if re.fullmatch(r"connect\d+", name)}
        yield Variables(arrays, types, int(file.dimensions.get("num_elem") or 0))


def _shape(kind: str, nodes: Array) -> str:
    if kind.startswith("SHELL") and nodes.shape[1] in SHELLS:
        return SHELLS[nodes.shape[1]]
    if kind[:3] not in NAMES or kind.startswith("HEXSHELL"):
        raise unsupported(printable(kind))
    return NAMES[kind[:3]]


def _cells(file: Variables, name: str) -> Array:
    cells = file.numbers(name).astype(int) - 1
    if ((cells < 0) | (cells >= file.cells)).any():
        raise ValueError("a set has a cell that is not listed")
    return cells


def _sides(content: Content, block: Block, is_shell: bool, cells: Array, sides: Array) -> Array:
    """Add those of some sides that belong to the cells of a block, and return their numbers.

    The first two sides of a shell are the shell itself, seen from the front and from the back. Its edges follow.
    """
    shape, rows = SHAPES[block.shape], cells - (block.numbers[0] if len(block.numbers) else 0)
    itself = tuple(range(shape.corners))
    table = (itself, itself, *shape.sides) if is_shell else shape.sides
    is_own = (rows >= 0) & (rows < len(block.nodes))
    if ((sides[is_own] < 0) | (sides[is_own] >= len(table))).any():
        raise ValueError("a side set names a side that its cell does not have")
    found = [content.add_sides(block.nodes[rows[is_own & (sides == k)]], side) for k, side in enumerate(table)]
    return np.concatenate([np.zeros(0, int), *found])


def _add_fields(file: Variables, content: Content, blocks: dict[int, Block]) -> None:
    times = file.numbers("time_whole").tolist() if "time_whole" in file.arrays else []
    for k, name in enumerate(file.names("name_nod_var") if times else [], 1):
        if f"vals_nod_var{k}" in file.arrays:
            steps = file.numbers(f"vals_nod_var{k}")
        else:
            steps = stored(file.arrays["vals_nod_var"][:, k - 1])
        content.fields[name] = [Frame("nodes", row[:, None], time) for row, time in zip(steps, times, strict=False)]
    for k, name in enumerate(file.names("name_elem_var") if times else [], 1):
        steps = np.full((len(times), file.cells), np.nan)
        for j, block in blocks.items():
            if f"vals_elem_var{k}eb{j}" in file.arrays:
                steps[:, block.numbers] = file.numbers(f"vals_elem_var{k}eb{j}")
        content.fields[name] = [Frame("cells", row[:, None], time) for row, time in zip(steps, times, strict=True)]
