"""Gmsh's formats 2.2, 4.0 and 4.1, as text or binary.

meshio drops reversed, overlapping and unnamed groups, the tags that data is listed by, and all times but one.
"""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from opnep.errors import InputError, quoted
from opnep.files.meshes.content import Content, Frame, Place, numbered, positions, unsupported
from opnep.files.meshes.cursor import Cursor, parsed, run_length
from opnep.files.meshes.shapes import SHAPES
from opnep.files.meshes.sources import read_bytes
from opnep.linalg.algebra import Array

NODES = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21, 42: 28, 43: 36, 44: 45, 45: 55, 46: 66}
    | {52: 18, 53: 21, 54: 24, 55: 27, 56: 30},
    "quad": {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20, 47: 49, 48: 64, 49: 81, 50: 100}
    | {51: 121, 57: 24, 58: 28, 59: 32, 60: 36, 61: 40},
    "tetra": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 71: 84, 72: 120, 73: 165, 74: 220, 75: 286}
    | {79: 34, 80: 40, 81: 46, 82: 52, 83: 58, 137: 16},
    "pyramid": {7: 5, 14: 14, 19: 13, 118: 30, 119: 55, 120: 91, 121: 140, 122: 204, 123: 285, 124: 385}
    | {125: 21, 126: 29, 127: 37, 128: 45, 129: 53, 130: 61, 131: 69},
    "wedge": {6: 6, 13: 18, 18: 15, 90: 40, 91: 75, 106: 126, 107: 196, 108: 288, 109: 405, 110: 550}
    | {111: 24, 112: 33, 113: 42, 114: 51, 115: 60, 116: 69, 117: 78},
    "hexahedron": {5: 8, 12: 27, 17: 20, 92: 64, 93: 125, 94: 216, 95: 343, 96: 512, 97: 729, 98: 1000}
    | {99: 32, 100: 44, 101: 56, 102: 68, 103: 80, 104: 92, 105: 104},
}
"""For each shape, Gmsh's types of all orders, and their numbers of nodes."""

UNSUPPORTED = {34: "polygon", 35: "polyhedron", 69: "polygon", 140: "trihedron"}
MOST_CORNERS = max(shape.corners for shape in SHAPES.values())
DATA: dict[str, Place] = {"NodeData": "nodes", "ElementData": "cells", "ElementNodeData": "corners"}


def read(path: Path) -> Content:
    return GmshFile(read_bytes(path)).content()


def _type(number: int) -> tuple[str, int]:
    for shape, types in NODES.items():
        if number in types:
            return shape, types[number]
    raise unsupported(UNSUPPORTED.get(number, f"{number} of Gmsh"))


