"""The tables and the plot of docs/performance.md, and the headline figures of the README."""

import os
import re
from importlib.metadata import version
from pathlib import Path

from matplotlib.figure import Figure

ROOT = Path(__file__).parents[1]
NAMES = {"scipy": "SciPy", "firedrake": "Firedrake"}
PEERS = {
    "newton": ("Algorithm 2 in SciPy", "`four_players`, 512", {"scipy": 25}),
    "active-set": ("Algorithm 3 with `spsolve`", "`four_players`, 64", {"scipy": 50}),
    "snes": ("Firedrake with SNES and MUMPS", "`four_players`, 512", {"scipy": 15, "firedrake": 8}),
    "tao": ("Firedrake's adjoint with TAO", "one player, 256", {"scipy": 10, "firedrake": 10}),
}


def table(headings, rows):
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in [headings, ["---"] * len(headings), *rows])


def number(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}"


def time(run):
    return f"{number(run['seconds'])} s"


def at_most(value, limit):
    return number(value), f"≤ {limit:g}, {'met' if value <= limit else '**missed**'}"


def at_least(value, limit):
    return number(value), f"≥ {limit:g}, {'met' if value >= limit else '**missed**'}"


def ratio(a, b, key="seconds"):
    return a[key] / b[key]


def hardware():
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    libraries = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "SciPy", "Firedrake", "petsc4py"))
    return (
        f"{processor[1] if processor else os.uname().machine}, {os.cpu_count()} cores, {memory:.0f} GiB; {libraries}."
    )


def peer_table(peers):
    rows = [
        [*PEERS[peer][:2], time(a), f"{time(b)} on {NAMES[backend]}", *at_least(ratio(a, b), PEERS[peer][2][backend])]
        for (peer, backend), (a, b) in peers.items()
    ]
    return table(["Peer", "Problem, cells a side", "Its time", "opnep", "Times as fast", "Target"], rows)


def growth_table(growth):
    rows = []
    for (kind, backend), (small, large) in sorted(growth.items()):
        solves, more = f"{small['pde_solves']} → {large['pde_solves']}", large["pde_solves"] > small["pde_solves"]
        per_node = ratio(large, small) / ratio(large, small, "nodes")
        figures = f"{time(small)} → {time(large)}", *at_most(per_node, 1.5), solves + ", **missed**" * more
        rows.append([kind, NAMES[backend], *figures, f"{large['memory']:.1f} GiB"])
    return table(["Mesh", "Back end", "Time", "Growth per node", "Target", "PDE solves", "Memory at 10⁶"], rows)


def limit_table(growth, others):
    def times(a, b):
        return f"{time(a)} / {time(b)}"

    def memories(a, b):
        return f"{a['memory']:.2f} GiB / {b['memory']:.2f} GiB"

    (one, two), (few, _, many), forward = others["two ranks"], others["players"], others["forward"]
    games = {backend: growth["2D box", backend][1] for backend in NAMES}
    rows = [
        [f"`four_players` over one forward solve, 1024, {NAMES[b]}", times(*pair), *at_most(ratio(*pair), 3)]
        for b, pair in ((b, (games[b], forward[b])) for b in NAMES)
    ]
    bounded, exact = (others["bounded"], forward["scipy"]), (others["exact"], others["penalised"])
    plain, apart = (forward["firedrake"], others["forward on two ranks"]), (forward["scipy"], others["two copies"])
    rows += [
        ["The same with active bounds on the controls, SciPy", times(*bounded), number(ratio(*bounded)), ""],
        *([f"GiB for `four_players`, 1024, {NAMES[b]}", "", *at_most(g["memory"], 3)] for b, g in games.items()),
        ["Time of 64 players over 4", times(many, few), *at_most(ratio(many, few), 16)],
        ["Memory of 64 players over 4", memories(many, few), *at_most(ratio(many, few, "memory"), 16)],
        ["Exact state bounds over the penalty 10, `shared_ceiling`, 512", times(*exact), *at_most(ratio(*exact), 10)],
        ["Time of one rank over two, `four_players`, 1024", times(one, two), *at_least(ratio(one, two), 1.6)],
        ["The same for one forward solve", times(*plain), number(ratio(*plain)), ""],
        [
            "The same for two SciPy solves that share nothing",
            times(*apart) + ", times 2",
            number(2 * ratio(*apart)),
            "",
        ],
        ["Memory of each of two ranks over one", memories(two, one), *at_most(ratio(two, one, "memory"), 0.65)],
        ["Seconds for `opnep --help`, which loads no numerical library", "", number(others["help"]["seconds"]), ""],
    ]
    return table(["Figure", "Measured", "Value", "Target"], rows)


def traffic_table(traffic):
    def row(run):
        sizes = [run["nodes"], run["reductions"], run["messages"], run["halo_bytes"] / 1e3, run["coarse_bytes"] / 1e3]
        return [f"{size:,.0f}" for size in sizes]

    headings = ["Ranks", "Nodes", "Reductions", "Messages", "kB to neighbours", "kB into collectives"]
    return table(headings, [[ranks, *row(run)] for (ranks, _), run in traffic.items()])


def headlines(peers, growth):
    speed = {peer: ratio(*pair) for (peer, backend), pair in peers.items() if backend == "scipy"}
    large = growth["2D box", "scipy"][1]
    return (
        f"On one core, the paper's four players on a million nodes take {large['seconds']:.0f} s and "
        f"{large['memory']:.1f} GiB. opnep on SciPy is {speed['newton']:.0f} times as fast as\n"
        f"the paper's Algorithm 2, {speed['snes']:.0f} times as fast as Firedrake with SNES and MUMPS, and\n"
        f"{speed['tao']:.0f} times as fast as Firedrake's adjoint with TAO."
    )


def plot(peers, growth):
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    labels = [f"{PEERS[peer][0].replace('`', '')}\nagainst opnep on {NAMES[backend]}" for peer, backend in peers]
    left.barh(labels, [ratio(*pair) for pair in peers.values()], 0.6, color="lightsteelblue")
    left.plot([PEERS[peer][2][backend] for peer, backend in peers], labels, "k|", markersize=20, label="target")
    left.set(xlabel="times as fast")
    left.invert_yaxis()
    left.legend()
    for index, ((kind, backend), runs) in enumerate(growth.items()):
        nodes, costs = [run["nodes"] for run in runs], [1e6 * run["seconds"] / run["nodes"] for run in runs]
        style = f"C{index % 4}o{'-' if backend == 'scipy' else '--'}"
        right.semilogx(nodes, costs, style, label=f"{kind}, {NAMES[backend]}")
    right.set(xlabel="nodes", ylabel="µs per node", ylim=0)
    right.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small")
    figure.savefig(ROOT / "docs" / "images" / "performance.png", dpi=100)


def fill(page, **parts):
    text = page.read_text()
    for name, content in parts.items():
        before, mark, rest = text.partition(f"<!-- {name} -->\n")
        text = f"{before}{mark}\n{content}\n\n{rest[rest.index('<!-- end -->') :]}"
    page.write_text(text)


def write(peers, growth, others):
    fill(
        ROOT / "docs" / "performance.md",
        hardware=hardware(),
        peers=peer_table(peers),
        growth=growth_table(growth),
        limits=limit_table(growth, others),
        traffic=traffic_table(others["traffic"]),
    )
    fill(ROOT / "README.md", headlines=headlines(peers, growth))
    plot(peers, growth)
