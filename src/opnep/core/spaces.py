"""Hilbert spaces with diagonal inner products, their products, and their vectors."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import accumulate, pairwise
from numbers import Integral, Real
from typing import Any, Self, SupportsIndex

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike

from opnep.core.arrays import real_array, unmasked
from opnep.core.dispatch import call
from opnep.core.nesting import Nested, NoCoarseVersion
from opnep.errors import InputError
from opnep.linalg.algebra import Algebra, Array
from opnep.linalg.multigrid.grids import Grid
from opnep.linalg.serial import SerialAlgebra
from opnep.linalg.sharing import PerThread, cached_property
from opnep.linalg.streams import LONG, Stream, Values, deferred, fill, is_constant, reductions

BORDER = 64
"""The largest dimension of a space whose entries count as separate numbers. Their dense matrices cost little."""

ORIGINS = "recipe", "label", "_copy", "_pending"
"""The attributes of a vector that tell how its entries are made."""


class Space(Nested):
    """A space with the inner product ⟨x, y⟩ = Σ wᵢ xᵢ yᵢ.

    `Space(n)` is Rⁿ and `Space(w)` has the weights w. `U * V` and `U ** n` are products.
    Under MPI, every rank has all entries of such a space; of a space on a mesh, only its own.
    """

    weights: Array
    is_listed, listed_weight = False, 1.0
    """Whether data may list all entries, whichever ranks own them; and the weight that they then all have."""
    times: Array | None = None
    """If the entries are amplitudes over time, the end of each step. Those of one step follow those of the last."""
    _is_standard = False

    def __init__(self, weights: int | ArrayLike, name: str | None = None, *, algebra: Algebra | None = None) -> None:
        own = np.ones(int(weights)) if isinstance(weights, Integral) else real_array(weights)
        self.weights = own if _is_frozen(own) else read_only(own.copy())
        self.algebra = algebra or SerialAlgebra()
        some = distinct(self.weights)
        if self.algebra.any(some.ndim != 1 or not 0 < some.min(initial=1) <= some.max(initial=1) < np.inf):
            raise InputError("a space needs a dimension, or a list of positive weights")
        self.size = len(self.weights)
        self.name = name or f"R^{self.size}"
        self._is_standard = self.is_plain and isinstance(weights, Integral) and name is None

    @cached_property
    def dimension(self) -> int:
        """The number of entries on all ranks together."""
        return self.algebra.sum(self.size)

    @cached_property
    def volume(self) -> float:
        """The sum of all weights."""
        return self.algebra.sum(float(self.weights.sum()))

    @cached_property
    def latest_bequest(self) -> PerThread[object]:
        """Keeps alive what the latest solve on this space has left for one that starts from its result."""
        return PerThread()

    @property
    def is_border(self) -> bool:
        """Whether the entries are a few numbers, each perhaps in its own unit, and not the values of one function."""
        return self.is_plain and self.size <= BORDER

    @property
    def is_plain(self) -> bool:
        """Whether it has no mesh, and is whole on every rank."""
        return type(self) is Space and self.algebra.ranks == 1

    @property
    def is_number(self) -> bool:
        return self._is_standard and self.size == 1

    def counts_in(self, algebra: Algebra) -> bool:
        """Whether this rank's entries count in a sum over some ranks. Of those that all have, only the first's do."""
        return self.algebra.ranks == algebra.ranks or algebra.rank == 0

    def members(self, where: Any) -> Vector:
        """Which entries lie in a region."""
        raise InputError(f"{self} has no mesh, and so no regions")

    def boundary(self, where: Any) -> Space | None:
        """L² of a part of the boundary, if `where` is one and the functions of this space have values there."""
        return None

    @property
    def grid(self) -> Grid | None:
        """The nodes of a mesh, if the entries are values there."""
        return None

    @property
    def factors(self) -> tuple[Space, ...]:
        """The spaces of which this is the product, with inner products of products flattened."""
        return (self,)

    def vector(self, values: Values | list[Values]) -> Vector:
        """The vector with these entries on this rank. They are not copied."""
        return Vector(self, values)

    def zeros(self) -> Vector:
        return self.vector(np.zeros(self.size))

    def random(self, seed: int = 0) -> Vector:
        """A vector of standard normal entries."""
        return self.vector(np.random.default_rng([seed, self.algebra.rank]).standard_normal(self.size))

    def function(self, data: Any) -> Vector:
        """The vector that `data` describes: a number, this rank's entries, or a vector of this space."""
        if isinstance(data, Vector):
            self.require(data.space, "the vector")
            return data
        if hasattr(data, "linearize"):
            raise InputError(
                "a map stands where data belongs. A parameter, which is a map too, can be a factor, as in p * f. "
                "For the value of a map at some u, write f(u), and for a bound that depends on the unknown, "
                "np.minimum(x, f) or np.maximum(x, f)"
            )
        if isinstance(data, Real):
            constant = self.vector(np.broadcast_to(float(data), self.size))
            constant.recipe, constant.label = lambda: self.coarse.function(data), float(data)
            return constant
        with self.algebra.together():
            values = unmasked(data)
            if values.dtype.kind not in "biuf":
                hint = "; a formula needs a mesh, as in fem.l2.function(formula)" * isinstance(data, str)
                raise InputError(f"cannot make a vector of {self} from a {type(data).__name__}{hint}")
            if self.is_plain and np.isnan(values).any():
                raise InputError(f"the value is nan at entry {np.argmax(np.isnan(values))}")
            vector = self.vector(np.full(self.size, values, float) if values.ndim == 0 else values.astype(float))
        return vector

    def taken(self, data: Any, may_be_infinite: bool = False) -> Vector:
        """As `function`, for a map to keep: its entries are finite, and later changes to `data` do not reach it."""
        vector = self.function(data).frozen()
        self.require_finite(vector, may_be_infinite)
        return vector

    def require_finite(self, x: Vector, may_be_infinite: bool = False) -> None:
        """Refuse a vector that has NaN among its entries or, unless that is allowed, an infinite one."""
        values = distinct(x.values)
        is_bad = np.isnan(values) if may_be_infinite else ~np.isfinite(values)
        if self.algebra.any(is_bad):
            with self.algebra.together():
                for first in np.flatnonzero(is_bad)[:1]:
                    raise InputError(f"the value is {values[first]} at {self.place_of(first)}")

    def place_of(self, entry: int) -> str:
        """Where one of this rank's entries lies, for a message."""
        return f"entry {entry}"

    def operand(self, data: Any) -> Any:
        """What a ufunc takes for some data beside a vector of this space. Numbers and arrays stay as they are."""
        if isinstance(data, str) or callable(data):
            return self.function(data)
        if isinstance(data, list | tuple) and self.is_listed:
            return self.function(data)
        if isinstance(data, list | tuple | np.ndarray):
            values = unmasked(data)
            return real_array(values) if values.dtype == object else values
        return data

    def entries(self, x: Vector) -> Array:
        """All entries of a vector, on every rank, if the space `is_plain` or `is_listed`."""
        return x.values

    def resembles(self, other: Space) -> bool:
        """Whether the two are the same kind of space, perhaps on different meshes."""
        return [type(factor) for factor in self.factors] == [type(factor) for factor in other.factors]

    def adopt(self, x: Vector) -> Vector:
        """A vector of a space that resembles this one, as near as it can be had here."""
        return self.function(x.values if self.is_plain else x)

    def distribute(self, data: Any) -> list[Any]:
        """The part of `data` that concerns each of the factors."""
        return [data]

    def split(self, values: Array) -> list[Array]:
        """Views of the entries of each factor."""
        return [values[a:b] for a, b in pairwise(accumulate((f.size for f in self.factors), initial=0))]

    def join(self, parts: Sequence[Values | float], apart: bool = False) -> Vector:
        """The vector with these entries, or this constant, in each factor. Lasting parts may stay `apart`."""
        arrays = [
            part if isinstance(part, np.ndarray | Stream) else np.full(factor.size, part)
            for part, factor in zip(parts, self.factors, strict=True)
        ]
        if len(arrays) == 1:
            return self.vector(arrays[0])
        apart = (apart and self.size >= LONG) or any(isinstance(part, Stream) for part in arrays)
        return self.vector(arrays if apart else np.concatenate(arrays))

    def require(self, other: Space, what: str) -> None:
        if other != self:
            twin = " (two spaces of that name, made separately)" if str(other) == str(self) else ""
            raise InputError(f"{what} lies in {other}, but {self} is needed{twin}{self.advice(other)}")

    def advice(self, other: Space) -> str:
        """How to get from another space to this one."""
        return ""

    def coarsen(self) -> Self:
        """Numbers without a mesh stay what they are."""
        if not self.is_plain:
            raise NoCoarseVersion(f"{self} has no mesh")
        return self

    def prolong(self, coarse: Vector) -> Vector:
        """A vector of the coarse space, carried to this one."""
        return coarse

    def restrict(self, fine: Vector) -> Vector:
        """Local averages of a vector of this space, in the coarse one."""
        return self.coarse.vector(fine.values)

    def __eq__(self, other: object) -> bool:
        is_alike = self._is_standard and isinstance(other, Space) and other._is_standard and self.size == other.size
        return self is other or is_alike

    def __hash__(self) -> int:
        return self.size if self._is_standard else id(self)

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        return "NOWHERE" if self is NOWHERE else super().__reduce_ex__(protocol)

    def __deepcopy__(self, memo: object) -> Self:
        """A space never changes, and the copy of a vector must lie in the same one."""
        return self

    def __mul__(self, other: Space) -> Product:
        return Product(self, other)

    def __pow__(self, count: int) -> Product:
        return Product(*[self] * count)

    def __repr__(self) -> str:
        return self.name