class GmshFile:
    def __init__(self, content: bytes) -> None:
        self._cursor = Cursor(content)
        self._version, self._kinds, self._text = 0.0, dict[str, str](), np.zeros(0)
        self._names: list[tuple[int, int, str]] = []
        self._physicals: dict[tuple[int, int], Array] = {}
        self._nodes: list[tuple[Array, Array]] = []
        self._cells: list[tuple[str, Array]] = []
        """Shapes, and rows of a cell's tag and the tags of its nodes."""
        self._members: defaultdict[tuple[int, int], list[Array]] = defaultdict(list)
        self._count = 0
        self._data: list[tuple[str, Place, int, float, Array, Array]] = []
        self._warnings: list[str] = []
        while line := self._cursor.filled_line():
            if line.startswith("$"):
                self._close(line[1:], was_read=self._section(line[1:]))
            elif line[0].isdigit():
                # Gmsh passes over any text between sections, but numbers there have lost their section.
                raise ValueError(f"expected a section, got {quoted(line, 20)}")

    def _close(self, name: str, was_read: bool) -> None:
        """Go to the end of a section. If one that was read has anything left, a count in it is too low."""
        # As in Gmsh, any end closes a section that was read. One that was not may hold anything.
        rest = self._cursor.until(b"$End" if was_read else f"$End{name}".encode())
        if was_read and (len(self._text) or rest.strip()):
            raise ValueError(f"${name} lists more than it announces")
        self._cursor.line()

    def _section(self, name: str) -> bool:
        """Read a section, if it is one that matters here."""
        if name == "MeshFormat":
            self._format()
        elif name == "PhysicalNames":
            for _ in range(int(self._cursor.filled_line())):
                self._add_name(self._cursor.filled_line())
        elif name in ("Entities", "PartitionedEntities"):
            self._open(float)
            self._entities(partitioned=name != "Entities")
        elif name in ("Nodes", "ParametricNodes"):
            self._old_nodes(parametric=name != "Nodes") if self._version < 4 else self._new_nodes()
        elif name == "Elements":
            self._old_cells() if self._version < 4 else self._new_cells()
        elif name in DATA:
            self._field(DATA[name])
        else:
            return False
        return True

    def _add_name(self, line: str) -> None:
        """Format 2.0 gives no dimension, and so names the groups of all dimensions with this tag."""
        if not (match := re.fullmatch(r"(?:(\d+)\s+)?-?(\d+)\s+(.+)", line)):
            raise ValueError(f"expected the name of a group, got {quoted(line, 20)}")
        name = match[3].removeprefix('"').removesuffix('"')
        self._names += [(d, int(match[2]), name) for d in ([int(match[1])] if match[1] else range(4))]

    def _format(self) -> None:
        version, binary, size = self._cursor.filled_line().split()
        self._version = float(version)
        if not (2 <= self._version < 3 or 4 <= self._version <= 4.1):
            raise InputError(f"Gmsh's format {self._version:g} is not supported; save the mesh in format 2.2 or 4.1")
        if int(binary):
            order = "<" if self._cursor.binary("<i4", 1)[0] == 1 else ">"
            self._kinds = {"int": f"{order}i4", "size": f"{order}i{int(size)}", "real": f"{order}f8"}

    def _open(self, kind: type) -> None:
        if not self._kinds:
            self._text = parsed(self._cursor.until(b"$"), kind)

    def _take(self, kind: str, count: int) -> Array:
        if self._kinds:
            numbers = self._cursor.binary(self._kinds[kind], count)
        else:
            numbers, self._text = self._text[:count], self._text[count:]
            if len(numbers) != count:
                raise ValueError("a section ends too early")
        return numbers.astype(float if kind == "real" else int, copy=False)

    def _one(self, kind: str) -> int:
        return int(self._take(kind, 1)[0])

    def _records(self, count: int, whole: int, real: int) -> tuple[Array, Array]:
        """Rows of some whole numbers and some reals: the first of the former, and the latter."""
        if not self._kinds:
            rows = self._take("real", count * (whole + real)).reshape(count, whole + real)
            return rows[:, 0].astype(int), rows[:, whole:]
        rows = self._cursor.binary([("a", self._kinds["int"], (whole,)), ("b", self._kinds["real"], (real,))], count)
        return rows["a"][:, 0].astype(int), rows["b"].astype(float)

    def _entities(self, partitioned: bool) -> None:
        if partitioned:
            self._take("int", 2 * self._take("size", 2)[1])
        for dimension, count in enumerate(self._take("size", 4)):
            for _ in range(count):
                tag, parent = self._one("int"), dimension
                if partitioned:
                    parent, _ = self._take("int", 2)
                    self._take("int", self._one("size"))
                self._take("real", 6 if dimension or self._version == 4 else 3)
                # A sign tells that an entity is reversed. A cut between partitions repeats the groups that it cuts.
                physicals = np.unique(abs(self._take("int", self._one("size"))))
                self._physicals[dimension, tag] = physicals if parent == dimension else physicals[:0]
                self._take("int", self._one("size") if dimension else 0)

    def _old_nodes(self, parametric: bool) -> None:
        count = int(self._cursor.filled_line())
        self._open(float)
        if not parametric:
            self._nodes.append(self._records(count, 1, 3))
        for _ in range(count if parametric else 0):
            self._nodes.append(self._records(1, 1, 3))
            self._take("real", self._take("int", 2)[0] % 3)

    def _new_nodes(self) -> None:
        self._open(float)
        for _ in range(self._take("size", 2 if self._version == 4 else 4)[0]):
            (first, second, parametric), count = self._take("int", 3), self._one("size")
            if self._version == 4:
                tags, rows = self._records(count, 1, 3 + parametric * second)
            else:
                tags, width = self._take("size", count), 3 + parametric * first
                rows = self._take("real", count * width).reshape(count, width)
            self._nodes.append((tags, rows[:, :3]))

    def _old_cells(self) -> None:
        left = int(self._cursor.filled_line())
        self._open(int)
        while left > 0:
            if self._kinds:
                rest = np.frombuffer(memoryview(self._cursor.content)[self._cursor.position :], "u1")
                rest = rest[: len(rest) // 4 * 4].view(self._kinds["int"])
                (shape, nodes), count, tags = _type(rest[0]), int(rest[1]), int(rest[2])
                # Gmsh puts a head before each cell, and other programs put one before many.
                width = 4 + tags + nodes
                runs = min(left, run_length(rest, width, slice(3))) if count == 1 else 1
                rows = self._take("int", runs * (3 + count * (width - 3))).reshape(runs, -1)[:, 3:]
                rows = rows.reshape(runs * count, width - 3)
            else:
                (shape, nodes), tags = _type(self._text[1]), int(self._text[2])
                count = min(left, run_length(self._text, 3 + tags + nodes, slice(1, 3)))
                rows = np.delete(self._take("int", count * (3 + tags + nodes)).reshape(count, -1), [1, 2], axis=1)
            if not len(rows):
                raise ValueError("a list of cells is empty")
            physicals = abs(rows[:, 1]) if tags else np.zeros(len(rows), int)
            for tag in np.unique(physicals[physicals > 0]):
                self._members[SHAPES[shape].dimension, tag].append(self._count + np.flatnonzero(physicals == tag))
            self._add(shape, np.delete(rows, slice(1, 1 + tags), axis=1))
            left -= len(rows)
        if left:
            raise ValueError("$Elements lists more than it announces")

    def _new_cells(self) -> None:
        self._open(int)
        blocks, total = self._take("size", 2 if self._version == 4 else 4)[:2]
        total = int(total) + self._count
        for _ in range(blocks):
            (first, second, kind), count = self._take("int", 3), self._one("size")
            (shape, nodes), entity = _type(kind), (second, first) if self._version == 4 else (first, second)
            rows = self._take("int" if self._version == 4 else "size", count * (1 + nodes)).reshape(count, 1 + nodes)
            for tag in self._physicals.get(entity, ()):
                self._members[SHAPES[shape].dimension, tag].append(self._count + np.arange(count))
            self._add(shape, rows)
        if total != self._count:
            self._warnings.append(f"the file announces {total} cells, but lists {self._count}; these are read")

    def _add(self, shape: str, rows: Array) -> None:
        self._cells.append((shape, rows))
        self._count += len(rows)

    def _field(self, on: Place) -> None:
        texts, reals, wholes = ([self._cursor.line() for _ in range(int(self._cursor.line()))] for _ in range(3))
        name, (step, components, count) = (texts or [""])[0].strip('"'), map(int, wholes[:3])
        self._open(float)
        if on == "corners":
            if count * components > len(self._cursor.content):
                raise ValueError("a section ends too early")
            tags, rows = np.zeros(count, int), np.full((count, MOST_CORNERS, components), np.nan)
            for k in range(count):
                tags[k], nodes = self._take("int", 2)
                rows[k, :nodes] = self._take("real", nodes * components).reshape(nodes, -1)[:MOST_CORNERS]
        else:
            tags, rows = self._records(count, 1, components)
        if count:
            self._data.append((name, on, step, float((reals or ["0"])[0]), tags, rows))

    def content(self) -> Content:
        if not (self._nodes and self._cells):
            raise InputError("the file has no cells") if self._version else ValueError("$MeshFormat is missing")
        node_tags, points = map(np.concatenate, zip(*self._nodes, strict=True))
        if (differs := (points[positions(node_tags, node_tags, "node")] != points).any(axis=1)).any():
            raise ValueError(f"the node {node_tags[differs][0]} is listed with two positions, or with none")
        nodes = positions(node_tags, np.concatenate([rows[:, 1:].ravel() for _, rows in self._cells]), "node")
        parts = np.split(nodes, np.cumsum([rows[:, 1:].size for _, rows in self._cells]))
        cells = [(shape, a.reshape(rows[:, 1:].shape)) for (shape, rows), a in zip(self._cells, parts, strict=False)]
        members = {key: np.concatenate(self._members[key]) for key in sorted(self._members)}
        named = [(name, members[d, tag]) for d, tag, name in self._names if (d, tag) in members]
        taken = {(d, name) for d, _, name in self._names}
        tagged = [(str(tag), own) for (d, tag), own in members.items() if (d, str(tag)) not in taken]
        lost = "format 2.2 loses the groups if Mesh.SaveAll is set; save without it, or in format 4.1"
        why = "the file names this group, but gives it no cells" + f": {lost}" * (self._version < 4 and not members)
        return Content(
            points,
            numbered(cells),
            groups=tagged + named,
            fields=self._fields(node_tags, np.concatenate([rows[:, 0] for _, rows in self._cells])),
            remarks={key: why for d, tag, name in self._names if (d, tag) not in members for key in (name, str(tag))},
            warnings=self._warnings,
            drawn=max((dimension for dimension, _ in self._physicals), default=0),
        )

    def _fields(self, node_tags: Array, cell_tags: Array) -> dict[str, list[Frame]]:
        """One step may come in several sections, and may list nodes and cells that were not saved."""
        steps: defaultdict[str, dict[tuple[int, float], Frame]] = defaultdict(dict)
        for name, on, step, time, tags, rows in self._data:
            among = node_tags if on == "nodes" else cell_tags
            empty = Frame(on, np.full((len(among), *rows.shape[1:]), np.nan), time)
            saved = np.isin(tags, among)
            steps[name].setdefault((step, time), empty).values[positions(among, tags[saved], on)] = rows[saved]
        return {name: list(frames.values()) for name, frames in steps.items()}
