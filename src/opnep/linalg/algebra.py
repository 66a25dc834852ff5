"""The linear algebra that a back end supplies: reductions, sparse matrices and their solvers.

Arrays hold the entries that one rank owns. Every method is collective: all ranks call it together.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any, Literal, NamedTuple, Protocol, Self, TypeAlias, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from opnep.errors import InputError, LinearSolveError
from opnep.linalg.sharing import Count
from opnep.linalg.streams import Values

Array: TypeAlias = NDArray[Any]
Action: TypeAlias = Callable[[Array], Array]
KrylovMethod: TypeAlias = Literal["gmres", "bicgstab"]
T = TypeVar("T")


@dataclass(frozen=True)
class Krylov:
    """Which Krylov method to run, and until which residual relative to the right side."""

    method: KrylovMethod = "gmres"
    tolerance: float = 1e-12
    max_iterations: int = 500


class KrylovSolution(NamedTuple):
    values: Array
    iterations: int
    converged: bool
    """Whether the method has met the tolerance by its own recurrence. On a singular system, that may deceive."""


class Inverse(Protocol):
    """A factorisation or an iterative solver of one matrix."""

    def __call__(
        self, right_sides: Array, transposed: bool = False, slack: float = 1.0, guesses: Array | None = None
    ) -> Array:
        """Solve with the matrix or its transpose for each row of `right_sides`, or raise `LinearSolveError`.

        An iterative solver may start from the `guesses` and overwrite them, and stop at `slack` times its tolerance.
        """


class Forest(Protocol):
    """A link from each *leaf*, which is a row of an array on one rank, to a *root* on another."""

    def broadcast(self, roots: Array, leaves: Array) -> None: ...

    def add(self, leaves: Array, roots: Array) -> None: ...


class Matrix(ABC):
    """A sparse matrix whose rows and columns are each owned by one rank."""

    algebra: Algebra
    owned_columns: int
    is_fused: bool = False
    """Whether it has a `gram_action`, which is about as fast as the matrix that it spares."""

    @abstractmethod
    def rows(self) -> sp.csr_array:
        """This rank's rows. Columns are numbered over all ranks, in the order of the ranks."""

    @abstractmethod
    def apply(self, x: Array) -> Array: ...

    @abstractmethod
    def apply_transpose(self, y: Array) -> Array: ...

    @property
    def owned_rows(self) -> int:
        return int(self.rows().shape[0])

    @property
    def steps(self) -> Sequence[Matrix]:
        """The matrix in space of each step in time. Steps with equal matrices share one object."""
        return [self]

    @property
    def _stored(self) -> Matrix:
        return self.algebra.matrix(self.rows(), self.owned_columns)

    def transposed(self) -> Matrix:
        return self._stored.transposed()

    def __matmul__(self, other: Matrix) -> Matrix:
        return self._stored @ other

    def stream(self, x: Array) -> Values:
        """As `apply`, but the entries may be put off."""
        return self.apply(x)

    def drain(self, y: Values, factor: float = 1.0) -> Array:
        """As `apply_transpose`, of entries that may have been put off, times a `factor` of this rank."""
        return self.apply_transpose(factor * np.asarray(y))

    def gram_action(self, weights: Array, members: Array | None) -> Action:
        """The action of `gram`, with zero weights outside the `members`."""
        raise NotImplementedError

    def without(self, free: Array) -> Matrix:
        """The matrix with zeros in the rows and columns that are not free."""
        return self.scaled(free) @ self.algebra.diagonal(free)

    def held(self, free: Array) -> Matrix:
        """The matrix with the rows and columns of the identity where it is not free."""
        return self._stored.held(free)

    def __add__(self, other: Matrix) -> Matrix:
        return self._stored + other

    def diagonal(self) -> Array:
        return self._stored.diagonal()

    def with_entries(self, function: Action) -> Matrix:
        """The matrix with a function applied to its stored entries."""
        return self._stored.with_entries(function)

    def scaled(self, factors: Array | float) -> Matrix:
        """The matrix with each row multiplied by its factor."""
        return self._stored.scaled(factors)

    def selected(self, members: Array) -> Matrix:
        """The matrix of the rows where `members` is true."""
        return self._stored.selected(members)

    def gram(self, weights: Array) -> Matrix:
        """The matrix Bᵀ diag(weights) B, where this one is B."""
        return self.transposed() @ self.scaled(weights)

    def assembler(self, trial: Matrix) -> Assembler:
        """What sums the terms of a `bilinear_form` with this matrix as their test, and the other as their trial."""
        return _sum_of_products


