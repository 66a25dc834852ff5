"""The tables and the plot of docs/performance.md, and the headline figures of the README."""

import os
import re
from importlib.metadata import version
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

ROOT = Path(__file__).parents[1]
PEERS = {
    "sines": ("Newton–GMRES with sine transforms, for boxes only", "`four_players`, 1024"),
    "obstacle": ("PETSc's `vinewtonrsls` with multigrid and grid sequencing", "The ball obstacle, 1024"),
    "multigrid": ("Firedrake with SNES and monolithic multigrid", "`four_players`, 512; opnep on Firedrake too"),
    "tao": ("Firedrake's adjoint with TAO", "One player, 256"),
    "newton": ("The paper's Algorithm 2 in SciPy", "`four_players`, 256"),
    "snes": ("Firedrake with SNES and MUMPS", "`four_players`, 256"),
    "active-set": ("The paper's Algorithm 3 with `spsolve`", "`four_players`, 48"),
}
KINDS = {
    "box": "`four_players`",
    "bounded": "With active bounds on the controls",
    "players": "64 players with active bounds",
    "exact": "`shared_ceiling`, an exact state bound",
    "quadratic": "Quadratic elements",
    "nonlinear": "A nonlinear state",
    "rough": "Diffusion that jumps by 1,000",
    "file": "A mesh file without parents",
    "cube": "`cube`, in 3D",
    "file in 3D": "A mesh file without parents, in 3D",
}
SYSTEMS = {
    "plain": "None: a bounded control of Poisson's equation",
    "as_constraint": "The equation as a constraint",
    "bilinear": "The control multiplies the state",
    "conductivity": "The conductivity follows the state",
    "sensors_and_budget": "Nine sensors and a budget",
    "smooth_control": "A nodal control whose gradient costs",
    "two_equations": "A second equation, with convection",
    "elastic_contact": "Elasticity with contact",
    "samples": "16 samples of the diffusion",
    "heat": "The heat equation, in 64 steps",
    "heat_as_constraint": "The same as a constraint",
    "nonlinear_heat": "The same with a cubic term",
    "cheap_heat": "The same with α = 1e-7",
}
GROWTH = {
    "heat": "The heat equation, from 50 to 500 steps",
    "heat_as_constraint": "The same as a constraint",
    "nonlinear_heat": "The same with a cubic term",
    "samples": "From 10 to 100 samples",
}
RATIOS = {
    "poisson": "`four_players` over one Poisson solve by pyamg, whose matrix is given; 1024",
    "exact": "An exact state bound over the penalty 10; `shared_ceiling`, 512",
    "form": "Poisson's equation as a UFL form over the built-in one, on Firedrake; 512",
    "costs": "`four_players` from its costs over its problem file; 512",
    "target": "The gradient by a target's value at each node over the solve; two bounded players, 1000",
    "diffusion": "The same by the diffusion, with the assembly of the derivatives along the axes",
    "threads": "One thread over two; `four_players`, 1024",
    "threads in 3D": "One thread over two; `cube`, 80",
}
RANKS = {
    "box": "`four_players`",
    "large": "`four_players`",
    "bounded": "With active bounds on the controls",
    "cube": "`cube`, in 3D",
    "file": "A mesh file without parents",
    "firedrake": "`four_players`, both on Firedrake",
}


def table(headings, rows):
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in [headings, ["---"] * len(headings), *rows])


def number(value):
    return f"{value:,.0f}" if value >= 10 else f"{value:#.2g}"


def time(run):
    return f"{number(run['seconds'])} s"


def ratio(a, b, key="seconds"):
    return a[key] / b[key]


def hardware():
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    libraries = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "SciPy", "Numba", "Firedrake", "petsc4py"))
    return (
        f"{processor[1] if processor else os.uname().machine}, {os.cpu_count()} cores, {memory:.0f} GiB; {libraries}."
    )


def peer_table(peers):
    rows = [[*PEERS[peer], time(a), time(b), number(ratio(a, b))] for peer, (a, b) in peers.items()]
    return table(["Peer", "Problem, cells a side", "Its time", "opnep", "Times as fast"], rows)


