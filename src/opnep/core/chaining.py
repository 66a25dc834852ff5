"""The warning for `x @ x`, which is an inner product to NumPy, and here one map after the other."""

from collections.abc import Sequence

from opnep.core.graph import Edge, Graph, Input, parents, postorder, summands
from opnep.core.notices import warn
from opnep.core.spaces import Space


def warn_if_meant_as_inner_product(space: Space, outer: Sequence[Edge], inner: Sequence[Edge] | None) -> None:
    """Check f @ g, where both map `space` into itself. None stands for a vector in the place of g.

    An operator such as a matrix or a projection is meant to be chained. Formulas in the unknown rarely are, so there
    is a warning in three cases:

    - f is a multiple of the unknown, as in `0.5 * x @ (Q @ x)`;
    - f and g are formulas of a list of numbers, as in `(x - a) @ (x - b)`;
    - f and g are the same formula, as in `(u - 1) @ (u - 1)`.
    """
    if not _is_formula(outer) or not (inner is None or _is_formula(inner)):
        return
    if _is_multiple_of_unknown(outer) or (inner is not None and (space.is_plain or _are_equal(outer, inner))):
        warn(
            "f @ g is f after g, so that x @ x is x itself. For the inner product, write np.dot(f, g) of lists of "
            "numbers, and np.sum(f * g) of functions",
            UserWarning,
        )


def _is_formula(edges: Sequence[Edge]) -> bool:
    nodes = postorder([edge.node for edge in edges], parents)
    return any(isinstance(node.op, Input) and node.op.is_unknown for node in nodes)


def _is_multiple_of_unknown(edges: Sequence[Edge]) -> bool:
    return all([term.node.op for term in summands(edge)] == [Input(k)] for k, edge in enumerate(edges))


def _are_equal(first: Sequence[Edge], second: Sequence[Edge]) -> bool:
    merged = Graph([*first, *second]).outputs
    return merged[: len(first)] == merged[len(first) :]
