"""No cell of a mesh file is dropped or added without a word, and only a damaged file is called damaged."""

import gzip
import re
import tracemalloc
import warnings

import gmsh
import h5py
import meshio
import numpy as np
import pytest
from mesh_checks import area, modelling, volume, written
from support import MESHES, python

import opnep as op

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

POINTS, HALVES = "0 0 0\n2 0 0\n2 1 0\n0 1 0", "0 1 2\n0 2 3"
VTK = "# vtk DataFile Version 3.0\n\nASCII\nDATASET "
VTK_GRID = f"{VTK}UNSTRUCTURED_GRID\nPOINTS 4 float\n{POINTS}\nCELLS 2 8\n3 0 1 2\n3 0 2 3\nCELL_TYPES 2\n5 5\n"
MEDIT = "MeshVersionFormatted 1\nDimension 2\nVertices 4\n0 0 1\n2 0 1\n2 1 1\n0 1 1\nTriangles 2\n1 2 3 1\n1 3 4 1\n"
ABAQUS = "*NODE\n1,0,0\n2,2,0\n3,2,1\n4,0,1\n*ELEMENT,TYPE=CPS3,ELSET=all\n1,1,2,3\n2,1,3,4\n"
GMSH = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n1 0 0 0\n2 2 0 0\n3 2 1 0\n4 0 1 0\n$EndNodes\n"
GMSH += "$Elements\n2\n1 2 2 1 1 1 2 3\n2 2 2 1 1 1 3 4\n$EndElements\n"
GEOMETRY = f'<Geometry><DataItem Dimensions="4 3">{POINTS}</DataItem></Geometry>'


def topology(nodes=HALVES, head='TopologyType="Triangle"'):
    return f'<Topology {head}><DataItem Dimensions="{len(nodes.split())}" DataType="Int">{nodes}</DataItem></Topology>'


def xdmf(*grids, before=""):
    text = "".join(f"<Grid>{grid}</Grid>" for grid in grids)
    return f'<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude"><Domain>{before}{text}</Domain></Xdmf>'


def vtu(types="5 5", offsets="3 6", nodes=HALVES):
    arrays = {"connectivity": nodes, "offsets": offsets, "types": types}
    cells = "".join(f'<DataArray type="Int32" Name="{name}">{text}</DataArray>' for name, text in arrays.items())
    return f"""<VTKFile type="UnstructuredGrid"><UnstructuredGrid>
    <Piece NumberOfPoints="4" NumberOfCells="{len(types.split())}"><Points>
    <DataArray type="Float64" NumberOfComponents="3">{POINTS}</DataArray></Points><Cells>{cells}</Cells>
    </Piece></UnstructuredGrid></VTKFile>"""


