"""NumPy's functions of maps, other than its ufuncs. Each gives the value that it gives for an array, or is refused.

To NumPy, a list of numbers is one row, and a product has its components along axis 0. The one exception is the sum,
which has the weights of its space, and so is the integral of a function. The mean of a function is that integral over
the volume. Other reductions of a function would depend on the mesh, and are refused.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from numbers import Integral, Real
from operator import add, mul
from types import MappingProxyType
from typing import Any

import numpy as np
import scipy.sparse as sp

from opnep.core.arrays import real_array, unmasked
from opnep.core.dispatch import call
from opnep.core.lists import holds_maps, in_standard_space, inner_product, is_list, joined, matrix_times, selection
from opnep.core.maps import Composition, Map, factors_of, stack
from opnep.core.pointwise import projection
from opnep.core.spaces import Product, Vector
from opnep.core.spans import repetition
from opnep.core.ufuncs import Length
from opnep.errors import InputError


@call.register
def _call(_: Map, function: Callable[..., Any], arguments: Sequence[Any], options: Mapping[str, Any]) -> Any:
    name = f"{function.__module__.replace('numpy', 'np')}.{function.__name__}"
    if function not in FUNCTIONS:
        raise InputError(f"{name} does not take maps. {ADVICE.get(function, GENERAL_ADVICE)}")
    implementation, given = FUNCTIONS[function], {key: item for key, item in options.items() if item is not None}
    signature = inspect.signature(implementation)
    try:
        signature.bind(*arguments, **given)
    except TypeError:
        raise InputError(f"{name} of a map takes only the arguments {', '.join(signature.parameters)}") from None
    try:
        return implementation(*arguments, **given)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _map(data: Any) -> Map:
    """The argument that has to be a map. NumPy also comes here if only another one is, such as a shift or a count."""
    f = joined(data) if holds_maps(data) else data
    if not isinstance(f, Map):
        raise InputError("only the array may be a map, and no count, place or option")
    return f


def _list(data: Any, axis: Any = None) -> Map:
    """The argument of a function that works on one row of numbers."""
    if not is_list((f := _map(data)).codomain):
        raise InputError(
            f"it takes a list of numbers, but this map has its values in {f.codomain}. Of functions, "
            "np.sum(f * g) is the inner product, np.sqrt(np.sum(f**2)) the norm, and fem.grad() gives the slopes"
        )
    if not (axis is None or (isinstance(axis, Integral) and axis in (0, -1))):
        raise InputError("a list of numbers has only the axis 0")
    return f


def _option(value: Any) -> Any:
    """A count, a shift or some places, which cannot follow a map."""
    if isinstance(value, Map) or holds_maps(value):
        raise InputError("only the array may be a map, and no count, place or option")
    return value


def _is_across_components(f: Map, axis: Any) -> bool:
    """Whether a reduction runs across the components of a product at each point, and not over all of f."""
    if _option(axis) is None:
        return False
    if not isinstance(f.codomain, Product) or is_list(f.codomain):
        if not (isinstance(axis, Integral) and axis in (0, -1)):
            raise InputError("this map has only the axis 0")
        return False
    if axis != 0:
        raise InputError("axis=0 runs across the components. For each by itself, write op.stack(*map(np.sum, f))")
    return True


def _sum(a: Any, axis: Any = None) -> Map:
    if _is_across_components(f := _map(a), axis):
        return reduce(add, f)
    return reduce(add, (g if g.codomain.is_number else repetition(g.codomain).H @ g for g in factors_of(f)))


def _mean(a: Any, axis: Any = None) -> Map:
    if _is_across_components(f := _map(a), axis):
        return reduce(add, f) / len(list(f))
    if is_list(f.codomain):
        return _average(f, weights=np.ones(f.codomain.dimension))
    return _sum(f) / sum(factor.volume for factor in f.codomain.factors)


def _average(a: Any, axis: Any = None, weights: Any = None) -> Map:
    if weights is None:
        return _mean(a, axis)
    weights = joined([weights])
    total = np.sum(in_standard_space(weights)) if isinstance(weights, Map) else weights.sum()
    return _dot(weights, _list(a, axis) if isinstance(a, Map) else a) / total


def _var(a: Any, axis: Any = None, *, ddof: float = 0) -> Map:
    f = in_standard_space(_list(a, axis))
    if not _option(ddof) < f.codomain.dimension:
        raise InputError("ddof must be less than the number of entries")
    return _sum((f - _mean(f)) ** 2) / (f.codomain.dimension - ddof)


def _std(a: Any, axis: Any = None, *, ddof: float = 0) -> Map:
    return _root(_var(a, axis, ddof=ddof))


def _prod(a: Any, axis: Any = None) -> Map:
    f = _map(a)
    return reduce(mul, f if _is_across_components(f, axis) else _list(f))


def _root(squares: Map) -> Map:
    edges = [Length(g.codomain).trace(g.ends)[0] for g in factors_of(squares)]
    return Composition(squares.domain, squares.codomain, edges)


def _norm(x: Any, ord: Any = None, axis: Any = None) -> Map:
    f = _map(x)
    power = 2 if ord is None else _option(ord)
    if not (isinstance(power, Real) and 1 <= float(power) < np.inf):
        raise InputError("ord must be a finite number from 1 on. To bound the largest entry, write abs(f) <= b")
    if not _is_across_components(f, axis):
        f, axis = in_standard_space(_list(f)), None
    return _root(_sum(f**2, axis)) if power == 2 else _sum(abs(f) ** power, axis) ** (1 / power)


def _vector_norm(x: Any, *, axis: Any = None, ord: Any = 2) -> Map:
    return _norm(x, ord, axis)


def _operand(data: Any) -> Any:
    """One side of a product of arrays: a map, a sparse matrix, a table with maps in it, or an array of numbers."""
    if isinstance(data, Map) or sp.issparse(data):
        return data
    if holds_maps(data):
        table = np.asarray(data)
        return joined(table) if table.ndim == 1 else table
    return real_array(data)


def _dot(a: Any, b: Any) -> Map:
    a, b = _operand(a), _operand(b)
    has_number = any(x.codomain.is_number if isinstance(x, Map) else x.ndim == 0 for x in (a, b))
    has_matrix = any(not isinstance(x, Map) and x.ndim > 1 for x in (a, b))
    if has_number and not has_matrix:
        return a * b
    if isinstance(b, Map):
        return inner_product(_list(a) if isinstance(a, Map) else a, _list(b))
    return matrix_times(b.T, _list(a))


def _inner(a: Any, b: Any) -> Map:
    b = _operand(b)
    return _dot(a, b if isinstance(b, Map) else b.T)


def _vdot(a: Any, b: Any) -> Map:
    rows = [_list(x) if isinstance(x, Map) else joined([unmasked(x).ravel()]) for x in (a, b)]
    return inner_product(*(rows if isinstance(rows[1], Map) else rows[::-1]))


def _diff(a: Any, n: int = 1, axis: Any = -1, prepend: Any = (), append: Any = ()) -> Map:
    if not (isinstance(n, Integral) and n >= 0):
        raise InputError("n must be a whole number that is not negative")
    if n == 0:
        return _list(a, axis)
    f = _list(joined([prepend, _list(a, axis) if isinstance(a, Map) else a, append]), axis)
    for _ in range(n):
        f = f[1:] - f[:-1]
    return f


def _cumsum(a: Any, axis: Any = None) -> Map:
    f = _list(a, axis)
    return matrix_times(np.tri(f.codomain.dimension), f)


def _flip(m: Any, axis: Any = None) -> Map:
    return selection(_list(m, axis), np.flip)


def _roll(a: Any, shift: Any, axis: Any = None) -> Map:
    return selection(_list(a, axis), lambda places: np.roll(places, _option(shift)))


def _take(a: Any, indices: Any, axis: Any = None) -> Map:
    return selection(_list(a, axis), lambda places: np.take(places, _option(indices)))


def _delete(arr: Any, obj: Any, axis: Any = None) -> Map:
    return selection(_list(arr, axis), lambda places: np.delete(places, _option(obj)))


def _repeat(a: Any, repeats: Any, axis: Any = None) -> Map:
    return selection(_list(a, axis), lambda places: np.repeat(places, _option(repeats)))


def _tile(A: Any, reps: Any) -> Map:
    return selection(_list(A), lambda places: np.tile(places, _option(reps)))


def _concatenate(arrays: Any, axis: Any = 0) -> Map:
    return _list(joined(list(arrays)), axis)


def _append(arr: Any, values: Any, axis: Any = None) -> Map:
    return _list(joined([arr, values]), axis)


def _stack(arrays: Any) -> Map:
    parts = list(arrays)
    if all(isinstance(part, Real) or (isinstance(part, Map) and part.codomain.is_number) for part in parts):
        return _list(joined(parts))
    return stack(*parts)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Map:
    lower, upper = min if a_min is None else a_min, max if a_max is None else a_max
    has_fixed_bounds = not any(isinstance(bound, Map) or holds_maps(bound) for bound in (lower, upper))
    if has_fixed_bounds and not _map(a).codomain.is_number:
        return projection(_map(a).codomain, lower, upper, name="clip") @ _map(a)
    raised = a if lower is None else np.maximum(a, lower)
    return raised if upper is None else np.minimum(raised, upper)


def _polyval(p: Any, x: Any) -> Map:
    """Horner's rule, in which the coefficients may be maps too."""
    coefficients = _list(p) if isinstance(p, Map) else joined([p])
    if not isinstance(x, Map | Vector):
        x = joined([x])
    return reduce(lambda value, coefficient: value * x + coefficient, coefficients, 0 * x)


