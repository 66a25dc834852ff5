"""NumPy's functions of vectors, other than its pointwise ufuncs.

Sums, means and extremes are those of the whole vector on all ranks, and mean what they mean for a map. Any other
function sees the array of this rank's `values`.
"""

from collections.abc import Callable, Mapping, Sequence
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


@call.register
def _call(_: Vector, function: Callable[..., Any], arguments: Sequence[Any], options: Mapping[str, Any]) -> Any:
    if isinstance(ufunc := getattr(function, "__self__", None), np.ufunc):
        return _ufunc_call(ufunc, function, arguments, options)
    if not (arguments and isinstance(x := arguments[0], Vector)):
        return _as_for_arrays(function, arguments, options)
    others = arguments[1:]
    if _means_what_it_means_for_a_map(function, x.space, others, options):
        value = function(identity(x.space), *others, **options)(1.0 * x)
        return float(value) if value.space.is_number else value
    if function in OVER_ALL_RANKS and not others and not options:
        return OVER_ALL_RANKS[function](x)
    if function is np.clip:  # Its bounds may be expressions.
        others = [x.space.operand(bound) for bound in others]
        options = {name: item if name == "out" else x.space.operand(item) for name, item in options.items()}
    # These functions would call the vector's method of the same name, with NumPy's arguments.
    has_method = function in (*OVER_ALL_RANKS, np.sum, np.clip)
    return _as_for_arrays(function, [x.values if has_method else x, *others], options)


def _ufunc_call(
    ufunc: np.ufunc, method: Callable[..., Any], operands: Sequence[Any], options: Mapping[str, Any]
) -> Any:
    """A call of a ufunc that is more than a new vector of its values: one with `out`, a product, or a reduction."""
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


def _means_what_it_means_for_a_map(
    function: Callable[..., Any], space: Space, others: Sequence[Any], options: Mapping[str, Any]
) -> bool:
    """That is so where the entries alone do not tell: for weights, for several ranks, and across components."""
    if space.is_plain and space == Space(space.size):
        return False
    if function in (np.sum, np.mean) or (function is np.average and len(others) < 2 and "weights" not in options):
        return True
    has_axis = options.get("axis") is not None or len(others) > int(function is np.linalg.norm)
    has_components = isinstance(space, Product) and not is_list(space)
    return function in (np.linalg.norm, np.linalg.vector_norm, np.prod) and has_axis and has_components


def _as_for_arrays(function: Callable[..., Any], arguments: Sequence[Any], options: Mapping[str, Any]) -> Any:
    """NumPy's own implementation, which turns each vector into an array."""
    return np.empty(0).__array_function__(function, (), tuple(arguments), dict(options))
