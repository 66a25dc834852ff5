"""The stencils of a path's operator, for each step in time."""

from collections.abc import Sequence

import numpy as np

from opnep.linalg.algebra import Array, Integrand, bilinear_form
from opnep.linalg.multigrid.stencils import Bands, Stencil
from opnep.linalg.steps import shared_by_steps
from opnep.linalg.streams import Values, deferred, formed, is_constant
from opnep.plan.nodes.paths import Form, Path


def assembled(path: Path) -> Path:
    """The path with bands in place of a form."""
    if not isinstance(path.operator, Form):
        return path
    terms = path.operator.terms
    steps_of_terms = []
    for (test, sampling), weights in zip(terms, _weights(path.operator), strict=True):
        tests, trials = test.matrix.steps, sampling.trial.matrix.steps
        by_step = np.split(weights, np.cumsum([B.owned_rows for B in tests[:-1]], dtype=int))
        steps_of_terms.append(list(map(Integrand, tests, by_step, trials)))
    steps: list[Sequence[Integrand]] = list(zip(*steps_of_terms, strict=True))
    is_symmetric = all(test is sampling.trial for test, sampling in terms)
    stencils = shared_by_steps(
        terms[0][0].domain.algebra,
        len(steps),
        lambda k: all(map(_is_same, steps[k], steps[k - 1])),
        lambda k: Stencil(bilinear_form(steps[k]), is_symmetric),
    )
    return path._replace(operator=Bands({0: stencils}))


def _weights(form: Form) -> list[Array]:
    """For each term, the weights of its points times its factor."""
    found: list[Values] = []
    for test, sampling in form.terms:
        weights = test.codomain.weights
        if sampling.factor is None and is_constant(weights):
            found.append(np.broadcast_to(sampling.c * weights[0], len(weights)))
        else:
            factor = 1.0 if sampling.factor is None else sampling.factor
            found.append(deferred(lambda c, w, f: c * w * f, sampling.c, weights, factor))
    return formed(*found)


def _is_same(a: Integrand, b: Integrand) -> bool:
    return a.test is b.test and a.trial is b.trial and np.array_equal(a.weights, b.weights)
