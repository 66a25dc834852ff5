"""Writes the mesh files of this folder. It needs Gmsh: pip install gmsh."""

from pathlib import Path

import gmsh


def two_rooms():
    """The rectangle (0, 2) x (0, 1) in two halves. Each cell is in two physical groups."""
    west, east = (gmsh.model.occ.addRectangle(x, 0, 0, 1, 1) for x in (0, 1))
    gmsh.model.occ.fragment([(2, west)], [(2, east)])
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [west, east], 7, "house")
    gmsh.model.addPhysicalGroup(2, [west], 1, "west room")
    gmsh.model.addPhysicalGroup(2, [east], 2, "east")
    gmsh.model.addPhysicalGroup(1, within(1, [0, 0, 0], [0, 1, 0]), 1, "window")
    gmsh.model.addPhysicalGroup(1, within(1, [0, 0, 0], [2, 0, 0]), 12, "floor")
    return 2


def two_storeys():
    """The unit cube, cut at x3 = 0.5."""
    low, high = (gmsh.model.occ.addBox(0, 0, z, 1, 1, 0.5) for z in (0, 0.5))
    gmsh.model.occ.fragment([(3, low)], [(3, high)])
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(3, [low], 1, "low")
    gmsh.model.addPhysicalGroup(3, [high], 2, "high")
    gmsh.model.addPhysicalGroup(2, within(2, [0, 0, 1], [1, 1, 1]), 3, "roof")
    return 3


def within(dimension, lower, upper):
    box = [x - 1e-3 for x in lower] + [x + 1e-3 for x in upper]
    return [tag for _, tag in gmsh.model.getEntitiesInBoundingBox(*box, dimension)]


def write(name, geometry, size, **options):
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    dimension = geometry()
    for key, value in {"MeshSizeMin": size, "MeshSizeMax": size, **options}.items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    gmsh.model.mesh.generate(dimension)
    gmsh.write(str(Path(__file__).with_name(name)))
    gmsh.finalize()


if __name__ == "__main__":
    write("rooms_41.msh", two_rooms, 0.25)
    write("rooms_22.msh", two_rooms, 0.25, MshFileVersion=2.2)
    write("rooms_41_binary.msh", two_rooms, 0.25, Binary=1)
    write("rooms_22_binary.msh", two_rooms, 0.25, MshFileVersion=2.2, Binary=1)
    write("rooms_quads.msh", two_rooms, 0.25, RecombineAll=1)
    write("storeys.msh", two_storeys, 0.6)
