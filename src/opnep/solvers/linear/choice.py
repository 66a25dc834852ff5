"""Which linear solvers a Newton system gets, and in which order. That is known before anything is solved."""

from dataclasses import replace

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
    multigrids = [each for solver in _multigrids(interior, cycles) for each in _with_border(J, solver)]
    field_solves = _with_border(J, FieldSolves.suiting(interior)) if _has_only_fields(interior) else []
    factorizations = _factorizations(J, has_alternatives=bool(J.solves or multigrids))
    if factorizations and _is_cheap_to_factorize(interior):
        solvers = factorizations
    elif field_solves and (_feeds_forward(interior) or not multigrids):
        solvers = field_solves + factorizations
    else:
        solvers = multigrids + factorizations + field_solves
    last = FieldSolves.suiting(J)
    return solvers if solvers[-1:] == [last] else [*solvers, last]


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


def _with_border(J: Jacobian, solver: LinearSolver) -> list[LinearSolver]:
    """The solvers for J that take this one for its interior."""
    if J.interior is J:
        return [solver]
    has_many_responses = min(J.columns.count, len(J.interior.domain.factors)) > FEW_RESPONSES
    if has_many_responses and BlockTriangular.suits(J):
        return [BlockTriangular(solver), Schur(solver)]
    return [Schur(solver)]


def _factorizations(J: Jacobian, has_alternatives: bool) -> list[LinearSolver]:
    interior, ranks = J.interior, J.domain.algebra.ranks
    if without_matrix(interior.coupling):
        is_on_every_rank = ranks == 1 or not (J.columns.interior or J.rows.interior)
        return _with_border(J, Dense()) if interior.domain.dimension <= DENSE and is_on_every_rank else []
    if has_alternatives and factor_entries(interior) > FACTOR_ENTRIES * ranks:
        return []
    return [Direct()] if J.is_factorized_whole else _with_border(J, Direct())


def _multigrids(J: Jacobian, cycles: int) -> list[LinearSolver]:
    grid = J.domain.factors[0].grid
    if grid is None or not grid.allows_multigrid or obstacle_to_paths(J) or _is_cheap_to_factorize(J):
        return []
    lumping = [Multigrid(cycles, k, is_algebraic=not way.parents) for k, way in enumerate(grid.coarsenings)]
    return [*lumping, replace(lumping[0], lumps=False)]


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