def cost_table(costs):
    rows = [
        [KINDS[kind], f"{run['nodes']:,}", time(run), number(run["memory"]), run["newton_steps"], run["cycles"]]
        for kind, runs in costs.items()
        for run in runs
    ]
    return table(["Problem", "Nodes", "Time", "GiB", "Newton steps", "Cycles"], rows)


def system_table(systems):
    rows = [
        [SYSTEMS[name], number(ratio(run, unit, "solve")), number(run["memory"]), run["newton_steps"]]
        for name, (run, unit) in systems.items()
    ]
    return table(["Variation", "Poisson solves", "GiB", "Newton steps"], rows)


def growth_table(growth):
    rows = [
        [GROWTH[name], number(ratio(b, a, "solve")), number(ratio(b, a, "memory"))] for name, (a, b) in growth.items()
    ]
    return table(["Tenfold", "Time grows by", "Memory grows by"], rows)


def ratio_table(ratios):
    rows = [[RATIOS[name], f"{time(a)} / {time(b)}", number(ratio(a, b))] for name, (a, b) in ratios.items()]
    return table(["Times, and cells a side", "Measured", "Ratio"], rows)


def rank_table(ranks):
    rows = [
        [RANKS[name], f"{a['nodes']:,}", time(a), time(b), number(ratio(a, b)), f"{ratio(b, a, 'memory'):.0%}"]
        for name, (a, b) in ranks.items()
    ]
    return table(["Problem", "Nodes", "One process", "Two ranks", "Times as fast", "Memory of each"], rows)


def traffic_table(traffic):
    def row(run):
        sizes = [run[key] for key in ("nodes", "cycles", "reductions", "messages")] + [run["halo_bytes"] / 1e6]
        return [*(f"{size:,.0f}" for size in sizes), number(run["memory"])]

    headings = ["Ranks", "Nodes", "Cycles in all", "Reductions", "Messages", "MB", "GiB of memory"]
    return table(headings, [[ranks, *row(run)] for (ranks, _), run in traffic.items()])


def headlines(peers, ratios):
    (peer, ours), poisson = peers["sines"], ratio(*ratios["poisson"])
    return (
        f"On one core, the paper's four players on a million nodes take {time(ours)} and {ours['memory']:.1f} GiB, "
        f"as long as {number(poisson)} Poisson solves by pyamg.\n"
        f"The strongest peer in the benchmarks, Newton–GMRES with sine transforms, takes {time(peer)}.\n"
        "It serves only boxes, and gives only the state."
    )


def plot(costs):
    figure = Figure(figsize=(8.5, 3.8), layout="constrained")
    axes = figure.subplots()
    for (kind, runs), marker in zip(costs.items(), "osv^<>DPX*", strict=True):
        nodes, seconds = ([run[key] for run in runs] for key in ("nodes", "seconds"))
        axes.loglog(nodes, seconds, f"{marker}{'-' * (len(runs) > 1)}", label=KINDS[kind].replace("`", ""))
    axes.set(xlabel="nodes", ylabel="seconds")
    axes.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter=NullFormatter())
    axes.grid(alpha=0.3)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small")
    figure.savefig(ROOT / "docs" / "images" / "performance.png", dpi=100)


def fill(page, **parts):
    text = page.read_text()
    for name, content in parts.items():
        before, mark, rest = text.partition(f"<!-- {name} -->\n")
        text = f"{before}{mark}\n{content}\n\n{rest[rest.index('<!-- end -->') :]}"
    page.write_text(text)


def write(peers, costs, systems, growth, ratios, ranks, traffic):
    fill(
        ROOT / "docs" / "performance.md",
        hardware=hardware(),
        peers=peer_table(peers),
        costs=cost_table(costs),
        systems=system_table(systems),
        growth=growth_table(growth),
        ratios=ratio_table(ratios),
    )
    fill(ROOT / "docs" / "mpi.md", ranks=rank_table(ranks), traffic=traffic_table(traffic))
    fill(ROOT / "README.md", headlines=headlines(peers, ratios))
    plot(costs)
