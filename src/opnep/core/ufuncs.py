"""NumPy's functions as pointwise maps of one or two arguments, with a table of their derivatives."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import reduce
from operator import add
from types import MappingProxyType
from typing import Any

import numpy as np

from opnep.core.graph import ZERO, Edge, combine, summands
from opnep.core.linear import Multiplication
from opnep.core.maps import ActiveSet, Constant, Linearization, Map, factors_of, identity, stack, zero
from opnep.core.printing import atom, label
from opnep.core.spaces import Product, Space, Vector
from opnep.linalg.streams import Stream, deferred, kept

TINY = float(np.finfo(float).tiny)

# The partial derivatives, which take arrays and maps alike. None stands for zero.
PARTIALS: MappingProxyType[np.ufunc, Sequence[Callable[..., Any] | None]] = MappingProxyType(
    {
        np.multiply: (lambda a, b: b, lambda a, b: a),
        np.divide: (lambda a, b: 1 / b, lambda a, b: -a / b**2),
        np.power: (lambda a, b: b * a ** (b - 1), lambda a, b: a**b * np.log(a)),
        np.square: (lambda a: 2 * a,),
        np.sqrt: (lambda a: 0.5 / np.sqrt(a),),
        np.cbrt: (lambda a: 1 / (3 * np.cbrt(a) ** 2),),
        np.exp: (np.exp,),
        np.expm1: (np.exp,),
        np.exp2: (lambda a: np.log(2) * np.exp2(a),),
        np.log: (lambda a: 1 / a,),
        np.log1p: (lambda a: 1 / (1 + a),),
        np.log2: (lambda a: 1 / (np.log(2) * a),),
        np.log10: (lambda a: 1 / (np.log(10) * a),),
        np.logaddexp: (lambda a, b: np.exp(a - np.logaddexp(a, b)), lambda a, b: np.exp(b - np.logaddexp(a, b))),
        np.sin: (np.cos,),
        np.cos: (lambda a: -np.sin(a),),
        np.tan: (lambda a: 1 + np.tan(a) ** 2,),
        np.arcsin: (lambda a: (1 - a**2) ** -0.5,),
        np.arccos: (lambda a: -((1 - a**2) ** -0.5),),
        np.arctan: (lambda a: 1 / (1 + a**2),),
        np.arctan2: (lambda a, b: b / (a**2 + b**2), lambda a, b: -a / (a**2 + b**2)),
        np.sinh: (np.cosh,),
        np.cosh: (np.sinh,),
        np.tanh: (lambda a: 1 - np.tanh(a) ** 2,),
        np.arcsinh: (lambda a: (a**2 + 1) ** -0.5,),
        np.arccosh: (lambda a: (a**2 - 1) ** -0.5,),
        np.arctanh: (lambda a: 1 / (1 - a**2),),
        # At the origin, any vector of the unit ball is a Newton derivative.
        np.hypot: (lambda a, b: a / (np.hypot(a, b) + TINY**0.5), lambda a, b: b / (np.hypot(a, b) + TINY**0.5)),
        np.absolute: (np.sign,),
        np.minimum: (lambda a, b: np.heaviside(b - a, 1), lambda a, b: np.heaviside(a - b, 0)),
        np.maximum: (lambda a, b: np.heaviside(a - b, 1), lambda a, b: np.heaviside(b - a, 0)),
        np.heaviside: (None, None),
        np.sign: (None,),
    }
)
SIGNS = {np.multiply: "{} * {}", np.divide: "{} / {}", np.power: "{}^{}", np.square: "{}^2"}
NAMES = {np.absolute: "abs", np.minimum: "min", np.maximum: "max"}


class Ufunc(Map):
    """A function at each point. Its `operands` are numbers and vectors, and None for each argument."""

    is_pointwise = True

    def __init__(self, space: Space, ufunc: np.ufunc, operands: Sequence[float | Vector | None]) -> None:
        count = sum(operand is None for operand in operands)
        self.domain, self.codomain = space if count == 1 else Product(*[space] * count), space
        self.ufunc, self.operands = ufunc, tuple(operands)

    @property
    def essence(self) -> Hashable:
        operands = (id(x) if isinstance(x, Vector) else repr(x) for x in self.operands)
        return type(self), self.ufunc, self.codomain, *operands

    def _filled(self, arguments: Sequence[Any], data: Callable[[Any], Any] = lambda x: x) -> list[Any]:
        following = iter(arguments)
        return [next(following) if operand is None else data(operand) for operand in self.operands]

    def _arrays(self, x: Vector) -> list[Any]:
        return self._filled(x.pieces, lambda operand: getattr(operand, "values", operand))

    @property
    def _partials(self) -> list[Callable[..., Any] | None]:
        return [f for f, operand in zip(PARTIALS[self.ufunc], self.operands, strict=True) if operand is None]

    def __call__(self, x: Any) -> Vector:
        arrays = self._arrays(x := self.domain.function(x))
        return self.codomain.vector(deferred(self.ufunc, *arrays) if x.is_deferred else self.ufunc(*arrays))

    def linearize(self, x: Vector) -> Linearization:
        arrays, dx = self._arrays(x), factors_of(identity(self.domain))
        slopes = [(deferred(f, *arrays), d) for f, d in zip(self._partials, dx, strict=True) if f]
        if self.ufunc is np.multiply and len(dx) == 2 and all(isinstance(each, Stream) for each in arrays):
            slopes = list(zip(arrays[::-1], dx, strict=True))  # A function that is in many products is stored once.
        factors = (self.codomain.vector(np.asarray(each, float)) for each in kept(*(slope for slope, _ in slopes)))
        terms = [Multiplication(factor) @ d for factor, (_, d) in zip(factors, slopes, strict=True)]
        return Linearization(self(x), reduce(add, terms, zero(self.domain, self.codomain)))

    def is_affine_in(self, factors: Sequence[int]) -> bool:
        return self.ufunc is np.multiply and len(factors) == 1

    def pullback(self, x: Map, value: Map, seed: Map) -> Map:
        operands = self._filled(factors_of(x))
        return stack(*(seed * f(*operands) if f else 0 * seed for f in self._partials))

    def spelled(self, *arguments: str) -> str:
        texts = self._filled(arguments, label)
        if self.ufunc in SIGNS:
            return SIGNS[self.ufunc].format(*map(atom, texts))
        return f"{NAMES.get(self.ufunc, self.ufunc.__name__)}({', '.join(texts)})"


class Kink(Ufunc):
    """The minimum or the maximum of two arguments, or the absolute value of one. At a tie, the first branch holds."""

    is_piecewise_linear = True

    def __init__(self, space: Space, ufunc: np.ufunc) -> None:
        super().__init__(space, ufunc, [None] * ufunc.nin)

    def branches(self, x: Any) -> list[Any]:
        return [x, -x] if self.ufunc is np.absolute else list(x)

    def linearize(self, x: Vector) -> Linearization:
        (a, b), (da, db) = self.branches(x), self.branches(identity(self.domain))
        test = np.less_equal if self.ufunc is np.minimum else np.greater_equal
        first = self.codomain.vector(np.asarray(test(a.content, b.content)))
        derivative = Multiplication(first) @ da + Multiplication(~first) @ db
        return Linearization(self(x), derivative, (ActiveSet(NAMES[self.ufunc], first),))

    def smoothed(self, width: float, typical: Vector) -> Map:
        (a, b), gap = self.branches(identity(self.domain)), abs(np.subtract(*self.branches(typical))).max()
        return (a + b + (-1 if self.ufunc is np.minimum else 1) * np.hypot(a - b, width * (gap or 1.0))) / 2


class Length(Ufunc):
    """The root of a sum of squares.

    The root has no slope at zero, but the slope of the squares is zero there. So any finite number in its place gives
    the zero vector, which is a Newton derivative of a norm at the origin.
    """

    def __init__(self, space: Space) -> None:
        super().__init__(space, np.sqrt, [None])

    @property
    def _partials(self) -> list[Callable[..., Any] | None]:
        return [lambda squares: 0.5 / np.sqrt(squares + np.heaviside(-squares, 1))]


def product(space: Space, a: Edge, b: Edge) -> Edge:
    """The edge of a · b. If either is data it is linear in the other, which the plan can then see through."""
    if ZERO in (a, b):
        return ZERO
    return _scaled(a, b) or _scaled(b, a) or Ufunc(space, np.multiply, [None, None]).trace([a, b])[0]


def _scaled(data: Edge, x: Edge) -> Edge | None:
    terms = []
    for term, c in summands(data).items():
        f = term.node.op
        if (number := number_of(term)) is not None:
            terms.append((c * number, x))
        elif isinstance(f, Constant) and f.is_fixed:
            terms.append((c, Multiplication(f.value).trace([x])[0]))
        elif isinstance(f, Multiplication) and (inner := _scaled(term.node.args[0], x)):
            terms.append((c, f.trace([inner])[0]))
        else:
            return None
    return combine(terms)


def number_of(edge: Edge) -> float | None:
    """The value of an edge that has the same number at every point, whatever the argument."""
    total = 0.0
    for term, c in summands(edge).items():
        f = term.node.op
        if not isinstance(f, Map) or not (isinstance(f, Constant) or f.repeats):
            return None
        if (number := f.number if isinstance(f, Constant) else number_of(term.node.args[0])) is None:
            return None
        total += c * number
    return total
