"""A membrane over an obstacle:  y ≥ ψ,  λ = −Δy − f ≥ 0,  λ (y − ψ) = 0.  It is no game.

So y = S(λ), where −λ is the multiplier of the bound on y.
"""

import matplotlib.pyplot as plt

import opnep as op

fem = op.discretize(op.Box([-1, -1], [1, 1], 48))
S, y = fem.solution_operator(op.Elliptic(source=-2), nodal=True), op.identity(fem.nodal)
psi = "max(0.5 - 3*((x1 - 0.3)^2 + x2^2), 0.3 - 6*((x1 + 0.5)^2 + (x2 - 0.3)^2), -0.25)"

result = op.augmented_lagrangian(lambda multiplier: y - S @ -multiplier, y, lower=psi)
print(result.message, f"The obstacle is passed by {result.violation:.0e}.")

figure, columns = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
for axes, title, field in zip(
    columns, ["membrane", "contact force"], [result.solution, -result.multiplier], strict=True
):
    figure.colorbar(axes.tripcolor(*field.points, field.values))
    axes.set(title=title, aspect=1)
figure.savefig("obstacle.png")
