"""Whatever starts opnep, no process hangs and none ends with 0 having done nothing."""

import json
import os
import pty
import subprocess
import sys

import pytest
from support import PROBLEMS, python

from opnep.launch import Launch, launch

STEP = {"SLURM_JOB_ID": "7", "SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
SOLVE = "-m", "opnep", "solve", PROBLEMS / "plate.toml", "--json", "--no-checkpoint"


@pytest.mark.parametrize(
    ("environment", "options", "warns"),
    [
        (STEP | {"SLURM_PTY_PORT": "40000"}, [], False),
        (STEP | {"SLURM_PROCID": "3"}, ["--backend", "scipy"], False),
        (STEP | {"SLURM_PROCID": "3", "PMIX_RANK": "3"}, ["--backend", "scipy"], False),
        ({"SLURM_JOB_ID": "7", "SLURM_NTASKS": "4", "SLURM_PROCID": "0"}, [], False),
        ({"PMI_RANK": "1", "PMI_SIZE": "2"}, [], True),
    ],
    ids=["interactive shell", "task farm", "task farm with PMIx", "batch script", "mpiexec of another MPI"],
)
def test_a_process_that_is_alone_solves_and_speaks(environment, options, warns):
    done = python(*SOLVE, *options, env=environment)
    assert json.loads(done.stdout)["converged"]
    assert ("MPI does not join them" in done.stderr) == warns


@pytest.fixture
def tasks():
    """The ids of two waiting processes in sessions of their own, as Slurm starts them: one has a terminal."""
    controller, terminal = pty.openpty()
    program = "import os, sys; os.login_tty(int(sys.argv[1])); print(flush=True); input()"
    shell = subprocess.Popen([sys.executable, "-c", program, str(terminal)], pass_fds=[terminal])
    task = subprocess.Popen(["cat"], stdin=subprocess.PIPE, start_new_session=True)
    os.close(terminal)
    os.read(controller, 1)
    yield {"shell": str(shell.pid), "task": str(task.pid)}
    os.write(controller, b"\n")
    task.communicate()
    shell.wait()
    os.close(controller)


@pytest.mark.parametrize("manager", ["PMIX_RANK", "PMI_RANK", "PALS_RANKID"])
def test_an_interactive_shell_is_alone_but_the_tasks_that_it_starts_are_not(monkeypatch, tasks, manager):
    def launched(rank, process, **more):
        own = {"SLURM_PROCID": str(rank), manager: str(rank), "SLURM_TASK_PID": tasks[process]}
        with monkeypatch.context() as patch:
            patch.setattr(os, "environ", STEP | {"SLURM_PTY_PORT": "40000"} | own | more)
            return launch()

    assert launched(0, "shell") == Launch(0, 1)
    assert [launched(rank, "task") for rank in range(4)] == [Launch(rank, 4) for rank in range(4)]
    for rank in range(2):
        assert launched(0, "shell", PMIX_RANK=str(rank), PMIX_NAMESPACE="prterun-node-1@1") == Launch(rank, None)


def test_each_task_of_a_farm_reports_its_own_error():
    done = python(
        "-m", "opnep", "solve", "no.toml", "--backend", "scipy", env=STEP | {"SLURM_PROCID": "2"}, check=False
    )
    assert done.returncode == 2
    assert "no.toml" in done.stderr


@pytest.mark.ranks
def test_ranks_that_only_pmix_announces_work_together():
    program = """
import os
for name in [name for name in os.environ if name.startswith("OMPI_COMM_WORLD_")]:
    del os.environ[name]
import opnep as op
print(op.discretize(op.Box([0, 0], [1, 1], 4)).l2.algebra.ranks)
"""
    assert python("-c", program, ranks=2).stdout.count("2") == 2


@pytest.mark.ranks
def test_ranks_with_different_options_are_refused():
    program = """
import os, sys
from opnep.cli.main import main
sys.exit(main(["solve", sys.argv[1], "--max-steps", "1" + os.environ["OMPI_COMM_WORLD_RANK"]]))
"""
    done = python("-c", program, PROBLEMS / "plate.toml", ranks=2, check=False)
    assert done.returncode == 2
    assert "file or options" in done.stderr


@pytest.mark.ranks
def test_a_signal_to_a_rank_that_solves_its_own_coarse_copy_ends_all(tmp_path):
    program = """
import os, signal, sys
import opnep as op
def monitor(step):
    if os.environ["OMPI_COMM_WORLD_RANK"] == "1" and step.level > 0:
        os.kill(os.getpid(), signal.SIGTERM)
game = op.Game(op.Box([0, 0], [1, 1], 64), [op.Player(target=1, alpha=0.01)])
try:
    game.solve(monitor=monitor, checkpoint=sys.argv[1])
except KeyboardInterrupt:
    print("interrupted")
"""
    assert python("-c", program, tmp_path / "checkpoint.npz", ranks=2).stdout.count("interrupted") == 2
    assert (tmp_path / "checkpoint.npz").exists()
