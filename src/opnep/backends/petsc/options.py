"""The options that users give PETSc's solvers, and our errors for those that PETSc cannot serve."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Real

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from opnep.backends.petsc.failures import confirm
from opnep.errors import InputError, LinearSolveError, printable, quoted

PREFIX = "opnep_"
"""What precedes the options of our solvers in PETSc's own database."""

ROLES = ("pde", "newton", "cycle", "block")

NAME = re.compile(r"[\w-]{1,200}", re.ASCII)
"""The name of an option. PETSc's database splits names at spaces, and cuts off long ones."""

NUMERICAL = frozenset({55, 71, 72, 76, 81, 82, 91})
"""The codes in petscerror.h that tell of the matrix rather than of the options: no memory, a zero pivot in LU, a NaN,
a failure within another library, a zero pivot in Cholesky, and two kinds of divergence."""


def check_options(options: Mapping[str, object]) -> None:
    """Refuse what is no option of one of our solvers, before PETSc's database sees it."""
    for key, value in options.items():
        if str(key).partition("_")[0] not in ROLES:
            raise InputError(f"the PETSc option {quoted(key)} must start with pde_, newton_, cycle_ or block_")
        if not (isinstance(key, str) and NAME.fullmatch(key) and key not in ROLES):
            raise InputError(f'{quoted(key)} is not the name of a PETSc option, as "pde_pc_type" is')
        entries = value if isinstance(value, list | tuple | np.ndarray) and np.iterable(value) else [value]
        if not all(isinstance(each, str | Real | np.bool_ | None) and str(each).isprintable() for each in entries):
            raise InputError(
                f"the PETSc option {quoted(key)} must be a word, a number, a list of those or None, got {quoted(value)}"
            )


def refuse_unsafe(chosen: Mapping[str, object]) -> None:
    """Refuse the choices on which PETSc would not raise an error, but crash or never return."""
    for key, value in chosen.items():
        if key.endswith("ksp_type") and str(value) == "pipelcg":
            cause = 'PETSc restarts that method without end when it breaks down; use "pipecg"'
        elif key.endswith("python_type") and str(value).startswith("firedrake."):
            cause = "Firedrake's preconditioners need a form, so give them in the solver_parameters of a WeakForm"
        else:
            continue
        raise InputError(f"PETSc cannot serve {_listed({key: value})}: {cause}")


def chosen_for(role: str, options: Mapping[str, object]) -> dict[str, object]:
    """What the user has chosen for one solver, among the `options` of the script or in PETSc's database."""
    given = dict(options) | PETSc.Options(PREFIX).getAll()
    return {key: value for key, value in given.items() if key.startswith(f"{role}_")}


@contextmanager
def translated(solver: str, chosen: Mapping[str, object], channel: MPI.Comm) -> Iterator[None]:
    """Turn an error of PETSc within a `solver` into one of ours, which names the options that the user has `chosen`.

    PETSc may raise on some ranks only, while the others wait for them. The side `channel` finds that out.
    """
    try:
        yield
    except PETSc.Error as error:
        if isinstance(error.__cause__, KeyboardInterrupt):  # PETSc reports a Ctrl-C in a callback as its own error.
            raise error.__cause__ from None
        ours: Exception = failure(solver, chosen, _reason(error))
        if chosen and error.ierr not in NUMERICAL:
            ours = InputError(f"PETSc's {solver} cannot serve {_listed(chosen)}: {_reason(error)}")
        confirm(channel, ours)
        raise ours from error


def failure(solver: str, chosen: Mapping[str, object], reason: str) -> LinearSolveError:
    """The error for a solve that has failed, perhaps because of the options that the user has `chosen`."""
    return LinearSolveError(f"PETSc's {solver} failed{f' with {_listed(chosen)}' if chosen else ''}: {reason}")


def _listed(chosen: Mapping[str, object]) -> str:
    pairs = (
        printable(key) if value is None else f"{printable(key)} = {quoted(value)}" for key, value in chosen.items()
    )
    return f"the option{'s' if len(chosen) > 1 else ''} {', '.join(pairs)}"


def _reason(error: PETSc.Error) -> str:
    """PETSc's own words, which end its trace and follow the rank; or those of the Python code that it has called."""
    if error.__cause__ is not None:
        return printable(repr(error.__cause__))
    lines = str(error).splitlines()
    return printable(lines[-1].partition("] ")[2] or lines[0])
