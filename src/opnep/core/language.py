"""What arithmetic, comparisons and NumPy's ufuncs make of maps."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from numbers import Real
from operator import add
from typing import Any

import numpy as np
import scipy.sparse as sp

from opnep.core.constraints import Constraint
from opnep.core.gradients import adjoint
from opnep.core.graph import combine, reads
from opnep.core.linear import multiplication
from opnep.core.maps import Composition, Map, common_domain, constant, factors_of, operate, stack
from opnep.core.matrices import matrix
from opnep.core.pointwise import projection
from opnep.core.spaces import Product, Space, Vector, derived
from opnep.core.spans import Span, repetition
from opnep.core.ufuncs import NAMES, PARTIALS, Kink, Ufunc, product
from opnep.errors import InputError, unknown

SYNONYMS = {np.fabs: np.absolute, np.fmin: np.minimum, np.fmax: np.maximum, np.float_power: np.power}
SIGNS = {np.add: "+", np.subtract: "-", np.multiply: "*", np.divide: "/", np.power: "**"}
SIGNS |= {np.less_equal: "<=", np.greater_equal: ">=", np.equal: "="}


@operate.register
def _operate(_: Map, function: Callable[..., Any], *operands: Any) -> Any:
    function = SYNONYMS.get(function, function)  # type: ignore[call-overload]
    if function in WHOLES:
        return WHOLES[function](*operands)
    if function in (np.less, np.greater):
        raise InputError("a constraint includes its bound; write <= or >=")
    if function not in (*PARTIALS, *SIGNS):
        raise unknown("function of maps", function.__name__, [each.__name__ for each in PARTIALS])
    operands = _aligned(function, operands)
    rule: Callable[..., Any] = RULES.get(function, _pointwise)
    return rule(function, *operands)


def equal(f: Any, g: Any) -> Constraint:
    """The constraint f = g. Python's == keeps its meaning for maps."""
    if not (isinstance(f, Map) or isinstance(g, Map)):
        raise InputError("equal takes a map and a map or data")
    return _comparison(np.equal, *_aligned(np.equal, [f, g]))


def _aligned(function: Any, operands: Sequence[Any]) -> tuple[Any, ...]:
    """The operands, with all maps in one space. A number serves any function, and a function any number of them."""
    operands = [x.item() if isinstance(x, np.ndarray) and x.ndim == 0 else x for x in operands]
    maps = [x for x in operands if isinstance(x, Map)]
    where = f"in f {SIGNS[function]} g" if function in SIGNS else f"in {function.__name__}(f, g)"
    domain = common_domain(maps, f"{where}, the argument of g")
    spaces = [f.codomain for f in maps] + [x.space for x in operands if isinstance(x, Vector)]
    spaces += [Space(x.size) for x in operands if isinstance(x, np.ndarray) and spaces[0].is_number]
    space = max(spaces, key=lambda X: (not X.is_number, len(X.factors)))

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

    return tuple(fitted(x) if isinstance(x, Map) else float(x) if _is_number(x) else x for x in operands)


def _is_number(x: Any) -> bool:
    return isinstance(x, Real) or (isinstance(x, Vector) and x.space.is_number)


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
    return Composition(f.domain, f.codomain, list(map(product, f.codomain.factors, f.ends, g.ends)))


def _quotient(function: Any, a: Any, b: Any) -> Map:
    if isinstance(b, float) or (isinstance(a, Map) and isinstance(b, Map) and not reads(b.ends)):
        return a * (1 / b)
    return _pointwise(function, a, b) if isinstance(b, Map) else multiplication(1 / a.codomain.function(b)) @ a


def _power(function: Any, a: Any, b: Any) -> Map:
    if isinstance(b, float) and b in (0, 1, 2):
        return _pointwise(np.square, a) if b == 2 else b * a + (1 - b)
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


def _total(f: Map) -> Map:
    return reduce(add, (g if g.codomain.is_number else repetition(g.codomain).H @ g for g in factors_of(f)))


def _clip(f: Any, lower: Any, upper: Any) -> Map:
    if not (isinstance(lower, Map) or isinstance(upper, Map) or f.codomain.is_number):
        return projection(f.codomain, lower, upper, name="clip") @ f
    raised = f if lower is None else np.maximum(f, lower)
    return raised if upper is None else np.minimum(raised, upper)


def _matrix_times(entries: Any, f: Any) -> Map:
    """A matrix, or a row, times a map whose value is a list of numbers."""
    if not isinstance(f, Map):
        raise InputError("f @ g chains two maps; for the value of f at some data, write f(data)")
    if isinstance(entries, Vector):
        return _total(entries * f)
    rows, X = entries if sp.issparse(entries) else np.atleast_2d(np.asarray(entries, float)), f.codomain
    if rows.ndim != 2 or rows.shape[1] != X.dimension:
        raise InputError(f"in A @ f, A has the shape {rows.shape}, but f has {X.dimension} entries in {X}")
    if isinstance(X, Product):
        ends = np.cumsum([component.dimension for component in X.components])
        return reduce(add, (rows[:, end - g.codomain.dimension : end] @ g for g, end in zip(f, ends, strict=True)))
    if X.is_plain:
        return matrix(rows, X, X if rows.shape[0] == X.size else Space(rows.shape[0])) @ f
    if not X.is_listed:
        raise InputError(
            f"in A @ f, f lies in {X}, whose entries depend on the mesh; use op.matrix(A, domain, codomain)"
        )
    return Span([X.function(row).frozen() for row in sp.csr_array(rows).toarray() / X.listed_weight]).H @ f


def _entry(f: Map, index: int | slice) -> Map:
    return sp.eye_array(f.codomain.size, format="csr")[np.atleast_1d(range(f.codomain.size)[index])] @ f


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
}
WHOLES: dict[Any, Callable[..., Any]] = {
    np.negative: lambda f: -1 * f,
    np.positive: lambda f: f,
    np.reciprocal: lambda f: 1 / f,
    np.matmul: _matrix_times,
    np.sum: _total,
    np.clip: _clip,
    np.take: _entry,
    np.transpose: adjoint,
}
