"""Newton-differentiable maps, and their sums, stacks and chains (Lemma 3.3 of the paper)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from sys import _getframe
from typing import Any, NamedTuple, Self, overload

import numpy as np

from opnep.core.chaining import warn_if_meant_as_inner_product
from opnep.core.dispatch import adjoint_of, call, operate
from opnep.core.graph import ZERO, Edge, Graph, Input, Node, Sum, combine, inputs
from opnep.core.nesting import Nested
from opnep.core.printing import formula, label
from opnep.core.spaces import NOWHERE as NOWHERE
from opnep.core.spaces import Product, Space, Vector
from opnep.errors import InputError
from opnep.linalg.algebra import Array
from opnep.linalg.sharing import cached_property
from opnep.linalg.streams import Values


class ActiveSet(NamedTuple):
    """Where one branch of a nonsmooth map holds. A solver's history follows the sets that have a name."""

    name: str | None
    members: Vector


@dataclass(frozen=True)
class Linearization:
    """The value of a map at a point, a Newton derivative there, and the sets that decided it."""

    value: Vector
    derivative: Map
    sets: tuple[ActiveSet, ...] = ()


FIXED_NUMBER = (
    "a parameter or a map stands where a fixed number is needed, which would not follow it. "
    "For the value that a parameter has now, write float(p) or p.value"
)


def _operators(ufunc: np.ufunc) -> tuple[Callable[[Any, Any], Any], Callable[[Any, Any], Any]]:
    return lambda f, g: operate(f, ufunc, f, g), lambda f, g: operate(f, ufunc, g, f)


