"""The back ends under mpiexec."""

import agreement
import numpy as np
import pytest
from support import ROOT, example, python


@pytest.fixture(scope="module")
def on_scipy():
    return agreement.solutions("scipy")[0]


@pytest.mark.parametrize("shared", ["petsc", "firedrake"])
@pytest.mark.parametrize("ranks", [1, *(pytest.param(count, marks=pytest.mark.ranks) for count in (2, 3))])
def test_any_number_of_ranks_agrees_with_scipy(on_scipy, ranks, shared, tmp_path):
    python(agreement.__file__, tmp_path / "found.npz", shared, ranks=ranks)
    found = dict(np.load(tmp_path / "found.npz"))
    assert np.count_nonzero(found.pop("corner shares") == 0) >= min(1, ranks - 1)
    assert found.keys() == on_scipy.keys() - {"corner shares"}
    for name, array in found.items():
        assert abs(array - on_scipy[name]).max() <= 1e-7 * abs(array).max(), name


# Firedrake shares all algebra with the petsc back end, so on several ranks it need not repeat the tests of the solvers.
SOLVERS = " or ".join(
    f"test_{name}"
    for name in [
        "changing_data",
        "costs",
        "design",
        "economy",
        "generalised",
        "methods",
        "results",
        "solving",
        "systems_agree",
        "zero_solutions",
    ]
)


@pytest.mark.ranks
def test_the_contract_holds_on_two_ranks():
    options = "-x", "-q", "--color=no", "--tb=short", "-p", "no:cacheprovider", "-k", f"not (firedrake and ({SOLVERS}))"
    assert python("-m", "pytest", *options, ROOT / "tests" / "contract", ranks=2).stdout.count(" passed") == 2


@pytest.mark.parametrize(("backend", "cells"), [("scipy", 256), ("scipy", 512), ("petsc", 512), ("firedrake", 256)])
def test_four_players_need_at_most_100_solves_on_the_finest_mesh(backend, cells):
    equilibrium = example("four_players", cells).solve(backend=backend)
    assert equilibrium.converged
    assert equilibrium.pde_solves <= 100
