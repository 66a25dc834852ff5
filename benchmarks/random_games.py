"""Seeded random games with bounded controls, overlapping regions and small α."""

import numpy as np

import opnep as op


def random_game(seed, cells=64):
    """2 to 6 players on the unit square. α is log-uniform in [1e-7, 1e-2], and differs by up to 10 times."""
    rng = np.random.default_rng(seed)

    def rectangle(least):
        sides = rng.uniform(least, 0.9, 2)
        (a, c), (b, d) = (corner := rng.uniform(0, 1 - sides)), corner + sides
        return f"{a:.4f} < x1 < {b:.4f} and {c:.4f} < x2 < {d:.4f}"

    exponent = rng.uniform(-7, -2)
    players = [
        op.Player(
            observes=rectangle(0.3),
            acts=rectangle(0.5) if rng.random() < 0.5 else None,
            target="{:.3f} + {:.3f}*sin({}*pi*x1)*sin({}*pi*x2)".format(*rng.uniform(-1, 1, 2), *rng.integers(1, 4, 2)),
            alpha=10 ** np.clip(exponent + rng.uniform(-0.5, 0.5), -7, -2),
            lower=-(10 ** rng.uniform(0.5, 2.3)),
            upper=10 ** rng.uniform(0.5, 2.3),
        )
        for _ in range(rng.integers(2, 7))
    ]
    return op.Game(op.Box([0, 0], [1, 1], cells), players)
