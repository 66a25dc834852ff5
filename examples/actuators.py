"""Where to place actuators: an L¹ cost switches the control off wherever it helps little.

Minimise  ½ ‖y − target‖² + α/2 ‖u‖² + β ‖u‖₁,  where −Δy = u and |u| ≤ 50.
"""

import matplotlib.pyplot as plt

import opnep as op

figure, columns = plt.subplots(1, 3, figsize=(10, 3.2), layout="constrained")
equilibrium = None
for axes, beta in zip(columns, [0, 1e-3, 3e-3], strict=True):
    player = op.Player(target="x1 * sin(2*pi*x1) * sin(2*pi*x2)", alpha=2e-5, sparsity=beta, lower=-50, upper=50)
    equilibrium = op.Game(op.Box([0, 0], [1, 1], 64), [player]).solve(start=equilibrium)
    (u,) = equilibrium.controls
    print(equilibrium.message)
    picture = axes.tripcolor(*u.points, u.values, cmap="RdBu_r", vmin=-50, vmax=50)
    axes.set(title=f"β = {beta}: in use on {(u != 0).norm() ** 2:.0%}", aspect=1)
figure.colorbar(picture, label="control")
figure.savefig("actuators.png")
