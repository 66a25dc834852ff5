"""Our own Lagrange elements, on the cells that a rank has."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from opnep.core.implicit import NonlinearSystem
from opnep.core.spaces import Space, read_only
from opnep.errors import InputError
from opnep.linalg.algebra import Algebra, Array, Matrix
from opnep.linalg.halos import Halo
from opnep.linalg.multigrid.grids import Parents
from opnep.linalg.sharing import cached_property
from opnep.linalg.sparse import SparseMatrix
from opnep.linalg.streams import is_constant
from opnep.meshes.assembly import Assembly, is_large, stiffness
from opnep.meshes.cells import CellEvaluation
from opnep.meshes.location import locate
from opnep.meshes.mesh import rows_in
from opnep.meshes.parts import Part
from opnep.meshes.quadrature import lagrange, rule
from opnep.pde.elements import Coarsening, Facets
from opnep.pde.equations import WeakForm

NEEDS_FIREDRAKE = 'UFL expressions and Firedrake functions need backend="firedrake"'

Coarser: TypeAlias = Callable[[Array, Algebra], Coarsening | None]
"""Gives the elements of a first guess, for this rank's nodes."""


class LagrangeElements:
    """On one rank, the nodes are the vertices in their order; for quadratic elements, then the midpoints of edges."""

    components, has_moved, is_periodic, is_flat = 1, False, False, True
    of_a_component = None
    library_bytes = 0
    remake: Callable[[], LagrangeElements] | None = None
    """Makes the elements of the whole mesh on SciPy, from its description."""

    def __init__(self, part: Part, coarser: Coarser, parents: Parents, degree: int = 1) -> None:
        self.part, self._coarser, self._parents, self.degree = part, coarser, parents, degree
        mesh, halo = part.mesh, part.halo if degree == 1 else part.midpoints.halo
        self.algebra = halo.algebra.anew()
        self.halo = halo = Halo(self.algebra, halo.offsets, halo.ghosts)
        self._x = mesh.points if degree == 1 else halo.extended(part.midpoints.interpolation.apply(mesh.points))
        self.nodes = read_only(np.ascontiguousarray(self._x[: halo.owned].T))
        self._cells, self.regions, self.remarks = self._nodes_of(mesh.cells), list(mesh.regions), mesh.remarks
        self._rule, shares = rule(mesh.dimension, degree)
        basis, sizes = lagrange(self._rule, degree), mesh.volumes
        is_even = is_constant(sizes) and degree == 1
        self.weights = (
            np.broadcast_to(float(sizes[0] * shares[0]), len(sizes) * len(shares))
            if is_even
            else read_only(np.repeat(sizes, len(shares)) * np.tile(shares, len(sizes)))
        )
        self._assembly = Assembly(self._cells, halo.size, is_large(self._cells, self.algebra))
        self.evaluation = CellEvaluation(halo, self._assembly, basis)
        diagonal = shares @ basis**2 / (shares @ basis**2).sum()
        lumping = CellEvaluation(halo, self._assembly, np.tile(diagonal, (len(shares), 1)))
        self.node_weights = read_only(lumping.drain(self.weights))

    def _nodes_of(self, simplices: Array) -> Array:
        if self.degree == 1:
            return simplices
        return self.part.midpoints.places[self.part.mesh.with_midpoints(simplices)]

    @property
    def cells(self) -> Array:
        return self.halo.numbers(self._cells)

    @property
    def points(self) -> Array:
        return np.stack([self.evaluation.apply(x) for x in self.nodes])

    @cached_property
    def facets(self) -> Facets:
        nodes = self._nodes_of(self.part.mesh.surface)
        return Facets(self.halo.numbers(nodes), self._x[nodes])

    @cached_property
    def boundaries(self) -> Mapping[str, Array]:
        mesh = self.part.mesh
        return {name: rows_in(mesh.surface, facets) for name, facets in mesh.boundaries.items()}

    def inner_facets(self, name: str) -> Array:
        return self.halo.numbers(self._nodes_of(self.part.mesh.inner(name)))

    def region(self, name: str) -> Array:
        members = np.zeros(len(self.part.mesh.cells), bool)
        members[self.part.mesh.regions[name]] = True
        return np.repeat(members, len(self._rule))

    def stiffness(self, diffusion: Array, convection: Sequence[Array]) -> Matrix:
        entries = stiffness(self.part.mesh, self._assembly, self.degree, diffusion, convection)
        return SparseMatrix.summed(entries, self.halo, self.halo)

    def parents(self) -> Iterable[SparseMatrix]:
        return self._parents()

    def weak_form(self, equation: WeakForm, space: Space) -> NonlinearSystem:
        raise InputError(NEEDS_FIREDRAKE)

    def coarser(self) -> Coarsening | None:
        return self._coarser(self.nodes, self.algebra)

    def is_native(self, data: Any) -> bool:
        return False

    def sample(self, data: Any, at_nodes: bool, points: Array | None = None) -> Array:
        raise TypeError("these elements have no functions of their own")

    def interpolate(self, values: Array, points: Array) -> Array:
        """Each point goes to the ranks whose cells it may lie in."""
        mesh, algebra, found = self.part.mesh, self.algebra, np.full(points.shape[1], np.nan)
        lower, upper = mesh.points.min(axis=0, initial=np.inf), mesh.points.max(axis=0, initial=-np.inf)
        margin = 1e-8 * max((upper - lower).max(), 0)
        boxes = algebra.gather((lower - margin, upper + margin))
        near = [np.flatnonzero(((a <= points.T) & (b >= points.T)).all(axis=1)) for a, b in boxes]
        ranks, places = np.repeat(range(len(near)), list(map(len, near))), np.concatenate(near)
        asker, places, *x = algebra.send(ranks, algebra.rank, places, *points[:, places])
        cells, shares = locate(mesh, np.column_stack(x))
        own, inside = self.halo.extended(1.0 * values), cells >= 0
        answers = (lagrange(shares[inside], self.degree) * own[self._cells[cells[inside]]]).sum(axis=1)
        places, answers = algebra.send(asker[inside], places[inside], answers)
        found[places] = answers
        return found

    @property
    def linear(self) -> LagrangeElements:
        return LagrangeElements(self.part, lambda *_: None, tuple)

    def at_vertices(self, values: Array, at_nodes: bool) -> list[Array]:
        raise InputError('function spaces of your own need backend="firedrake"')

    def to_vertices(self, at_nodes: bool) -> Sequence[Matrix]:
        raise InputError('function spaces of your own need backend="firedrake"')

    @property
    def is_portable(self) -> bool:
        return self.remake is not None

    def __reduce__(self) -> tuple[Callable[[], LagrangeElements], tuple[()]]:
        assert self.remake is not None
        return self.remake, ()

    def to_firedrake(self, values: Array, at_nodes: bool) -> Any:
        raise InputError('only a field from backend="firedrake" becomes a Firedrake function; use its `values`')
