"""Problems that are written as costs and constraints, and the games that need that."""

from dataclasses import replace

import numpy as np
import pytest
from support import assert_same, example, unit_box

import opnep as op

SIDES = ["x1_min", "x1_max", "x2_min", "x2_max"]


@pytest.fixture(scope="module")
def fem(backend):
    return op.discretize(unit_box(2, 48), backend)


@pytest.mark.parametrize(("dimension", "degree"), [(1, 2), (2, 1), (2, 2), (3, 1)])
def test_gradients_integrals_and_points_are_exact_for_the_polynomials_of_the_elements(backend, dimension, degree):
    fem = op.discretize(unit_box(dimension, 4), backend, degree=degree)
    y, points = fem.nodal.function(f"(1 + x1)^{degree}"), np.random.default_rng(0).random((3, dimension))
    assert (fem.grad()(y)[0] - fem.l2.function(f"{degree} * (1 + x1)^{degree - 1}")).norm() < 1e-10
    assert float(fem.integral("x1 > 0.5")(y)) == pytest.approx((2 ** (degree + 1) - 1.5 ** (degree + 1)) / (degree + 1))
    assert float(fem.integral(op.Boundary("x1_max"))(y)) == pytest.approx(2**degree)
    np.testing.assert_allclose((np.eye(3) @ fem.evaluation(op.Points(points)))(y).values, (1 + points[:, 0]) ** degree)
    assert op.adjoint_test(fem.grad()) and op.adjoint_test(fem.span(["x1", 2]))


def test_a_state_as_an_unknown_gives_what_its_solution_operator_gives(fem):
    heat, E = (
        op.Elliptic(source=3, boundary=[op.Dirichlet("x1_min", "293 + x2"), op.Neumann(SIDES[1:])]),
        fem.evaluation(),
    )
    (y, u), w = op.identity(fem.nodal * fem.l2), op.identity(fem.l2)

    def cost(y, u):
        return fem.integral() @ ((y - 294) ** 2 + 0.01 * u**2)

    together = op.minimize(cost(E @ y, u), [op.equal(fem.operator(heat) @ y, E.H @ u), u >= -1])
    reduced = op.minimize(cost(fem.solution_operator(heat) @ w, w), [w >= -1])
    assert (together.solution[1] - reduced.solution).norm() < 1e-7 * reduced.solution.norm()
    assert reduced.multipliers[0].max() > 0 == reduced.multipliers[0].min()


@pytest.mark.parametrize("factor", [1e-7, 1e7])
def test_the_scale_of_an_obstacle_problem_changes_no_step(backend, factor):
    fem = op.discretize(unit_box(2, 96), backend, pde_solver="multigrid")
    A, y, psi = fem.operator(), op.identity(fem.nodal), "0.1 - (x1 - 0.5)^2 - (x2 - 0.4)^2"
    plain, *others = map(
        op.solve,
        [
            np.minimum(A @ y + 1, y - psi),
            np.minimum(factor * (A @ y + 1), y - psi),
            y - np.maximum(y - factor * (A @ y + 1), psi),
        ],
    )
    for other in others:
        assert (other.solution - plain.solution).norm() < 1e-8 * plain.solution.norm()
        assert other.newton_steps <= plain.newton_steps + 1 <= 6
    assert plain.cycles > 0


def test_a_mean_of_zero_fixes_the_constant_of_a_neumann_problem(fem):
    v = op.identity(fem.nodal)
    energy = np.sum((fem.grad() @ v) ** 2) / 2 - fem.integral() @ ("cos(pi*x1)" * (fem.evaluation() @ v))
    found = op.minimize(energy, [op.equal(fem.integral() @ v, 0)]).solution
    assert abs(found - fem.nodal.function("cos(pi*x1) / pi^2")).max() < 2e-4


def test_bounds_in_other_units_hold_together_with_a_budget(fem, folder):
    u, E = op.identity(fem.l2), fem.evaluation()
    y = fem.solution_operator(nodal=True) @ E.H @ u
    J = fem.integral() @ ((E @ y - "sin(6*x1)") ** 2 + 1e-4 * u**2)
    result = op.minimize(J, [y <= 0.4, 1000 * y >= -300, fem.integral() @ u <= -2])
    (ceiling, floor, price), state = result.multipliers, y(result.solution)
    assert [state.max(), state.min(), float(fem.integral()(result.solution))] == pytest.approx(
        [0.4, -0.3, -2], rel=1e-7
    )
    rest = op.gradient(J)(result.solution) + y.H(ceiling - 1000 * floor) + float(price)
    assert rest.norm() < 1e-6 * float(price)
    result.save(folder / "result.npz")
    again = op.load(folder / "result.npz")
    assert (again.costs, float(again.multipliers[2])) == (result.costs, float(price))


def test_amplitudes_solve_their_least_squares_problem(backend):
    fem, points, wishes = (
        op.discretize(unit_box(2, 48), backend, pde_solver="multigrid"),
        [[0.2, 0.3], [0.5, 0.5], [0.7, 0.9]],
        [1, 2, 0],
    )
    shapes, S = ["x1", "exp(-9*x2)"], fem.solution_operator(nodal=True) @ fem.evaluation().H
    responses = np.column_stack([S(shape).at(points) for shape in shapes])
    expected = np.linalg.solve(responses.T @ responses + 1e-4 * np.eye(2), responses.T @ wishes)
    found = op.Game(fem, [op.Player(shapes=shapes, observes=op.Points(points), target=wishes, alpha=1e-4)]).solve()
    np.testing.assert_allclose(found.summary()["players"][0]["amplitudes"], expected, rtol=1e-7)


