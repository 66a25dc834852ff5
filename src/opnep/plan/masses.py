"""Mass matrices in place of passes over the quadrature points.

A path from the nodes to the points and back, with only pointwise factors χ on the way, is a weighted mass matrix
B* χ B. There are 6 points to a node in 2D and 24 in 3D, so the matrix is far cheaper to apply than the path.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import matmul
from typing import NamedTuple, TypeAlias

import numpy as np

from opnep.core.graph import ZERO, Edge, Input, Node, Sum, combine
from opnep.core.linear import Adjoint, Interpolation, Mass, Multiplication
from opnep.core.maps import Composition, Constant, Map, identity
from opnep.core.spaces import Space, Vector, mapped, widest
from opnep.plan.factoring import factored

FEW = 0.1
"""A set with less than this share of the points gets its own rows of B."""


class Path(NamedTuple):
    """The term c · (product of `factors`) · B(source) or, where B is None, c times the constant `source`."""

    c: float
    source: Edge
    B: Interpolation | None
    factors: tuple[Vector, ...] = ()


Rule: TypeAlias = Callable[[Adjoint, Interpolation, list[Path]], Edge | None]
"""Gives an edge for B* of a sum of paths, or None to keep the passes."""


def with_masses(f: Map) -> Composition:
    """The same map with fewer passes. It still has its counterparts on coarser meshes."""
    return _rewritten(Composition.of(f), _whole_masses)


def streamlined_derivative(J: Map) -> Composition:
    """The same linear map with yet fewer, since its active sets are known."""
    J = Composition.of(J)
    sets = [f for f in dict.fromkeys(J.primitives) if isinstance(f, Multiplication) and f.factor.values.dtype == bool]
    algebra = widest(J.spaces)
    counts = algebra.sum(np.array([np.count_nonzero(f.factor.values) * f.domain.counts_in(algebra) for f in sets], int))
    shares = {id(f.factor): count / max(f.domain.dimension, 1) for f, count in zip(sets, counts, strict=True)}
    trivial: dict[Map, Map] = {f: s * identity(f.domain) for f in sets if (s := shares[id(f.factor)]) in (0, 1)}
    J = J.replace(lambda _, f: trivial.get(f, f)) if trivial else J
    return _rewritten(factored(J), lambda adjoint, B, paths: _masses_of_sets(adjoint, B, paths, shares))


def _whole_masses(adjoint: Adjoint, B: Interpolation, paths: list[Path]) -> Edge | None:
    """A path may be cut off to one region."""
    if not all(not p.factors or (len(p.factors) == 1 and _is_region(*p.factors)) for p in paths):
        return None
    masses = (Mass(B, *p.factors) if p.factors else B.mass for p in paths)
    pairs = zip(paths, masses, strict=True)
    return combine((p.c, M.trace([p.source])[0] if p.B else _folded(adjoint, p)) for p, M in pairs)


def _is_region(factor: Vector) -> bool:
    """One that is only known by its values would become a function between 0 and 1 on a coarser mesh."""
    return factor.values.dtype == bool and factor.recipe is not None


def _folded(f: Map, path: Path) -> Edge:
    """The constant that f makes of a constant."""
    given, f = path.source.node.op, reduce(matmul, map(Multiplication, path.factors), f)
    assert isinstance(given, Constant)
    return Edge(Node(Constant(mapped(f, given.value))))


def _masses_of_sets(adjoint: Adjoint, B: Interpolation, paths: list[Path], shares: dict[int, float]) -> Edge:
    """A small set needs only its own points, and a large one only those that it lacks."""
    whole: dict[Edge, float] = {}
    nodal, at_points = [], []
    for c, source, _, factors in paths:
        share = 1 if not factors else shares.get(id(factors[0]), 0.5) if len(factors) == 1 else 0.5
        if B.matrix.is_fused and len(factors) == 1 and id(factors[0]) in shares:
            nodal.append((c, Mass(B, factors[0]).trace([source])[0]))
            continue
        if FEW <= share <= 1 - FEW:
            chain = [B, *map(Multiplication, factors)]
            at_points.append((c, reduce(lambda edge, f: f.trace([edge])[0], chain, source)))
            continue
        if share > 0.5:
            whole[source] = whole.get(source, 0) + c
        if factors:
            part = _restricted(B, ~factors[0].values if share > 0.5 else factors[0].values)
            nodal.append((-c if share > 0.5 else c, part.H.trace(part.trace([source]))[0]))
    nodal += [(c, B.mass.trace([source])[0]) for source, c in whole.items() if c]
    return combine([*nodal, (1, adjoint.trace([combine(at_points)])[0])])


def _restricted(B: Interpolation, members: np.ndarray) -> Interpolation:
    space = Space(B.codomain.weights[members], f"a subset of {B.codomain}", algebra=B.codomain.algebra)
    return Interpolation(B.domain, space, B.matrix.selected(members))


def _rewritten(f: Composition, rule: Rule) -> Composition:
    """A copy with what `rule` gives for each B* of a sum of paths."""

    # Each value is its edge in the copy and, if it is a sum of paths, those.
    def visit(node: Node, args: list[tuple[Edge, list[Path] | None]]) -> Sequence[tuple[Edge, list[Path] | None]]:
        g, edges, known = node.op, [edge for edge, _ in args], [paths for _, paths in args if paths is not None]
        if isinstance(g, Input):
            return [(Edge(node), None)]
        if isinstance(g, Constant):
            return [(Edge(node), [Path(1, Edge(node), None)])]
        if isinstance(g, Sum):
            terms = [p._replace(c=c * p.c) for c, paths in zip(g.coefficients, known, strict=False) for p in paths]
            return [(combine(zip(g.coefficients, edges, strict=True)), terms if len(known) == len(args) else None)]
        if isinstance(g, Interpolation):
            return [(g.trace(edges)[0], [Path(1, edges[0], g)] if edges != [ZERO] else [])]
        if isinstance(g, Multiplication) and known:
            return [(g.trace(edges)[0], [p._replace(factors=(*p.factors, g.factor)) for p in known[0]])]
        if isinstance(g, Adjoint) and isinstance(B := g.original, Interpolation) and known:
            fused = rule(g, B, known[0]) if all(path.B in (B, None) for path in known[0]) else None
            if fused is not None:
                return [(fused, None)]
        return [(edge, None) for edge in g.trace(edges)]

    return Composition(f.domain, f.codomain, [edge for edge, _ in f.graph.run(visit)])