class Product(Space):
    """The product of spaces. A vector stores its components one after the other."""

    def __init__(self, *components: Space) -> None:
        if not components:
            raise InputError("a product needs at least one space")
        self.components, self.algebra = components, widest(components)
        if any(X.algebra.ranks != self.algebra.ranks and not X.is_plain for X in self.factors):
            raise InputError(f"the spaces {components} are not distributed over the same ranks")
        self.size = sum(component.size for component in components)
        alike = len(set(components)) == 1
        self.name = f"({components[0]})^{len(components)}" if alike else f"({' x '.join(map(str, components))})"

    @cached_property
    def dimension(self) -> int:
        return sum(component.dimension for component in self.components)

    @property
    def weights(self) -> Array:  # type: ignore[override]
        return np.concatenate([factor.weights for factor in self.factors])

    @cached_property
    def factors(self) -> tuple[Space, ...]:
        return tuple(factor for component in self.components for factor in component.factors)

    def random(self, seed: int = 0) -> Vector:
        x = super().random(seed)
        return self._agreed(x.parts) if self.algebra.ranks > 1 else x

    def _agreed(self, parts: Sequence[Vector]) -> Vector:
        """The vector of these parts, with the first rank's version of those that every rank has."""
        pairs = zip(self.factors, parts, strict=True)
        return self.join([self.algebra.gather(x.values)[0] if X.is_plain else x.values for X, x in pairs])

    def function(self, data: Any) -> Vector:
        """As for any space. A list gives each component its own data; other data serves them all."""
        if isinstance(data, np.ndarray) or (isinstance(data, Vector) and data.space == self):
            return super().function(data)
        return self.join([f.function(part).values for f, part in zip(self.factors, self.distribute(data), strict=True)])

    def operand(self, data: Any) -> Any:
        if isinstance(data, list | tuple) and len(data) == len(self.components):
            return self.function(data)
        return super().operand(data)

    def distribute(self, data: Any) -> list[Any]:
        if isinstance(data, np.ndarray) or (isinstance(data, Vector) and isinstance(data.space, Product)):
            return list(super().function(data).parts)
        if not isinstance(data, list | tuple):
            return [data] * len(self.factors)
        if len(data) != len(self.components):
            raise InputError(f"{self} has {len(self.components)} components, but {len(data)} values are given")
        return [part for space, item in zip(self.components, data, strict=True) for part in space.distribute(item)]

    def adopt(self, x: Vector) -> Vector:
        if len(x.parts) != len(self.factors):
            raise InputError(f"a vector of {x.space} cannot be carried over to {self}")
        return self.join([f.adopt(part).values for f, part in zip(self.factors, x.parts, strict=True)])

    def coarsen(self) -> Self:
        return type(self)(*(component.coarse for component in self.components))

    def prolong(self, coarse: Vector) -> Vector:
        return self._agreed([f.prolong(part) for f, part in zip(self.factors, coarse.parts, strict=True)])

    def restrict(self, fine: Vector) -> Vector:
        return self.coarse.join([part.coarse.values for part in fine.parts])

    def __reduce__(self) -> tuple[Any, ...]:
        return Product, self.components

    def __mul__(self, other: Space) -> Product:
        return Product(*self.components, other)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Product) and self.components == other.components

    def __hash__(self) -> int:
        return hash(self.components)


