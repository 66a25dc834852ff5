"""The boundary of a mesh: its quadrature, its named parts, and their nodes."""

import warnings
from collections.abc import Sequence
from functools import reduce
from itertools import combinations
from math import factorial
from operator import or_

import numpy as np
import scipy.sparse as sp

from opnep.errors import InputError, quoted, unknown
from opnep.linalg.algebra import Array, Matrix
from opnep.linalg.sharing import cached_property
from opnep.meshes.quadrature import lagrange, rule
from opnep.pde.elements import Elements
from opnep.pde.equations import Names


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
        return self._matrix(self._basis, self._nodes)

    @property
    def points(self) -> Array:
        # From the first corner, so that a coordinate which is constant on a facet stays exact.
        first = self._corners[:, :1]
        return np.asarray(first + self._rule @ (self._corners - first)).reshape(-1, first.shape[2]).T

    def _matrix(self, values: Array, nodes: Array) -> Matrix:
        """A block of these rows for each facet, in the columns of its nodes."""
        owned, columns = self.elements.nodes.shape[1], np.repeat(nodes, len(values), axis=0)
        entries = (
            np.tile(values.ravel(), len(nodes)),
            columns.ravel(),
            np.arange(len(columns) + 1) * values.shape[1],
        )
        return self.algebra.matrix(sp.csr_array(entries, (len(columns), self.algebra.sum(owned))), owned)

    def facets(self, on: Names | None) -> Array:
        """Which facets of the boundary have one of these names; for None, all."""
        return reduce(or_, map(self._named, _listed(on)), np.full(len(self._nodes), on is None))

    def outer(self, on: Names) -> Array:
        """As `facets`, for what lives on the boundary alone: a flux, a control or an observation."""
        for name in _listed(on):
            is_inside = self.algebra.any(len(self._inner(name)) > 0)
            if not self.algebra.any(self._named(name)):
                hint = "; on facets inside the domain, only the state's value can be given" * is_inside
                raise InputError(f"no facet of the boundary lies on {quoted(name)}{hint}")
            if is_inside and self.algebra.rank == 0:
                message = "lies partly inside the domain. Fluxes, controls and observations use its outer part alone"
                warnings.warn(f"{quoted(name)} {message}", stacklevel=1)
        return self.facets(on)

    def nodes_on(self, on: Names) -> Array:
        """Which nodes lie on the facets of these names, inside the domain too."""
        members = np.zeros(self.elements.nodes.shape[1], bool)
        for name in _listed(on):
            if not self.algebra.any(
                own := self._touched(np.vstack([self._nodes[self._named(name)], self._inner(name)]))
            ):
                raise InputError(f"no facet of the boundary lies on {quoted(name)}")
            members |= own
        return members

    def _inner(self, name: str) -> Array:
        return self.elements.inner_facets(name) if name in self.elements.boundaries else self._nodes[:0]

    def _named(self, name: str) -> Array:
        if name in self.elements.boundaries:
            return self.elements.boundaries[name]
        sides = [f"x{axis + 1}_{end}" for axis in range(self._corners.shape[2]) for end in ("min", "max")]
        if name not in sides:
            raise missing("boundary", name, self.elements, sides)
        x = self._corners[:, :, int(name[1]) - 1] * (1 if name.endswith("max") else -1)
        low, high = -self.algebra.max(-x.min(initial=np.inf)), self.algebra.max(x.max(initial=-np.inf))
        return np.asarray((x >= high - 1e-10 * (high - low)).all(axis=1))

    def points_of(self, facets: Array) -> Array:
        return np.repeat(facets, len(self._shares))

    def nodes_of(self, facets: Array) -> Array:
        return self._touched(self._nodes[facets])

    def _touched(self, nodes: Array) -> Array:
        return self._matrix(np.ones((1, nodes.shape[1])), nodes).apply_transpose(np.ones(len(nodes))) > 0


def _listed(on: Names | None) -> list[str]:
    return list(map(str, [] if on is None else on if isinstance(on, Sequence) and not isinstance(on, str) else [on]))


def missing(kind: str, name: str, elements: Elements, sides: Sequence[str] = ()) -> InputError:
    """The error for a name that is no region, or no boundary."""
    known = {"region": elements.regions, "boundary": [*elements.boundaries, *sides]}
    error = unknown(kind, name, known.pop(kind))
    others = {each: f"the mesh has a {other} of that name" for other, names in known.items() for each in names}
    if name in others:
        return InputError(f"{error} ({others[name]})")
    return InputError(f"{quoted(name)} is no {kind}: {elements.remarks[name]}") if name in elements.remarks else error