class Map(Nested, ABC):
    """A Newton-differentiable map from `domain` to `codomain`.

    Arithmetic and NumPy's ufuncs act at each point, on maps and data. They give maps again, as do `f @ g`, `f[i]`,
    `array @ f`, `f.sum()` and `stack(f, g)`. `f(x)` is a value, and `f <= g` a constraint.
    A new primitive sets its two spaces and defines `linearize`.
    """

    domain: Space
    codomain: Space
    is_linear = False
    is_solve = False
    """Whether this map solves an equation. The values of such maps are the unknowns on which `solve` iterates."""
    is_pointwise = False
    """Whether the value at each point depends on the argument at that point alone."""

    is_piecewise_linear = False
    """Whether its sets tell all that changes in its derivative."""
    is_dense = False
    """Whether it spreads a few numbers over a whole mesh."""
    repeats = False
    """Whether it gives one number at every point."""
    symbol: str | None = None
    """Its name in a formula, if not that of its class."""

    @property
    def calls_user_code(self) -> bool:
        """Whether its values come from a user's Python code, which may give other ones later."""
        return not type(self).__module__.startswith("opnep.")

    @abstractmethod
    def linearize(self, x: Vector) -> Linearization:
        """The value at x, and a Newton derivative there."""

    def __call__(self, x: Any) -> Vector:
        """The value at x, which is a vector or any other data that the domain takes."""
        return self.linearize(self.domain.function(x)).value

    def map_all(self, vectors: Sequence[Vector]) -> list[Vector]:
        """The values at several points; a solve takes them as one block."""
        return [self(x) for x in vectors]

    def smoothed(self, width: float, typical: Vector) -> Map:
        """A smooth map that tends to this one as `width` falls from about 1 to 0. A map with kinks may offer one.

        `typical` is an argument that the map has met, from which it can take a scale.
        """
        return self

    @property
    def H(self) -> Map:
        """The adjoint in the inner products of the two spaces; of an affine map, that of its linear part."""
        raise InputError(f"{self} is not linear, so it has no adjoint; that of its derivative exists")

    @property
    def essence(self) -> Hashable:
        """Primitives with the same essence and arguments are one node of a graph."""
        return id(self)

    def pullback(self, x: Map, value: Map, seed: Map) -> Map | None:
        """The map f'(x)* seed, of maps for the argument and the value; or None, for differences to serve."""
        return None

    def is_affine_in(self, factors: Sequence[int]) -> bool:
        """Whether it is affine in some factors of its argument while the others are held."""
        return self.is_linear

    def spelled(self, *arguments: str) -> str:
        return f"{self.symbol or type(self).__name__}({', '.join(arguments)})"

    def trace(self, args: Sequence[Edge]) -> list[Edge]:
        """The edges that carry this map's value, given those that carry its argument."""
        if self.is_linear and all(arg == ZERO for arg in args):
            return [ZERO] * len(self.codomain.factors)
        node = Node(self, tuple(args))
        return [Edge(node, factor) for factor in range(len(self.codomain.factors))]

    @property
    def edges(self) -> list[Edge]:
        return self.trace(inputs(len(self.domain.factors)))

    @property
    def ends(self) -> Sequence[Edge]:
        """The edges, behind which equal nodes need not have been merged. Composing with those costs no time."""
        return self.edges

    @overload
    def __matmul__(self, inner: Map) -> Map: ...
    @overload
    def __matmul__(self, inner: Vector) -> Vector: ...
    def __matmul__(self, inner: Map | Vector) -> Map | Vector:
        if not isinstance(inner, Map | Vector):
            raise InputError(
                "f @ g chains two maps. For the value of f at some data, write f(data); for its product with an "
                "array, np.dot(f, array)"
            )
        space = inner.space if isinstance(inner, Vector) else inner.codomain
        if isinstance(inner, Map) and space == self.codomain != self.domain:
            raise InputError(
                f"in f @ g, the value of g lies in {space}, but {self.domain} is needed{self.domain.advice(space)}. "
                "For an inner product, write np.sum(f * g)"
            )
        if isinstance(inner, Vector):
            if space == self.codomain == self.domain:
                warn_if_meant_as_inner_product(space, self.ends, None)
            return self(inner)
        self.domain.require(space, "in f @ g, the value of g")
        if space == self.codomain == inner.domain:
            warn_if_meant_as_inner_product(space, self.ends, inner.ends)
        return Composition(inner.domain, self.codomain, self.trace(inner.ends))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__":
            raise InputError(f"np.{ufunc.__name__}.{method} does not take maps; np.sum, np.prod and np.cumsum do")
        if "out" in options:
            raise InputError("an array cannot hold a map; write a = a + f in place of a += f, and give no out")
        if options:
            raise InputError(f"np.{ufunc.__name__} of a map takes no {' or '.join(options)}")
        return operate(self, ufunc, *operands)

    def __array_function__(
        self, function: Callable[..., Any], types: Iterable[type], arguments: Sequence[Any], options: Mapping[str, Any]
    ) -> Any:
        return call(self, function, arguments, options)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """An array of maps: one for each entry of a list of numbers, so that `A.dot(f)` is right; else the map itself.

        An array of numbers is refused, since a parameter would keep one value in it for good.
        """
        if dtype is not None and np.dtype(dtype) != object:
            raise InputError(FIXED_NUMBER)
        X = self.codomain
        # SciPy's sparse matrices leave `A @ f` to the map only if they see it as one object.
        is_for_scipy = _getframe(1).f_globals.get("__name__", "").startswith("scipy.sparse")
        if is_for_scipy or X.dimension == 1 or not (X.is_plain or X.is_listed):
            whole = np.empty((), object)
            whole[()] = self
            return whole
        return np.fromiter(self, object, X.dimension)

    def __float__(self) -> float:
        raise InputError(
            "a map is no number. Take NumPy's functions in place of those of math, or the value float(f(x)) at some x"
        )

    __add__, __radd__ = _operators(np.add)
    __sub__, __rsub__ = _operators(np.subtract)
    __mul__, __rmul__ = _operators(np.multiply)
    __truediv__, __rtruediv__ = _operators(np.divide)
    __pow__, __rpow__ = _operators(np.power)
    __le__, __ge__ = _operators(np.less_equal)[0], _operators(np.greater_equal)[0]
    __lt__, __gt__ = _operators(np.less)
    __rmatmul__ = _operators(np.matmul)[1]

    def __neg__(self) -> Map:
        return self * -1

    def __pos__(self) -> Map:
        return self

    def __abs__(self) -> Map:
        return operate(self, np.absolute, self)

    def sum(self, axis: int | None = None, out: None = None) -> Map:
        """The sum of the entries; of a function, its integral over where it lives."""
        return call(self, np.sum, [self], {"axis": axis, "out": out})

    def clip(self, min: Any = None, max: Any = None, out: None = None) -> Map:
        return call(self, np.clip, [self, min, max], {"out": out})

    def __iter__(self) -> Iterator[Map]:
        if self.codomain.is_plain or self.codomain.is_listed:
            return (self[k] for k in range(self.codomain.dimension))
        if not isinstance(self.codomain, Product):
            raise InputError(f"a map has components only if its values lie in a product, and not in {self.codomain}")
        edges = iter(self.ends)
        return (Composition(self.domain, s, [next(edges) for _ in s.factors]) for s in self.codomain.components)

    def __getitem__(self, index: Any) -> Any:
        if self.codomain.is_plain or self.codomain.is_listed:
            return call(self, np.take, [self, np.arange(self.codomain.dimension)[index]], {})
        return list(self)[index]

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.domain} -> {self.codomain}>"


