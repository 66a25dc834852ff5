"""Hexahedra, prisms and pyramids are cut into tetrahedra that conform."""

from itertools import pairwise

import gmsh
import meshio
import numpy as np
import pytest
from mesh_checks import area, modelling, outer_area, volume, written
from support import MESHES

import opnep as op

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]], float)
TETRAHEDRON, HEXAHEDRON, PRISM, PYRAMID = 4, 5, 6, 7


def tower(model, n, seed=0):
    """The box (0, 2) x (0, 1) x (0, 2): hexahedra beside prisms below z = 1, and pyramids and tetrahedra above."""
    geo = model.geo
    for x, y in (0, 0), (1, 0), (2, 0), (2, 1), (1, 1), (0, 1):
        geo.addPoint(x, y, 0, 1 / n)
    for ends in (1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 1), (2, 5):
        geo.mesh.setTransfiniteCurve(geo.addLine(*ends), n + 1)
    floors = [(2, geo.addPlaneSurface([geo.addCurveLoop(loop)])) for loop in ([1, 7, 5, 6], [2, 3, 4, -7])]
    geo.mesh.setTransfiniteSurface(1)
    geo.mesh.setRecombine(2, 1)
    below = geo.extrude(floors, 0, 0, 1, [n], recombine=True)
    geo.extrude([below[0], below[6]], 0, 0, 1)
    geo.synchronize()

    def within(d, *box):
        return [tag for _, tag in model.getEntitiesInBoundingBox(*np.add(box, [-0.01] * 3 + [0.01] * 3), d)]

    model.addPhysicalGroup(3, within(3, 0, 0, 0, 1, 1, 1), 1, "bricks")
    model.addPhysicalGroup(3, within(3, 1, 0, 0, 2, 1, 1), 2, "prisms")
    model.addPhysicalGroup(3, within(3, 0, 0, 1, 2, 1, 2), 3, "attic")
    model.addPhysicalGroup(2, within(2, 0, 0, 0, 2, 0, 2), 4, "front")
    model.addPhysicalGroup(2, within(2, 0, 0, 1, 2, 1, 1), 5, "ceiling")
    order = gmsh.option.getNumber("Mesh.ElementOrder")
    gmsh.option.setNumber("Mesh.ElementOrder", 1)
    model.mesh.generate(3)
    assert set(model.mesh.getElementTypes(3)) == {TETRAHEDRON, HEXAHEDRON, PRISM, PYRAMID}
    model.mesh.setOrder(int(order))
    nodes = model.mesh.getNodes()[0]
    model.mesh.renumberNodes(nodes, np.random.default_rng(seed).permutation(nodes))


def assert_is_tower(mesh, names=("1", "2", "3", "4", "5")):
    assert (volume(mesh), outer_area(mesh)) == pytest.approx((4, 16))
    assert [volume(mesh, name) for name in names[:3]] == pytest.approx([1, 1, 2])
    assert [area(mesh, name) for name in names[3:]] == pytest.approx([4, 2])


NAMES = "bricks", "prisms", "attic", "front", "ceiling"
SECOND, SERENDIPITY = {"ElementOrder": 2}, {"ElementOrder": 2, "SecondOrderIncomplete": 1}


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        ("msh", {}),
        ("msh", {"MshFileVersion": 2.2}),
        ("msh", {"MshFileVersion": 2.2, "Binary": 1, **SERENDIPITY}),
        ("msh", {"Binary": 1, **SECOND}),
        ("msh", {"ElementOrder": 3}),
        ("msh", {"ElementOrder": 4, "SecondOrderIncomplete": 1}),
        ("msh", {"ElementOrder": 5}),
        ("vtk", {}),
        ("vtk", {"Binary": 1, **SERENDIPITY}),
        ("inp", {}),
        ("inp", SERENDIPITY),
        ("med", {}),
        ("med", SERENDIPITY),
    ],
)
def test_a_mixed_mesh_of_gmsh_keeps_its_volume_and_groups_and_has_no_hanging_face(tmp_path, suffix, options):
    with modelling(**options) as model:
        tower(model, 2, seed=len(suffix) + len(options))
        gmsh.write(str(path := tmp_path / f"tower.{suffix}"))
    mesh = op.read_mesh(path)
    assert_is_tower(mesh, NAMES) if suffix in ("msh", "inp", "med") else assert_is_tower(mesh)


