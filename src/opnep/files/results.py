"""What a saved result holds, and how it is restored. A game adds its description in place of the spaces."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from opnep.backends import discretize
from opnep.core.spaces import Product, Space, Vector
from opnep.errors import InputError
from opnep.files.archives import Shared
from opnep.files.records import decoded, encoded
from opnep.files.samples import restored, sampled
from opnep.meshes.box import Box
from opnep.meshes.mesh import Mesh
from opnep.pde.fields import FunctionSpace, Subspace
from opnep.pde.sensors import SensorSpace
from opnep.solvers.result import ConstrainedOutcome, Outcome, Status

FIGURES = (
    "status",
    "residual",
    "error_estimate",
    "history",
    "newton_steps",
    "krylov_iterations",
    "pde_solves",
    "cycles",
    "message",
)
BOUND_FIGURES = "violation", "complementarity", "penalty"


def figures_and_fields(outcome: Outcome, vectors: dict[str, Vector]) -> dict[str, Any]:
    """The entries that all results have. All ranks must ask."""
    names = FIGURES + BOUND_FIGURES * isinstance(outcome, ConstrainedOutcome)
    samples = iter(sampled([part for vector in vectors.values() for part in vector.parts]))
    return {
        "figures": {name: encoded(getattr(outcome, name)) for name in names},
        "fields": {name: [next(samples) for _ in vector.parts] for name, vector in vectors.items()},
    }


def further_vectors(outcome: Outcome) -> dict[str, Vector]:
    found = {"iterate": outcome._iterate, "multiplier": getattr(outcome, "multiplier", None)}
    return {name: vector for name, vector in found.items() if vector is not None}


def vectors_in(record: dict[str, Any], spaces: dict[str, Space]) -> dict[str, Vector]:
    """The stored vectors of these names, in these spaces."""
    stored = [tree for name in spaces for tree in record["fields"][name]]
    parts = iter(restored(stored, [factor for space in spaces.values() for factor in space.factors]))
    return {name: space.join([next(parts).values for _ in space.factors]) for name, space in spaces.items()}


def outcome_in(record: dict[str, Any], solution: Vector, further: dict[str, Vector]) -> Outcome:
    figures = {name: decoded(tree) for name, tree in record["figures"].items()}
    figures |= {"status": Status(figures["status"]), "history": tuple(figures["history"])}
    figures |= {"solution": solution, "_iterate": further.get("iterate")}
    if "multiplier" in further:
        return ConstrainedOutcome(**figures, multiplier=further["multiplier"])
    return Outcome(**figures)


def record_of(outcome: Outcome, others: Mapping[str, Vector] | None = None) -> dict[str, Any]:
    """A result with its spaces and their meshes. G is code, and is not stored."""
    vectors = {"solution": outcome.solution} | further_vectors(outcome) | dict(others or {})
    factors = list(dict.fromkeys(factor for vector in vectors.values() for factor in vector.space.factors))
    meshes = list(dict.fromkeys(factor.fem for factor in factors if isinstance(factor, FunctionSpace)))

    def tree(space: Space) -> Any:
        return list(map(tree, space.components)) if isinstance(space, Product) else factors.index(space)

    return {
        "meshes": [encoded({"mesh": mesh_of(fem), "degree": fem.elements.degree, "time": fem.time}) for fem in meshes],
        "factors": [_described(factor, meshes) for factor in factors],
        "spaces": {name: tree(vector.space) for name, vector in vectors.items()},
        **figures_and_fields(outcome, vectors),
    }


def _described(space: Space, meshes: Sequence[Any]) -> dict[str, Any]:
    if not isinstance(space, FunctionSpace):
        times = {} if space.times is None else {"times": space.times.tolist()}
        return {"weights": Shared(space.weights, space.is_plain), "name": space.name, **times}
    fem = space.fem
    if isinstance(space, SensorSpace):
        return {"mesh": meshes.index(fem), "points": encoded(space.where)}
    whole = "nodal" if space is fem.nodal else "l2" if space.whole is fem.l2 else "l2_boundary"
    region = sampled([space.region])[0] if isinstance(space, Subspace) else None
    return {"mesh": meshes.index(fem), "whole": whole, "region": region}


def restored_outcome(record: dict[str, Any], backend: str | None) -> tuple[Outcome, dict[str, Vector]]:
    meshes = [discretize(backend=backend, **decoded(tree)) for tree in record["meshes"]]

    def factor(described: dict[str, Any]) -> Space:
        if "weights" in described:
            weights, name = np.asarray(described["weights"]), str(described["name"])
            if name == f"R^{len(weights)}" and (weights == 1).all():
                return Space(len(weights))
            plain = Space(weights, name)
            plain.times = np.array(described["times"], float) if "times" in described else None
            return plain
        fem = meshes[described["mesh"]]
        if "points" in described:
            return fem.evaluation(decoded(described["points"])).codomain
        whole = {"nodal": fem.nodal, "l2": fem.l2}.get(described["whole"]) or fem.l2_boundary
        region = described["region"] and restored([described["region"]], [whole])[0]
        return whole if region is None else fem.subspace(region)

    def space(tree: Any) -> Space:
        return Product(*map(space, tree)) if isinstance(tree, list) else factors[tree]

    factors = list(map(factor, record["factors"]))
    vectors = vectors_in(record, {name: space(tree) for name, tree in record["spaces"].items()})
    return outcome_in(record, vectors.pop("solution"), vectors), vectors


def mesh_of(fem: Any) -> Box | Mesh | None:
    """The description of the mesh or, of a Firedrake mesh, its cells and tags."""
    if isinstance(fem.source[1], Box | Mesh):
        return fem.source[1]
    if fem.elements.degree is None:
        raise InputError("a function space of your own is saved by giving to_firedrake() to a CheckpointFile")
    e, d = fem.elements, fem.dimension

    def whole(own: Any) -> Any:
        return np.concatenate([own[:0], *e.algebra.collect(own)])

    points, cells, count = whole(e.nodes.T), whole(e.cells[:, : d + 1]), len(e.weights) // max(len(e.cells), 1)
    regions = {name: np.flatnonzero(whole(e.region(name)[:: count or 1])) for name in e.regions}
    facets = {name: np.vstack([e.facets.nodes[own], e.inner_facets(name)]) for name, own in e.boundaries.items()}
    boundaries = {name: whole(rows[:, :d]) for name, rows in facets.items()}
    weights, mesh = whole(e.weights), None
    with e.algebra.together():
        if fem.rank == 0:
            mesh = Mesh(points, cells, regions, boundaries=boundaries)
            if not np.allclose(mesh.volumes, weights.reshape(len(cells), -1).sum(axis=1), rtol=1e-9, atol=0):
                raise InputError("a curved or periodic mesh cannot be saved")
    return mesh