class Integrand(NamedTuple):
    """The term testᵀ diag(weights) trial of a bilinear form, for two matrices from the nodes to the same points."""

    test: Matrix
    weights: Array
    trial: Matrix


Assembler: TypeAlias = Callable[[Sequence[Integrand]], Matrix]


def bilinear_form(integrands: Sequence[Integrand]) -> Matrix:
    """The sum of one or more terms, as a matrix on the nodes. Terms with equal assemblers are summed in one pass."""
    groups: dict[Assembler, list[Integrand]] = {}
    for term in integrands:
        groups.setdefault(term.test.assembler(term.trial), []).append(term)
    return reduce(add, (assemble(terms) for assemble, terms in groups.items()))


def _sum_of_products(integrands: Sequence[Integrand]) -> Matrix:
    return reduce(add, (test.transposed() @ trial.scaled(weights) for test, weights, trial in integrands))


def require_square_and_finite(shape: tuple[int, ...], is_finite: bool) -> None:
    """What each matrix must be before a library may factorise it. On several ranks, give the facts of the whole."""
    equations, unknowns = shape
    if equations != unknowns:
        raise LinearSolveError(f"the system has {equations} equations for {unknowns} unknowns")
    if not is_finite:
        raise LinearSolveError("the matrix has entries that are not finite")


def scaled_rows(rows: sp.csr_array, factors: Array | float) -> sp.csr_array:
    entries = rows.data * np.repeat(np.broadcast_to(factors, rows.shape[0]), np.diff(rows.indptr))
    return sp.csr_array((entries, rows.indices, rows.indptr), shape=rows.shape)


