"""A linear system on several unknowns at each node, as stencils in space and small couplings within a node."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from opnep.linalg.algebra import Array
from opnep.linalg.halos import Halo
from opnep.linalg.multigrid.grids import Transfer
from opnep.linalg.multigrid.stencils import Stencil
from opnep.linalg.sharing import cached_property


class Term(NamedTuple):
    """In each step k of time, the equation of the field `row` has the term c · A xₖ₋ₗ of the field `column`.

    Here l is the `lag`, and A is `stencils[k]` or its transpose. Steps that read no step have any stencil.
    """

    row: int
    column: int
    lag: int
    c: float
    stencils: Sequence[Stencil]
    transposed: bool

    @property
    def steps(self) -> range:
        """The steps whose equations have this term."""
        return range(max(self.lag, 0), len(self.stencils) + min(self.lag, 0))

    @property
    def is_steady(self) -> bool:
        """Whether all steps have the same stencil."""
        return len({self.stencils[k] for k in self.steps}) == 1

    @property
    def is_own(self) -> bool:
        """Whether it acts on the unknown of its own equation."""
        return self.row == self.column and self.lag == 0


@dataclass(frozen=True, eq=False)
class NodeMatrix:
    """The sum of some `terms` and `couplings`, on the unknowns that are free.

    A vector has a row for each node, in which the steps of one field follow those of the field before. Unknowns that
    are not free are zero, and have no equation. Cutting the transfers off at them carries boundary conditions and
    active sets to all levels (Gräser and Kornhuber, 2009).
    """

    nodes: Halo
    terms: Sequence[Term]
    """At most one for each row, column and lag."""
    couplings: Mapping[tuple[int, int], Array]
    """For a row and a column of fields, a diagonal matrix: its entry for each node and step."""
    masks: Sequence[Array]
    """The different sets of free nodes."""
    mask_of: Array
    """For each field and step, its place among the masks."""
    points: Array | None = None
    """A row of coordinates for each node, if the coarse spaces must hold the rigid motions."""

    @classmethod
    def repeated(cls, stencil: Stencil, free: Array, fields: int, transposed: bool) -> NodeMatrix:
        """One equation for several fields that are not coupled, which thus share each pass over its stencil."""
        terms = [Term(k, k, 0, 1.0, [stencil], transposed) for k in range(fields)]
        return cls(stencil.matrix.halo, terms, {}, [free], np.zeros((fields, 1), int))

    @property
    def fields(self) -> int:
        return len(self.mask_of)

    @property
    def steps(self) -> int:
        return int(self.mask_of.shape[1])

    @property
    def width(self) -> int:
        """The number of unknowns at a node."""
        return self.mask_of.size

    @cached_property
    def free(self) -> Array:
        """Whether each unknown is free, in the shape of a vector."""
        return np.column_stack(self.masks).take(self.mask_of.ravel(), axis=1)

    @cached_property
    def fixed_places(self) -> Array:
        """Where the unknowns that are not free lie in a flattened vector."""
        fixed_nodes = [self.width * np.flatnonzero(~mask) for mask in self.masks]
        return np.concatenate([fixed_nodes[mask] + unknown for unknown, mask in enumerate(self.mask_of.flat)])

    def free_of(self, field: int) -> Array:
        """Whether a field is free at each node and step. A set that all steps share comes as one column."""
        own = self.mask_of[field]
        return self.masks[own[0]][:, None] if (own == own[0]).all() else np.column_stack([self.masks[k] for k in own])

    def blocks(self) -> Iterator[tuple[int, int, Term, Stencil]]:
        """Each stencil of each step, after the places of its equation and of its unknown within a node."""
        for term in self.terms:
            for k in term.steps:
                yield term.row * self.steps + k, term.column * self.steps + k - term.lag, term, term.stencils[k]

    @cached_property
    def own_stencils(self) -> list[Stencil]:
        """The different stencils by which fields act on themselves."""
        return list(dict.fromkeys(A for term in self.terms if term.is_own for A in term.stencils))

    @property
    def is_smoothable(self) -> bool:
        """Whether each field has a positive diagonal. On coarse levels, a negative reaction outweighs diffusion."""
        is_outweighed = False
        for term in (term for term in self.terms if term.is_own):
            stencils = term.stencils[:1] if term.is_steady else term.stencils
            diagonals = term.c * np.column_stack([A.diagonal for A in stencils])
            diagonals = diagonals + self.couplings.get((term.row, term.row), 0)
            is_outweighed |= bool((self.free_of(term.row) & ~(diagonals > 0)).any())
        return not self.nodes.algebra.any(is_outweighed)

    def other_steps(self, own: Term) -> list[tuple[float, Stencil]]:
        """The stencils by which a field reads itself in other steps, with their factors relative to its `own` term."""
        return [(term.c / own.c, term.stencils[term.steps[0]]) for term in self._lagged_terms.get(own.row, [])]

    @cached_property
    def _lagged_terms(self) -> Mapping[int, list[Term]]:
        lagged: dict[int, list[Term]] = defaultdict(list)
        for term in self.terms:
            if term.row == term.column and term.lag:
                lagged[term.row].append(term)
        return lagged

    def stabilized(self) -> NodeMatrix:
        """The system with artificial diffusion wherever convection is too strong for a smoother."""

        def stable(term: Term) -> Term:
            others = self.other_steps(term)
            found = {A: A.stabilized(others) for A in dict.fromkeys(term.stencils)}
            return term._replace(stencils=[found[A] for A in term.stencils])

        return replace(self, terms=[stable(term) if term.is_own else term for term in self.terms])

    def coarsened(self, transfer: Transfer) -> NodeMatrix:
        """The Galerkin product. Couplings become the row sums of theirs, and so stay diagonal."""

        @cache
        def coarse_stencil(stencil: Stencil, rows: int, columns: int) -> Stencil:
            return stencil.coarsened(transfer, self.masks[rows], self.masks[columns])

        def coarse_term(term: Term) -> Term:
            found = {}
            for k in term.steps:
                masks = self.mask_of[term.row, k], self.mask_of[term.column, k - term.lag]
                found[k] = coarse_stencil(term.stencils[k], *(masks[::-1] if term.transposed else masks))
            return term._replace(stencils=[found.get(k, found[term.steps[0]]) for k in range(self.steps)])

        if len(self.masks) == 1 and self.couplings:
            P = transfer.P.scaled(self.masks[0])
            couplings = {pair: P.apply_transpose(coupling) for pair, coupling in self.couplings.items()}
        else:
            couplings = {
                (i, j): transfer.P.apply_transpose(coupling * (self.free_of(i) & self.free_of(j)))
                for (i, j), coupling in self.couplings.items()
            }
        masks = [transfer.coarse_mask(mask) for mask in self.masks]
        points = None if self.points is None else transfer.coarse_points(self.points)
        return NodeMatrix(transfer.P.halo, list(map(coarse_term, self.terms)), couplings, masks, self.mask_of, points)

    def reordered(self, order: Array) -> NodeMatrix:
        """The system, on one rank, with its nodes in this order."""
        reordered: Callable[[Stencil], Stencil] = cache(lambda stencil: stencil.reordered(order))
        return replace(
            self,
            terms=[term._replace(stencils=list(map(reordered, term.stencils))) for term in self.terms],
            couplings={pair: coupling.take(order, axis=0) for pair, coupling in self.couplings.items()},
            masks=[mask[order] for mask in self.masks],
            points=None if self.points is None else self.points[order],
        )

    def assembled(self) -> sp.csr_array:
        """This rank's rows of the whole matrix, for flattened vectors. Fixed unknowns get those of the identity."""
        nodes, width, steps = self.nodes, self.width, np.arange(self.steps)
        own = np.arange(nodes.owned)[:, None]
        rows, columns, values = [], [], []
        for term in self.terms:
            steps_of: dict[Stencil, list[int]] = {}
            for k in term.steps:
                steps_of.setdefault(term.stencils[k], []).append(k)
            for stencil, ks in steps_of.items():
                A = stencil.oriented(term.transposed)
                entries = A.rows().tocoo()
                i, j = entries.row.astype(int)[:, None], entries.col.astype(int)[:, None]
                reads_free = A.halo.extended(self.free_of(term.column))[A.entries.indices]
                reads_free = np.broadcast_to(reads_free, (len(j), self.steps))[:, np.subtract(ks, term.lag)]
                rows.append(width * i + term.row * self.steps + ks)
                columns.append(width * j + term.column * self.steps - term.lag + ks)
                values.append(term.c * entries.data[:, None] * reads_free)
        for (row, column), coupling in self.couplings.items():
            rows.append(width * own + row * self.steps + steps)
            columns.append(width * (nodes.first + own) + column * self.steps + steps)
            values.append(coupling * self.free_of(column))
        i, j, value = (np.concatenate([part.ravel() for part in parts]) for parts in (rows, columns, values))
        is_kept, fixed = self.free.ravel()[i] & (value != 0), self.fixed_places
        places = np.append(i[is_kept], fixed), np.append(j[is_kept], width * nodes.first + fixed)
        shape = width * nodes.owned, width * nodes.total
        return sp.csr_array((np.append(value[is_kept], np.ones(len(fixed))), places), shape)
