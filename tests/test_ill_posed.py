"""Whatever a problem is like, its solve ends with a status or with one of our errors, and the process lives on."""

import json

import numpy as np
import pytest
import random_problems
import singular_matrices
from support import python, unit_box

import opnep as op

SCRIBBLING = {"MALLOC_PERTURB_": "165"}
"""The C library then fills fresh and freed memory, so that a stray read crashes at once, and not now and then."""

unconverged = pytest.mark.filterwarnings("ignore::opnep.ConvergenceWarning")


def printed(*arguments):
    """The lines of JSON of a child process. Any other output, such as a complaint of BLAS, fails the test."""
    done = python(*arguments, env=SCRIBBLING)
    assert not done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_300_random_problems_end_with_a_status_or_one_of_our_errors():
    reports, statuses = printed(random_problems.__file__, 0, 300), set(map(str, op.Status))
    assert [each["seed"] for each in reports] == list(range(300))
    assert not [each for each in reports if each["ends"] not in statuses | {"InputError", "LinearSolveError"}]
    assert not [each for each in reports if each["warnings"]]

    hopeless = [each for each in reports if each["has_no_solution"]]
    assert len(hopeless) >= 50
    assert not [each for each in hopeless if each["ends"] == "converged"]

    # An iterate that overflows is the solver's failure, and no fault of the input.
    assert not [each for each in reports if each["blames_the_input"]]

    # The problems get as far as the solver, and leave it in many ways.
    assert sum(each["ends"] in statuses for each in reports) >= 250
    assert {each["ends"] for each in reports} >= {"converged", "singular", "infeasible", "not_finite", "max_steps"}


def test_superlu_survives_matrices_without_pivots():
    (refused,) = printed(singular_matrices.__file__)
    assert min(refused.values()) > singular_matrices.COUNT / 10


@unconverged
@pytest.mark.parametrize("cells", [5, 6])
@pytest.mark.parametrize("unit", [1, 1e-11, 1e-92])
def test_a_point_so_far_out_that_rounding_hides_the_cost_is_no_minimum(cells, unit):
    fem = op.discretize(unit_box(2, cells))
    u, integral = op.identity(fem.l2), fem.integral()
    J = -unit * integral @ (u + fem.solution_operator() @ u)
    for constraints in [integral @ u >= 1], [u >= 0, integral @ u >= 1]:
        assert not op.minimize(J, constraints, max_steps=10).converged


@unconverged
@pytest.mark.parametrize("rows", [(0, 1, 2, 3, 4), (2, 0, 3, 1, 4), (4, 3, 2, 1, 0)])
def test_two_equal_rows_with_different_data_have_no_solution(rows):
    A = np.array([[0, -5, 3, 1, 1], [0, -5, 3, 1, 1], [3, 2, 1, 3, -3], [1, -3, 2, -4, -6], [-1, 2, 0, 1, -2]])
    b = np.array([-1, -2, 0, 2, 0])
    assert not op.solve(op.matrix(1e-130 * A[rows, :], op.Space(5)) - 1e7 * b[[*rows]], max_steps=8).converged


@unconverged
def test_a_state_bound_on_a_mesh_without_free_nodes_is_infeasible():
    game = op.Game(unit_box(2, 1), [op.Player(target=1, alpha=0.01)], constraint=op.StateBound(lower=1))
    assert game.solve().status == "infeasible"


@unconverged
@pytest.mark.parametrize("solver", [op.solve, op.newton])
def test_a_derivative_with_a_pole_is_reported(solver):
    assert solver(np.sqrt(op.identity(op.Space(3))) - 1, 0).status == "not_finite"


@pytest.mark.parametrize(("f", "at"), [(np.sqrt, 0), (np.log, -1)])
def test_a_map_without_a_derivative_has_no_eigenvalues(f, at):
    with pytest.raises(op.InputError, match="not finite"):
        op.coercivity(f(op.identity(op.Space(3))), alpha=1, at=at)


def test_an_equation_needs_an_unknown():
    with pytest.raises(op.InputError, match="no unknown"):
        op.solve(op.identity(op.Space(0)) - 1)


@unconverged
def test_a_pole_within_a_kink_is_not_blamed_on_the_input():
    """At the start x = 0, the minimum is finite, but its second argument is not."""
    x = op.identity(op.Space(2))
    G = np.minimum(x, op.matrix([[2, 1], [-2, 1]], x.domain) ** -0.3 - 1)
    assert op.solve(G, max_steps=30).solution.norm() == 0