class Vector(Nested, NDArrayOperatorsMixin):
    """An element of a space. Arithmetic, comparisons and NumPy's ufuncs act pointwise, on vectors and any data.

    `values` are the entries that this rank owns. In a product, `x[i]` is a component.
    """

    recipe: Callable[[], Vector] | None = None
    """Makes the same function on the coarser mesh, where that is known better than by averaging."""
    label: str | float | None = None
    """The expression or the number that it was made from."""
    _copy: Self | None = None
    _pending: list[Values] | None = None

    def __init__(self, space: Space, values: Values | list[Values]) -> None:
        """Entries that are put off come as a stream, or as a list with those of each factor."""
        self.space = space
        if isinstance(values, Vector):  # A formula of vectors, in the place of its entries.
            values = values.values
        if not isinstance(values, list) and values.shape != (space.size,):
            raise InputError(f"a vector of {space} has {space.size} entries, got shape {values.shape}")
        if isinstance(values, list | Stream):
            self._pending = values if isinstance(values, list) else [values]
        else:
            self.values = values

    @cached_property
    def values(self) -> Array:
        pieces = self.pieces
        values = np.asarray(pieces[0]) if len(pieces) == 1 else np.empty(self.space.size)
        if len(pieces) > 1:
            for target, piece in zip(self.space.split(values), pieces, strict=True):
                fill([target], [piece])
        # What was put off is dropped last, so that Ctrl-C and other threads always find one of the two.
        values = vars(self).setdefault("values", values)
        self._pending = None
        return values

    @property
    def is_deferred(self) -> bool:
        return "values" not in vars(self)

    @property
    def pieces(self) -> list[Values]:
        """The entries of each factor. Those that are put off stay so."""
        pending = self._pending
        return pending if pending and self.is_deferred else self.space.split(self.values)  # type: ignore[return-value]

    @property
    def content(self) -> Values:
        """The entries, which may be put off unless the space is a product."""
        pending = self._pending
        return pending[0] if pending and self.is_deferred and len(pending) == 1 else self.values

    @property
    def parts(self) -> list[Vector]:
        """One vector for each of the space's factors."""
        return [f.vector(part) for f, part in zip(self.space.factors, self.pieces, strict=True)]

    def frozen(self) -> Self:
        """This vector if its entries cannot be changed, and else a copy whose entries cannot."""
        if _is_frozen(self.values):
            return self
        # Maps with the very same data are one node of a graph, so the copy serves again while it is right.
        copy = self._copy
        if copy is None or self.space.algebra.any(copy.values != self.values):
            copy = type(self)(self.space, read_only(self.values.copy()))
            copy.recipe, copy.label = self.recipe, self.label
            self._copy = copy
        return copy

    def dot(self, other: Vector) -> float:
        """The inner product of the space."""
        if not isinstance(other, Vector):
            other = self.space.function(other)
        self.space.require(other.space, "the other vector")
        return float(inner_products(self, other)[0, 1])

    def norm(self) -> float:
        return float(np.sqrt(inner_products(self)[0, 0]))

    def max(self) -> float:
        """The largest entry on any rank."""
        return self._extreme(1)

    def min(self) -> float:
        return -self._extreme(-1)

    def _extreme(self, sign: int) -> float:
        def largest(x: Array) -> float:
            return -np.inf if not len(x) else float(x.max()) if sign > 0 else -float(x.min())

        found = [each for piece in self.pieces for each in reductions(largest, distinct(piece))]
        return self.space.algebra.max(float(np.max(found)))

    def coarsen(self) -> Vector:
        return self.recipe() if self.recipe else self.space.restrict(self)

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        if isinstance(self.label, float) and is_constant(self.values):
            return Space.function, (self.space, self.label)
        return super().__reduce_ex__(protocol)

    def __getstate__(self) -> dict[str, object]:
        """A copy has the entries, but not the code that they came from."""
        kept = {name: item for name, item in super().__getstate__().items() if name not in ORIGINS}
        return kept | {"values": self.values}

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype, copy=copy)

    def sum(self, axis: int | None = None) -> Any:
        """The sum of the entries; of a function, its integral over where it lives."""
        return call(self, np.sum, [self], {"axis": axis})

    def clip(self, min: Any = None, max: Any = None) -> Vector:
        raised: Any = self if min is None else np.maximum(self, min)
        return raised if max is None else np.minimum(raised, max)

    def __array_function__(
        self, function: Callable[..., Any], types: Iterable[type], arguments: Sequence[Any], options: Mapping[str, Any]
    ) -> Any:
        has_map = any(hasattr(kind, "linearize") for kind in types)
        return NotImplemented if has_map else call(self, function, arguments, options)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(hasattr(operand, "linearize") for operand in inputs):
            return NotImplemented
        if method != "__call__" or options or ufunc.nout != 1 or ufunc.signature:
            return call(self, getattr(ufunc, method), inputs, options)
        space, operands = aligned(inputs)
        if not all(map(_cannot_change, operands)):
            return space.vector(ufunc(*(x.values if isinstance(x, Vector) else x for x in operands)))
        count = len(space.factors)
        pieces = zip(*(x.pieces if isinstance(x, Vector) else [x] * count for x in operands), strict=True)
        return space.join([deferred(ufunc, *each) for each in pieces])

    def _makes_a_new_vector(self, other: Any) -> Any:
        """Decline an operation in place. `x += y` is then `x = x + y`, and what holds the old x is unchanged."""
        return NotImplemented

    __iadd__ = __isub__ = __imul__ = __itruediv__ = __ifloordiv__ = __imod__ = __ipow__ = _makes_a_new_vector
    __iand__ = __ior__ = __ixor__ = __ilshift__ = __irshift__ = __imatmul__ = _makes_a_new_vector

    def __float__(self) -> float:
        if not (self.space.dimension == self.space.size == 1):
            raise TypeError(f"a vector of {self.space} is no single number")
        return float(self.values[0])

    def __iter__(self) -> Iterator[Vector]:
        if self.space.is_plain or self.space.is_listed:
            return map(Space(1).vector, self.space.entries(self)[:, None])
        if not isinstance(self.space, Product):
            raise TypeError(f"{self.space} is no product; the entries of a vector are its `values`")
        if self.is_deferred:
            pieces = iter(self.pieces)
            return (s.join([next(pieces) for _ in s.factors]) for s in self.space.components)
        ends = accumulate((component.size for component in self.space.components), initial=0)
        return (s.vector(self.values[a:b]) for s, (a, b) in zip(self.space.components, pairwise(ends), strict=True))

    def __getitem__(self, index: Any) -> Any:
        if not (self.space.is_plain or self.space.is_listed):
            return list(self)[index]
        chosen = np.atleast_1d(self.space.entries(self)[index])
        is_whole = self.space.is_plain and len(chosen) == self.space.size  # As for maps, it then keeps its space.
        return (self.space if is_whole else Space(len(chosen))).vector(chosen)

    def __bool__(self) -> bool:
        raise TypeError("a vector is neither true nor false; combine conditions with & and |")

    def __repr__(self) -> str:
        return f"<vector of {self.space}>"


