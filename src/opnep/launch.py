"""What a launcher tells a process, known without importing MPI. Once MPI runs, it has the last word."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple


class Launch(NamedTuple):
    rank: int = 0
    size: int | None = 1
    """None if only MPI can tell."""
    is_mpiexec: bool = False
    """Whether the processes are surely meant to work together. Those of srun may be a farm of separate tasks."""


def launch() -> Launch:
    """The rank of this process and the number of ranks, by the variables that the launchers set."""
    if (size := _number("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")) is not None:
        return Launch(_number("OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK") or 0, size, True)
    tasks = _number("SLURM_STEP_NUM_TASKS")
    # MPICH's mpiexec and srun both speak PMI. Only the former counts the ranks on each machine by this name.
    if (size := _number("PMI_SIZE")) is not None and (tasks is None or "MPI_LOCALNRANKS" in os.environ):
        return Launch(_number("PMI_RANK") or 0, size, True)
    rank = _number("PMIX_RANK", "PALS_RANKID")
    if rank is not None and not os.environ.get("PMIX_NAMESPACE", "slurm").startswith("slurm"):
        return Launch(rank, None)  # Another launcher started this process, and Slurm's variables are only inherited.
    if _is_in_interactive_shell():
        return Launch()
    if rank is not None:
        return Launch(rank, tasks)
    task = _number("SLURM_PROCID")
    return Launch() if tasks is None or task is None else Launch(task, tasks)


def _number(*names: str) -> int | None:
    """The value of the first of some environment variables that holds a whole number."""
    texts = (os.environ.get(name, "") for name in names)
    return next((int(text) for text in texts if text.isdecimal()), None)


def _is_in_interactive_shell() -> bool:
    """Whether this process was started by hand in the shell of `srun --pty` or `salloc`.

    That shell is task 0 of a step whose other tasks run no program. It has SLURM_PTY_PORT, but so have the tasks of
    every later `srun` from it, which inherit the variable. Their task 0 differs from the shell in having no terminal.
    The difference matters only if a process manager offers to join the tasks, since the others then wait for task 0.
    """
    managed_rank = _number("PMIX_RANK", "PMI_RANK", "PALS_RANKID")
    if "SLURM_PTY_PORT" not in os.environ or _number("SLURM_PROCID") or managed_rank:
        return False
    return managed_rank is None or _has_terminal(_number("SLURM_TASK_PID") or os.getpid())


def _has_terminal(process: int) -> bool:
    """Whether a process has a controlling terminal, which Linux lists as the fifth entry after its name in proc(5)."""
    try:
        status = Path(f"/proc/{process}/stat").read_bytes()
    except OSError:  # The process is hidden from this one, as in a container.
        return os.isatty(0)
    return int(status.rpartition(b")")[2].split()[4]) != 0


@contextmanager
def without_network() -> Iterator[None]:
    """Start Open MPI within this. If all ranks share one machine, it is spared its 1.5 s search for a network."""
    is_local = launch().size == int(os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE", 1))
    settings = {"OMPI_MCA_pml": "ob1", "UCX_MEM_EVENTS": "no", "OMPI_MCA_btl": "^ofi,openib,uct,tcp"}
    lent = [name for name in settings if is_local and "OMPI_MCA_pml" not in os.environ and name not in os.environ]
    os.environ.update({name: settings[name] for name in lent})
    try:
        yield
    finally:
        for name in lent:
            del os.environ[name]


def running_mpi() -> Any:
    """The communicator of all ranks, if MPI has been started."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None


def launched_rank() -> int:
    """The rank among the processes that work together. The first speaks for all."""
    return int(world.rank) if (world := running_mpi()) else launch().rank * launch().is_mpiexec
