"""That compiled loops on disk only save time, whatever becomes of their files."""

import importlib.util
import resource
import sys

import numba
import numpy as np
import pytest

from opnep.linalg import compilation

SOURCE = """
from opnep.linalg.compilation import kernel, written

def adding(step):
    @kernel(written("float64"))
    def add(x):
        x[0] += step * {factor}

    return add
"""


@pytest.fixture
def added(tmp_path, monkeypatch):
    """Gives what a loop adds when it is loaded as by a new process, and whether it had to be compiled."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "loops.py").write_text(SOURCE.format(factor=1))
    compiled, dispatchers = compilation._compiled, []

    def watched(*arguments):
        dispatchers.append(compiled(*arguments))
        return dispatchers[-1]

    def run(step):
        spec = importlib.util.spec_from_file_location("loops", tmp_path / "loops.py")
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        monkeypatch.setitem(sys.modules, "loops", module)
        module.adding(step)(x := np.zeros(1))
        return x[0], bool(dispatchers[-1].stats.cache_misses)

    monkeypatch.setattr(compilation, "_compiled", watched)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    return run


def test_each_variant_is_compiled_once_and_again_after_an_update(added, tmp_path):
    assert [added(step) for step in (1, 2, 1, 2)] == [(1, True), (2, True), (1, False), (2, False)]
    (tmp_path / "loops.py").write_text(SOURCE.format(factor=3))
    assert [added(step) for step in (2, 1, 2)] == [(6, True), (3, True), (6, False)]
    assert len(list(tmp_path.rglob("*.nbc"))) == 2


def test_a_damaged_or_misplaced_file_is_replaced(added, tmp_path):
    added(1)
    (path,) = tmp_path.rglob("*.nbc")
    added(2)
    (other,) = set(tmp_path.rglob("*.nbc")) - {path}
    whole = path.read_bytes()
    middle = len(whole) // 2
    for content in b"", whole[:middle], whole[:middle] + b"garbage!" + whole[middle + 8 :], other.read_bytes():
        path.write_bytes(content)
        assert [added(1), added(1)] == [(1, True), (1, False)]


def test_a_full_disk_stops_nothing_and_leaves_nothing(added, tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        found = added(1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert found == (1, True)
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_a_loop_runs_where_no_folder_can_be_made(added, tmp_path, monkeypatch):
    for name in "cache", "__pycache__", "home":
        (tmp_path / name).write_text("a file in the place of the folder")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    assert [added(1), added(1)] == [(1, True), (1, True)]
