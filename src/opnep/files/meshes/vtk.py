"""VTK's legacy format, as text or binary. meshio reads neither polygonal data nor arrays of strings."""

import re
from math import prod
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from opnep.errors import InputError, quoted
from opnep.files.meshes import vtk_cells
from opnep.files.meshes.content import Block, Content, Frame, Place, require_count
from opnep.files.meshes.cursor import Cursor, parsed
from opnep.files.meshes.sources import read_bytes
from opnep.linalg.algebra import Array
from opnep.meshes.memory import require_memory

KINDS = {"float": "f4", "double": "f8", "vtktypefloat32": "f4", "vtktypefloat64": "f8", "vtkidtype": "i4"}
KINDS |= {"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8", "long_long": "i8"}
KINDS |= {"unsigned_char": "u1", "unsigned_short": "u2", "unsigned_int": "u4", "unsigned_long": "u8"}
KINDS |= {f"vtktype{sign}int{8 * size}": f"{sign or 'i'}{size}" for sign in ("", "u") for size in (1, 2, 4, 8)}
DATASETS = "UNSTRUCTURED_GRID", "POLYDATA", "STRUCTURED_POINTS", "STRUCTURED_GRID", "RECTILINEAR_GRID"
LISTS = "VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS"
AXES = "X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES"
GRID_ENTRIES = {"DIMENSIONS": 3, "EXTENT": 6, "ORIGIN": 3, "SPACING": 3, "ASPECT_RATIO": 3, "DIRECTION": 9}
"""The keywords that describe a grid, and how many numbers follow each."""
COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1}
COMPONENTS |= {"EDGE_FLAGS": 1}
PLACES: dict[str, Place] = {"POINT_DATA": "nodes", "CELL_DATA": "cells"}
NUMBERS = re.compile(rb"(?:[\s\d.e+-]+|(?:nan|inf(?:inity)?)\b)*+", re.IGNORECASE)

BYTES_FOR_A_NODE = {1: 200, 2: 500, 3: 2000}
"""The least memory that a node of a grid needs while its cells are cut and sorted, by the dimension of the grid."""


def read(path: Path) -> Content:
    return LegacyFile(read_bytes(path)).content()


