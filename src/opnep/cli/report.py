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
        line = f"{step.unknowns:,} nodes\n  start     residual {step.residual:.1e}"
    else:
        damping = f"   damped to {step.length:.2g}" if step.length != 1 else ""
        line = f"  step {step.number:<4} residual {step.residual:.1e}   Krylov {step.krylov_iterations}{damping}"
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


def show_table(summary: dict[str, Any]) -> None:
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column("player", overflow="fold")
    table.add_column("cost", justify="right")
    table.add_column("control norm", justify="right")
    for player in summary["players"]:
        table.add_row(Text(printable(player["name"])), f"{player['cost']:.6g}", f"{player['control_norm']:.6g}")
    console = Console(highlight=False, markup=False)
    console.print(table)
    violation = summary["constraint_violation"]
    excess = f"; it exceeds its bounds by up to {violation:.3g}" if violation else ""
    console.print(f"The state has the norm {summary['state_norm']:.6g}{excess}.", soft_wrap=True)
    console.print(f"{summary['nodes']:,} nodes, {summary['pde_solves']} PDE solves, {summary['seconds']:.1f} s.")
    console.print(summary["message"], style="green" if summary["converged"] else "bold red", soft_wrap=True)
