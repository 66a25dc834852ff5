"""Sparse matrices that are sums of one small block for each cell."""

from collections.abc import Callable, Sequence
from itertools import combinations
from math import factorial

import numpy as np
import scipy.sparse as sp

from opnep.linalg.algebra import Algebra, Array
from opnep.linalg.sharing import cached_property
from opnep.linalg.streams import is_constant
from opnep.linalg.threads import accumulated, in_parallel, shares
from opnep.meshes.mesh import Mesh, chunks
from opnep.meshes.quadrature import lagrange, lagrange_slopes, rule

COMPILED = 250_000
"""From so many corners of cells on, compiled loops save more time than they take to load."""


def is_large(nodes: Array, algebra: Algebra) -> bool:
    return algebra.sum(nodes.size) >= COMPILED and not algebra.any(nodes.size >= 2**31)


class Assembly:
    """The matrices on `count` nodes, of which each cell has a row. A large mesh gets `compiled` loops."""

    def __init__(self, nodes: Array, count: int, compiled: bool) -> None:
        self.count, self.compiled = count, compiled
        self.nodes = np.ascontiguousarray(nodes, np.int32).view(np.uint32) if compiled else nodes

    def matrix(self, blocks: Callable[[slice], Array]) -> sp.csr_array:
        """The sum of the blocks, which are asked for a range of cells at a time."""
        nodes, shape, width = self.nodes, (self.count, self.count), self.nodes.shape[1]
        if not self.compiled:
            index = nodes.astype(sp.get_index_dtype(maxval=self.count))
            places = np.repeat(index, width, axis=1).ravel(), np.tile(index, width).ravel()
            A = sp.csr_array(
                (np.concatenate([[], *(blocks(own).ravel() for own in chunks(len(nodes)))]), places), shape
            )
        else:
            from opnep.meshes.kernels import add_blocks

            (starts, columns), ranges = self._pattern, chunks(len(nodes))

            def add(own: slice, entries: Array) -> None:
                for cells in ranges[own]:
                    add_blocks(nodes[cells], blocks(cells).reshape(-1, width, width), starts, columns, entries)

            entries = accumulated(add, shares(len(ranges), nodes.size // max(len(ranges), 1)), len(columns))
            A = sp.csr_array((entries, columns.astype(np.int32), starts.astype(np.int32)), shape)
        A.eliminate_zeros()
        return A.copy()  # Which sets the room of the zeros free.

    @cached_property
    def _pattern(self) -> tuple[Array, Array]:
        """Where each row starts, and its columns: the nodes that share a cell. It takes half the room of one matrix."""
        from opnep.meshes.kernels import incidence, neighbours

        ends, cells = np.zeros(self.count + 2, np.uint32), np.empty(self.nodes.size, np.uint32)
        incidence(self.nodes, ends, cells)
        starts = np.zeros(self.count + 1, np.uint32)

        def listed(own: slice) -> Array:
            # Most of this room is never touched, and so takes no memory.
            found = np.empty(int(ends[own.stop] - ends[own.start]) * self.nodes.shape[1], np.uint32)
            neighbours(self.nodes, ends, cells, own.start, own.stop, starts[1:], found)
            return found[: starts[1:][own].sum()]

        columns = np.concatenate(in_parallel(listed, shares(self.count)))
        return np.cumsum(starts, dtype=np.uint32), columns


def stiffness(
    mesh: Mesh, assembly: Assembly, degree: int, diffusion: Array, convection: Sequence[Array]
) -> sp.csr_array:
    """The matrix of −div(diffusion ∇y) + convection · ∇y, from values at the quadrature points.

    With g the gradients of a cell's barycentric coordinates, a block is linear in the products gₐ·g_b of different
    corners, and in the b·gₐ. So it is one product of those with a table of the reference cell.
    """
    d = mesh.dimension
    points, weights = rule(d, degree)
    basis, slopes = lagrange(points, degree), lagrange_slopes(points, degree)
    along = np.stack([slopes[..., a] - slopes[..., b] for a, b in combinations(range(d + 1), 2)])
    diffusive = -np.einsum("q,eqi,eqj->eqij", weights / factorial(d), along, along)
    convective = np.einsum("q,qi,qja->aqij", weights / factorial(d), basis, slopes[..., 1:] - slopes[..., :1])
    # Where the slopes or the diffusion are the same all over a cell, one value of the diffusion serves.
    is_even = degree == 1 or is_constant(diffusion)
    tables = [diffusive.sum(axis=1) if is_even else diffusive, *[convective] * bool(convection)]
    table = np.concatenate([each.reshape(-1, basis.shape[1] ** 2) for each in tables])
    kappa, *velocity = (values.reshape(-1, len(weights)) for values in (diffusion, *convection))

    def blocks(cells: slice) -> Array:
        normals, determinant = mesh.normals(cells)
        products = np.array([np.einsum("kc,kc->c", a, b) for a, b in combinations([-sum(normals), *normals], 2)])
        own = diffusion[0] if is_constant(diffusion) else kappa[cells] @ weights if is_even else kappa[cells].T
        factors = [(products / abs(determinant))[:, None] * own]
        if velocity:
            flux = [sum(b[cells].T * n for b, n in zip(velocity, normal, strict=True)) for normal in normals]
            factors.append(np.array(flux) * np.sign(determinant))
        return np.concatenate([each.reshape(-1, len(determinant)) for each in factors]).T @ table

    return assembly.matrix(blocks)
