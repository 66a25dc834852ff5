"""Pictures of fields and of convergence. Only drawing imports this module, and with it matplotlib."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from opnep.core.spaces import Vector, widest
from opnep.errors import InputError, printable
from opnep.files.batch import MARK, Batch
from opnep.files.pieces import Piece, components, require_one_mesh
from opnep.files.samples import collected
from opnep.linalg.algebra import Array
from opnep.pde.fields import Field
from opnep.pictures.views import View, picture_format, views
from opnep.solvers.result import Step

WIDTH, HEIGHT = 3.9, 3.1
ARROWS = 16
"""So many arrows stand along the longer side of a picture."""
NAMED_CURVES = 10
"""Beyond so many curves the colours repeat, and a legend would tell nothing."""
HATCHES = {"at the lower bound": "\\\\\\", "at the upper bound": "///"}
PLAIN = {"parse_math": False, "usetex": False}
"""Titles hold the names of players, which are no formulas."""


class Panel(NamedTuple):
    """A field, and where it is at its lower and at its upper bound."""

    title: str
    field: Field
    sets: Sequence[Field] = ()
    arrows: Sequence[Field] = ()
    """The components of which `field` is the length."""


def _times_of(vector: Vector) -> Array | None:
    """The end of each step, if a vector holds amplitudes or readings of sensors over time."""
    if isinstance(vector, Field):
        return vector.space.fem.times if vector.space.is_listed and vector.space.fem.time else None
    return vector.space.times


def _is_list(vector: Vector) -> bool:
    """Whether a vector is drawn as numbers, and not on its mesh."""
    return not isinstance(vector, Field) or _times_of(vector) is not None


def _panels(title: str, vector: Vector, sets: Sequence[Any]) -> list[Panel]:
    parts = [part for part in components(vector) if not _is_list(part)]
    if len(parts) == 1:
        return [Panel(title, parts[0], sets if parts[0].space is vector.space else ())]
    if len(parts) == 2 == parts[0].space.fem.dimension and parts[0].space is parts[1].space:
        return [Panel(title, parts[0].space.vector(np.hypot(parts[0].values, parts[1].values)), arrows=parts)]
    return [Panel(f"{title} {k}", part) for k, part in enumerate(parts)]


def draw(
    shown: Sequence[tuple[str, Vector, Sequence[Vector]]],
    history: Sequence[Step],
    title: str,
    path: Path | None,
    **choices: Sequence[Any] | None,
) -> Figure:
    """Draw some vectors with their titles and active sets. With a `path` the figure is written; else pyplot gets it."""
    panels = [panel for item in shown for panel in _panels(*item)]
    numbers = [(name, part) for name, vector, _ in shown for part in vector.parts if _is_list(part)]
    if not (panels or numbers):
        raise InputError("there are no fields to draw")
    require_one_mesh(panel.field for panel in panels)
    piece: Any = Piece(panels[0].field.space.fem) if panels else None
    kind, chosen = path and picture_format(path), views(piece, **choices) if panels else []
    each = len(chosen) if panels and piece.fem.dimension > 1 else 1
    count = each * len(panels) + len(numbers) + bool(history)
    columns = each if each > 1 else count if count <= 3 else 4 if count > 6 else 2 + (count > 4)
    figure = _figure(path is None, figsize=(WIDTH * columns, HEIGHT * -(-count // columns) + 0.5), layout="constrained")
    places = iter(figure.add_gridspec(-(-count // columns), columns))
    marked: set[str] = set()
    for panel in panels:
        painter = _on_boundary if _is_on_boundary(panel.field) else _curves if piece.fem.dimension == 1 else _maps
        painter(figure, [next(places) for _ in range(each)], piece, panel, chosen)
        if painter is not _on_boundary:
            marked |= {name for name, members in zip(HATCHES, panel.sets, strict=False) if members.max() > 0}
    for name, vector in numbers:
        _entries(_axes(figure, next(places), name), vector)
    if history:
        _convergence(figure.add_subplot(next(places)), history)
    if marked:
        keys = [Patch(fill=False, hatch=hatch, label=name) for name, hatch in HATCHES.items() if name in marked]
        figure.legend(handles=keys, loc="outside lower center", ncols=2, frameon=False)
    figure.suptitle(title, **PLAIN)
    if path:
        options: dict[str, Any] = {
            "format": kind,
            "dpi": 110,
            "metadata": {"Software" if kind == "png" else "Creator": MARK},
        }
        with Batch(widest(vector.space for _, vector, _ in shown)) as batch:
            batch.add(path, lambda file: figure.savefig(file, bbox_inches="tight", **options))
    return figure


def _figure(managed: bool, **options: Any) -> Figure:
    if not managed:
        return Figure(**options)
    from matplotlib import pyplot

    return pyplot.figure(**options)


def _is_on_boundary(field: Field) -> bool:
    return field.space.whole not in (field.space.fem.nodal, field.space.fem.l2)


def _axes(figure: Figure, place: Any, title: str, label: str = "", **options: Any) -> Any:
    axes, title = figure.add_subplot(place, **options), printable(title)
    title = title if len(title) <= 40 else f"{title[:39]}…"
    axes.set_title(f"{title}\n{label}" if label else title, fontsize="medium", **PLAIN)
    return axes


def _images(piece: Piece, field: Field, chosen: Sequence[View]) -> list[Array]:
    values, covered = piece.at_vertices(field), piece.covered(field)
    return [view.raster.image(values[view.step], covered[view.step]).squeeze() for view in chosen]


def _entries(axes: Any, vector: Vector) -> None:
    if (times := _times_of(vector)) is not None:
        _over_time(axes, times, 1.0 * vector.space.entries(vector))
        return
    values = 1.0 * collected(vector).values
    axes.set_xlabel("entry")
    (axes.bar if vector.space.is_border else axes.plot)(np.arange(len(values)), values)
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))


def _over_time(axes: Any, times: Array, entries: Array) -> None:
    """A curve for each amplitude or sensor. A value holds throughout its step."""
    curves = entries.reshape(len(times), -1).T
    for number, curve in enumerate(curves):
        axes.step([0, *times], [curve[0], *curve], where="pre", label=str(number))
    axes.set(xlabel="t", xlim=(0, times[-1]))
    if 1 < len(curves) <= NAMED_CURVES:
        axes.legend(fontsize="small")


def _curves(figure: Figure, places: list[Any], piece: Piece, panel: Panel, chosen: Sequence[View]) -> None:
    axes, x = _axes(figure, places[0], panel.title, xlabel="x1"), chosen[0].shown["x1"]
    shares = [_images(piece, members, chosen) for members in panel.sets]
    for k, (view, curve) in enumerate(zip(chosen, _images(piece, panel.field, chosen), strict=True)):
        axes.plot(x, curve, f"C{k}", label=view.label)
        for hatch, share in zip(HATCHES.values(), shares, strict=False):
            axes.fill_between(x, curve, where=share[k] > 0.5, hatch=hatch, facecolor="none", edgecolor=f"C{k}", lw=0)
    axes.set_xlim(_ends(x))
    if piece.fem.time:
        axes.legend(fontsize="small")


def _maps(figure: Figure, places: list[Any], piece: Piece, panel: Panel, chosen: Sequence[View]) -> None:
    images = _images(piece, panel.field, chosen)
    shares, colours, row = [_images(piece, members, chosen) for members in panel.sets], _colours(images), []
    for k, (place, view) in enumerate(zip(places, chosen, strict=True)):
        (across, x), (up, y) = view.shown.items()
        row.append(axes := _axes(figure, place, panel.title, view.label, xlabel=across, ylabel=up))
        aspect = "equal" if 0.2 < np.ptp(x) / np.ptp(y) < 5 else "auto"
        drawn = axes.imshow(images[k].T, origin="lower", extent=(*_ends(x), *_ends(y)), aspect=aspect, **colours)
        for hatch, share in zip(HATCHES.values(), shares, strict=False):
            if (share[k] > 0.5).any():
                hatched = axes.contourf(x, y, share[k].T, [0.5, 2], colors="none", hatches=[hatch])
                hatched.set(edgecolor="0.55", linewidth=1)
        if panel.arrows:
            _arrows(axes, x, y, [_images(piece, part, [view])[0] for part in panel.arrows], images)
    figure.colorbar(drawn, cax=row[-1].inset_axes([1.04, 0, 0.05, 1]))


def _arrows(axes: Any, x: Array, y: Array, flow: Sequence[Array], lengths: Sequence[Array]) -> None:
    """Arrows on a grid of squares. The longest one in any view of the field, by its `lengths`, just spans a square."""
    longest = max(np.nanmax(image, initial=0) for image in (*lengths, np.hypot(*flow)))
    if not longest > 0:
        return
    # The width and the height of the picture, in units of its longer side.
    sides = np.array([np.ptp(x), np.ptp(y)]) if axes.get_aspect() == 1 else np.ones(2)
    counts = np.maximum(np.rint(ARROWS * sides / sides.max()), 1).astype(int)
    i, j = (((np.arange(n) + 0.5) * len(axis) / n).astype(int) for n, axis in zip(counts, (x, y), strict=True))
    u, v = (part[np.ix_(i, j)].T for part in flow)
    style = {"color": "white", "edgecolor": "0.2", "linewidth": 0.3, "pivot": "middle", "width": 0.12 / counts[0]}
    axes.quiver(x[i], y[j], u, v, scale=counts[0] * longest, scale_units="width", minlength=0, **style)


def _on_boundary(figure: Figure, places: list[Any], piece: Piece, panel: Panel, chosen: Sequence[View]) -> None:
    """A dot for each quadrature point; a triangle that points at the bound, where one is active."""
    fem, (samples, *sets) = piece.fem, map(collected, [panel.field, *panel.sets])
    d, x, values = fem.dimension, samples.points.T, samples.values
    kinds = sum((k * members.values for k, members in enumerate(sets, 1)), np.zeros(len(values), int))
    markers, colours = dict(zip(".v^", ["", *HATCHES], strict=True)), _colours([values])
    for place, step in zip(places, dict.fromkeys(view.step for view in chosen), strict=False):
        now = x[d] == fem.times[step] if fem.time and d > 1 else np.ones(len(values), bool)
        label = f"t = {fem.times[step]:.4g}" if fem.time and d > 1 else ""
        axes = _axes(figure, place, panel.title, label, projection="3d" if d == 3 else None)
        for kind, (marker, name) in enumerate(markers.items()):
            if (own := now & (kinds == kind)).any():
                where = (x[-1, own], values[own]) if d == 1 else x[:d, own]
                style: dict[str, Any] = {"color": "C0"} if d == 1 else {"c": values[own], **colours}
                style |= {"depthshade": False} if d == 3 else {}
                drawn = axes.scatter(*where, marker=marker, label=name, clip_on=False, **style)
                if d > 1 and not axes.child_axes:
                    figure.colorbar(drawn, cax=axes.inset_axes([1.04 if d == 2 else 1.2, 0, 0.05, 1]))
        if kinds[now].any():
            axes.legend(fontsize="small")
        _frame(axes, chosen[0].shown, d, bool(fem.time))


def _frame(axes: Any, shown: Mapping[str, Array], dimension: int, in_time: bool) -> None:
    axes.set(xlabel="t" if dimension == 1 and in_time else "x1")
    if dimension == 2:
        axes.set(ylabel="x2", xlim=_ends(shown["x1"]), ylim=_ends(shown["x2"]), aspect="equal")
    if dimension == 3:
        axes.set(ylabel="x2", zlabel="x3")


def _ends(centres: Array) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2
    return centres[0] - half, centres[-1] + half


def _colours(images: Sequence[Array]) -> dict[str, Any]:
    """One scale for all views of a field. If it has both signs, zero is white."""
    finite = np.concatenate([image[np.isfinite(image)] for image in images])
    low, high = (finite.min(), finite.max()) if len(finite) else (0, 0)
    if min(-low, high) > 0.05 * (size := max(-low, high)):
        return {"cmap": "RdBu_r", "norm": Normalize(-size, size)}
    return {"cmap": "viridis", "norm": Normalize(low, high if high > low else low + (size or 1))}


def _convergence(axes: Any, history: Sequence[Step]) -> None:
    numbers = np.cumsum([step.number > 0 for step in history])
    for unknowns, run in groupby(zip(numbers, history, strict=True), lambda pair: pair[1].unknowns):
        points = []
        for number, step in run:  # A gap shows where another equation begins.
            points += [(number, np.nan)] * (step.number == 0) + [(number, max(step.residual, 1e-16))]
        axes.semilogy(*np.transpose(points), ".-", label=f"{unknowns:,}")
    axes.set(xlabel="Newton step", ylabel="relative error")
    axes.set_title("convergence", fontsize="medium")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.legend(title="unknowns", fontsize="small", title_fontsize="small")
