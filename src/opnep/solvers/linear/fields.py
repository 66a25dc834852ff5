"""Block Gauss–Seidel on the fields of a Newton system, each solved by its own equation's solver."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from opnep.core.graph import Input, summands
from opnep.core.linear import Solve
from opnep.core.spaces import Vector
from opnep.linalg.algebra import Array
from opnep.plan.jacobian import Jacobian
from opnep.solvers.linear.solver import LinearSolver, Preconditioner, count_solves

ACCURACY = 1e-4
"""The relative residual to which a field is solved for, if that is by iteration."""

PATIENCE = 40
"""GMRES iterations that cost about as much as a factorisation of the whole system."""


@dataclass(frozen=True)
class FieldSolves(LinearSolver):
    """Solves for each field in turn, with what those before it supply. It needs no matrix of the couplings.

    That is exact where no field feeds an earlier one. Else GMRES needs more iterations the stronger the feedback is,
    but no more on a finer mesh.
    """

    has_kept_rows: bool
    iterates: bool
    """Whether some field is solved for by iteration."""

    name, patience = "a solve for each field", PATIENCE

    @classmethod
    def suiting(cls, J: Jacobian) -> Self:
        return cls(len(J.solves) < len(J.domain.factors), any(f.system.is_iterative for f in J.solves))

    @property
    def scales_rows(self) -> bool:
        return not self.has_kept_rows

    @property
    def finest_tolerance(self) -> float:
        return 10 * ACCURACY if self.iterates else 0.0

    def prepare(self, J: Jacobian) -> Preconditioner:
        return sweep(J, _reciprocals(J) if self.has_kept_rows else 0.0)

    def solve_all(self, J: Jacobian, M: Preconditioner, residuals: Sequence[Vector]) -> list[Vector]:
        return _swept(J, _reciprocals(J) if self.has_kept_rows else 0.0, residuals)

    def memory(self, J: Jacobian) -> float:
        return 0.0


def sweep(J: Jacobian, kept_row_scales: Array | float = 0.0) -> Preconditioner:
    """One pass of `FieldSolves`, in which the rows that belong to no field are multiplied by `kept_row_scales`."""
    return lambda r: _swept(J, kept_row_scales, [r])[0]


def _swept(J: Jacobian, kept_row_scales: Array | float, residuals: Sequence[Vector]) -> list[Vector]:
    """That pass for each of some residuals. An equation's solver gets all its right sides of a stage at once."""
    fields = sum(f.domain.size for f in J.solves)
    found = [
        J.domain.vector(np.concatenate([np.zeros(fields), kept_row_scales * r.values[fields:]])) for r in residuals
    ]
    for k, stage in enumerate(J.stages):
        sides: dict[Solve, list[Array]] = defaultdict(list)
        targets: dict[Solve, list[Array]] = defaultdict(list)
        has_known_sources = k > 0 or np.ndim(kept_row_scales) > 0
        for r, x in zip(residuals, found, strict=True):
            own, loads = J.domain.split(x.values), r.parts
            sources = J.couplings_of_stages[k](x).parts if has_known_sources else None
            for place, i in enumerate(stage):
                sides[J.solves[i]].append(loads[i].values + (J.loads[i] * sources[place].values if sources else 0))
                targets[J.solves[i]].append(own[i])
        for f in targets:
            solutions = f.system.invert(np.stack(sides.pop(f)), f.transposed, ACCURACY)
            for target, z in zip(targets[f], solutions, strict=True):
                target[:] = z
    for _ in residuals:
        count_solves(J)
    return found


def _reciprocals(J: Jacobian) -> Array:
    """1/c for each kept row that is written as c u + …, and else 1."""
    fields, rows = len(J.solves), [np.zeros(0)]
    for k, (edge, Y) in enumerate(zip(J.coupling.edges[fields:], J.codomain.factors[fields:], strict=True), fields):
        c = sum(c for term, c in summands(edge).items() if term.node.op == Input(k))
        rows.append(np.full(Y.size, 1 / (c or 1)))
    return np.concatenate(rows)
