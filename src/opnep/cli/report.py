"""Progress for standard error, and results for standard output."""

import json
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import combinations
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from opnep.core.errors import printable
from opnep.solvers.result import Step


@contextmanager
def libraries_on_standard_error() -> Iterator[None]:
    """Keep standard output for the result: PETSc prints its monitors and warnings there."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


class Progress:
    """Prints a line for each step, under a heading for each mesh, rung and penalty."""

    def __init__(self) -> None:
        self._heading = ""

    def __call__(self, step: Step) -> None:
        heading = f"{step.unknowns:,} unknowns, {step.rung}" + (f", penalty {step.penalty:.0e}" if step.penalty else "")
        if heading != self._heading:
            print(heading, file=sys.stderr)
        self._heading = heading
        parts = [f"  {f'step {step.number}' if step.number else 'start':<9} residual {step.residual:.1e}"]
        if step.number:
            parts += [f"Krylov {step.krylov_iterations}"]
            parts += [f"changed {sum(step.changed.values()):,}"] * bool(step.changed)
            parts += [f"damped to {step.length:.2g}"] * (step.length != 1)
        elif step.parameter is not None:
            parts += [f"at {step.parameter:.2g}"]
        print("   ".join(parts), file=sys.stderr, flush=True)


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"opnep: warning: {message}", file=sys.stderr, flush=True)


def show_json(summary: dict[str, Any]) -> None:
    print(json.dumps(_finite(summary), indent=2), flush=True)


def _finite(value: Any) -> Any:
    """JSON has no numbers for infinity and NaN, so they become null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def show_equilibrium(summary: dict[str, Any]) -> None:
    for number, each in enumerate(summary.get("equilibria", [summary]), 1):
        players, columns = each["players"], {"cost": "cost", "control_norm": "control norm"}
        if certificate := each.get("certificate"):
            players = [player | {"gain": gain} for player, gain in zip(players, certificate["gains"], strict=True)]
            columns["gain"] = "gain by deviating"
        console = _players_table(players, columns, f"Equilibrium {number}" if "equilibria" in summary else None)
        violation = each["constraint_violation"]
        excess = f"; it exceeds its bounds by up to {violation:.3g}" if violation else ""
        console.print(f"The state has the norm {each['state_norm']:.6g}{excess}.", soft_wrap=True)
        console.print(each["message"], style="green" if each["converged"] else "bold red", soft_wrap=True)
        if certificate:
            console.print(
                certificate["message"], style="green" if certificate["certified"] else "bold red", soft_wrap=True
            )
    if "search" in summary and summary["converged"]:
        console.print(f"\n{summary['search']}", soft_wrap=True)
        for i, j in combinations(range(len(summary["distances"])), 2):
            console.print(f"The controls of {i + 1} and {j + 1} are {summary['distances'][i][j]:.4g} apart.")
    console.print(f"{summary['nodes']:,} nodes, {summary['pde_solves']} PDE solves, {summary['seconds']:.1f} s.")


def show_uniqueness(summary: dict[str, Any]) -> None:
    console = _players_table(summary["players"], {"alpha": "alpha", "threshold": "sharp threshold"})
    reduces = "yes, all players observe the same region" if summary["reducible"] else "no"
    holds = "holds" if summary["assumption_holds"] else "does not hold"
    console.print(f"Reduces to one control problem: {reduces}.", soft_wrap=True)
    if summary["offset"] is not None:
        console.print(f"Offset of the paper's Assumption 2.1: {summary['offset']:.4g}; it {holds}.", soft_wrap=True)
    console.print(f"Verdict: {summary['verdict']}.", style="bold")
    console.print(summary["message"])


def _players_table(players: list[dict[str, Any]], columns: dict[str, str], heading: str | None = None) -> Console:
    table = Table(box=box.SIMPLE_HEAD, title=heading)
    table.add_column("player", overflow="fold")
    for title in columns.values():
        table.add_column(title, justify="right")
    for player in players:
        table.add_row(
            Text(printable(player["name"])), *("" if player[key] is None else f"{player[key]:.6g}" for key in columns)
        )
    console = Console(highlight=False, markup=False)
    console.print(table)
    return console
