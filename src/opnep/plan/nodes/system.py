"""Scaling the paths of a Newton derivative into a `NodeMatrix`.

The pivot of a row is ℓ K r, for an operator K between pointwise factors. Dividing the row by ℓ and multiplying its
unknown by r leaves K bare, so that Galerkin products approximate it and can be kept from step to step. Where ℓ or r
vanishes, as on an active set or where the state is given, the unknown is *fixed*: its row or its column has no
operator, and it is solved for apart.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache, reduce
from operator import add
from typing import NamedTuple, TypeAlias

import numpy as np

from opnep.core.spaces import Space
from opnep.errors import LinearSolveError
from opnep.linalg.algebra import Algebra, Array
from opnep.linalg.multigrid.components import on_nodes
from opnep.linalg.multigrid.grids import Grid
from opnep.linalg.multigrid.matrices import NodeMatrix, Term
from opnep.linalg.multigrid.stencils import Bands, Stencil
from opnep.linalg.steps import shared_by_steps
from opnep.plan.jacobian import Jacobian
from opnep.plan.nodes.assembly import assembled
from opnep.plan.nodes.pairing import diagonal_of, pivots_of
from opnep.plan.nodes.paths import Path, rows_of

Scale: TypeAlias = Array | float

ROUNDING = 1e-12
"""A ratio of factors that varies by less than this share is one number."""

NEGLIGIBLE = 1e-6
"""An operator with less than this share of a row's diagonal is left out of that row. Multigrid errs by far more."""


class Field(NamedTuple):
    """One equation with its unknown. Multigrid sees the row times `row_scale`, and the unknown over `column_scale`."""

    row: int
    column: int
    row_scale: Scale
    column_scale: Scale
    free: Array
    """Where both are left to multigrid."""


class FixedUnknowns(NamedTuple):
    """Their places in the flattened rows and columns of the derivative, and their entries on its diagonal."""

    rows: Array
    columns: Array
    diagonal: Array
    is_solved_before: Array
    """Whether an operator reads the unknown, which must then be known before the free ones."""
    is_solved_after: Array
    """Whether its equation has an operator, so that it is known only after the free ones."""


class NodeSystem(NamedTuple):
    matrix: NodeMatrix
    fields: Sequence[Field]
    """Those of the matrix, in its order. Auxiliary ones have rows and columns beyond those of the derivative."""
    fixed: FixedUnknowns


def node_system(J: Jacobian, lumps: bool = True) -> NodeSystem:
    """The system for a derivative that has no `obstacle_to_paths`. If it `lumps`, it does so where that is safe."""
    X, columns = J.domain.factors[0], range(len(J.domain.factors))
    assert X.grid is not None
    rows = [list(map(assembled, row)) for row in rows_of(J)]
    pivots = pivots_of(rows, len(J.solves), X)
    unlumped = {pivots[i].column for i in columns[len(J.solves) :] if not _operator_dominates(rows[i], pivots[i], X)}
    if unlumped or not lumps:
        rows = [list(map(assembled, row)) for row in rows_of(J, unlumped if lumps else columns)]
        pivots = pivots_of(rows, len(J.solves), X)
    fields = [Field(i, i, 1.0, 1.0, f.system.load != 0) for i, f in enumerate(J.solves)]
    fields += [_kept_field(i, pivots[i], X) for i in range(len(fields), len(rows))]
    fixed = _fixed_unknowns(J, fields, rows, pivots)
    # The rows of fields are loads already, and the others are functions.
    in_loads = [field if field.row < len(J.solves) else _for_loads(field, X) for field in fields]
    order = _order(fields, rows, pivots)
    matrix = _matrix([in_loads[k] for k in order], rows, X, X.grid)
    return NodeSystem(matrix, [fields[k] for k in order], fixed)


def _operator_dominates(row: Sequence[Path], pivot: Path, X: Space) -> bool:
    """Whether the operator of a pivot outweighs the other terms on its unknown, wherever it acts.

    Lumping those then errs by O(h²). Else it errs by O(1), as for a nodal control or a penalty on a boundary.
    """
    if not pivot.operator:
        return False
    others = [diagonal_of(path, X) for path in row if path.column == pivot.column and not path.operator]
    operator = abs(diagonal_of(pivot, X))
    return not any(X.algebra.any((operator > 0) & (abs(diagonal) > operator)) for diagonal in others)


