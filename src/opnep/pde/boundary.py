"""The boundary of a mesh: its quadrature, its named parts, and their nodes."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from math import factorial

import numpy as np
import scipy.sparse as sp

from opnep.core.algebra import Array, Matrix
from opnep.core.errors import InputError, quoted, unknown
from opnep.pde.elements import Elements
from opnep.pde.equations import Names
from opnep.pde.quadrature import lagrange, rule


class Surface:
    def __init__(self, elements: Elements) -> None:
        if elements.degree is None:
            raise InputError("boundaries of a user's function space are stated in its form; controls act on cells")
        self.elements, self.algebra = elements, elements.algebra
        self._nodes, x = elements.facets
        d = x.shape[2]
        self._corners = x[:, :d]
        if x.shape[1] > d:
            # Bring the midpoints into the order of their edges.
            middles = self._corners[:, list(combinations(range(d), 2))].mean(axis=2)
            order = np.linalg.norm(middles[:, :, None] - x[:, None, d:], axis=3).argmin(axis=2)
            self._nodes = np.hstack([self._nodes[:, :d], np.take_along_axis(self._nodes[:, d:], order, axis=1)])
        self._rule, self._shares = rule(d - 1, elements.degree)
        self._basis = lagrange(self._rule, elements.degree)
        edges = self._corners[:, 1:] - self._corners[:, :1]
        areas = np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))) / factorial(d - 1)
        self.weights = np.outer(areas, self._shares).ravel()

    @cached_property
    def evaluation(self) -> Matrix:
        return self._matrix(self._basis)

    @property
    def points(self) -> Array:
        # From the first corner, so that a coordinate which is constant on a facet stays exact.
        first = self._corners[:, :1]
        return np.asarray(first + self._rule @ (self._corners - first)).reshape(-1, first.shape[2]).T

    def _matrix(self, values: Array) -> Matrix:
        """A block of these rows for each facet, in the columns of its nodes."""
        owned, columns = self.elements.nodes.shape[1], np.repeat(self._nodes, len(values), axis=0)
        entries = (
            np.tile(values.ravel(), len(self._nodes)),
            columns.ravel(),
            np.arange(len(columns) + 1) * values.shape[1],
        )
        return self.algebra.matrix(sp.csr_array(entries, (len(columns), self.algebra.sum(owned))), owned)

    def facets(self, on: Names | None) -> Array:
        """Which facets lie on the named boundaries; for None, all."""
        members = np.full(len(self._nodes), on is None)
        for name in [] if on is None else on if isinstance(on, Sequence) and not isinstance(on, str) else [on]:
            if not self.algebra.any(part := self._named(str(name))):
                raise InputError(f"no facet of the boundary lies on {quoted(name)}")
            members |= part
        return members

    def _named(self, name: str) -> Array:
        if name in self.elements.boundaries:
            return self.elements.boundaries[name]
        sides = [f"x{axis + 1}_{end}" for axis in range(self._corners.shape[2]) for end in ("min", "max")]
        if name not in sides:
            raise unknown("boundary", name, [*self.elements.boundaries, *sides])
        x = self._corners[:, :, int(name[1]) - 1] * (1 if name.endswith("max") else -1)
        low, high = -self.algebra.max(-x.min(initial=np.inf)), self.algebra.max(x.max(initial=-np.inf))
        return np.asarray((x >= high - 1e-10 * (high - low)).all(axis=1))

    def points_of(self, facets: Array) -> Array:
        return np.repeat(facets, len(self._shares))

    def nodes_of(self, facets: Array) -> Array:
        return self._incidence.apply_transpose(1.0 * facets) > 0

    @cached_property
    def _incidence(self) -> Matrix:
        return self._matrix(np.ones((1, self._nodes.shape[1])))
