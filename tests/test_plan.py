"""What the analysis of a graph recognises, and what it tells of it."""

import json
import warnings

import numpy as np
import pytest
from support import PROBLEMS, unit_box

import opnep as op
from opnep.cli.main import main
from opnep.optimization.conditions import Conditions
from opnep.plan.analysis import plan_of

ALPHA, LOWER, UPPER = 1e-4, -20, 30


@pytest.fixture(scope="module")
def fem():
    return op.discretize(unit_box(2, 48))


def forms(fem, c):
    U, S = fem.l2, fem.solution_operator()
    P, plus, u, (v, multiplier) = (
        op.projection(U, LOWER, UPPER),
        op.positive_part(U),
        op.identity(U),
        op.identity(U * U),
    )
    p = S.H @ (S - "sin(6*x1)")
    g = ALPHA * u + p

    def least(a, b):
        return a - plus @ (a - b)

    above, below = multiplier + c * (v - UPPER), multiplier + c * (v - LOWER)
    return {
        "explicit": u - P @ (-p / ALPHA),
        "natural residual": u - P @ (u - c * g),
        "scaled": 1e9 * (P @ (u - c * g) - u),
        "multiplier": op.stack(g @ v + multiplier, v - P @ (v + c * multiplier)),
        "two maxima": op.stack(g @ v + multiplier, multiplier - plus @ above + plus @ -below),
        "nested minima": -least(UPPER - u, -least(u - LOWER, c * g)),
    }


@pytest.mark.parametrize("c", [1e-3, 1, 1 / ALPHA, 1e7])
@pytest.mark.parametrize("name", ["natural residual", "scaled", "multiplier", "two maxima", "nested minima"])
def test_equivalent_forms_give_the_same_system(fem, name, c):
    written = forms(fem, c)
    best, found = (op.solve(written[each], tolerance=1e-6) for each in ("explicit", name))
    assert plan_of(written[name]).unknowns == fem.nodal**2
    assert (found.solution.parts[0] - best.solution).norm() < 1e-6 * best.solution.norm()
    assert found.newton_steps <= best.newton_steps + 1


def test_a_smooth_equation_at_each_point_is_solved_there(fem):
    U, S = fem.l2, fem.solution_operator()
    G = ALPHA * op.pointwise(U, np.sinh, np.cosh) + S.H @ (S - 1)
    inverse = op.pointwise(U, np.arcsinh, lambda x: 1 / np.hypot(x, 1))
    expected = op.solve(op.identity(U) - inverse @ (S.H @ (1 - S) / ALPHA))
    assert not plan_of(G).kept
    assert (op.solve(G).solution - expected.solution).norm() < 1e-8 * expected.solution.norm()


def test_a_few_amplitudes_are_a_border(fem):
    X, S = op.Space(3), fem.solution_operator()
    shapes = np.column_stack([fem.l2.function(f"exp(-20*(x1 - {a})^2)").values for a in (0.2, 0.5, 0.9)])
    B, responses = op.matrix(shapes, X, fem.l2), np.column_stack([S(shape).values for shape in shapes.T])
    G = ALPHA * op.identity(X) + B.H @ S.H @ (S @ B - 1)
    weighted = responses.T * fem.l2.weights
    expected = np.linalg.solve(weighted @ responses + ALPHA * np.eye(3), weighted.sum(axis=1))
    np.testing.assert_allclose(op.solve(G).solution.values, expected, rtol=1e-8)
    assert plan_of(G).kept == (X,)


def test_an_integral_within_a_pointwise_equation_becomes_a_border(fem):
    U, S, u = fem.l2, fem.solution_operator(), op.identity(fem.l2)
    total = op.matrix(U.weights[None], U, op.Space(1))
    G = u - op.projection(U, 0, UPPER) @ (-(S.H @ (S - 1) + 1e-3 * total.H @ (total - 5)) / ALPHA)
    assert [space.dimension for space in plan_of(G).kept] == [1]
    u = op.solve(G).solution
    assert G(u).norm() < 1e-8 * u.norm()


class Mirror(op.Linear):
    def __init__(self, space):
        self.domain = self.codomain = space

    def apply(self, x):
        return self.domain.vector(x.values[::-1])

    apply_adjoint = apply


def test_a_map_without_a_matrix_is_named_once(fem, capsys):
    S = fem.solution_operator()
    G = op.identity(fem.l2) + S.H @ Mirror(fem.l2) @ (S - 1) / 0.01
    op.explain(G)
    assert "slow path   <Mirror" in capsys.readouterr().out
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert op.solve(G).residual < 1e-8
    assert [(each.category, "Mirror" in str(each.message)) for each in caught] == [(op.PerformanceWarning, True)]


def test_a_failure_on_a_coarser_mesh_is_reported(fem):
    held, S = fem.l2.function("1 + x1").values, fem.solution_operator()
    G = op.identity(fem.l2) + S.H @ op.pointwise(fem.l2, lambda y: y - held, np.ones_like) @ S
    with pytest.warns(op.PerformanceWarning, match="coarser mesh.*broadcast"):
        assert op.solve(G).converged


def test_explaining_solves_nothing(fem, capsys):
    G, before = forms(fem, 1)["multiplier"], fem.l2.algebra.pde_solves
    op.explain(G)
    told = capsys.readouterr().out
    assert fem.l2.algebra.pde_solves == before
    assert all(text in told for text in ["eliminated  2 in L2", "unknowns    4,802", "3 levels", "MiB"])
    assert "slow" not in told


def test_the_command_explains_a_game(capfd):
    assert main(["solve", str(PROBLEMS / "shared_ceiling.toml"), "--explain", "--json"]) == 0
    told = json.loads(capfd.readouterr().out)
    assert told["adjoints"].startswith("4 in nodal")
    assert "state bounds" in told["solver"]


@pytest.mark.parametrize("solver", [op.solve, op.newton, op.explain, lambda f: op.deflate(f, 2)])
def test_a_plain_function_is_told_how_to_become_a_map(solver):
    with pytest.raises(op.InputError, match=r"op\.pointwise"):
        solver(lambda x: x - 1)


def test_a_map_in_place_of_data_is_told_what_to_write(fem):
    for space in fem.l2, op.Space(2), fem.l2**2:
        with pytest.raises(op.InputError, match="a map stands where data belongs"):
            op.projection(space, upper=op.identity(space))


def test_the_derivative_with_a_budget_or_with_shapes_stays_at_the_nodes(fem):
    S, total = fem.solution_operator(), fem.integral()
    for B in op.identity(fem.l2), fem.span(["1", "x1"]):
        u = op.identity(B.domain)
        cost = total @ (S @ B @ u - 1) ** 2 + ALPHA * np.sum(u**2)
        plan = Conditions({0: cost}, [u >= 0, total @ B @ u <= 3]).plan
        J = plan.at(plan.unknowns.function(-1)).jacobian
        assert set(J.coupling.spaces) & {fem.l2, fem.nodal} == {fem.nodal}
