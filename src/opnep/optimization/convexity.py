"""Convexity that a graph shows, by the rules of disciplined convex programming (Grant, Boyd and Ye, 2006)."""

from enum import IntEnum

import numpy as np

from opnep.core.graph import Input, Node, Sum
from opnep.core.linear import Adjoint, Multiplication
from opnep.core.maps import Composition, Constant, Map
from opnep.core.ufuncs import Ufunc


class Shape(IntEnum):
    """What is known of each entry of a map. Each case includes those before it."""

    AFFINE = 0
    CONVEX = 1
    UNKNOWN = 2


def shape_of(f: Map) -> Shape:
    """Squares and absolute values of affine maps are convex, and so are their sums and integrals with weights ≥ 0."""

    def visit(node: Node, args: list[Shape]) -> list[Shape]:
        g, inner = node.op, max(args, default=Shape.AFFINE)
        if isinstance(g, Input | Constant):
            return [Shape.AFFINE]
        if isinstance(g, Sum):
            subtracts = any(c < 0 and arg is Shape.CONVEX for c, arg in zip(g.coefficients, args, strict=True))
            return [Shape.UNKNOWN if subtracts else inner]
        if g.is_linear and (inner is Shape.AFFINE or _keeps_order(g)):
            return [inner] * len(g.codomain.factors)
        if isinstance(g, Ufunc) and g.ufunc in (np.square, np.absolute) and inner is Shape.AFFINE:
            return [Shape.CONVEX]
        return [Shape.UNKNOWN] * len(g.codomain.factors)

    return max(Composition.of(f).graph.run(visit))


def _keeps_order(f: Map) -> bool:
    """Whether a linear map is a sum, an integral, or the product with a function that is nowhere negative."""
    if isinstance(f, Multiplication):
        return not f.domain.algebra.any(f.factor.values < 0)
    return isinstance(f, Adjoint) and f.original.repeats
