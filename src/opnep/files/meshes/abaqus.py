"""Abaqus input files. meshio knows neither heat transfer elements nor surfaces, instances or sets of sets.

Nodes, elements and sets are numbered and named within a scope: an instance of a part, or the assembly. A file without
an assembly has one scope. Names ignore letter case.
"""

import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from opnep.errors import InputError, printable, quoted
from opnep.files.meshes.abaqus_keywords import Entry, entries, numbers, words
from opnep.files.meshes.content import Block, Content, positions
from opnep.files.meshes.shapes import SHAPES
from opnep.linalg.algebra import Array

SOLID = re.compile(r"(?:[A-Z]*C3D|COH3D|F3D(?=[68])|Q3D|SC|CSS)(\d+)")
"""Types of solids, and their number of nodes: C3D8R, DC3D10 (heat transfer), COH3D6 (cohesive), SC8R (thick shell)."""

SURFACE = re.compile(r"(?:CPS|CPEG?|CG?AX|[A-Z]*C2D|[A-Z]*CAX|COH2D|COHAX|S?FM3D|M3D|R3D|DS|STRI(?=[36])|S)(3|4|6|8|9)")
"""Types of 2D cells, and their number of nodes: CPS4R (plane stress), CAX6 (axisymmetric), DC2D3, S8R (shell)."""

LINE = re.compile(r"(?:T[23]D|R2D|RAX|RB[23]D|[A-Z]*C1D|DCCAX(?=2))([23])")
"""Types of lines, and their number of nodes: T2D2 (truss), R2D2 (rigid), DC1D3 (heat transfer)."""

BEAM = re.compile(r"(?:B[23]|PIPE[23]|D?SAX|MG?AX)([123])")
"""Types of beams and axisymmetric shells, and their order: B21, SAX1 and B33 have two nodes, B32 three."""

WITHOUT_EXTENT = re.compile(r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN[23]D|DCOUP|D?GAP|JOINT|IT[ST]|PC3D")
"""Point masses, springs, connectors and the like, which are no part of a domain."""

SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 14: "pyramid", 6: "wedge", 15: "wedge", 18: "wedge"}
SOLIDS |= {8: "hexahedron", 20: "hexahedron", 27: "hexahedron"}
FACES = {
    "line": SHAPES["line"].sides,
    "triangle": SHAPES["triangle"].sides,
    "quad": SHAPES["quad"].sides,
    "tetra": ((0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)),
    "pyramid": ((0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)),
    "wedge": ((0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)),
    "hexahedron": ((0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)),
}
"""The corners of the faces S1, S2, … of a cell."""

GENERATORS = "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYMMETRICMODELGENERATION", "IMPORT"


@dataclass
class Scope:
    """The entries of an instance or of the assembly, and what its tags and names stand for in the whole mesh.

    The keys "NSET" and "ELSET" stand for nodes and for cells.
    """

    name: str = ""
    entries: list[Entry] = field(default_factory=list)
    moves: Array = field(default_factory=lambda: np.zeros(0))
    tags: dict[str, Array] = field(default_factory=dict)
    numbers: dict[str, Array] = field(default_factory=dict)
    """The tags in ascending order, and the number that each node or cell has in the whole mesh."""
    sets: dict[tuple[str, str], Array] = field(default_factory=dict)
    without_extent: list[int] = field(default_factory=list)
    """The tags of the elements that the file defines, but that are no cells."""

    @cached_property
    def defined(self) -> set[str]:
        """The kinds of sets for which it has nodes or elements of its own."""
        keywords = {entry.keyword for entry in self.entries}
        return {kind for kind, keyword in (("NSET", "NODE"), ("ELSET", "ELEMENT")) if keyword in keywords}

    def enter(self, kind: str, tags: Array, first: int) -> None:
        """Note the tags of the nodes or cells that are numbered from `first` on."""
        order = np.argsort(tags, kind="stable")
        self.tags[kind], self.numbers[kind] = tags[order], first + order

    def tagged(self, kind: str, tags: Array) -> Array:
        return self.numbers[kind][np.isin(self.tags[kind], tags)]

    def generated(self, kind: str, first: int, last: int, step: int = 1) -> Array:
        """Those with the tags first, first + step, …, last. The range itself may be far too long to be listed."""
        within = slice(np.searchsorted(self.tags[kind], first), np.searchsorted(self.tags[kind], last, "right"))
        return self.numbers[kind][within][(self.tags[kind][within] - first) % (step or 1) == 0]


