"""What PETSc cannot serve ends in one of our errors, on all ranks, and leaves the next solve unharmed."""

import numpy as np
import pytest
import scipy.sparse as sp
from support import unit_box

import opnep as op
from opnep.backends import require_real_doubles

PLAYERS = [op.Player(target=1, alpha=0.01, upper=3), op.Player(target=0, alpha=0.01)]


def solved(options):
    method = "active-set" if any(key.startswith("block_") for key in options) else "auto"
    return op.Game(op.discretize(unit_box(2, 6), "petsc", petsc_options=options), PLAYERS).solve(method=method)


@pytest.mark.parametrize(
    "options",
    [
        {"newton_pc_type": "jacobi"},
        {"newton_pc_type": "lu"},
        {"newton_ksp_type": "lsqr"},
        {"newton_ksp_pc_side": "symmetric"},
        {"newton_ksp_rtol": "tight"},
        {"newton_ksp_type": "pipelcg"},
        {"pde_pc_type": "bjacobi", "pde_sub_pc_type": "magic"},
        {"pde_pc_factor_mat_solver_type": "magic"},
        {"pde_pc_type": "python", "pde_pc_python_type": "firedrake.AssembledPC"},
        {"pde_pc": {"type": "lu"}},
        {"pde_pc type": "lu"},
        {"block_pc_type": "shell"},
    ],
    ids=str,
)
def test_an_option_that_petsc_cannot_serve_is_named(options):
    with pytest.raises(op.InputError, match=list(options)[-1]):
        solved(options)


@pytest.mark.parametrize("options", [{"newton_ksp_type": "minres"}, {"block_pc_type": "bjacobi"}], ids=str)
def test_our_defaults_give_way_to_the_options(options):
    assert solved(options).costs == pytest.approx(solved({}).costs)


@pytest.mark.parametrize(
    "options",
    [
        {"cycle_mg_levels_pc_type": "magic"},
        {"cycle_mg_levels_ksp_max_it": "many"},
        {"cycle_mg_levels_ksp_type": "pipelcg"},
        {"cycle_mg_levels_ksp_type": "lsqr"},
        {"cycle_mg_coarse_pc_type": "shell"},
        {"cycle_pc_mg_cycle_type": "x"},
        {"cycle_pc_mg_galerkin": "both"},
        {"cycle_pc_mg_levels": 7},
    ],
    ids=str,
)
def test_an_option_that_a_cycle_cannot_serve_is_named(options):
    fem = op.discretize(unit_box(2, 32), "petsc", pde_solver="multigrid", petsc_options=options)
    with pytest.raises(op.InputError, match=next(iter(options))):
        op.Game(fem, PLAYERS).solve()


def test_an_option_that_is_too_weak_is_named():
    with pytest.raises(op.LinearSolveError, match='pde_ksp_max_it = "1"'):
        solved({"pde_pc_type": "jacobi", "pde_ksp_max_it": 1})


@pytest.mark.parametrize(("entry", "cause"), [(np.nan, "not finite"), (np.inf, "not finite"), (0, "singular")])
def test_a_faulty_row_on_one_rank_is_refused_by_all(entry, cause):
    algebra = op.discretize(unit_box(2, 4), "petsc").nodal.algebra
    with pytest.raises(op.LinearSolveError, match=cause):
        algebra.factorize(algebra.diagonal(np.array([1, 1 if algebra.rank else entry])))


def test_a_matrix_with_a_singular_pattern_is_refused():
    algebra = op.discretize(unit_box(2, 4), "petsc").nodal.algebra
    first_column = sp.csr_array((np.ones(2), [0, 0], [0, 1, 2]), (2, 2 * algebra.ranks))
    with pytest.raises(op.LinearSolveError, match="singular"):
        algebra.factorize(algebra.matrix(first_column, 2))


@pytest.mark.parametrize(
    ("scalar", "name"), [(np.complex128, "complex"), (np.complex64, "complex"), (np.float32, "single precision")]
)
def test_a_petsc_for_other_numbers_is_refused_by_name(scalar, name):
    with pytest.raises(op.InputError, match=f"built for {name}"):
        require_real_doubles(scalar)
