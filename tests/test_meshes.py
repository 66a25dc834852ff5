import meshio
import numpy as np
import pytest
from support import MESHES, unit_box

import opnep as op


def test_curved_cells_and_unjoined_parts_get_a_warning():
    with pytest.warns(UserWarning, match="only their corners are used"):
        curved = op.read_mesh(MESHES / "disk_order_2.msh")
    assert curved.volumes.sum() == pytest.approx(op.read_mesh(MESHES / "disk_untagged.msh").volumes.sum())
    with pytest.warns(UserWarning, match=r"nodes coincide, as at \(1, 0\)"):
        op.read_mesh(MESHES / "rooms_unjoined.msh")


def test_a_quadrilateral_that_is_not_convex_is_cut_inside(tmp_path):
    dart = np.array([[0, 0, 0], [2, 1, 0], [0, 2, 0], [1, 1, 0]], float)
    for turn in range(4):
        meshio.write_points_cells(tmp_path / "dart.vtu", dart, [("quad", [np.roll(range(4), turn)])])
        assert op.read_mesh(tmp_path / "dart.vtu").volumes.sum() == pytest.approx(1)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_hat_functions_interpolate_vertex_values_within_the_cells_of_the_box(dimension):
    box = op.Box([-1, 0, 2][:dimension], [1, 3, 3][:dimension], [3, 2, 4][:dimension])
    mesh, rng = box.mesh(), np.random.default_rng(0)
    shares, values = rng.dirichlet(np.ones(dimension + 1), len(mesh.cells)), rng.random(len(mesh.points))
    points = np.einsum("ck,ckd->dc", shares, mesh.points[mesh.cells])
    np.testing.assert_allclose(box.hats(points) @ values, (shares * values[mesh.cells]).sum(axis=1))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: op.Box([0, 0], [1], 4), "lower must lie below upper"),
        (lambda: op.Box([0], [0], 4), "lower must lie below upper"),
        (lambda: op.Box(0, 1, 4), "list of 1 to 3"),
        (lambda: unit_box(2, 2.5), "positive whole number"),
        (lambda: unit_box(2, [4, 0]), "positive whole number"),
        (lambda: op.Mesh([[0, 0], [1, 1], [2, 2]], [[0, 1, 2]]), "no volume"),
        (lambda: op.Mesh([0, 1], [[0, 2]]), "from 0 to 1"),
        (lambda: op.Mesh([0, 1], [[0, 1]], refine=-1), "refine"),
        (lambda: op.read_mesh(MESHES / "disk_rim_only.msh"), "group of the whole domain missing"),
        (lambda: op.read_mesh(MESHES / "make.py"), "name ends in .msh"),
        (lambda: op.read_mesh(MESHES / "absent.msh"), "absent.msh: cannot read"),
    ],
)
def test_bad_meshes_are_refused(make, message):
    with pytest.raises(op.InputError, match=message):
        make()


@pytest.mark.parametrize("share", [0, 0.02, 0.3, 0.9])
def test_a_file_that_is_cut_short_is_refused(tmp_path, share):
    content = (MESHES / "rooms_41.msh").read_bytes()
    (tmp_path / "cut.msh").write_bytes(content[: int(share * len(content))])
    with pytest.raises(op.InputError, match=r"cut\.msh: .*damaged"):
        op.read_mesh(tmp_path / "cut.msh")
