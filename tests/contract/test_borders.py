"""Few numbers beside the fields: amplitudes, budgets, and the multipliers of equalities at sensors."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import unit_box

import opnep as op

POINTS = [[a, b] for a in (0.2, 0.4, 0.6, 0.8) for b in (0.15, 0.35, 0.65, 0.85)]


def heaters(fem, centres):
    return fem.span([f"exp(-60*((x1 - {a})^2 + (x2 - {b})^2))" for a, b in centres])


@pytest.mark.parametrize("control", ["amplitudes", "distributed", "no equation"])
@pytest.mark.parametrize(("cells", "sensors"), [(8, 1), (8, 16), (48, 2)])
def test_a_solution_is_affine_in_what_sensors_must_read(backend, control, cells, sensors):
    fem = op.discretize(unit_box(2, cells), backend)
    E, read, level = fem.evaluation(), fem.evaluation(op.Points(POINTS[-sensors:])), op.Parameter(0.1)
    B = op.identity(fem.l2) if control == "distributed" else heaters(fem, [*POINTS[-sensors:], [0.5, 0.5]])
    u = op.identity(B.domain)
    y = E.H @ B @ u if control == "no equation" else fem.solution_operator(nodal=True) @ E.H @ B @ u
    J = fem.integral() @ (E @ y - 1) ** 2 + 1e-3 * np.sum(u**2)
    result, higher = (op.minimize(J, [op.equal(read @ y, value)]) for value in (level, 1.1))
    assert result.error_estimate < 1e-8
    assert result.newton_steps <= 2
    assert result.krylov_iterations <= 8
    assert abs((read @ y)(result.solution) - 0.1).max() < 1e-8
    difference = higher.solution - result.solution
    assert (result.derivative(u, level) - difference).norm() < 1e-7 * difference.norm()


def heating(fem, target=1.0, weight=1.0, diffusion=1.0):
    """Sixteen heaters, of which some reach a bound."""
    B, E = heaters(fem, POINTS), fem.evaluation()
    a = op.identity(B.domain)
    y = fem.solution_operator(op.Elliptic(diffusion=diffusion), nodal=True) @ E.H @ B @ a
    return op.minimize(weight * fem.integral() @ (E @ y - target) ** 2 + 1e-6 * np.sum(a**2), [a <= 50])


@pytest.mark.parametrize("cells", [8, 48])
def test_each_heater_is_solved_for_once_and_not_again(backend, cells):
    fem, target = op.discretize(unit_box(2, cells), backend), op.Parameter(1.0)
    result = heating(fem, target)
    assert result.pde_solves <= 2 * len(POINTS) * (1 + result.history[0].level) + 10 * len(result.history)
    target.value = 1.0001
    again = result.again()
    assert again.pde_solves < len(POINTS)
    assert (again.solution - heating(fem, 1.0001).solution).norm() < 1e-8 * again.solution.norm()


@pytest.mark.parametrize("name", ["weight", "diffusion"])
@pytest.mark.parametrize("value", [1 + 1e-7, 2])
def test_responses_to_another_matrix_are_not_kept(backend, name, value):
    fem, parameter = op.discretize(unit_box(2, 8), backend), op.Parameter(1.0)
    result = heating(fem, **{name: parameter})
    parameter.value = value
    again = result.again()
    assert again.pde_solves > 2 * len(POINTS)
    assert (again.solution - heating(fem, **{name: value}).solution).norm() < 1e-10 * again.solution.norm()


def test_only_the_latest_result_on_a_mesh_keeps_its_responses_and_no_copy_does():
    fem = op.discretize(unit_box(2, 8), "scipy")
    results = [heating(fem, target) for target in (1, 2, 3)]
    assert [result._bequest.value is not None for result in results] == [False, False, True]
    assert pickle.loads(pickle.dumps(results[-1]))._bequest.value is None


def test_kept_responses_leave_the_counts_the_same_in_all_threads():
    fem, target = op.discretize(unit_box(2, 8), "scipy"), op.Parameter(1.0)
    result = heating(fem, target)
    target.value = 1.1

    def counts(_):
        return result.again().pde_solves, heating(fem).pde_solves

    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(counts, range(4)))
    assert found == [counts(0)] * 4


def test_the_work_for_each_budget_does_not_grow_with_the_players(backend):
    def solved(count):
        strips = [f"{0.8 * k / count} < x1 < {0.8 * k / count + 0.2}" for k in range(count)]
        players = [op.Player(observes=on, target=1, alpha=1e-3 * count, lower=0, budget=0.2 / count) for on in strips]
        return op.Game(unit_box(2, 6), players).solve(backend=backend)

    for count in 10, 30:
        result = solved(count)
        assert result.converged
        assert max(u.dot(u.space.function(1)) for u in result.solution) == pytest.approx(0.2 / count, rel=1e-8)
        assert max(step.krylov_iterations for step in result.history) <= 6
        assert result.pde_solves <= 6 * (count + 1) * result.newton_steps


def test_a_convex_problem_takes_no_solves_beyond_those_that_it_counts():
    fem = op.discretize(unit_box(2, 8), "scipy")
    before = fem.nodal.algebra.pde_solves
    assert heating(fem).pde_solves + len(POINTS) > fem.nodal.algebra.pde_solves - before


def test_amplitudes_over_time_need_no_more_solves_for_more_steps():
    def solved(steps):
        fem = op.discretize(unit_box(1, 8), "scipy", time=op.Time(1, steps))
        B = fem.span(["x1 < 0.3", "abs(x1 - 0.5) < 0.2", "x1 > 0.8"])
        a = op.identity(B.domain)
        misfit = fem.solution_operator(op.Parabolic()) @ B @ a - 1
        return op.minimize(fem.integral() @ misfit**2 + 1e-3 * np.sum(a**2), [a >= 0, a <= 6])

    few, many = solved(40), solved(200)
    assert few.converged
    assert many.converged
    assert many.pde_solves <= 1.5 * few.pde_solves


def test_amplitudes_over_time_start_on_a_coarser_mesh():
    fem = op.discretize(unit_box(2, 48), "scipy", time=op.Time(1, 2))
    B = heaters(fem, POINTS[:2])
    a = op.identity(B.domain)
    misfit = fem.solution_operator(op.Parabolic()) @ B @ a - 1
    assert op.minimize(fem.integral() @ misfit**2 + 1e-3 * np.sum(a**2), [a <= 1]).history[0].level > 0
