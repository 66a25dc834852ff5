"""Multiplying out the graph of a Newton derivative on the nodes of one mesh.

Each row becomes a sum of paths from the unknowns. A path passes pointwise factors and at most one operator. Mass
matrices are lumped, which changes them by O(h²) on smooth functions; the result only preconditions.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from opnep.core.graph import Graph, Input, Node, Sum, parents
from opnep.core.linear import Adjoint, Interpolation, Mass, Multiplication, Solve, Sparse
from opnep.core.maps import Composition, Map, linear_combination
from opnep.core.spaces import Space
from opnep.linalg.algebra import Array
from opnep.linalg.multigrid.stencils import Bands
from opnep.linalg.streams import Values, deferred
from opnep.plan.jacobian import Jacobian

FEW = 3
"""A sum of more unknowns than this, which reaches more equations than this, becomes an unknown of its own. The block
of a node is then an arrow, and not dense."""


class Sampling(NamedTuple):
    """The function c · factor · trial(scale · x) at some points, where x is the unknown of a `column`."""

    column: int
    scale: Array | None
    trial: Sparse
    c: float
    factor: Values | None = None


@dataclass(frozen=True, eq=False)
class Form:
    """A bilinear form that is not assembled yet: the sum of ∫ test(v) · sampling over its `terms`."""

    terms: Sequence[tuple[Sparse, Sampling]]


class Path(NamedTuple):
    """The function c · left · x or, with an operator K in weak form, c · left · W⁻¹ K (right · x).

    Here x is the unknown of a `column`, and W holds the weights of the nodes. None stands for the factor 1.
    """

    column: int
    c: float = 1.0
    left: Array | None = None
    operator: Bands | Form | None = None
    right: Array | None = None


Value: TypeAlias = list[Path] | list[Sampling]
"""A sum of paths, on the nodes; or one of samplings, at points."""


def obstacle_to_paths(J: Jacobian) -> str:
    """Why J is no system on the nodes of one mesh, or "" if it is one."""
    if not all(f.system.has_bands for f in J.solves):
        return "the state equation has a solver of its own"
    X = J.domain.factors[0]
    for space in (*J.domain.factors, *J.codomain.factors):
        if space.grid is None:
            return f"the unknown in {space} has no nodes, and cannot be eliminated point by point"
        if space != X:
            return "the unknowns lie on several meshes"
    foreign = foreign_primitives(J.coupling, X)
    return f"{foreign[0]} is no matrix on the nodes of each step" if foreign else ""


def foreign_primitives(A: Composition, nodal: Space) -> list[Map]:
    """The primitives of a linear map that no path can pass."""

    def is_known(f: Map) -> bool:
        if isinstance(f, Multiplication | Mass):
            return f.domain == nodal or not f.domain.grid
        return isinstance(f, Sparse) and f.domain == nodal and f.acts_step_by_step

    primitives = (f.original if isinstance(f, Adjoint) else f for f in A.primitives)
    return [f for f in primitives if not is_known(f)]


def rows_of(J: Jacobian, unlumped: Collection[int] = ()) -> list[list[Path]]:
    """The paths in each row of J, where those of fields are divided by the weights, and then any auxiliary rows."""
    rows = Expansion(J.domain.factors[0], J.coupling.graph, len(J.domain.factors), unlumped).rows()
    for i, f in enumerate(J.solves):
        rows[i] = _summed([*_of_solve(i, f), *(path._replace(c=-path.c) for path in rows[i])])
    return rows


def _of_solve(column: int, f: Solve) -> list[Path]:
    """The operator of a field comes first in its row."""
    bands, reaction = f.system.bands, f.system.reaction
    operator = Path(column, operator=bands._replace(transposed=f.transposed))
    return [operator] if reaction is None else [operator, Path(column, left=reaction)]


class Expansion:
    """One pass through a linear graph whose so many `columns` all lie in one nodal space.

    The mass matrices of the columns that are to stay `unlumped` count as operators.
    """

    def __init__(self, space: Space, graph: Graph, columns: int, unlumped: Collection[int] = ()) -> None:
        self._space, self._graph, self._columns, self._unlumped = space, graph, columns, unlumped
        self._rows_reached = _rows_reached(graph)
        self._products: dict[tuple[int, int], tuple[Array, Array, Array]] = {}
        self._definitions: list[list[Path]] = []
        """The row of each auxiliary unknown."""

    def rows(self) -> list[list[Path]]:
        """The paths to each output. Auxiliary unknowns get further columns, and their definitions further rows."""
        outputs = self._graph.run(lambda node, args: [self._visit(node, args)])
        return [_with_joined_forms(_paths(row)) for row in [*outputs, *self._definitions]]

    def _visit(self, node: Node, args: list[Value]) -> Value:
        f = node.op
        if isinstance(f, Input):
            return [Path(f.index)]
        if not isinstance(f, Sum):
            return self._image(f, args[0])
        terms = [term._replace(c=c * term.c) for c, value in zip(f.coefficients, args, strict=True) for term in value]
        if samplings := _samplings(terms):
            return _summed_at_points(samplings)
        paths = _summed(_paths(terms))
        is_shared_sum = min(len({path.column for path in paths}), self._rows_reached[node]) > FEW
        return self._auxiliary(paths) if is_shared_sum else paths

    def _image(self, f: Map, value: Value) -> Value:
        if isinstance(f, Multiplication) and f.domain != self._space:
            return [each._replace(factor=_times(each.factor, f.factor.values)) for each in _samplings(value)]
        if isinstance(f, Multiplication):
            return [path._replace(left=self._product(path.left, f.factor.values)) for path in _paths(value)]
        if isinstance(f, Mass):
            return self._with_mass(f, _paths(value))
        B = f.original if isinstance(f, Adjoint) else f
        assert isinstance(B, Sparse)
        if f.domain != self._space:
            return _summed([self._tested(B, sampling) for sampling in _samplings(value)])
        paths = _paths(value)
        if any(path.operator for path in paths):  # A product of operators becomes a system of second order.
            paths = self._auxiliary(paths)
        if B.codomain != self._space:
            return [Sampling(path.column, path.left, B, path.c) for path in paths]
        return [image for path in paths for image in self._operated(B, f is not B, path)]

    def _with_mass(self, M: Mass, paths: list[Path]) -> list[Path]:
        row_sums, members, found = M.row_sums.values, None if M.members is None else M.members.values, []
        for path in paths:
            if path.column in self._unlumped and not path.operator:
                found.append(self._tested(M.B, Sampling(path.column, path.left, M.B, path.c, members)))
            else:
                found.append(path._replace(left=self._product(path.left, row_sums)))
        return found

    def _operated(self, B: Sparse, adjoint: bool, path: Path) -> list[Path]:
        """A matrix on the nodes or its `adjoint`, after a path without an operator."""
        scale, bands, diagonal = B.weak_form
        if adjoint:
            image = Path(path.column, path.c, None, bands._replace(transposed=True), self._product(path.left, scale))
        else:
            image = Path(path.column, path.c, scale, bands, path.left)
        return [image] if diagonal is None else [image, path._replace(left=self._product(path.left, diagonal))]

    def _tested(self, test: Sparse, sampling: Sampling) -> Path:
        """The adjoint of `test`, at a sampling."""
        if sampling.column in self._unlumped or not (test is sampling.trial and isinstance(test, Interpolation)):
            return Path(sampling.column, operator=Form([(test, sampling)]), right=sampling.scale)
        sums = test.row_sums if sampling.factor is None else test.H(test.codomain.vector(sampling.factor))
        return Path(sampling.column, sampling.c, self._product(sampling.scale, sums.values))

    def _auxiliary(self, paths: list[Path]) -> list[Path]:
        """A new unknown that equals a sum of paths."""
        column = self._columns + len(self._definitions)
        self._definitions.append([Path(column), *(path._replace(c=-path.c) for path in paths)])
        return [Path(column)]

    def _product(self, a: Array | None, b: Array | None) -> Array | None:
        """The same two factors give the same array, by which paths are later seen to have one scale."""
        if a is None or b is None:
            return b if a is None else a
        if (id(a), id(b)) not in self._products:
            self._products[id(a), id(b)] = a * b, a, b  # The factors are kept, so that their ids stay theirs.
        return self._products[id(a), id(b)][0]


def _paths(value: Sequence[Path | Sampling]) -> list[Path]:
    return [each for each in value if isinstance(each, Path)]


def _samplings(value: Sequence[Path | Sampling]) -> list[Sampling]:
    return [each for each in value if isinstance(each, Sampling)]


def _times(factor: Values | None, other: Array) -> Values:
    return other if factor is None else deferred(np.multiply, factor, other)


def _summed(paths: Sequence[Path]) -> list[Path]:
    """The same sum, in which paths that differ only in their last factor are one."""
    groups: dict[Hashable, list[Path]] = defaultdict(list)
    for path in paths:
        K = path.operator
        groups[path.column, id(path.right), (id(K.stencils), K.transposed) if isinstance(K, Bands) else K].append(path)
    found = []
    for first, *others in groups.values():
        if all(path.left is first.left for path in others):
            found.append(first._replace(c=first.c + sum(path.c for path in others)))
        else:
            lefts = [1.0 if path.left is None else path.left for path in (first, *others)]
            left = linear_combination([path.c for path in (first, *others)], lefts)
            found.append(first._replace(c=1.0, left=np.asarray(left)))
    return [path for path in found if path.c]


def _summed_at_points(samplings: Sequence[Sampling]) -> list[Sampling]:
    """The same sum, in which samplings that differ only in their factor are one."""
    groups: dict[Hashable, list[Sampling]] = defaultdict(list)
    for each in samplings:
        groups[each.column, id(each.scale), id(each.trial)].append(each)
    found = []
    for group in groups.values():
        first, coefficients = group[0], [each.c for each in group]
        if all(each.factor is first.factor for each in group):
            found.append(first._replace(c=sum(coefficients)))
        else:
            factors = [1.0 if each.factor is None else each.factor for each in group]
            found.append(first._replace(c=1.0, factor=deferred(partial(_combined, coefficients), *factors)))
    return found


def _combined(coefficients: Sequence[float], *factors: Array) -> Values | float:
    return linear_combination(coefficients, factors)


def _with_joined_forms(row: Sequence[Path]) -> list[Path]:
    """The same row, in which forms between the same factors are one, and so take one pass over the cells."""
    terms: dict[Hashable, list[tuple[Sparse, Sampling]]] = {}
    found = []
    for path in row:
        if not isinstance(path.operator, Form):
            found.append(path)
            continue
        key = path.column, id(path.left), id(path.right)
        if key not in terms:
            terms[key] = []
            found.append(path._replace(c=1.0, operator=Form(terms[key])))
        terms[key] += [(test, each._replace(c=path.c * each.c)) for test, each in path.operator.terms]
    return found


def _rows_reached(graph: Graph) -> dict[Node, int]:
    """How many outputs depend on each node, counted up to one more than `FEW`."""
    reached: dict[Node, set[int]] = defaultdict(set)
    for row, edge in enumerate(graph.outputs):
        reached[edge.node].add(row)
    for node in reversed(graph.nodes):
        for parent in parents(node):
            if len(reached[parent]) <= FEW:
                reached[parent] |= reached[node]
    return {node: len(rows) for node, rows in reached.items()}
