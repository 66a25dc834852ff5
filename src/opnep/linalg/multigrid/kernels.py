"""The compiled loops of multigrid. A vector has all unknowns of one node after the other; a matrix is three arrays.

Where the number of fields is a constant of a loop, they stay in registers.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy import uint64 as index

from opnep.linalg.algebra import Array
from opnep.linalg.compilation import NUMBER, given, kernel, room, written

SPARSE = given("uint32"), given("uint32"), given("float64")
GIVEN, WRITTEN = given("float64"), written("float64")

OVER = 0.12
"""The share by which a step overshoots, which smooths better. It does not where a stiff coupling holds the node."""


@cache
def product_loop(fields: int) -> Callable[..., None]:
    @kernel(*SPARSE, NUMBER, NUMBER, GIVEN, WRITTEN)
    def add_product(starts: Array, columns: Array, entries: Array, first: int, last: int, x: Array, y: Array) -> None:
        """y += A x, in a range of rows."""
        r = room(fields)
        for i in range(index(first), index(last)):
            at = i * index(fields)
            for k in range(fields):
                r[k] = y[at + index(k)]
            place, end = index(starts[i]), index(starts[i + index(1)])
            while place < end:
                entry, j = entries[place], columns[place] * index(fields)
                for k in range(fields):
                    r[k] += entry * x[j + index(k)]
                place += index(1)
            for k in range(fields):
                y[at + index(k)] = r[k]

    return add_product


@cache
def arrow_relaxation(fields: int, plain: int, is_coupled: bool, has_reactions: bool) -> Callable[..., None]:
    """The loop of `OneStencil` for so many fields, of which the `plain` first ones have the matrix A and the rest Aᵀ.

    A node's couplings are, if it `is_coupled`, those from each further field to the first and back; and then, if it
    `has_reactions`, that of each field with itself. This arrow is inverted at a cost of O(fields).
    """
    spokes, reactions = fields - 1 if is_coupled else 0, fields if has_reactions else 0
    width = 2 * spokes + reactions

    @kernel(*SPARSE, *SPARSE, GIVEN, GIVEN, *SPARSE, given("uint32"), GIVEN, WRITTEN, WRITTEN)
    def relax(
        starts: Array,
        columns: Array,
        entries: Array,
        flipped_starts: Array,
        flipped_columns: Array,
        flipped_entries: Array,
        diagonal: Array,
        couplings: Array,
        parent_starts: Array,
        parents: Array,
        shares: Array,
        nodes: Array,
        b: Array,
        x: Array,
        coarse: Array,
    ) -> None:
        """A Gauss–Seidel step at each of some nodes or, if there is a `coarse` vector, the defect there added to it."""
        r, d, c = room(fields), room(fields), room(width)
        for i in nodes:
            at = i * index(fields)
            for k in range(fields):
                r[k], d[k] = b[at + index(k)], diagonal[i]
            for e in range(width):
                c[e] = couplings[i * index(width) + index(e)]
            place, end = index(starts[i]), index(starts[i + index(1)])
            while plain > 0 and place < end:
                entry, j = entries[place], columns[place] * index(fields)
                for k in range(plain):
                    r[k] -= entry * x[j + index(k)]
                place += index(1)
            place, end = index(flipped_starts[i]), index(flipped_starts[i + index(1)])
            while plain < fields and place < end:
                entry, j = flipped_entries[place], flipped_columns[place] * index(fields)
                for k in range(plain, fields):
                    r[k] -= entry * x[j + index(k)]
                place += index(1)
            for k in range(spokes):
                r[0] -= c[2 * k] * x[at + index(k + 1)]
                r[k + 1] -= c[2 * k + 1] * x[at]
            for k in range(reactions):
                r[k] -= c[2 * spokes + k] * x[at + index(k)]
                d[k] += c[2 * spokes + k]
            if len(coarse):
                place, end = index(parent_starts[i]), index(parent_starts[i + index(1)])
                while place < end:
                    entry, j = shares[place], parents[place] * index(fields)
                    for k in range(fields):
                        coarse[j + index(k)] += entry * r[k]
                    place += index(1)
                continue
            shared = 1 / diagonal[i]
            for k in range(1, fields):
                d[k] = 1 / d[k] if reactions else shared
            for k in range(spokes):
                d[0] -= c[2 * k] * d[k + 1] * c[2 * k + 1]
                r[0] -= c[2 * k] * d[k + 1] * r[k + 1]
            inverse = 1 / d[0]
            step, length = r[0] * inverse, 1 + OVER * min(1.0, abs(diagonal[i] * inverse))
            x[at] += length * step
            for k in range(1, fields):
                x[at + index(k)] += length * (r[k] - c[2 * k - 1] * step if spokes else r[k]) * d[k]

    return relax


TABLE, NODES = given("uint32", 2), given("uint32")

Table: TypeAlias = tuple[tuple[int, ...], ...]


class BlockStructure(NamedTuple):
    """What a sweep does at each node, which has so many unknowns in its `width`."""

    width: int
    products: Table
    """For each product: a stencil, the first equation and the first unknown that it joins, and how many of each."""
    pairs: Table
    """The first equation and the first unknown of each coupling, which holds for all steps."""
    places: Table
    """Those of the substitutions that solve with the block."""

    def tables(self) -> list[Array]:
        return [
            np.array(rows, np.uint32).reshape(-1, columns) for rows, columns in zip(self[1:], (4, 2, 2), strict=True)
        ]


@cache
def block_relaxation(known: BlockStructure | None) -> Callable[..., None]:
    """The loop of `NodeBlocks`. It reads the tables of any structure from its arguments.

    Compiled for one `known` structure without time, it is twice as fast.
    """
    is_known, structure = known is not None, known or BlockStructure(1, (), (), ())
    known_width, (known_products, known_pairs, known_places) = structure.width, structure.tables()

    @kernel(TABLE, *SPARSE[1:], *[TABLE, GIVEN] * 3, GIVEN, NUMBER, NUMBER, NODES, GIVEN, WRITTEN, WRITTEN)
    def relax_blocks(
        starts: Array,
        columns: Array,
        entries: Array,
        given_products: Array,
        coefficients: Array,
        given_pairs: Array,
        couplings: Array,
        given_places: Array,
        factors: Array,
        lengths: Array,
        step_count: int,
        unknown_count: int,
        nodes: Array,
        b: Array,
        x: Array,
        defect: Array,
    ) -> None:
        """A Gauss–Seidel step at each of some nodes or, if there is room for it, their `defect`."""
        if is_known:
            products, pairs, places = known_products, known_pairs, known_places
            steps, width, r = index(1), index(known_width), room(known_width)
        else:
            products, pairs, places = given_products, given_pairs, given_places
            steps, width, r = index(step_count), index(unknown_count), np.empty(unknown_count)
        one = index(1)
        for i in nodes:
            at = i * width
            for k in range(width):
                r[k] = b[at + k]
            for e in range(len(products)):
                stencil, row, column, count = products[e, 0], products[e, 1], products[e, 2], products[e, 3]
                place, end = index(starts[stencil, i]), index(starts[stencil, i + one])
                if count == 1:
                    total = 0.0
                    while place < end:
                        total += entries[place] * x[columns[place] * width + column]
                        place += one
                    r[row] -= coefficients[e] * total
                while place < end:
                    entry, j = coefficients[e] * entries[place], columns[place] * width + column
                    for k in range(index(count)):
                        r[row + k] -= entry * x[j + k]
                    place += one
            first = i * index(len(pairs)) * steps
            for e in range(len(pairs)):
                row, j = pairs[e, 0], at + pairs[e, 1]
                if steps == 1:
                    r[row] -= couplings[first] * x[j]
                else:
                    for k in range(steps):
                        r[row + k] -= couplings[first + k] * x[j + k]
                first += steps
            if len(defect):
                for k in range(width):
                    defect[at + k] = r[k]
                continue
            first = i * index(len(places))
            for n in range(index(len(places))):
                row, column = places[n, 0], places[n, 1]
                product = factors[first + n] * r[column]
                r[row] = product if row == column else r[row] - product
            for k in range(width):
                x[at + k] += lengths[i] * r[k]

    return relax_blocks
