"""What arithmetic, comparisons and NumPy's ufuncs make of maps."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import isfinite, isnan
from numbers import Real
from typing import Any

import numpy as np

from opnep.core.arrays import unmasked
from opnep.core.constraints import Constraint
from opnep.core.dispatch import operate
from opnep.core.graph import combine, inputs, reads
from opnep.core.linear import multiplication
from opnep.core.lists import holds_maps, joined, matrix_times
from opnep.core.maps import Composition, Map, common_domain, constant, stack
from opnep.core.pointwise import projection
from opnep.core.spaces import Space, Vector, common_space, derived
from opnep.core.spans import repetition
from opnep.core.squares import product_or_square, square
from opnep.core.ufuncs import NAMES, PARTIALS, Kink, Ufunc
from opnep.errors import InputError, place, unknown

SYNONYMS = {np.fabs: np.absolute, np.fmin: np.minimum, np.fmax: np.maximum, np.float_power: np.power}
SIGNS = {np.add: "+", np.subtract: "-", np.multiply: "*", np.divide: "/", np.power: "**"}
SIGNS |= {np.less_equal: "<=", np.greater_equal: ">=", np.equal: "="}

BOUNDING = np.minimum, np.maximum, np.less_equal, np.greater_equal
"""The functions whose data is a bound, and so may be infinite."""

REFUSALS = {
    **dict.fromkeys(
        [np.less, np.greater],
        "a constraint includes its bound; write <= or >=. In place of Python's max and min, which compare with > and "
        "<, write np.maximum and np.minimum",
    ),
    np.equal: "== does not compare maps; write the constraint op.equal(f, g)",
}


def identity(space: Space) -> Map:
    """The map u ↦ u: the unknown from which a composition starts."""
    if not isinstance(space, Space):
        raise InputError(f"identity takes a space, such as fem.l2 or op.Space(3), got a {type(space).__name__}")
    return Composition(space, space, inputs(len(space.factors), is_unknown=True))


def equal(f: Any, g: Any) -> Constraint:
    """The constraint f = g. Python's == keeps its meaning for maps."""
    if not (isinstance(f, Map) or isinstance(g, Map)):
        raise InputError("equal takes a map and a map or data")
    return _comparison(np.equal, *_aligned(np.equal, [f, g]))


@operate.register
def _operate(_: Map, function: Any, *operands: Any) -> Any:
    function = SYNONYMS.get(function, function)
    if function in WITHOUT_BROADCASTING:
        return WITHOUT_BROADCASTING[function](*operands)
    if function in REFUSALS:
        raise InputError(REFUSALS[function])
    if function not in (*PARTIALS, *SIGNS):
        raise unknown("function of maps", function.__name__, [each.__name__ for each in PARTIALS])
    operands = _aligned(function, operands)
    rule: Callable[..., Any] = RULES.get(function, _pointwise)
    return rule(function, *operands)


def _aligned(function: Any, operands: Sequence[Any]) -> tuple[Any, ...]:
    """The operands, with all maps in one space. A number serves any function, and a function any number of them."""
    where = f"in f {SIGNS[function]} g" if function in SIGNS else f"in {function.__name__}(f, g)"
    some = next(x for x in operands if isinstance(x, Map))
    with place(where):
        operands = [_prepared(x, some.codomain, may_be_infinite=function in BOUNDING) for x in operands]
    maps = [x for x in operands if isinstance(x, Map)]
    domain = common_domain(maps, f"{where}, the argument of g")
    spaces = [f.codomain for f in maps] + [x.space for x in operands if isinstance(x, Vector)]
    spaces += [Space(x.size) for x in operands if isinstance(x, np.ndarray) and spaces[0].is_number]
    space = common_space(spaces)

    def fitted(f: Map) -> Map:
        if f.codomain == space:
            return f if f.domain is domain else Composition(domain, space, f.ends)
        if f.codomain.is_number:
            return Composition(
                domain, space, [f.ends[0] if X.is_number else (repetition(X) @ f).ends[0] for X in space.factors]
            )
        if set(space.factors) != {f.codomain}:
            space.require(f.codomain, f"{where}, one side")
        return Composition(domain, space, [*f.ends] * len(space.factors))

    return tuple(fitted(x) if isinstance(x, Map) else x for x in operands)


def _prepared(x: Any, space: Space, may_be_infinite: bool) -> Any:
    """An operand beside a map into `space`. One number becomes a float, and a list with maps in it one map."""
    if holds_maps(x) and space.is_plain:
        return joined(np.ravel(x))
    if isinstance(x, np.ndarray) or (isinstance(x, list | tuple) and space.is_number):
        x = unmasked(x)
        x = x.item() if x.ndim == 0 else x
        if np.ndim(x) > 1 and space.is_number:
            raise InputError("a map cannot scale a matrix; write p * (A @ f)")
    if not (isinstance(x, Real | np.bool_) or (isinstance(x, Vector) and x.space.is_number)):
        return x
    if isnan(number := float(x)) or not (isfinite(number) or may_be_infinite):
        raise InputError(f"a number in a formula must be finite, got {number}")
    return number


