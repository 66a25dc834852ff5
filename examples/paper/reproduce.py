"""Prints Tables 1 and 2 of Karl and Pörner beside the published values, and draws their two figures.

python examples/paper/reproduce.py [--method newton|active-set] [--figures DIR]
"""

import argparse
import warnings
from itertools import zip_longest
from pathlib import Path

import matplotlib.pyplot as plt
from games import START, example_1, example_2
from published import TABLE_1, TABLE_2

import opnep as op

SOLID = {"cmap": "viridis", "antialiased": False}
COLUMNS = {
    "nodes": lambda step: sum(step.changed.values()),
    "κ": lambda step: step.order,
    "R": lambda step: step.rate,
    "κ_ex": lambda step: step.exact_order,
    "GMRES": lambda step: step.krylov_iterations or None,
}


def show(title, equilibrium, published):
    """One table, in Markdown."""
    steps = equilibrium.history[1:]
    columns = [("k", [step.number for step in steps]), ("residual", [f"{step.residual:.0e}" for step in steps])]
    for name, values in published.items():
        columns += [(name, [COLUMNS[name](step) for step in steps]), ("paper", values)]
    headings, cells = zip(*columns, strict=True)
    print(f"### {title}\n\n{equilibrium.message}\n")
    for row in [headings, ["-" * 7 + ":"] * len(headings), *zip_longest(*cells)]:
        texts = ("" if x is None else f"{x:.3f}" if isinstance(x, float) else str(x) for x in row)
        print("|", " | ".join(f"{text:>8}" for text in texts), "|")
    print(flush=True)


def surface(axes, title, field, **style):
    """A nodal field on a square box, whose nodes SciPy's back end keeps in rows."""
    side = round(len(field.values) ** 0.5)
    axes.plot_surface(
        *(a.reshape(side, side) for a in (*field.points, field.values)), rcount=side, ccount=side, **style
    )
    axes.locator_params(nbins=4)
    axes.set(title=title, xlabel="$x_1$", ylabel="$x_2$")


def draw(first, second, folder):
    folder.mkdir(parents=True, exist_ok=True)
    three_d = {"subplot_kw": {"projection": "3d"}, "layout": "constrained"}
    figure, axes = plt.subplots(figsize=(5.5, 4.6), **three_d)
    surface(axes, "", first.state, **SOLID)
    ceiling = first.state.space.function(example_1(1).constraint.upper)
    surface(axes, "Example 1: the state under its bound", ceiling, color="tab:red", alpha=0.25, linewidth=0)
    axes.view_init(18, -125)
    figure.savefig(folder / "example_1.png", dpi=110)

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.6), **three_d)
    surface(left, "Example 2: the sum of the controls", second.state.space.function(sum(second.controls)), **SOLID)
    surface(right, "The state", second.state, **SOLID)
    figure.savefig(folder / "example_2.png", dpi=110)


def reproduce(method):
    """The equilibria behind both tables, by the number of cells and by α."""
    first, second = {}, {}
    for cells, published in TABLE_1.items():
        first[cells] = example_1(cells).solve(method=method, start=START)
        show(f"Table 1, {cells} cells a side", first[cells], published)
    for alpha, published in TABLE_2.items():
        game, controls = example_2(128, alpha)
        with warnings.catch_warnings(action="ignore", category=op.ConvergenceWarning):
            second[alpha] = game.solve(method=method, start=START, exact=controls)
        show(f"Table 2, α = {alpha}", second[alpha], published)
    return first, second


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--method", choices=["newton", "active-set"], default="newton")
    parser.add_argument("--figures", type=Path, default=Path(), metavar="DIR")
    options = parser.parse_args()
    first, second = reproduce(options.method)
    draw(first[128], second[0.002], options.figures)
