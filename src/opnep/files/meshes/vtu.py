"""VTK's XML format for unstructured grids. meshio fails on arrays of strings, on pixels and on several pieces."""

import re
from base64 import b64decode
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from opnep.errors import InputError, quoted
from opnep.files.meshes import vtk_cells
from opnep.files.meshes.content import Content, Frame, require_count
from opnep.files.meshes.cursor import Cursor, parsed
from opnep.files.meshes.sources import compression, read_bytes
from opnep.linalg.algebra import Array
from opnep.meshes.memory import require_memory

KINDS = {f"{name}{8 * size}": f"{name[0].lower()}{size}" for name in ("Int", "UInt", "Float") for size in (1, 2, 4, 8)}
UNPACKERS = {"vtkZLibDataCompressor": ("zlib", "decompressobj"), "vtkLZMADataCompressor": ("lzma", "LZMADecompressor")}
"""For each compressor, the module that undoes it, and its class."""


def read(path: Path) -> Content:
    file = XmlFile(read_bytes(path))
    if (kind := file.root.get("type")) != "UnstructuredGrid":
        raise InputError(f"expected an UnstructuredGrid, got {quoted(kind)}")
    pieces = [piece for piece in file.root.iter("Piece") if file.has_cells(piece)]
    if not pieces:
        raise InputError("the file has no cells")
    points = [file.points(piece) for piece in pieces]
    cells = [file.cells(piece, len(own)) for piece, own in zip(pieces, points, strict=True)]
    types = np.concatenate([own["types"] for own in cells])
    sizes = np.concatenate([np.diff(own["offsets"].astype(int), prepend=0) for own in cells])
    starts = np.cumsum([0, *map(len, points)])
    nodes = np.concatenate([own["connectivity"].astype(int) + k for own, k in zip(cells, starts, strict=False)])
    if len(pieces) > 1:
        # Pieces repeat the points that they share.
        _, first, same = np.unique(np.vstack(points), axis=0, return_index=True, return_inverse=True)
        nodes = first[same.ravel()][nodes]
    content = Content(np.vstack(points), vtk_cells.blocks(types, np.cumsum(sizes), nodes))
    for name, values in file.fields(pieces, "CellData").items():
        if content.covers_cells(name, values, len(types)):
            content.fields[name] = [Frame("cells", values)]
            vtk_cells.remove_blanked(content, name, content.fields[name][0])
    for name, values in file.fields(pieces, "PointData").items():
        content.fields[name] = [Frame("nodes", values)]
        vtk_cells.remove_blanked(content, name, content.fields[name][0])
    return content.with_tags_as_groups()


class XmlFile:
    def __init__(self, content: bytes) -> None:
        # Raw bytes at the end make the file no XML.
        appended = re.search(rb"<AppendedData[^>]*?(raw|base64)[^>]*>\s*_", content)
        self.root = fromstring(content[: appended.start()] + b"</VTKFile>" if appended else content)
        self._tail, self._is_raw = (content[appended.end() :], appended[1] == b"raw") if appended else (b"", False)
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._size = self._order + KINDS[self.root.get("header_type", "UInt32")]
        self._offsets = sorted({len(self._tail), *(int(a.get("offset", 0)) for a in self.root.iter())})

    def has_cells(self, piece: Element) -> bool:
        types = piece.find("Cells/DataArray[@Name='types']")
        return bool(int(piece.attrib["NumberOfCells"]) or (types is not None and len(self.array(types))))

    def cells(self, piece: Element, nodes: int) -> dict[str, Array]:
        """The arrays types, offsets and connectivity of a piece with so many nodes."""
        arrays = {a.get("Name", "").lower(): self.array(a).ravel() for a in piece.iterfind("Cells/DataArray")}
        for name in "types", "offsets":
            require_count("cells", int(piece.attrib["NumberOfCells"]), len(arrays[name]))
        require_count("nodes of cells", int(arrays["offsets"][-1]), len(arrays["connectivity"]))
        if ((arrays["connectivity"] < 0) | (arrays["connectivity"] >= nodes)).any():
            raise ValueError("a cell has a node that is not listed")
        return arrays

    def fields(self, pieces: list[Element], tag: str) -> dict[str, Array]:
        """The arrays of numbers that all pieces have."""
        numeric = [[a for a in piece.iterfind(f"{tag}/DataArray") if a.get("type") in KINDS] for piece in pieces]
        named = [{a.get("Name", ""): a for a in arrays} for arrays in numeric]
        shared = [name for name in named[0] if all(name in own for own in named)]
        return {name: np.vstack([self.array(own[name]) for own in named]) for name in shared}

    def points(self, piece: Element) -> Array:
        points = self.array(piece.findall("Points/DataArray")[0]).astype(float)
        require_count("points", int(piece.attrib["NumberOfPoints"]), len(points))
        return points

    def array(self, element: Element) -> Array:
        kind, layout = KINDS[element.attrib["type"]], element.get("format", "ascii")
        text = "".join([element.text or "", *(child.tail or "" for child in element)])
        if layout == "ascii":
            numbers = parsed(text, float if kind[0] == "f" else int)
        else:
            if layout == "appended":
                start = int(element.attrib["offset"])
                stored = self._tail[start : self._offsets[self._offsets.index(start) + 1]]
                stored = stored if self._is_raw else _decoded(stored.partition(b"<")[0])
            else:
                stored = _decoded(text.encode())
            numbers = np.frombuffer(self._unpacked(Cursor(stored)), self._order + kind)
        return numbers.reshape(-1, int(element.get("NumberOfComponents") or 1))

    def _unpacked(self, cursor: Cursor) -> bytes:
        if not cursor.content:
            return b""
        if not (compressor := self.root.get("compressor")):
            return cursor.binary("u1", int(cursor.binary(self._size, 1)[0])).tobytes()
        if compressor not in UNPACKERS:
            raise InputError(f"the compressor {quoted(compressor)} is not supported; save the file with zlib or none")
        count, size, _ = map(int, cursor.binary(self._size, 3))
        parts = [cursor.binary("u1", int(length)).tobytes() for length in cursor.binary(self._size, count)]
        require_memory(count * size, "unpacking this file")
        module, name = UNPACKERS[compressor]
        unpacker = getattr(compression(module), name)
        # To zlib, a limit of 0 means none.
        return b"".join(unpacker().decompress(part, max(size, 1)) for part in parts)


def _decoded(text: bytes) -> bytes:
    """A head and its data may be encoded one after the other, each with its own padding."""
    return b"".join(map(b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))
