"""NumPy's functions of vectors, other than its pointwise ufuncs.

Sums, means and extremes are those of the whole vector on all ranks, and mean what they mean for a map. Any other
function sees the array of this rank's `values`.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from types import MappingProxyType
from typing import Any

import numpy as np

from opnep.core.dispatch import call
from opnep.core.lists import is_list
from opnep.core.maps import identity
from opnep.core.spaces import Product, Space, Vector, aligned
from opnep.errors import InputError

OVER_ALL_RANKS: Mapping[Callable[..., Any], Callable[[Vector], float | bool]] = MappingProxyType(
    {
        **dict.fromkeys([np.max, np.amax], Vector.max),
        **dict.fromkeys([np.min, np.amin], Vector.min),
        np.ptp: lambda x: x.max() - x.min(),
        np.any: lambda x: (x != 0).max() > 0,
        np.all: lambda x: (x != 0).min() > 0,
    }
)


ACROSS_COMPONENTS: Mapping[Callable[..., Any], np.ufunc] = MappingProxyType(
    {np.max: np.maximum, np.amax: np.maximum, np.min: np.minimum, np.amin: np.minimum}
)

REDUCTIONS = frozenset(
    {*OVER_ALL_RANKS, np.sum, np.mean, np.average, np.prod, np.var, np.std, np.linalg.norm, np.linalg.vector_norm}
)


@call.register
def _call(_: Vector, function: Callable[..., Any], arguments: Sequence[Any], options: Mapping[str, Any]) -> Any:
    if isinstance(ufunc := getattr(function, "__self__", None), np.ufunc):
        return _ufunc_call(ufunc, function, arguments, options)
    if function not in REDUCTIONS and function is not np.clip:
        return _as_for_arrays(function, arguments, options)
    named = inspect.signature(function).bind(*arguments, **options).arguments
    x = named.pop(next(iter(named)))
    if not isinstance(x, Vector):
        return _as_for_arrays(function, arguments, options)
    named = {name: item for name, item in (named.pop("kwargs", {}) | named).items() if item is not None}

    if "axis" in named and isinstance(x.space, Product) and not is_list(x.space):
        if function in ACROSS_COMPONENTS and named == {"axis": 0}:
            return reduce(ACROSS_COMPONENTS[function], x)
        return _as_for_maps(function, x, named)
    if function in OVER_ALL_RANKS and not named:
        return OVER_ALL_RANKS[function](x)
    # In Rⁿ there are no weights to lose, and an array serves as well as a vector.
    has_weights = not (x.space.is_plain and x.space == Space(x.space.size))
    if has_weights and (function is np.sum or (function in (np.mean, np.average) and named.keys() <= {"axis"})):
        return _as_for_maps(function, x, named)
    if has_weights and function is np.clip and named.keys() <= {"a_min", "a_max", "min", "max"}:
        return x.clip(named.get("a_min", named.get("min")), named.get("a_max", named.get("max")))
    # Given the vector itself, NumPy would call its methods `sum`, `max` and `clip` with arguments that they lack.
    return function(*map(_values, arguments), **{name: _values(item) for name, item in options.items()})


def _as_for_maps(function: Callable[..., Any], x: Vector, options: Mapping[str, Any]) -> Vector | float:
    """The value at x of the map that the function makes of the unknown."""
    value = function(identity(x.space), **options)(1.0 * x)
    return float(value) if value.space.is_number else value


def _ufunc_call(
    ufunc: np.ufunc, method: Callable[..., Any], operands: Sequence[Any], options: Mapping[str, Any]
) -> Any:
    """The value of a ufunc call with options such as `out`, of a matrix product, or of a method such as `reduce`."""
    if ufunc is np.matmul and not options:
        first, second = operands
        if isinstance(first, Vector) and isinstance(second, Vector):
            return first.dot(second)
        if isinstance(second, Vector):
            return (first @ identity(second.space))(second)
    is_pointwise = method == ufunc.__call__ and not ufunc.signature
    space = None
    if is_pointwise and any(isinstance(x, Vector) for x in operands):
        space, operands = aligned(operands)
    targets = options.get("out", ())
    if any(isinstance(x, Vector) and not x.values.flags.writeable for x in targets):
        raise InputError("out: this vector cannot be changed; take the value that the function returns")
    arrays = {name: _values(item) for name, item in options.items()}
    if targets:
        method(*map(_values, operands), **arrays | {"out": tuple(map(_values, targets))})
        return targets[0] if len(targets) == 1 else targets
    found = method(*map(_values, operands), **arrays)
    if space is None:
        return found
    return space.vector(found) if ufunc.nout == 1 else tuple(map(space.vector, found))


def _values(x: Any) -> Any:
    return x.values if isinstance(x, Vector) else x


def _as_for_arrays(function: Callable[..., Any], arguments: Sequence[Any], options: Mapping[str, Any]) -> Any:
    """NumPy's own implementation, which turns each vector into an array. It is what arrays do for this call."""
    return np.empty(0).__array_function__(function, (), tuple(arguments), dict(options))
