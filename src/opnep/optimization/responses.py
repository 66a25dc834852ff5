"""The condition on one factor of the unknown: u = prox(u − c F), for its gradient F and its bounds."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from opnep.core.graph import ZERO, Edge, Input, combine, reads, summands
from opnep.core.linear import Multiplication
from opnep.core.maps import NOWHERE, Composition, Map
from opnep.core.parameters import Change, value_of
from opnep.core.pointwise import Projection, projection
from opnep.core.spaces import Space, Vector, derived
from opnep.core.ufuncs import Ufunc
from opnep.errors import InputError

TOUCHING = 1e-13
"""Bounds that cross by this share of their size are meant to touch."""


class Limit(NamedTuple):
    """lower ≤ slope · u + shift ≤ upper, for one factor u of the unknown and a shift that does not depend on any."""

    slope: float
    shift: Edge
    lower: Vector | None
    upper: Vector | None

    @property
    def moves(self) -> bool:
        """Whether the change of a parameter goes into it."""
        return any(isinstance(f, Change) for f in Composition(NOWHERE, NOWHERE, [self.shift]).primitives)

    def solved(self, space: Space) -> list[Vector | None]:
        """The lower and the upper bound on u."""
        if self.slope == 1 and self.shift == ZERO:
            return [self.lower, self.upper]
        shift = value_of(self.shift, space)
        bounds = [
            x if x is None else derived(lambda b, s: (b - s) / self.slope, x, shift) for x in (self.lower, self.upper)
        ]
        return bounds if self.slope > 0 else bounds[::-1]


def as_limit(edge: Edge, lower: Vector | None, upper: Vector | None) -> tuple[int, Limit] | None:
    """The number of the factor that a constraint bounds, if it is that simple."""
    terms = {term: c for term, c in summands(edge).items() if c}
    own = [term for term in terms if reads([term])]
    if len(own) != 1 or not isinstance(unknown := own[0].node.op, Input):
        return None
    slope = terms.pop(own[0])
    return unknown.index, Limit(slope, combine((c, term) for term, c in terms.items()), lower, upper)


class Gradient(NamedTuple):
    """The parts of F = own · u + (sparsity + drift) · sign(u) + rest.

    The `sparsity` is a number or a function. The `drift` is its change with parameters, whose value is zero, and
    what the prices of constraints on |u| add.
    """

    own: float
    sparsity: Vector | None
    rest: Edge
    drift: Edge = ZERO

    @classmethod
    def of(cls, F: Edge, k: int, space: Space, factors: int) -> "Gradient":
        """That by the k-th of so many factors. The inputs after those are prices."""
        terms, weights, drifts = summands(F), list[Vector](), list[tuple[float, Edge]]()
        own = sum(terms.pop(term) for term in list(terms) if term.node.op == Input(k))
        for term in list(terms):
            if (found := _weight_of_sign(term, k, space, factors)) is not None:
                weights.append(derived(partial(np.multiply, c := terms.pop(term)), found[0]))
                drifts.append((c, found[1]))
        sparsity = derived(lambda *each: np.sum(each, axis=0), *weights) if weights else None
        if sparsity is not None and sparsity.min() < 0:
            raise InputError("abs of the unknown has a negative weight in a cost, which then has no Newton derivative")
        return cls(own, sparsity, combine((c, term) for term, c in terms.items()), combine(drifts))


def _weight_of_sign(edge: Edge, k: int, space: Space, factors: int) -> tuple[Vector, Edge] | None:
    """The value and the drift of w, if the edge is w · sign(u)."""

    def is_chosen(x: Edge) -> bool:
        return any(index < factors for index in reads([x]))

    f, args = edge.node.op, edge.node.args
    if isinstance(f, Ufunc) and f.ufunc is np.sign and args[0].node.op == Input(k):
        return space.function(1), ZERO
    if isinstance(f, Multiplication):
        factor, change, other = f.factor, ZERO, args[0]
    elif isinstance(f, Ufunc) and f.ufunc is np.multiply and sum(map(is_chosen, args)) == 1:
        data, other = sorted(args, key=is_chosen)
        factor = space.function(0) if reads([data]) else value_of(data, space)
        change = (Composition(NOWHERE, space, [data]) - factor).ends[0]
    else:
        return None
    terms = summands(other)
    if len(terms) != 1 or (inner := _weight_of_sign(next(iter(terms)), k, space, factors)) is None:
        return None
    (c,), (weight, drift) = terms.values(), inner
    moved = weight * Composition(NOWHERE, space, [change]) + factor * Composition(NOWHERE, space, [drift])
    return derived(lambda a, b: c * a * b, factor, weight), (c * moved).ends[0]


def response(u: Map, F: Gradient, step: float | Vector, limits: Sequence[Limit], name: str | None) -> Map:
    """prox(u − step · F). If the step is 1/own, u cancels, and the response is explicit."""
    x = Composition(u.domain, u.codomain, [F.rest]) * -step
    x = x if F.own > 0 else x + u * (1 - step * F.own)
    if F.sparsity is not None:
        below, above = (derived(np.multiply, u.codomain.function(sign * step), F.sparsity) for sign in (-1, 1))
        width = Composition(u.domain, u.codomain, [F.drift]) * step + above
        if F.drift == ZERO:
            x = x - Projection(u.codomain, below, above, f"{name or 'cost'}: sparsity") @ x
        elif reads([F.drift]):  # A price may be negative, and then pushes away from zero.
            x = np.sign(x) * np.maximum(abs(x) - width, 0)
        else:
            x = np.maximum(x - width, 0) + np.minimum(x + width, 0)
    return within(x, limits, name)


def within(x: Map, limits: Sequence[Limit], name: str | None) -> Map:
    """The projection onto one interval after the other, which is that onto what they share."""
    x = projection(x.codomain, *box_of(x.codomain, [each for each in limits if not each.moves]), name=name) @ x
    for slope, edge, lower, upper in (each for each in limits if each.moves):
        shift = Composition(x.domain, x.codomain, [edge])
        x = (projection(x.codomain, lower, upper, name=name) @ (slope * x + shift) - shift) / slope
    return x


def box_of(space: Space, limits: Sequence[Limit]) -> tuple[Vector | None, Vector | None]:
    """The bounds that meet all limits."""
    pairs = [each.solved(space) for each in limits]
    lower, upper = (
        _tightest(pick, [bound for pair in pairs if (bound := pair[side]) is not None])
        for side, pick in enumerate([np.maximum, np.minimum])
    )
    if len(pairs) > 1 and lower is not None and upper is not None and (excess := (lower - upper).max()) > 0:
        finite = (derived(partial(np.nan_to_num, posinf=0, neginf=0), own) for own in (lower, upper))
        if excess > TOUCHING * max(abs(own).max() for own in finite):
            raise InputError(f"the bounds cannot be met: a lower one exceeds an upper by {excess:g}")
        lower = derived(np.minimum, lower, upper)
    return lower, upper


def _tightest(pick: np.ufunc, bounds: Sequence[Vector]) -> Vector | None:
    if len(bounds) < 2:
        return next(iter(bounds), None)
    return derived(lambda *each: pick.reduce(each), *bounds)
