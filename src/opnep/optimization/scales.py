"""The constants of an optimality system. They only steer Newton's method, so the coarsest mesh may tell them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np

from opnep.core.graph import inputs, reads
from opnep.core.maps import Composition, Map
from opnep.core.nesting import Nested, NoCoarseVersion
from opnep.core.spaces import Product, Vector, widest
from opnep.errors import LinearSolveError
from opnep.plan.cuts import substituted
from opnep.solvers.constraints import Constrained

N = TypeVar("N", bound=Nested)


def step_for(F: Map, k: int) -> float | Vector:
    """The inverse of how fast the gradient F of factor k changes with that factor.

    Each of a few numbers may have its own unit, and so gets its own step, from the diagonal of the derivative. With
    one step for all, u − step · F would lose the gradient of a large entry in the rounding errors of that entry.
    """
    X = F.codomain
    for slope in _derivatives(F):
        push = slope.codomain.random()
        if 0 < (size := _agreed(F, _response(slope, k, push).norm() / push.norm())) < np.inf:
            if not (X.is_border and X.size > 1):
                return 1 / size
            columns = [_response(slope, k, X.vector(unit)).values for unit in np.eye(X.size)]
            diagonal = np.array([_agreed(F, entry) for entry in abs(np.diagonal(columns))])
            return X.taken(1 / np.where(diagonal > 0, diagonal, size))
    return 1.0


def _response(slope: Map, k: int, push: Vector) -> Vector:
    """The value of a linear map where factor k of its argument is `push`, and the others are zero."""
    count = len(slope.domain.factors)
    return slope(slope.domain.join([push.values if j == k else 0.0 for j in range(count)]))


def price_for(c: Map, steps: Sequence[float | Vector]) -> Vector:
    """For each entry of a constraint, the multiplier that would move it by 1 if the factors took these steps."""
    reach = np.zeros(c.codomain.size if c.codomain.is_border else 1)
    # A player's budget reads one factor. The zeros of all others would make the work quadratic in the players.
    read = sorted(reads(c.ends)) or [0]
    edges = substituted(c.ends, dict(zip(read, inputs(len(read)), strict=True)))
    c = Composition(Product(*(c.domain.factors[k] for k in read)), c.codomain, edges)
    steps = [steps[k] for k in read]
    for slope in _derivatives(c):
        C = slope.codomain
        pushes = map(C.vector, np.eye(C.size)) if C.is_border else [C.random() * C.dimension**-0.5]
        parts = (slope.H(push / C.weights**0.5).parts for push in pushes)
        found = [_agreed(c, sum(x.dot(step * x) for step, x in zip(steps, each, strict=True))) for each in parts]
        if (reach := np.where(reach > 0, reach, np.nan_to_num(found, posinf=0))).all():
            break
    rates = 1 / np.where(reach > 0, reach, 1)
    return c.codomain.function(rates if c.codomain.is_border else float(rates[0]))


def penalty_for(problem: Constrained) -> float:
    """The multiplier that moves a pointwise bound by 1."""
    return _agreed(problem.G, _coarsest(problem, problem.G).natural_penalty())


def _coarsest(item: N, f: Map) -> N:
    with suppress(NoCoarseVersion, ValueError):
        while not all(X.is_plain for X in Composition.of(f).spaces):
            item = item.coarse
    return item


def _derivatives(f: Map) -> Iterator[Map]:
    """Those at zero and then, since that may be a critical point, at one."""
    f = _coarsest(f, f)
    with np.errstate(all="ignore"), suppress(LinearSolveError):
        for value in 0, 1:
            yield f.linearize(f.domain.function(value)).derivative


def _agreed(f: Map, size: float) -> float:
    """Each rank may have its own copy of the coarsest mesh."""
    return widest(Composition.of(f).spaces).max(size)
