"""The Newton derivative of a plan, as a sparse block system."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

import numpy as np

from opnep.core.linear import Row, Solve
from opnep.core.maps import Composition, Map, stack
from opnep.core.spaces import Product, Space, Vector
from opnep.linalg.algebra import Array, Matrix
from opnep.plan.blocks import BlockRow, block_rows, without_matrix
from opnep.plan.border import Partition
from opnep.plan.masses import streamlined_derivative


@dataclass(frozen=True, eq=False)
class Jacobian:
    """The map δ ↦ (Aᵢ δᵢ − Lᵢ Cᵢ δ for each field, Cᵢ δ for each kept row). The coupling C has no solves."""

    codomain: Space
    fields: Sequence[Row]
    derivative: Map
    """That of the plan's sources."""
    stages: Sequence[Sequence[int]]

    @property
    def domain(self) -> Space:
        return self.derivative.domain

    @cached_property
    def solves(self) -> list[Solve]:
        """The inverses Aᵢ⁻¹ Lᵢ."""
        return [row.tangent for row in self.fields]

    @cached_property
    def loads(self) -> list[Array | float]:
        """The factors Lᵢ, which are −1 for the kept rows."""
        return [f.system.load for f in self.solves] + [-1.0] * (len(self.codomain.factors) - len(self.fields))

    @cached_property
    def coupling(self) -> Composition:
        if all(row.source is None for row in self.fields):
            return streamlined_derivative(self.derivative)
        parts = list(self.derivative)
        parts[: len(self.fields)] = [r.source @ p if r.source else p for r, p in zip(self.fields, parts, strict=False)]
        return streamlined_derivative(stack(*parts))

    def __call__(self, x: Vector) -> Vector:
        image = self.codomain.vector(np.empty(self.codomain.size))
        for row, load, part in zip(image.parts, self.loads, self.coupling.lazily(x).parts, strict=True):
            np.multiply(load, part.values, out=row.values)
        for row, f, part in zip_longest(image.parts, self.solves, x.parts[: len(self.solves)]):
            np.subtract(f.forward(part.values) if f else 0, row.values, out=row.values)
        return image

    @cached_property
    def couplings_of_stages(self) -> list[Map]:
        parts = list(self.coupling)
        return [stack(*(parts[i] for i in stage)) for stage in self.stages]

    @cached_property
    def columns(self) -> Partition:
        """The unknowns, as interior and border."""
        return Partition(self.domain)

    @cached_property
    def rows(self) -> Partition:
        """The equations, as interior and border."""
        return Partition(self.codomain)

    @property
    def interior(self) -> Jacobian:
        """The system without its border. It is the whole if there is no border, nothing else, or no square rest."""
        return self._interior or self

    @cached_property
    def is_factorized_whole(self) -> bool:
        """Whether a factorisation takes the border too. It can if all blocks are matrices, and no two ranks have a row.

        That is the safer way, since the whole may be regular where its interior is not.
        """
        has_copies = any(X.algebra.ranks < self.domain.algebra.ranks for X in self.columns.border + self.rows.border)
        return self.interior is self or not (has_copies or without_matrix(self.coupling))

    @cached_property
    def _interior(self) -> Jacobian | None:
        """None for the whole, which would else refer to itself, and keep its memory until a collection."""
        columns, rows = self.columns, self.rows
        if not (columns.interior and columns.border and columns.count == rows.count):
            return None
        parts = [f for f, in_border in zip(self.derivative, rows.in_border, strict=True) if not in_border]
        derivative = Composition.of(stack(*parts) @ columns.embedding(of_border=False))
        return Jacobian(Product(*rows.interior), self.fields, derivative, self.stages)

    @cached_property
    def border_rows(self) -> Map:
        """The rows of the border, as a map of all unknowns."""
        return stack(*(f for f, in_border in zip(self.coupling, self.rows.in_border, strict=True) if in_border))

    @cached_property
    def own_block(self) -> Composition:
        """The rows of the border, as a map of the border alone."""
        return Composition.of(self.border_rows @ self.columns.embedding(of_border=True))

    def border_column(self, numbers: Array) -> Array:
        """The rows of the interior, where its unknowns are zero and the border has these numbers."""
        f = self._coupling_of_border
        parts = zip(self.loads, f.lazily(f.domain.vector(self.columns.own(numbers))).parts, strict=True)
        rows = zip(parts, self.rows.in_border, strict=True)
        return np.concatenate([-load * part.values for (load, part), in_border in rows if not in_border])

    @cached_property
    def _coupling_of_border(self) -> Composition:
        return Composition.of(self.coupling @ self.columns.embedding(of_border=True))

    def blocks(self) -> list[BlockRow]:
        """The blocks of −L C, or `NoMatrix`."""
        rows = block_rows(self.coupling)
        return [{j: block.times(-load) for j, block in row.items()} for load, row in zip(self.loads, rows, strict=True)]

    def matrices(self) -> list[dict[int, Matrix]]:
        """All blocks, assembled."""
        rows = [
            {j: block.assemble(space) for j, block in row.items()}
            for row, space in zip(self.blocks(), self.codomain.factors, strict=True)
        ]
        for i, (row, f) in enumerate(zip(rows, self.solves, strict=False)):
            own = f.system.matrix.transposed() if f.transposed else f.system.matrix
            row[i] = own + row[i] if i in row else own
        return rows
