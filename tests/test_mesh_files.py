"""Files that Gmsh, VTK and meshio write while the tests run."""

import gmsh
import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_checks import modelling

import opnep as op

CORNERS = [(0, 0), (1, 0), (3, 0), (3, 1), (1, 1), (0, 1)]
CURVES = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 1), (2, 5)]
LENGTHS = [np.linalg.norm(np.subtract(CORNERS[a - 1], CORNERS[b - 1])) for a, b in CURVES]
AREAS = [1, 2]
SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.0]])
HALVES = np.array([[0, 1, 2], [0, 2, 3]])


def two_rooms(model, axes=(0, 1)):
    """Two rectangles that share the curve 7."""
    for corner in CORNERS:
        point = np.full(3, 0.25)
        point[list(axes)] = corner
        model.geo.addPoint(*point, 0.5)
    for ends in CURVES:
        model.geo.addLine(*ends)
    for loop in [1, 7, 5, 6], [2, 3, 4, -7]:
        model.geo.addPlaneSurface([model.geo.addCurveLoop(loop)])
    model.geo.synchronize()


def length(mesh, name):
    return np.linalg.norm(np.diff(mesh.points[mesh.boundaries[name]], axis=1), axis=2).sum()


def signed_subsets(count):
    chosen = st.lists(st.integers(1, count), min_size=1, unique=True)
    return chosen.flatmap(lambda tags: st.tuples(*(st.sampled_from([tag, -tag]) for tag in tags)))


def groups(count):
    return st.lists(st.tuples(signed_subsets(count), st.sampled_from(["", "a", "b", "wall 1", "Süd"])), max_size=3)


@settings(max_examples=120)
@given(
    curves=groups(7),
    surfaces=groups(2),
    axes=st.sampled_from([(0, 1), (0, 2), (1, 2)]),
    layout=st.sampled_from([(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1), (4.0, 0)]),
    flags=st.fixed_dictionaries(
        {key: st.sampled_from([0, 0, 1]) for key in ("SaveAll", "SaveParametric", "RecombineAll")}
    ),
    order=st.integers(1, 3),
    parts=st.sampled_from([1, 1, 2]),
    seed=st.integers(0, 99),
)
def test_a_model_that_gmsh_writes_in_any_way_arrives_whole(
    tmp_path_factory, curves, surfaces, axes, layout, flags, order, parts, seed
):
    path, rng, expected = tmp_path_factory.getbasetemp() / "model.msh", np.random.default_rng(seed), {}
    with modelling(MshFileVersion=layout[0], Binary=layout[1], **flags) as model:
        two_rooms(model, axes)
        for d, listed in {1: curves, 2: [*surfaces, ((1, 2), "")]}.items():
            for tag, (members, name) in zip(rng.permutation(9).tolist(), listed, strict=False):
                name = "" if (d, name) in expected else name
                model.addPhysicalGroup(d, members, tag + 1, name)
                expected |= {(d, key): np.abs(members) - 1 for key in (str(tag + 1), name) if key}
        model.mesh.generate(2)
        model.mesh.setOrder(order)
        nodes, cells = model.mesh.getNodes()[0], np.concatenate(model.mesh.getElements()[1])
        model.mesh.renumberNodes(nodes, 1 + rng.choice(7 * len(nodes), len(nodes), replace=False))
        model.mesh.renumberElements(cells, 1 + rng.choice(7 * len(cells), len(cells), replace=False))
        if parts > 1:
            model.mesh.partition(parts)
        gmsh.write(str(path))
    mesh = op.read_mesh(path)
    assert mesh.volumes.sum() == pytest.approx(3)
    assert np.ptp(mesh.points, axis=0) == pytest.approx([3, 1])
    for (d, name), members in expected.items():
        if layout[0] == 2.2 and flags["SaveAll"]:
            assert name not in {**mesh.regions, **mesh.boundaries}
            assert name.isdigit() or "SaveAll" in mesh.remarks[name]
        elif d == 1:
            assert length(mesh, name) == pytest.approx(np.take(LENGTHS, members).sum())
        else:
            assert mesh.volumes[mesh.regions[name]].sum() == pytest.approx(np.take(AREAS, members).sum())


