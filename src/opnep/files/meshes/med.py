"""The MED format of Salome and code_aster. meshio fails on families without groups, which Gmsh writes.

Each node and cell belongs to one family, and each family to any number of groups. Arrays are stored column by column.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from opnep.errors import InputError, printable, quoted
from opnep.files.meshes.content import Content, Frame, Place, require_count, unsupported
from opnep.files.meshes.cursor import label
from opnep.files.meshes.hdf5 import Node, opened, stored
from opnep.linalg.algebra import Array

NODES = {
    "vertex": {"PO1": 1},
    "line": {"SE2": 2, "SE3": 3, "SE4": 4},
    "triangle": {"TR3": 3, "TR6": 6, "TR7": 7},
    "quad": {"QU4": 4, "QU8": 8, "QU9": 9},
    "tetra": {"TE4": 4, "T10": 10},
    "pyramid": {"PY5": 5, "P13": 13},
    "wedge": {"PE6": 6, "P15": 15, "P18": 18},
    "hexahedron": {"HE8": 8, "H20": 20, "H27": 27},
}
"""For each shape, MED's types and their numbers of nodes."""

UNSUPPORTED = {"POG": "polygon", "PO2": "quadratic polygon", "POE": "polyhedron", "O12": "hexagonal prism"}

NAME_LENGTH = 80
"""The bytes of the name of a group."""


def read(path: Path) -> Content:
    with opened(path) as file:
        if not (names := list(file.get("ENS_MAA", ()))):
            raise InputError("the file has no cells")
        if len(names) > 1:
            raise InputError(f"the file has several meshes, {', '.join(map(quoted, names))}; save one of them alone")
        mesh = file["ENS_MAA"][names[0]]
        if mesh.attrs.get("TYP", 0):
            raise InputError("structured MED grids are not supported; save the mesh as an unstructured one")
        # Since version 3, a mesh has time steps, and its families are stored apart from it.
        step = mesh if "NOE" in mesh else mesh[min(mesh)]
        families = mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{names[0]}", {})
        dimension = int(mesh.attrs["ESP"] if "ESP" in mesh.attrs else mesh.attrs["DIM"])
        content = Content(_rows(step["NOE/COO"], dimension).astype(float), [])
        if step is not mesh and len(mesh) > 1:
            content.warnings.append("the mesh changes in time; its first step is read")
        numbers, cell_families = {}, [np.zeros(0, int)]
        for key, cells in _cell_lists(step):
            shape, nodes = _type(key.partition(".")[2])
            if "NOD" not in cells:
                raise InputError("cells that are given by their faces are not supported; give them by their nodes")
            numbers[key] = content.add_cells(shape, _rows(cells["NOD"], nodes).astype(int) - 1)
            cell_families.append(_families(cells, len(numbers[key])))
        content.groups = list(_groups(families.get("ELEME", {}), np.concatenate(cell_families)).items())
        content.node_sets = _groups(families.get("NOEUD", {}), _families(step["NOE"], len(content.points)))
        for name, field in file.get("CHA", {}).items():
            try:
                content.fields[name] = _frames(file, field, numbers, content)
            except InputError as error:
                content.unread[name] = str(error)
        return content


def _cell_lists(step: Node) -> Iterator[tuple[str, Node]]:
    """The cells, faces and edges of each type, with the key that their values have in a field."""
    for entity in "MAI", "FAC", "ARE":
        for kind, cells in step.get(entity, {}).items():
            yield f"{entity}.{kind}", cells


def _type(name: str) -> tuple[str, int]:
    for shape, types in NODES.items():
        if name in types:
            return shape, types[name]
    raise unsupported(UNSUPPORTED.get(name, f"{printable(name)} of MED"))


def _rows(dataset: Node, width: int) -> Array:
    rows = stored(dataset).reshape(width, -1).T
    require_count("rows", int(dataset.attrs.get("NBR", len(rows))), len(rows))
    return rows


def _families(entities: Node, count: int) -> Array:
    """The family of each of some nodes or cells. The family 0 has no groups."""
    families = stored(entities["FAM"]) if "FAM" in entities else np.zeros(count, int)
    require_count("families", count, len(families))
    return families


def _groups(families: Node, family_of: Array) -> dict[str, Array]:
    """The members of each group, by its name."""
    numbers: dict[str, list[int]] = {}
    for family in families.values():
        text = stored(family["GRO/NOM"]).tobytes() if "GRO" in family else b""
        for start in range(0, len(text), NAME_LENGTH):
            name = label(text[start : start + NAME_LENGTH].partition(b"\0")[0]).strip()
            numbers.setdefault(name, []).append(int(family.attrs["NUM"]))
    return {name: np.flatnonzero(np.isin(family_of, own)) for name, own in numbers.items()}


def _frames(file: Node, field: Node, numbers: dict[str, Array], content: Content) -> list[Frame]:
    """The steps of a field. A profile lists the nodes or cells that have values, if not all do."""
    frames, components = [], int(field.attrs["NCO"])
    for step in field.values():
        on: Place = "nodes" if list(step) == ["NOE"] else "cells"
        if "PDT" not in step.attrs or (on == "cells" and not set(step) <= set(numbers)):
            raise InputError("only values on the nodes or on the cells, in MED 3 or later, are supported")
        parts = []
        for key, profiles in step.items():
            for profile, part in profiles.items():
                if part.attrs.get("NGA", 1) != 1:
                    raise InputError("values at Gauss points are not supported")
                among = np.arange(len(content.points)) if on == "nodes" else numbers[key]
                listed = file.get(f"PROFILS/{profile}/PFL")
                parts.append((among if listed is None else among[stored(listed) - 1], stored(part["CO"])))
                require_count("values", len(parts[-1][0]) * components, len(parts[-1][1]))
        if parts:
            values = np.full((len(content.points) if on == "nodes" else content.cell_count, components), np.nan)
            for members, own in parts:
                values[members] = own.reshape(components, -1).T
            frames.append(Frame(on, values, float(step.attrs["PDT"])))
    if not frames:
        raise InputError("it has no values")
    return frames
