"""A user's matrix as a map."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from opnep.core.arrays import real_array
from opnep.core.linear import Sparse
from opnep.core.maps import Map
from opnep.core.spaces import Product, Space
from opnep.core.spans import Span
from opnep.errors import InputError
from opnep.linalg.algebra import Matrix


def matrix(entries: Any, domain: Space, codomain: Space | None = None) -> Map:
    """The linear map that multiplies a vector's entries by a dense or sparse matrix.

    Under MPI, each rank gives its own rows, with the columns of all ranks in the order of the ranks.
    """
    codomain = codomain or domain
    if isinstance(domain, Product) or isinstance(codomain, Product):
        raise InputError("a matrix maps between spaces that are no products; stack its blocks")
    if domain.algebra.ranks == codomain.algebra.ranks:
        return Sparse(domain, codomain, own_rows(entries, domain, codomain))
    rows = _checked(entries, domain, codomain)
    if domain.algebra.ranks == 1:
        return Span([codomain.vector(column) for column in rows.T.toarray()], domain)
    first = domain.algebra.offsets(domain.size)[domain.algebra.rank]
    own = rows[:, first : first + domain.size].toarray() * codomain.weights[:, None]
    return Span([domain.vector(row / domain.weights) for row in own], codomain).H


def own_rows(entries: Any, domain: Space, codomain: Space) -> Matrix:
    return domain.algebra.matrix(_checked(entries, domain, codomain), domain.size)


def _checked(entries: Any, domain: Space, codomain: Space) -> sp.csr_array:
    shape = codomain.size, domain.dimension
    with (domain * codomain).algebra.together():
        if not sp.issparse(entries):
            entries = real_array(entries)
        elif entries.dtype.kind == "c":
            raise InputError("expected real numbers, got complex ones")
        if entries.shape != shape:
            raise InputError(f"a matrix from {domain} to {codomain} has the shape {shape}, got {entries.shape}")
        if not np.isfinite((rows := sp.csr_array(entries, dtype=float, copy=True)).data).all():
            raise InputError("the matrix has entries that are not finite")
    return rows