class LegacyFile:
    """Keywords and their arguments are words between any white space. Binary numbers start on the next line."""

    def __init__(self, content: bytes) -> None:
        self._cursor = Cursor(content)
        if not re.search(r"vtk DataFile Version", self._cursor.filled_line(), re.IGNORECASE):
            raise ValueError("its first line is not that of the format")
        self._cursor.line()
        if (layout := self._cursor.word().upper()) not in ("ASCII", "BINARY"):
            raise ValueError("its third line must be ASCII or BINARY")
        self._is_binary = layout == "BINARY"
        self._arrays: dict[str, Array] = {}
        self._lists: dict[str, tuple[Array, Array]] = {}
        self._fields: list[tuple[str, Frame]] = []
        self._counts: dict[Place, int] = {}
        self._on: Place | None = None
        while key := self._cursor.word():
            self._entry(key.upper())

    def _count(self) -> int:
        if not (word := self._cursor.word()).isdecimal():
            raise ValueError(f"expected a count, got {quoted(word, 20)}")
        return int(word)

    def _skip(self, keyword: str) -> bool:
        """Pass over the next word if it is this keyword."""
        start = self._cursor.position
        if self._cursor.word().upper() == keyword:
            return True
        self._cursor.position = start
        return False

    def _entry(self, key: str) -> None:
        word = self._cursor.word
        if key == "DATASET":
            if (kind := word()).upper() not in DATASETS:
                raise InputError(f"a VTK dataset of the type {quoted(kind)} is not supported; save it as .vtu")
        elif key in GRID_ENTRIES:
            numbers = [word() for _ in range(GRID_ENTRIES[key])]
            self._arrays[key.replace("ASPECT_RATIO", "SPACING")] = np.array(numbers, float)
        elif key == "POINTS" or key in AXES:
            count = self._count()
            self._arrays[key] = self._array(word(), count, 3 if key == "POINTS" else 1)
        elif key == "CELL_TYPES":
            self._arrays[key] = self._numbers("int", self._count())
        elif key == "CELLS" or key in LISTS:
            self._lists[key] = self._cells(self._count(), self._count())
        elif key in PLACES:
            self._on = PLACES[key]
            self._counts[self._on] = self._count()
        elif key == "FIELD":
            word()
            for _ in range(self._count()):
                if (name := word()) != "NULL_ARRAY":
                    components, count = self._count(), self._count()
                    self._field(name, self._array(word(), count, components))
        elif self._on:
            self._attribute(key, self._counts[self._on])
        elif key == "BLANKING":
            raise InputError("the keyword BLANKING of old VTK files is not supported; save the grid as .vtu")
        else:
            raise ValueError(f"expected a keyword, got {quoted(key, 20)}")

    def _attribute(self, key: str, count: int) -> None:
        word = self._cursor.word
        name = word()
        if key == "SCALARS":
            kind, start = word(), self._cursor.position
            given = re.match(r"\d+", self._cursor.line())
            self._cursor.position = start
            if given:
                word()
            if self._skip("LOOKUP_TABLE"):
                word()
            self._field(name, self._array(kind, count, int(given[0]) if given else 1))
        elif key in COMPONENTS:
            self._field(name, self._array(word(), count, COMPONENTS[key]))
        elif key == "TEXTURE_COORDINATES":
            components = self._count()
            self._array(word(), count, components)
        elif key in ("COLOR_SCALARS", "LOOKUP_TABLE"):
            shape = (self._count(), 4) if key == "LOOKUP_TABLE" else (count, self._count())
            self._array("unsigned_char" if self._is_binary else "float", *shape)
        else:
            raise ValueError(f"expected a keyword, got {quoted(key, 20)}")

    def _field(self, name: str, values: Array) -> None:
        if values.size and self._on:
            self._fields.append((unquote(name), Frame(self._on, values)))

    def _array(self, kind: str, count: int, components: int) -> Array:
        """Rows of components; none for an array of texts. Its metadata is passed over."""
        if kind.lower() in ("string", "utf8_string", "variant"):
            self._cursor.line()
            for _ in range(count * components):
                self._skip_string(is_line=kind.lower() == "variant" or not self._is_binary)
            values = np.zeros((0, 1))
        else:
            values = self._numbers(kind, count * components).reshape(count, components)
        if self._skip("METADATA"):
            self._cursor.line()
            # An empty line ends the metadata, unless it stands for a component without a name.
            while self._cursor.position < len(self._cursor.content) and (line := self._cursor.line()):
                for _ in range(components if line.upper() == "COMPONENT_NAMES" else 0):
                    self._cursor.line()
        return values

    def _skip_string(self, is_line: bool) -> None:
        if is_line:
            self._cursor.line()
            return
        # The first two bits tell how many bytes give the length.
        first = int(self._cursor.binary("u1", 1)[0])
        rest = self._cursor.binary("u1", [7, 3, 1, 0][first >> 6]).tobytes()
        self._cursor.binary("u1", int.from_bytes(bytes([first & 63]) + rest, "big"))

    def _numbers(self, name: str, count: int) -> Array:
        if (name := name.lower()) not in (*KINDS, "bit"):
            raise InputError(f"arrays of the type {quoted(name)} are not supported")
        kind = float if KINDS.get(name, "i")[0] == "f" else int
        if not self._is_binary:
            return self._written_numbers(kind, count)
        self._cursor.line()
        if name == "bit":
            return np.unpackbits(self._cursor.binary("u1", -(-count // 8)))[:count]
        return self._cursor.binary(f">{KINDS[name]}", count).astype(kind)

    def _written_numbers(self, kind: type, count: int) -> Array:
        """The numbers up to the next word. Its line has none of them, unless too few come before that line."""
        content, start = self._cursor.content, self._cursor.position
        word = match.end() if (match := NUMBERS.match(content, start)) else start
        end = word if word == len(content) else max(start, content.rfind(b"\n", start, word))
        if len(numbers := parsed(content[start:end], kind)) < count:
            end = max(end, content.rfind(b" ", end, word))
            numbers = parsed(content[start:end], kind)
        require_count("numbers", count, len(numbers))
        self._cursor.position = end
        return numbers

    def _cells(self, count: int, size: int) -> tuple[Array, Array]:
        """Where each cell ends, and the nodes of all."""
        if self._skip("OFFSETS"):
            ends = self._array(self._cursor.word(), count, 1)[1:, 0]
            if not self._skip("CONNECTIVITY"):
                raise ValueError("CONNECTIVITY is missing")
            return ends, self._array(self._cursor.word(), size, 1)[:, 0]
        listed, heads, head = self._numbers("int", size), [], 0
        sizes = listed.tolist()
        while head < size:
            heads.append(head)
            head += 1 + abs(sizes[head])
        require_count("cells", count, len(heads))
        return np.cumsum(listed[heads]), np.delete(listed, heads)

    def content(self) -> Content:
        if "EXTENT" in self._arrays:
            self._arrays["DIMENSIONS"] = np.diff(self._arrays["EXTENT"])[::2] + 1
        if "DIMENSIONS" in self._arrays:
            content = self._grid(list(map(int, self._arrays["DIMENSIONS"])))
        elif "POINTS" in self._arrays:
            content = Content(self._arrays["POINTS"].astype(float), self._listed_cells())
            cells = sum(len(ends) for ends, _ in self._lists.values())
            self._require_counts(len(content.points), cells)
        else:
            raise InputError("the file has no cells")
        for name, frame in self._fields:
            if frame.on == "nodes" or content.covers_cells(name, frame.values, self._counts["cells"]):
                content.fields.setdefault(name, [frame])
                vtk_cells.remove_blanked(content, name, frame)
        return content.with_tags_as_groups()

    def _require_counts(self, nodes: int, cells: int) -> None:
        """Refuse data on more or fewer nodes or cells than there are."""
        for on in {frame.on for _, frame in self._fields}:
            require_count(f"{on} with data", self._counts[on], nodes if on == "nodes" else cells)

    def _grid(self, counts: list[int]) -> Content:
        if min(counts) < 1 or max(counts) == 1:
            raise InputError("the file has no cells")
        self._require_counts(prod(counts), prod(max(count - 1, 1) for count in counts))
        for key, count in zip(("POINTS", *AXES), (prod(counts), *counts), strict=True):
            if key in self._arrays:
                require_count("points", count, len(self._arrays[key]))
        require_memory(BYTES_FOR_A_NODE[3 - counts.count(1)] * float(prod(counts)), "this grid")
        points = self._arrays["POINTS"] if "POINTS" in self._arrays else self._lattice(counts)
        return Content(points.astype(float), vtk_cells.grid(np.array(counts)))

    def _lattice(self, counts: list[int]) -> Array:
        """The points of a rectilinear grid or of an image."""
        first = self._arrays.get("EXTENT", np.zeros(6))[::2]
        spacing = self._arrays.get("SPACING", np.ones(3))
        even = [spacing[k] * (first[k] + np.arange(count)) for k, count in enumerate(counts)]
        axes = [self._arrays.get(key, x).ravel() for key, x in zip(AXES, even, strict=True)]
        points = np.column_stack([x.ravel("F") for x in np.meshgrid(*axes, indexing="ij")])
        direction = self._arrays.get("DIRECTION", np.eye(3)).reshape(3, 3)
        return self._arrays.get("ORIGIN", np.zeros(3)) + points @ direction.T

    def _listed_cells(self) -> list[Block]:
        if "CELLS" in self._lists:
            if "CELL_TYPES" not in self._arrays:
                raise ValueError("CELL_TYPES is missing")
            return vtk_cells.blocks(self._arrays["CELL_TYPES"], *self._lists["CELLS"])
        blocks, start = list[Block](), 0
        for key, kind in zip(LISTS, vtk_cells.POLYDATA, strict=True):
            ends, nodes = self._lists.get(key, (np.zeros(0, int), np.zeros(0, int)))
            own = vtk_cells.blocks(np.full(len(ends), kind), ends, nodes)
            blocks += [block._replace(numbers=start + block.numbers) for block in own]
            start += len(ends)
        return blocks
