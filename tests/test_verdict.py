"""What is called converged is right, and what is not says why."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear, minimize_scalar, nnls
from support import ROOT, python, unit_box

import opnep as op

R, SIDES = op.Space(1), ["x1_min", "x1_max", "x2_min", "x2_max"]
unconverged = pytest.mark.filterwarnings("ignore::opnep.ConvergenceWarning")


def test_no_random_problem_gets_a_wrong_answer():
    tally = python(ROOT / "benchmarks" / "verdicts.py", 40).stdout
    assert "'right'" in tally
    assert "WRONG" not in tally


@pytest.mark.parametrize("seed", [388, 518])
def test_a_step_that_sends_one_entry_far_out_does_not_hide_the_error_of_another(seed):
    assert "{'right': 1}" in python(ROOT / "benchmarks" / "verdicts.py", 1, seed).stdout


@pytest.mark.parametrize("solver", [op.solve, op.newton])
def test_a_large_value_at_zero_does_not_loosen_the_tolerance(solver):
    result = solver(op.pointwise(R, lambda x: np.exp(25 - x) - 1, lambda x: -np.exp(25 - x)))
    assert abs(result.solution.max() - 25) <= 25 * max(result.error_estimate, 1e-15) <= 25e-8


def test_a_large_number_hides_no_small_one():
    X, root = op.Space(2), np.array([1e5, 1e-3])
    result = op.solve(
        op.pointwise(X, lambda x, a: (x / a) ** 3 + x / a - 2, lambda x, a: (3 * (x / a) ** 2 + 1) / a, root)
    )
    np.testing.assert_allclose(result.solution.values, root, rtol=1e-8)


@unconverged
@pytest.mark.parametrize("solver", [op.solve, op.newton])
@pytest.mark.parametrize(
    ("f", "slope"),
    [
        (lambda x: x - np.hypot(x, 1), lambda x: 1 - x / np.hypot(x, 1)),
        (lambda x: np.exp(-x), lambda x: -np.exp(-x)),
        (lambda x: np.tanh(x) - 1, lambda x: np.cosh(x) ** -2),
    ],
    ids=["cancels", "underflows", "saturates"],
)
def test_a_zero_at_infinity_is_none(solver, f, slope):
    assert not solver(op.pointwise(R, f, slope)).converged


@unconverged
@pytest.mark.parametrize("a", [1, 0.3, 7])
def test_an_infeasible_complementarity_problem_is_not_solved(a):
    x = op.identity(X := op.Space(2))
    G = x - op.positive_part(X) @ (x - (op.matrix([[1, -a], [-1, a]], X) - 1))
    assert not op.solve(G, tolerance=1e-4).converged


def test_one_of_many_solutions_is_a_solution_and_says_so():
    result = op.solve(op.matrix([[1, 1], [1, 1]], op.Space(2)) - 2)
    assert result.solution.values.sum() == pytest.approx(2)
    assert "other solutions" in result.message


def test_a_value_that_is_not_finite_is_traced_to_its_map():
    with pytest.warns(op.ConvergenceWarning, match=r"Pointwise.* for arguments from -1 to -1 is not finite"):
        assert op.solve(op.pointwise(R, np.log, np.reciprocal), -1).status == "not_finite"


def test_a_tiny_correction_across_a_kink_is_not_the_last():
    n, h = 49, 0.02
    A = (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)) / h**2
    psi, factor, X = 0.2 - 4 * (h * np.arange(1, n + 1) - 0.5) ** 2, np.linalg.cholesky(A).T, op.Space(n)
    result = op.solve(op.matrix(A, X) - 1e13 * op.positive_part(X) @ (psi - op.identity(X)), start=psi - 1e-11)
    np.testing.assert_allclose(result.solution.values, psi + nnls(factor, -factor @ psi)[0], atol=1e-9)


def test_an_insulating_inclusion_gives_the_least_squares_solution():
    fem = op.discretize(unit_box(2, 4))
    equation = op.Elliptic(diffusion="where(abs(x1 - 0.5) < 0.25 and abs(x2 - 0.5) < 0.25, 1e-6, 1)")
    S, root = fem.solution_operator(equation), fem.l2.weights**0.5
    A = np.vstack([root[:, None] * np.column_stack([S(e).values for e in np.eye(len(root))]), np.diag(0.1 * root)])
    found = op.Game(fem, [op.Player(target=1, alpha=0.01, upper=5)], equation=equation).solve()
    assert found.costs[0] == pytest.approx(lsq_linear(A, np.r_[root, 0 * root], (-np.inf, 5), "bvls").cost, rel=1e-8)


def test_a_hopeless_contrast_is_named():
    equation = op.Elliptic(diffusion="where(abs(x1 - 0.5) < 0.25 and abs(x2 - 0.5) < 0.25, 1e14, 1)")
    with pytest.raises(op.LinearSolveError, match="singular"):
        op.Game(unit_box(2, 8), [op.Player(target=1, alpha=0.01)], equation=equation).solve()


def test_nothing_to_do_at_293_kelvin_is_certified():
    walls = op.Elliptic(diffusion=50, boundary=[op.Dirichlet(SIDES, 293)])
    found = op.Game(op.Box([0, 0], [0.1, 0.1], 10), [op.Player(target=293, alpha=1e-10)], equation=walls).solve()
    assert abs(found.state - 293).max() < 1e-10
    assert found.certify()


def test_radiation_alone_fixes_the_temperature():
    c, alpha = 5.67e-5, 1e-8
    equation = op.Elliptic(diffusion=50, nonlinearity=f"{c}*(y^4 - 293^4)", boundary=[op.Neumann(SIDES)])
    found = op.Game(op.Box([0, 0], [0.1, 0.1], 4), [op.Player(target=400, alpha=alpha)], equation=equation).solve()
    best = minimize_scalar(lambda y: (y - 400) ** 2 + alpha * (c * (y**4 - 293**4)) ** 2, (293, 400)).x
    assert found.state.max() == pytest.approx(best, rel=1e-7)


def test_a_nonlinear_state_starts_from_its_boundary_values():
    equation = op.Elliptic(nonlinearity="-30*y*(1 - y) + log(y)", boundary=[op.Dirichlet(["x1_min", "x1_max"], 1)])
    assert abs(op.discretize(unit_box(1, 32)).solution_operator(equation)(0) - 1).max() < 1e-12


def test_a_step_in_time_starts_from_the_one_before():
    """Logistic growth from 0.01 follows y = 1 / (1 + 99 exp(−20 t)), and not the negative roots of its steps."""
    equation = op.Parabolic(initial=0.01, nonlinearity="-20*y*(1 - y)", boundary=[op.Neumann(["x1_min", "x1_max"])])
    y = op.discretize(unit_box(1, 2), time=op.Time(2, 400)).solution_operator(equation, nodal=True)(0)
    np.testing.assert_allclose(y.values, 1 / (1 + 99 * np.exp(-20 * y.points[-1])), atol=0.06)


def test_a_state_that_does_not_exist_warns():
    S = op.discretize(unit_box(2, 8)).solution_operator(op.Elliptic(nonlinearity="-10*exp(y)"))
    with pytest.warns(op.ConvergenceWarning, match="no solution"):
        assert np.isnan(S(0).values).all()


def test_a_solution_that_is_fixed_on_a_region_only_is_found():
    E = op.discretize(unit_box(2, 6)).evaluation("x1 < 0.5")
    result = op.solve(E.H @ (E - 1))
    assert abs(E(result.solution) - 1).max() < 1e-12
    assert "other solutions" in result.message
