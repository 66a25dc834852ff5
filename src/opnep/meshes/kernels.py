"""Compiled loops over the cells of a large mesh.

`nodes` has a row for each cell. `blocks` are the entries of a matrix from nodes to points, as `meshes.entries` lays
them out: one block for all cells or one `by_cell`, and in each so many `rows`, which is one if all points share it.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy import uint64 as index

from opnep.linalg.algebra import Array
from opnep.linalg.compilation import NUMBER, given, kernel, room, written

NODES, CORNERS, VALUES, TOTAL = given("uint32", 2), given("uint32"), given("float64"), written("float64")


class Loops(NamedTuple):
    gather: Callable[..., None]
    scatter: Callable[..., None]
    mass: Callable[..., None]


@cache
def loops(points: int, corners: int, by_cell: bool, rows: int) -> Loops:
    """Products with a matrix, for flat arrays. The sizes in a cell are constants, so that inner loops are unrolled."""

    size, shared = rows * corners, points // rows

    @kernel(CORNERS, VALUES, VALUES, TOTAL)
    def gather(nodes: Array, blocks: Array, x: Array, values: Array) -> None:
        table, own = room(size), room(corners)
        for k in range(0 if by_cell else size):
            table[k] = blocks[k]
        for c in range(len(nodes) // corners):
            for k in range(size if by_cell else 0):
                table[k] = blocks[index(c * size + k)]
            for i in range(corners):
                own[i] = x[nodes[index(c * corners + i)]]
            for q in range(rows):
                value = table[q * corners] * own[0]
                for i in range(1, corners):
                    value += table[q * corners + i] * own[i]
                for k in range(shared):
                    values[index(c * points + q + k)] = value

    @kernel(CORNERS, VALUES, given("float64", 1, "A"), TOTAL)
    def scatter(nodes: Array, blocks: Array, values: Array, total: Array) -> None:
        table, own = room(size), room(rows)
        for k in range(0 if by_cell else size):
            table[k] = blocks[k]
        for c in range(len(nodes) // corners):
            for k in range(size if by_cell else 0):
                table[k] = blocks[index(c * size + k)]
            for q in range(rows):
                own[q] = values[index(c * points + q)]
                for k in range(1, shared):
                    own[q] += values[index(c * points + q + k)]
            for i in range(corners):
                load = table[i] * own[0]
                for q in range(1, rows):
                    load += table[q * corners + i] * own[q]
                total[nodes[index(c * corners + i)]] += load

    @kernel(CORNERS, VALUES, given("float64", 2, "A"), given("boolean", 2, "A"), VALUES, TOTAL)
    def mass(nodes: Array, basis: Array, weights: Array, members: Array, x: Array, total: Array) -> None:
        """The product with Bᵀ diag(weights) B at the `members`, where all cells have the same block of B."""
        table, own = room(size), room(points)
        for k in range(size):
            table[k] = basis[k]
        for c in range(len(nodes) // corners):
            is_met = False
            for q in range(points):
                is_met |= members[c, q]
            if is_met:
                for q in range(points):
                    value = 0.0
                    for i in range(corners):
                        value += table[q * corners + i] * x[nodes[index(c * corners + i)]]
                    own[q] = value * weights[c, q] if members[c, q] else 0.0
                for i in range(corners):
                    load = table[i] * own[0]
                    for q in range(1, points):
                        load += table[q * corners + i] * own[q]
                    total[nodes[index(c * corners + i)]] += load

    return Loops(gather, scatter, mass)


@cache
def products(
    points: int, corners: int, test_by_cell: bool, test_rows: int, trial_by_cell: bool, trial_rows: int
) -> Callable[..., None]:
    """The loop that adds testᵀ diag(weights) trial to a square block for each cell, for blocks of two layouts."""

    rows = max(test_rows, trial_rows)
    shared, size = points // rows, rows * corners
    # The distances between the blocks of two cells, and between the rows of two points.
    test_cell, test_point = test_rows * corners if test_by_cell else 0, corners if test_rows > 1 else 0
    trial_cell, trial_point = trial_rows * corners if trial_by_cell else 0, corners if trial_rows > 1 else 0

    @kernel(VALUES, given("float64", 2, "A"), VALUES, TOTAL)
    def add_products(test: Array, weights: Array, trial: Array, total: Array) -> None:
        left, right = room(size), room(size)  # Transposed, so that the sums run along the memory.
        for c in range(len(weights)):
            for q in range(rows):
                weight = weights[c, q]
                for k in range(1, shared):
                    weight += weights[c, q + k]
                for i in range(corners):
                    left[i * rows + q] = test[index(c * test_cell + q * test_point + i)] * weight
                    right[i * rows + q] = trial[index(c * trial_cell + q * trial_point + i)]
            for i in range(corners):
                for j in range(corners):
                    entry = left[i * rows] * right[j * rows]
                    for q in range(1, rows):
                        entry += left[i * rows + q] * right[j * rows + q]
                    total[index((c * corners + i) * corners + j)] += entry

    return add_products


@kernel(NODES, written("uint32"), written("uint32"))
def incidence(nodes: Array, ends: Array, cells: Array) -> None:
    """List the cells around each node. `ends` comes in as zeros, and then has one start and all the ends."""
    for c in range(len(nodes)):
        for i in range(nodes.shape[1]):
            ends[nodes[c, i] + np.uint32(2)] += 1
    for node in range(2, len(ends)):
        ends[node] += ends[node - 1]
    for c in range(len(nodes)):
        for i in range(nodes.shape[1]):
            place = nodes[c, i] + np.uint32(1)
            cells[ends[place]] = c
            ends[place] += 1


@kernel(NODES, given("uint32"), given("uint32"), NUMBER, NUMBER, written("uint32"), written("uint32"))
def neighbours(nodes: Array, ends: Array, cells: Array, first: int, last: int, counts: Array, found: Array) -> None:
    """For a range of nodes, count and list in order those with which each shares a cell."""
    seen, end = np.zeros(len(ends), np.uint32), index(0)
    for node in range(first, last):
        start = end
        for k in range(ends[node], ends[node + 1]):
            for i in range(nodes.shape[1]):
                other = nodes[cells[k], i]
                if seen[other] != node + 1:
                    seen[other], place = node + 1, end
                    while place > start and found[place - index(1)] > other:
                        found[place] = found[place - index(1)]
                        place -= index(1)
                    found[place] = other
                    end += index(1)
        counts[node] = end - start


@kernel(NODES, given("float64", 3), given("uint32"), given("uint32"), TOTAL)
def add_blocks(nodes: Array, blocks: Array, starts: Array, columns: Array, entries: Array) -> None:
    """Add a block for each cell to the entries of a matrix that has a place for them."""
    for c in range(len(nodes)):
        for i in range(nodes.shape[1]):
            for j in range(nodes.shape[1]):
                if blocks[c, i, j] != 0:
                    place = index(starts[nodes[c, i]])
                    while columns[place] != nodes[c, j]:
                        place += index(1)
                    entries[place] += blocks[c, i, j]
