"""Whether a point is a solution. Its Newton correction decides, component by component, down to the rounding errors.

Scaling a row changes no correction, and near a regular solution the correction is the error (Deuflhard, 2004).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from opnep.core.maps import Constant
from opnep.core.spaces import Vector
from opnep.linalg.algebra import Array
from opnep.linalg.rounding import EPSILON, HOPELESS
from opnep.plan.plan import Point
from opnep.plan.rounding import noise
from opnep.solvers.corrections import Correction
from opnep.solvers.linear.systems import NewtonSystems
from opnep.solvers.result import Status
from opnep.solvers.sizes import norms, shares, sizes, spread

MARGIN = 10
"""A correction is taken for a rounding error up to so many times the estimate of one, which is a single sample."""

JUMP = 1e6
"""A step has found a zero, and not crept towards one, if it began at a residual so many times its rounding errors."""


@dataclass(frozen=True, eq=False)
class Verdict:
    """How an iteration ended, and where."""

    status: Status
    z: Vector
    error: float
    """The estimated error of the worst component, relative to its size."""
    doubt: Vector | None = None
    """A change of z that is as large as its error may be."""
    is_at_floor: bool = False
    """Whether rounding allows no better."""
    detail: str = ""

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED


class Trace(NamedTuple):
    """What a verdict needs of the step before: its sizes, and none of its vectors."""

    norms: Array
    error: float
    residuals: Array
    iterations: int

    @classmethod
    def of(cls, step: Correction) -> "Trace":
        return cls(step.norms, step.error, norms(step.point.F), step.iterations)


def error_of(step: Correction, before: Trace | None) -> float:
    """Where corrections shrink slowly, as at a double zero, the error is the sum of all that are still to come."""
    return np.inf if step.accuracy > 0.5 else step.error / (1 - min(contraction(step, before), 0.9))


def contraction(step: Correction, before: Trace | None) -> float:
    earlier = 0.0 if before is None else float(shares(before.norms, step.scales).max())
    return step.error / earlier if earlier else 0.0


def corrected(step: Correction, length: float = 1.0) -> Vector:
    """z + δ. A component that cancels to within the accuracy of the step is zero: else it would shrink for ever."""
    z = step.point.z + (step.delta if length == 1 else length * step.delta)
    vanishes = norms(z) < np.clip(3 * step.accuracy, 1e-13, 0.03) * step.norms
    if not vanishes.any():
        return z
    # The rounding errors of the step also reach components that were zero, and the next step would hand them back.
    # So if all others cancel, zero itself is tried.
    if np.all(vanishes | (norms(step.point.z) == 0)) and step.point.plan.at(z.space.zeros()).has_no_residual:
        return z.space.zeros()
    return z * ~spread(z.space, vanishes)


def crosses_kink(step: Correction) -> bool:
    """Whether the correction may lead to another branch of a map, where a tiny one may be followed by a large one."""
    plan = step.point.plan
    kinks = [f for f in plan.sources.primitives if not (f.is_linear or isinstance(f, Constant))]
    if not kinks or step.error == 0:
        return False
    if not all(f.is_piecewise_linear for f in kinks):
        return True
    pairs = zip(plan.sources.linearize_lazily(corrected(step)).sets, step.point.sets, strict=True)
    return plan.unknowns.algebra.any(any((new.members.values != old.members.values).any() for new, old in pairs))


def verdict(step: Correction, before: Trace | None, goal: float, systems: NewtonSystems) -> Verdict | None:
    """The verdict on a point, with the rounding errors that one more solve estimates. None if it can be improved."""
    point, error = step.point, error_of(step, before)
    errors = noise(point)
    is_zero = bool(np.all(norms(point.F) <= MARGIN * norms(errors)) and np.isfinite(norms(errors)).all())
    # An error of the relative size `goal` leaves a residual of about that share of the terms of its row.
    is_large = norms(point.F) > MARGIN * max(goal / EPSILON, 1) * norms(errors)
    if error <= goal and is_large.any() and not systems.reduces_rows(step, is_large):
        return None
    floor = systems.estimate(point, errors)
    floors = norms(floor)
    if systems.is_singular or step.accuracy > 0.5 or not np.isfinite(floors).all():
        return _at_singular_point(point, before, errors) if is_zero else None
    # The sizes are those before the step, since an entry that it sends far out would make all others seem small.
    z = point.plan.lifted(point.z)
    if error > goal and not np.all(step.norms <= goal * sizes(z) + MARGIN * floors):
        return None
    lost = floors > HOPELESS * norms(z)
    if lost.any() and _makes_its_own_floor(point, lost, floors, systems):
        # Any correction lies below so high a floor, so that proves nothing while F itself is not zero.
        judged = _at_singular_point(point, before, errors)
        return judged if is_zero or error <= goal or not judged.converged else None
    del errors
    doubt = floor + step.delta * (error / step.error if step.error > 0 and error <= goal else 1)
    is_at_floor = error > goal or bool(np.all(step.norms <= MARGIN * floors))
    return Verdict(Status.CONVERGED, corrected(step), min(error, 1.0), doubt, is_at_floor)


def _makes_its_own_floor(point: Point, lost: Array, floors: Array, systems: NewtonSystems) -> bool:
    """Components without a reliable digit may be zero, and show the rounding of the data. Then that floor remains
    when they are set to zero. If it goes with them, they have run away, or the equation is singular."""
    zeroed = point.plan.at(point.z * ~spread(point.z.space, lost))
    if not zeroed.is_finite:
        return True
    remaining = norms(systems.estimate(zeroed, noise(zeroed)))
    return not systems.is_singular and bool(np.any(lost & (remaining < floors / MARGIN**2)))


def _has_lost_the_data(origin: Point, errors: Vector) -> bool:
    """Whether a point lies so far out that the rounding `errors` of a row hide its value at the `origin`.

    A step with a singular derivative can lead there. The row is then zero within rounding, whatever its data are.
    """
    data = norms(origin.F)
    has_data = data > MARGIN * np.nan_to_num(norms(noise(origin)), posinf=0)  # A derivative may have a pole there.
    return bool(np.any(has_data & (norms(errors) > HOPELESS * data)))


def _at_singular_point(point: Point, before: Trace | None, errors: Vector) -> Verdict:
    """F is zero within rounding, but its derivative does not confine the solution."""
    is_found = point.has_no_residual and point.is_zero
    if before is not None and not is_found:
        # A long step from a tiny residual has crept too, towards a zero that lies at infinity.
        left, origin = before.residuals, point.plan.at(point.plan.origin())
        is_jump = (left > JUMP * norms(errors)) & ((JUMP * left > norms(origin.F)) | (JUMP * before.error < 1))
        is_found = bool(is_jump.any()) and not _has_lost_the_data(origin, errors)
    if not is_found:
        return Verdict(Status.SINGULAR, point.z, np.inf, is_at_floor=True)
    detail = "The derivative is singular there, so other solutions may lie nearby."
    return Verdict(Status.CONVERGED, point.z, np.inf, is_at_floor=True, detail=detail)
