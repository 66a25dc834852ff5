"""The back ends, and the choice between them. PETSc and Firedrake are imported only when they are asked for."""

import os
import sys
import warnings
from collections.abc import Mapping
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from opnep.backends.nesting import lagrange_elements
from opnep.errors import InputError, place, unknown
from opnep.launch import launch, running_mpi, without_network
from opnep.linalg.algebra import Algebra, require_same
from opnep.linalg.serial import SerialAlgebra
from opnep.meshes.box import Box
from opnep.meshes.memory import require_room
from opnep.meshes.mesh import Mesh
from opnep.pde.discretization import Discretization
from opnep.pde.elements import Elements
from opnep.pde.equations import Time

# Our loops load Numba, and so does Firedrake. For its colours, it would write an escape code amid the results at exit.
os.environ.setdefault("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", "1")

BACKENDS = "scipy", "petsc", "firedrake"
PDE_SOLVERS = {"auto": None, "direct": False, "multigrid": True}


def discretize(
    mesh: Any,
    backend: str | None = None,
    *,
    degree: int = 1,
    time: Time | None = None,
    pde_solver: str = "auto",
    petsc_options: Mapping[str, Any] | None = None,
) -> Discretization:
    """Finite elements of `degree` 1 or 2 on a `Box`, a `Mesh` or a Firedrake mesh, and perhaps steps in `time`.

    For a `WeakForm`, give its function space in place of the mesh, or the part `W.sub(i)` that is controlled.

    The `backend` is "scipy", "petsc" or "firedrake". By default it is SciPy; but Firedrake for a Firedrake mesh, and on
    several ranks or with `petsc_options` too, unless only PETSc is installed. The `pde_solver` is "direct",
    "multigrid" or, by the size of the mesh, "auto". Each of the `petsc_options` starts with the solver it is for:
    "pde_", "newton_", "cycle_" or "block_".
    """
    is_native = "ufl" in sys.modules and isinstance(mesh, sys.modules["ufl"].Mesh | sys.modules["ufl"].FunctionSpace)
    if degree not in (1, 2):
        raise InputError(f"degree must be 1 or 2, got {degree!r}")
    if not isinstance(time, Time | None):
        raise InputError(f"time must be a Time, got {time!r}")
    if not (is_native or isinstance(mesh, Box | Mesh)):
        raise InputError(f"expected a Box, a Mesh or a Firedrake mesh, got a {type(mesh).__name__}")
    if pde_solver not in PDE_SOLVERS:
        raise unknown("pde_solver", pde_solver, PDE_SOLVERS)
    if backend not in (None, *BACKENDS):
        raise unknown("backend", backend, BACKENDS)
    if is_native and backend not in (None, "firedrake"):
        raise InputError('a Firedrake mesh needs backend="firedrake"')
    if not isinstance(petsc_options, Mapping | None):
        raise InputError(f"petsc_options must be a dictionary, got a {type(petsc_options).__name__}")
    if petsc_options and backend == "scipy":
        raise InputError('petsc_options need backend="petsc" or backend="firedrake"')
    if not is_native:
        ranks = world(backend)
        with place("mesh"):
            require_room(mesh, degree, time.steps if time else 1, ranks.ranks)
            mesh = mesh.snapshot() if isinstance(mesh, Mesh) else mesh
        require_same(ranks, repr(mesh), "mesh")
    backend = backend or (_parallel() if is_native or petsc_options or ranks.ranks > 1 else "scipy")

    algebra = SerialAlgebra() if backend == "scipy" else _petsc(backend, petsc_options or {})
    if backend == "firedrake":
        from opnep.backends.firedrake.elements import firedrake_elements

        elements: Elements = firedrake_elements(mesh, petsc_options or {}, degree)
    else:
        elements = lagrange_elements(mesh, algebra, degree)
    return Discretization(elements, time, PDE_SOLVERS[pde_solver], (backend, mesh, degree, time))


def world(backend: str | None = None) -> Algebra:
    """The ranks that share the work on a back end."""
    launched, mpi = launch(), running_mpi()
    if backend == "scipy" or (launched.size == 1 and not (mpi and mpi.size > 1)):
        return SerialAlgebra()
    if (launched.is_mpiexec or find_spec("petsc4py")) and (ranks := _petsc(backend or _parallel(), {})).ranks > 1:
        return ranks
    if (launched.size or 1) > 1 or launched.rank > 0:
        warnings.warn(
            "the launcher started several processes, but MPI does not join them, so each solves on its own. To share "
            "the work, use the mpiexec that belongs to PETSc's MPI, or srun --mpi=pmix",
            stacklevel=1,
        )
    return SerialAlgebra()


def _parallel() -> str:
    return "firedrake" if find_spec("firedrake") else "petsc"


def _petsc(backend: str, options: Mapping[str, Any]) -> Algebra:
    """All ranks, once the libraries of a back end have been started."""
    if backend == "firedrake" and not find_spec("firedrake"):
        raise InputError(
            "the firedrake back end needs Firedrake. Install opnep into your Firedrake environment, or build one in a "
            'checkout with: source "$(scripts/setup firedrake)"'
        )
    if not (find_spec("petsc4py") and find_spec("mpi4py")):
        raise InputError(
            'the petsc back end, which also serves mpiexec, needs petsc4py and mpi4py: pip install "opnep[mpi]"'
        )
    with without_network():
        # Firedrake has to be the one to start PETSc, so that it reads its options.
        import_module("firedrake" if backend == "firedrake" else "petsc4py.PETSc")
        require_real_doubles(import_module("petsc4py.PETSc").ScalarType)
        from opnep.backends.petsc.algebra import petsc_world

    return petsc_world(options)


def require_real_doubles(scalar: type[np.number[Any]]) -> None:
    """Refuse a build of PETSc with any other type of `scalar`. Our arrays and tolerances are those of real doubles."""
    kind = np.dtype(scalar)
    if kind == np.float64:
        return
    precision = "single" if kind.itemsize < 8 else "extended"
    built = "complex numbers" if kind.kind == "c" else f"{precision} precision"
    raise InputError(
        f"this PETSc was built for {built} ({kind}), but opnep needs real numbers in double precision. Use a PETSc "
        'configured with --with-scalar-type=real --with-precision=double (from conda-forge: "petsc=*=real*"), or '
        'backend="scipy"'
    )
