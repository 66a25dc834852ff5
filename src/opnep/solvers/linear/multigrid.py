"""Multigrid on all unknowns of a Newton system together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opnep.core.spaces import Vector
from opnep.linalg.algebra import Array
from opnep.linalg.multigrid.coarsening import banded_order
from opnep.linalg.multigrid.grids import Grid
from opnep.linalg.streams import fill, interleaved
from opnep.plan.jacobian import Jacobian
from opnep.plan.nodes.paths import Form, rows_of
from opnep.plan.nodes.system import Field, FixedUnknowns, node_system
from opnep.solvers.linear.solver import LinearSolver, Preconditioner, count_solves

PATIENCE = 20
"""Multigrid that has not gained two digits in so many iterations of GMRES does not suit the system."""

POOR = 0.6
"""Cycles that gain less than this, even within GMRES, do not follow the coefficients or the shapes of the cells."""

FLOATS_OF_AN_UNKNOWN = 8
"""The couplings, the factors of the blocks and the vectors of a cycle, on all levels."""

FLOATS_OF_A_FORM = {1: 15, 2: 45, 3: 120}
"""For each dimension and node: a stencil that is assembled in each step, with its copies and its coarser versions."""


@dataclass(frozen=True)
class Multigrid(LinearSolver):
    """So many V-cycles, for a system on the nodes of one mesh. It takes the fastest smoother that serves."""

    cycles: int
    coarsening: int
    """Its place among the coarsenings of the grid."""
    is_algebraic: bool
    lumps: bool = True
    """Whether mass matrices are lumped. That is much cheaper, but errs where couplings outweigh diffusion in a cell."""

    patience, is_multigrid = PATIENCE, True

    @property
    def name(self) -> str:
        kind = "algebraic multigrid" if self.is_algebraic else "multigrid"
        return kind if self.lumps else f"{kind} without lumping"

    @property
    def slowest_rate(self) -> float:
        return POOR**self.cycles

    def prepare(self, J: Jacobian) -> Preconditioner:
        from opnep.linalg.multigrid.cycle import cycle_of  # These load the compiler.
        from opnep.linalg.multigrid.smoothers import NodeBlocks, OneStencil

        grid, (matrix, fields, fixed) = _grid(J), node_system(J, self.lumps)
        matrix = matrix.stabilized()
        coarsening = grid.coarsenings[self.coarsening]
        order = banded_order(matrix, coarsening)
        # Compiling a smoother for one number of fields pays only on a large mesh.
        smoother = OneStencil if grid.is_large and OneStencil.serves(matrix) else NodeBlocks
        cycle = cycle_of("cycle", matrix if order is None else matrix.reordered(order), coarsening, smoother)
        layout = Layout(grid, fields, order, len(J.domain.factors))

        def free_part(r: Array) -> Array:
            b = layout.by_nodes(r)
            x = cycle(b)
            for _ in range(self.cycles - 1):
                x = cycle(b, x)
            return layout.by_fields(x, room=b)

        def inverse(r: Vector) -> Vector:
            count_solves(J)
            x = free_part(_less_fixed_columns(J, fixed, r))
            return _with_fixed_unknowns(J, fixed, r, x)

        return inverse

    def memory(self, J: Jacobian) -> float:
        steps, fields = _grid(J).steps, len(J.domain.factors)
        forms = sum(isinstance(path.operator, Form) for row in rows_of(J) for path in row)
        fill = min(steps - 1, fields)  # That of the blocks, where many fields run through time.
        for_each_node = fields * (FLOATS_OF_AN_UNKNOWN + 2 * fill) + forms * FLOATS_OF_A_FORM[_grid(J).dimension]
        return 8 * for_each_node * J.domain.factors[0].dimension


@dataclass(frozen=True, eq=False)
class Layout:
    """Between the vectors of a derivative with so many `factors`, and the scaled ones of its `NodeMatrix`."""

    grid: Grid
    fields: Sequence[Field]
    order: Array | None
    """That of the nodes in the matrix, unless it is the grid's."""
    factors: int

    def by_nodes(self, r: Array) -> Array:
        """The right side of the matrix, from a residual. The definitions of auxiliary unknowns have none."""
        nodes, steps = self.grid.entries.owned, self.grid.steps
        rows, sides = r.reshape(self.factors, steps * nodes), list[Array | float]()
        for field in self.fields:
            if field.row < self.factors:
                sides.extend(_times(field.row_scale, rows[field.row]).reshape(steps, nodes))
            else:
                sides.extend([0.0] * steps)
        b = interleaved(sides, nodes)
        return b if self.order is None else b.take(self.order, axis=0)

    def by_fields(self, x: Array, room: Array) -> Array:
        """The unknowns of the derivative, from a solution with the matrix. They take the `room` of a right side."""
        nodes, steps = self.grid.entries.owned, self.grid.steps
        if self.order is not None:
            x, ordered = np.empty_like(x), x
            x[self.order] = ordered
        found = x[:nodes].T.reshape(len(self.fields), steps, nodes)
        columns = room.reshape(len(self.fields), steps, nodes)[: self.factors]
        real = [(k, field) for k, field in enumerate(self.fields) if field.column < self.factors]
        fill(
            [step for _, field in real for step in columns[field.column]], [step for k, _ in real for step in found[k]]
        )
        for _, field in real:
            if isinstance(field.column_scale, np.ndarray):
                columns[field.column] *= field.column_scale.reshape(steps, nodes)
        return columns.ravel()


def _less_fixed_columns(J: Jacobian, fixed: FixedUnknowns, r: Vector) -> Array:
    """The residual that is left when the fixed unknowns that operators read have been solved for."""
    values = np.where(fixed.is_solved_before, r.values[fixed.rows] / fixed.diagonal, 0)
    if not J.domain.algebra.any(values):
        return r.values
    x = np.zeros(J.domain.size)
    x[fixed.columns] = values
    return np.asarray(r.values - J(J.domain.vector(x)).values)


def _with_fixed_unknowns(J: Jacobian, fixed: FixedUnknowns, r: Vector, x: Array) -> Vector:
    """The free unknowns x, to which the fixed ones are added in place."""
    x[fixed.columns] = r.values[fixed.rows] / fixed.diagonal
    if J.domain.algebra.any(fixed.is_solved_after):
        defect = r.values[fixed.rows] - J(J.domain.vector(x)).values[fixed.rows]
        x[fixed.columns] += np.where(fixed.is_solved_after, defect / fixed.diagonal, 0)
    return J.domain.vector(x)


def _times(scale: Array | float, values: Array) -> Array:
    return values if np.ndim(scale) == 0 and scale == 1 else scale * values


def _grid(J: Jacobian) -> Grid:
    grid = J.domain.factors[0].grid
    assert grid is not None
    return grid
