"""The work of a Newton step grows with the size of a problem and with nothing else, however that is written."""

import json
import warnings
from itertools import pairwise

import numpy as np
import pytest
import variations
from support import ROOT, l_shape, python, unit_box

import opnep as op
from opnep.linalg.multigrid.cycle import CoarsestLevel
from opnep.optimization.conditions import Conditions
from opnep.solvers.linear.systems import NewtonSystems


def square(cells, steps=0, **options):
    return op.discretize(unit_box(2, cells), time=op.Time(1, steps) if steps else None, **options)


def cycles_of_a_step(cost, constraints):
    """The V-cycles that gain eight digits with the Newton matrix at the solution."""
    result = op.minimize(cost, constraints)
    assert {(step.linear_solver[:9], step.fallback) for step in result.history if not step.level} == {("multigrid", "")}
    plan = Conditions({0: cost}, constraints).plan
    point = plan.at(plan.unknowns.vector(result._raw._iterate.values))
    return NewtonSystems().solve(point, point.jacobian(point.z), 1e-8).iterations * 2


@pytest.mark.parametrize("name", [name for name in variations.ALL if name != "cheap_heat"])
def test_the_cycles_of_a_step_hardly_grow_with_16_times_the_nodes(name):
    problem = variations.ALL[name]
    steps = 6 * (problem in variations.IN_TIME)
    few, many = (cycles_of_a_step(*problem(square(cells, steps, pde_solver="multigrid"))) for cells in (32, 128))
    assert many <= 1.3 * few <= 26


def test_the_cycles_do_not_grow_with_the_steps_or_the_samples():
    few, many = (cycles_of_a_step(*variations.heat(square(24, steps))) for steps in (20, 200))
    assert many <= 1.3 * few
    few, many = (cycles_of_a_step(*variations.samples(square(24), count)) for count in (5, 50))
    assert many <= 1.3 * few


@pytest.mark.parametrize(("cells", "steps"), [(96, 0), (32, 16)])
def test_a_solution_operator_and_its_equation_as_a_constraint_are_solved_alike(cells, steps):
    problems = [problem(square(cells, steps)) for problem in (variations.plain, variations.as_constraint)]
    by_operator, by_constraint = (op.minimize(*problem) for problem in problems)
    assert by_constraint.costs == pytest.approx(by_operator.costs, rel=1e-8)
    assert by_constraint.history[-1].linear_solver == by_operator.history[-1].linear_solver == "multigrid"
    assert cycles_of_a_step(*problems[1]) == pytest.approx(cycles_of_a_step(*problems[0]), abs=2)


@pytest.mark.parametrize("problem", [variations.conductivity, variations.smooth_control, variations.nonlinear_heat])
@pytest.mark.parametrize(
    ("mesh", "degree"), [(unit_box(3, 8), 1), (unit_box(2, 12), 2), (l_shape(2, 28), 1)], ids=["3D", "P2", "file"]
)
def test_multigrid_serves_each_kind_of_mesh(problem, mesh, degree):
    time = op.Time(1, 3) if problem in variations.IN_TIME else None
    direct, cycled = (
        op.minimize(*problem(op.discretize(mesh, degree=degree, time=time, pde_solver=solver)))
        for solver in ("direct", "multigrid")
    )
    assert cycled.costs == pytest.approx(direct.costs, rel=1e-8)
    assert "multigrid" in cycled.history[-1].linear_solver
    assert direct.cycles == 0


def test_multigrid_serves_a_rod_over_time_in_its_own_units():
    """Kelvin, metres and seconds, with a diffusivity that changes in time and the equation as a constraint."""
    fem = op.discretize(op.Box([0], [0.05], 300), time=op.Time(600, 40))
    rod = op.Parabolic(initial=293, diffusion="1e-6 * (1 + t/600)", boundary=[op.Dirichlet(["x1_min", "x1_max"], 293)])
    E, (u, y), v = fem.evaluation(), op.identity(fem.l2 * fem.nodal), op.identity(fem.l2)
    cycled = op.minimize(np.sum((E @ y - 330) ** 2 + 10 * u**2), [op.equal(fem.operator(rod) @ y - E.H @ u, 0)])
    cost = np.sum((fem.solution_operator(rod) @ v - 330) ** 2 + 10 * v**2)
    assert cycled.history[-1].linear_solver == "multigrid"
    assert op.gradient(cost)(cycled.solution[0]).norm() < 1e-6 * op.gradient(cost)(0).norm()


