"""Maps whose value is a list of numbers: their entries, and their products with matrices."""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import scipy.sparse as sp

from opnep.core.arrays import real_array, unmasked
from opnep.core.maps import Composition, Map, common_domain
from opnep.core.matrices import matrix
from opnep.core.spaces import Product, Space
from opnep.core.spans import Span
from opnep.errors import InputError
from opnep.linalg.algebra import Array


def is_list(space: Space) -> bool:
    """Whether NumPy would hold a vector of this space in one row: Rⁿ, readings of sensors, or a stack of numbers."""
    if isinstance(space, Product):
        return all(component.is_number for component in space.components)
    return space.is_plain or space.is_listed


def holds_maps(data: Any) -> bool:
    """Whether data is a list or an array that has a map among its entries, such as `[p, 0]` for a parameter p."""
    if isinstance(data, np.ndarray) and data.dtype == object:
        data = list(data.flat)
    return isinstance(data, list | tuple) and any(isinstance(item, Map) or holds_maps(item) for item in data)


def matrix_times(entries: Any, f: Map) -> Map:
    """The map u ↦ A f(u) for a dense or sparse matrix A, or a single row."""
    if holds_maps(entries):
        table = np.atleast_2d(unmasked(entries))
        return joined([inner_product(joined(row), f) for row in table])
    rows, X = entries if sp.issparse(entries) else np.atleast_2d(real_array(entries)), f.codomain
    if rows.ndim != 2 or rows.shape[1] != X.dimension:
        raise InputError(f"in A @ f, A has the shape {rows.shape}, but f has {X.dimension} entries in {X}")
    if isinstance(X, Product):
        ends = np.cumsum([component.dimension for component in X.components])
        blocks = sp.csc_array(rows)
        terms = (matrix_times(blocks[:, end - g.codomain.dimension : end], g) for g, end in zip(f, ends, strict=True))
        return reduce(add, terms)
    if X.is_plain:
        return matrix(rows, X, X if rows.shape[0] == X.size else Space(rows.shape[0])) @ f
    if not X.is_listed:
        raise InputError(
            f"in A @ f, f lies in {X}, whose entries depend on the mesh; use op.matrix(A, domain, codomain)"
        )
    return Span([X.taken(row) for row in sp.csr_array(rows).toarray() / X.listed_weight]).H @ f


def selection(f: Map, select: Callable[[Array], Any]) -> Map:
    """The entries of f that `select` takes from an array of the same length, in the order in which it gives them."""
    count = f.codomain.dimension
    try:
        chosen = np.atleast_1d(select(np.arange(count)))
    except (IndexError, TypeError, ValueError) as error:
        raise InputError(str(error)) from error
    if chosen.ndim != 1 or not len(chosen):
        raise InputError(f"the value of a map is one row of one or more numbers, but this has the shape {chosen.shape}")
    return matrix_times(sp.eye_array(count, format="csr")[chosen], f)


def in_standard_space(f: Map) -> Map:
    """The same list of numbers as a map into Rⁿ, whose inner product has no weights."""
    X = f.codomain
    if (standard := Space(X.dimension)) == X:
        return f
    unit = sp.eye_array(X.dimension, format="csr")
    return matrix(unit, X, standard) @ f if X.is_plain else matrix_times(unit, f)


def inner_product(f: Map | Array, g: Map) -> Map:
    """The map Σ fₖ gₖ, for two lists of equal length."""
    if not isinstance(f, Map):
        return matrix_times(f, g)
    if (count := f.codomain.dimension) != g.codomain.dimension:
        raise InputError(f"an inner product needs lists of one length, got {count} and {g.codomain.dimension} entries")
    if f.codomain != g.codomain:
        f, g = in_standard_space(f), in_standard_space(g)
    return in_standard_space(matrix_times(np.ones(count), f**2 if f is g else f * g))


def joined(parts: Sequence[Any] | Array) -> Any:
    """Numbers, lists of numbers and maps of those, one after the other. Without a map among them, it is an array."""
    pieces = [joined(part) if holds_maps(part) else part for part in parts]
    pieces = [part if isinstance(part, Map) else np.atleast_1d(real_array(part)) for part in pieces]
    for part in pieces:
        if not (is_list(part.codomain) if isinstance(part, Map) else part.ndim == 1):
            raise InputError("only numbers and lists of numbers can be joined; for functions, write op.stack(f, g)")
    maps = [part for part in pieces if isinstance(part, Map)]
    data = [np.zeros(part.codomain.dimension) if isinstance(part, Map) else part for part in pieces]
    if not maps:
        return np.concatenate(data)
    starts, domain = np.cumsum([0, *map(len, data)]), common_domain(maps, "in a list of maps, the argument of one")
    total: Any = np.concatenate(data)
    for part, start in zip(pieces, starts, strict=False):
        if isinstance(part, Map):
            embedding = sp.eye_array(starts[-1], part.codomain.dimension, k=-start, format="csr")
            placed = in_standard_space(matrix_times(embedding, part))
            total = Composition(domain, placed.codomain, placed.ends) + total
    return total
