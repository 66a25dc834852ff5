"""What each command does."""

import warnings
from argparse import Namespace
from time import perf_counter
from typing import Any

from opnep.backends import world
from opnep.cli import report
from opnep.core.errors import InputError, place, printable
from opnep.games.equilibrium import Equilibrium
from opnep.games.game import Game
from opnep.io.problem_file import read_game
from opnep.launch import launched_ranks
from opnep.solvers.result import ConvergenceWarning, Monitor


def execute(options: Namespace, started: float) -> bool:
    """Run a command and report. It is false if a solver did not converge, or a certificate failed."""
    if options.backend == "scipy" and launched_ranks() > 1:
        raise InputError("the scipy back end runs on one rank; leave out mpiexec, or --backend scipy")
    ranks = world()
    with ranks.together():
        game = read_game(options.file, dict(options.set))
    speaks = ranks.rank == 0
    with place(printable(options.file)), report.libraries_on_standard_error(), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.showwarning = report.show_warning
        if options.command == "check":
            summary, show = game.uniqueness(backend=options.backend).summary(), report.show_uniqueness
        else:
            summary, show = _solve(game, options, report.Progress() if speaks else None), report.show_equilibrium
    if speaks:
        (report.show_json if options.json else show)(summary | {"seconds": perf_counter() - started})
    return all(each.get("converged", True) and _is_certified(each) for each in summary.get("equilibria", [summary]))


def _solve(game: Game, options: Namespace, monitor: Monitor | None) -> dict[str, Any]:
    limits = {"backend": options.backend, "tolerance": options.tolerance, "monitor": monitor}
    limits |= {} if options.max_steps is None else {"max_steps": options.max_steps}

    def summary(equilibrium: Equilibrium) -> dict[str, Any]:
        return equilibrium.summary() | ({"certificate": equilibrium.certify().summary()} if options.certify else {})

    if options.equilibria is None:
        return summary(game.solve(method=options.method, start=options.start, krylov=options.krylov, **limits))
    if options.method != "auto" or options.start or options.krylov != "gmres":
        raise InputError("--equilibria chooses its own method and starts")
    found = game.equilibria(options.equilibria, **limits)
    summaries = list(map(summary, found))
    return summaries[0] | {"equilibria": summaries, "distances": found.distances, "search": found.message}


def _is_certified(summary: dict[str, Any]) -> bool:
    return "certificate" not in summary or summary["certificate"]["certified"]
