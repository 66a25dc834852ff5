"""Measuring the unknowns, each component in its own units. A component is a function, or one number of a border."""

import numpy as np

from opnep.core.spaces import Space, Vector, widest
from opnep.linalg.algebra import Array
from opnep.linalg.rounding import EPSILON
from opnep.linalg.streams import is_constant, reductions
from opnep.plan.border import is_in_border

TINY = 1e-200
"""An error below this stems from the least positive float, and not from the problem."""

FLAT = 1e-6
"""A function that is nearly constant has this share of its norm as its size. Less would ask for more than 14 digits."""


def norms(x: Vector) -> Array:
    """The root mean square of each component."""
    return _measured(x.parts, centred=False)


def sizes(*vectors: Vector) -> Array:
    """How much each function varies, which no offset such as 293 K changes, and how large each number is."""
    return _measured([part for x in vectors for part in x.parts], centred=True)


@np.errstate(all="ignore")  # The size of an iterate that has overflowed is not finite, which tells the solver.
def _measured(parts: list[Vector], centred: bool) -> Array:
    found: list[Array] = []
    sums = [np.sum(reductions(_moments, part.space.weights, part.content), axis=0) for part in parts]
    for part, (volume, total, square) in zip(
        parts, widest(part.space for part in parts).sum(np.array(sums)), strict=True
    ):
        if part.space.is_border:
            found.append(np.maximum(values := abs(part.values), centred * EPSILON * values.max(initial=0)))
            continue
        mean, square = (total / volume, square / volume) if volume else (0.0, 0.0)
        # The difference keeps three digits where the variation is FLAT. A few sensors may all read the same.
        varies = centred and not is_in_border(part.space)
        found.append(np.sqrt([np.maximum(square - mean**2, FLAT**2 * square) if varies else square]))
    return np.concatenate(found)


def _moments(weights: Array, x: Array) -> Array:
    if is_constant(weights):
        return weights[0] * np.array([len(x), np.einsum("i->", x, dtype=float), np.einsum("i,i", x, x, dtype=float)])
    weighted = weights * x
    return np.array([np.einsum("i->", weights), np.einsum("i->", weighted), np.einsum("i,i", weighted, x)])


def spread(space: Space, each: Array) -> Array:
    """For each entry of a vector, the figure of its component."""
    counts = [count for X in space.factors for count in ([1] * X.size if X.is_border else [X.size])]
    return np.repeat(each, counts)


def shares(errors: Array, scales: Array) -> Array:
    """The quotients, where no error is none whatever its scale."""
    with np.errstate(all="ignore"):
        return np.asarray(np.where(errors == 0, 0, errors / scales))


def relative_error(error: Vector, x: Vector, factors: int | None = None) -> float:
    """That of the worst component, up to 1. A number that is zero within its error is measured by its neighbours."""
    worst = 0.0
    for own, part in zip(error.parts[:factors], x.parts[:factors], strict=True):
        errors, scales = norms(own), norms(part)
        scales = np.where(scales > 10 * errors, scales, scales.max())
        worst = max(worst, float(shares(errors * (errors > TINY), scales).max()))
    return min(worst, 1.0)