class Algebra(ABC):
    """The ranks that share the vectors of one mesh, and the solvers that run on them."""

    rank: int
    ranks: int
    pde_solves = Count()
    """How many right sides this thread has solved for on this mesh."""
    cycles = Count()
    """How many cycles of multigrid it has run there, times their fields."""
    is_steered: bool = False
    """Whether the user has chosen the library's solver for state equations, in place of our multigrid. Newton
    systems keep theirs."""

    has_krylov_options: bool = False
    """Whether the user has options for the Krylov method of Newton steps, which then must not be spared."""

    @abstractmethod
    def sum(self, value: T) -> T:
        """The sum of a number or an array over all ranks."""

    @abstractmethod
    def max(self, value: float) -> float: ...

    @abstractmethod
    def gather(self, item: T) -> list[T]:
        """Every rank's item, on every rank. For small items only."""

    @abstractmethod
    def collect(self, item: T) -> list[T]:
        """Every rank's item on the first rank, and none on the others."""

    @abstractmethod
    def send(self, ranks: Array, *columns: Array | int) -> list[Array]:
        """Send each row of a table of numbers to one of the `ranks`. It gives the columns of the rows that arrive."""

    def forest(self, roots: int, ranks: Array, places: Array) -> Forest:
        """This rank has so many `roots`, and a leaf for each of some `places` among the roots of other `ranks`."""
        raise NotImplementedError

    @abstractmethod
    def confirm(self, error: BaseException) -> None:
        """Return if all ranks have met an error. If only some have, the others would wait for ever: so end them all."""

    @abstractmethod
    def matrix(self, rows: sp.csr_array, owned_columns: int) -> Matrix:
        """The matrix that has these rows on this rank."""

    @abstractmethod
    def assembled(self, entries: sp.coo_array, owned_rows: int, owned_columns: int) -> sp.csr_array:
        """This rank's rows of the sum of the `entries` of all ranks, whose rows and columns are numbered over all."""

    @abstractmethod
    def transpose(self, A: Matrix) -> sp.csr_array:
        """The rows of Aᵀ for the columns of A that this rank owns, numbered as `Matrix.rows` numbers them."""

    @abstractmethod
    def product(self, A: Matrix, B: Matrix) -> sp.csr_array:
        """This rank's rows of A B, without entries that are zero. B has its rows where A has its columns."""

    @abstractmethod
    def galerkin_product(self, A: Matrix, P: Matrix) -> sp.csr_array:
        """The rows of Pᵀ A P for the columns of P that this rank owns, without entries that are zero."""

    @abstractmethod
    def factorize(self, matrix: Matrix, fields: int = 1) -> Inverse:
        """An LU factorisation. A rank's unknowns may be so many `fields` on the same nodes, one after the other."""

    @abstractmethod
    def pde_inverse(self, matrix: Matrix, points: Array, definite: bool, is_large: bool) -> Inverse:
        """The library's solver for a state equation on nodes at these points: a factorisation, unless `is_steered`."""

    def krylov(self, settings: Krylov, apply: Action, b: Array) -> KrylovSolution:
        """The last iterate for apply(x) = b, from zero, with Euclidean norms; NaN if b or a product is not finite.

        The library gets a right side of about size 1, whose squares neither overflow nor vanish.
        """
        largest = self.max(float(abs(b).max(initial=0)))
        if not 0 < largest < np.inf:
            return KrylovSolution(np.full(len(b), 0.0 if largest == 0 else np.nan), 0, largest == 0)
        _, exponent = np.frexp(largest)  # Scaling by a power of 2 rounds nothing.
        with np.errstate(all="ignore"):
            found = self._krylov(settings, apply, np.ldexp(b, -exponent))
            return found._replace(values=np.ldexp(found.values, exponent))

    @abstractmethod
    def _krylov(self, settings: Krylov, apply: Action, b: Array) -> KrylovSolution:
        """The library's part of `krylov`, for a finite right side whose largest entry is about 1."""

    def anew(self) -> Self:
        """The same ranks, with the counts of another mesh."""
        twin = copy(self)
        for name in "pde_solves", "cycles":
            vars(twin).pop(name, None)
        return twin

    def any(self, condition: Array | bool) -> bool:
        return self.sum(int(np.any(condition))) > 0

    def offsets(self, owned: int) -> Array:
        """Where each rank's entries start when all are numbered in a row; last, their total."""
        return np.cumsum([0, *self.gather(owned)])

    def zeros(self, rows: int, owned_columns: int) -> Matrix:
        return self.matrix(sp.csr_array((rows, self.sum(owned_columns))), owned_columns)

    def diagonal(self, entries: Array) -> Matrix:
        offsets, size = self.offsets(len(entries)), len(entries)
        starts = np.arange(size + 1, dtype=sp.get_index_dtype(maxval=offsets[-1]))
        rows = sp.csr_array((entries.astype(float), starts[:-1] + int(offsets[self.rank]), starts), (size, offsets[-1]))
        return self.matrix(rows, size)

    def blocks(self, rows: Sequence[Mapping[int, Matrix]], widths: Sequence[int]) -> Matrix:
        """One matrix from rows of blocks, whose columns have these `widths` on this rank. No entry changes its rank."""
        counts = np.array(self.gather(list(widths)))
        # Columns are numbered by rank first, then by block; each block numbers its own by rank.
        in_whole = np.cumsum(counts).reshape(counts.shape) - counts
        in_block = np.cumsum(counts, axis=0) - counts

        def renumbered(j: int, block: Matrix) -> tuple[Array, Array, Array]:
            own = block.rows().tocoo()
            owner = np.searchsorted(in_block[:, j], own.col, side="right") - 1
            return own.data, own.row, own.col + (in_whole - in_block)[owner, j]

        def strip(row: Mapping[int, Matrix]) -> sp.csr_array:
            values, i, j = map(np.concatenate, zip(*map(renumbered, row, row.values()), strict=True))
            return sp.csr_array((values, (i, j)), (next(iter(row.values())).rows().shape[0], counts.sum()))

        return self.matrix(sp.vstack(list(map(strip, rows)), format="csr"), sum(widths))

    @contextmanager
    def together(self) -> Iterator[None]:
        """Run work that does not communicate; if it fails on one rank, raise on all."""
        failure = None
        try:
            yield
        except Exception as error:
            failure = error
        if not self.any(failure is not None):
            return
        reports = self.gather(None if failure is None else (isinstance(failure, ValueError), str(failure)))
        if failure is not None and not isinstance(failure, InputError):
            raise failure
        bad_value, message = next(report for report in reports if report is not None)
        raise (InputError if bad_value else RuntimeError)(message) from failure


def require_same(algebra: Algebra, description: str, what: str) -> None:
    if len(set(algebra.gather(description))) > 1:
        raise InputError(
            f"the ranks share one problem, but differ in its {what}. For a problem on each, use "
            'backend="scipy", or a Firedrake mesh on a communicator of their own, such as an Ensemble\'s'
        )
