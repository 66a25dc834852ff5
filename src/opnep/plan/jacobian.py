"""The Newton derivative of a plan, as a sparse block system."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

import numpy as np

from opnep.core.graph import ZERO, inputs
from opnep.core.linear import Row, Solve
from opnep.core.maps import Composition, Map, stack
from opnep.core.spaces import Product, Space, Vector
from opnep.linalg.algebra import Array, Matrix
from opnep.plan.blocks import BlockRow, block_rows, without_matrix
from opnep.plan.masses import lumped, streamlined_derivative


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

    @property
    def interior(self) -> Jacobian:
        """The system without its border. It is the whole if there is no border, nothing else, or no square rest."""
        return self._interior or self

    @cached_property
    def is_factorized_whole(self) -> bool:
        """Whether a factorisation takes the border too, which it can if all blocks are matrices on one rank.

        That is the safer way, since the whole may be regular where its interior is not.
        """
        return self.interior is self or (self.domain.algebra.ranks == 1 and not without_matrix(self.coupling))

    @cached_property
    def _interior(self) -> Jacobian | None:
        """None for the whole, which would else refer to itself, and keep its memory until a collection."""
        columns, rows = ([X for X in space.factors if not X.is_border] for space in (self.domain, self.codomain))
        is_square = sum(X.dimension for X in columns) == sum(Y.dimension for Y in rows)
        if not (is_square and 0 < len(columns) < len(self.domain.factors)):
            return None
        following = iter(inputs(len(columns)))
        embedding = Composition(
            Product(*columns), self.domain, [ZERO if X.is_border else next(following) for X in self.domain.factors]
        )
        parts = [f for f, Y in zip(self.derivative, self.codomain.factors, strict=True) if not Y.is_border]
        return Jacobian(Product(*rows), self.fields, Composition.of(stack(*parts) @ embedding), self.stages)

    @cached_property
    def border_rows(self) -> Map:
        return stack(*(f for f, Y in zip(self.coupling, self.codomain.factors, strict=True) if Y.is_border))

    def blocks(self, lump: bool = False) -> list[BlockRow]:
        """The blocks of −L C, or `NoMatrix`. To `lump` is to put row sums in place of mass matrices."""
        rows = block_rows(lumped(self.coupling) if lump else self.coupling)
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