@pytest.mark.parametrize("suffix", ["vtu", "xdmf", "mesh"])
def test_a_mixed_mesh_that_meshio_converted_keeps_its_groups_and_its_fields(tmp_path, suffix):
    with modelling() as model:
        tower(model, 2)
        gmsh.write(str(tmp_path / "tower.msh"))
    source = meshio.read(tmp_path / "tower.msh")
    tags = source.cell_data["gmsh:physical"]
    cell_data, point_data = {"tag": tags, "k": [1.5 * each for each in tags]}, {"T": source.points @ [1, 2, 3]}
    meshio.write(path := tmp_path / f"tower.{suffix}", meshio.Mesh(source.points, source.cells, point_data, cell_data))
    assert_is_tower(op.read_mesh(path))
    if suffix == "mesh":
        return  # The format has no fields.
    x = np.array([[0.3, 1.6, 0.8], [0.4, 0.7, 0.1], [0.2, 0.9, 1.1]])
    assert op.read_data(path, "k")(x) == pytest.approx([1.5, 3, 4.5])
    assert op.read_data(path, "T")(x) == pytest.approx([1, 2, 3] @ x)


def test_values_at_the_corners_of_each_solid_may_jump(tmp_path):
    with modelling() as model:
        tower(model, 1)
        view = gmsh.view.add("T")
        for kind, cells, nodes in zip(*model.mesh.getElements(3), strict=True):
            x = np.array([model.mesh.getNode(node)[0] for node in nodes]).reshape(len(cells), -1, 3)
            gmsh.view.addModelData(view, 0, "", "ElementNodeData", cells, x @ [1, 2, 3] + 10 * (kind == PRISM), 0, 1)
        gmsh.view.write(view, str(tmp_path / "T.msh"))
    x = np.array([[0.3, 1.6, 0.8], [0.4, 0.7, 0.1], [0.2, 0.9, 1.1]])
    assert op.read_data(tmp_path / "T.msh")(x) == pytest.approx([1, 2, 3] @ x + [0, 10, 0])


def test_a_manufactured_solution_converges_at_order_2_on_mixed_meshes(tmp_path):
    """y = exp(x1) cos(x2 + 1) + x3² has −Δy = −2, and its flux is given through the quadrilaterals of the front."""
    exact, errors, sizes = "exp(x1)*cos(x2 + 1) + x3^2", [], []
    sides = op.Dirichlet(["x1_min", "x1_max", "x2_max", "x3_min", "x3_max"], exact)
    equation = op.Elliptic(source=-2, boundary=[sides, op.Neumann("front", "exp(x1)*sin(1)")])
    for n in 3, 6, 12:
        # Gmsh's smoothing of the pyramids would fold some tetrahedra of the finest mesh.
        with modelling(Binary=1, MeshSizeMax=1 / n, OptimizePyramids=-1) as model:
            tower(model, n)
            gmsh.write(str(tmp_path / "tower.msh"))
        mesh = op.read_mesh(tmp_path / "tower.msh")
        assert_is_tower(mesh)
        fem = op.discretize(mesh, "scipy")
        errors.append((fem.solution_operator(equation)(0) - fem.l2.function(exact)).norm())
        sizes.append(1 / n)
    assert np.diff(np.log(errors)) / np.diff(np.log(sizes)) == pytest.approx(2, abs=0.1)


def test_tetrahedra_that_gmsh_split_into_hexahedra_fill_their_storeys():
    mesh = op.read_mesh(MESHES / "storeys_hexahedra.msh", refine=1)
    assert (volume(mesh, "low"), volume(mesh), area(mesh, "roof"), outer_area(mesh)) == pytest.approx((0.5, 1, 1, 6))


def abaqus(points, cells, kind="C3D8"):
    nodes = [f"{k}, {x}, {y}, {z}" for k, (x, y, z) in enumerate(np.asarray(points, float), 1)]
    rows = [", ".join(map(str, [k, *np.add(cell, 1)])) for k, cell in enumerate(cells, 1)]
    return "\n".join(["*NODE", *nodes, f"*ELEMENT, TYPE={kind}, ELSET=all", *rows, ""])


