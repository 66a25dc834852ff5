"""Factorisations of a whole Newton system."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lu_solve

from opnep.core.linear import Multiplication
from opnep.core.spaces import Vector
from opnep.linalg.dense import dense_factors
from opnep.linalg.dissection import dissected_entries
from opnep.plan.jacobian import Jacobian
from opnep.solvers.linear.solver import ENTRY, LinearSolver, Preconditioner, count_solves

REFINEMENTS = 12
"""The iterations of GMRES that mend the rounding errors of a factorisation, unless the matrix is singular."""


@dataclass(frozen=True)
class Direct(LinearSolver):
    """A sparse factorisation, for a derivative whose blocks all have matrices."""

    name, patience, is_exact = "a sparse factorisation", REFINEMENTS, True

    def prepare(self, J: Jacobian) -> Preconditioner:
        algebra, widths = J.domain.algebra, [space.size for space in J.domain.factors]
        blocks = zip(J.matrices(), J.codomain.factors, strict=True)
        rows = [row or {0: algebra.zeros(Y.size, widths[0])} for row, Y in blocks]
        share_nodes = not algebra.any(len(set(widths)) > 1)
        invert = algebra.factorize(algebra.blocks(rows, widths), fields=len(widths) if share_nodes else 1)

        def inverse(r: Vector) -> Vector:
            count_solves(J)
            return J.domain.vector(invert(r.values[None])[0])

        return inverse

    def memory(self, J: Jacobian) -> float:
        return ENTRY * factor_entries(J)


@dataclass(frozen=True)
class Dense(LinearSolver):
    """A factorisation of the matrix that a small derivative shows when it is applied to each unit vector."""

    name, patience, is_exact = "a dense factorisation", REFINEMENTS, True

    def prepare(self, J: Jacobian) -> Preconditioner:
        own, gathered = J.columns.own, J.rows.numbers  # On several ranks, the system is all border.
        columns = [gathered(J(J.domain.vector(own(unit))).values) for unit in np.eye(J.domain.dimension)]
        factors, scales = dense_factors(np.column_stack(columns))
        return lambda r: J.domain.vector(own(lu_solve(factors, scales * gathered(r.values), check_finite=False)))

    def memory(self, J: Jacobian) -> float:
        return 8 * J.domain.dimension**2


def factor_entries(J: Jacobian) -> float:
    """About how many entries the factors of J have: those of one field, times the square of the unknowns at a node.

    A pointwise system has no fill. Without a mesh there is no telling, and none is counted either.
    """
    if not J.solves and all(isinstance(f, Multiplication) for f in J.coupling.primitives):
        return J.domain.dimension
    grids = [X.grid for X in J.domain.factors if X.grid]
    if grids:
        nodes = max(grid.nodes.total * grid.steps for grid in grids)
        entries = dissected_entries(nodes, max(grid.dimension + (grid.steps > 1) for grid in grids))
    elif J.solves:
        nodes, entries = max((f.domain.dimension, f.system.factor_entries) for f in J.solves)
    else:
        return J.domain.dimension
    return float((J.domain.dimension / nodes) ** 2 * entries)
