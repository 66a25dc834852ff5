"""An augmented Lagrangian loop by hand, beside the built-in one.

Minimise  ½ ‖y − 1‖² + α/2 ‖u‖²,  where −Δy = u and y ≤ 0.3 at every node.
"""

import numpy as np

import opnep as op

fem = op.discretize(op.Box([0, 0], [1, 1], cells=16))
S, E, alpha, ceiling = fem.solution_operator(nodal=True), fem.evaluation(), 1e-3, 0.3
u = op.identity(fem.l2)
y = S @ E.H @ u


def equation(multiplier):
    return u + E @ S.H @ (E.H @ (E @ y - 1) + multiplier) / alpha


mu, rho, before, result = fem.nodal.zeros(), 1.0, np.inf, None
for _ in range(50):
    multiplier = op.positive_part(fem.nodal) @ (mu + rho * (y - ceiling))
    result = op.solve(equation(multiplier), start=result, tolerance=1e-6)  # Rounding errors count ρ times.
    updated = multiplier(result.solution)
    mu, defect = updated, abs(updated - mu).max() / rho  # It bounds violation and slackness.
    if defect < 1e-9:
        break
    rho, before = rho if defect < before / 5 else 10 * rho, defect

built_in = op.augmented_lagrangian(equation, y, upper=ceiling)
difference = (result.solution - built_in.solution).norm() / built_in.solution.norm()
if fem.rank == 0:
    print(f"The defect is {defect:.0e}. The two controls differ by {difference:.0e}.")
