"""A Newton derivative, unfolded into a sparse block system with one unknown for each solve."""

from contextlib import suppress

import numpy as np

from opnep.core.algebra import Array, Matrix
from opnep.core.linear import Multiplication, NoMatrix, Solve, System
from opnep.core.maps import Composition, Map, factorwise, identity, stack
from opnep.core.spaces import Vector
from opnep.core.structure import open_at_solves
from opnep.solvers.blocks import BlockSystem, block_rows
from opnep.solvers.krylov import Preconditioner


def unfolded_inverse(J: Map, *, coarse: bool) -> Preconditioner:
    """The inverse of J or, with `coarse`, of J with each A⁻¹ in it replaced by P (PᵀAP)⁻¹ Pᵀ.

    Opened at its solves, J x = b reads

        D x + U z = b,    A z = L (V x + E z),

    where D is pointwise. With x = D⁻¹ (b − U z) a system for z remains, and z is sought in the span of P.
    """
    opened = open_at_solves(J)
    if opened is None:
        return _sparse_inverse(J)
    solves = [solve for solve in opened.solves if isinstance(solve, Solve)]
    if len(solves) < len(opened.solves):
        raise NoMatrix("a solve is known only by its action")
    systems = [solve.system for solve in solves]
    bases = [system.basis if coarse and not system.is_small else None for system in systems]

    Z = opened.unknowns
    x_of_b = _pointwise_inverse(opened.at_x(opened.value))
    x_of_z = -x_of_b @ opened.at_z(opened.value)
    sources = opened.at_x(opened.right_sides)
    coupling = block_rows(opened.right_sides @ stack(x_of_z, identity(Z)), lump=all(P is not None for P in bases))

    rows = []
    for i, (system, blocks) in enumerate(zip(systems, coupling, strict=True)):
        row = {j: block.times(-system.load).assemble(system.space) for j, block in blocks.items()}
        row = {j: _galerkin(bases[i], block, bases[j]) for j, block in row.items()}
        own = system.matrix if bases[i] is None else system.coarse_matrix
        own = own.transposed() if solves[i].transposed else own
        rows.append(row | {i: own + row[i] if i in row else own})
    block_system = BlockSystem(rows, Z.algebra)

    def load(system: System, P: Matrix | None, source: Vector) -> Array:
        values = system.load * source.values
        return values if P is None else P.apply_transpose(values)

    def inverse(b: Vector) -> Vector:
        x = x_of_b(b)
        solutions = block_system.solve(list(map(load, systems, bases, sources(x))))
        return x + x_of_z(Z.join([z if P is None else P.apply(z) for P, z in zip(bases, solutions, strict=True)]))

    return inverse


def can_unfold_exactly(J: Composition) -> bool:
    """Whether the block system on the mesh itself is another than the coarse one, and its factors fit in memory."""
    systems = [f.system for f in J.primitives if isinstance(f, Solve)]
    return not all(system.is_small for system in systems) and all(s.can_factorize(len(systems)) for s in systems)


def _galerkin(left: Matrix | None, matrix: Matrix, right: Matrix | None) -> Matrix:
    matrix = matrix if right is None else matrix @ right
    return matrix if left is None else left.transposed() @ matrix


def _sparse_inverse(J: Map) -> Preconditioner:
    """The inverse of a map without solves."""
    with suppress(NoMatrix):
        return _pointwise_inverse(J)
    X, Y = J.domain.factors, J.codomain.factors
    rows = block_rows(J)
    if len(X) != len(Y) or any(i not in row or X[i].dimension != Y[i].dimension for i, row in enumerate(rows)):
        raise NoMatrix("the map has no square blocks on its diagonal")
    blocks = [{j: block.assemble(space) for j, block in row.items()} for row, space in zip(rows, Y, strict=True)]
    system = BlockSystem(blocks, J.domain.algebra)
    return lambda b: J.domain.join(system.solve([part.values for part in b.parts]))


def _pointwise_inverse(D: Map) -> Map:
    if D.domain != D.codomain:
        raise NoMatrix("the map goes from one space to another")
    inverses = []
    for i, (space, row) in enumerate(zip(D.domain.factors, block_rows(D), strict=True)):
        if row.keys() != {i} or row[i].matrix is not None or space.algebra.any(row[i].scale == 0):
            raise NoMatrix("without its solves, the map is no pointwise factor with an inverse")
        scale = 1 / row[i].scale
        inverses.append(
            Multiplication(space.vector(scale)) if isinstance(scale, np.ndarray) else scale * identity(space)
        )
    return factorwise(D.domain, inverses)
