"""Maps that act on each point alone: the box projection, the positive part, and the user's own."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial, reduce
from numbers import Real
from threading import Lock
from typing import Any

import numpy as np

from opnep.core.gradients import STEP
from opnep.core.graph import Edge, summands
from opnep.core.linear import Multiplication
from opnep.core.maps import NOWHERE, ActiveSet, Linearization, Map, factorwise, identity, zero
from opnep.core.printing import label
from opnep.core.spaces import Space, Vector, distinct
from opnep.errors import InputError, place
from opnep.linalg.algebra import Array
from opnep.linalg.sharing import cached_property
from opnep.linalg.streams import Values, deferred, formed

SIGNIFICANT = STEP**1.5
"""A difference of two slopes that is this share of the slope still has about seven digits above its rounding errors."""


class Projection(Map):
    """The pointwise projection onto [lower, upper], where None stands for no bound.

    Its Newton derivative is 1 strictly between the bounds and 0 elsewhere (Theorem 3.4 of the paper).
    """

    is_pointwise = is_piecewise_linear = True

    def __init__(self, space: Space, lower: Vector | None, upper: Vector | None, name: str | None) -> None:
        self.domain = self.codomain = space
        self.lower, self.upper, self.name = lower, upper, name

    def __call__(self, x: Vector) -> Vector:
        lower, upper = (None if bound is None else bound.values for bound in (self.lower, self.upper))
        x = self.domain.function(x)
        return self.codomain.vector(_pointwise(np.clip, x, lower, upper))

    def linearize(self, x: Vector) -> Linearization:
        tests = {"lower": (np.less_equal, self.lower), "upper": (np.greater_equal, self.upper)}
        found = {side: test(x.content, bound.values) for side, (test, bound) in tests.items() if bound is not None}
        found["inactive"] = ~reduce(np.logical_or, found.values())
        # Without a name the sets are only compared with earlier ones, for which the first follows from the others.
        wanted = list(found)[0 if self.name else 1 :]
        members = map(self.domain.vector, formed(*(found[side] for side in wanted)))
        sets = [ActiveSet(self.name and f"{self.name}: {side}", own) for side, own in zip(wanted, members, strict=True)]
        return Linearization(self(x), Multiplication(sets[-1].members), tuple(sets))

    def pullback(self, x: Map, value: Map, seed: Map) -> Map:
        """The seed where no bound is active. That of a squared positive part, or distance, needs no such cut."""
        (r,), (own,) = seed.ends, value.ends
        if [bound.label for bound in (self.lower, self.upper) if bound is not None] == [0] and _has_factor(r, own):
            return seed
        return 0 * seed if _has_factor(r, (x - value).ends[0]) else (Inactive(self) @ x) * seed

    def spelled(self, *arguments: str) -> str:
        bounds = [label(bound) for bound in (self.lower, self.upper) if bound is not None]
        name = "clip" if len(bounds) == 2 else "min" if self.lower is None else "max"
        return f"{name}({', '.join([*arguments, *bounds])})"

    def smoothed(self, width: float, typical: Vector) -> Map:
        lower, upper = (
            self.domain.vector(np.full(self.domain.size, none)) if bound is None else bound
            for bound, none in ((self.lower, -np.inf), (self.upper, np.inf))
        )
        # Between two bounds the scale is their distance; with one, it is how far arguments lie from that.
        span, distance = (upper - lower).values, np.minimum(abs(typical - lower), abs(typical - upper)).values
        reach = self.domain.vector(np.where(np.isfinite(distance), distance, 0)).max() or 1.0
        rounding = self.domain.vector(width * np.where((span > 0) & (span < np.inf), span, reach))
        return SmoothProjection(lower, upper, rounding)


def _has_factor(edge: Edge, factor: Edge) -> bool:
    """Whether an edge is another one times numbers and data."""
    terms, wanted = ({term: c for term, c in summands(each).items() if c} for each in (edge, factor))
    if terms.keys() == wanted.keys():
        return bool(np.ptp(ratios := [terms[term] / c for term, c in wanted.items()]) <= 1e-15 * abs(ratios[0]))
    return all(isinstance(node.op, Multiplication) and _has_factor(node.args[0], factor) for node, _ in terms)


class Inactive(Map):
    """The slope of a projection: 1 strictly between its bounds, and 0 elsewhere."""

    is_pointwise = True

    def __init__(self, projection: Projection) -> None:
        self.domain = self.codomain = projection.domain
        self.projection = projection

    @property
    def essence(self) -> Hashable:
        return Inactive, id(self.projection)

    def linearize(self, x: Vector) -> Linearization:
        return Linearization(1.0 * self.projection.linearize(x).sets[-1].members, zero(self.domain, self.domain))

    def pullback(self, x: Map, value: Map, seed: Map) -> Map:
        return 0 * seed


class SmoothProjection(Map):
    """(a + b + hypot(x − a, e) − hypot(x − b, e)) / 2, which rounds both kinks of a projection over a width e."""

    is_pointwise = True

    def __init__(self, lower: Vector, upper: Vector, rounding: Vector) -> None:
        self.domain = self.codomain = rounding.space
        self.lower, self.upper, self.rounding = lower, upper, rounding

    def linearize(self, x: Vector) -> Linearization:
        # Written as the projection plus two corrections, it neither cancels nor minds an infinite bound.
        value, slope, e = np.clip(x.values, self.lower.values, self.upper.values), 0.0, self.rounding.values
        for sign, bound in (1, self.lower), (-1, self.upper):
            d = x.values - bound.values
            root = np.sqrt(d * d + e * e)
            lift = e * e / (2 * (root + abs(d)))
            value, slope = value + sign * lift, slope + sign * np.where(d > 0, 1 - lift / root, lift / root)
        return Linearization(self.codomain.vector(value), Multiplication(self.domain.vector(np.asarray(slope))))


def _pointwise(function: Callable[..., Array], x: Vector, *data: Array | None) -> Values:
    """The values of a function, which are put off if those of x are."""
    return deferred(function, x.content, *data) if x.is_deferred else function(x.values, *data)


def projection(space: Space, lower: Any = None, upper: Any = None, *, name: str | None = "projection") -> Map:
    """The pointwise projection x ↦ max(lower, min(x, upper)). Either bound may be left out.

    A bound is any data that `space.function` takes. The history counts the changes of the sets under `name`.
    """
    if any(isinstance(each, Map) and each.domain is NOWHERE for each in (lower, upper)):
        x = identity(space) if lower is None else np.maximum(identity(space), lower)
        return x if upper is None else np.minimum(x, upper)
    maps = []
    for factor, *bounds in zip(space.factors, space.distribute(lower), space.distribute(upper), strict=True):
        with place("lower"):
            a = bound(factor, bounds[0], -np.inf)
        with place("upper"):
            b = bound(factor, bounds[1], np.inf)
        if a is not None and b is not None and (excess := (a - b).max()) > 0:
            raise InputError(f"lower must not exceed upper, but does by up to {excess:g}")
        maps.append(identity(factor) if a is None and b is None else Projection(factor, a, b, name))
    return factorwise(space, maps)


def bound(space: Space, data: Any, none: float) -> Vector | None:
    if data is None or (isinstance(data, Real) and data == none):
        return None
    found = space.taken(data, may_be_infinite=True)
    if space.algebra.any(distinct(found.values) == -none):
        raise InputError(f"a bound must be a number or {none}, but is {-none}")
    return found


def positive_part(space: Space, *, name: str | None = "positive part") -> Map:
    """The map x ↦ max(x, 0), pointwise. Its Newton derivative is 1 where x > 0 (Lemma 3.5 of the paper)."""
    return projection(space, lower=0, name=name)


def shrinkage(space: Space, threshold: Any, *, name: str | None = "shrinkage") -> Map:
    """The map x ↦ sign(x) max(|x| − threshold, 0), which is the proximal map of the L¹ norm times `threshold`.

    It is x − P(x) for the projection onto [−threshold, threshold], so its Newton derivative is 0 strictly within.
    """
    if isinstance(threshold, Map):
        return identity(space) - projection(space, -threshold, threshold)
    with place("threshold"):
        width = space.function(threshold)
        if not width.min() >= 0:
            raise InputError(f"must not be negative, got {width.min():g}")
    return identity(space) - projection(space, -threshold if isinstance(threshold, Real) else -width, width, name=name)


class Pointwise(Map):
    """A function of one value and of data at the same point, with its Newton derivative."""

    is_pointwise = calls_user_code = True

    def __init__(
        self, space: Space, function: Callable[..., Array], slope: Callable[..., Array], data: Sequence[Vector]
    ) -> None:
        self.domain = self.codomain = space
        self.function, self.slope, self.data = function, slope, tuple(data)

    def linearize(self, x: Vector) -> Linearization:
        if x.is_deferred and self._takes_blocks:
            data = [vector.values for vector in self.data]
            value, slope = (_pointwise(partial(self._called, f), x, *data) for f in (self.function, self.slope))
            # Neither is put off, since the variables that the user's functions read may have changed by then.
            value, slope = formed(value, slope)
        else:
            arrays = [vector.values for vector in (x, *self.data)]
            with self.domain.algebra.together():
                value, slope = (self._called(f, *arrays) for f in (self.function, self.slope))
        return Linearization(self.codomain.vector(value), Multiplication(self.domain.vector(slope)))

    def pullback(self, x: Map, value: Map, seed: Map) -> Map:
        return (self._derivative @ x) * seed

    @cached_property
    def _derivative(self) -> Map:
        """The user's derivative as a map. Its own derivative is a central difference."""

        def curvature(x: Array, *data: Array) -> Array:
            def difference(h: Array) -> Array:
                return self.slope(x + h, *data) - self.slope(x - h, *data)

            # Each value takes a step of its own size, unless that is lost in rounding, as it is near zero.
            own, wide = STEP * abs(x), STEP * np.maximum(abs(x), 1e-3 * abs(x).max(initial=0) or 1e-3)
            is_seen = self.domain.is_plain and abs(difference(own)) > SIGNIFICANT * abs(self.slope(x, *data))
            h = np.where(is_seen, own, wide)
            return difference(h) / (2 * h)

        return Pointwise(self.domain, self.slope, curvature, self.data)

    def spelled(self, *arguments: str) -> str:
        name = getattr(self.function, "__name__", "")
        return f"{name if name.isidentifier() else 'f'}({', '.join([*arguments, *map(label, self.data)])})"

    @cached_property
    def _turn(self) -> Lock:
        return Lock()

    def _called(self, f: Callable[..., Array], x: Array, *data: Array) -> Array:
        """With read-only views, since others may still need these values; and by one thread at a time."""
        with self._turn:
            values = f(*(np.broadcast_to(each, x.shape) for each in (x, *data)))
        if isinstance(values, Map):
            raise InputError("the functions of pointwise must give numbers; write a parameter outside them, as p * f")
        if np.ma.isMaskedArray(values):  # NumPy's masked functions mask where they are not defined.
            values = np.ma.filled(1.0 * values, np.nan)
        return np.broadcast_to(values, x.shape)

    @cached_property
    def _takes_blocks(self) -> bool:
        """Not so if a function holds an array for the whole mesh, or reads other points than its own."""
        x = np.linspace(-2, 3, 12)
        try:
            with np.errstate(all="ignore"):
                long, short = (
                    [
                        self._called(f, x[:n], *(d.values[:n] for d in self.data))[:5]
                        for f in (self.function, self.slope)
                    ]
                    for n in (12, 5)
                )
        except Exception:
            return False
        return self.domain.algebra.ranks == 1 and np.allclose(long, short, rtol=1e-12, atol=0, equal_nan=True)


def pointwise(space: Space, function: Callable[..., Array], derivative: Callable[..., Array], *data: Any) -> Map:
    """The map x ↦ function(x, *data), with the Newton derivative derivative(x, *data) in x.

    Both take and return NumPy arrays. Pass coefficients as `data`, so that they follow to coarser meshes.
    """
    parts = zip(space.factors, *map(space.distribute, data), strict=True)
    return factorwise(space, [Pointwise(s, function, derivative, [s.taken(d) for d in own]) for s, *own in parts])
