"""Moving the dense columns and rows of a border from the quadrature points to the nodes, which are far fewer.

With B the interpolation from the nodes to the points, two identities serve.

- A constant is its own interpolant, so B p + λ = B (p + λ) and ∫ u = ∫ B* u. The multiplier of a budget then joins the
  adjoint, and the derivative of the control by both is one mass matrix.
- Shapes φ become a load as B* Σ aₖ φₖ = Σ aₖ B* φₖ, and their moments ⟨φₖ, B p⟩ are ⟨B* φₖ, p⟩.
"""

from collections.abc import Sequence
from functools import cache
from typing import TypeGuard

from opnep.core.graph import Edge, Node, Primitive, combine, inputs, summands
from opnep.core.linear import Adjoint, Interpolation
from opnep.core.maps import Composition, Map
from opnep.core.spaces import Space, mapped
from opnep.core.spans import Repetition, Span
from opnep.linalg.rounding import EPSILON
from opnep.plan.factoring import flattened_sums

PARTITION_OF_UNITY = 100 * EPSILON
"""Basis functions add up to 1 if they do so within this, which allows for the rounding of some dozens of terms."""


def at_nodes(f: Composition) -> Composition:
    """The same map, with its constants and its shapes at the nodes wherever one of the identities applies."""
    return _with_nodal_shapes(_with_nodal_constants(f)) if any(_original(g).is_dense for g in f.primitives) else f


def _with_nodal_constants(f: Composition) -> Composition:
    """The first identity, on each space in which some constant is added to an interpolant."""
    beside: dict[Interpolation, None] = {}
    for terms in flattened_sums(f.graph).values():
        if any(isinstance(term.node.op, Repetition) for term in terms):
            beside |= {B: None for term in terms if _is_to_more_points(B := term.node.op)}
    through: dict[Space, Map] = {
        B.codomain: B @ Repetition(B.domain) for B in beside if abs(B(1) - 1).max() <= PARTITION_OF_UNITY
    }

    def replacement(_: Node, g: Map) -> Map:
        if isinstance(own := _original(g), Repetition) and own.codomain in through:
            return through[own.codomain] if g is own else through[own.codomain].H
        return g

    return f.replace(replacement) if through else f


def _with_nodal_shapes(f: Composition) -> Composition:
    """The second identity, for each such term in the argument of a load or of some moments."""
    loads = cache(_loads)

    def fused(outer: Map, inner: Primitive) -> Map | None:
        """The map outer* ∘ inner in one step, if one of the two is an interpolation and the other has shapes."""
        if _is_to_more_points(outer) and _has_shapes(inner):
            return loads(outer, inner)
        return loads(inner, outer).H if _has_shapes(outer) and _is_to_more_points(inner) else None

    def rule(_: Node, g: Map, args: list[Edge]) -> Sequence[Edge]:
        if not (isinstance(g, Adjoint) and len(args) == 1):
            return g.trace(args)
        terms = summands(args[0])
        steps = {term: step for term in terms if (step := fused(g.original, term.node.op)) is not None}
        if not steps:
            return g.trace(args)
        (rest,) = g.trace([combine((c, term) for term, c in terms.items() if term not in steps)])
        return [combine([(1, rest), *((terms[term], step.trace(term.node.args)[0]) for term, step in steps.items())])]

    return Composition(f.domain, f.codomain, f.graph.rewrite(inputs(len(f.domain.factors)), rule))


def _loads(B: Map, span: Span) -> Span:
    """The map B* ∘ span, as one with the shapes B* φ."""
    return span.with_shapes([mapped(B.H, shape) for shape in span.shapes])


def _is_to_more_points(f: Primitive) -> TypeGuard[Interpolation]:
    """Whether f interpolates to more points than there are nodes, as it does not for sensors or a small region."""
    return isinstance(f, Interpolation) and f.codomain.dimension > f.domain.dimension


def _has_shapes(f: Primitive) -> TypeGuard[Span]:
    return isinstance(f, Span) and len(f.codomain.factors) == 1


def _original(f: Map) -> Map:
    return f.original if isinstance(f, Adjoint) else f
