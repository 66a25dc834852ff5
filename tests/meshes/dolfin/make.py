"""Writes the files of this folder. It needs legacy DOLFIN: micromamba create -n dolfin fenics-dolfin pkg-config.

The domain is (0, 3) x (0, 1), or (0, 3) x (0, 1)². Cells with x < 1 have the tag 1, and the others 2.
The facets at x = 0 have the tag 5, those at y = 0 the tag 6, and those at x = 1, inside the domain, the tag 7.
"""

import os
from pathlib import Path

import dolfin


def write(name, mesh):
    d = mesh.topology().dim()
    cells, facets = dolfin.MeshFunction("size_t", mesh, d, 2), dolfin.MeshFunction("size_t", mesh, d - 1, 0)
    for cell in dolfin.cells(mesh):
        if cell.midpoint().x() < 1:
            cells[cell] = 1
    for facet in dolfin.facets(mesh):
        for tag, axis, value in (5, 0, 0), (6, 1, 0), (7, 0, 1):
            if abs(facet.midpoint()[axis] - value) < 1e-9:
                facets[facet] = tag
    dolfin.File(f"{name}.xml") << mesh
    dolfin.File(f"{name}_cells.xml") << cells
    dolfin.File(f"{name}_facets.xml") << facets
    for part, item in {"": mesh, "_subdomains": cells, "_boundaries": facets}.items():
        with dolfin.XDMFFile(f"{name}{part}.xdmf") as file:
            file.write(item, dolfin.XDMFFile.Encoding.ASCII)
    # dolfin-convert writes the value of each entity by its number.
    for part, function in {"physical": cells, "facet": facets}.items():
        rows = "".join(f'<entity index="{k}" value="{tag}"/>\n' for k, tag in enumerate(function.array()))
        head = f'<mesh_function type="uint" dim="{function.dim()}" size="{function.size()}">'
        Path(f"{name}_{part}_region.xml").write_text(f"<dolfin>\n{head}\n{rows}</mesh_function>\n</dolfin>\n")
    for function in cells, facets:
        for k, tag in enumerate(function.array()):
            if tag:
                mesh.domains().set_marker((k, int(tag)), function.dim())
    dolfin.File(f"{name}_with_domains.xml") << mesh


if __name__ == "__main__":
    os.chdir(Path(__file__).parent)
    write("plate", dolfin.RectangleMesh(dolfin.Point(0, 0), dolfin.Point(3, 1), 3, 2, "crossed"))
    write("beam", dolfin.BoxMesh(dolfin.Point(0, 0, 0), dolfin.Point(3, 1, 1), 3, 1, 1))
