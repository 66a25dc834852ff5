"""XDMF, with its arrays in the XML or in HDF5 files. meshio reads neither series nor FEniCS's grids of tags.

The first grid with points is the mesh. Other grids give further cells, tags on its parts, or further fields and times.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from opnep.errors import InputError, printable, quoted
from opnep.files.meshes.content import UNTAGGED, Block, Content, Frame, chained, polygons, require_count, unsupported
from opnep.files.meshes.cursor import run_length
from opnep.files.meshes.shapes import SHAPES
from opnep.files.meshes.xdmf_document import Document, attribute
from opnep.linalg.algebra import Array

NAMES = {"edg": "line", "tri": "triangle", "qua": "quad", "tet": "tetra", "pyr": "pyramid", "wed": "wedge"}
NAMES |= {"pri": "wedge", "hex": "hexahedron"}
"""The shapes, by the first letters of the name of a topology. A name may end in a number of nodes."""

LISTS = {1: "polyvertex", 2: "polyline", 3: "polygon"}
MIXED = {4: ("triangle", 3), 5: ("quad", 4), 6: ("tetra", 4), 7: ("pyramid", 5), 8: ("wedge", 6), 9: ("hexahedron", 8)}
MIXED |= {34: ("line", 3), 35: ("quad", 9), 36: ("triangle", 6), 37: ("quad", 8), 38: ("tetra", 10)}
MIXED |= {39: ("pyramid", 13), 40: ("wedge", 15), 41: ("wedge", 18)}
MIXED |= {48 + k: ("hexahedron", nodes) for k, nodes in enumerate([20, 24, 27, 64, 125, 216, 343, 512, 729, 1000])}
"""The types in a mixed topology, with their shapes and numbers of nodes. Cells of the `LISTS` give their own number."""

POLYHEDRON = 16


class Grid(NamedTuple):
    element: Element
    time: float | None


class Topology(NamedTuple):
    """The cells of one or more grids, numbered from 0, and the number that the first has in the whole file."""

    blocks: list[Block]
    size: int
    start: int


def read(path: Path) -> Content:
    return XdmfFile(path).content(None)


def read_tags(path: Path, mesh: Content) -> Content:
    """A file of tags that has no points of its own uses those of the mesh."""
    return XdmfFile(path).content(mesh.points)


class XdmfFile:
    def __init__(self, path: Path) -> None:
        self._document = Document(path)
        self._topologies: list[Topology] = []
        self._by_element: dict[Element, Topology] = {}
        self._visited: set[Element] = set()

    def content(self, default_points: Array | None) -> Content:
        document = self._document
        domains = document.children(document.root, "Domain") or [document.root]
        grids = [grid for domain in domains for grid in self._grids(domain, None)]
        # The grid of the mesh comes first.
        grids.sort(key=lambda grid: [document.child(grid.element, tag) is None for tag in ("Topology", "Geometry")])
        points = self._shared_points(grids, default_points)
        if points is None or not any(document.children(grid.element, "Topology") for grid in grids):
            raise InputError("the file has no cells with points; if it tags another mesh, give it as tags")
        content = Content(points, [])
        further: list[tuple[str, Topology, Frame]] = []
        for grid in grids:
            topology = self._topology(grid, grids[0].time, content)
            self._add_sets(grid.element, topology, content)
            for name, frame in self._frames(grid, topology, content):
                if frame.on == "nodes" or topology is self._topologies[0]:
                    content.fields.setdefault(name, []).append(frame)
                else:
                    further.append((name, topology, frame))
        content.with_tags_as_groups()
        for name, topology, frame in further:
            _add_values_on_part(content, name, topology, frame)
        return content

    def _grids(self, parent: Element, time: float | None) -> Iterator[Grid]:
        """The grids with cells below an element. Each has its own time, or that of a collection around it."""
        children, times = self._document.children(parent, "Grid"), []
        if (stamp := self._document.child(parent, "Time")) is not None and (listed := self._document.arrays(stamp)):
            times = listed[0].ravel().tolist()
            if attribute(stamp, "TimeType", "Type") == "hyperslab":
                times = [times[0] + times[1] * k for k in range(len(children))]
        for k, grid in enumerate(children):
            if grid in self._visited:
                continue
            self._visited.add(grid)
            own, stamp = times[k] if k < len(times) else time, self._document.child(grid, "Time")
            own = float(stamp.attrib["Value"]) if stamp is not None and "Value" in stamp.attrib else own
            if (kind := attribute(grid, "GridType", default="uniform")) in ("collection", "tree"):
                yield from self._grids(grid, own)
            elif kind == "uniform":
                yield Grid(grid, own)

    def _shared_points(self, grids: list[Grid], default: Array | None) -> Array | None:
        geometries = dict.fromkeys(each for grid in grids for each in self._document.children(grid.element, "Geometry"))
        all_points = map(self._points, geometries)
        points = next(all_points, default)
        if points is not None and not all(np.array_equal(points, others) for others in all_points):
            raise InputError("the grids of the file have different points; expected one mesh that does not move")
        return points

    def _points(self, geometry: Element) -> Array:
        kind = attribute(geometry, "GeometryType", "Type", default="xyz").upper()
        if kind not in ("X", "XY", "XYZ", "X_Y", "X_Y_Z"):
            raise InputError(f"a geometry of the type {quoted(kind)} is not supported; expected a list of points")
        arrays = [array.astype(float) for array in self._document.arrays(geometry)]
        if "_" in kind:
            return np.column_stack([array.ravel() for array in arrays])
        # Some writers call points with two coordinates XYZ, or leave out the type.
        is_table = arrays[0].ndim == 2 and arrays[0].shape[1] in (2, 3)
        return arrays[0] if is_table else arrays[0].reshape(-1, len(kind))

    def _topology(self, grid: Grid, first_time: float | None, content: Content) -> Topology:
        """The cells of a grid, which are added to the content unless an earlier grid has the same."""
        if (element := self._document.child(grid.element, "Topology")) is None:
            return self._topologies[0]
        if element not in self._by_element:
            blocks = self._blocks(element)
            if not (same := [each for each in self._topologies if _are_equal(each.blocks, blocks)]):
                part = Content(content.points, blocks)
                is_later = None not in (grid.time, first_time) and grid.time != first_time
                if is_later and part.dimension >= content.dimension:
                    raise InputError("the cells of the file change in time; expected one mesh")
                start = sum(each.size for each in self._topologies)
                same = [Topology(blocks, part.cell_count, start)]
                content.blocks += [block._replace(numbers=start + block.numbers) for block in blocks]
                self._topologies += same
            self._by_element[element] = same[0]
        return self._by_element[element]

    def _blocks(self, topology: Element) -> list[Block]:
        kind = attribute(topology, "TopologyType", "Type")
        if kind.endswith("mesh"):
            raise InputError(f"a structured topology ({quoted(kind)}) is not supported; save the grid as .vtk or .vtu")
        if not (kind in ("mixed", *LISTS.values()) or kind[:3] in NAMES):
            raise unsupported(printable(kind))
        if not (arrays := self._document.arrays(topology)):
            raise InputError("a topology without a list of nodes is not supported")
        nodes, base = arrays[0].astype(int), int(topology.get("BaseOffset", 0))
        counts = (topology.get("NumberOfElements") or topology.get("Dimensions", "")).split()
        if kind == "mixed":
            return [block._replace(nodes=block.nodes - base) for block in _mixed(nodes.ravel())]
        if not nodes.size:
            return []
        rows = nodes.reshape(-1, _width(topology, kind, nodes, counts)) - base
        if counts and int(counts[0]) != rows.size:
            require_count("cells", int(counts[0]), len(rows))
        if order := topology.get("Order"):
            rows = rows[:, list(map(int, order.split()))]
        return [_block(NAMES.get(kind[:3], kind), rows, np.arange(len(rows)))]

    def _frames(self, grid: Grid, topology: Topology, content: Content) -> Iterator[tuple[str, Frame]]:
        """The fields of a grid. One that cannot be read is noted, since the mesh can do without it."""
        for element in self._document.children(grid.element, "Attribute"):
            name, centre = element.get("Name", ""), attribute(element, "Center", default="node")
            if centre not in ("node", "cell") or attribute(element, "ItemType") == "finiteelementfunction":
                content.unread[name] = "only values on the nodes or on the cells are supported"
                continue
            try:
                values = self._document.arrays(element)[0]
            except InputError as error:
                if centre == "cell":
                    content.leave_out(name, str(error))
                content.unread[name] = str(error)
                continue
            count = len(content.points) if centre == "node" else topology.size
            values = _as_rows(values, count)
            if centre == "node" or content.covers_cells(name, values, count):
                yield name, Frame("nodes" if centre == "node" else "cells", values, grid.time or 0.0)

    def _add_sets(self, grid: Element, topology: Topology, content: Content) -> None:
        for element in self._document.children(grid, "Set"):
            name, kind = element.get("Name", ""), attribute(element, "SetType", "Type")
            if kind == "node":
                content.node_sets[name] = self._document.arrays(element)[0].astype(int).ravel()
            elif kind == "cell":
                members = self._document.arrays(element)[0].astype(int).ravel()
                if ((members < 0) | (members >= topology.size)).any():
                    raise ValueError(f"the set {quoted(name)} has a cell that is not listed")
                content.groups.append((name, topology.start + members))
            else:
                content.remarks[name] = "only sets of nodes or of cells are supported in XDMF"


def _as_rows(values: Array, count: int) -> Array:
    """The values of a field as a table, which has a row of components for each of `count` nodes or cells if it can.

    Writers also give all numbers in one list or one row, or a scalar field in the shape of a grid. Any other array
    keeps its rows, so that a wrong number of them is noticed.
    """
    if not values.size:
        return np.zeros((0, 1))
    is_one_list = values.ndim == 1 or len(values) == 1
    divides_evenly = count > 0 and values.size % count == 0
    has_other_shape = (is_one_list and divides_evenly) or values.size == count
    return values.reshape(count if has_other_shape else len(values), -1)


def _add_values_on_part(content: Content, name: str, topology: Topology, frame: Frame) -> None:
    """Add the values on the cells or facets of a further grid: as a field and, if they are whole numbers, as groups."""
    values, numbers = frame.values, topology.start + np.arange(topology.size)
    if (values % 1 == 0).all():
        for tag in np.unique(values[values[:, 0] < UNTAGGED, 0].astype(int)):
            members = numbers[values[:, 0] == tag]
            content.groups += [(str(tag), members), (f"{name}={tag}", members)]
    whole = np.full((content.cell_count, values.shape[1]), np.nan)
    frames = content.fields.setdefault(name, [])
    for k, other in enumerate(frames):
        if (other.on, other.time, other.values.shape[1]) == ("cells", frame.time, values.shape[1]):
            whole[: len(other.values)] = frames.pop(k).values
            break
    whole[numbers] = values
    frames.append(frame._replace(values=whole))


def _are_equal(some: list[Block], others: list[Block]) -> bool:
    pairs = zip(some, others, strict=False)
    return len(some) == len(others) and all(a.shape == b.shape and np.array_equal(a.nodes, b.nodes) for a, b in pairs)


def _width(topology: Element, kind: str, nodes: Array, counts: list[str]) -> int:
    """The number of nodes of each cell of a topology that is not mixed."""
    if suffix := re.search(r"\d+$", kind):
        return int(suffix[0])
    if given := int(topology.get("NodesPerElement", 0)):
        return given
    if kind[:3] in NAMES:
        corners = SHAPES[NAMES[kind[:3]]].corners
        # Some writers call a triangle with six nodes just "Triangle", so only the width of the rows tells its order.
        # A 2D or 3D cell of a higher order has a node on each edge, and has at least as many edges as corners.
        fewest_of_higher_order = 2 * corners
        has_row_for_each_cell = nodes.ndim == 2 and len(nodes) > 1 and counts[:1] in ([], [str(len(nodes))])
        return int(nodes.shape[1]) if has_row_for_each_cell and nodes.shape[1] >= fewest_of_higher_order else corners
    if nodes.ndim == 2 and nodes.shape[1] > 1:
        return int(nodes.shape[1])
    if kind == "polygon":
        return nodes.size // int(counts[0])
    return 1 if kind == "polyvertex" else 2


def _block(kind: str, rows: Array, numbers: Array) -> Block:
    """Cells of one of the `SHAPES` or `LISTS`."""
    if kind == "polygon":
        return polygons(rows, numbers)
    if kind in LISTS.values():
        return chained("line" if kind == "polyline" else "vertex", rows, numbers)
    return Block(kind, rows, numbers)


def _mixed(numbers: Array) -> list[Block]:
    """The cells of a list in which each starts with its type, and one of the `LISTS` with its number of nodes too."""
    blocks, start = [], 0
    while len(numbers):
        if (code := int(numbers[0])) in LISTS:
            head, kind, size = 2, LISTS[code], abs(int(numbers[1]))
        elif code in MIXED:
            head, (kind, size) = 1, MIXED[code]
        else:
            raise unsupported("polyhedron" if code == POLYHEDRON else f"{code} of XDMF")
        if head + size > len(numbers):
            raise ValueError("its list of cells ends too early")
        count = run_length(numbers, head + size, slice(head))
        rows, numbers = np.split(numbers, [count * (head + size)])
        blocks.append(_block(kind, rows.reshape(count, head + size)[:, head:], start + np.arange(count)))
        start += count
    return blocks
