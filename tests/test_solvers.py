"""The drivers, on problems without a mesh."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from test_maps import Dense

import opnep as op

R3 = op.Space(3)


def bounded_least_squares(alpha=4.0):
    """F for min ½‖Ax − 3‖² + α/2 ‖x‖² over a box, and the minimiser from SciPy."""
    X, Y = op.Space(np.linspace(0.5, 2, 30)), op.Space(12)
    A = Dense(X, Y)
    stacked = np.vstack([A.entries, np.diag(np.sqrt(alpha * X.weights))])
    exact = lsq_linear(stacked, np.r_[np.full(12, 3), np.zeros(30)], (-0.2, 0.25), method="bvls", tol=1e-14).x
    return A.H @ (A - 3), alpha, exact


def test_all_drivers_find_the_minimiser_of_a_bounded_least_squares_problem():
    F, alpha, exact = bounded_least_squares(alpha=20)
    G = op.identity(F.domain) - op.projection(F.domain, -0.2, 0.25) @ (-F / alpha)
    assert 0 < np.isclose(exact, 0.25).sum() < 30
    for result in op.newton(G), op.projected_newton(F, alpha, -0.2, 0.25), op.solve(G):
        assert type(result) is op.Result
        assert result.converged
        np.testing.assert_allclose(result.solution.values, exact, atol=1e-7)


def test_the_inactive_set_driver_takes_the_steps_of_algorithm_1():
    F, alpha, _ = bounded_least_squares(alpha=20)
    G = op.identity(F.domain) - op.projection(F.domain, -0.2, 0.25) @ (-F / alpha)
    full, reduced = op.newton(G), op.projected_newton(F, alpha, -0.2, 0.25)
    assert full.newton_steps > 2
    assert [s.residual for s in reduced.history] == pytest.approx([s.residual for s in full.history], abs=1e-9)


def test_with_every_bound_active_no_krylov_iteration_is_needed():
    result = op.projected_newton(op.identity(R3) + 100, 1, lower=-1)
    assert (result.newton_steps, result.krylov_iterations, result.solution.max()) == (1, 0, -1)


def test_newton_converges_quadratically_on_a_smooth_equation():
    result = op.newton(op.pointwise(R3, np.exp, np.exp) - 2, tolerance=1e-14)
    residuals = [step.residual for step in result.history]
    assert result.solution.max() == pytest.approx(np.log(2))
    assert all(after < before**2 for before, after in pairwise(residuals[:-1]))


def test_damping_converges_where_full_steps_do_not():
    G = op.pointwise(R3, np.arctan, lambda x: 1 / (1 + x**2)) @ (op.identity(R3) - 5)
    with pytest.warns(op.ConvergenceWarning):
        assert not op.newton(G, max_steps=6).converged
    assert op.solve(G).solution.values == pytest.approx(5)


@pytest.mark.parametrize("solver", [op.newton, op.solve])
def test_an_equation_without_a_solution_is_reported(solver):
    with pytest.warns(op.ConvergenceWarning, match="Not converged") as caught:
        result = solver(op.pointwise(R3, lambda x: x**2 + 1, lambda x: 2 * x), 0.3)
    assert not result.converged
    assert result.residual >= 1
    assert caught[0].filename == __file__


def test_a_value_that_is_not_finite_is_reported():
    with pytest.warns(op.ConvergenceWarning):
        result = op.newton(op.pointwise(R3, np.log, np.reciprocal), 10)
    assert result.status is op.Status.NOT_FINITE


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_the_tolerance_does_not_depend_on_units(scale):
    u = op.identity(R3)
    result = op.solve(7 * (u - scale * op.pointwise(R3, np.cos, lambda x: -np.sin(x)) @ (u / scale)))
    assert result.solution.max() / scale == pytest.approx(0.7390851332, rel=1e-8)


def test_a_cycle_of_full_steps_is_reported():
    G = op.identity(R3) + 9 * op.projection(R3, -1, 1)
    with pytest.warns(op.ConvergenceWarning, match="cycle of length 2"):
        assert op.newton(G, 5).status is op.Status.CYCLE


def test_zero_is_found_as_a_solution():
    result = op.newton(op.identity(R3) - 0.5 * op.pointwise(R3, np.sin, np.cos), 1)
    assert result.converged
    assert result.solution.norm() < 1e-20


def test_the_monitor_sees_the_history():
    seen = []
    result = op.newton(op.pointwise(R3, np.exp, np.exp) - 2, monitor=seen.append)
    assert tuple(seen) == result.history
    assert [step.number for step in seen] == list(range(result.newton_steps + 1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: op.solve(op.identity(R3), tolerance=0), "tolerance"),
        (lambda: op.newton(op.identity(R3), max_steps=-1), "max_steps"),
        (lambda: op.projected_newton(op.identity(R3), 0), "alpha must be positive"),
        (lambda: op.newton(Dense(R3, op.Space(2)) - 1), "as many equations as unknowns"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(op.InputError, match=message):
        call()
