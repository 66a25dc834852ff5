"""Gradients, as maps again: the graph reversed, with its adjoint solves as nodes."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from opnep.core.dispatch import adjoint_of
from opnep.core.graph import ZERO, Edge, Graph, Input, Node, Sum, combine, inputs, reads
from opnep.core.linear import Linear
from opnep.core.maps import NOWHERE, Composition, Linearization, Map, constant, identity, stack
from opnep.core.spaces import Product, Space, Vector
from opnep.errors import InputError

STEP = 1e-6
"""The relative step of a central difference, at which its two errors are about equal."""


def gradient(J: Map) -> Map:
    """The map u ↦ ∇J(u), in the inner product of the space of u, for a map J whose value is one number.

    At a kink, it is that of one branch.
    """
    require_cost(J, "J")
    seed = constant(J.domain, J.codomain, 1)
    return Composition(J.domain, J.domain, pulled_back(J.domain, J.ends, seed.ends, inputs(len(J.domain.factors))))


@adjoint_of.register
def _adjoint(F: Composition) -> Map:
    """The adjoint of F, a map that is affine in the unknown for fixed parameters."""
    for node in F.graph.nodes:
        varying = [k for k, arg in enumerate(node.args) if reads([arg])]
        if isinstance(f := node.op, Map) and varying and not f.is_affine_in(varying):
            raise InputError(f"{F} is not linear, so it has no adjoint; that of its derivative exists")
    seeds, parts = (inputs(len(X.factors)) for X in (F.codomain, F.domain))
    return Composition(F.codomain, F.domain, pulled_back(F.codomain, F.ends, seeds, parts, is_affine=True))


def require_cost(J: Any, name: str) -> None:
    if not isinstance(J, Map):
        raise InputError(f"{name} must be a map of the unknown u = op.identity(space), but is a {type(J).__name__}")
    if not J.codomain.is_number:
        raise InputError(
            f"the value of {name} must be one number, but lies in {J.codomain}; take fem.integral() @ it, or np.sum"
        )


def pulled_back(
    domain: Space, values: Sequence[Edge], seeds: Sequence[Edge], parts: Sequence[Edge], is_affine: bool = False
) -> list[Edge]:
    """The derivative of Σ ⟨seed, value⟩ by each of some `parts` of the graph, with the seeds held fixed.

    If the values are affine, any point will do, and it is a map of the seeds alone.
    """
    graph, live = Graph([*values, *parts]), set[Node]()
    wanted = {edge.node for edge in graph.outputs[len(values) :]}
    for node in graph.nodes:
        if any(parent in live or parent in wanted for parent, _ in node.args):
            live.add(node)
    shares: defaultdict[Edge, list[tuple[float, Edge]]] = defaultdict(list)
    for edge, seed in zip(graph.outputs, seeds, strict=False):
        shares[edge].append((1, seed))
    for node in (node for node in reversed(graph.nodes) if node in live):
        if isinstance(f := node.op, Sum):
            seed = combine(shares[Edge(node)])
            found = [(c, seed) for c in f.coefficients]
        else:
            assert not isinstance(f, Input)
            value = [Edge(node, factor) for factor in range(len(f.codomain.factors))]
            own = [combine(shares[edge]) for edge in value]
            x = [own[0] if is_affine and reads([arg]) else arg for arg in node.args]
            found = [(1, edge) for edge in _pullback(f, domain, x, value, own)]
        for arg, share in zip(node.args, found, strict=True):
            shares[arg].append(share)
    return [combine(shares[edge]) for edge in graph.outputs[len(values) :]]


def _pullback(f: Map, domain: Space, x: Sequence[Edge], value: list[Edge], seed: list[Edge]) -> Sequence[Edge]:
    if all(edge == ZERO for edge in seed):
        return [ZERO] * len(x)
    if f.is_linear:
        return f.H.trace(seed)
    maps = (
        Composition(domain, f.domain, x),
        Composition(domain, f.codomain, value),
        Composition(domain, f.codomain, seed),
    )
    found = f.pullback(*maps)
    return (
        (DataPullback if hasattr(f, "with_data") else Pullback)(f).trace([*x, *seed]) if found is None else found.ends
    )


class Pullback(Map):
    """The map (x, r) ↦ f'(x)* r, of a map f that tells no second derivative. Differences then stand in for that."""

    def __init__(self, f: Map) -> None:
        self.domain, self.codomain, self.f = Product(f.domain, f.codomain), f.domain, f

    @property
    def calls_user_code(self) -> bool:
        return self.f.calls_user_code

    def linearize(self, x: Vector) -> Linearization:
        (point, r), (dx, dr) = x, identity(self.domain)
        adjoint = self.f.linearize(point).derivative.H
        return Linearization(adjoint(r), adjoint @ dr + Curvature(self.f, 1.0 * point, 1.0 * r) @ dx)


class DataPullback(Pullback):
    """The same by the first argument of a map whose others are data. Once they have values, it has a graph."""

    def with_data(self, args: Sequence[Map], data: Sequence[tuple[Edge, Map]]) -> Map:
        (x, seed), count = identity(Product(args[0].codomain, args[-1].codomain)), len(self.f.domain.factors)
        given = [(base, Composition(NOWHERE, change.codomain, change.ends)) for base, change in data[:count]]
        value = self.f.with_data([x], given)  # type: ignore[attr-defined]
        own = pulled_back(x.domain, value.ends, seed.ends, x.ends)
        return Composition(x.domain, self.codomain, [*own, *[ZERO] * (count - 1)]) @ stack(args[0], args[-1])


class Curvature(Linear):
    """The second derivative of ⟨r, f⟩ at x."""

    def __init__(self, f: Map, x: Vector, r: Vector) -> None:
        self.domain = self.codomain = f.domain
        self.f, self.x, self.r = f, x, r

    def apply(self, x: Vector) -> Vector:
        h = STEP * (self.x.norm() or 1) / (x.norm() or 1)
        ahead, behind = (self.f.linearize(self.x + t * x).derivative.H(self.r) for t in (h, -h))
        return (ahead - behind) / (2 * h)

    def apply_adjoint(self, y: Vector) -> Vector:
        return self.apply(y)
