"""Firedrake under mpiexec."""

import agreement
import numpy as np
import pytest
from support import ROOT, example, python


@pytest.fixture(scope="module")
def on_scipy():
    return agreement.solutions("scipy")[0]


@pytest.mark.parametrize("ranks", [1, 2, 3])
@pytest.mark.ranks
def test_firedrake_agrees_with_scipy(on_scipy, ranks, tmp_path):
    python(agreement.__file__, tmp_path / "found.npz", ranks=ranks)
    found = dict(np.load(tmp_path / "found.npz"))
    assert np.count_nonzero(found.pop("corner shares") == 0) >= min(1, ranks - 1)
    assert found.keys() == on_scipy.keys() - {"corner shares"}
    for name, array in found.items():
        assert abs(array - on_scipy[name]).max() <= 1e-7 * abs(array).max(), name


@pytest.mark.ranks
def test_the_contract_holds_on_two_ranks():
    done = python(
        "-m",
        "pytest",
        "-x",
        "-q",
        "--color=no",
        "--tb=short",
        "-p",
        "no:cacheprovider",
        ROOT / "tests" / "contract",
        ranks=2,
    )
    assert done.stdout.count(" passed") == 2


@pytest.mark.parametrize("cells", [256, 512])
def test_four_players_need_at_most_100_solves_on_the_finest_mesh(backend, cells):
    equilibrium = example("four_players", cells).solve(backend=backend)
    assert equilibrium.converged
    assert equilibrium.pde_solves <= 100