def read(path: Path) -> Content:
    return InputFile(path).content


class InputFile:
    def __init__(self, path: Path) -> None:
        self.content = Content(np.zeros((0, 3)), [])
        self._assembly, self._instances = Scope(), dict[str, Scope]()
        self._spellings: dict[tuple[str, str], str] = {}
        self._undefined: dict[tuple[str, str], int] = {}
        self._sort_into_scopes(path)
        scopes = [*self._instances.values(), self._assembly]
        for scope in scopes:
            self._add_nodes_and_cells(scope)
        self._cells = self.content.blocks.copy()
        for scope in scopes:
            # A set of nodes may use one of elements, and a surface either, wherever these stand in the file.
            for kind in "ELSET", "NSET", "SURFACE":
                for entry in (each for each in scope.entries if each.keyword == kind):
                    if kind == "SURFACE":
                        self._add_surface(scope, entry)
                    else:
                        self._add_set(scope, kind, entry.options[kind], self._listed(scope, entry))
        for scope in scopes:
            self._publish_sets(scope)
        for (name, noun), tag in self._undefined.items():
            message = f"{quoted(name)} lists {noun}s that are not defined, such as {tag}; these are left out"
            self.content.warnings.append(message)

    def _sort_into_scopes(self, path: Path) -> None:
        parts, used, current = dict[str, list[Entry]](), set(), self._assembly.entries
        for entry in entries(path):
            keyword, options, text = entry
            if keyword in GENERATORS:
                raise InputError(f"*{keyword} is not supported; list all nodes and elements in the file")
            if keyword == "SYSTEM" and text.strip():
                raise InputError("*SYSTEM is not supported; give the nodes in global coordinates")
            if keyword == "PART":
                current = parts[options["NAME"].upper()] = []
            elif keyword == "INSTANCE":
                if "PART" not in options:
                    raise InputError("an instance that is imported from another analysis is not supported")
                if (part := options["PART"].upper()) not in parts:
                    raise ValueError(f"the part {quoted(options['PART'])} is used but not defined")
                used.add(part)
                name, current = options.get("NAME", part), parts[part].copy()
                if name.upper() in self._instances:
                    raise ValueError(f"the instance {quoted(name)} is defined twice")
                self._instances[name.upper()] = Scope(name, current, numbers(text, float))
            elif keyword in ("ENDPART", "ENDINSTANCE"):
                current = self._assembly.entries
            else:
                current.append(entry)
        if len(parts) > 1 and not used:
            raise InputError("the file has several parts and no assembly; merge them into one part")
        for name, own in parts.items():
            if not used:
                self._instances[name] = Scope(name, own)
            elif name not in used and any(entry.keyword == "ELEMENT" for entry in own):
                self.content.warnings.append(f"the part {quoted(name)} has no instance, and is left out")

    def _add_nodes_and_cells(self, scope: Scope) -> None:
        content = self.content
        first_node, first_cell = len(content.points), content.cell_count
        lists = [(entry, _node_rows(entry)) for entry in scope.entries if entry.keyword == "NODE"]
        nodes = np.vstack([np.zeros((0, 4)), *(rows for _, rows in lists)])
        node_tags = nodes[:, 0].astype(int)
        scope.enter("NSET", node_tags, first_node)
        content.points = np.vstack([content.points, _moved(nodes[:, 1:], scope.moves)])
        for entry, rows in lists:
            self._add_set(scope, "NSET", entry.options.get("NSET"), scope.tagged("NSET", rows[:, 0].astype(int)))
        tags = [np.zeros(0, int)]
        for entry in (each for each in scope.entries if each.keyword == "ELEMENT"):
            kind, own = entry.options["TYPE"].upper(), np.zeros(0, int)
            if WITHOUT_EXTENT.match(kind):
                content.warnings.append(f"elements of the type {quoted(kind)} have no extent, and are left out")
                scope.without_extent += map(int, re.findall(r"(?m)^[ \t]*(\d+)", entry.text))
            else:
                shape, rows = _element_rows(kind, entry)
                tags.append(rows[:, 0])
                own = content.add_cells(shape, first_node + positions(node_tags, rows[:, 1:], "node"))
            self._add_set(scope, "ELSET", entry.options.get("ELSET"), own)
        scope.enter("ELSET", np.concatenate(tags), first_cell)

    def _add_set(self, scope: Scope, kind: str, name: str | None, members: Array) -> None:
        if name:
            key = kind, name.upper()
            scope.sets[key] = _union(scope.sets.get(key, members), members)
            self._spellings.setdefault(key, name)

    def _owner(self, scope: Scope, kind: str, entry: Entry) -> Scope:
        """The scope whose tags an entry lists."""
        if "INSTANCE" in entry.options:
            if (name := entry.options["INSTANCE"].upper()) not in self._instances:
                raise ValueError(f"the instance {quoted(entry.options['INSTANCE'])} is used but not defined")
            return self._instances[name]
        if kind not in scope.defined and len(self._instances) == 1:
            return next(iter(self._instances.values()))
        return scope

    def _tagged(self, owner: Scope, kind: str, entry: Entry, tags: Array) -> Array:
        """The nodes or cells with the tags that an entry lists. A tag that none has is noted for a warning."""
        is_defined = np.isin(tags, owner.tags[kind])
        if kind == "ELSET":
            is_defined |= np.isin(tags, owner.without_extent)
        if not is_defined.all():
            name = entry.options["NAME" if entry.keyword == "SURFACE" else entry.keyword]
            self._undefined.setdefault((name, "node" if kind == "NSET" else "element"), int(tags[~is_defined][0]))
        return owner.tagged(kind, tags)

    def _generated(self, owner: Scope, kind: str, entry: Entry, first: int, last: int, step: int = 1) -> Array:
        """The nodes or cells in a range of tags that an entry gives. A tag that none has is noted for a warning."""
        found, tags = owner.generated(kind, first, last, step), range(first, last + 1, step or 1)
        if tags[len(found) :]:
            # If any tag of the range is undefined, so is one of these.
            first_tags = tags[: len(found) + len(owner.without_extent) + 1]
            self._tagged(owner, kind, entry, np.array(first_tags))
        return found

    def _members(self, scope: Scope, kind: str, entry: Entry, word: str) -> Array:
        """The node or cell with a tag, or those of a set. Either may have the name of an instance and a dot before."""
        name, owner = word.replace('"', "").upper(), self._owner(scope, kind, entry)
        searched = [(owner, name), (scope, name)]
        instance, _, rest = name.partition(".")
        if instance in self._instances:
            searched.append((self._instances[instance], rest))
        searched += [(each, name) for each in self._instances.values() if len(self._instances) == 1]
        for each, key in searched:
            if key.isdecimal():
                return self._generated(each, kind, entry, int(key), int(key))
            if (kind, key) in each.sets:
                return each.sets[kind, key]
        raise ValueError(f"the set {quoted(word)} is used but not defined")

    def _listed(self, scope: Scope, entry: Entry) -> Array:
        """The members of the set that an entry *NSET or *ELSET defines."""
        kind, owner = entry.keyword, self._owner(scope, entry.keyword, entry)
        if kind == "NSET" and "ELSET" in entry.options:
            cells = self._members(scope, "ELSET", entry, entry.options["ELSET"])
            found = [block.nodes[np.isin(block.numbers, cells)].ravel() for block in self._cells]
        elif "GENERATE" in entry.options:
            found = [self._generated(owner, kind, entry, *numbers(line, int)[:3].tolist()) for line in entry.lines]
        elif not re.search(r"[^\d\s,]", entry.text):
            found = [self._tagged(owner, kind, entry, numbers(entry.text, int))]
        else:
            listed = words(entry.text)
            found = [self._tagged(owner, kind, entry, np.array([word for word in listed if word.isdecimal()], int))]
            found += [self._members(scope, kind, entry, word) for word in listed if not word.isdecimal()]
        return np.concatenate([np.zeros(0, int), *found])

    def _add_surface(self, scope: Scope, entry: Entry) -> None:
        name, kind = entry.options["NAME"], entry.options.get("TYPE", "ELEMENT").upper()
        lines = list(map(words, entry.lines))
        if kind == "NODE":
            for target, *_ in lines:
                self._add_set(scope, "NSET", name, self._members(scope, "NSET", entry, target))
            return
        labels = [line[-1].upper() if len(line) > 1 else "" for line in lines]
        if kind != "ELEMENT" or not all(re.fullmatch(r"[SE][1-6]|SPOS|SNEG", each) for each in labels):
            self.content.remarks[name] = "only surfaces that name a face of each element, such as S1, are supported"
            return
        for face in dict.fromkeys(labels):
            targets = [line[0] for line, each in zip(lines, labels, strict=True) if each == face]
            tags = np.array([target for target in targets if target.isdecimal()], int)
            cells = [self._members(scope, "ELSET", entry, target) for target in targets if not target.isdecimal()]
            members = np.concatenate([self._tagged(self._owner(scope, "ELSET", entry), "ELSET", entry, tags), *cells])
            for block in self._cells:
                self._add_set(scope, "SURFACE", name, self._faces(block, np.isin(block.numbers, members), face))

    def _faces(self, block: Block, chosen: Array, face: str) -> Array:
        """The numbers of a face of some cells. The faces SPOS and SNEG of a shell are the shell itself."""
        if face in ("SPOS", "SNEG") or not chosen.any():
            return block.numbers[chosen]
        if int(face[1]) > len(FACES[block.shape]):
            raise ValueError(f"a surface names the face {face} of an element that has fewer")
        return self.content.add_sides(block.nodes[chosen], FACES[block.shape][int(face[1]) - 1])

    def _publish_sets(self, scope: Scope) -> None:
        """A set of an instance goes by its name. Among several instances, it also goes by INSTANCE.NAME."""
        for key, members in scope.sets.items():
            names = [self._spellings[key]]
            if scope.name and len(self._instances) > 1:
                names.append(f"{scope.name}.{names[0]}")
            for name in names:
                if key[0] == "NSET":
                    self.content.node_sets[name] = _union(self.content.node_sets.get(name, members), members)
                else:
                    self.content.groups.append((name, members))


