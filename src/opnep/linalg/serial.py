"""Linear algebra on one process, from SciPy. Spaces without a mesh use it too."""

from __future__ import annotations

from typing import TypeVar

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, bicgstab, gcrotmk

from opnep.linalg.algebra import Action, Algebra, Array, Inverse, Krylov, KrylovSolution, Matrix
from opnep.linalg.dissection import coordinate_dissection
from opnep.linalg.sharing import Latest, cached_property
from opnep.linalg.sparse import SparseMatrix, sparse_matrix, strip
from opnep.linalg.sparse_lu import SparseLU
from opnep.linalg.threads import in_parallel, shares

T = TypeVar("T")

LARGEST_PRODUCT = 1e300
"""Larger entries could overflow in the inner products of a Krylov method, on which SciPy's least squares raise."""


class _Overflow(Exception):
    """Ends a Krylov method of SciPy from within a product that is not finite."""


class SerialAlgebra(Algebra):
    rank, ranks = 0, 1

    def sum(self, value: T) -> T:
        return value

    def max(self, value: float) -> float:
        return value

    def gather(self, item: T) -> list[T]:
        return [item]

    def collect(self, item: T) -> list[T]:
        return [item]

    def send(self, ranks: Array, *columns: Array | int) -> list[Array]:
        return [np.broadcast_to(column, len(ranks)) for column in columns]

    def confirm(self, error: BaseException) -> None:
        """There is no other rank."""

    def matrix(self, rows: sp.csr_array, owned_columns: int) -> SparseMatrix:
        return sparse_matrix(self, rows, owned_columns)

    def assembled(self, entries: sp.coo_array, owned_rows: int, owned_columns: int) -> sp.csr_array:
        return entries.tocsr()

    def transpose(self, A: Matrix) -> sp.csr_array:
        return A.rows().T.tocsr()

    def product(self, A: Matrix, B: Matrix) -> sp.csr_array:
        return A.rows() @ B.rows()

    def galerkin_product(self, A: Matrix, P: Matrix) -> sp.csr_array:
        """Each thread computes a range of the rows."""
        left, middle, right = self.transpose(P), A.rows(), P.rows()
        strips = in_parallel(lambda own: strip(left, own) @ middle @ right, shares(left.shape[0], 4))
        return sp.vstack(strips, format="csr") if len(strips) > 1 else strips[0]

    def factorize(self, matrix: Matrix, fields: int = 1) -> Inverse:
        return SparseLU(matrix.rows(), fields)

    def pde_inverse(self, matrix: Matrix, points: Array, definite: bool, is_large: bool) -> Inverse:
        """Samples and steps in time have one pattern, and so share the order of their unknowns."""

        def dissect(A: sp.csr_array) -> Array:
            return self._latest_order.get([points], [A.indptr, A.indices], lambda: coordinate_dissection(A, points))

        return SparseLU(matrix.rows(), dissect=dissect, definite=definite)

    @cached_property
    def _latest_order(self) -> Latest[Array]:
        return Latest(SerialAlgebra())

    def _krylov(self, settings: Krylov, apply: Action, b: Array) -> KrylovSolution:
        products = 0

        def counted(x: Array) -> Array:
            nonlocal products
            if not x.any():
                return np.zeros_like(x)
            products += 1
            image = apply(x)
            if not abs(image).max() < LARGEST_PRODUCT:
                raise _Overflow
            return image

        A = LinearOperator((len(b), len(b)), counted, dtype=float)
        try:
            if settings.method == "bicgstab":
                x, _ = bicgstab(A, b, rtol=settings.tolerance, maxiter=settings.max_iterations)
            else:
                # One cycle of GCROT is GMRES. SciPy's `gmres` spends one more product on its last residual.
                x, _ = gcrotmk(A, b, rtol=settings.tolerance, m=settings.max_iterations, k=0, maxiter=1)
        except _Overflow:
            x = np.full(len(b), np.nan)
        iterations = (products + 1) // 2 if settings.method == "bicgstab" else products
        return KrylovSolution(x, iterations, iterations < settings.max_iterations and bool(np.isfinite(x).all()))