@pytest.mark.parametrize("kind", ["NodeData", "ElementData", "ElementNodeData"])
@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)])
def test_data_follows_its_tags_through_all_times(tmp_path, kind, version, binary):
    with modelling(MshFileVersion=version, Binary=binary) as model:
        two_rooms(model)
        for d, members in (1, [1, 2]), (2, [1, 2]), (2, [2]):
            model.addPhysicalGroup(d, members)
        model.mesh.generate(2)
        nodes, x, _ = model.mesh.getNodes()
        x1 = dict(zip(nodes, x[::3], strict=True))
        (cells,), (corners,) = model.mesh.getElements(2)[1:]
        at_corners = np.reshape([x1[node] for node in corners], (-1, 3))
        tags, values = {
            "NodeData": (nodes, x[::3, None]),
            "ElementData": (cells, 1.0 * (at_corners.mean(axis=1, keepdims=True) > 1)),
            "ElementNodeData": (cells, at_corners),
        }[kind]
        view, order = gmsh.view.add("T"), np.random.default_rng(0).permutation(len(tags))
        for step, time in enumerate([0, 2, 10]):
            gmsh.view.addModelData(view, step, "", kind, tags[order], (values + time**2)[order].tolist(), time, 1)
        gmsh.view.write(view, str(tmp_path / "T.msh"))
    x, in_space = np.array([[0.4, 2.2], [0.3, 0.6]]), np.array([0, 1] if kind == "ElementData" else [0.4, 2.2])
    assert op.read_data(tmp_path / "T.msh")(x, np.array([1, 6])) == pytest.approx(np.add(in_space, [2, 52]))
    assert op.read_data(tmp_path / "T.msh", at=10)(x) == pytest.approx(in_space + 100)
    with pytest.raises(op.InputError, match="choose a time with at"):
        op.read_data(tmp_path / "T.msh")(x)


@pytest.mark.parametrize(
    ("suffix", "options", "wall", "room"),
    [
        ("inp", {"SaveGroupsOfNodes": 1}, "wall", "east"),
        ("inp", {"ElementOrder": 2, "RecombineAll": 1}, "wall", "east"),
        ("vtk", {}, "5", "9"),
        ("vtk", {"Binary": 1, "ElementOrder": 2}, "5", "9"),
        ("mesh", {"SaveElementTagType": 2}, "5", "9"),
    ],
)
def test_other_formats_keep_their_groups(tmp_path, suffix, options, wall, room):
    with modelling(**options) as model:
        two_rooms(model)
        for group in (1, [1, 2, 3], 5, "wall"), (2, [1], 8, "west"), (2, [2], 9, "east"):
            model.addPhysicalGroup(*group)
        model.mesh.generate(2)
        gmsh.write(str(tmp_path / f"rooms.{suffix}"))
    mesh = op.read_mesh(tmp_path / f"rooms.{suffix}")
    assert (length(mesh, wall), mesh.volumes[mesh.regions[room]].sum()) == pytest.approx((4, 2))


def test_an_assembly_of_abaqus_has_its_sets_and_surfaces(tmp_path):
    (tmp_path / "job.inp").write_text(
        "*Heading\n** A plate\n*Part, name=Plate\n*Node\n 10, 0., 0.\n 20, 2., 0.\n 40, 0., 1.\n 30, 2., 1.\n"
        "*Element, type=DC2D3\n7, 10, 20, 30\n9, 10, 30,\n 40\n*Elset, elset=Upper\n9,\n*End Part\n"
        "*Assembly, name=A\n*Instance, name=Plate-1, part=Plate\n 5., 0., 0.\n*End Instance\n"
        '*Nset, nset="Left side", instance=Plate-1\n10, 40\n*Elset, elset=_all, internal, generate\n7, 9, 2\n'
        "*Elset, elset=again\nUPPER\n*Surface, type=ELEMENT, name=Top\nPlate-1.Upper, S2\n*End Assembly\n"
    )
    mesh = op.read_mesh(tmp_path / "job.inp")
    assert (length(mesh, "Left side"), length(mesh, "Top"), mesh.points[:, 0].min()) == (1, 2, 5)
    assert [len(mesh.regions[name]) for name in ("Upper", "_all", "again")] == [1, 2, 1]


def vtk_square(kind):
    from vtkmodules import vtkCommonDataModel as model
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonCore import vtkPoints, vtkStringArray

    x = SQUARE[[0, 1, 3, 2]]
    grid = {"image": model.vtkImageData, "strip": model.vtkPolyData}.get(kind, model.vtkUnstructuredGrid)()
    if kind == "image":
        grid.SetDimensions(2, 2, 1)
    else:
        (points := vtkPoints()).SetData(numpy_to_vtk(x, deep=True))
        grid.SetPoints(points)
        grid.Allocate(1)
        grid.InsertNextCell(
            {"pixel": 8, "polygon": 7, "strip": 6}[kind], 4, [0, 1, 3, 2] if kind == "polygon" else range(4)
        )
    (values := numpy_to_vtk(x @ [1, 2, 0], deep=True)).SetName("heat flux")
    values.SetComponentName(0, "first")
    grid.GetPointData().SetScalars(values)
    for data in grid.GetFieldData(), grid.GetCellData():
        (text := vtkStringArray()).SetName("remark")
        text.InsertNextValue("made by a filter " * 9)
        data.AddArray(text)
    return grid


@pytest.mark.parametrize("kind", ["pixel", "polygon"])
@pytest.mark.parametrize(
    "settings",
    [
        ["SetDataModeToAscii"],
        ["SetDataModeToBinary", "SetCompressorTypeToNone"],
        ["SetDataModeToBinary", "SetCompressorTypeToLZMA", "SetHeaderTypeToUInt64"],
        ["SetDataModeToAppended", "SetByteOrderToBigEndian"],
        ["SetDataModeToAppended", "EncodeAppendedDataOff"],
    ],
)
def test_every_layout_of_vtu_is_read(tmp_path, kind, settings):
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    writer = vtkXMLUnstructuredGridWriter(file_name=str(tmp_path / "a.vtu"), input_data=vtk_square(kind))
    for setting in [*settings, "Write"]:
        getattr(writer, setting)()
    assert op.read_data(tmp_path / "a.vtu")(np.array([[0.7], [0.2]])) == pytest.approx(1.1)