def _kept_field(row: int, pivot: Path, X: Space) -> Field:
    """The scales that leave the operator of a pivot bare, with a positive diagonal; or else a lumped mass matrix."""
    left, right = (np.ones(X.size, bool) if factor is None else factor for factor in (pivot.left, pivot.right))
    if not isinstance(pivot.operator, Bands):
        return Field(row, pivot.column, X.weights / (pivot.c * np.where(left, left, 1)), 1.0, np.ones(X.size, bool))
    sign = np.sign(X.algebra.sum(float(pivot.operator.diagonal().sum())))
    row_scale = X.weights / (sign * pivot.c * np.where(left, left, 1))
    column_scale = 1.0 if right.dtype == bool else 1 / np.where(right, right, 1)
    return Field(row, pivot.column, row_scale, column_scale, (left != 0) & (right != 0))


def _for_loads(field: Field, X: Space) -> Field:
    return field._replace(row_scale=field.row_scale / X.weights)


def _fixed_unknowns(
    J: Jacobian, fields: Sequence[Field], rows: Sequence[Sequence[Path]], pivots: Sequence[Path]
) -> FixedUnknowns:
    X, parts = J.domain.factors[0], []
    for field, pivot in zip(fields, pivots, strict=True):
        fixed = np.flatnonzero(~field.free)
        if max(field.row, field.column) >= len(J.domain.factors) and X.algebra.any(len(fixed) > 0):
            raise LinearSolveError("a product of operators has fixed nodes")
        if field.row < len(J.solves):  # Its matrix has the row and the column of the identity there.
            diagonal, is_solved_before, is_solved_after = (
                np.ones(len(fixed)),
                np.zeros(len(fixed), bool),
                np.zeros(len(fixed), bool),
            )
        else:
            own = [diagonal_of(path, X)[fixed] for path in rows[field.row] if path.column == field.column]
            diagonal = np.sum(own, axis=0)
            is_solved_before = np.ones(len(fixed), bool) if pivot.right is None else pivot.right[fixed] != 0
            is_solved_after = abs(diagonal_of(pivot._replace(right=None), X)[fixed]) > NEGLIGIBLE * abs(diagonal)
        parts.append(
            (field.row * X.size + fixed, field.column * X.size + fixed, diagonal, is_solved_before, is_solved_after)
        )
    found = FixedUnknowns(*map(np.concatenate, zip(*parts, strict=True)))
    if X.algebra.any(found.diagonal == 0):
        raise LinearSolveError("an equation does not depend on its unknown at some nodes")
    return found


def _order(fields: Sequence[Field], rows: Sequence[Sequence[Path]], pivots: Sequence[Path]) -> list[int]:
    """The field with the most partners comes first, and then those whose operator is transposed if its own is."""
    owner = {field.column: field.row for field in fields}
    pairs = {(i, owner[path.column]) for i, row in enumerate(rows) for path in row}
    partners = Counter(k for pair in pairs for k in pair)
    hub = max(range(len(fields)), key=partners.__getitem__)
    is_transposed = [isinstance(pivot.operator, Bands) and pivot.operator.transposed for pivot in pivots]
    return sorted(range(len(fields)), key=lambda k: (k != hub, is_transposed[k] != is_transposed[hub]))


def _matrix(fields: Sequence[Field], rows: Sequence[Sequence[Path]], X: Space, grid: Grid) -> NodeMatrix:
    place_of = {field.column: k for k, field in enumerate(fields)}
    blocks: dict[tuple[int, int, int], list[Term]] = defaultdict(list)
    couplings: dict[tuple[int, int], Array] = {}
    for i, equation in enumerate(fields):
        for path in rows[equation.row]:
            unknown = fields[j := place_of[path.column]]
            left = _product(path.c, equation.row_scale, path.left)
            right = _product(1.0, unknown.column_scale, path.right)
            if isinstance(path.operator, Bands):
                left, right = _as_number(left, equation.free, X.algebra), _as_number(right, unknown.free, X.algebra)
                for term in _terms(i, j, left, path.operator, right, grid):
                    blocks[i, j, term.lag].append(term)
            else:
                couplings[i, j] = (_product(1.0, right, left) * X.weights).reshape(grid.steps, -1).T
    terms = list(map(_sum_of, blocks.values()))
    if not any(term.is_own for term in terms):
        raise LinearSolveError("no equation has a differential operator")
    masks, mask_of = _distinct([mask for field in fields for mask in field.free.reshape(grid.steps, -1)], X.algebra)
    return on_nodes(NodeMatrix(grid.entries, terms, couplings, masks, mask_of.reshape(len(fields), grid.steps)), grid)


