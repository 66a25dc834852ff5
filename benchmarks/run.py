"""Runs all benchmarks, and writes the tables and the plot of docs/performance.md. It needs Firedrake and 16 GiB.

python benchmarks/run.py            everything, in half an hour on an idle machine
python benchmarks/run.py --quick    only checks, on small meshes, that the peers and opnep agree
python benchmarks/run.py --resume   keeps the measurements of an interrupted run
"""

import argparse
import json
import sys
from dataclasses import dataclass
from pathlib import Path

import problems
import variations
from processes import fastest

HERE = Path(__file__).parent
FOLDER = HERE.parent / "build" / "benchmarks"


@dataclass
class Bench:
    """Measures programs, each only once. On `small` meshes, that checks their answers."""

    small: bool
    known: dict

    def size(self, cells):
        return max(16, cells // 16) if self.small else cells

    def script(self, path, *arguments, ranks=1):
        return self.python([HERE / path, *arguments], ranks)

    def python(self, arguments, ranks=1, threads=1):
        key = " ".join([f"{ranks}x{threads}:", *(str(each).removeprefix(f"{HERE}/") for each in arguments)])
        if key not in self.known:
            self.known[key] = found = fastest(arguments, ranks, threads, 0 if self.small else 10)
            print(f"{key}: {found['seconds']:.1f} s, {found['memory']:.2f} GiB", flush=True)
            if not self.small:
                (FOLDER / "measurements.json").write_text(json.dumps(self.known))
        return self.known[key]

    def solve(self, name, tables, backend="scipy", ranks=1, threads=1):
        path = problems.write(tables, FOLDER / f"{name}_{tables['mesh'].get('cells', 'file')}.toml")
        return self.python(["-m", "opnep", "solve", path, "--json", "--backend", backend], ranks, threads)

    def example(self, name, cells, backend="scipy", ranks=1, threads=1):
        return self.solve(name, problems.example(name, self.size(cells)), backend, ranks, threads)


def agreeing(first, second, tolerance=1e-6):
    if not abs(first["state_norm"] / second["state_norm"] - 1) <= tolerance:
        sys.exit(f"the answers differ: {first} and {second}")
    return first, second


def peers(bench):
    """For each peer, its measurement and that of opnep."""

    def four_players(peer, *arguments, cells):
        theirs = bench.script(f"peers/{peer}.py", *arguments, bench.size(cells))
        return agreeing(theirs, bench.example("four_players", cells))

    cells, large = bench.size(256), bench.size(1024)
    one_player = bench.solve("one_player", problems.one_player(cells))
    return {
        "sines": four_players("sine_transform", cells=1024),
        "obstacle": agreeing(bench.script("peers/obstacle.py", large), bench.script("obstacle.py", large)),
        "multigrid": agreeing(
            bench.script("peers/monolithic.py", bench.size(512)), bench.example("four_players", 512, "firedrake")
        ),
        # TAO's control is constant on each cell, which changes the state by O(h²).
        "tao": agreeing(bench.script("peers/tao.py", cells), one_player, tolerance=5 / cells**2),
        "newton": four_players("paper", "newton", cells=256),
        "snes": four_players("snes", cells=256),
        "active-set": four_players("paper", "active-set", cells=48),
    }


def costs(bench):
    """What problems of each kind take."""

    def changed(name, cells, **changes):
        tables = problems.example("four_players", cells)
        return bench.solve(name, tables | {key: tables.get(key, {}) | value for key, value in changes.items()})

    return {
        "box": [bench.example("four_players", cells) for cells in (128, 316, 1024, 3160)],
        "bounded": [bench.solve("bounded", problems.bounded(1024))],
        "players": [bench.solve("tiles", problems.tiles(8, 256))],
        "exact": [bench.example("shared_ceiling", 512)],
        "quadratic": [changed("quadratic", 400, mesh={"degree": 2})],
        "nonlinear": [changed("nonlinear", 700, state={"nonlinearity": "y^3"})],
        "rough": [changed("rough", 700, state={"diffusion": "where(sin(23*x1) * sin(19*x2) > 0.3, 1e3, 1)"})],
        "file": [bench.solve("shuffled_2d", problems.on_l_shape("four_players", 10**6, FOLDER))],
        "cube": [bench.example("cube", 80)],
        "file in 3D": [bench.solve("shuffled_3d", problems.on_l_shape("cube", 3 * 10**5, FOLDER))],
    }


def systems(bench):
    """For each variation on about 270,000 nodes, its measurement and that of a Poisson solve."""
    sizes = dict.fromkeys((f.__name__ for f in variations.STEADY), (512,)) | {"samples": (128, 16)}
    sizes |= dict.fromkeys((f.__name__ for f in variations.IN_TIME), (64, 64))
    unit = bench.script("systems.py", "poisson", 512)
    return {name: (bench.script("systems.py", name, *own), unit) for name, own in sizes.items()}


def growth(bench):
    """Pairs of measurements, of which the second has ten times the steps or the samples."""
    cases = {"heat": (64, 50), "heat_as_constraint": (64, 50), "nonlinear_heat": (64, 50), "samples": (128, 10)}
    return {
        name: tuple(bench.script("systems.py", name, cells, times * count) for times in (1, 10))
        for name, (cells, count) in cases.items()
    }


def ratios(bench):
    """Pairs of measurements."""

    def gradient(datum):
        found = bench.script("gradient.py", datum, 1000)
        return {"seconds": found["gradient"]}, {"seconds": found["solve"]}

    game, cube = bench.example("four_players", 1024), bench.example("cube", 80)
    return {
        "poisson": (game, bench.script("peers/poisson.py", 1024)),
        "exact": (bench.example("shared_ceiling", 512), bench.solve("penalised", problems.penalised(512))),
        "form": agreeing(*(bench.script("form.py", kind, 512) for kind in ("form", "built-in"))),
        "costs": (
            bench.python([HERE.parent / "examples" / "four_players.py", 512]),
            bench.example("four_players", 512),
        ),
        "target": gradient("target"),
        "diffusion": gradient("diffusion"),
        "threads": agreeing(game, bench.example("four_players", 1024, threads=2)),
        "threads in 3D": agreeing(cube, bench.example("cube", 80, threads=2)),
    }


def ranks(bench):
    """Pairs of measurements on one rank and on two."""

    def both(name, tables, backends=("scipy", "petsc")):
        return agreeing(*(bench.solve(name, tables, backend, count) for count, backend in enumerate(backends, 1)))

    return {
        "box": both("four_players", problems.example("four_players", 1024)),
        "large": both("four_players", problems.example("four_players", 2048)),
        "bounded": both("bounded", problems.bounded(1024)),
        "cube": both("cube", problems.example("cube", 80)),
        "file": both("shuffled_2d", problems.on_l_shape("four_players", 10**6, FOLDER)),
        "firedrake": both("four_players", problems.example("four_players", 512), ["firedrake"] * 2),
    }


def traffic(bench):
    def measured(ranks, cells):
        path = problems.write(problems.example("four_players", cells), FOLDER / f"traffic_{cells}.toml")
        return bench.script("traffic.py", path, ranks=ranks)

    return {case: measured(*case) for case in [(2, 1024), (4, 1024), (8, 1024), (16, 1024), (4, 512), (16, 2048)]}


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
    bench = Bench(False, json.loads((FOLDER / "measurements.json").read_text()) if options.resume else {})
    found = peers(bench), costs(bench), systems(bench), growth(bench), ratios(bench), ranks(bench), traffic(bench)

    import report  # Only now, since a child inherits its parent's peak of memory.

    report.write(*found)


if __name__ == "__main__":
    main()
