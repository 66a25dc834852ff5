"""A game in time on a rod:  ∂y/∂t − 0.05 y'' = u₁ + u₂,  from y = 0.

The left player tracks sin(2πt) on its half. The right one cares only about the end, when it wants y = 1 on its half.
"""

import matplotlib.pyplot as plt

import opnep as op

players = [
    op.Player(observes="x1 < 0.5", acts="0.1 < x1 < 0.4", target="sin(2*pi*t)", alpha=2e-3, lower=-8, upper=8),
    op.Player(observes="x1 > 0.5", acts="0.6 < x1 < 0.9", final_target=1, alpha=0.02, lower=0),
]
fem = op.discretize(op.Box([0], [1], 60), time=op.Time(end=1, steps=80))
equilibrium = op.Game(fem, players, equation=op.Parabolic(diffusion=0.05)).solve()
print(equilibrium.message)

figure, columns = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
fields = equilibrium.state, sum(fem.l2.function(u) for u in equilibrium.controls)
for axes, title, field in zip(columns, ["state", "controls"], fields, strict=True):
    size = abs(field).max()
    figure.colorbar(
        axes.tripcolor(*field.points, field.values, cmap="RdBu_r", vmin=-size, vmax=size, shading="gouraud")
    )
    axes.set(title=title, xlabel="x", ylabel="t")
figure.savefig("heat_game.png")