FUNCTIONS: Mapping[Callable[..., Any], Callable[..., Any]] = MappingProxyType(
    {
        np.sum: _sum,
        np.mean: _mean,
        np.average: _average,
        np.var: _var,
        np.std: _std,
        np.prod: _prod,
        np.linalg.norm: _norm,
        np.linalg.vector_norm: _vector_norm,
        np.dot: _dot,
        np.inner: _inner,
        np.vdot: _vdot,
        np.diff: _diff,
        np.cumsum: _cumsum,
        np.flip: _flip,
        np.roll: _roll,
        np.take: _take,
        np.delete: _delete,
        np.repeat: _repeat,
        np.tile: _tile,
        np.concatenate: _concatenate,
        np.hstack: _concatenate,
        np.append: _append,
        np.stack: _stack,
        np.clip: _clip,
        np.polyval: _polyval,
    }
)

GENERAL_ADVICE = (
    "Write it with arithmetic, ufuncs such as np.exp, A @ f, and "
    f"{', '.join(function.__name__ for function in FUNCTIONS)}; or call it on a value f(x)"
)
ADVICE: Mapping[Callable[..., Any], str] = MappingProxyType(
    {
        **dict.fromkeys(
            [np.max, np.amax, np.nanmax, np.min, np.amin, np.nanmin, np.ptp],
            "A constraint f <= b bounds every entry. To minimise the largest, minimise a further unknown t under "
            "f <= t. The larger of two maps is np.maximum(f, g)",
        ),
        **dict.fromkeys(
            [np.where, np.select, np.piecewise],
            "Write a kink with np.maximum, np.minimum or np.clip, and a choice by place as a factor of 0 and 1, "
            "such as fem.indicator(region) @ f",
        ),
        **dict.fromkeys([np.all, np.any], "A constraint such as f <= b holds for every entry by itself"),
        **dict.fromkeys([np.gradient, np.ediff1d], "np.diff takes a list of numbers, and fem.grad() a function"),
        np.trapezoid: "fem.integral() @ f integrates a function, and weights @ f a list",
        **dict.fromkeys([np.transpose, np.matrix_transpose], "The adjoint of a linear map is f.H"),
        **dict.fromkeys([np.size, np.ndim], "The number of entries is f.codomain.dimension"),
        # The arithmetic of a masked array asks for this, and does not leave the operation to the map.
        np.shape: "Its length is f.codomain.dimension. In place of a masked array before a map, write a.filled(value)",
        **dict.fromkeys([np.vstack, np.column_stack], "Several maps side by side are op.stack(f, g)"),
        np.linalg.solve: "For a small matrix A, write np.linalg.inv(A) @ f",
    }
)