def renumbered(points, cells, seed):
    order = np.random.default_rng(seed).permutation(len(points))
    return np.asarray(points)[order], np.argsort(order)[np.asarray(cells)]


@pytest.mark.parametrize(
    "cells",
    [
        [[0, 1, 2, 2, 4, 5, 6, 6], [0, 0, 2, 3, 4, 4, 6, 7]],
        [[0, 1, 2, 3, 6, 6, 6, 6], [0, 1, 5, 4, 6, 6, 6, 6], [0, 3, 7, 4, 6, 6, 6, 6]],
        [[0, 1, 2, 2, 4, 5, 6, 6], [0, 2, 6, 4, 7, 7, 7, 7], [0, 2, 3, 3, 7, 7, 7, 7]],
    ],
    ids=["prisms", "pyramids", "prism, pyramid and tetrahedron"],
)
def test_hexahedra_with_repeated_nodes_fill_a_cube(tmp_path, cells):
    for seed in range(12):
        mesh = op.read_mesh(written(tmp_path / "a.inp", abaqus(*renumbered(CUBE, cells, seed))))
        assert (volume(mesh, "all"), outer_area(mesh)) == pytest.approx((1, 6))


def test_a_hexahedron_that_lies_against_tetrahedra_takes_their_diagonal(tmp_path):
    points = np.vstack([CUBE, [[0.5, 0.5, 2.5], [0.5, 0.5, -1.5]]])
    tetrahedra = np.array([[4, 5, 6, 8], [4, 6, 7, 8], [0, 1, 3, 9], [1, 2, 3, 9]])
    for seed in range(12):
        moved, cells = renumbered(points, [range(8)], seed)
        rows = [", ".join(map(str, [k, *row + 1])) for k, row in enumerate(renumbered(points, tetrahedra, seed)[1], 2)]
        text = abaqus(moved, cells) + "\n".join(["*ELEMENT, TYPE=C3D4", *rows])
        mesh = op.read_mesh(written(tmp_path / "a.inp", text))
        assert (volume(mesh), outer_area(mesh)) == pytest.approx((2, 4 + 4 * np.hypot(0.5, 1.5)))


def test_a_quadrilateral_with_a_repeated_node_is_a_triangle(tmp_path):
    mesh = op.read_mesh(written(tmp_path / "a.inp", abaqus(CUBE[:4], [[0, 1, 2, 2], [0, 0, 2, 3]], "CPS4")))
    assert (len(mesh.cells), volume(mesh)) == pytest.approx((2, 1))


@pytest.mark.parametrize("notch", [0.3, 0.5], ids=["reentrant", "flat"])
def test_a_column_over_a_quadrilateral_that_is_not_convex_is_cut_inside(tmp_path, notch):
    """The square is two quadrilaterals that meet in the point (notch, notch)."""
    base = [(0, 0), (1, 0), (1, 1), (0, 1), (notch, notch)]
    points = [(x, y, z) for z in range(6) for x, y in base]
    quads = np.array([[0, 1, 4, 3], [1, 2, 3, 4]])
    cells = [[*(quad + low), *(quad + high)] for quad in quads for low, high in pairwise(range(0, 30, 5))]
    for seed in range(12):
        mesh = op.read_mesh(written(tmp_path / "a.inp", abaqus(*renumbered(points, cells, seed))))
        assert (volume(mesh), outer_area(mesh)) == pytest.approx((5, 22))


def test_thin_warped_layers_are_cut_without_folds_however_their_nodes_are_numbered(tmp_path):
    x, y, z = np.mgrid[0:1:7j, 0:1:7j, 0:1e-3:5j]
    numbers = np.arange(x.size).reshape(x.shape)
    cells = np.column_stack([numbers[i : i + 6, j : j + 6, k : k + 4].ravel() for i, j, k in CUBE.astype(int)])
    points = np.column_stack([x.ravel(), y.ravel(), (z + x * y).ravel()])
    mesh = op.read_mesh(written(tmp_path / "a.inp", abaqus(*renumbered(points, cells, 0))))
    assert volume(mesh) == pytest.approx(1e-3)


