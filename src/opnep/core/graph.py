"""The graph behind a composition, in which a part that is used twice is one node.

An edge carries one factor of a product space, so stacking and taking components need no nodes.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias, TypeVar

from opnep.linalg.sharing import cached_property

T = TypeVar("T")

Primitive: TypeAlias = Any
"""A map. The graph asks it only for its `essence`, its `trace`, and whether it `is_solve`."""


@dataclass(frozen=True)
class Input:
    """One factor of the argument."""

    index: int
    is_unknown: bool = field(default=False, compare=False)
    """Whether it comes from a user's `identity`, so that what is built on it is a formula rather than an operator."""


@dataclass(frozen=True)
class Sum:
    """A linear combination of the node's arguments."""

    coefficients: tuple[float, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    op: Input | Sum | Primitive
    args: tuple[Edge, ...] = ()

    @property
    def is_solve(self) -> bool:
        return not isinstance(self.op, Input | Sum) and self.op.is_solve

    def __reduce__(self) -> tuple[Any, ...]:
        """`ZERO` is known by its identity, in a copy too."""
        return (_zero, ()) if self is ZERO.node else (object.__new__, (Node,), vars(self))


class Edge(NamedTuple):
    """One factor of a node's value."""

    node: Node
    factor: int = 0


ZERO = Edge(Node(Sum(())))


def _zero() -> Node:
    return ZERO.node


def inputs(count: int, is_unknown: bool = False) -> list[Edge]:
    return [Edge(Node(Input(index, is_unknown))) for index in range(count)]


def combine(terms: Iterable[tuple[float, Edge]]) -> Edge:
    """The edge of Σ c·x. Zeros are left out, and a mere multiple costs no node of its own."""
    kept = []
    for c, edge in terms:
        if isinstance(edge.node.op, Sum) and len(edge.node.args) == 1:
            c, edge = c * edge.node.op.coefficients[0], edge.node.args[0]
        if c != 0 and edge != ZERO:
            kept.append((c, edge))
    if not kept:
        return ZERO
    if len(kept) == 1 and kept[0][0] == 1:
        return kept[0][1]
    coefficients, edges = zip(*kept, strict=True)
    return Edge(Node(Sum(coefficients), edges))


def summands(edge: Edge) -> dict[Edge, float]:
    """The terms of a nest of linear combinations, with their coefficients."""
    weights: dict[Edge, float] = {edge: 1}
    for node in reversed(postorder([edge.node], lambda n: parents(n) if isinstance(n.op, Sum) else [])):
        if isinstance(node.op, Sum):
            weight = weights.pop(Edge(node))
            for c, arg in zip(node.op.coefficients, node.args, strict=True):
                weights[arg] = weights.get(arg, 0) + c * weight
    return weights


def parents(node: Node) -> list[Node]:
    return [edge.node for edge in node.args]


def postorder(roots: Sequence[T], below: Callable[[T], Sequence[T]]) -> list[T]:
    """All that the roots reach, once each, every item after those below it."""
    order, seen = [], set()
    stack: list[tuple[Any, Iterator[T]]] = [(None, iter(roots))]
    while stack:
        for item in stack[-1][1]:
            if item not in seen:
                seen.add(item)
                stack.append((item, iter(below(item))))
                break
        else:
            order.append(stack.pop()[0])
    return order[:-1]


def reads(edges: Sequence[Edge]) -> set[int]:
    """The inputs on which some edges depend."""
    return {node.op.index for node in postorder([e.node for e in edges], parents) if isinstance(node.op, Input)}


class Graph:
    """The nodes that some outputs need, with equal ones merged, in the order of their evaluation.

    The depth of a node is the number of solves on the longest path to it. Solves of one depth do not
    depend on each other, and those with the same operator form one stage.
    """

    def __init__(self, outputs: Sequence[Edge]) -> None:
        unique: dict[Hashable, Node] = {(ZERO.node.op, ()): ZERO.node}
        merged: dict[Node, Node] = {}
        self.depth: dict[Node, int] = {}
        for old in postorder([edge.node for edge in outputs], parents):
            args, depth = old.args, 0
            for parent, _ in args:
                depth = max(depth, self.depth[twin := merged[parent]])
                if twin is not parent and args is old.args:
                    args = tuple([Edge(merged[node], factor) for node, factor in old.args])
            key = (old.op if isinstance(old.op, Input | Sum) else old.op.essence, args)
            node = merged[old] = unique.setdefault(key, old if args is old.args else Node(old.op, args))
            self.depth[node] = node.is_solve + depth
        self.outputs = [Edge(merged[node], factor) for node, factor in outputs]

    @cached_property
    def _stages(self) -> list[list[Node]]:
        first_use: dict[int, int] = {}
        stage = {
            node: (depth, first_use.setdefault(id(node.op), place) if node.is_solve else len(self.depth) + place)
            for place, (node, depth) in enumerate(self.depth.items())
        }
        return [list(nodes) for _, nodes in groupby(sorted(stage, key=stage.__getitem__), stage.__getitem__)]

    @cached_property
    def nodes(self) -> list[Node]:
        return [node for stage in self._stages for node in stage]

    @cached_property
    def _last_reader(self) -> dict[Node, Node]:
        kept = {edge.node for edge in self.outputs}
        return {parent: node for node in self.nodes for parent, _ in node.args if parent not in kept}

    def run(
        self,
        visit: Callable[[Node, list[T]], Sequence[T]],
        visit_together: Callable[[list[Node], list[list[T]]], Sequence[Sequence[T]]] | None = None,
    ) -> list[T]:
        """Pass values of any kind through the graph, dropping each after its last use.

        `visit` turns a node's arguments into its factors; `visit_together` does so for a stage of several solves.
        """
        values: dict[Node, Sequence[T]] = {}
        for nodes in self._stages:
            args = [[values[parent][factor] for parent, factor in node.args] for node in nodes]
            if visit_together and len(nodes) > 1:
                values.update(zip(nodes, visit_together(nodes, args), strict=True))
            else:
                values.update(zip(nodes, map(visit, nodes, args), strict=True))
            for node in nodes:
                for parent in parents(node):
                    if self._last_reader.get(parent) is node:
                        values.pop(parent, None)
        return [values[node][factor] for node, factor in self.outputs]

    def rewrite(
        self, arguments: Sequence[Edge], rule: Callable[[Node, Primitive, list[Edge]], Sequence[Edge]] | None = None
    ) -> list[Edge]:
        """The outputs of a copy that reads `arguments`, and has what `rule` gives in place of each map."""

        def visit(node: Node, args: list[Edge]) -> Sequence[Edge]:
            if isinstance(node.op, Input):
                return [arguments[node.op.index]]
            if isinstance(node.op, Sum):
                return [combine(zip(node.op.coefficients, args, strict=True))]
            return rule(node, node.op, args) if rule else node.op.trace(args)

        return self.run(visit)
