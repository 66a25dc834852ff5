"""The two examples of Karl and Pörner (arXiv:1805.03009), with the corrections of docs/reproduction.md."""

import opnep as op

START = (10, 0, 0)  # (y, u, p)


def example_1(cells):
    """Four players want the states 0, 1, 2 and 3 in their quadrants, under a penalised, sloping ceiling."""
    quadrants = ["x1 < 0.5 and x2 < 0.5", "x1 > 0.5 and x2 < 0.5", "x1 > 0.5 and x2 > 0.5", "x1 < 0.5 and x2 > 0.5"]
    players = [op.Player(observes=quadrant, target=target, alpha=1e-5) for target, quadrant in enumerate(quadrants)]
    ceiling = op.StateBound(upper="-2*x1 + 2*x2 + 2", penalty=10)
    return op.Game(op.Box([0, 0], [1, 1], cells), players, constraint=ceiling)


def example_2(cells, alpha):
    """A game built around a known equilibrium, and its controls: bumps that the bound 20 cuts off."""
    state, players, controls = "sin(2*pi*x1) * sin(2*pi*x2)", [], []
    for a, b in (-0.5, -0.5), (0.5, -0.5), (-0.5, 0.5), (0.5, 0.5):
        s = f"max(1 - 4*((x1 - {a})^2 + (x2 - {b})^2), 0)"
        controls.append(f"min({s}^3 / (4*{alpha}), 20)")
        target = f"{state} + 36*{s}^2 - 24*{s}"
        players.append(op.Player(observes=f"{a}*x1 > 0 and {b}*x2 > 0", target=target, alpha=alpha, lower=-1, upper=20))
    equation = op.Elliptic(source=" - ".join([f"8*pi^2 * {state}", *controls]))
    ceiling = op.StateBound(upper=2, penalty=10)
    return op.Game(op.Box([-1, -1], [1, 1], cells), players, constraint=ceiling, equation=equation), controls
