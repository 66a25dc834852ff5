"""Writes the files of this folder. It needs Netgen: pip install netgen-mesher.

The domain is (0, 3) x (0, 1), or (0, 3) x (0, 1)². It is "steel" for x < 1 and "air" beyond, with a "left wall".
"""

import os
from pathlib import Path

from netgen import occ


def meshed(steel, air, left, dimension):
    steel.name, air.name, left.name = "steel", "air", "left wall"
    return occ.OCCGeometry(occ.Glue([steel, air]), dim=dimension).GenerateMesh(maxh=5)


if __name__ == "__main__":
    os.chdir(Path(__file__).parent)
    steel, air = occ.Rectangle(1, 1).Face(), occ.MoveTo(1, 0).Rectangle(2, 1).Face()
    meshed(steel, air, steel.edges.Min(occ.X), 2).Save("plate.vol")
    steel, air = occ.Box((0, 0, 0), (1, 1, 1)), occ.Box((1, 0, 0), (3, 1, 1))
    beam = meshed(steel, air, steel.faces.Min(occ.X), 3)
    beam.SecondOrder()
    beam.Save("beam.vol.gz")