def _product(c: float, scale: Scale, factor: Scale | None) -> Scale:
    """c · scale · factor, where None is 1. The factor is not copied if the others are 1."""
    if factor is None:
        return c * scale
    return factor if np.ndim(scale) == 0 and c * scale == 1 else c * scale * factor


def _as_number(scale: Scale, free: Array, algebra: Algebra) -> Scale:
    """The one value that a scale has at all free unknowns, if it has one; and else the scale."""
    if not isinstance(scale, np.ndarray):
        return scale
    values = 1.0 * scale[free]
    largest, least = algebra.max(values.max(initial=-np.inf)), -algebra.max(-values.min(initial=np.inf))
    if largest < least:
        return 0.0
    if largest - least > ROUNDING * abs(largest):
        return scale
    return 1.0 if abs(largest - 1) < ROUNDING else float(largest)


def _terms(row: int, column: int, left: Scale, bands: Bands, right: Scale, grid: Grid) -> list[Term]:
    """The terms of left · bands · right. Scales that are no numbers go into new stencils."""
    terms = []
    for lag, stencils in bands.stencils.items():
        if abs(lag) >= grid.steps:
            continue
        if bands.transposed:  # The block of step k in the transpose is that of the step which reads k.
            lag, stencils = -lag, [stencils[(k + lag) % grid.steps] for k in range(grid.steps)]
        term = Term(row, column, lag, 1.0, stencils, bands.transposed and not all(A.symmetric for A in stencils))
        if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
            terms.append(term._replace(stencils=_scaled_stencils(term, left, right, grid)))
        elif left * right:
            terms.append(term._replace(c=left * right))
    return terms


def _sum_of(terms: Sequence[Term]) -> Term:
    """One term for all that join the same fields and steps."""
    if len(terms) == 1:
        return terms[0]

    @cache
    def summed(*stencils: Stencil) -> Stencil:
        matrices = [A.oriented(term.transposed).scaled(term.c) for term, A in zip(terms, stencils, strict=True)]
        return Stencil(reduce(add, matrices), all(A.symmetric for A in stencils))

    return terms[0]._replace(c=1.0, stencils=list(map(summed, *(term.stencils for term in terms))), transposed=False)


def _scaled_stencils(term: Term, left: Scale, right: Scale, grid: Grid) -> list[Stencil]:
    shape = grid.steps, grid.entries.owned
    rows, columns = (np.broadcast_to(scale, grid.steps * grid.entries.owned).reshape(shape) for scale in (left, right))
    columns = np.roll(columns, term.lag, axis=0)
    rows, columns = (columns, rows) if term.transposed else (rows, columns)

    def is_repeated(k: int) -> bool:
        has_same_scales = np.array_equal(rows[k], rows[k - 1]) and np.array_equal(columns[k], columns[k - 1])
        return has_same_scales and term.stencils[k] is term.stencils[k - 1]

    return shared_by_steps(
        grid.nodes.algebra, grid.steps, is_repeated, lambda k: term.stencils[k].scaled(rows[k], columns[k])
    )


def _distinct(masks: Sequence[Array], algebra: Algebra) -> tuple[list[Array], Array]:
    """The masks that differ on some rank, and the place of each given one among those."""
    own: dict[bytes, int] = {}
    labels = [own.setdefault(np.packbits(mask).tobytes(), len(own)) for mask in masks]
    _, firsts, places = np.unique(algebra.gather(labels), axis=1, return_index=True, return_inverse=True)
    return [masks[k] for k in firsts], places.ravel()
