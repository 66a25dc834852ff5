"""The formats that we read: telling which one a file has, and turning a reader's failure into a message."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from opnep.errors import InputError, printable
from opnep.files.meshes import abaqus, dolfin, exodus, gmsh, med, medit, netgen, vtk, vtu, xdmf
from opnep.files.meshes.content import Content
from opnep.files.meshes.foreign import OPENFOAM, refusal_by_content, refusal_by_suffix
from opnep.files.meshes.shapes import SHAPES
from opnep.files.meshes.sources import read_head
from opnep.files.text import unreadable

HEAD = 2**14
"""So many bytes at the start of a file are searched for the mark of its format."""

HDF5_OR_NETCDF = rb"\x89HDF\r\n|\ACDF[\x01\x02\x05]"


class Format(NamedTuple):
    """`mark` is a pattern in the head of most such files and of no others.

    `read_tags` is there for formats whose files of tags may lack points or cells, and take them from a mesh.
    `start` is there for formats whose suffixes are also given to tables: no file without this pattern is a mesh.
    """

    name: str
    suffixes: str
    mark: bytes | None
    read: Callable[[Path], Content]
    read_tags: Callable[[Path, Content], Content] | None = None
    start: bytes | None = None


READERS = (
    Format("Gmsh mesh", ".msh", rb"(?m)^\$MeshFormat\s", gmsh.read),
    Format("VTU file", ".vtu", rb"<VTKFile[^>]*type\s*=\s*.UnstructuredGrid", vtu.read),
    Format("legacy VTK file", ".vtk", rb"(?i)\A\s*# vtk DataFile", vtk.read),
    Format("XDMF file", ".xdmf .xmf", rb"<Xdmf[\s>]", xdmf.read, xdmf.read_tags),
    Format("Abaqus input file", ".inp", rb"(?im)^\*(HEADING\s*$|NODE *,|ELEMENT *,)", abaqus.read),
    Format("Medit mesh", ".mesh", rb"(?m)^\s*MeshVersionFormatted\s", medit.read),
    Format("Exodus file", ".exo .e .ex2 .exii .g .gen", rb"(?s)\ACDF.*num_el_blk", exodus.read, start=HDF5_OR_NETCDF),
    Format("MED file", ".med .rmed", None, med.read, start=HDF5_OR_NETCDF),
    Format("Netgen mesh", ".vol", rb"(?m)^mesh3d\s+dimension\s", netgen.read, start=rb"(?m)^mesh3d\s"),
    Format("DOLFIN XML file", ".xml", rb"<dolfin[\s>]", dolfin.read, dolfin.read_tags, start=rb"<dolfin"),
)

FORMATS = tuple(suffix for each in READERS for suffix in each.suffixes.split())
"""The suffixes of the files that we read."""


def is_mesh_file(path: Path) -> bool:
    """Whether a file of data is a mesh, perhaps packed by gzip, and not a table."""
    head = _head(path) if os.path.isfile(path) else b""  # What is read from a pipe cannot be read again.
    for each in READERS:
        if _suffix(path) in each.suffixes.split() and (each.start is None or re.search(each.start, head)):
            return True
        # The mark of Abaqus, such as "*node,", may as well be a comment in a table.
        if each.mark and each.read is not abaqus.read and re.search(each.mark, head):
            return True
    return False


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _head(path: Path) -> bytes:
    try:
        if path.is_dir() and (path.name == "polyMesh" or (path / "constant" / "polyMesh").is_dir()):
            raise OPENFOAM.refusal()
        return read_head(path, HEAD)
    except InputError:
        raise
    except Exception as error:  # Beside the errors of the system, zlib has one of its own.
        raise unreadable(error) from error


def read_content(path: Path, tags_of: Content | None = None) -> Content:
    """What a mesh file holds, or a file with the tags of another mesh."""
    suffix, head = _suffix(path), _head(path)
    marked = [each for each in READERS if each.mark and re.search(each.mark, head)]
    named = [each for each in READERS if suffix in each.suffixes.split()]
    if not (candidates := [each for each in marked if each in named] or marked or named):
        expected = InputError(f"expected a mesh file whose name ends in {', '.join(FORMATS)}")
        raise refusal_by_content(head, suffix) or refusal_by_suffix(suffix) or expected
    try:
        content = _read(candidates[0], path, tags_of)
        if not (tags_of or content.dimension):
            raise InputError("; ".join(["the file has no cells", *content.warnings[:1]]))
        return content
    except InputError as error:
        # Several formats share a suffix such as .msh.
        if not marked and (refusal := refusal_by_content(head, suffix)):
            raise refusal from error
        raise


def _read(kind: Format, path: Path, tags_of: Content | None) -> Content:
    try:
        with np.errstate(all="ignore"):
            return _checked(kind.read_tags(path, tags_of) if tags_of and kind.read_tags else kind.read(path))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged file ends in whatever error the reader happens to meet.
        if isinstance(error, OSError) and error.errno:
            raise unreadable(error) from error
        is_telling = type(error) is ValueError or isinstance(error, SyntaxError | OSError | EOFError)
        detail = f" ({printable(str(error))[:120]})" if is_telling else ""
        raise InputError(f"this is no {kind.name}, or it is damaged{detail}") from error


def _checked(content: Content) -> Content:
    if content.points.ndim != 2 or not 1 <= content.points.shape[1] <= 3:
        raise ValueError("a point must have 1 to 3 coordinates")
    if not (abs(content.points) <= np.finfo(np.float32).max).all():
        raise ValueError("a coordinate is not finite, or far too large")
    for shape, nodes, _ in content.blocks:
        if nodes.shape[1] < SHAPES[shape].corners:
            raise ValueError("a cell has too few nodes")
        if nodes.size and not 0 <= nodes.min() <= nodes.max() < len(content.points):
            raise ValueError("a cell has a node that is not listed")
    return content