class Constant(Map):
    """A node without arguments."""

    is_fixed = True

    def __init__(self, value: Vector) -> None:
        self.domain = self.codomain = value.space
        self.value = value

    def linearize(self, x: Vector) -> Linearization:
        return Linearization(self.value, zero(self.domain, self.codomain))

    @property
    def essence(self) -> Hashable:
        return id(self.value) if self.number is None else (self.codomain, self.number)

    @property
    def number(self) -> float | None:
        return self.value.label if isinstance(self.value.label, float) else None

    def spelled(self, *arguments: str) -> str:
        return label(self.value)

    def trace(self, args: Sequence[Edge]) -> list[Edge]:
        return [Edge(Node(self))]


class Composition(Map):
    """A graph of primitives. Each is evaluated once, however often its value is used."""

    def __init__(self, domain: Space, codomain: Space, outputs: Sequence[Edge]) -> None:
        self.domain, self.codomain = domain, codomain
        self._outputs = outputs

    @cached_property
    def graph(self) -> Graph:
        """It is made when needed, which most terms of a long formula never are."""
        return Graph(self._outputs)

    @cached_property
    def primitives(self) -> list[Map]:
        return [node.op for node in self.graph.nodes if isinstance(node.op, Map)]

    @cached_property
    def is_linear(self) -> bool:  # type: ignore[override]
        return all(primitive.is_linear for primitive in self.primitives)

    @property
    def calls_user_code(self) -> bool:
        return any(primitive.calls_user_code for primitive in self.primitives)

    @staticmethod
    def of(f: Map) -> Composition:
        return f if isinstance(f, Composition) else Composition(f.domain, f.codomain, f.edges)

    @property
    def edges(self) -> list[Edge]:
        return self.graph.outputs

    @property
    def ends(self) -> Sequence[Edge]:
        return self._outputs

    def trace(self, args: Sequence[Edge]) -> list[Edge]:
        return self.graph.rewrite(args)

    def replace(self, rule: Callable[[Node, Map], Map]) -> Composition:
        """The same graph, with what `rule` gives in place of each primitive."""
        arguments = inputs(len(self.domain.factors))
        outputs = self.graph.rewrite(arguments, lambda node, f, args: rule(node, f).trace(args or [ZERO]))
        return Composition(self.domain, self.codomain, outputs)

    def evaluate(
        self, x: Vector, apply: Callable[[Node, Map, Vector], Vector], pinned: Mapping[Node, Vector] | None = None
    ) -> Vector:
        """The value at x, where `apply` evaluates each nonlinear primitive, and `pinned` overrides some nodes.

        Its entries may be put off, and then hold on to those of x.
        """
        argument = self.domain.function(x).pieces

        def visit(node: Node, args: list[Any]) -> Sequence[Any]:
            f = node.op
            if pinned and node in pinned:
                if isinstance(f, Map) and args and not f.is_linear:
                    apply(node, f, f.domain.join(args))
                return [pinned[node].content]
            if isinstance(f, Input):
                return [argument[f.index]]
            if isinstance(f, Sum):
                return [linear_combination(f.coefficients, args)]
            if isinstance(f, Constant):
                return [f.value.content]
            value = f(f.domain.join(args)) if f.is_linear else apply(node, f, f.domain.join(args))
            f.codomain.require(value.space, f"the value of {f}")
            return value.pieces

        def visit_together(nodes: list[Node], args: list[list[Any]]) -> Sequence[Sequence[Any]]:
            f = nodes[0].op
            if not (isinstance(f, Map) and f.is_linear):
                return list(map(visit, nodes, args))
            return [value.pieces for value in f.map_all([f.domain.join(a) for a in args])]

        with np.errstate():  # It undoes any inner one that Ctrl-C has kept from ending.
            return self.codomain.join(self.graph.run(visit, None if pinned else visit_together), apart=True)

    def __call__(self, x: Vector) -> Vector:
        if self.domain == self.codomain and [e.node.op for e in self.edges] == list(map(Input, range(len(self.edges)))):
            return self.domain.function(x)
        return _safe_from(x, self.lazily(x))

    def lazily(self, x: Vector) -> Vector:
        """The value at an x that will not change."""
        return self.evaluate(x, lambda node, f, argument: f(argument))

    def linearize(self, x: Vector) -> Linearization:
        local = self.linearize_lazily(x)
        return replace(local, value=_safe_from(x, local.value))

    def linearize_lazily(self, x: Vector) -> Linearization:
        derivatives: dict[Node, Map] = {}
        sets: list[ActiveSet] = []

        def record(node: Node, f: Map, argument: Vector) -> Vector:
            local = f.linearize(argument)
            f.domain.require(local.derivative.domain, f"the argument of the derivative of {f}")
            f.codomain.require(local.derivative.codomain, f"the value of the derivative of {f}")
            derivatives[node] = local.derivative
            sets.extend(local.sets)
            return local.value

        value = self.evaluate(x, record)
        return Linearization(value, self._chain_rule(derivatives), tuple(sets))

    def _chain_rule(self, derivatives: dict[Node, Map]) -> Composition:
        if self.is_linear:
            return self
        return self.replace(lambda node, f: 0 * f if isinstance(f, Constant) else derivatives.get(node, f))

    @cached_property
    def H(self) -> Map:
        """The graph with every edge reversed, so that the adjoint shares what the map shares."""
        if any(isinstance(f, Constant) and not f.is_fixed for f in self.primitives):
            return adjoint_of(self)
        graph = self._chain_rule({}).graph
        reaching: defaultdict[Edge, Edge] = defaultdict(lambda: ZERO)
        outputs = [ZERO] * len(self.domain.factors)
        for edge, seed in zip(graph.outputs, inputs(len(graph.outputs)), strict=True):
            reaching[edge] = combine([(1, reaching[edge]), (1, seed)])
        for node in reversed(graph.nodes):
            f = node.op
            if isinstance(f, Input):
                outputs[f.index] = reaching[Edge(node)]
                continue
            if isinstance(f, Sum):
                shares = [(c, reaching[Edge(node)]) for c in f.coefficients]
            else:
                values = [reaching[Edge(node, factor)] for factor in range(len(f.codomain.factors))]
                shares = [(1, edge) for edge in f.H.trace(values)]
            for arg, share in zip(node.args, shares, strict=True):
                reaching[arg] = combine([(1, reaching[arg]), share])
        return Composition(self.codomain, self.domain, outputs)

    def coarsen(self) -> Self:
        domain, codomain = self.domain.coarse, self.codomain.coarse
        return type(self)(domain, codomain, self.replace(lambda node, f: f.coarse).edges)

    @property
    def spaces(self) -> list[Space]:
        """All factors in which the argument or a part of the graph lies."""
        return [X for f in (self, *self.primitives) for X in (*f.domain.factors, *f.codomain.factors)]

    def __repr__(self) -> str:
        return formula(self.graph, len(self.domain.factors))


