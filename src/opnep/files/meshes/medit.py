"""The Medit format of FreeFEM and Mmg. meshio refuses keywords that it does not know, and trusts each count."""

import re
from math import comb
from pathlib import Path

import numpy as np

from opnep.errors import InputError, quoted
from opnep.files.meshes.content import Content, Frame, numbered, unsupported
from opnep.files.meshes.cursor import label, parsed
from opnep.files.meshes.sources import read_bytes
from opnep.linalg.algebra import Array

CELLS = {"edges": "line", "triangles": "triangle", "quadrilaterals": "quad", "quadrangles": "quad"}
CELLS |= {"tetrahedra": "tetra", "pyramids": "pyramid", "prisms": "wedge", "pentahedra": "wedge"}
CELLS |= {"hexahedra": "hexahedron", "hexaedra": "hexahedron"}
CELL_KEYWORD = re.compile(rf"({'|'.join(CELLS)})(?:[pq]([1-4]))?")
KEYWORD = re.compile(rb"(?<!\S)([A-Za-z]\w*)")
COMMENT_OR_TEXT = re.compile(rb'"[^"]*"|#.*')

WITHOUT_CELLS = re.compile(
    r"meshversionformatted|end|identifier|geometry|meshsupport.*|corners|ridges|required.*|parallel.*|normal.*|"
    r"tangent.*|subdomain.*|(vertex|vertices|edges?|triangles?|quadrilaterals?)on.*|.*solat.*|angleof.*|boundingbox|"
    r"cracked.*|equivalen.*|periodic.*|.*globalid|time|iterations|comments|h?vertices.+|metric.*|number.*"
)
"""The keywords that are known to describe no cells. Any other that we pass over gets a warning."""


def read(path: Path) -> Content:
    start, *parts = KEYWORD.split(COMMENT_OR_TEXT.sub(b" ", read_bytes(path)))
    sections = [(label(keyword), text) for keyword, text in zip(parts[::2], parts[1::2], strict=True)]
    dimensions = [text for keyword, text in sections if keyword.lower() == "dimension"]
    if start.strip() or not dimensions:
        raise ValueError("it must start with MeshVersionFormatted and Dimension")
    dimension = int(dimensions[0])
    points, cells, labels, warnings = [], [], [np.zeros(0, int)], []
    for keyword, text in sections:
        name = keyword.lower()
        if name == "vertices":
            points.append(_rows(keyword, parsed(text), dimension + 1)[:, :-1])
        elif match := CELL_KEYWORD.fullmatch(name):
            shape = CELLS[match[1]]
            rows = _rows(keyword, parsed(text, int), _node_count(shape, int(match[2] or 1)) + 1)
            cells.append((shape, rows[:, :-1] - 1))
            labels.append(rows[:, -1])
        elif re.match("poly(gon|hedra)", name):
            raise unsupported("polygon" if name.startswith("polygon") else "polyhedron")
        elif name.endswith("ordering"):
            raise InputError(f"{quoted(keyword)} is not supported; save the mesh with cells of the first order")
        elif name != "dimension" and not WITHOUT_CELLS.fullmatch(name):
            warnings.append(f"the section {quoted(keyword)} is unknown, and is left out")
    if len(points) != 1:
        raise ValueError("expected one section Vertices")
    # The format defines the coordinates of versions 0 and 1 to have single precision, however many digits they show.
    is_single = any(key.lower() == "meshversionformatted" and text.strip() in (b"0", b"1") for key, text in sections)
    vertices = points[0].astype(np.float32).astype(float) if is_single else points[0]
    fields = {"label": [Frame("cells", np.concatenate(labels)[:, None])]}
    return Content(vertices, numbered(cells), fields=fields, warnings=warnings).with_tags_as_groups()


def _rows(keyword: str, numbers: Array, width: int) -> Array:
    """The rows of a section, which starts with their count."""
    if not len(numbers) or numbers[0] * float(width) != len(numbers) - 1:
        count = f"{numbers[0]:.0f}" if len(numbers) else "no"
        raise ValueError(f"{keyword} announces {count} rows of {width} numbers, but lists {len(numbers[1:])} numbers")
    return numbers[1:].reshape(-1, width)


def _node_count(shape: str, order: int) -> int:
    """The number of nodes of a Lagrange cell."""
    n = order + 1
    on_triangle = comb(n + 1, 2)
    counts = {"line": n, "triangle": on_triangle, "quad": n**2, "tetra": comb(n + 2, 3), "hexahedron": n**3}
    return (counts | {"wedge": n * on_triangle, "pyramid": sum(k**2 for k in range(n + 1))})[shape]