def _sum(function: Any, a: Any, b: Any) -> Map:
    some = a if isinstance(a, Map) else b
    f, g = (x if isinstance(x, Map) else constant(some.domain, some.codomain, x) for x in (a, b))
    pairs, sign = zip(f.ends, g.ends, strict=True), 1 if function is np.add else -1
    return Composition(f.domain, f.codomain, [combine([(1, x), (sign, y)]) for x, y in pairs])


def _product(_: Any, a: Any, b: Any) -> Map:
    f, g = (a, b) if isinstance(a, Map) else (b, a)
    if isinstance(g, float):
        return Composition(f.domain, f.codomain, [combine([(g, edge)]) for edge in f.ends])
    g = g if isinstance(g, Map) else constant(f.domain, f.codomain, g)
    return Composition(f.domain, f.codomain, list(map(product_or_square, f.codomain.factors, f.ends, g.ends)))


def _quotient(function: Any, a: Any, b: Any) -> Map:
    if isinstance(b, Map):
        return a * (1 / b) if isinstance(a, Map) and not reads(b.ends) else _pointwise(function, a, b)
    if isinstance(b, float):
        if b == 0:
            raise InputError("in f / g: g is zero")
        return a * (1 / b)
    if (divisor := a.codomain.taken(b)).space.algebra.any(divisor.values == 0):
        raise InputError("in f / g: g is zero at some points")
    return multiplication(1 / divisor) @ a


def _square(_: Any, f: Map) -> Map:
    return Composition(f.domain, f.codomain, list(map(square, f.codomain.factors, f.ends)))


def _power(function: Any, a: Any, b: Any) -> Map:
    if isinstance(b, float) and b in (0, 1, 2):
        return _square(np.square, a) if b == 2 else b * a + (1 - b)
    return _pointwise(function, a, b)


def _extreme(function: Any, a: Any, b: Any) -> Map:
    f, g = (a, b) if isinstance(a, Map) else (b, a)
    if isinstance(g, Map):
        return _pointwise(function, f, g)
    return projection(f.codomain, *((None, g) if function is np.minimum else (g, None)), name=NAMES[function]) @ f


def _comparison(function: Any, a: Any, b: Any) -> Constraint:
    is_below = (function is np.less_equal) == isinstance(a, Map)
    f, g = (a, b) if isinstance(a, Map) else (b, a)
    if function is np.greater_equal and isinstance(g, Map) and _within_abs(g) is not None:
        f, g, is_below = g, f, True
    if is_below and function is not np.equal and (inner := _within_abs(f)) is not None:
        if isinstance(g, Map):
            return Constraint.between(stack(inner - g, -inner - g), None, 0)
        above = Constraint.between(inner, None, g)
        return replace(above, lower=tuple(x if x is None else derived(np.negative, x) for x in above.upper))
    f, g = (f - g, 0) if isinstance(g, Map) else (f, g)
    if function is np.equal:
        return Constraint.between(f, g, g, is_equality=True)
    return Constraint.between(f, *((None, g) if is_below else (g, None)))


def _within_abs(f: Map) -> Map | None:
    """The h of f = |h|. A bound on that is two on h, which have no kink."""
    nodes = [edge.node for edge in f.edges]
    if all(isinstance(node.op, Kink) and node.op.ufunc is np.absolute for node in nodes):
        return Composition(f.domain, f.codomain, [node.args[0] for node in nodes])
    return None


def _pointwise(function: Any, *operands: Any) -> Map:
    some = next(x for x in operands if isinstance(x, Map))
    spaces, edges = some.codomain.factors, []
    parts = [x.ends if isinstance(x, Map) else some.codomain.distribute(x) for x in operands]
    for space, *own in zip(spaces, *parts, strict=True):
        pairs = list(zip(operands, own, strict=True))
        data = [
            None if isinstance(x, Map) else part if isinstance(part, float) else space.taken(part) for x, part in pairs
        ]
        f = Kink(space, function) if function in NAMES else Ufunc(space, function, data)
        edges += f.trace([part for x, part in pairs if isinstance(x, Map)])
    return Composition(some.domain, some.codomain, edges)


def _matrix_times(entries: Any, f: Any) -> Map:
    """The product A @ f, or np.matmul. A vector in the place of A gives the inner product of its space."""
    if isinstance(entries, Map):
        return np.dot(entries, f)
    return (entries * f).sum() if isinstance(entries, Vector) else matrix_times(entries, f)


RULES: dict[Any, Callable[..., Any]] = {
    np.add: _sum,
    np.subtract: _sum,
    np.minimum: _extreme,
    np.maximum: _extreme,
    np.less_equal: _comparison,
    np.greater_equal: _comparison,
    np.multiply: _product,
    np.divide: _quotient,
    np.power: _power,
    np.square: _square,
}
WITHOUT_BROADCASTING: dict[Any, Callable[..., Any]] = {
    np.negative: lambda f: -1 * f,
    np.positive: lambda f: f,
    np.reciprocal: lambda f: 1 / f,
    np.matmul: _matrix_times,
    np.vecdot: np.inner,
}
