"""What pictures show of numbers over time, and of vector fields."""

import numpy as np
import pytest
from matplotlib.quiver import Quiver
from support import unit_box

import opnep as op


def curves(axes):
    """The values in each step. The first point of a curve repeats that of the first step at t = 0."""
    assert axes.get_xlabel() == "t"
    return [line.get_ydata()[1:] for line in axes.lines]


def test_amplitudes_and_sensors_are_curves_over_time(tmp_path):
    fem = op.discretize(unit_box(1, 4), time=op.Time(2, 4))
    heaters, t = fem.span(["x1 < 0.5", "x1 > 0.5"]), np.array([0.5, 1, 1.5, 2])
    power = op.identity(heaters.domain)
    result = op.minimize(np.sum((heaters @ power - "where(x1 < 0.5, t, 7)") ** 2))
    readings = fem.evaluation(op.Points([0.25, 0.5]))("x1 * t")
    first, second, _ = result.plot(tmp_path / "both.png", fields={"power": power, "sensors": readings}).axes
    np.testing.assert_allclose(curves(first), [t, [7] * 4])
    np.testing.assert_allclose(curves(second), [t / 4, t / 2])
    np.testing.assert_allclose(first.lines[0].get_xdata(), [0, *t])
    result.save(tmp_path / "result.npz")
    np.testing.assert_allclose(curves(op.load(tmp_path / "result.npz").plot(tmp_path / "a.png").axes[0]), [t, [7] * 4])


def test_a_game_draws_the_amplitudes_of_a_player_over_time(tmp_path):
    player = op.Player(shapes=["x1", 1], target="t", alpha=0.1)
    found = op.Game(unit_box(1, 4), [player], equation=op.Parabolic(), time=op.Time(1, 3)).solve()
    (axes,) = [each for each in found.plot(tmp_path / "game.png").axes if "amplitudes" in each.get_title()]
    np.testing.assert_allclose(curves(axes), found.summary()["players"][0]["amplitudes"])


@pytest.mark.parametrize(("upper", "flow"), [([3, 1], "hypot(x1 - 1, x2 - 0.5) < 0.4"), ([1000, 10], 1)])
def test_the_longest_arrow_spans_the_distance_between_two(upper, flow, tmp_path):
    u = op.identity(op.discretize(op.Box([0, 0], upper, [30, 10])).l2 ** 2)
    axes = op.solve(u - [flow, 0]).plot(tmp_path / "flow.png", fields={"flow": u}).axes[0]
    (arrows,) = [each for each in axes.collections if isinstance(each, Quiver)]
    assert np.hypot(arrows.U, arrows.V).max() / arrows.scale == pytest.approx(1 / len(np.unique(arrows.X)), rel=0.05)
