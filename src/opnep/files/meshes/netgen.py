"""The .vol format of Netgen and NGSolve. meshio refuses the sections that Netgen writes today."""

import re
from pathlib import Path

import numpy as np

from opnep.files.meshes.content import CURVED, Content, require_count, unsupported
from opnep.files.meshes.cursor import label, parsed
from opnep.files.meshes.sources import read_bytes

KEYWORD = re.compile(r"(?m)^[ \t]*([A-Za-z]\w*)[ \t]*$")

SURFACES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad"}
VOLUMES = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 12: "wedge", 15: "wedge"}
VOLUMES |= {8: "hexahedron", 20: "hexahedron"}
"""The shapes of cells with so many nodes."""

NAMES = "materials", "bcnames", "cd2names", "cd3names"
"""The sections that name the tags of the cells, of the facets, and so on downwards."""


def read(path: Path) -> Content:
    """Cells go by their number of material or of boundary condition, and by the name of that number."""
    text = re.sub(r"(?m)^[ \t]*#.*", "", label(read_bytes(path)).replace("\r", ""))
    # The geometry follows the mesh.
    parts = KEYWORD.split(text.partition("\nendmesh")[0])[1:]
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    if "points" not in sections:
        raise ValueError("it has no section points")
    dimension, lines = int(sections.get("dimension", 3)), _lines("points", sections["points"])
    content = Content(parsed(" ".join(lines)).reshape(len(lines), -1) if lines else np.zeros((0, 3)), [])
    if "curvedelements" in sections:
        content.warnings.append(CURVED)
    names = {dimension - k: _names(key, sections.get(key, "0")) for k, key in enumerate(NAMES)}
    for keyword, body in sections.items():
        if re.fullmatch("(point|surface|volume)elements(gi|uv)?|edgesegments(gi[23]?)?", keyword):
            by_shape: dict[tuple[str, int], list[list[str]]] = {}
            for line in _lines(keyword, body):
                shape, row = _cell(keyword, line.split())
                by_shape.setdefault((shape, len(row)), []).append(row)
            for (shape, _), rows in by_shape.items():
                table = np.array(rows, int)
                numbers = content.add_cells(shape, table[:, 1:] - 1)
                # This section alone counts its tags from 0.
                tags = table[:, 0] + 1 if keyword == "edgesegmentsgi3" else table[:, 0]
                content.add_tags(numbers, tags, names.get(content.blocks[-1].dimension))
    return content


def _lines(keyword: str, body: str) -> list[str]:
    """The lines of a section, which starts with their count."""
    count, *lines = [line for line in body.split("\n") if line.strip()]
    require_count(keyword, int(count), len(lines))
    return lines


def _names(keyword: str, body: str) -> dict[int, str]:
    pairs = [[*line.split(maxsplit=1), ""] for line in _lines(keyword, body)]
    return {int(tag): name.strip() for tag, name, *_ in pairs}


def _cell(keyword: str, words: list[str]) -> tuple[str, list[str]]:
    """The shape of the cell in one line of a section, and its tag followed by its nodes."""
    if keyword == "pointelements":
        return "vertex", [words[1], words[0]]
    if keyword == "edgesegmentsgi3":
        return "line", [words[6], *words[:2]]
    if keyword.startswith("edgesegments"):
        return "line", [words[0], words[2], words[3]]
    shapes, tag, start = (VOLUMES, words[0], 2) if keyword == "volumeelements" else (SURFACES, words[1], 5)
    count = int(words[start - 1]) or 3
    if count not in shapes:
        raise unsupported(f"{keyword.partition('elements')[0]} element with {count} nodes")
    # The endings gi and uv announce further numbers, which place the nodes on the geometry.
    if len(words) < start + count or (len(words) > start + count and keyword.endswith("elements")):
        require_count("nodes of a cell", count, len(words) - start)
    return shapes[count], [tag, *words[start : start + count]]