def _safe_from(x: Any, value: Vector) -> Vector:
    """The value, with all its entries formed if those of x might change before that."""
    if value.is_deferred and not (isinstance(x, Vector) and x.is_deferred):
        _ = value.values
    return value


def linear_combination(coefficients: Sequence[float], arrays: Sequence[Values | float]) -> Values | float:
    if tuple(coefficients) == (1, -1):
        return np.subtract(arrays[0], arrays[1], dtype=float)
    total: Any = 0.0
    for index, (c, x) in enumerate(zip(coefficients, arrays, strict=True)):
        # From the second term on, the total is an array of this function's own, unless it is a number.
        term, own = x if c == 1 else np.multiply(c, x, dtype=float), index > 1 and np.ndim(total) > 0
        total = np.add(total, term, dtype=float, out=total if own else None) if index else term
    return total


def factors_of(f: Map) -> list[Map]:
    """The map into each factor of the codomain."""
    return [Composition(f.domain, X, [edge]) for X, edge in zip(f.codomain.factors, f.ends, strict=True)]


def common_domain(maps: Sequence[Map], what: str) -> Space:
    first, *others = [f.domain for f in maps if f.domain is not NOWHERE] or [NOWHERE]
    for other in others:
        first.require(other, what)
    return first


def identity(space: Space) -> Map:
    """The map u ↦ u: the unknown from which a composition starts."""
    return Composition(space, space, inputs(len(space.factors)))


