"""Products, transposes and assembly of matrices that ranks share, by PETSc's `Mat`.

The smoothers read rows in SciPy's format. So each function here copies its arguments into PETSc, copies this rank's
rows of the result back, and destroys every `Mat` before it returns. All ranks call it together. After an error, which
may be that of one rank alone, the matrices are left to PETSc's collective garbage collection instead.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from opnep.linalg.algebra import Matrix
from opnep.linalg.sharing import petsc_turn

OUT_OF_MEMORY = 55
"""The code PETSC_ERR_MEM in petscerror.h."""

PTAP_ALGORITHM = "backend"
"""PETSc's algorithm for Pᵀ A P on several ranks. Its default is no faster, and adds the shares of other ranks in the
order of their arrival, so that the rounding would change from run to run."""


def as_mat(comm: MPI.Comm, rows: sp.csr_array, owned_columns: int, block: int = 1) -> PETSc.Mat:
    """A new `Mat` with a copy of this rank's rows, whose columns are numbered over all ranks."""
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()  # PETSc would keep only the last of two entries in one place.
    starts, columns = (indices.astype(PETSc.IntType, copy=False) for indices in (rows.indptr, rows.indices))
    sizes = (rows.shape[0], None), (owned_columns, rows.shape[1])
    return PETSc.Mat().createAIJ(sizes, block, csr=(starts, columns, rows.data), comm=comm)


def rows_of(mat: PETSc.Mat) -> sp.csr_array:
    """A copy of this rank's rows of a `Mat`, with the columns numbered over all ranks."""
    starts, columns, values = mat.getValuesCSR()
    return sp.csr_array((values, columns, starts), (mat.getLocalSize()[0], mat.getSize()[1]))


def assembled(comm: MPI.Comm, entries: sp.coo_array, owned_rows: int, owned_columns: int) -> sp.csr_array:
    """This rank's rows of the sum of the `entries` of all ranks."""
    with _turn(comm):
        mat = PETSc.Mat().create(comm)
        mat.setSizes(((owned_rows, entries.shape[0]), (owned_columns, entries.shape[1])))
        mat.setType(PETSc.Mat.Type.AIJ)
        # PETSc may overwrite the indices, so it gets copies.
        mat.setPreallocationCOO(entries.row.astype(PETSc.IntType), entries.col.astype(PETSc.IntType))
        mat.setValuesCOO(entries.data)
        rows = rows_of(mat)
        mat.destroy()
    return rows


def transpose(comm: MPI.Comm, A: Matrix) -> sp.csr_array:
    """This rank's rows of Aᵀ."""
    return _computed(comm, lambda mat: mat.transpose(PETSc.Mat()), A)


def product(comm: MPI.Comm, A: Matrix, B: Matrix) -> sp.csr_array:
    """This rank's rows of A B, without entries that are zero."""
    rows = _computed(comm, PETSc.Mat.matMult, A, B)
    rows.eliminate_zeros()
    return rows


def galerkin_product(comm: MPI.Comm, A: Matrix, P: Matrix) -> sp.csr_array:
    """This rank's rows of Pᵀ A P, without entries that are zero."""
    rows = _computed(comm, _ptap, A, P)
    rows.eliminate_zeros()
    return rows


def _ptap(A: PETSc.Mat, P: PETSc.Mat) -> PETSc.Mat:
    """Pᵀ A P by the `PTAP_ALGORITHM`, unless the user has chosen another. petsc4py takes it only as an option."""
    database, option = PETSc.Options(), "matptap_via"
    if A.comm.size == 1 or option in database:
        return A.ptap(P)
    try:
        database[option] = PTAP_ALGORITHM
        return A.ptap(P)
    finally:
        del database[option]


def _computed(comm: MPI.Comm, operation: Callable[..., PETSc.Mat], *operands: Matrix) -> sp.csr_array:
    """This rank's rows of the new `Mat` that an operation makes of some matrices."""
    with _turn(comm):
        mats = [as_mat(comm, each.rows(), each.owned_columns) for each in operands]
        result = operation(*mats)
        rows = rows_of(result)
        for mat in result, *mats:
            mat.destroy()
    return rows


@contextmanager
def _turn(comm: MPI.Comm) -> Iterator[None]:
    """This thread's turn with PETSc, in which a lack of memory raises the same error as it does in SciPy."""
    try:
        with petsc_turn(comm.size):
            yield
    except PETSc.Error as error:
        if error.ierr == OUT_OF_MEMORY:
            raise MemoryError("PETSc has no memory left for a sparse matrix") from error
        raise
