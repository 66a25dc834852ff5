"""What an MPI launcher tells a process, known without importing MPI."""

import os

# Open MPI; MPICH and its relatives; Slurm's srun.
LAUNCHERS = [
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
]


def _launch() -> tuple[int, int]:
    for rank, size in LAUNCHERS:
        if rank in os.environ and size in os.environ:
            return int(os.environ[rank]), int(os.environ[size])
    return 0, 1


def launched_rank() -> int:
    return _launch()[0]


def launched_ranks() -> int:
    return _launch()[1]