def is_finite(x: Vector) -> bool:
    """Whether all entries on all ranks are finite. Only such a vector may become data of a map."""
    return not x.space.algebra.any(~np.isfinite(x.values))


def common_space(spaces: Iterable[Space]) -> Space:
    """The space of a pointwise formula: a number goes with any space, and a function with a product of its own."""
    return max(spaces, key=lambda X: (not X.is_number, len(X.factors), isinstance(X, Product)))


def aligned(operands: Sequence[Any]) -> tuple[Space, list[Any]]:
    """The space in which a ufunc of some vectors and data has its value, and the operands as it takes them."""
    spaces = [x.space for x in operands if isinstance(x, Vector)]
    space = common_space(spaces)

    def fitted(x: Any) -> Any:
        if not isinstance(x, Vector):
            return space.operand(x)
        if x.space == space:
            return x
        if x.space.is_number:
            return x.values[0]
        if set(space.factors) != {x.space}:
            spaces[0].require(spaces[-1], "the other vector")
        return space.join([x.values] * len(space.factors))

    found = [fitted(x) for x in operands]
    lengths = [x.size for x in found if isinstance(x, np.ndarray)]
    return Space(max(lengths)) if space.is_number and lengths else space, found


def inner_products(*vectors: Vector) -> Array:
    """The matrix of those of some vectors of one space, from one pass over their entries."""

    def products(weights: Array, *x: Array) -> Array:
        if is_constant(weights):
            return np.array([[np.einsum("i,i", a, b, dtype=float) for b in x] for a in x]) * weights[0]
        return np.array([[np.einsum("i,i", a, b) for b in x] for a in (weights * a for a in x)])

    space = vectors[0].space
    factors = zip(space.factors, *(x.pieces for x in vectors), strict=True)
    counted = [(X, *x) for X, *x in factors if X.counts_in(space.algebra)]
    blocks: list[Array] = [each for X, *x in counted for each in reductions(products, X.weights, *x)]
    return space.algebra.sum(np.asarray(np.sum(blocks, axis=0)))


