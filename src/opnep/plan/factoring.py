"""Taking linear maps out of sums: f(a) + f(b) = f(a + b).

Players whose controls enter the state equation linearly thus share one adjoint solve.
"""

from collections import Counter, defaultdict

from opnep.core.graph import Edge, Graph, Input, Node, Sum, combine
from opnep.core.maps import Composition, Map


def factored(f: Map) -> Composition:
    """The same map, in which no sum has two terms that end in the same linear primitive and serve nothing else."""
    f = Composition.of(f)
    while (outputs := _factored_once(f.graph)) is not None:
        f = Composition(f.domain, f.codomain, outputs)
    return f


def _factored_once(graph: Graph) -> list[Edge] | None:
    """The outputs after one round, or None if there is nothing to take out."""
    readers, terms = _readers(graph), flattened_sums(graph)
    groups = {node: _by_last_map(own, readers) for node, own in terms.items()}
    if not any(groups.values()):
        return None
    copies: dict[Node, list[Edge]] = {}

    def copy(edge: Edge) -> Edge:
        return copies[edge.node][edge.factor]

    for node in graph.nodes:
        if isinstance(node.op, Input):
            copies[node] = [Edge(node)]
        elif isinstance(node.op, Map):
            copies[node] = node.op.trace([copy(arg) for arg in node.args])
        elif node in terms:
            own, joined = terms[node], []
            for f, members in groups[node].items():
                joined += f.trace([combine((own.pop(edge), copy(edge.node.args[0])) for edge in members)])
            copies[node] = [combine([*((c, copy(edge)) for edge, c in own.items()), *((1, edge) for edge in joined)])]
    return [copy(edge) for edge in graph.outputs]


def _readers(graph: Graph) -> Counter[Node]:
    """How often the value of each node is used."""
    return Counter(edge.node for edges in (graph.outputs, *(node.args for node in graph.nodes)) for edge in edges)


def flattened_sums(graph: Graph) -> dict[Node, dict[Edge, float]]:
    """The terms of each sum, into which the sums that only it reads are merged."""
    readers, terms = _readers(graph), dict[Node, dict[Edge, float]]()
    for node in graph.nodes:
        if isinstance(node.op, Sum):
            own: defaultdict[Edge, float] = defaultdict(float)
            for c, arg in zip(node.op.coefficients, node.args, strict=True):
                inner = terms.pop(arg.node) if arg.node in terms and readers[arg.node] == 1 else {arg: 1.0}
                for edge, d in inner.items():
                    own[edge] += c * d
            terms[node] = own
    return terms


def _by_last_map(terms: dict[Edge, float], readers: Counter[Node]) -> dict[Map, list[Edge]]:
    groups = defaultdict(list)
    for edge in terms:
        f = edge.node.op
        simple = isinstance(f, Map) and f.is_linear and len(edge.node.args) == len(f.codomain.factors) == 1
        if simple and readers[edge.node] == 1:
            groups[f].append(edge)
    return {f: members for f, members in groups.items() if isinstance(f, Map) and len(members) > 1}
