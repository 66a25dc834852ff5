"""Runs all benchmarks, and writes the tables and the plot of docs/performance.md. It needs Firedrake and 16 GiB.

python benchmarks/run.py            everything, in about half an hour on an idle machine
python benchmarks/run.py --quick    only checks, on small meshes, that the peers and opnep agree
python benchmarks/run.py --resume   keeps the measurements of an interrupted run
"""

import argparse
import json
import sys
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import problems
from processes import fastest

HERE = Path(__file__).parent
FOLDER = HERE.parent / "build" / "benchmarks"
BACKENDS = ["scipy", "firedrake"]


@dataclass
class Bench:
    """Measures programs, each only once. On `small` meshes, that checks answers and warms the compilers' caches."""

    small: bool
    known: dict

    def size(self, cells):
        return max(6, cells // 16) if self.small else cells

    def script(self, path, *arguments, ranks=1, patience=10):
        return self.python([HERE / path, *arguments], ranks, patience)

    def python(self, arguments, ranks=1, patience=10):
        key = " ".join([f"{ranks}:", *(getattr(each, "name", str(each)) for each in arguments)])
        if key not in self.known:
            self.known[key] = found = fastest(arguments, ranks, 0 if self.small else patience)
            print(f"{key}: {found['seconds']:.1f} s, {found['memory']:.2f} GiB", flush=True)
            if not self.small:
                (FOLDER / "measurements.json").write_text(json.dumps(self.known))
        return self.known[key]

    def solve(self, name, tables, backend="scipy", ranks=1):
        path = problems.write(tables, FOLDER / f"{name}_{tables['mesh'].get('cells', 'file')}.toml")
        return self.python(["-m", "opnep", "solve", path, "--json", "--backend", backend], ranks)

    def example(self, name, cells, backend="scipy", ranks=1):
        return self.solve(name, problems.example(name, self.size(cells)), backend, ranks)


def agreeing(first, second, tolerance=1e-6):
    if not abs(first["state_norm"] / second["state_norm"] - 1) <= tolerance:
        sys.exit(f"the answers differ: {first} and {second}")
    return first, second


def peers(bench):
    """For each peer and back end, the measurements of the peer and of opnep."""

    def four_players(peer, *arguments, cells, backend="scipy"):
        theirs = bench.script(f"peers/{peer}.py", *arguments, bench.size(cells))
        return agreeing(theirs, bench.example("four_players", cells, backend))

    def one_player(backend, cells):
        # TAO's control is constant on each cell, which changes the state by O(h²).
        ours = bench.solve("one_player", problems.one_player(cells), backend)
        return agreeing(bench.script("peers/tao.py", cells), ours, tolerance=5 / cells**2)

    return {
        ("newton", "scipy"): four_players("paper", "newton", cells=512),
        ("active-set", "scipy"): four_players("paper", "active-set", cells=64),
        **{("snes", backend): four_players("snes", cells=512, backend=backend) for backend in BACKENDS},
        **{("tao", backend): one_player(backend, bench.size(256)) for backend in BACKENDS},
    }


def growth(bench):
    """For each kind of mesh and back end, the measurements at 10⁵ and at 10⁶ nodes."""

    def on_file(name, nodes, backend):
        nodes //= 200 if bench.small else 1
        return bench.solve(f"{name}_{nodes}", problems.on_l_shape(name, nodes, FOLDER), backend)

    found = {}
    for backend in BACKENDS:
        found["2D box", backend] = [bench.example("four_players", cells, backend) for cells in (317, 1024)]
        found["3D box", backend] = [bench.example("cube", cells, backend) for cells in (46, 99)]
        for kind, name in ("2D file", "four_players"), ("3D file", "cube"):
            found[kind, backend] = [on_file(name, nodes, backend) for nodes in (10**5, 10**6)]
    for (kind, backend), runs in found.items():
        for pair in zip(runs, found[kind, "scipy"], strict=True) if backend != "scipy" else []:
            agreeing(*pair)
    return found


def others(bench):
    def traffic(ranks, cells):
        path = problems.write(problems.example("four_players", bench.size(cells)), FOLDER / f"traffic_{cells}.toml")
        return bench.script("traffic.py", path, ranks=ranks, patience=0)

    return {
        "forward": {backend: bench.script("forward.py", backend, bench.size(1024)) for backend in BACKENDS},
        "forward on two ranks": bench.script("forward.py", "firedrake", bench.size(1024), ranks=2),
        "two copies": bench.script("forward.py", "scipy", bench.size(1024), ranks=2),
        "two ranks": agreeing(*(bench.example("four_players", 1024, "firedrake", ranks) for ranks in (1, 2))),
        "bounded": bench.solve("bounded", problems.bounded(bench.size(1024))),
        "players": [bench.solve(f"tiles_{side}", problems.tiles(side, bench.size(256))) for side in (2, 4, 8)],
        "exact": bench.example("shared_ceiling", 512),
        "penalised": bench.solve("penalised", problems.penalised(bench.size(512))),
        "help": bench.python(["-m", "opnep", "--help"]),
        "traffic": {} if bench.small else {case: traffic(*case) for case in product((2, 4, 8), (256, 512))},
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--resume", action="store_true")
    options = parser.parse_args()
    FOLDER.mkdir(parents=True, exist_ok=True)
    if options.quick:
        peers(Bench(True, {}))
        print("The answers agree.")
        return
    if options.resume:
        bench = Bench(False, json.loads((FOLDER / "measurements.json").read_text()))
    else:
        bench, warming = Bench(False, {}), Bench(True, {})
        peers(warming), growth(warming), others(warming)
    found = peers(bench), growth(bench), others(bench)

    import report  # Only now, since a child inherits its parent's peak of memory.

    report.write(*found)


if __name__ == "__main__":
    main()
