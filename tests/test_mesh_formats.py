"""Exodus, MED, Netgen and DOLFIN files keep their groups, and a second file can give the tags."""

import gzip
import re
import shutil
from itertools import combinations

import h5py
import meshio
import numpy as np
import pytest
from mesh_checks import area, outer_area, volume, written
from scipy.io import netcdf_file
from support import MESHES, unit_box

import opnep as op

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DOLFIN = MESHES / "dolfin"
CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]], float)


@pytest.mark.parametrize("name", ["netgen/plate.vol", "netgen/beam.vol.gz", "salome/beam.med"])
def test_the_names_of_netgen_and_salome_survive(name):
    mesh = op.read_mesh(MESHES / name)
    assert (volume(mesh, "steel"), volume(mesh, "air"), area(mesh, "left wall")) == pytest.approx((1, 2, 1))
    assert mesh.points[mesh.boundaries["left wall"], 0] == pytest.approx(0)


def test_med_has_overlapping_groups_groups_of_nodes_and_fields_in_time():
    mesh, x = op.read_mesh(path := MESHES / "salome" / "beam.med"), np.array([[0.2, 2.7], [0.3, 0.5], [0.9, 0.1]])
    assert (volume(mesh, "all"), area(mesh, "floor"), outer_area(mesh)) == pytest.approx((3, 3, 14))
    assert op.read_data(path, "T", at=1)(x) == pytest.approx([1.2, 3.7])
    assert op.read_data(path, "k")(x) == pytest.approx([0.5, 2.5])


def test_the_older_sections_of_netgen_that_meshio_writes_are_read(tmp_path):
    cells = [("line", [[0, 1], [1, 2]]), ("quad", [[0, 1, 2, 3]])]
    meshio.write(tmp_path / "a.vol", meshio.Mesh(CUBE[:4, :2], cells, cell_data={"netgen:index": [[3, 3], [2]]}))
    mesh = op.read_mesh(tmp_path / "a.vol")
    assert (area(mesh, "3"), volume(mesh, "2")) == pytest.approx((2, 1))


def exodus(path, points, kind, cell, sides):
    """A file with one cell in the block 10, "body", and a side set 100 + k for each side k."""
    names = {"eb_names": ["body"], "ss_names": [f"side {k}" for k in sides], "name_nod_var": ["T"]}
    sizes = {"time_step": None, "len_name": 33, "len_string": 33, "num_dim": points.shape[1], "num_nodes": len(points)}
    sizes |= {"num_elem": 1, "num_el_blk": 1, "num_el_in_blk1": 1, "num_nod_per_el1": len(cell), "num_nod_var": 1}
    sizes |= {"num_side_sets": len(sides), **{f"num_side_ss{k}": 1 for k in sides}}
    with netcdf_file(path, "w", version=2) as file:

        def add(name, values, *dimensions):
            values = np.asarray(values)
            variable = file.createVariable(name, {"i": "i4", "f": "f8", "S": "c"}[values.dtype.kind], dimensions)
            variable[:] = values
            return variable

        file.title, file.floating_point_word_size, file.file_size = "one cell", 8, 1
        file.version = file.api_version = np.float32(5.1)
        for name, size in sizes.items():
            file.createDimension(name, size)
        for axis, x in zip("xyz", points.T, strict=False):
            add(f"coord{axis}", x, "num_nodes")
        add("connect1", [np.add(cell, 1)], "num_el_in_blk1", "num_nod_per_el1").elem_type = kind
        for prefix, ids, count in ("eb", [10], "num_el_blk"), ("ss", np.add(sides, 100), "num_side_sets"):
            add(f"{prefix}_prop1", ids, count).name = "ID"
            add(f"{prefix}_status", np.ones_like(ids), count)
        for (name, texts), count in zip(names.items(), ["num_el_blk", "num_side_sets", "num_nod_var"], strict=True):
            add(name, np.array(texts, "S33").view("S1").reshape(-1, 33), count, "len_name")
        for k in sides:
            add(f"elem_ss{k}", [1], f"num_side_ss{k}")
            add(f"side_ss{k}", [k], f"num_side_ss{k}")
        add("time_whole", [0.0, 2.0], "time_step")
        add("vals_nod_var1", [points[:, 0], points[:, 0] + 2], "time_step", "num_nodes")
    return path