def _union(some: Array, others: Array) -> Array:
    """The union of two lists of numbers. NumPy's own takes many times as long for the sets of a large mesh."""
    both = np.sort(np.concatenate([some, others]))
    return both[np.diff(both, prepend=-1) > 0]


def _node_rows(entry: Entry) -> Array:
    """Rows of a node's tag and three coordinates. Those that are left out are zero."""
    if entry.options.get("SYSTEM", "R").upper() != "R":
        raise InputError("nodes in cylindrical or spherical coordinates are not supported")
    lines = [line.lower().replace("d", "e").split(",") for line in entry.lines]
    return np.array([[word.strip() or 0 for word in [*line, "", "", ""][:4]] for line in lines], float).reshape(-1, 4)


def _element_rows(kind: str, entry: Entry) -> tuple[str, Array]:
    """The shape of the elements of an entry, and rows of an element's tag and the tags of its nodes."""
    shape, nodes = _type(kind)
    if re.search(r"[A-Za-z].*\.\d", entry.text):
        raise InputError("elements of the assembly that join nodes of its instances are not supported")
    listed = numbers(entry.text, int)
    lengths = np.array([len(line.split()) for line in entry.text.replace(",", " ").split("\n")])
    if BEAM.match(kind):
        # A further node of a beam only orients its cross-section.
        is_oriented = lengths == nodes + 2
        listed = np.delete(listed, np.cumsum(lengths)[is_oriented] - 1)
        lengths[is_oriented] -= 1
    # An element may go on over several lines, but it ends with one.
    ends = np.cumsum(np.append(0, lengths))
    if ends[-1] % (1 + nodes) or not np.isin(np.arange(0, ends[-1], 1 + nodes), ends).all():
        raise ValueError(f"an element of the type {printable(kind)} must have {nodes} nodes")
    rows = listed.reshape(-1, 1 + nodes)
    # A line with three nodes lists its middle in the middle.
    return shape, rows[:, [0, 1, -1]] if shape == "line" else rows


def _type(name: str) -> tuple[str, int]:
    """The shape of a type of elements, and its number of nodes."""
    if (match := SOLID.match(name)) and int(match[1]) in SOLIDS:
        return SOLIDS[int(match[1])], int(match[1])
    if match := LINE.match(name):
        return "line", int(match[1])
    if match := BEAM.match(name):
        return "line", 3 if match[1] == "2" else 2
    if match := SURFACE.match(name):
        return "triangle" if int(match[1]) in (3, 6) else "quad", int(match[1])
    raise InputError(f"elements of the type {quoted(name)} are not supported")


def _moved(points: Array, moves: Array) -> Array:
    """An instance is shifted, and then turned by an angle in degrees about the axis through two points."""
    if len(moves) == 7:
        moves = np.append(np.zeros(3), moves)
    if len(moves) < 10 or not len(points):
        return points + np.append(moves, np.zeros(3))[:3]
    from scipy.spatial.transform import Rotation

    shift, a, b = moves[:9].reshape(3, 3)
    turn = Rotation.from_rotvec((b - a) / np.linalg.norm(b - a) * moves[9], degrees=True)
    return a + turn.apply(points + shift - a)