@pytest.mark.parametrize("steady", [False, True])
def test_amplitudes_over_time_are_an_equilibrium(backend, steady, folder):
    players = [
        op.Player(
            shapes=["x1 < 0.3", "x1"],
            target="sin(6*t)",
            alpha=1e-3,
            upper=[5, 2] if steady else ["5*t", 2],
            steady=steady,
        ),
        op.Player(shapes=["x1 > 0.7"], observes=op.Points([0.8]), final_target=1, alpha=1e-3, steady=steady),
    ]
    found = op.Game(unit_box(1, 20), players, equation=op.Parabolic(), time=op.Time(1, 40)).solve(backend=backend)
    assert np.shape(found.summary()["players"][0]["amplitudes"]) == ((2,) if steady else (2, 40))
    assert found.certify()
    assert not found.certify([0.9 * u for u in found.controls])
    found.export(folder)
    assert op.load(folder, backend).costs == pytest.approx(found.costs)


@pytest.mark.parametrize("name", ["heaters", "budgets"])
def test_a_game_with_numbers_is_certified_drawn_and_kept(backend, name, folder):
    found = example(name, 48).solve(backend=backend)
    assert found.certify()
    found.plot(folder / "game.png")
    found.export(folder)
    assert_same(op.load(folder, backend), found)
    assert example(name, 48).solve(backend=backend, start=found).newton_steps <= 1


def test_a_budget_is_spent_and_its_price_is_what_more_would_save(backend):
    def game(budget):
        return op.Game(unit_box(2, 24), [op.Player(target=1, alpha=1e-3, lower=0, budget=budget)]).solve(
            backend=backend
        )

    figures = game(3).summary()["players"][0]
    assert figures["spent"] == pytest.approx(3)
    assert figures["price"] == pytest.approx((game(2.999).costs[0] - game(3.001).costs[0]) / 0.002, rel=1e-5)


def test_several_exact_bounds_hold_each_where_and_for_whom_it_is_given(backend, folder):
    bounds = [
        op.StateBound(upper=0.25, on="x2 > 0.5", held_by=["east"]),
        op.StateBound(upper=0.2, on=op.Points([[0.5, 0.25]])),
    ]
    game = replace(example("budgets", 16), constraint=bounds)
    game = replace(game, players=[game.players[0], replace(game.players[1], acts=None)])
    found = game.solve(backend=backend)
    assert (found.state * found.state.space.members("x2 > 0.5")).max() == pytest.approx(0.25)
    assert found.state.at([0.5, 0.25]) == pytest.approx(0.2)
    assert found.certify()
    found.save(folder / "result.npz")
    assert op.load(folder / "result.npz", backend).multipliers[1].max() == found.multipliers[1].max() > 0


def test_a_bound_on_an_absolute_value_is_two_bounds(fem):
    v, distance = op.identity(fem.nodal), fem.nodal.function("min(x1, x2, 1 - x1, 1 - x2)")
    energy = np.sum((fem.grad() @ v) ** 2) / 2 - np.sum("40*sin(6*x1)" * v)
    known = op.minimize(energy, [v <= distance, v >= -distance])
    for bound in distance, op.Parameter(distance):
        assert (op.minimize(energy, [abs(v) <= bound]).solution - known.solution).norm() < 1e-8 * known.solution.norm()


@pytest.mark.parametrize("limit", ["sum", "squares", "length"])
def test_controls_that_share_a_limit_at_each_point_are_projections_onto_it(backend, limit):
    fem = op.discretize(unit_box(2, 24), backend)
    u, (a, b) = op.identity(fem.l2**2), map(fem.l2.function, ["3*x1", "1 + x2"])
    limits = {"sum": u[0] + u[1] <= 2, "squares": u[0] ** 2 + u[1] ** 2 <= 4, "length": np.hypot(*u) <= 2}
    found = op.nash([np.sum((u[0] - a) ** 2), np.sum((u[1] - b) ** 2)], [limits[limit]])
    expected = a - np.maximum(a + b - 2, 0) / 2 if limit == "sum" else a * np.minimum(1, 2 / np.hypot(a, b))
    assert (found.solution[0] - expected).norm() < 1e-8
    assert found.newton_steps <= 10


@pytest.mark.parametrize("side", ["at most", "at least"])
def test_a_budget_for_the_absolute_value_shifts_each_point_by_its_price(backend, side):
    fem = op.discretize(unit_box(2, 24), backend)
    u, a, integral = op.identity(fem.l2), fem.l2.function("3*sin(2*pi*x1) * x2"), fem.integral()
    budget = 0.3 if side == "at most" else 2
    spent = integral @ abs(u)
    found = op.minimize(integral @ (u - a) ** 2 / 2, [spent <= budget if side == "at most" else spent >= budget])
    price = abs(float(found.multipliers[0])) * (1 if side == "at most" else -1)
    assert (found.solution - np.sign(a) * np.maximum(abs(a) - price, 0)).norm() < 1e-10
    assert float(spent(found.solution)) == pytest.approx(budget)
    assert found.residual < 1e-10
    assert found.newton_steps <= 10
