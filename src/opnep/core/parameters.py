"""Data that may change from one solve to the next, and by which a solution can be differentiated."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from opnep.core.arrays import unmasked
from opnep.core.graph import ZERO, Edge, Input, Node, Sum, combine, inputs
from opnep.core.maps import NOWHERE, Composition, Constant, Map
from opnep.core.spaces import Product, Space, Vector, mapped
from opnep.core.ufuncs import Ufunc, number_of, product
from opnep.errors import InputError, place, printable

Setting: TypeAlias = Mapping["Parameter", Vector]


class Parameter(Composition):
    """A number, a list of numbers or a function, such as `fem.l2.function(0)`, that stands where data does.

    It is a map of no unknown, so it takes part in any formula. A solve reads its `value`, which may be set anew.
    """

    def __init__(self, value: Any, name: str = "θ") -> None:
        if not isinstance(value, Vector):
            numbers = np.atleast_1d(unmasked(value))
            if numbers.ndim != 1 or numbers.dtype.kind not in "iuf" or not len(numbers):
                raise InputError("a parameter is a number, a list of numbers, or a vector such as fem.l2.function(...)")
            value = Space(len(numbers)).function(numbers)
        if isinstance(value.space, Product):
            raise InputError("a parameter lies in one space, and not in a product; make one for each component")
        self.name, self.codomain = str(name), value.space
        self.value = value
        super().__init__(NOWHERE, value.space, [Edge(Node(Slot(self)))])

    @property
    def value(self) -> Vector:
        return self._value

    @value.setter
    def value(self, data: Any) -> None:
        self._value = self.taken(data)

    def taken(self, data: Any) -> Vector:
        with place("the value of a parameter"):
            value = self.codomain.taken(data)
        return self.codomain.function(float(value)) if self.codomain.is_number else value

    def __float__(self) -> float:
        return float(self.value)

    def coarsen(self) -> Self:
        return Composition(NOWHERE, self.codomain, self.ends).coarse  # type: ignore[return-value]


class Slot(Constant):
    """The place of a parameter in a graph. It has the value that the parameter has now."""

    is_fixed, number = False, None

    def __init__(self, parameter: Parameter) -> None:
        self.domain = self.codomain = parameter.codomain
        self.parameter = parameter

    @property
    def value(self) -> Vector:  # type: ignore[override]
        return self.parameter.value

    @property
    def essence(self) -> Hashable:
        return type(self), id(self.parameter)

    def spelled(self, *arguments: str) -> str:
        return printable(self.parameter.name)

    def coarsen(self) -> Self:
        return Constant(self.value.coarse)  # type: ignore[return-value]


class Change(Slot):
    """A change of a parameter, to first order. Its value is zero."""

    @property
    def value(self) -> Vector:  # type: ignore[override]
        return self.codomain.function(0)


def setting_of(*maps: Map) -> dict[Parameter, Vector]:
    """The parameters in some maps, with the values that they have now."""
    slots = (g for f in maps for g in Composition.of(f).primitives if isinstance(g, Slot))
    return {slot.parameter: slot.value for slot in slots}


def is_data(f: Any) -> bool:
    """Whether f is a map of parameters alone."""
    return isinstance(f, Map) and f.domain is NOWHERE


class Term(NamedTuple):
    """A value in a graph. If it does not depend on the unknown, its `change` with the parameters is kept apart."""

    base: Edge
    change: Edge = ZERO
    is_data: bool = False
    varies: bool = False
    """Whether a parameter goes into it."""

    @property
    def whole(self) -> Edge:
        return combine([(1, self.base), (1, self.change)])


def fixed(f: Map, setting: Setting, changing: Sequence[Parameter] = ()) -> Map:
    """The map as if these values had been written for its parameters, plus its first order in the `changing` ones."""
    if not setting:
        return f

    def visit(node: Node, args: list[Term]) -> Sequence[Term]:
        g, is_data, varies = node.op, all(x.is_data for x in args), any(x.varies for x in args)
        if isinstance(g, Slot):
            change = Edge(Node(Change(g.parameter))) if g.parameter in changing else ZERO
            return [Term(Edge(Node(Constant(setting.get(g.parameter, g.value)))), change, True, True)]
        if isinstance(g, Input | Constant):
            return [Term(Edge(node), is_data=isinstance(g, Constant))]
        if is_data and varies and not isinstance(g, Sum) and (g.is_solve or not g.is_linear):
            return _of_data(g, f.domain, args)
        if is_data:
            bases, changes = _applied(g, [x.base for x in args]), _applied(g, [x.change for x in args])
            return [
                Term(base, change if varies else ZERO, True, varies)
                for base, change in zip(bases, changes, strict=True)
            ]
        if not isinstance(g, Sum) and any(x.is_data and x.varies for x in args):
            return [Term(edge, varies=True) for edge in _with_data(g, f.domain, args)]
        return [Term(edge, varies=varies) for edge in _applied(g, [x.whole for x in args])]

    return Composition(f.domain, f.codomain, [term.whole for term in Composition.of(f).graph.run(visit)])


def _applied(g: Any, edges: Sequence[Edge]) -> Sequence[Edge]:
    return [combine(zip(g.coefficients, edges, strict=True))] if isinstance(g, Sum) else g.trace(edges)


def value_of(edge: Edge, space: Space) -> Vector:
    """That of an edge that does not depend on the unknown."""
    if (number := number_of(edge)) is not None:
        return space.function(number)
    if isinstance(edge.node.op, Constant):
        return edge.node.op.value
    value = mapped(Composition(NOWHERE, space, [edge]), NOWHERE.zeros())
    return space.function(float(value)) if space.is_number else value.frozen()


def _of_data(g: Map, domain: Space, args: Sequence[Term]) -> list[Term]:
    if hasattr(g, "with_data"):
        return [Term(edge, varies=True) for edge in _with_data(g, domain, args)]
    bases, changes = g.trace([x.base for x in args]), [x.change for x in args]
    values = [Edge(Node(Constant(value_of(edge, X)))) for edge, X in zip(bases, g.codomain.factors, strict=True)]
    if any(change != ZERO for change in changes) and g.is_piecewise_linear:
        # A kink stays in the graph, where a derivative finds out whether the parameter lies on it.
        moved = g.trace([x.whole for x in args])
        changes = [combine([(1, edge), (-1, value)]) for edge, value in zip(moved, values, strict=True)]
    elif any(change != ZERO for change in changes):
        point = g.domain.join([value_of(x.base, X).values for x, X in zip(args, g.domain.factors, strict=True)])
        changes = g.linearize(point).derivative.trace(changes)
    return [Term(value, change, True, True) for value, change in zip(values, changes, strict=False)]


def _with_data(g: Map, domain: Space, args: Sequence[Term]) -> Sequence[Edge]:
    """A primitive of which some arguments are parameters. It becomes the simpler one that data would have given."""
    maps = [Composition(domain, X, [x.whole]) for x, X in zip(args, g.domain.factors, strict=True)]
    if hasattr(g, "with_data"):
        pairs = zip(args, g.domain.factors, strict=True)
        return g.with_data(maps, [(x.base, Composition(domain, X, [x.change])) for x, X in pairs]).ends
    if isinstance(g, Ufunc) and len(args) == 2:
        k = int(args[1].is_data)
        value, other = value_of(args[k].base, g.codomain), maps[1 - k]
        if g.ufunc is np.multiply:
            change = product(g.codomain, args[k].change, other.ends[0])
            return [combine([(1, (value * other).ends[0]), (1, change)])]
        if args[k].change == ZERO:
            data = value.label if isinstance(value.label, Real) else value
            return g.ufunc(*((other, data) if k else (data, other))).ends
    return g.trace([x.whole for x in args])


def opened(f: Map, parameters: Sequence[Parameter]) -> Composition:
    """A map with changes of parameters in it, as one of its argument and then of each of those changes."""
    count = len(f.domain.factors)
    edges = inputs(count + len(parameters))
    own = dict(zip(parameters, edges[count:], strict=True))
    outputs = Composition.of(f).graph.rewrite(
        edges, lambda _, g, args: [own[g.parameter]] if isinstance(g, Change) else g.trace(args)
    )
    return Composition(Product(f.domain, *(each.codomain for each in parameters)), f.codomain, outputs)
