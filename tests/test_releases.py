"""That what was written against a release, or by it, still works."""

import json
import shutil
import zipfile

import pytest
from releases import record
from support import assert_same

import opnep as op

RELEASES = sorted(path.parent for path in record.HERE.glob("*/interface.json"))
ENTRIES = [(r.name, *entry) for r in RELEASES for entry in json.loads((r / "interface.json").read_text())]
ANSWERS = [(r, *pair) for r in RELEASES for pair in json.loads((r / "answers.json").read_text()).items()]
RESULTS = [path for r in RELEASES for path in record.stored_results(r)]

# These keys stay, with their types. Their values tell how a solve went, and a better solver changes them.
OF_THE_SOLVER = {"message", "search", "residual", "newton_steps", "krylov_iterations", "pde_solves", "seconds", "rungs"}
OF_THE_SOLVER |= {"error_estimate", "cycles"}
NEAR_ZERO = {"gains", "relative_gains", "complementarity"}


def entries(part):
    found = [pytest.param(*entry[2:], id=f"{entry[0]}-{entry[2]}") for entry in ENTRIES if entry[1] == part]
    assert found
    return found


def assert_takes_the_same_calls(function, released):
    now = record.parameters(function)
    by_name = {name: (kind, default) for name, kind, default in now}
    positional = [name for name, kind, _ in released if kind.startswith("POSITIONAL")]
    assert [name for name, kind, _ in now if kind.startswith("POSITIONAL")][: len(positional)] == positional
    for name, kind, default in released:
        assert name in by_name, f"the argument {name} is gone"
        assert by_name[name][0] == kind or (kind, by_name[name][0]) == ("KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD")
        # The first penalty of 1 was wrong in all units but one. It is now derived from the problem.
        default = None if (name, by_name[name][1]) == ("penalty", "None") else default
        assert default in (None, by_name[name][1]), f"the default of {name} has changed"
    for name in by_name.keys() - {name for name, *_ in released}:
        assert by_name[name][1] is not None or by_name[name][0].startswith("VAR"), f"the new {name} needs a default"


@pytest.mark.parametrize(("name", "released"), entries("names"))
def test_a_public_name_keeps_its_signature_and_its_members(name, released):
    # A field is never imported, so only its behaviour is promised.
    item = type(op.discretize(op.Box([0], [1], 2)).l2.zeros()) if name == "Field" else getattr(op, name)
    if "parameters" in released:
        assert_takes_the_same_calls(item, released["parameters"])
    for member, parameters in released.get("members", {}).items():
        assert member in record.members(item)
        if parameters is not None:
            assert_takes_the_same_calls(getattr(item, member), parameters)


@pytest.mark.parametrize(("command", "released"), entries("flags"))
def test_a_command_keeps_its_flags_and_their_choices(command, released):
    now = record.flags(command)
    assert now.keys() >= released.keys()
    for flag, choices in released.items():
        assert set(now[flag]) >= set(choices)


def assert_agrees(found, released, where):
    """New keys may have come."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in found, f"{where} has lost the key {key}"
            if key in OF_THE_SOLVER:
                assert type(found[key]) is type(value), f"{where}: {key}"
            elif key in NEAR_ZERO:
                assert found[key] == pytest.approx(value, abs=1e-7), f"{where}: {key}"
            else:
                assert_agrees(found[key], value, f"{where}: {key}")
    elif isinstance(released, list):
        for own, value in zip(found, released, strict=True):
            assert_agrees(own, value, where)
    else:
        assert found == (pytest.approx(released, rel=1e-6, abs=1e-8) if type(released) is float else released), where


@pytest.mark.parametrize(("release", "task", "released"), ANSWERS, ids=[f"{r.name} {task}" for r, task, _ in ANSWERS])
def test_a_program_or_a_command_gives_the_same_answers(release, task, released, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(release, tmp_path, dirs_exist_ok=True))
    found = record.answer(task)
    if "--explain" in task:  # All that it tells is the solver's route.
        found, released = (each | {"json": dict.fromkeys(each["json"])} for each in (found, released))
    assert_agrees(found, released, task)


@pytest.mark.parametrize("path", RESULTS, ids=lambda path: f"{path.parent.name} {path.name}")
def test_a_stored_result_opens_whole(path, backend):
    loaded = op.load(path, backend)
    with zipfile.ZipFile(path) as archive:
        summary = json.loads(archive.read("opnep.json"))["summary"]
    assert loaded.message == summary["message"]
    if (contents := path.with_name("contents.json")).exists():  # The first release recorded none.
        assert_agrees(record.content(loaded), json.loads(contents.read_text())[path.name], path.name)
    if not isinstance(loaded, op.Equilibrium):
        assert_agrees(loaded.summary(), summary, path.name)
        return
    assert loaded.costs == pytest.approx([player["cost"] for player in summary["players"]], rel=1e-10)
    if "price_of_anarchy" in summary:
        # A file holds the controls of a cooperation, but not the equilibrium that it was compared with.
        fresh = loaded.game.cooperate()
        assert_agrees(fresh.summary(), summary, path.name)
    else:
        fresh = loaded.game.solve()
        assert_agrees(loaded.summary(), summary, path.name)
    assert_same(loaded, fresh, 1e-5)
