"""The kinds of objects in a stored game, and the hashes by which a checkpoint knows its game."""

import json
from collections.abc import Iterator
from dataclasses import fields
from functools import reduce
from hashlib import sha256
from numbers import Real
from typing import Any

import numpy as np

from opnep.expressions.data import Data, MeshData
from opnep.files import records
from opnep.games.players import Player, StateBound
from opnep.linalg.algebra import Array
from opnep.meshes.mesh import Mesh
from opnep.pde.equations import Dirichlet, Elliptic, MatrixEquation, Neumann

KINDS = records.KINDS | {"Player": Player, "StateBound": StateBound}


def fingerprint(*items: Any) -> str:
    """Equal for equal descriptions, whatever their functions and fields are."""

    def without_defaults(tree: Any) -> Any:
        """Fields that a later version adds, with their defaults, thus change nothing."""
        if not isinstance(tree, dict):
            return list(map(without_defaults, tree)) if isinstance(tree, list) else tree
        defaults = (
            {f.name: records.encoded(f.default) for f in fields(KINDS[tree["kind"]])} if tree["kind"] in KINDS else {}
        )
        kept = {name: without_defaults(item) for name, item in tree.items()}
        return {name: item for name, item in kept.items() if not _is_default(item, defaults.get(name, ...))}

    tree = without_defaults(records.encoded(items, KINDS))
    return sha256(json.dumps(tree, sort_keys=True, default=lambda array: list(array.shape)).encode()).hexdigest()


def digest(*items: Any) -> str:
    """Equal for equal meshes and measured data in some descriptions, however their rows and groups are ordered.

    It is empty if there are none.
    """

    def tables(item: Any) -> Iterator[Array]:
        if isinstance(item, Mesh):
            groups = [*(item.cells[own] for own in item.regions.values()), *item.boundaries.values()]
            yield from (_extents(item.points, simplices) for simplices in (item.cells, *groups))
        elif isinstance(item, Data):
            by_cell = isinstance(item, MeshData) and item.by_cell
            places = _extents(item.points, vars(item)["cells"]) if by_cell else item.points
            yield np.column_stack([places, item.values])
            yield from [np.unique(item.instants)[:, None]] if item.in_time else []
        elif isinstance(item, list | tuple | dict):
            for each in item.values() if isinstance(item, dict) else item:
                yield from tables(each)
        elif type(item) in (*records.CLASSES, Player, StateBound):
            yield from tables([getattr(item, field.name) for field in fields(item)])

    sums = sorted(map(_checksum, tables(items)))
    return sha256(json.dumps(sums).encode()).hexdigest() if sums else ""


def has_arrays(item: object) -> bool:
    """Whether some descriptions hold values in the order of the nodes or of the quadrature points."""
    if isinstance(item, list | tuple):
        return any(map(has_arrays, item))
    if isinstance(item, Player | StateBound | Elliptic | Dirichlet | Neumann):
        return has_arrays(list(vars(item).values()))
    return isinstance(item, np.ndarray | MatrixEquation)


def _extents(points: Array, simplices: Array) -> Array:
    corners = [points.take(corner, axis=0) for corner in simplices.T]
    return np.asarray(reduce(np.minimum, corners) + reduce(np.maximum, corners))


def _checksum(rows: Array) -> int:
    """The sum of a hash of each row. The odd factor is 2⁶⁴ over the golden ratio."""
    hashes = np.zeros(len(rows), np.uint64)
    for column in (rows + 0.0).T:
        hashes = (hashes ^ np.array(column, float).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> np.uint64(32)
    return int(hashes.sum())


def _is_default(item: Any, default: Any) -> bool:
    return isinstance(item, Real | str | None) and item == default
