"""The XML of an XDMF file: its includes and references, and the arrays that its DataItem elements stand for."""

import re
from math import prod
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from opnep.errors import InputError, quoted
from opnep.files.meshes.content import require_count
from opnep.files.meshes.cursor import parsed
from opnep.files.meshes.hdf5 import opened, stored
from opnep.files.meshes.sources import beside, read_bytes
from opnep.linalg.algebra import Array
from opnep.meshes.memory import require_memory

DEEPEST = 20
"""A longer chain of includes or references than this goes in a circle."""

EITHER = re.compile(r"(.*)/\*\[(self::\w+(?: or self::\w+)*)\]")
"""The end of a path with which FEniCS and meshio pick both the Topology and the Geometry of a grid."""

KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u", "short": "i", "ushort": "u"}
PRECISIONS = {"char": "1", "uchar": "1", "short": "2", "ushort": "2"}


def attribute(element: Element, *names: str, default: str = "") -> str:
    """The first of some attributes that an element has, in lower case. Versions 2 and 3 differ in their names."""
    return next((element.attrib[name] for name in names if name in element.attrib), default).lower()


class Document:
    def __init__(self, path: Path) -> None:
        self._tops: dict[Path, Element] = {}
        self._files: dict[Element, Path] = {}
        self._targets: dict[tuple[Element, str], list[Element]] = {}
        self.root = self._top(path)[0]

    def _top(self, path: Path) -> Element:
        """An element above the root of a file, from which absolute paths start."""
        if (path := path.absolute()) not in self._tops:
            self._tops[path] = top = Element("")
            top.append(fromstring(read_bytes(path).lstrip()))
            self._files |= dict.fromkeys(top.iter(), path)
        return self._tops[path]

    def children(self, element: Element, tag: str) -> list[Element]:
        """The children of one kind, with each include and reference replaced by what it points to."""
        return [each for child in element for each in self._resolved(child, DEEPEST) if each.tag == tag]

    def child(self, element: Element, tag: str) -> Element | None:
        return next(iter(self.children(element, tag)), None)

    def _resolved(self, element: Element, depth: int) -> list[Element]:
        path = self._files[element]
        if element.tag.endswith("}include"):
            top = self._top(beside(path, element.attrib["href"]) if element.get("href") else path)
            # Each step of a series has the same pointer, and each search goes through all steps.
            if (key := (top, element.get("xpointer", "element(/1)"))) not in self._targets:
                self._targets[key] = _pointed_to(*key)
            targets = self._targets[key]
        elif reference := element.get("Reference"):
            xpath = (element.text or "").strip() if reference.upper() == "XML" else reference
            if not (targets := _found(self._top(path), xpath)[:1]):
                raise ValueError(f"nothing is at {quoted(xpath)}")
        else:
            return [element]
        if not depth:
            raise ValueError("its elements refer to each other in a circle")
        return [each for target in targets for each in self._resolved(target, depth - 1)]

    def arrays(self, element: Element, depth: int = DEEPEST) -> list[Array]:
        """The arrays of the DataItem elements within an element."""
        if not depth:
            raise ValueError("its elements refer to each other in a circle")
        return [self._array(item, depth - 1) for item in self.children(element, "DataItem")]

    def _array(self, item: Element, depth: int) -> Array:
        kind = attribute(item, "ItemType", "Type", default="uniform")
        if kind == "hyperslab":
            slab, whole = self.arrays(item, depth)
            return _sliced(whole, *slab.astype(int).reshape(3, -1).tolist())
        if kind == "function" and re.fullmatch(r"join\((\s*\$\d+\s*,?)+\)", function := attribute(item, "Function")):
            parts = self.arrays(item, depth)
            return np.column_stack([parts[int(k)].ravel() for k in re.findall(r"\d+", function)])
        if kind in ("function", "coordinates", "coordinate", "collection", "tree"):
            raise InputError(f"a DataItem of the type {quoted(kind)} is not supported; store the array itself")
        text, layout = (item.text or "").strip(), attribute(item, "Format", default="xml")
        if layout.startswith("hdf") or layout == "h5":
            return self._stored(item, text)
        number = attribute(item, "DataType", "NumberType", default="float")
        if layout not in ("xml", "binary") or number not in KINDS or item.get("Compression", "Raw") != "Raw":
            what = number if number not in KINDS else item.get("Compression", layout)
            raise InputError(f"a DataItem of the kind {quoted(what)} is not supported; store it as XML or HDF")
        shape = list(map(int, item.attrib["Dimensions"].split()))
        if layout == "binary":
            values = self._binary(item, text, number, prod(shape))
        else:
            values = parsed(text, float if number == "float" else int)
        require_count("numbers", prod(shape), len(values))
        return values.reshape(shape)

    def _binary(self, item: Element, name: str, number: str, count: int) -> Array:
        order = {"big": ">", "little": "<"}.get(attribute(item, "Endian"), "=")
        kind = np.dtype(order + KINDS[number] + item.get("Precision", PRECISIONS.get(number, "4")))
        path = beside(self._files[item], name)
        count = min(count, path.stat().st_size // kind.itemsize)
        require_memory(count * kind.itemsize, "reading this file")
        return np.fromfile(path, kind, count, offset=int(item.get("Seek", 0)))

    def _stored(self, item: Element, text: str) -> Array:
        """An array in an HDF5 file: FILE:PATH, or the slice FILE:PATH|start:stride:count:shape."""
        address, _, slab = text.partition("|")
        name, key = map(str.strip, address.rsplit(":", 1))
        with opened(beside(self._files[item], name)) as file:
            if key not in file:
                raise InputError(f"the file {quoted(name)} has no array {quoted(key)}")
            if not slab:
                return stored(file[key])
            start, stride, count = (list(map(int, part.split())) for part in slab.split(":")[:3])
            require_memory(min(prod(count), file[key].size) * file[key].dtype.itemsize, "reading this file")
            return _sliced(file[key], start, stride, count)


def _sliced(whole: Array, start: list[int], stride: list[int], count: list[int]) -> Array:
    """A hyperslab, without a first axis of length 1, which selects a time step."""
    if len(start) == 1 < whole.ndim:
        whole = np.ravel(whole)
    part = np.asarray(whole[tuple(slice(a, a + s * n, s) for a, s, n in zip(start, stride, count, strict=True))])
    if min(start) < 0 or list(part.shape) != count:
        raise ValueError("a slice reaches beyond its array")
    return part[0] if part.ndim > 1 and count[0] == 1 else part


def _pointed_to(top: Element, pointer: str) -> list[Element]:
    """The elements that an XPointer selects. There may be none: FEniCSx points to a mesh that it did not write."""
    if match := re.fullmatch(r"element\(((?:/\d+)+)\)", pointer := pointer.strip()):
        for position in match[1].split("/")[1:]:
            top = top[int(position) - 1]
        return [top]
    return _found(top, pointer[len("xpointer(") : -1] if pointer.startswith("xpointer(") else pointer)


def _found(top: Element, xpath: str) -> list[Element]:
    """The elements at an absolute XPath."""
    if match := EITHER.fullmatch(xpath):
        tags = re.findall(r"self::(\w+)", match[2])
        return [child for parent in _found(top, match[1]) for child in parent if child.tag in tags]
    try:
        return top.findall("./" + xpath.removeprefix("/"))
    except (SyntaxError, KeyError, TypeError) as error:
        raise InputError(f"the XPath {quoted(xpath)} is not supported; give the element itself") from error
