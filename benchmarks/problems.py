"""The problem files of the benchmarks, written into a folder."""

import json
import subprocess
import sys
import tomllib
from itertools import product
from pathlib import Path

HERE = Path(__file__).parent


def example(name, cells=None):
    tables = tomllib.loads((HERE.parent / "examples" / "problems" / f"{name}.toml").read_text())
    return tables | {"mesh": tables["mesh"] | {"cells": cells}}


def bounded(cells):
    """Example 1 with active bounds on the controls, so that each player needs an adjoint of its own."""
    tables = example("four_players", cells)
    return tables | {"player": [player | {"lower": -200, "upper": 200} for player in tables["player"]]}


def penalised(cells):
    tables = example("shared_ceiling", cells)
    return tables | {"constraint": tables["constraint"] | {"penalty": 10}}


def one_player(cells):
    """The problem of `peers/tao.py`."""
    player = {"target": "2*sin(2*pi*x1)*sin(pi*x2)", "alpha": 1e-5, "lower": -50, "upper": 50}
    return {"mesh": example("four_players", cells)["mesh"], "player": [player]}


def tiles(side, cells):
    """side² players with active bounds, each of which acts on and observes its own tile."""
    players = []
    for i, j in product(range(side), repeat=2):
        tile = f"{i} < {side}*x1 < {i + 1} and {j} < {side}*x2 < {j + 1}"
        players += [{"observes": tile, "acts": tile, "target": 1 + (i + j) % 2, "alpha": 0.01 / side**2, "upper": 20}]
    return {"mesh": example("four_players", cells)["mesh"], "player": players}


def on_l_shape(name, nodes, folder):
    """An example on a mesh file. Another process makes it, since a child inherits its parent's peak of memory."""
    tables = example(name)
    dimension = len(tables["mesh"]["lower"])
    if not (path := folder / f"l_shape_{dimension}_{nodes}.msh").exists():
        subprocess.run([sys.executable, HERE / "l_shape.py", path, str(dimension), str(nodes)], check=True)
    players = [player for player in tables["player"] if player.get("name") != "north-east"]
    return tables | {"mesh": {"file": path.name}, "player": players}


def write(tables, path):
    listed = [(f"[{name}]", table) for name, table in tables.items() if name != "player"]
    with path.open("w") as file:
        for heading, table in [*listed, *(("[[player]]", player) for player in tables["player"])]:
            print(heading, *(f"{key} = {json.dumps(value)}" for key, value in table.items()), sep="\n", file=file)
    return path
