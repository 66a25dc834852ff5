"""Elements for the description of a mesh, with the ways to its coarser versions."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np
import scipy.sparse as sp

from opnep.backends.lagrange import Coarser, LagrangeElements
from opnep.linalg.algebra import Algebra, Array
from opnep.linalg.multigrid.grids import Parents
from opnep.linalg.serial import SerialAlgebra
from opnep.linalg.sparse import SparseMatrix, sparse_matrix
from opnep.meshes.blocks import Blocks
from opnep.meshes.box import Box, Halving
from opnep.meshes.coarsening import coarser_than
from opnep.meshes.mesh import Mesh
from opnep.meshes.parts import partitioned
from opnep.pde.elements import Coarsening

COPIED = 20_000
"""Every rank solves its own copy of a coarser mesh with up to so many nodes. Sharing so little work would cost more in
messages than it saves."""


@dataclass(frozen=True)
class FromCopy:
    """The interpolation from a mesh of which every rank has a whole copy, by this rank's `rows`."""

    rows: sp.csr_array
    algebra: Algebra

    def apply(self, x: Array) -> Array:
        return np.asarray(self.rows @ x)

    def apply_transpose(self, y: Array) -> Array:
        return self.algebra.sum(self.rows.T @ y)


def lagrange_elements(mesh: Box | Mesh, algebra: Algebra, degree: int = 1) -> LagrangeElements:
    elements = _elements(mesh, algebra, degree)
    elements.remake = partial(lagrange_elements, mesh, SerialAlgebra(), degree)
    return elements


def _elements(mesh: Box | Mesh, algebra: Algebra, degree: int) -> LagrangeElements:
    if degree == 2:
        linear = lagrange_elements(mesh, algebra)
        return LagrangeElements(linear.part, *_below(linear), degree=2)
    if isinstance(mesh, Box):
        blocks = Blocks.of(mesh, algebra)
        return LagrangeElements(blocks.part(mesh), partial(coarsening, mesh), partial(blocks.parents, mesh))
    elements, left = _first_shared(mesh, algebra)
    for _ in range(left):
        elements = LagrangeElements(elements.part.split(), *_below(elements))
    return elements


def _below(parent: LagrangeElements) -> tuple[Coarser, Parents]:
    P = parent.part.midpoints.interpolation
    return lambda *_: Coarsening(parent, P), lambda: chain([P], parent.parents())


def _first_shared(mesh: Mesh, algebra: Algebra) -> tuple[LagrangeElements, int]:
    """The coarsest refinement of a mesh that the ranks share, and how many further ones are wanted."""
    if algebra.ranks == 1 or not mesh.refine or len(mesh.points) > COPIED:
        return LagrangeElements(partitioned(mesh, algebra)[0], partial(coarsening, mesh), tuple), mesh.refine
    copy, left = _first_shared(mesh, SerialAlgebra())
    while left > 1 and 2**mesh.dimension * copy.halo.total <= COPIED:
        copy, left = LagrangeElements(copy.part.split(), *_below(copy)), left - 1
    part, numbers = partitioned(copy.part.mesh, algebra)
    rows = _with_numbers(part.midpoints.interpolation.rows(), np.argsort(numbers))

    def parents() -> Iterator[SparseMatrix]:
        """The first rank owns the copies."""
        is_first = algebra.rank == 0
        for own in chain([rows], (P.entries if is_first else P.entries[:0] for P in copy.parents())):
            yield sparse_matrix(algebra, own.copy(), own.shape[1] * is_first)

    return LagrangeElements(part.split(), lambda *_: Coarsening(copy, FromCopy(rows, algebra)), parents), left - 1


def coarsening(mesh: Box | Mesh, nodes: Array, algebra: Algebra) -> Coarsening | None:
    """Elements that give a start for a mesh without a parent, of which this rank owns some `nodes`."""
    if (found := coarser_than(mesh)) is None:
        return None
    count = np.prod(found.shape) if isinstance(found, Box) else len(found.points)
    if count <= COPIED:
        return Coarsening(lagrange_elements(found, SerialAlgebra()), FromCopy(found.hats(nodes), algebra))
    if not isinstance(found, Box):
        part, numbers = partitioned(found, algebra)
        elements = LagrangeElements(part, partial(coarsening, found), tuple)
        return Coarsening(elements, SparseMatrix.numbered(_with_numbers(found.hats(nodes), numbers), part.halo))
    elements, blocks = lagrange_elements(found, algebra), Blocks.of(found, algebra)
    if isinstance(mesh, Box) and tuple(2 * count for count in found.cells) == mesh.cells:
        if isinstance(algebra, SerialAlgebra):
            return Coarsening(elements, Halving(found))
        return Coarsening(elements, blocks.interpolation(mesh.indices(nodes), np.ones(len(nodes), int), mesh.cells))
    hats = found.hats(nodes)
    columns = blocks.numbers(np.unravel_index(hats.indices, found.shape))
    return Coarsening(
        elements, SparseMatrix.numbered(sp.csr_array((hats.data, columns, hats.indptr), hats.shape), blocks.vertices)
    )


def _with_numbers(rows: sp.csr_array, numbers: Array) -> sp.csr_array:
    return sp.csr_array((rows.data, numbers[rows.indices], rows.indptr), rows.shape)
