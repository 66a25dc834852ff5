"""The set-up scripts change no folder that they did not make. They run here in a copy, on a package without content."""

import shutil
import subprocess
import sys

import pytest
from support import ENVIRONMENT, ROOT

EMPTY_PACKAGE = """
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"

[project]
name = "empty"
version = "1"
"""


@pytest.fixture
def checkout(tmp_path):
    folder = tmp_path / "a checkout"
    shutil.copytree(ROOT / "scripts", folder / "scripts")
    (folder / "empty.py").touch()
    (folder / "pyproject.toml").write_text(EMPTY_PACKAGE)
    return folder


def setup(checkout, *arguments, **variables):
    own = {"OPNEP_CACHE": str(checkout / "cache"), "PYTHON": sys.executable} | variables
    command = [checkout / "scripts" / "setup", *arguments]
    return subprocess.run(command, env=ENVIRONMENT | own, capture_output=True, text=True, timeout=600)


def users_environment(folder):
    (folder / "bin").mkdir(parents=True)
    for name in "pyvenv.cfg", "installed", "bin/python":
        (folder / name).write_text("precious")
    return files_in(folder)


def files_in(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def interrupted_python(checkout):
    """An interpreter that is killed when it has begun a virtual environment."""
    path = checkout / "interrupted"
    path.write_text(
        f'#!/bin/sh\n[ "$2" = venv ] || exec "{sys.executable}" "$@"\n'
        'mkdir -p "$3/bin" && ln -s /bin/false "$3/bin/python" && kill -TERM $$\n'
    )
    path.chmod(0o755)
    return str(path)


def test_beside_a_users_environment_an_interrupted_set_up_is_completed(checkout):
    before, own = users_environment(checkout / ".venv"), checkout / "build" / "venv"
    assert setup(checkout, PYTHON=interrupted_python(checkout)).returncode != 0
    (own / "notes.txt").write_text("precious")
    done = setup(checkout)
    assert done.stdout == f"{own}/bin/activate\n", done.stderr
    assert "left alone" in done.stderr
    subprocess.run([own / "bin" / "python", "-I", "-c", "import empty"], check=True)
    assert (own / "notes.txt").exists()
    assert files_in(checkout / ".venv") == before

    # An environment of the scripts that left no mark yet is known too, and needs no more work.
    (own / "made-by-opnep").unlink()
    again = setup(checkout)
    assert (again.stdout, again.stderr) == (done.stdout, "")


@pytest.mark.parametrize("kind", ["nothing", "empty folder", "file", "link", "dangling link"])
def test_only_a_vacant_place_is_taken(checkout, tmp_path, kind):
    place, elsewhere = checkout / ".venv", tmp_path / "elsewhere"
    elsewhere.mkdir()
    if kind == "empty folder":
        place.mkdir()
    elif kind == "file":
        place.write_text("the name of an environment")
    elif kind != "nothing":
        place.symlink_to(elsewhere if kind == "link" else elsewhere / "unmounted")
    python = interrupted_python(checkout)
    for _ in range(2):
        setup(checkout, PYTHON=python)
    is_vacant = kind in ("nothing", "empty folder")
    assert [(folder / "bin").exists() for folder in (place, checkout / "build" / "venv")] == [is_vacant, not is_vacant]
    assert not files_in(elsewhere)


def test_without_a_vacant_place_nothing_is_changed(checkout):
    for name in ".venv", "build/venv":
        users_environment(checkout / name)
    before, done = files_in(checkout), setup(checkout)
    assert (done.returncode, done.stdout) == (1, "")
    assert "pip install --editable" in done.stderr
    assert files_in(checkout) == before


def test_a_build_refuses_a_users_folder_in_the_cache(checkout):
    # This conda fails at once, so the first run only tells where the build would be.
    variables = {"OPNEP_ROUTE": "conda", "PATH": f"{checkout}:{ENVIRONMENT['PATH']}"}
    (checkout / "micromamba").symlink_to(shutil.which("false"))
    for _ in range(2):
        assert "that failed" in setup(checkout, "firedrake", **variables).stderr
    (build,) = (checkout / "cache").iterdir()
    shutil.rmtree(build)
    users_environment(build / "venv")
    before, done = files_in(build), setup(checkout, "firedrake", **variables)
    assert done.returncode == 1
    assert "OPNEP_CACHE" in done.stderr
    assert files_in(build) == before