def zero(domain: Space, codomain: Space) -> Map:
    return Composition(domain, codomain, [ZERO] * len(codomain.factors))


def constant(domain: Space, codomain: Space, data: Any) -> Map:
    """The map whose value is always the vector that `data` describes."""
    edges = [
        ZERO
        if isinstance(number := getattr(part, "label", part), Real) and number == 0
        else Edge(Node(Constant(factor.taken(part))))
        for factor, part in zip(codomain.factors, codomain.distribute(data), strict=True)
    ]
    return Composition(domain, codomain, edges)


def stack(*maps: Map) -> Map:
    """The map x ↦ (f₁(x), …, fₙ(x)) into the product of the codomains."""
    if not maps or not all(isinstance(f, Map) for f in maps):
        raise InputError("stack takes one or more maps, as in stack(f, g) or stack(*maps)")
    domain = common_domain(maps, "in stack(f, g), the argument of g")
    return Composition(domain, Product(*(f.codomain for f in maps)), [edge for f in maps for edge in f.ends])


def factorwise(space: Space, maps: Sequence[Map]) -> Map:
    """The map of a space into itself that applies one of `maps` to each of its factors."""
    arguments = inputs(len(space.factors))
    return Composition(space, space, [f.trace([x])[0] for f, x in zip(maps, arguments, strict=True)])


def kinks_of(f: Map) -> set[Map]:
    """The primitives that have a smoothed version."""
    return {g for g in Composition.of(f).primitives if type(g).smoothed is not Map.smoothed}


def rounded(f: Composition, x: Vector, kinks: set[Map] | None = None) -> Callable[[float], Composition]:
    """width ↦ f with some `kinks`, or all, rounded over that relative width, on the scales that they meet at x."""
    chosen, typical = kinks_of(f) if kinks is None else kinks, dict[Node, Vector]()

    def record(node: Node, g: Map, argument: Vector) -> Vector:
        if g in chosen:
            typical[node] = argument
        return g(argument)

    f.evaluate(x, record)
    return lambda width: f.replace(lambda node, g: g.smoothed(width, typical[node]) if node in typical else g)
