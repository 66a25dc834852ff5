"""What the graph of a map shows of its convexity."""

import numpy as np

import opnep as op
from opnep.optimization.convexity import Shape, shape_of


def test_only_what_is_convex_is_called_so():
    x, weights = op.identity(op.Space(2)), np.array([1.0, -1.0])
    assert shape_of(weights @ x - 3) is Shape.AFFINE
    for f in np.sum((x - 1) ** 2) - x[0], np.sum(weights**2 * abs(x)):
        assert shape_of(f) is Shape.CONVEX
    for f in -np.sum(x**2), np.sum(weights * x**2), weights @ x**2, np.sum((x**2 - 1) ** 2), x[0] * x[1]:
        assert shape_of(f) is Shape.UNKNOWN
