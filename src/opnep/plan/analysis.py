"""From the graph of G to its plan. No solver reads that graph again."""

from collections.abc import Sequence

from opnep.core.graph import Edge, Graph, Input, Node, Primitive, combine, inputs, reads, summands
from opnep.core.implicit import ImplicitSolve
from opnep.core.linear import Solve
from opnep.core.maps import Composition, Map, stack
from opnep.core.spaces import Product, Space
from opnep.errors import InputError
from opnep.plan.balance import balanced
from opnep.plan.cuts import Cut, has_row, opened, substituted
from opnep.plan.factoring import factored
from opnep.plan.local import eliminated
from opnep.plan.masses import with_masses
from opnep.plan.nodal_shapes import at_nodes
from opnep.plan.plan import Plan


def plan_of(G: Map, also: Map | None = None) -> Plan:
    """The system on which Newton's method solves G(u) = 0. `also` is a further map of u to be read off its unknowns."""
    U, count, equations = G.domain, len(G.domain.factors), len(G.codomain.factors)
    if U.algebra.any(U.size != G.codomain.size):
        raise InputError(
            f"Newton's method needs as many equations as unknowns, but the map goes from {U} to {G.codomain}"
        )
    if U.dimension == 0:
        raise InputError(f"the equation has no unknown, since its space {U} is empty")
    outputs, found = opened((G if also is None else stack(G, also)).edges, count)
    spaces, cuts = [*U.factors, *(cut.space for cut in found)], dict(enumerate(found, count))
    lifted = _closed(cuts, cuts)

    rows, local = dict(enumerate(outputs[:equations])), dict[int, Edge]()
    if cuts or (len(set(spaces)) > 1 and not all(X.is_plain for X in spaces)):
        fewer = eliminated(outputs[:equations], G.codomain.factors, spaces, count)
        rows, local = fewer if cuts or fewer.rows else (rows, local)
    states = [k for k, cut in cuts.items() if has_row(cut.f) and _is_state(cut, local)]
    plain = [k for k, cut in cuts.items() if not has_row(cut.f)]
    kept = [k for k in range(count) if k not in local]
    if not (states or plain or kept):
        states = list(cuts)
    cuts = _with_arguments(cuts, substituted([a for cut in cuts.values() for a in cut.arguments], local))
    read_off = substituted([*inputs(count), *outputs[equations:]], local)

    own = [*rows.values(), *(combine([(1, _input(k)), (-1, _value(cuts[k]))]) for k in plain)]
    cuts = _merged(cuts, states, spaces)
    needed = _needed(cuts, [*own, *map(_input, states)])
    inner = [k for k in cuts if k in needed and k not in states and k not in plain]
    read_off = substituted(read_off, _closed(cuts, [k for k in cuts if k not in {*states, *inner, *plain}]))

    fields, order = states + inner, states + inner + kept + plain
    Z, place = Product(*(spaces[k] for k in order)), {k: _input(i) for i, k in enumerate(order)}
    solves: list[Primitive] = [cuts[k].f for k in fields]
    targets = [f.domain for f in solves] + [G.codomain.factors[r] for r in rows] + [spaces[k] for k in plain]
    sources = substituted([*(a for k in fields for a in cuts[k].arguments), *own], place)
    for i, k in enumerate(kept, len(fields)):
        if k in rows and spaces[k] == G.codomain.factors[k] and not spaces[k].is_plain:
            row = len(sources) - len(own) + list(rows).index(k)
            sources[row] = balanced(sources[row], Z, i)
    read_off, given = substituted(read_off, place), states + kept + plain
    return Plan(
        solves=tuple(solves),
        states=len(states),
        sources=with_masses(factored(at_nodes(Composition(Z, Product(*targets), sources)))),
        response=Composition(Z, U, read_off[:count]),
        lift=Composition(U, Product(*(spaces[k] for k in given)), [lifted.get(k, _input(k)) for k in given]),
        local=tuple(spaces[k] for k in local),
        also=also and Composition(Z, also.codomain, read_off[count:]),
    )


def _is_state(cut: Cut, local: dict[int, Edge]) -> bool:
    """A solve of what the eliminated unknowns supply closes a circle, and a nonlinear one cannot simply be done."""
    return bool(reads(cut.arguments) & local.keys()) or isinstance(cut.f, ImplicitSolve)


def _input(k: int) -> Edge:
    return Edge(Node(Input(k)))


def _value(cut: Cut) -> Edge:
    return cut.f.trace(cut.arguments)[0] if cut.f else cut.arguments[0]


def _with_arguments(cuts: dict[int, Cut], edges: Sequence[Edge]) -> dict[int, Cut]:
    following = iter(edges)
    return {k: cut._replace(arguments=tuple(next(following) for _ in cut.arguments)) for k, cut in cuts.items()}


def _closed(cuts: dict[int, Cut], chosen: Sequence[int] | dict[int, Cut]) -> dict[int, Edge]:
    """The values of some cuts, which are mended again. Each may read those before it."""
    values: dict[int, Edge] = {}
    left = {k: reads(cuts[k].arguments) for k in chosen}
    while left:
        ready = [k for k, read in left.items() if not read & left.keys()]
        values |= zip(ready, substituted([_value(cuts[k]) for k in ready], values), strict=True)
        left = {k: read for k, read in left.items() if k not in values}
    return values


def _needed(cuts: dict[int, Cut], edges: Sequence[Edge]) -> set[int]:
    needed, new = set[int](), reads(edges)
    while new:
        needed |= new
        new = reads([a for k in new & cuts.keys() for a in cuts[k].arguments]) - needed
    return needed


def _merged(cuts: dict[int, Cut], states: list[int], spaces: list[Space]) -> dict[int, Cut]:
    """Join the linear solves that reach the states only as one sum, as do the adjoints of players without bounds.

    Each such solve is put back on an input that stands for its argument, so that it can be taken out of sums.
    The joined solves become new cuts, whose `spaces` are appended.
    """
    elsewhere = reads([a for k, cut in cuts.items() if k not in states for a in cut.arguments])
    joinable = {k: cut for k, cut in cuts.items() if isinstance(cut.f, Solve) and k not in {*states, *elsewhere}}
    joinable = {k: cut for k, cut in joinable.items() if has_row(cut.f)}
    if not states or len(joinable) < 2:
        return cuts
    count, cuts, own = len(spaces), dict(cuts), {k: cuts[k] for k in states}
    marks = {k: _value(cut._replace(arguments=(_input(count + k),))) for k, cut in joinable.items()}
    edges = substituted([a for cut in own.values() for a in cut.arguments], marks)
    targets = Product(*(cut.f.domain for cut in own.values() if cut.f))
    graph: Graph = factored(Composition(Product(*spaces, *spaces), targets, edges)).graph

    def rule(node: Node, f: Primitive, args: list[Edge]) -> Sequence[Edge]:
        if not (f.is_solve and has_row(f)):
            return f.trace(args)
        terms = [(c, min(reads([term])) - count) for term, c in summands(args[0]).items()]
        if len(terms) == 1:
            return [combine([(terms[0][0], _input(terms[0][1]))])]
        cuts[len(spaces)] = Cut(f.codomain, f, (combine((c, joinable[k].arguments[0]) for c, k in terms),))
        spaces.append(f.codomain)
        return [_input(len(spaces) - 1)]

    edges = graph.rewrite(inputs(2 * count), rule)
    return cuts | _with_arguments(own, edges)
