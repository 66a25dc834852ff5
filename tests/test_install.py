"""The package as users get it: a wheel in an environment that has no Firedrake."""

import shutil
import subprocess
import venv

from support import ENVIRONMENT, PROBLEMS, ROOT, python
from test_command import assert_matches_reference


def test_a_wheel_solves_and_draws_and_says_how_to_get_firedrake(tmp_path):
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    venv.create(tmp_path / "venv")
    python("-m", "pip", "--python", tmp_path / "venv/bin/python", "install", "--no-compile", *tmp_path.glob("*.whl"))
    for path in PROBLEMS.glob("plate.*"):
        shutil.copy(path, tmp_path)

    def opnep(*arguments):
        command = [tmp_path / "venv/bin/opnep", *arguments]
        return subprocess.run(command, cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True)

    assert_matches_reference("plate", opnep("solve", "plate.toml", "--json").stdout)
    assert opnep("init").returncode == 0
    assert opnep("solve", "--plot", "game.toml", "--output", "out").returncode == 0
    assert (tmp_path / "out" / "plot.png").exists()
    assert list(tmp_path.glob("venv/lib/*/site-packages/opnep/py.typed"))
    refused = opnep("solve", "plate.toml", "--backend", "firedrake")
    assert refused.returncode == 2
    assert "scripts/setup firedrake" in refused.stderr
