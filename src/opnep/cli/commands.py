"""What each command does."""

import warnings
from argparse import Namespace
from time import perf_counter

from opnep.backends import world
from opnep.cli import report
from opnep.core.errors import InputError, place, printable
from opnep.io.problem_file import read_game
from opnep.launch import launched_ranks
from opnep.solvers.result import ConvergenceWarning


def solve(options: Namespace, started: float) -> bool:
    """Solve the game of a file and report on it. The value says whether the solver converged."""
    if options.backend == "scipy" and launched_ranks() > 1:
        raise InputError("the scipy back end runs on one rank; leave out mpiexec, or --backend scipy")
    ranks = world()
    with ranks.together():
        game = read_game(options.file)
    speaks = ranks.rank == 0
    warnings.simplefilter("ignore", ConvergenceWarning)
    with place(printable(options.file)), report.libraries_on_standard_error():
        equilibrium = game.solve(
            backend=options.backend,
            tolerance=options.tolerance,
            max_steps=options.max_steps,
            monitor=report.show_step if speaks else None,
        )
        summary = equilibrium.summary() | {"seconds": perf_counter() - started}
    if speaks:
        (report.show_json if options.json else report.show_table)(summary)
    return equilibrium.converged