@pytest.mark.parametrize("cell", [[0, 1, 3, 2, 4, 5, 7, 6], [0, 1, 2, 3, 0, 1, 2, 3]], ids=["twisted", "collapsed"])
def test_a_hexahedron_without_an_inside_is_refused(tmp_path, cell):
    with pytest.raises(op.InputError, match=r"the cell at \(.*\) (is flat, or so distorted|has no volume)"):
        op.read_mesh(written(tmp_path / "a.inp", abaqus(CUBE, [cell])))


@pytest.mark.parametrize(
    ("kind", "corners", "centres"),
    [
        ("C3D8", range(8), [(3, 3, 0), (3, 3, 6), (3, 0, 3), (6, 3, 3), (3, 6, 3), (0, 3, 3)]),
        ("C3D6", [0, 1, 3, 4, 5, 7], [(2, 2, 0), (2, 2, 6), (3, 0, 3), (3, 3, 3), (0, 3, 3)]),
    ],
)
def test_the_faces_of_solids_have_the_numbers_of_abaqus(tmp_path, kind, corners, centres):
    surfaces = "".join(f"*SURFACE, NAME=f{k}\nall, S{k + 1}\n" for k in range(len(centres)))
    mesh = op.read_mesh(written(tmp_path / "a.inp", abaqus(6 * CUBE, [list(corners)], kind) + surfaces))
    found = [mesh.points[np.unique(mesh.boundaries[f"f{k}"])].mean(axis=0) for k in range(len(centres))]
    np.testing.assert_allclose(found, centres)


@pytest.mark.parametrize("shell", ["1, 2, 3, 4", "2, 3, 4, 1"])
def test_a_quadrilateral_on_two_tetrahedra_is_cut_as_they_are(tmp_path, shell):
    text = abaqus(CUBE[:5], [[0, 1, 2, 4], [0, 2, 3, 4]], "C3D4") + f"*ELEMENT, TYPE=S4, ELSET=skin\n3, {shell}\n"
    assert area(op.read_mesh(written(tmp_path / "a.inp", text)), "skin") == pytest.approx(1)


@pytest.mark.parametrize("kind", ["image", "rectilinear", "structured", "voxels"])
def test_the_grids_of_vtk_are_solids_with_their_cell_data(tmp_path, kind):
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonDataModel import vtkImageData, vtkRectilinearGrid
    from vtkmodules.vtkFiltersCore import vtkAppendFilter
    from vtkmodules.vtkFiltersGeneral import vtkImageDataToPointSet
    from vtkmodules.vtkIOLegacy import vtkDataSetWriter

    grid = vtkImageData(dimensions=(4, 3, 2), spacing=(1, 0.5, 2), origin=(1, 0, 0))
    if kind == "rectilinear":
        x, y, z = (numpy_to_vtk(np.array(axis, float), deep=True) for axis in ([1, 2, 3, 4], [0, 0.5, 1], [0, 2]))
        grid = vtkRectilinearGrid(dimensions=(4, 3, 2), x_coordinates=x, y_coordinates=y, z_coordinates=z)
    (tags := numpy_to_vtk(np.arange(6, dtype="i4"), deep=True)).SetName("part")
    grid.GetCellData().AddArray(tags)
    if convert := {"structured": vtkImageDataToPointSet, "voxels": vtkAppendFilter}.get(kind):
        grid = convert()(grid)
    vtkDataSetWriter(file_name=str(tmp_path / "a.vtk"), input_data=grid).Write()
    mesh = op.read_mesh(tmp_path / "a.vtk")
    assert (volume(mesh), outer_area(mesh), volume(mesh, "5")) == pytest.approx((6, 22, 1))
    assert mesh.points[np.unique(mesh.cells[mesh.regions["5"]])].mean(axis=0) == pytest.approx([3.5, 0.75, 1])


def test_curved_solids_get_a_warning(tmp_path):
    with modelling(ElementOrder=2, SubdivisionAlgorithm=2, MeshSizeMin=2) as model:
        model.occ.addCylinder(0, 0, 0, 0, 0, 1, 1)
        model.occ.synchronize()
        model.mesh.generate(3)
        gmsh.write(str(tmp_path / "a.msh"))
    with pytest.warns(UserWarning, match="only their corners are used"):
        assert volume(op.read_mesh(tmp_path / "a.msh")) == pytest.approx(np.pi, rel=0.05)