@pytest.mark.parametrize("problem", ["short steps", "projection", "waves"])
def test_algebraic_coarsening_copes_with_any_signs_and_prints_nothing(problem, monkeypatch, capfd):
    """Mass matrices have no negative neighbours, and waves a negative diagonal."""
    sizes, factorize = [], CoarsestLevel.__init__
    monkeypatch.setattr(CoarsestLevel, "__init__", lambda own, A: sizes.append(A.nodes.total) or factorize(own, A))
    time = op.Time(1e-5, 4) if problem == "short steps" else None
    fem = op.discretize(l_shape(2, 40), time=time, pde_solver="multigrid")
    y, E = op.identity(fem.nodal), fem.evaluation()
    equation = op.Parabolic(source=1) if time else op.Elliptic(reaction=-30_000, source=1)
    assert op.solve(E.H @ (E @ y - "x1 > 0.3") if problem == "projection" else fem.operator(equation) @ y).converged
    assert max(sizes) <= 500 or problem == "waves"
    assert capfd.readouterr().out == ""


def test_a_product_of_operators_is_split_into_a_system():
    fem, sides = square(48, pde_solver="multigrid"), ["x1_min", "x1_max", "x2_min", "x2_max"]
    y, A = op.identity(fem.nodal), fem.operator(op.Elliptic(reaction=1, boundary=[op.Neumann(sides)]))
    result = op.solve(1e-3 * A @ A @ y + y - "cos(pi*x1)")
    assert result.history[-1].linear_solver == "multigrid"
    assert abs(result.solution - "cos(pi*x1) / (1 + 1e-3 * (1 + pi^2)^2)").max() < 2e-3


def test_strong_convection_needs_no_factorisation():
    fem = square(96, 4)
    u = op.identity(fem.l2)
    result = op.minimize(
        variations.tracking(fem, u, variations.state(fem, u, diffusion=0.006, convection=[1, 0]), 1e-2)
    )
    assert all("multigrid" in step.linear_solver for step in result.history if not step.level)


def test_a_fall_to_a_slower_solver_is_in_the_history_and_warns_once(capsys):
    """No smoother serves waves that are a few cells long."""
    fem = square(96, pde_solver="multigrid")
    G = fem.operator(op.Elliptic(reaction=-9000, source=100))
    op.explain(G)
    order = ["multigrid", "algebraic multigrid", "multigrid without lumping", "a sparse factorisation"]
    assert ", or else ".join(order) in capsys.readouterr().out
    with warnings.catch_warnings(record=True, action="always") as caught:
        finest = [step for step in op.solve(G).history if not step.level]
    falls = " ".join(step.fallback for step in finest)
    assert all(f"{successor} took over from {failed}, since" in falls for failed, successor in pairwise(order))
    assert finest[-1].linear_solver == order[-1]
    assert [(each.category, each.filename) for each in caught] == [(op.PerformanceWarning, __file__)]


def test_a_species_that_does_not_diffuse_gets_its_mass_matrices():
    fem = square(24, pde_solver="multigrid")
    u, v = op.identity(fem.nodal**2)
    E, D = fem.evaluation(), fem.grad()
    M, K = E.H @ E, D.H @ D
    result = op.solve(op.stack(K @ u + M @ (u + v) - "x1", 1e-9 * K @ v + M @ (v - u)))
    assert (result.solution[0] - result.solution[1]).norm() < 1e-5
    assert result.history[-1].linear_solver == "multigrid"
    assert result.krylov_iterations <= 8


def test_a_cycle_without_a_smoother_gives_no_wrong_answer():
    """It is singular, and takes any residual that the coarse levels cannot see for zero."""
    fem = square(32, backend="petsc", pde_solver="multigrid", petsc_options={"cycle_mg_levels_ksp_max_it": 0})
    found, expected = (op.minimize(*variations.plain(each)) for each in (fem, square(32)))
    assert found.costs == pytest.approx(expected.costs, rel=1e-9)
    assert any("do not reduce the residual" in step.fallback for step in found.history)


def test_a_pointwise_equation_on_many_nodes_is_no_slow_path():
    y = op.identity(square(256).nodal)
    with warnings.catch_warnings(action="error"):
        assert not any(step.fallback for step in op.solve(y**3 + y - "x1").history)


@pytest.mark.parametrize(("name", "cells", "steps"), [("conductivity", 256, 0), ("heat", 48, 64)])
def test_explain_tells_the_peak_of_memory_within_a_factor_of_two(name, cells, steps):
    program = f"""
import json, sys; sys.path.append({str(ROOT / "benchmarks")!r})
import opnep as op, variations
from opnep.drivers.explanation import explanation
from opnep.linalg.multigrid.cycle import CoarsestLevel
from opnep.optimization.conditions import Conditions
fem = op.discretize(op.Box([0, 0], [1, 1], {cells}), time=op.Time(1, {steps}) if {steps} else None)
cost, constraints = variations.{name}(fem)
told = explanation(Conditions({{0: cost}}, constraints).plan)["memory"]
op.minimize(cost, constraints)
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(json.dumps(told / (1024 * int(peak.split()[1]))))
"""
    assert 0.5 < json.loads(python("-c", program).stdout) < 2