@pytest.mark.parametrize("kind", ["pixel", "strip", "image"])
@pytest.mark.parametrize(("version", "layout"), [(42, 1), (42, 2), (51, 1), (51, 2)])
def test_every_layout_of_legacy_vtk_is_read(tmp_path, kind, version, layout):
    from vtkmodules.vtkIOLegacy import vtkDataSetWriter

    path = tmp_path / "a.vtk"
    vtkDataSetWriter(file_name=str(path), input_data=vtk_square(kind), file_version=version, file_type=layout).Write()
    assert op.read_data(path, "heat flux")(np.array([[0.7], [0.2]])) == pytest.approx(1.1)


@pytest.mark.parametrize("layout", ["HDF", "XML"])
def test_a_series_in_xdmf_keeps_its_steps(tmp_path, monkeypatch, layout):
    monkeypatch.chdir(tmp_path)
    with meshio.xdmf.TimeSeriesWriter("T.xdmf", layout) as writer:
        writer.write_points_cells(SQUARE, [("triangle", HALVES)])
        for time in 0, 1, 3:
            writer.write_data(time, point_data={"T": SQUARE[:, 0] + time**2})
    data = op.read_data("T.xdmf", time_scale=2)
    assert data(np.array([[0.5], [0.2]]), np.array([4])) == pytest.approx(5.5)
    players = [op.Player(target=data, alpha=1)]
    op.Game(op.Box([0, 0], [1, 1], 4), players, equation=op.Parabolic(), time=op.Time(6, 3)).solve().save("a.npz")
    assert op.load("a.npz").game.players[0].target(np.array([[0.5], [0.2]]), np.array([4])) == pytest.approx(5.5)


def test_tags_in_further_grids_of_xdmf_are_groups(tmp_path):
    def item(rows):
        shape, text = " ".join(map(str, rows.shape)), " ".join(map(str, rows.ravel()))
        return (
            f'<DataItem Dimensions="{shape}" NumberType="{"Int" if rows.dtype == int else "Float"}">{text}</DataItem>'
        )

    def grid(kind, cells, more):
        return f'<Grid><Topology TopologyType="{kind}">{item(cells)}</Topology>{more}</Grid>'

    def tags(name, values):
        return f'<Attribute Name="{name}" Center="Cell">{item(np.array(values))}</Attribute>'

    mesh = grid("Triangle", HALVES, f'<Geometry GeometryType="XY">{item(SQUARE[:, :2])}</Geometry>')
    others = (
        grid("PolyLine", np.array([[0, 1], [1, 2]]), tags("walls", [4, 4])),
        grid("Triangle", HALVES[1:], tags("c", [2])),
    )
    (tmp_path / "a.xdmf").write_text(f"<Xdmf><Domain>{mesh}{''.join(others)}</Domain></Xdmf>")
    mesh = op.read_mesh(tmp_path / "a.xdmf")
    assert (length(mesh, "4"), len(mesh.cells), len(mesh.regions["2"])) == (2, 2, 1)


@pytest.mark.parametrize(
    ("second", "joined"),
    [
        ((0.4, 0.4, 0, 0.05, 0.05), False),
        ((1, 0.33, 0, 1, 0.2), False),
        ((0.9, 0.9, 0, 1, 1), False),
        ((1.01, 0, 0, 1, 1), True),
    ],
)
@pytest.mark.parametrize("unit", [1e-6, 1e3])
def test_parts_that_meet_without_shared_nodes_are_reported(tmp_path, recwarn, second, joined, unit):
    with modelling(ScalingFactor=unit) as model:
        model.occ.addRectangle(0, 0, 0, 1, 1)
        model.occ.addRectangle(*second)
        model.occ.synchronize()
        model.mesh.setSize(model.getEntities(0)[4:], second[4] / 12)
        model.mesh.generate(2)
        gmsh.write(str(tmp_path / "parts.msh"))
    op.read_mesh(tmp_path / "parts.msh")
    assert ["without sharing nodes" in str(each.message) for each in recwarn] == [True] * (not joined)


def test_a_group_that_is_no_boundary_says_why(tmp_path):
    with modelling() as model:
        two_rooms(model)
        for group in (0, [1], 1, "corner"), (1, [7], 2, "door"), (2, [1, 2], 3, "floor"):
            model.addPhysicalGroup(*group)
        model.mesh.generate(2)
        gmsh.write(str(tmp_path / "a.msh"))
    fem = op.discretize(op.read_mesh(tmp_path / "a.msh", 1), "scipy")
    for name, why in {"corner": "consists of points", "door": "inside the domain", "floor": "has a region"}.items():
        with pytest.raises(op.InputError, match=why):
            fem.evaluation(op.Boundary(name))
