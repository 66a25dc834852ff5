"""The XML format of legacy DOLFIN. meshio drops the domains of a mesh and all tags on facets, and trusts each count."""

from itertools import combinations
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from opnep.errors import InputError, printable, quoted
from opnep.files.meshes.content import UNTAGGED, Block, Content, require_count, unsupported
from opnep.files.meshes.shapes import SHAPES, SIDE_SHAPES
from opnep.files.meshes.sources import read_bytes
from opnep.linalg.algebra import Array
from opnep.meshes.mesh import facets_of, row_labels

CELLS = {
    "interval": ("line", (0, 1)),
    "triangle": ("triangle", (0, 1, 2)),
    "tetrahedron": ("tetra", (0, 1, 2, 3)),
    "quadrilateral": ("quad", (0, 1, 3, 2)),
    "hexahedron": ("hexahedron", (0, 1, 3, 2, 4, 5, 7, 6)),
}
"""For each type of cell, its shape, and its vertices in the order that goes round its faces."""

TRUTH = {"false": "0", "true": "1"}

CLEARLY = 2
"""The earlier numbering of facets is surely right if the later one scatters the tags this many times as much."""


def read(path: Path) -> Content:
    root = fromstring(read_bytes(path).lstrip())
    if (mesh := next(root.iter("mesh"), None)) is None:
        if _functions(root):
            raise InputError("the file has values for a mesh, but no mesh; give it as tags, beside the mesh's file")
        raise InputError("expected a mesh of DOLFIN in an .xml file, but this one has no element <mesh>")
    if (kind := mesh.attrib["celltype"]) not in CELLS:
        raise unsupported(printable(kind))
    shape, order = CELLS[kind]
    points = _table(mesh.findall("vertices")[0], list("xyz"[: int(mesh.attrib["dim"])]), float)
    content = Content(points, [], numbered_by_dolfin=True)
    content.add_cells(shape, _table(mesh.findall("cells")[0], [f"v{k}" for k in order], int))
    _add_functions(content, root, content.blocks[0])
    for array in root.iterfind(".//data_entry[array]"):
        content.warnings.append(f"the data {quoted(array.get('name', ''))} of the mesh is left out")
    return content


def read_tags(path: Path, mesh: Content) -> Content:
    """A mesh function or a collection of values, which know cells and facets only by their numbers in the mesh."""
    root = fromstring(read_bytes(path).lstrip())
    if next(root.iter("mesh"), None) is not None:
        return read(path)
    if not mesh.numbered_by_dolfin:
        raise InputError("these tags rely on DOLFIN's numbering, so the mesh must be the .xml file that they came with")
    content = Content(mesh.points, mesh.blocks[:1])
    _add_functions(content, root, mesh.blocks[0])
    return content


def _table(parent: Element, keys: list[str], kind: type) -> Array:
    """Some attributes of each child of an element, in the order of their indices."""
    require_count(parent.tag, int(parent.get("size", len(parent))), len(parent))
    indices = np.array([child.attrib["index"] for child in parent], int)
    if not np.array_equal(np.sort(indices), np.arange(len(parent))):
        raise ValueError(f"the indices in <{printable(parent.tag)}> must be 0, 1, 2, …, each once")
    rows: Array = np.array([[child.attrib[key] for key in keys] for child in parent], kind).reshape(-1, len(keys))
    return rows[np.argsort(indices)]


def _functions(root: Element) -> list[Element]:
    """The elements that list values. A mesh function of later versions only wraps a collection."""
    functions = [each for each in root.iter() if each.tag in ("mesh_function", "meshfunction")]
    return [*root.iter("mesh_value_collection"), *(each for each in functions if each.find("entity") is not None)]


