"""Squares, written without the kinks that they remove.

|f|² is smooth, but the chain rule takes it through the kink of |f|, and finds no curvature at f = 0, where a solve
starts. So it is rewritten as f², and the square of a norm as the sum of squares beneath its root.
"""

from typing import Any

import numpy as np

from opnep.core.graph import Edge, Graph, Sum, combine
from opnep.core.linear import Multiplication
from opnep.core.spaces import Space, derived
from opnep.core.ufuncs import Length, Ufunc, product


def square(space: Space, edge: Edge) -> Edge:
    """The edge of f², for the edge of f, without any kink that the square removes."""
    return smooth_square(space, edge) or Ufunc(space, np.square, [None]).trace([edge])[0]


def smooth_square(space: Space, edge: Edge) -> Edge | None:
    """The square of an absolute value or a norm, or of a multiple of one. For any other edge, None."""
    f, args = edge.node.op, edge.node.args
    if isinstance(f, Length):
        return args[0]
    if _is(f, np.absolute):
        return square(space, args[0])
    if _is(f, np.hypot) and len(args) == 2:
        return combine((1, square(space, side)) for side in args)
    if isinstance(f, Sum) and len(args) == 1 and (inner := smooth_square(space, args[0])):
        return combine([(f.coefficients[0] ** 2, inner)])
    if isinstance(f, Multiplication) and (inner := smooth_square(space, args[0])):
        return Multiplication(derived(lambda factor: np.square(1.0 * factor), f.factor)).trace([inner])[0]
    return None


def product_or_square(space: Space, a: Edge, b: Edge) -> Edge:
    """The edge of a · b, in which |f| · |f| is a square too."""
    smooth = smooth_square(space, a)
    if smooth is not None and len(set(Graph([a, b]).outputs)) == 1:
        return smooth
    return product(space, a, b)


def _is(f: Any, ufunc: np.ufunc) -> bool:
    return isinstance(f, Ufunc) and f.ufunc is ufunc