def widest(spaces: Iterable[Space]) -> Algebra:
    """The ranks that share some of these spaces."""
    return max((space.algebra for space in spaces), key=lambda algebra: algebra.ranks)


def derived(function: Callable[..., Array], *vectors: Vector) -> Vector:
    """A pointwise function of some data, which is the same function of theirs on a coarser mesh."""
    if all(isinstance(x.label, float) for x in vectors):
        return vectors[0].space.function(float(function(*(x.label for x in vectors))))
    found = vectors[0].space.vector(read_only(np.array(function(*(x.values for x in vectors)))))
    found.recipe = lambda: derived(function, *(x.coarse for x in vectors))
    return found


def mapped(f: Any, x: Vector) -> Vector:
    """The value of a map at some data, which on a coarser mesh is that of the map there."""
    value = f(x)
    value.recipe = lambda: mapped(f.coarse, x.coarse)
    return value


def distinct(values: Any) -> Any:
    """The entries, or one for all of a constant."""
    return values[:1] if is_constant(values) else values


def _cannot_change(operand: Any) -> bool:
    if not isinstance(operand, Vector):
        return isinstance(operand, Real)
    return operand.is_deferred or _is_frozen(operand.values)


def _is_frozen(values: Array) -> bool:
    """A view that cannot be written to may yet show an array that can."""
    is_number = values.strides == (0,) and getattr(values.base, "ndim", None) == 0
    return not values.flags.writeable and (values.base is None or is_number)


def read_only(values: Array) -> Array:
    values.flags.writeable = False
    return values


NOWHERE = Space(1, "no unknown")
"""The domain of a map of parameters alone, which fits with any other."""
