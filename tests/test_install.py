"""The package as users get it: a wheel in an environment without Firedrake, with the newest or oldest versions."""

import os
import shutil
import subprocess
import sys
import tomllib
import venv

import pytest
from support import ENVIRONMENT, PROBLEMS, ROOT, python
from test_command import assert_matches_reference

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
OLDEST = [each.replace(">=", "==") for each in PROJECT["dependencies"]]
OLDEST_FOR_MPI = dict(each.split(">=") for each in PROJECT["optional-dependencies"]["mpi"])

PROGRAMS = "micromamba", "mamba", "conda", os.environ.get("MAMBA_EXE", ""), os.environ.get("CONDA_EXE", "")
CONDA = next(filter(None, map(shutil.which, PROGRAMS)), None)

# Without what would lead Python to this checkout, or to the PETSc of the tests.
CLEAN = {name: value for name, value in ENVIRONMENT.items() if name not in ("PYTHONPATH", "PETSC_DIR")}

EVERY_DEPENDENCY = """
import sys
import h5py, meshio, numpy as np, openpyxl
import opnep as op

book = openpyxl.Workbook()
for row in ["x", "y", "z", "T"], [0, 0, 0, 1], [1, 0, 0, 2], [0, 1, 0, 3], [0, 0, 1, 4]:
    book.active.append(row)
book.save("probes.xlsx")
target = op.read_data("probes.xlsx")
assert np.allclose(target(np.full((3, 1), 0.25)), 2.5)

box = op.Box([0, 0, 0], [1, 1, 1], 14)
without_parents = op.Mesh(box.mesh().points, box.mesh().cells)
costs = []
for mesh, solver in (box, "direct"), (box, "multigrid"), (without_parents, "multigrid"):
    found = op.Game(op.discretize(mesh, pde_solver=solver), [op.Player(target=target, alpha=0.01, upper=5)]).solve()
    assert found.certify()
    costs += found.costs
assert np.allclose(costs, costs[0], rtol=1e-7), costs
assert "pyamg.classical" in sys.modules, "algebraic multigrid did not run"
"""

PETSC_OPTIONS = """
import sys
import numpy as np, petsc4py
import opnep as op

assert petsc4py.__version__.startswith(sys.argv[1] + ".")
box, players = op.Box([0, 0], [1, 1], 24), [op.Player(target=1, alpha=0.01, upper=3)]
costs = op.Game(box, players).solve(backend="scipy").costs
for method, options in [
    ("auto", None),
    ("auto", {"pde_pc_type": "gamg", "pde_ksp_converged_reason": None}),
    ("newton", {"newton_ksp_converged_reason": None}),
    ("active-set", {"block_ksp_converged_reason": None}),
]:
    found = op.Game(op.discretize(box, "petsc", petsc_options=options), players).solve(method=method)
    assert found.converged and np.allclose(found.costs, costs, rtol=1e-7), (options, found.message)
"""


def run(*command, folder, **variables):
    done = subprocess.run(command, cwd=folder, env=CLEAN | variables, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


def install(prefix, *requirements):
    pip = sys.executable, "-m", "pip", "--python", prefix / "bin/python"
    run(*pip, "install", "--no-compile", *requirements, folder=prefix)
    return prefix


@pytest.fixture(scope="module")
def newest(wheel, tmp_path_factory):
    venv.create(prefix := tmp_path_factory.mktemp("newest"))
    return install(prefix, wheel)


@pytest.fixture(scope="module")
def oldest(wheel, tmp_path_factory):
    """The oldest Python and packages that opnep admits. PETSc has no wheels, so only conda-forge gives it quickly."""
    folder = tmp_path_factory.mktemp("oldest")
    prefix = folder / "environment"
    if CONDA:
        versions = OLDEST_FOR_MPI | {"python": PROJECT["requires-python"].removeprefix(">=")}
        # A version such as 4 stands for the series 4.0.
        series = [f"{name}={version if '.' in version else version + '.0'}" for name, version in versions.items()]
        create = CONDA, "create", "--yes", "--prefix", prefix, "--override-channels", "--channel", "conda-forge"
        run(*create, *series, "petsc=*=real*", folder=folder, CONDA_PKGS_DIRS=str(folder / "packages"))
    elif sys.version_info < (3, 13):
        venv.create(prefix)
    else:
        pytest.skip("the oldest versions are older than this Python, and there is no conda to fetch another")
    return install(prefix, wheel, *OLDEST)


@pytest.mark.parametrize("versions", ["newest", "oldest"])
def test_a_wheel_reads_solves_and_draws(versions, request, tmp_path):
    prefix = request.getfixturevalue(versions)
    run(prefix / "bin/python", "-c", EVERY_DEPENDENCY, folder=tmp_path)
    for path in PROBLEMS.glob("plate.*"):
        shutil.copy(path, tmp_path)
    assert_matches_reference("plate", run(prefix / "bin/opnep", "solve", "plate.toml", "--json", folder=tmp_path))
    run(prefix / "bin/opnep", "init", folder=tmp_path)
    run(prefix / "bin/opnep", "solve", "--plot", "game.toml", "--output", "out", folder=tmp_path)
    assert (tmp_path / "out" / "plot.png").exists()
    assert list(prefix.glob("lib/*/site-packages/opnep/py.typed"))


@pytest.mark.parametrize(
    ("backend", "advice"), [("firedrake", "scripts/setup firedrake"), ("petsc", 'pip install "opnep[mpi]"')]
)
def test_a_wheel_says_how_to_get_a_back_end(newest, tmp_path, backend, advice):
    command = [newest / "bin/opnep", "solve", PROBLEMS / "plate.toml", "--backend", backend]
    refused = subprocess.run(command, cwd=tmp_path, env=CLEAN, capture_output=True, text=True)
    assert refused.returncode == 2
    assert advice in refused.stderr


@pytest.mark.skipif(not CONDA, reason="without conda, another PETSc would have to be compiled")
def test_the_oldest_petsc_takes_the_options_of_each_solver(oldest, tmp_path):
    told = run(oldest / "bin/python", "-c", PETSC_OPTIONS, OLDEST_FOR_MPI["petsc4py"], folder=tmp_path)
    for prefix in "pde_", "newton_", "block_":
        assert f"opnep_{prefix} solve converged" in told