def side_sets_by_vtk(path):
    """The centre of each side set, as the Exodus library within VTK finds it."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOExodus import vtkExodusIIReader

    reader = vtkExodusIIReader(file_name=str(path))
    reader.UpdateInformation()
    for k in range(reader.GetNumberOfSideSetArrays()):
        reader.SetObjectStatus(reader.SIDE_SET, k, 1)
    reader.Update()
    sets = reader.GetOutput().GetBlock(4)
    return [vtk_to_numpy(sets.GetBlock(k).GetPoints().GetData()).mean(axis=0) for k in range(sets.GetNumberOfBlocks())]


@pytest.mark.parametrize(
    ("kind", "d", "cell", "sides"),
    [
        ("HEX8", 3, range(8), range(1, 7)),
        ("WEDGE", 3, [0, 1, 3, 4, 5, 7], range(1, 6)),
        ("PYRAMID5", 3, range(5), range(1, 6)),
        ("TETRA", 3, [0, 1, 3, 4], range(1, 5)),
        ("QUAD4", 2, range(4), range(1, 5)),
        ("TRI3", 2, range(3), range(1, 4)),
    ],
)
def test_the_side_sets_of_exodus_are_where_vtk_finds_them(tmp_path, kind, d, cell, sides):
    path = exodus(tmp_path / "a.exo", CUBE[: 2**d, :d], kind, list(cell), list(sides))
    mesh = op.read_mesh(path)
    for k, centre in zip(sides, side_sets_by_vtk(path), strict=True):
        for name in f"side {k}", str(100 + k):
            assert mesh.points[np.unique(mesh.boundaries[name])].mean(axis=0) == pytest.approx(centre[:d])
    assert volume(mesh, "body") == volume(mesh, "10") == volume(mesh)
    assert op.read_data(path, at=1)(np.full((d, 1), 0.1)) == pytest.approx(1.1)


@pytest.mark.parametrize(("kind", "cell"), [("SHELL4", [0, 1, 2, 3]), ("TRI3", [0, 1, 2])])
def test_the_edges_of_a_shell_follow_its_two_faces(tmp_path, kind, cell):
    mesh = op.read_mesh(exodus(tmp_path / "a.e", CUBE[:4], kind, cell, [1, 2, 3, 4]))
    assert [mesh.centres(mesh.boundaries[f"side {k}"]).tolist() for k in (3, 4)] == [[[0.5, 0]], [[1, 0.5]]]


def test_exodus_in_hdf5_is_read_as_in_classic_netcdf(tmp_path):
    classic = exodus(tmp_path / "classic.exo", CUBE, "HEX8", range(8), [1, 2])
    with netcdf_file(classic, mmap=False) as source, h5py.File(tmp_path / "new.exo", "w") as file:
        for name, variable in source.variables.items():
            file[name] = variable.data
        file["connect1"].attrs["elem_type"] = np.bytes_("HEX8")
        file.create_dataset("num_elem", (1,), "f4")
    assert op.read_mesh(tmp_path / "new.exo") == op.read_mesh(classic)


def test_the_blocks_and_fields_that_vtk_writes_to_exodus_survive(tmp_path):
    from vtkmodules.vtkIOExodus import vtkExodusIIWriter
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    points = np.vstack([CUBE, [[0.5, 0.5, 2.5]]])
    cells = [("hexahedron", [list(range(8))]), ("pyramid", [[4, 5, 6, 7, 8]])]
    data = {"ObjectId": np.array([[7], [9]], "i4"), "k": [[0.5], [4.0]]}
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(points, cells, cell_data=data))
    grid = vtkXMLUnstructuredGridReader(file_name=str(tmp_path / "a.vtu"))()
    vtkExodusIIWriter(file_name=str(tmp_path / "a.exo"), input_data=grid).Write()
    mesh = op.read_mesh(tmp_path / "a.exo")
    assert (volume(mesh, "7"), volume(mesh, "9")) == pytest.approx((1, 0.5))
    assert op.read_data(tmp_path / "a.exo", "k")(np.array([[0.5, 0.5], [0.5, 0.5], [0.4, 1.5]])) == pytest.approx(
        [0.5, 4]
    )


def assert_has_the_tags_of_dolfin(mesh):
    assert [volume(mesh, tag) for tag in "12"] == pytest.approx([1, 2])
    assert [area(mesh, tag) for tag in "567"] == pytest.approx([1, 3, 1])
    for tag, axis, value in ("5", 0, 0), ("6", 1, 0), ("7", 0, 1):
        assert mesh.points[mesh.boundaries[tag], axis] == pytest.approx(value)


@pytest.mark.parametrize("name", ["plate", "beam"])
@pytest.mark.parametrize(
    ("mesh", "tags"),
    [
        ("_with_domains.xml", []),
        (".xml", ["_cells.xml", "_facets.xml"]),
        (".xml", ["_physical_region.xml", "_facet_region.xml"]),
        (".xdmf", ["_subdomains.xdmf", "_boundaries.xdmf"]),
        (".xml", ["_boundaries.xdmf", "_cells.xml", "_subdomains.xdmf"]),
    ],
)
def test_tags_arrive_in_each_way_that_dolfin_writes_them(name, mesh, tags):
    assert_has_the_tags_of_dolfin(op.read_mesh(DOLFIN / f"{name}{mesh}", tags=[DOLFIN / f"{name}{t}" for t in tags]))


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("planes", [[0], [0, 0.5]], ids=["outer", "inner too"])
@pytest.mark.parametrize("is_sorted", [False, True])
def test_both_numberings_of_facets_that_dolfin_has_had_are_told_apart(tmp_path, d, planes, is_sorted):
    box = unit_box(d, 8 if d == 2 else 4).mesh()
    cells = np.sort(np.random.default_rng(0).permutation(box.cells), axis=1)
    meshio.dolfin.write(tmp_path / "a.xml", meshio.Mesh(box.points, [("triangle" if d == 2 else "tetra", cells)]))
    facets = list(dict.fromkeys(facet for cell in cells.tolist() for facet in reversed(list(combinations(cell, d)))))
    x = box.points[sorted(facets) if is_sorted else facets, 0]
    tags = sum((k + 1) * (x == plane).all(axis=1) for k, plane in enumerate(planes))
    rows = "".join(f'<entity index="{k}" value="{tag}"/>' for k, tag in enumerate(tags))
    text = f'<dolfin><mesh_function type="uint" dim="{d - 1}" size="{len(tags)}">{rows}</mesh_function></dolfin>'
    mesh = op.read_mesh(tmp_path / "a.xml", tags=written(tmp_path / "a_facet_region.xml", text))
    for k, plane in enumerate(planes):
        assert mesh.points[mesh.boundaries[str(k + 1)], 0] == pytest.approx(plane)
        assert area(mesh, str(k + 1)) == pytest.approx(1)


def test_a_packed_file_or_one_with_another_suffix_is_read_by_its_content(tmp_path):
    for source, name in (DOLFIN / "plate.xml", "a.xml.gz"), (MESHES / "rooms_41_binary.msh", "a.msh.gz"):
        assert op.read_mesh(written(tmp_path / name, gzip.compress(source.read_bytes()))) == op.read_mesh(source)
    for source, name in (
        (MESHES / "rooms_22.msh", "a.mesh"),
        (DOLFIN / "plate.xdmf", "a.xml"),
        (DOLFIN / "beam.xml", "a"),
    ):
        assert op.read_mesh(shutil.copy(source, tmp_path / name)) == op.read_mesh(source)


def write_shuffled(path, points, kind, cells, tags=None, seed=0, precision=float):
    """A file with an order of its own for its points, its cells, and the corners of each quadrilateral."""
    rng = np.random.default_rng(seed)
    nodes, rows = rng.permutation(len(points)), rng.permutation(len(cells))
    cells = np.argsort(nodes)[np.roll(cells, seed if kind == "quad" else 0, axis=1)][rows]
    data = {} if tags is None else {"name_to_read": [np.asarray(tags)[rows]]}
    meshio.write(path, meshio.Mesh(points[nodes].astype(precision), [(kind, cells)], cell_data=data))
    return path


@pytest.mark.parametrize("d", [2, 3])
def test_files_of_tags_may_number_their_points_and_cells_in_their_own_way(tmp_path, d):
    points = np.vstack([CUBE[: 2**d], CUBE[[1, 2, 5, 6][: 2 ** (d - 1)]] * [3, 1, 1]]) + 0.1
    kinds, cells, facets = ["quad", "line"], [[0, 1, 2, 3], [1, 4, 5, 2]], [[0, 3], [0, 1], [1, 4]]
    if d == 3:
        kinds, cells = ["hexahedron", "quad"], [list(range(8)), [1, 8, 9, 2, 5, 10, 11, 6]]
        facets = [[0, 3, 7, 4], [0, 1, 5, 4], [1, 8, 10, 5]]
    path = write_shuffled(tmp_path / "mesh.xdmf", points[:, :d], kinds[0], cells)
    subdomains = write_shuffled(tmp_path / "subdomains.xdmf", points, kinds[0], cells, [1, 2], 1, np.float32)
    boundaries = write_shuffled(tmp_path / "boundaries.vtu", points, kinds[1], facets, [1.0, 2.0, 2.0], 3)
    mesh = op.read_mesh(path, tags=[subdomains, boundaries])
    assert (volume(mesh), volume(mesh, "1"), volume(mesh, "2")) == pytest.approx((3, 1, 2))
    assert (area(mesh, "1"), area(mesh, "2")) == pytest.approx((1, 3))


def meshtags(rows, tags):
    """The file that FEniCSx writes for tags alone: its geometry is that of a mesh which it does not hold."""
    return f"""<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain><Grid Name="facets">
    <xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>
    <Topology TopologyType="PolyLine" NumberOfElements="{len(tags)}" NodesPerElement="2">
    <DataItem Dimensions="{len(tags)} 2" NumberType="Int">{rows}</DataItem></Topology>
    <Attribute Name="facets" Center="Cell"><DataItem Dimensions="{len(tags)} 1">{" ".join(map(str, tags))}</DataItem>
    </Attribute></Grid></Domain></Xdmf>"""


def test_tags_without_points_use_those_of_the_mesh_and_untagged_facets_get_no_group(tmp_path):
    tags = written(tmp_path / "tags.xdmf", meshtags("0 1 1 2 2 3", [4, 4, 2**64 - 1]))
    mesh = op.read_mesh(DOLFIN / "plate.xdmf", tags=str(tags))
    assert {name: area(mesh, name) for name in mesh.boundaries} == pytest.approx({"4": 2})


def test_a_file_of_fenicsx_gives_the_tags_of_its_cells_and_of_its_facets(tmp_path):
    facets = re.search("(?s)<Grid.*</Grid>", meshtags("0 1 1 2", [4, 4]))[0]
    text = (DOLFIN / "plate_subdomains.xdmf").read_text().replace("</Domain>", facets + "</Domain>")
    mesh = op.read_mesh(DOLFIN / "plate.xdmf", tags=written(tmp_path / "tags.xdmf", text))
    assert (volume(mesh, "2"), area(mesh, "4")) == pytest.approx((2, 2))


def test_a_tag_that_two_files_give_to_different_facets_gets_a_warning(tmp_path):
    tags = [DOLFIN / "plate_boundaries.xdmf", written(tmp_path / "more.xdmf", meshtags("0 1 1 2", [5, 5]))]
    with pytest.warns(UserWarning, match='"5" now means the curves that .*more.xdmf tags'):
        mesh = op.read_mesh(DOLFIN / "plate.xdmf", tags=tags)
    assert (area(mesh, "5"), area(mesh, "6")) == pytest.approx((2, 3))


@pytest.mark.parametrize(
    ("mesh", "tags", "message"),
    [
        (MESHES / "rooms_41.msh", "plate_boundaries.xdmf", "plate_boundaries.xdmf: .*another mesh: its point"),
        ("plate.xml", "beam_subdomains.xdmf", "another mesh: its cell"),
        ("plate.xml", "beam_facet_region.xml", "another mesh: they are for 50 cells, but this one has 24"),
        ("beam.xml", "plate_facets.xml", "has no tags"),
        ("plate.xdmf", "plate_facet_region.xml", "must be the .xml file that they came with"),
        ("plate.xdmf", "plate.xdmf", "has no tags"),
        ("plate.xdmf", "absent.xdmf", "absent.xdmf: cannot read"),
        ("plate_facets.xml", "plate.xml", "no mesh; give it as tags"),
    ],
)
def test_tags_that_do_not_fit_are_refused(mesh, tags, message):
    with pytest.raises(op.InputError, match=message):
        op.read_mesh(DOLFIN / mesh, tags=DOLFIN / tags)


def test_a_tagged_facet_that_the_mesh_lacks_and_a_tag_that_is_no_file_are_refused(tmp_path):
    with pytest.raises(op.InputError, match=re.escape("its facet at (1.5, 0) is no facet")):
        op.read_mesh(DOLFIN / "plate.xdmf", tags=written(tmp_path / "tags.xdmf", meshtags("0 3", [1])))
    with pytest.raises(op.InputError, match="tags must be the name of a file"):
        op.read_mesh(DOLFIN / "plate.xdmf", tags=[1])


GAME = """[mesh]
file = "plate.xdmf"
tags = ["plate_subdomains.xdmf", "walls.xdmf"]
refine = 1
[[boundary]]
on = 4
dirichlet = 1
[[player]]
observes = { region = 2 }
target = 2
alpha = 0.1
upper = 1
"""


def test_a_result_keeps_the_tags_of_a_problem_file_and_a_checkpoint_notices_their_change(tmp_path, monkeypatch):
    monkeypatch.setattr("opnep.files.checkpoints.INTERVAL", 0)
    for name in "plate.xdmf", "plate_subdomains.xdmf":
        shutil.copy(DOLFIN / name, tmp_path)
    walls, problem = written(tmp_path / "walls.xdmf", meshtags("0 1 1 2", [4, 4])), written(tmp_path / "a.toml", GAME)
    result = op.read_game(problem).solve(checkpoint=tmp_path / "checkpoint.npz")
    result.save(tmp_path / "result.npz")
    resumed = op.read_game(problem).solve(checkpoint=tmp_path / "checkpoint.npz", resume=True)
    written(walls, meshtags("0 1 1 2", [4, 3]))
    with pytest.raises(op.InputError, match="solve without resuming"):
        op.read_game(problem).solve(checkpoint=tmp_path / "checkpoint.npz", resume=True)
    stored = op.load(tmp_path / "result.npz").game
    assert (area(stored.mesh, "4"), volume(stored.mesh, "2")) == pytest.approx((2, 2))
    assert stored.solve().costs == pytest.approx(result.costs) == resumed.costs


def test_a_box_takes_no_tags(tmp_path):
    text = '[mesh]\nlower=[0]\nupper=[1]\ncells=4\ntags="a.xdmf"\n[[player]]\nalpha=1'
    with pytest.raises(op.InputError, match="mesh: tags goes with file"):
        op.read_game(written(tmp_path / "a.toml", text))
