"""The entries of a matrix from nodes to quadrature points, as a small dense block for each cell.

A block has a row for each point of its cell, and a column for each node. What all cells or all points of a cell have
in common is stored once: the values of the basis functions, or the gradient of a linear element.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from opnep.linalg.algebra import Action, Array


class Layout(NamedTuple):
    """Whether blocks differ from cell to cell, and how many rows of each are stored: one if all are the same."""

    by_cell: bool
    rows: int


class Entries(Protocol):
    @property
    def layout(self) -> Layout: ...

    def blocks(self, cells: slice) -> Array:
        """The blocks of a range of cells, by cell, point and node. An axis along which nothing changes has length 1."""

    def taken(self, cells: Array) -> Entries:
        """The entries of the cells with these numbers."""

    def mapped(self, function: Action) -> Entries:
        """The entries with a function applied to each."""


@dataclass(frozen=True, eq=False)
class Uniform:
    """One `block` for all cells: the values of the basis functions at the points."""

    block: Array

    @property
    def layout(self) -> Layout:
        return Layout(False, len(self.block))

    def blocks(self, cells: slice) -> Array:
        return self.block[None]

    def taken(self, cells: Array) -> Uniform:
        return self

    def mapped(self, function: Action) -> Uniform:
        return Uniform(_entrywise(function, self.block))


@dataclass(frozen=True, eq=False)
class Cellwise:
    """One of the `rows` for all points of each cell: the slopes of linear basis functions."""

    rows: Array

    @property
    def layout(self) -> Layout:
        return Layout(True, 1)

    def blocks(self, cells: slice) -> Array:
        return self.rows[cells, None]

    def taken(self, cells: Array) -> Cellwise:
        return Cellwise(self.rows.take(cells, axis=0))

    def mapped(self, function: Action) -> Cellwise:
        return Cellwise(_entrywise(function, self.rows))


@dataclass(frozen=True, eq=False)
class Combined:
    """The block Σₐ factors[c, a] tables[a] in cell c, which is formed when needed and then passes some `functions`.

    By the chain rule this gives the slopes of any basis: the tables hold its derivatives in the barycentric
    coordinates, and the factors are the slopes of those.
    """

    factors: Array
    tables: Array
    functions: tuple[Action, ...] = ()

    @property
    def layout(self) -> Layout:
        return Layout(True, self.tables.shape[1])

    def blocks(self, cells: slice) -> Array:
        blocks = self.factors[cells] @ self.tables.reshape(len(self.tables), -1)
        for function in self.functions:
            blocks = _entrywise(function, blocks)
        return blocks.reshape(-1, *self.tables.shape[1:])

    def taken(self, cells: Array) -> Combined:
        return replace(self, factors=self.factors.take(cells, axis=0))

    def mapped(self, function: Action) -> Combined:
        return replace(self, functions=(*self.functions, function))


def _entrywise(function: Action, entries: Array) -> Array:
    return np.asarray(function(entries.ravel()), float).reshape(entries.shape)
