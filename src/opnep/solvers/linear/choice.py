"""Which linear solvers a Newton system gets, and in which order. That is known before anything is solved."""

from opnep.core.graph import reads
from opnep.linalg.dissection import FACTOR_ENTRIES
from opnep.plan.blocks import without_matrix
from opnep.plan.jacobian import Jacobian
from opnep.plan.nodes.paths import obstacle_to_paths
from opnep.solvers.linear.direct import Dense, Direct, factor_entries
from opnep.solvers.linear.fields import FieldSolves
from opnep.solvers.linear.multigrid import Multigrid
from opnep.solvers.linear.schur import BlockTriangular, Schur
from opnep.solvers.linear.solver import LinearSolver

CHEAP_FACTORS = 1e6
"""Factors with so many entries take a twentieth of a second, so that a solve ends before the compiler has loaded."""

COARSEST_MESH = 400
"""Where the compiler is loaded anyway, only meshes of up to so many nodes are factorised."""

BANDED = 20
"""Factors with so many entries for each unknown, as in 1D, cost no more than multigrid at any size."""

DENSE = 200
"""Up to so many unknowns, a matrix is found by applying the map to each unit vector."""

FEW_RESPONSES = 8
"""Responses cost the product of columns and fields. Beyond so many of each, a few more iterations are cheaper."""

LARGE = 4000
"""Up to so many unknowns, no solver is slow enough to speak of."""


def linear_solvers(J: Jacobian, cycles: int) -> list[LinearSolver]:
    """The solvers for J, the fastest first. Multigrid takes so many `cycles`. The last one serves any system."""
    interior = J.interior

    def with_border(solver: LinearSolver) -> list[LinearSolver]:
        if interior is J:
            return [solver]
        has_many_responses = min(J.columns.count, len(interior.domain.factors)) > FEW_RESPONSES
        return (
            [BlockTriangular(solver), Schur(solver)]
            if has_many_responses and BlockTriangular.suits(J)
            else [Schur(solver)]
        )

    multigrids = [each for solver in _multigrids(interior, cycles) for each in with_border(solver)]
    field_solves = with_border(FieldSolves.suiting(interior)) if _has_only_fields(interior) else []
    factorizations: list[LinearSolver] = []
    if without_matrix(interior.coupling):
        is_all_border = not (J.columns.interior or J.rows.interior)
        if interior.domain.dimension <= DENSE and (J.domain.algebra.ranks == 1 or is_all_border):
            factorizations = with_border(Dense())
    elif factor_entries(interior) <= FACTOR_ENTRIES * J.domain.algebra.ranks or not (J.solves or multigrids):
        factorizations = [Direct()] if J.is_factorized_whole else with_border(Direct())

    if factorizations and _is_cheap_to_factorize(interior):
        solvers = factorizations
    elif field_solves and (_feeds_forward(interior) or not multigrids):
        solvers = field_solves + factorizations
    else:
        solvers = multigrids + factorizations + field_solves
    return list(dict.fromkeys([*solvers, FieldSolves.suiting(J)]))


def why_slow(J: Jacobian) -> str:
    """What keeps a large system from all solvers whose cost is linear, or ""."""
    interior = J.interior
    if J.domain.dimension <= LARGE or (_has_only_fields(interior) and _feeds_forward(interior)):
        return ""
    if unknown := [f for f in without_matrix(interior.coupling) if not f.is_dense]:
        return f"{unknown[0]} is known only by its action; built of op.matrix and pointwise maps, it would be faster"
    if without_matrix(interior.coupling) or all(X.is_plain for X in interior.domain.factors):
        return ""
    return "" if _is_cheap_to_factorize(interior) else obstacle_to_paths(interior)


def _multigrids(J: Jacobian, cycles: int) -> list[LinearSolver]:
    grid = J.domain.factors[0].grid
    if grid is None or not grid.allows_multigrid or obstacle_to_paths(J) or _is_cheap_to_factorize(J):
        return []
    return [Multigrid(cycles, k, is_algebraic=not way.parents) for k, way in enumerate(grid.coarsenings)]


def _is_cheap_to_factorize(J: Jacobian) -> bool:
    if without_matrix(J.coupling):
        return J.domain.dimension <= DENSE
    # A form of the user's may come with a solver of its own, which knows its structure.
    if not all(f.system.has_bands for f in J.solves):
        return False
    grids, entries = [X.grid for X in J.domain.factors if X.grid], factor_entries(J)
    is_compiled = any(grid.is_large and grid.nodes.total > COARSEST_MESH for grid in grids)
    return entries <= BANDED * J.domain.dimension or (entries <= CHEAP_FACTORS and not is_compiled)


def _has_only_fields(J: Jacobian) -> bool:
    return len(J.solves) == len(J.domain.factors)


def _feeds_forward(J: Jacobian) -> bool:
    """Whether each field reads only those that `FieldSolves` has solved for before it."""
    sources, known = list(J.derivative), set[int]()
    for stage in J.stages:
        if not reads([edge for i in stage for edge in sources[i].ends]) <= known:
            return False
        known |= set(stage)
    return True
