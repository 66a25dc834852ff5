"""Giving the branches of a complementarity condition the same scale.

min(A y, y − ψ) = 0 means the same whatever positive factors its two sides have, but Newton's method picks a side by
comparing them. It picks well if both have the same diagonal.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from opnep.core.graph import ZERO, Edge, combine, inputs, summands
from opnep.core.linear import Multiplication, NoMatrix
from opnep.core.maps import Composition, Map
from opnep.core.pointwise import Projection
from opnep.core.spaces import Space, Vector, derived
from opnep.core.ufuncs import Kink
from opnep.linalg.algebra import Array
from opnep.plan.blocks import block_rows
from opnep.plan.nodes.assembly import assembled
from opnep.plan.nodes.pairing import diagonal_of
from opnep.plan.nodes.paths import Expansion, foreign_primitives


def balanced(row: Edge, unknowns: Space, k: int) -> Edge:
    """A row with the same zeros, if it is such a condition on the unknown k."""

    def diagonal(edge: Edge) -> Vector:
        return _diagonal(Composition(unknowns, unknowns.factors[k], [edge]), k)

    terms = {term: c for term, c in summands(row).items() if c}
    projections = [term for term in terms if isinstance(term.node.op, Projection)]
    with suppress(NoMatrix):
        if _extreme(row):
            diagonals = {leaf: diagonal(leaf) for leaf in _leaves(row)}
            most = max(diagonals.values(), key=lambda each: each.max())
            ratios = {leaf: derived(np.divide, most, own) for leaf, own in diagonals.items() if own is not most}
            return _with_leaves(row, lambda leaf: _times(ratios[leaf], leaf) if leaf in ratios else leaf)
        if len(projections) == 1:
            # The row is a multiple of g − P(g − F).
            (P, (argument,)), b = (projections[0].node.op, projections[0].node.args), terms.pop(projections[0])
            g = combine((-c / b, term) for term, c in terms.items())
            F = combine((c, term) for term, c in summands(combine([(1, g), (-1, argument)])).items())
            ratio = derived(np.divide, diagonal(F), diagonal(g))
            (projected,) = P.trace([combine([(1, g), (-1, _times(derived(np.reciprocal, ratio), F))])])  # type: ignore[union-attr]
            return _times(ratio, combine([(1, g), (-1, projected)]))
    return row


def _times(factor: Vector, edge: Edge) -> Edge:
    return Multiplication(factor).trace([edge])[0]


def _extreme(edge: Edge) -> tuple[float, Edge] | None:
    """The coefficient and the node of an edge that is a multiple of a minimum or a maximum."""
    ((term, c), *others), extremes = [*summands(edge).items()] or [(ZERO, 0.0)], (np.minimum, np.maximum)
    return (c, term) if not others and isinstance(f := term.node.op, Kink) and f.ufunc in extremes else None


def _leaves(edge: Edge) -> list[Edge]:
    found = _extreme(edge)
    return [leaf for arg in found[1].node.args for leaf in _leaves(arg)] if found else [edge]


def _with_leaves(edge: Edge, change: Callable[[Edge], Edge]) -> Edge:
    if not (found := _extreme(edge)):
        return change(edge)
    c, (node, _) = found
    return combine([(c, node.op.trace([_with_leaves(arg, change) for arg in node.args])[0])])  # type: ignore[union-attr]


def _diagonal(f: Map, k: int) -> Vector:
    """The absolute diagonal of ∂f/∂xₖ at x = 0. Entries that are zero or infinite become the largest finite one."""
    X, count = f.codomain, len(f.domain.factors)
    alone = Composition(X, f.domain, [inputs(1)[0] if j == k else ZERO for j in range(count)])
    with np.errstate(all="ignore"):
        sizes = abs(_diagonal_of_linear(Composition.of(f.linearize(f.domain.zeros()).derivative @ alone)))
    is_sound = (sizes > 0) & (sizes < np.inf)
    if not (largest := X.algebra.max(sizes[is_sound].max(initial=0))):
        raise NoMatrix("a branch does not depend on the unknown")
    found = X.vector(np.where(is_sound, sizes, largest))
    found.recipe = lambda: _diagonal(f.coarse, k)
    return found


def _diagonal_of_linear(A: Composition) -> Array:
    """The diagonal of a linear map of one space into itself. On the nodes, that needs no matrix in space and time."""
    X = A.domain
    if X.grid and not foreign_primitives(A, X):
        paths, *auxiliary = Expansion(X, A.graph, 1, unlumped=[0]).rows()
        if not auxiliary:
            return sum((diagonal_of(assembled(path), X) for path in paths), np.zeros(X.size))
    (row,) = block_rows(A)
    return row[0].assemble(X).diagonal() if row else np.zeros(X.size)