def _add_functions(content: Content, root: Element, cells: Block) -> None:
    """Add the groups that the values on cells and on facets define."""
    for function in _functions(root):
        dimension = int(function.attrib["dim"])
        require_count("values", int(function.get("size", len(function))), len(function))
        is_collection = function.tag == "mesh_value_collection"
        words = [each.attrib["value"] for each in function] if is_collection else _table(function, ["value"], str)[:, 0]
        values = np.array([TRUTH.get(word, word) for word in words], float)
        if dimension > cells.dimension:
            raise InputError(f"these tags belong to another mesh: they are for {dimension}D cells")
        if dimension < cells.dimension - 1 or (values != values.round()).any():
            content.warnings.append("values that are not whole numbers on cells or facets are left out")
            continue
        tags = np.minimum(values, UNTAGGED).astype(int)
        if dimension == cells.dimension and is_collection:
            numbers = _indices(function, "cell_index", len(cells.nodes))
        elif dimension == cells.dimension:
            _require_size("cells", len(tags), len(cells.nodes))
            numbers = cells.numbers
        elif is_collection:
            owners = _indices(function, "cell_index", len(cells.nodes))
            facets = _facets(cells)[owners, _indices(function, "local_entity", dimension + 2)]
            numbers = content.add_cells(SIDE_SHAPES[dimension + 1], facets)
        else:
            numbers = content.add_cells(SIDE_SHAPES[dimension + 1], _numbered_facets(_facets(cells), tags, content))
        content.add_tags(numbers, tags)


def _indices(collection: Element, key: str, count: int) -> Array:
    indices = np.array([each.attrib[key] for each in collection], int)
    if (is_beyond := (indices < 0) | (indices >= count)).any():
        raise InputError(f"these tags belong to another mesh: this one has no {key} {indices[is_beyond][0]}")
    return indices


def _require_size(what: str, tagged: int, count: int) -> None:
    if tagged != count:
        raise InputError(f"these tags belong to another mesh: they are for {tagged} {what}, but this one has {count}")


def _facets(cells: Block) -> Array:
    """The vertices of each facet of each simplex. DOLFIN's facet k is opposite the k-th of the sorted vertices."""
    d = cells.dimension
    if SHAPES[cells.shape].corners != d + 1:
        raise InputError("tags on the facets of quadrilaterals or hexahedra are not supported in DOLFIN's XML")
    sides = list(combinations(range(d + 1), d))
    return np.sort(cells.nodes, axis=1)[:, sides if d == 1 else sides[::-1]]


def _numbered_facets(facets: Array, tags: Array, content: Content) -> Array:
    """The facets of a mesh in the order of DOLFIN's numbers, which the file leaves to be worked out.

    Later versions sort the facets by their vertices. Earlier ones number them as they appear in the cells, and a file
    does not tell which wrote it. Under the wrong numbering, the tagged facets are scattered: they do not all lie on the
    boundary, and few of them join.
    """
    rows = facets.reshape(-1, facets.shape[2])
    _, first, counts = np.unique(row_labels(rows), return_index=True, return_counts=True)
    _require_size("facets", len(tags), len(first))
    values, frequencies = np.unique(tags, return_counts=True)
    is_tagged = tags != (0 if 0 in values else values[frequencies.argmax()])
    later, earlier = np.arange(len(first)), np.argsort(first)
    if rows.shape[1] == 1 or (counts[later][is_tagged] == 1).all():
        return rows[first]
    if (counts[earlier][is_tagged] == 1).all():
        return rows[first[earlier]]
    of_later, of_earlier = (
        _scatter(rows[first[order]][is_tagged], tags[is_tagged]) + np.count_nonzero(counts[order][is_tagged] > 1)
        for order in (later, earlier)
    )
    if of_earlier <= of_later <= CLEARLY * of_earlier:
        content.warnings.append("DOLFIN's versions number facets in two ways, and it is unclear which these tags use")
    return rows[first[earlier if of_earlier < of_later else later]]


def _scatter(facets: Array, tags: Array) -> int:
    """At how many vertices of edges, or edges of triangles, the facets of one tag end or branch."""
    meetings = [np.unique(row_labels(facets_of(facets[tags == tag])), return_counts=True)[1] for tag in np.unique(tags)]
    return sum(int(np.count_nonzero(counts != 2)) for counts in meetings)
