"""Progress for standard error, and results for standard output."""

import json
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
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


def show_step(step: Step) -> None:
    if step.number == 0:
        line = f"{step.unknowns:,} unknowns\n  start     residual {step.residual:.1e}"
    else:
        damping = f"   damped to {step.length:.2g}" if step.length != 1 else ""
        changed = f"   changed {sum(step.changed.values()):,}" if step.changed else ""
        line = (
            f"  step {step.number:<4} residual {step.residual:.1e}   Krylov {step.krylov_iterations}{changed}{damping}"
        )
    print(line, file=sys.stderr, flush=True)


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
    console = _players_table(summary["players"], {"cost": "cost", "control_norm": "control norm"})
    violation = summary["constraint_violation"]
    excess = f"; it exceeds its bounds by up to {violation:.3g}" if violation else ""
    console.print(f"The state has the norm {summary['state_norm']:.6g}{excess}.", soft_wrap=True)
    console.print(f"{summary['nodes']:,} nodes, {summary['pde_solves']} PDE solves, {summary['seconds']:.1f} s.")
    console.print(summary["message"], style="green" if summary["converged"] else "bold red", soft_wrap=True)


def show_uniqueness(summary: dict[str, Any]) -> None:
    console = _players_table(summary["players"], {"alpha": "alpha", "threshold": "sharp threshold"})
    reduces = "yes, all players observe the same region" if summary["reducible"] else "no"
    holds = "holds" if summary["assumption_holds"] else "does not hold"
    console.print(f"Reduces to one control problem: {reduces}.", soft_wrap=True)
    console.print(f"Offset of the paper's Assumption 2.1: {summary['offset']:.4g}; it {holds}.", soft_wrap=True)
    console.print(f"Verdict: {summary['verdict']}.", style="bold")
    console.print(summary["message"])


def _players_table(players: list[dict[str, Any]], columns: dict[str, str]) -> Console:
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column("player", overflow="fold")
    for title in columns.values():
        table.add_column(title, justify="right")
    for player in players:
        table.add_row(Text(printable(player["name"])), *(f"{player[key]:.6g}" for key in columns))
    console = Console(highlight=False, markup=False)
    console.print(table)
    return console
