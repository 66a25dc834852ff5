"""Writes the file of this folder. It needs Salome's library: pip install medcoupling.

The domain is (0, 3) x (0, 1)², in hexahedra. It is "steel" for x < 1 and "air" beyond, with a "left wall" of faces and
a "floor" of nodes at y = 0. The field T is x + t at the nodes, and k is x at the centres of the cells.
"""

from pathlib import Path

import medcoupling as mc

if __name__ == "__main__":
    path, grid = str(Path(__file__).with_name("beam.med")), mc.MEDCouplingCMesh("beam")
    grid.setCoords(*map(mc.DataArrayDouble, [[0.0, 1, 2, 3], [0.0, 1], [0.0, 1]]))
    cells, file = grid.buildUnstructured(), mc.MEDFileUMesh()
    skin = cells.computeSkin()
    file[0], file[-1] = cells, skin
    x, centres = cells.getCoords()[:, 0], cells.computeCellCenterOfMass()[:, 0]
    for level, name, members in [
        (0, "steel", centres.findIdsInRange(0, 1)),
        (0, "air", centres.findIdsInRange(1, 3)),
        (0, "all", centres.findIdsInRange(0, 3)),
        (-1, "left wall", skin.computeCellCenterOfMass()[:, 0].findIdsInRange(-0.1, 0.1)),
        (1, "floor", cells.getCoords()[:, 1].findIdsInRange(-0.1, 0.1)),
    ]:
        members.setName(name)
        file.addGroup(level, members)
    file.write(path, 2)
    for name, on, time, values in (
        ("T", mc.ON_NODES, 0, x),
        ("T", mc.ON_NODES, 2, x + 2),
        ("k", mc.ON_CELLS, 0, centres),
    ):
        field = mc.MEDCouplingFieldDouble(on, mc.ONE_TIME)
        field.setName(name)
        field.setMesh(cells)
        field.setArray(values)
        field.setTime(time, time, 0)
        mc.WriteFieldUsingAlreadyWrittenMesh(path, field)
