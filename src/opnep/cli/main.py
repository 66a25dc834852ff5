"""Arguments and exit codes."""

import argparse
import sys
from collections.abc import Sequence
from time import perf_counter
from typing import NoReturn

from opnep.core.errors import InputError, LinearSolveError, printable
from opnep.launch import launched_rank

SOLVED, NOT_CONVERGED, BAD_INPUT = 0, 1, 2


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{printable(message)} (see {self.prog} --help)")


def parser() -> Parser:
    top = Parser(prog="opnep", description="Nash equilibria of control problems with partial differential equations.")
    commands = top.add_subparsers(dest="command", required=True)
    solve = commands.add_parser(
        "solve",
        help="solve the game in a problem file",
        description="Solve the game in a problem file. Under mpiexec, the ranks share the work.",
        epilog="Exit codes: 0 solved, 1 not converged, 2 bad input.",
        allow_abbrev=False,
    )
    solve.add_argument("file", metavar="FILE", help="a problem file, in TOML")
    solve.add_argument("--json", action="store_true", help="print the summary as one JSON object")
    solve.add_argument("--backend", choices=["scipy", "firedrake"], help="default: scipy on one rank, else firedrake")
    solve.add_argument("--method", choices=["auto"], default="auto", help="auto: the fast solver")
    solve.add_argument("--tolerance", type=float, default=1e-8, help="of the relative residual (default: 1e-8)")
    solve.add_argument(
        "--max-steps", type=int, default=100, metavar="N", help="Newton steps on each mesh (default: 100)"
    )
    return top


def main(arguments: Sequence[str] | None = None) -> int:
    started = perf_counter()
    try:
        options = parser().parse_args(arguments)
        from opnep.cli.commands import solve

        return SOLVED if solve(options, started) else NOT_CONVERGED
    except (InputError, LinearSolveError) as error:
        if launched_rank() == 0:
            print(f"opnep: {error}", file=sys.stderr, flush=True)
        return BAD_INPUT if isinstance(error, InputError) else NOT_CONVERGED


def run() -> NoReturn:
    """The entry point of the command."""
    # PETSc reads sys.argv when Firedrake is imported, and these arguments are not meant for it.
    arguments, sys.argv[1:] = sys.argv[1:], []
    code = main(arguments)
    # A launcher ends all ranks as soon as one fails. Only the first fails, so that it gets to say why.
    sys.exit(code if launched_rank() == 0 else 0)
