"""The checks that a user's arrays pass on their way in."""

from typing import Any

import numpy as np

from opnep.errors import InputError
from opnep.linalg.algebra import Array


def unmasked(data: Any) -> Array:
    """`np.asarray(data)`, which would drop a mask and so take whatever numbers lie beneath it."""
    if _has_masked_entry(data):
        raise InputError("the data has masked entries; give them values, as by data.filled(value)")
    try:
        return np.asarray(data)
    except ValueError as error:
        raise InputError("the rows of the data differ in length") from error


def _has_masked_entry(data: Any) -> bool:
    if isinstance(data, list | tuple):
        return any(map(_has_masked_entry, data))
    return isinstance(data, np.ndarray) and type(data) is not np.ndarray and bool(np.ma.is_masked(data))


def real_array(data: Any) -> Array:
    """The data as an array of floats. Complex numbers, texts and maps are refused, where NumPy might convert them."""
    values = unmasked(data)
    if values.dtype.kind not in "biufO":
        raise InputError(f"expected real numbers, got {'complex ones' if values.dtype.kind == 'c' else 'other data'}")
    try:
        # From a list, NumPy asks a map for an array and gets its refusal. `astype` would take a parameter's value.
        return np.array(values.tolist(), float) if values.dtype == object else values.astype(float, copy=False)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError("expected real numbers, got other data") from error