COUNTED = {
    "2.msh": GMSH.replace("$Nodes\n4", "$Nodes\n«4»").replace("$Elements\n2", "$Elements\n«2»")
    + '$PhysicalNames\n«1»\n2 1 "a"\n$EndPhysicalNames\n$ElementNodeData\n«1»\n"T"\n«1»\n0\n«3»\n0\n«1»\n«1»\n'
    + "1 «3» 0 0 0\n$EndElementNodeData\n",
    "4.msh": "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Entities\n0 0 «1» 0\n1 0 0 0 2 1 0 «1» 7 0\n$EndEntities\n"
    f"$Nodes\n«1» «4» 1 «4»\n2 1 0 «4»\n1 2 3 4\n{POINTS}\n$EndNodes\n"
    "$Elements\n«2» «2» 1 «2»\n2 1 2 «1»\n1 1 2 3\n2 1 2 «1»\n2 1 3 4\n$EndElements\n",
    "grid.vtk": VTK_GRID.replace("POINTS 4", "POINTS «4»").replace("2 8\n3", "«2» «8»\n«3»").replace("S 2", "S «2»")
    + "CELL_DATA «2»\nFIELD f «1»\ntag «1» «2» int\n1 1\n",
    "polygons.vtk": f"{VTK}POLYDATA\nPOINTS «4» float\n{POINTS}\nPOLYGONS «2» «8»\n3 0 1 2\n«3» 0 2 3\n",
    "image.vtk": f"{VTK}STRUCTURED_POINTS\nDIMENSIONS «3» 2 1\nCELL_DATA «2»\nSCALARS k float\n1 2\n",
    "a.vtu": vtu(offsets="«3» «6»").replace('s="4"', 's="«4»"').replace('s="2"', 's="«2»"').replace('s="3"', 's="«3»"'),
    "a.xdmf": xdmf(
        GEOMETRY.replace("4 3", "«4» «3»") + topology(head='Type="Triangle" NumberOfElements="«2»"').replace("6", "«6»")
    ),
    "mixed.xdmf": xdmf(GEOMETRY + topology("4 0 1 2 3 «3» 0 2 3", 'Type="Mixed" NumberOfElements="«2»"')),
    "a.mesh": MEDIT.replace("n 2", "n «2»").replace("s 4", "s «4»").replace("s 2", "s «2»"),
    "a.inp": ABAQUS.replace("CPS3", "CPS«3»") + "*ELSET,ELSET=a,GENERATE\n1,«2»,1\n*NSET,NSET=b,GENERATE\n1,«4»\n",
    "a.vol": f"mesh3d\ndimension\n2\nsurfaceelements\n«2»\n2 1 0 0 «3» 1 2 3\n2 1 0 0 3 1 3 4\npoints\n«4»\n{POINTS}\n",
    "a.xml": '<dolfin><mesh celltype="quadrilateral" dim="«2»"><vertices size="«4»"><vertex index="0" x="0" y="0"/>'
    '<vertex index="1" x="2" y="0"/><vertex index="2" x="0" y="1"/><vertex index="«3»" x="2" y="1"/></vertices>'
    '<cells size="«1»"><quadrilateral index="0" v0="0" v1="1" v2="2" v3="3"/></cells></mesh></dolfin>',
}
"""Files of the rectangle (0, 2) x (0, 1), with each count between « and »."""


@pytest.mark.parametrize("name", COUNTED)
def test_a_wrong_count_is_refused_or_harmless_and_takes_little_memory(tmp_path, name):
    parts, path = re.split("[«»]", COUNTED[name]), tmp_path / name
    assert volume(op.read_mesh(written(path, "".join(parts)))) == pytest.approx(2)
    tracemalloc.start()
    try:
        for k in range(1, len(parts), 2):
            for count in {-1, 0, int(parts[k]) - 1, int(parts[k]) + 1, 2 * 10**7, 10**14, 10**30}:
                written(path, "".join([*parts[:k], str(count), *parts[k + 1 :]]))
                try:
                    with warnings.catch_warnings(action="ignore"):
                        found = volume(op.read_mesh(path))
                except op.InputError:
                    continue
                assert found == pytest.approx(2), (k, count)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["rooms_22_binary.msh", "rooms_41_binary.msh"])
def test_a_low_count_in_a_binary_file_of_gmsh_is_refused(tmp_path, name):
    head, mark, rest = (MESHES / name).read_bytes().partition(b"$Elements\n")
    if "22" in name:
        count, _, rest = rest.partition(b"\n")
        rest = b"%d\n" % (int(count) - 1) + rest
    else:
        rest = bytes([rest[0] - 1]) + rest[1:]
    with pytest.raises(op.InputError, match=r"damaged \(\$Elements lists more than it announces"):
        op.read_mesh(written(tmp_path / name, head + mark + rest))


