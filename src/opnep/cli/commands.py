"""What each command does."""

import warnings
from argparse import Namespace
from time import perf_counter
from typing import Any

from opnep.backends import world
from opnep.cli import report
from opnep.core.errors import InputError, place, printable
from opnep.games.game import Game
from opnep.io.problem_file import read_game
from opnep.launch import launched_ranks
from opnep.solvers.result import ConvergenceWarning, Monitor


def execute(options: Namespace, started: float) -> bool:
    """Run a command on the game of a file, and report. The value is false if a solver did not converge."""
    if options.backend == "scipy" and launched_ranks() > 1:
        raise InputError("the scipy back end runs on one rank; leave out mpiexec, or --backend scipy")
    ranks = world()
    with ranks.together():
        game = read_game(options.file)
    speaks = ranks.rank == 0
    warnings.simplefilter("ignore", ConvergenceWarning)
    with place(printable(options.file)), report.libraries_on_standard_error():
        if options.command == "check":
            summary, show = game.uniqueness(backend=options.backend).summary(), report.show_uniqueness
        else:
            summary, show = _solve(game, options, report.show_step if speaks else None), report.show_equilibrium
    if speaks:
        (report.show_json if options.json else show)(summary | {"seconds": perf_counter() - started})
    return summary.get("converged", True)


def _solve(game: Game, options: Namespace, monitor: Monitor | None) -> dict[str, Any]:
    equilibrium = game.solve(
        method=options.method,
        start=options.start,
        krylov=options.krylov,
        backend=options.backend,
        tolerance=options.tolerance,
        max_steps=options.max_steps,
        monitor=monitor,
    )
    return equilibrium.summary()
