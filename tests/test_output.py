"""What a user gets to see."""

import csv
import json
import os
import pty
import subprocess

import numpy as np
import pytest
from support import ENVIRONMENT, PROBLEMS, command, example, read_with_vtk, unit_box

import opnep as op
from opnep.cli.main import main

ROD = str(PROBLEMS / "rod.toml")
NAME = '=1+1,"$\\bad{$ <b>[red]../../x\x1b\n'


def test_the_folder_has_the_summary_and_the_history(tmp_path, capfd):
    assert main(["solve", ROD, "--json", "--output", str(tmp_path), "--plot"]) == 0
    printed, written = json.loads(capfd.readouterr().out), json.loads((tmp_path / "summary.json").read_text())
    assert written == printed | {"format": "opnep-format-1"}
    with (tmp_path / "history.csv").open(newline="") as file:
        residuals = [float(row["residual"]) for row in csv.DictReader(file)]
    assert residuals == [step.residual for step in op.load(tmp_path).history]
    assert sorted(os.listdir(tmp_path)) == [
        "fields",
        "fields.pvd",
        "history.csv",
        "plot.png",
        "result.npz",
        "summary.json",
    ]


def test_each_of_several_equilibria_gets_its_own_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["solve", ROD, "--equilibria", "1", "--output", "out", "--plot", "rod.svg"]) == 0
    assert op.load("out/equilibrium-1").converged
    assert (tmp_path / "rod-1.svg").exists()


def test_a_name_stays_text_in_every_file_and_in_a_notebook(tmp_path):
    found = op.Game(unit_box(1, 8), [op.Player(name=NAME, target=1, alpha=0.01, upper=2)]).solve()
    found.export(tmp_path / "out")
    assert "$\\bad{$" in found.plot(tmp_path / "out" / "plot.pdf").axes[1].get_title()
    assert not [path for path in tmp_path.rglob("*") if "x" in path.relative_to(tmp_path).name]
    with (tmp_path / "out" / "history.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    assert {len(row) for row in rows} == {len(rows[0])}
    assert not [cell for cell in rows[0] if cell[0] in "=+-@"]
    assert any('"$\\bad{$ <b>' in name for name in read_with_vtk(tmp_path / "out" / "fields" / "step-0001.vtu"))
    assert op.load(tmp_path / "out").names == [NAME]
    assert "&lt;b&gt;" in found._repr_html_()
    assert f"<td>{found.costs[0]:.6g}</td>" in found._repr_html_()


def test_the_hatching_covers_the_active_set(tmp_path):
    found = example("rod").solve()
    active = found.sets.lower[1].points[0, np.asarray(found.sets.lower[1])]
    hatched = found.plot(tmp_path / "rod.png").axes[2].collections[0].get_paths()[0].vertices[:, 0]
    assert (hatched.min(), hatched.max()) == pytest.approx((active.min(), active.max()), abs=3e-3)


def test_a_picture_of_a_failed_solve_says_so(tmp_path):
    with pytest.warns(op.ConvergenceWarning):
        found = example("rod").solve(max_steps=1)
    assert found.plot(tmp_path / "rod.png").get_suptitle().startswith("Not converged")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("rod", ["--plot", "rod.doc"], "ends in .png"),
        ("rod", ["--plot", "--times", "1"], "does not depend on time"),
        ("heat", ["--plot", "--times", "7"], "from 0 to 0.5"),
        ("cube", ["--plot", "--slices", "x3=2"], "x3 runs from 0 to 1"),
        ("cube", ["--slices", "x3=0.5"], "go with --plot"),
    ],
)
def test_a_picture_that_cannot_be_drawn_is_refused_before_the_solve(name, options, message, capfd):
    assert main(["solve", str(PROBLEMS / f"{name}.toml"), *options]) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert message in line


def test_the_library_is_silent_unless_asked_and_a_log_gets_plain_lines(capfd):
    example("rod").solve()
    assert capfd.readouterr() == ("", "")
    with op.Progress() as progress:
        found = example("rod").solve(monitor=progress)
    out, err = capfd.readouterr()
    assert (out, err.count("residual"), "\x1b" in err) == ("", len(found.history), False)


def test_a_terminal_gets_a_live_line():
    screen, terminal = pty.openpty()
    arguments = command("-m", "opnep", "solve", ROD, "--json")
    done = subprocess.run(arguments, stdout=subprocess.PIPE, stderr=terminal, env=ENVIRONMENT | {"TERM": "xterm"})
    shown = os.read(screen, 2**16).decode()
    os.close(screen), os.close(terminal)
    assert json.loads(done.stdout)["converged"]
    assert "\x1b[2K" in shown
    assert "0:00:0" in shown
