"""Records the interface and the answers of the opnep that Python imports, in the folder that the argument names."""

import inspect
import io
import json
import re
import runpy
import shlex
import shutil
import sys
import tempfile
from contextlib import chdir, redirect_stdout, suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from pkgutil import resolve_name

import numpy as np

import opnep as op

HERE = Path(__file__).parent


def run_command(*arguments):
    """The exit code and the output of the `opnep` command."""
    sys.argv, saved, code = ["opnep", *arguments], sys.argv, 0
    with redirect_stdout(io.StringIO()) as output:
        try:
            runpy.run_module("opnep", run_name="__main__")
        except SystemExit as end:
            code = end.code
        finally:
            sys.argv = saved
    return code, output.getvalue()


def flags(command):
    """Each flag in the help of a command, with its choices."""
    lines = re.findall(r"^  (?:-\w, )?(--[\w-]+)(?: \{(.*?)\})?", run_command(*command.split(), "--help")[1], re.M)
    return {flag: choices.split(",") if choices else [] for flag, choices in lines}


def parameters(function):
    """Name, kind and default of each. A default that is an object shows as its type."""

    def default(value):
        return None if value is inspect.Parameter.empty else re.sub(r"^<(\S+) .*", r"\1", repr(value))

    return [[p.name, p.kind.name, default(p.default)] for p in inspect.signature(function).parameters.values()]


def members(kind):
    """With the fields that get their values only in an instance."""
    declared = {name for base in kind.__mro__ for name in vars(base).get("__annotations__", {})}
    return declared | set(dir(kind))


def interface():
    """The names in the API reference of the imported checkout. A class that users get but never make ends in ()."""
    names = {}
    reference = (Path(op.__file__).parents[2] / "docs" / "api.rst").read_text()
    for name, given, options in re.findall(r"^\.\. auto\w+:: ([\w.]+)(\(\))?\n((?:   :.*\n)*)", reference, re.M):
        item = resolve_name(name if "." in name else f"opnep.{name}")
        entry = names[name.rpartition(".")[2]] = {}
        with suppress(ValueError):  # An exception has no signature.
            entry |= {} if given else {"parameters": parameters(item)}
        if listed := re.search(r":members:(.*)", options):
            own = [*vars(item), *(f.name for f in fields(item))] if is_dataclass(item) else vars(item)
            hidden = re.findall(r":exclude-members: (\w+)", options)
            public = re.findall(r"\w+", listed[1]) or sorted({n for n in own if n[0] != "_"} - set(hidden))
            methods = {n: getattr(item, n, None) for n in public}
            entry["members"] = {n: parameters(m) if inspect.isfunction(m) else None for n, m in methods.items()}
    assert names.keys() >= set(op.__all__)
    return {"names": names, "flags": {command: flags(command) for command in ["", "solve", "check", "init"]}}


def tasks(folder):
    return [*sorted(path.name for path in folder.glob("*.py")), *(folder / "commands.txt").read_text().splitlines()]


def answer(task):
    """What a program leaves in `answers`, or the exit code and the JSON of a command, in the current folder."""
    if task.endswith(".py"):
        return json.loads(json.dumps(runpy.run_path(task)["answers"], default=lambda array: array.tolist()))
    code, output = run_command(*shlex.split(task)[1:])
    return {"code": code, "json": json.loads(output) if "--json" in task else None}


def moments(vector):
    """Figures of a vector that depend on where its values lie, but not on how they are numbered."""
    if not hasattr(vector, "points"):
        return vector.values.tolist()
    ramp = vector.space.vector(np.sqrt([2, 3, 5, 7])[: len(vector.points)] @ vector.points)
    return [vector.values.size, vector.min(), vector.max(), vector.norm(), vector.dot(ramp)]


def content(result):
    """What a loaded result holds. The multipliers of a game are left out, since it derives them anew."""
    vectors = {"solution": [result.solution]}
    if isinstance(result, op.Equilibrium):
        vectors["state"] = [result.state]
    elif isinstance(result, op.Optimum):
        vectors["multipliers"] = result.multipliers
    elif isinstance(result, op.ConstrainedResult):
        vectors["multiplier"] = [result.multiplier]
    figures = {"class": type(result).__name__, "steps": len(result.history)}
    return figures | {name: [moments(part) for x in listed for part in x.parts] for name, listed in vectors.items()}


def stored_results(folder):
    return [path for path in sorted(folder.glob("*.npz")) if "checkpoint" not in path.name]


def write_table(path, table):
    """A JSON object with one line for each entry."""
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in table.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record(folder):
    with (folder / "interface.json").open("x") as file:
        entries = [(part, name, entry) for part, table in interface().items() for name, entry in table.items()]
        file.write("[\n" + ",\n".join(map(json.dumps, entries)) + "\n]\n")
    answers = {}
    for task in tasks(folder):
        with tempfile.TemporaryDirectory() as scratch, chdir(shutil.copytree(folder, scratch, dirs_exist_ok=True)):
            answers[task] = answer(task)
            for path in Path().glob("stored_*.npz"):
                if not (folder / path).exists():
                    shutil.copy(path, folder)
    write_table(folder / "answers.json", answers)
    write_table(folder / "contents.json", {path.name: content(op.load(path)) for path in stored_results(folder)})


if __name__ == "__main__":
    (name,) = sys.argv[1:]
    record(Path(name).resolve())