@pytest.mark.parametrize("name", ["netgen/beam.vol.gz", "salome/beam.med", "dolfin/beam.xml", "dolfin/beam.xdmf"])
def test_a_file_that_is_cut_short_is_called_damaged(tmp_path, name):
    content = (MESHES / name).read_bytes()
    with pytest.raises(op.InputError, match="damaged"):
        op.read_mesh(written(tmp_path / (MESHES / name).name, content[: len(content) // 2]))


@pytest.mark.parametrize(
    ("name", "text", "why"),
    [
        ("a.vtu", vtu("5", "4", "0 1 2 3"), "must have 3 nodes, but has 4"),
        ("a.vtu", vtu("5", "3"), "announces 3 nodes of cells, but lists 6"),
        ("a.vtk", VTK_GRID + "CELL_DATA 1\nSCALARS tag int\n1\n", "announces 1 cells with data, but lists 2"),
        ("a.inp", ABAQUS.replace("2,3\n2,", "2\n2,2,"), "must have 3 nodes"),
        ("a.msh", GMSH.replace("4\n1 0 0 0", "5\n1 0 0 0\n3 5 5 0"), "node 3 is listed with two positions"),
        ("a.msh", GMSH + "3 2 2 1 1 1 2 4\n", "expected a section"),
        ("a.xdmf", xdmf(GEOMETRY + '<Topology Reference="//Topology"/>'), "in a circle"),
    ],
)
def test_a_file_that_contradicts_itself_says_how(tmp_path, name, text, why):
    with pytest.raises(op.InputError, match=f"damaged.*{why}"):
        op.read_mesh(written(tmp_path / name, text))


SLAB = f"""<Geometry><DataItem ItemType="HyperSlab" Dimensions="4 3"><DataItem Dimensions="3 2">1 0 1 1 4 3</DataItem>
<DataItem Dimensions="5 3">9 9 9 {POINTS}</DataItem></DataItem></Geometry>"""
JOINED = """<Geometry Type="XY"><DataItem ItemType="Function" Function="JOIN($1, $0)" Dimensions="4 2">
<DataItem Dimensions="4">0 0 1 1</DataItem><DataItem Dimensions="4">0 2 2 0</DataItem></DataItem></Geometry>"""
NAMED = f'<DataItem Name="x" Dimensions="4 3">{POINTS}</DataItem>'
REFERENCE = """<Geometry><DataItem Reference="XML">/Xdmf/Domain/DataItem[@Name="x"]</DataItem></Geometry>"""
SOUND = {
    "comments.msh": "Made by hand\n" + GMSH.replace("$Nodes", "// x\n$Comments\n1 2\n$EndComments\n$Nodes"),
    "format 2.0.msh": GMSH.replace("2.2", "2.0") + '$PhysicalNames\n1\n1 "a b"\n$EndPhysicalNames\n',
    "misspelt end.msh": GMSH.replace("$EndNodes", "$EndNode"),
    "keywords of Mmg.mesh": MEDIT + '# by Mmg\nIdentifier\n"Triangles 7"\nRequiredEdges 0\nCorners 1\n1\nEnd\n',
    "second order.mesh": MEDIT.replace("Vertices 4", "Vertices 5")
    .replace("Triangles 2\n1 2 3 1\n", "1 0.5 0\nTrianglesP2 1\n1 2 3 1 2 5 1\nTriangles 1\n"),
    "attributes.vtk": VTK_GRID + "POINT_DATA 4\nTEXTURE_COORDINATES uv 1 float\n0 0 0 0\nEDGE_FLAGS e char\n0 1 0 1\n"
    "FIELD f 2\nv 2 4 float\n0 0 0 0 nan inf 0 0\nMETADATA\nCOMPONENT_NAMES\n\nb\n\n2nd 1 4 int\n1 2 3 4\n",
    "one line.vtk": VTK_GRID[: len(VTK)] + VTK_GRID[len(VTK) :].replace("\n", " ").lower(),
    "strip that turns.vtk": f"{VTK}POLYDATA\nPOINTS 4 float\n{POINTS}\nTRIANGLE_STRIPS 1 6\n5 1 1 2 0 3\n",
    "empty cell.vtu": vtu("5 0 5", "3 3 6"),
    "beam with orientation.inp": ABAQUS + "*ELEMENT,TYPE=B21\n3,1,2,4\n*AMPLITUDE,NAME=a,INPUT=absent.txt\n",
    "surface before its set.inp": ABAQUS + "*SURFACE,NAME=s\nlater,S1\n*ELSET,ELSET=later\n1 2\n",
    "analytic surface.inp": ABAQUS + "*SURFACE,TYPE=SEGMENTS,NAME=die\nSTART,0,0\nLINE,1,0\n",
    "hyperslab.xdmf": xdmf(SLAB + topology()),
    "join.xdmf": xdmf(JOINED + topology()),
    "reference.xdmf": xdmf(REFERENCE + topology(), before=NAMED),
    "include.xdmf": xdmf('<xi:include xpointer="element(/1/1/1)"/>' + topology(), before=GEOMETRY),
    "polygon.xdmf": xdmf(GEOMETRY + topology("1 2 3 4", 'Type="Polygon" NodesPerElement="4" BaseOffset="1"')),
    "order.xdmf": xdmf(GEOMETRY + topology("0 1 3 2", 'Type="Quadrilateral" Order="0 1 3 2"')),
    "a grid for each half.xdmf": xdmf(GEOMETRY + topology("0 1 2"), GEOMETRY + topology("0 2 3")),
    "a cell listed from two corners.xdmf": xdmf(
        *(GEOMETRY + topology(nodes, 'Type="Quadrilateral"') for nodes in ("0 1 2 3", "1 2 3 0"))
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_file_is_read_whole(tmp_path, name):
    mesh = op.read_mesh(written(tmp_path / name, SOUND[name]))
    assert (len(mesh.cells), volume(mesh)) == pytest.approx((2, 2))


@pytest.mark.parametrize(
    ("name", "text", "message", "left"),
    [
        ("a.inp", ABAQUS + "*ELEMENT,TYPE=MASS\n9,1\n", 'type "MASS" have no extent', 2),
        (
            "a.inp",
            ABAQUS + "*NODE\n5,4,0\n*ELEMENT,TYPE=T2D2\n9,2,5\n",
            r"curves, as at \(3, 0\), lie on no 2D cell",
            2,
        ),
        ("a.vtk", VTK_GRID + "CELL_DATA 2\nFIELD f 1\ntag 1 1 int\n7\n", "it has 1 values for 2 cells", 2),
        ("a.inp", ABAQUS + "3,2,1,4\n", "folded over their neighbours", 3),
        ("a.mesh", MEDIT.replace("s 2\n1 2 3 1", "s 1\n1 2 3 1\nTriangels 1"), '"Triangels" is unknown', 1),
        ("a.vtk", VTK_GRID + "CELL_DATA 2\nSCALARS vtkGhostType unsigned_char\n0 32\n", "blanks 1 of its cells", 1),
        ("a.msh", re.sub("[«»]", "", COUNTED["4.msh"].replace("«2» «2»", "2 3")), "announces 3 cells, but lists 2", 2),
    ],
)
def test_what_is_left_out_or_counts_twice_gets_a_warning(tmp_path, name, text, message, left):
    with pytest.warns(UserWarning, match=message):
        assert volume(op.read_mesh(written(tmp_path / name, text))) == pytest.approx(left)


@pytest.mark.parametrize("cells", [("0 1 2", 'Type="Polyline" NodesPerElement="3"'), ("2 3 0 1 2", 'Type="Mixed"')])
def test_a_polyline_has_all_its_segments(tmp_path, cells):
    points = '<Geometry Type="XY"><DataItem Dimensions="3 2">0 0 1 0 5 0</DataItem></Geometry>'
    assert volume(op.read_mesh(written(tmp_path / "a.xdmf", xdmf(points + topology(*cells))))) == pytest.approx(5)


def test_xdmf_takes_slices_of_arrays_sets_and_parts_of_another_file(tmp_path):
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file["T"] = [[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]]
    written(tmp_path / "mesh.xdmf", xdmf(GEOMETRY + topology()))
    mesh = '<xi:include href="mesh.xdmf" xpointer="xpointer(//Grid[1]/*[self::Topology or self::Geometry])"/>'
    field = (
        '<Attribute Name="{}" Center="Cell"><DataItem Format="HDF">run.h5:/T|{} 0:1 1:1 2:3 2</DataItem></Attribute>'
    )
    part = '<Set Name="upper" SetType="Cell"><DataItem Dimensions="1" DataType="Int">1</DataItem></Set>'
    other = '<Attribute Name="flux" Center="Face"><DataItem Dimensions="1">0</DataItem></Attribute>'
    path = written(tmp_path / "run.xdmf", xdmf(mesh + field.format("T", 1) + part + other))
    assert op.read_data(path)(np.array([[1.9, 0.1], [0.1, 0.9]])) == pytest.approx([3, 4])
    assert volume(op.read_mesh(path), "upper") == pytest.approx(1)
    with pytest.raises(op.InputError, match='"flux" cannot be used: only values on the nodes or on the cells'):
        op.read_data(path, "flux")
    with pytest.raises(op.InputError, match="a slice reaches beyond its array"):
        op.read_mesh(written(path, xdmf(mesh + field.format("T", 3))))


def test_a_series_may_slice_each_array_by_its_step_and_include_the_mesh_of_the_first(tmp_path):
    x = np.array(POINTS.split(), float).reshape(4, 3)
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file["x"], file["cells"], file["T"] = [x, x], [[[0, 1, 2], [0, 2, 3]]] * 2, [x[:, 0], x[:, 0] + 6]
    item = '<DataItem Format="HDF">run.h5:/{}</DataItem>'.format
    mesh = f"<Geometry>{item('x|0 0 0:1 1 1:1 4 3:2 4 3')}</Geometry>"
    mesh += f'<Topology Type="Triangle">{item("cells|0 0 0:1 1 1:1 2 3:2 2 3")}</Topology>'
    included = '<xi:include xpointer="element(/1/1/1/1/2)"/><xi:include xpointer="element(/1/1/1/1/3)"/>'
    steps = "".join(
        f'<Grid><Time Value="{3 * k}"/>{own}<Attribute Name="T">{item(f"T|{k} 0:1 1:1 4:2 4")}</Attribute></Grid>'
        for k, own in enumerate([mesh, included])
    )
    path = written(tmp_path / "run.xdmf", xdmf(before=f'<Grid GridType="Collection">{steps}</Grid>'))
    assert op.read_data(path, at=1)(np.array([[0.5], [0.2]])) == pytest.approx(2.5)


def test_each_instance_and_the_assembly_of_abaqus_number_their_nodes_apart(tmp_path):
    written(tmp_path / "plate.txt", ABAQUS + "*NSET,NSET=Base\n1,2\n")
    lines = ["*Part, name=Plate", "*Include, input=plate.txt", "*End Part", "*Part, name=Empty", "*End Part"]
    lines += ["*Assembly, name=A", "*Instance, name=Left, part=Plate", "*End Instance"]
    lines += ["*Instance, name=Right, part=Plate", "5, 0, 0", "5, 0, 0, 5, 0, 1, 90", "*End Instance"]
    lines += ["*Instance, name=Own, part=Empty", "0, 7, 0", ABAQUS, "*End Instance", "*Node", "1, -9, -9", "2, -8, -9"]
    lines += ["*Nset, nset=Handle", "1, 2", "*Nset, nset=Side, instance=Right", "2, 3", "*Elset, elset=Two"]
    lines += ["Left.1, Own.all", "*Surface, name=Top", "Right.2, S2", "*End Assembly"]
    mesh = op.read_mesh(written(tmp_path / "job.inp", "\n".join(lines)))
    assert [volume(mesh, name) for name in ("all", "Right.all", "Two")] == pytest.approx([6, 2, 3])
    assert (area(mesh, "Base"), area(mesh, "Left.Base")) == pytest.approx((4, 2))
    assert mesh.centres(mesh.boundaries["Side"]) == pytest.approx(np.array([[4.5, 2]]))
    assert mesh.centres(mesh.boundaries["Top"]) == pytest.approx(np.array([[4, 1]]))
    assert "Handle" not in mesh.boundaries


@pytest.mark.parametrize(
    ("name", "text", "feature"),
    [
        ("a.vtu", vtu("42 5"), "polyhedron are not supported"),
        ("a.vtu", vtu("7", "5", "0 1 2 3 0"), "polygon with 5 corners"),
        ("a.vtk", f"{VTK}TABLE\n", 'dataset of the type "TABLE"'),
        ("a.msh", GMSH.replace("2 2 2 1 1 1 3 4", "2 140 2 1 1 1 2 3 4"), "trihedron"),
        ("a.inp", ABAQUS + "*ELGEN\n1,4\n", r"\*ELGEN is not supported"),
        ("a.inp", ABAQUS.replace("CPS3", "CINPS4"), 'type "CINPS4"'),
        ("a.inp", ABAQUS + "*ELEMENT,TYPE=B21\n3,Left.1,Right.2\n", "join nodes of its instances"),
        ("a.inp", "*INCLUDE, INPUT=a.inp\n", "include each other"),
        ("a.inp", "*INCLUDE, INPUT=../b.inp\n", "only files in its own folder"),
        ("a.inp", "*INCLUDE, INPUT=b.inp\n", '"b.inp", which is missing'),
        ("a.xdmf", xdmf(GEOMETRY + '<Topology TopologyType="2DSMesh" Dimensions="2 2"/>'), "structured topology"),
        ("a.xdmf", xdmf(JOINED.replace("JOIN($1, $0)", "$0 + $1") + topology()), 'type "function"'),
        ("a.exo", "CDF\5", "CDF-5"),
        ("a.xml", "<robot/>", "no element <mesh>"),
    ],
)
def test_an_unsupported_feature_is_named_and_not_called_damage(tmp_path, name, text, feature):
    with pytest.raises(op.InputError, match=feature) as refusal:
        op.read_mesh(written(tmp_path / name, text))
    assert "damaged" not in str(refusal.value).replace(str(tmp_path), "")


def assert_is_told_its_format(path, name, by_content=True):
    for each in [path, written(path.with_name("other.msh"), path.read_bytes())][: 1 + by_content]:
        with pytest.raises(op.InputError, match=f"this is .*{name}.*, which opnep does not read; "):
            op.read_mesh(each)


def test_the_other_formats_that_gmsh_writes_are_told_their_names(tmp_path):
    names = {"stl": "STL", "step": "STEP", "iges": "IGES", "brep": "BREP", "unv": "UNV", "bdf": "Nastran", "su2": "SU2"}
    names |= {"key": "LS-DYNA", "msh1": "format 1", "geo_unrolled": "Gmsh script", "off": "OFF"}
    with modelling(MeshSizeMin=2) as model:
        model.occ.addBox(0, 0, 0, 1, 1, 1)
        model.occ.synchronize()
        model.mesh.generate(3)
        for suffix in [*names, "cgns"]:
            gmsh.write(str(tmp_path / f"a.{suffix}"))
    for suffix, name in names.items():
        assert_is_told_its_format(tmp_path / f"a.{suffix}", name, by_content=suffix != "geo_unrolled")
    assert_is_told_its_format(tmp_path / "a.cgns", "CGNS", by_content=False)


@pytest.mark.parametrize(
    ("suffix", "kind", "name"),
    [
        ("msh", "ansys", "Fluent"),
        ("ply", "ply", "PLY"),
        ("obj", "obj", "OBJ"),
        ("inp", "avsucd", "AVS"),
        ("dat", "tecplot", "Tecplot"),
        ("mdpa", "mdpa", "Kratos"),
    ],
)
def test_the_other_formats_that_meshio_writes_are_told_their_names(tmp_path, suffix, kind, name):
    mesh = meshio.Mesh(np.eye(3), [("triangle", np.array([[0, 1, 2]], "i4"))])
    meshio.write(tmp_path / f"a.{suffix}", mesh, kind)
    assert_is_told_its_format(tmp_path / f"a.{suffix}", name, by_content=name != "AVS")


@pytest.mark.parametrize(
    ("file", "text", "name"),
    [
        ("a.msh", "3 1 3\n0 0 1\n1 0 1\n0 1 1\n1 2 3 0\n", "FreeFEM"),
        ("a.mesh", "MFEM mesh v1.0\n\ndimension\n2\n", "MFEM"),
        ("a.mesh", "4\n0 0 0\n", "Netgen's neutral"),
        ("a.msh", "Point(1) = {0, 0, 0};\n", "Gmsh script"),
        ("a.msh", "version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        ("a.inp", "*KEYWORD\n*NODE\n", "LS-DYNA"),
        ("a.inp", "/PREP7\nNBLOCK,6,SOLID\n", "ANSYS"),
        ("points", "/* x */\nFoamFile\n{\n", "OpenFOAM"),
        ("a.txt", "# Created by COMSOL Multiphysics.\n", "COMSOL"),
        ("a.1.ele", "1 3 0\n1 1 2 3\n", "TetGen"),
        ("a.vtu", '<VTKFile type="PolyData"/>', "polygonal"),
        ("a.pvtu", '<VTKFile type="PUnstructuredGrid"/>', "parallel VTK"),
    ],
)
def test_further_formats_are_told_their_names(tmp_path, file, text, name):
    assert_is_told_its_format(written(tmp_path / file, text), name, by_content=False)


@pytest.mark.parametrize("name", ["m.vtk.gz", "m.gz", "m.dat"])
def test_a_field_is_read_from_any_file_whose_mesh_is(tmp_path, name):
    text = (VTK_GRID + "POINT_DATA 4\nSCALARS T float\n1 2 3 4\n").encode()
    (tmp_path / name).write_bytes(gzip.compress(text) if name.endswith(".gz") else text)
    assert op.read_data(tmp_path / name).values.tolist() == [1, 2, 3, 4]


def test_a_field_with_one_step_can_be_taken_at_its_time_alone(tmp_path):
    path = written(tmp_path / "a.msh", GMSH + '$NodeData\n1\n"T"\n1\n5\n3\n0\n1\n4\n1 1\n2 2\n3 3\n4 4\n$EndNodeData\n')
    assert op.read_data(path, at=5).values.tolist() == [1, 2, 3, 4]
    with pytest.raises(op.InputError, match="the only time of the data is 5"):
        op.read_data(path, at=4)


@pytest.mark.parametrize(
    ("entry", "size"),
    [
        ("*ELSET,ELSET=a,\nGENERATE\n1,2", 2),
        ("*ELSET, \n internal,\nELSET=a,\n generate \n2,2,1", 1),
        ("*ELSET,ELSET=internal\n1\n*ELSET,ELSET=a\ninternal", 1),
        ("*ELSET,ELSET=a,\nall", 2),
    ],
)
def test_a_keyword_of_abaqus_may_go_on_in_further_lines(tmp_path, entry, size):
    assert volume(op.read_mesh(written(tmp_path / "a.inp", ABAQUS + entry)), "a") == pytest.approx(size)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("*NSET,NSET=a\n1,2,9", "nodes .* 9"),
        ("*ELSET,ELSET=a\nall,9", "elements .* 9"),
        ("*ELSET,ELSET=a,GENERATE\n1,999999999999", "elements .* 3"),
        ("*SURFACE,NAME=a\n1,S1\n9,S1", "elements .* 9"),
        ("*SURFACE,NAME=a,TYPE=NODE\n1\n2\n8\n9", "nodes .* 8"),
        ("*ELEMENT,TYPE=MASS\n3,1\n*ELSET,ELSET=a,GENERATE\n1,3\n*ELSET,ELSET=b\n1,3", "have no extent"),
    ],
)
def test_a_set_of_abaqus_with_undefined_members_gets_one_warning_at_the_line_of_the_user(tmp_path, entry, message):
    with pytest.warns(UserWarning, match=message) as told:
        op.read_mesh(written(tmp_path / "a.inp", ABAQUS + entry))
    assert [each.filename for each in told] == [__file__]


@pytest.mark.parametrize("version", [1, 2])
def test_medit_has_the_precision_of_its_version_as_in_meshio(tmp_path, version):
    text = MEDIT.replace("Formatted 1", f"Formatted {version}").replace("2 1 1\n", "2.1 1.3 1\n")
    path = written(tmp_path / "a.mesh", text.replace("Vertices ", "Vertices\n").replace("Triangles ", "Triangles\n"))
    assert sorted(op.read_mesh(path).points.tolist()) == sorted(meshio.read(path).points.tolist())


def test_a_python_without_lzma_and_bz2_reads_all_files_that_do_not_need_them(tmp_path):
    mesh = meshio.Mesh(np.eye(3) * [1, 1, 0], [("triangle", [[0, 1, 2]])])
    for compression in "zlib", "lzma":
        meshio.write(tmp_path / f"{compression}.vtu", mesh, compression=compression)
    script = f"""import sys
sys.modules.update(_lzma=None, _bz2=None, lzma=None, bz2=None)
import opnep as op
print(op.read_mesh({str(tmp_path / "zlib.vtu")!r}), op.read_mesh({str(MESHES / "netgen" / "beam.vol.gz")!r}))
try:
    op.read_mesh({str(tmp_path / "lzma.vtu")!r})
except op.InputError as error:
    print(error)
"""
    assert re.search(
        r"(?s)1 cells in 2D.*in 3D.*lzma, which this Python was built without", python("-c", script).stdout
    )
