import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import unit_box

import opnep as op

AXES = [
    ("x", "y"),
    ("X [m]", "Y [m]"),
    ("x_m", "y_m"),
    ("x/m", "y/m"),
    ("x1", "x2"),
    ("x0", "x1"),
    ("X Location (m)", "Y Location (m)"),
    ("x-coordinate", "y-coordinate"),
    ("Points:0", "Points:1"),
    ("pos_x", "pos_y"),
    ("Easting", "Northing"),
    ("lon", "lat"),
]
THIRD = {"x": "z", "X [m]": "Z [m]", "x_m": "z_m", "x1": "x3", "Points:0": "Points:2", "pos_x": "pos_z"}
TIMES = ["t", "time", "Time (s)", "time_s", "t [s]", "t/s", "T [s]", "Zeit", "elapsed time", "seconds"]
VALUES = ["T", "temp", "Temperature (K)", "p_Pa", "u", "t [°C]"]
TITLES = [["Bench 3"], ["Grid size", "3", "3"], ["run", "7"], ["Date", "2024-01-05"], ["Range of x", "0", "1", "m"]]


def plane(x, y, t=0):
    return 950 + 400 * x + 1000 * y + 250 * t


def read(tmp_path, text, *arguments, **keys):
    (tmp_path / "table.csv").write_text(text, encoding="utf-8")
    return op.read_data(tmp_path / "table.csv", *arguments, **keys)


@st.composite
def spellings(draw):
    """The text of a table of `plane`, and whether it has times."""
    separator, (x, y) = draw(st.sampled_from([",", ", ", ";", "\t", "|", " "])), draw(st.sampled_from(AXES))
    in_time, mark = draw(st.booleans()), "." if "," in separator else draw(st.sampled_from(".,"))
    thousands = draw(st.sampled_from(["", "'", {".": ",", ",": "."}[mark]]))
    digits, comment = draw(st.sampled_from([1, 2, 3, 6])), draw(st.sampled_from(["", "", "# ", "% ", "// ", "! "]))
    points = [(a, b, t) for a in (0, 0.5, 1) for b in (0, 0.5, 1) for t in ([0, 1, 2] if in_time else [0])]
    a, b, t = np.array(draw(st.permutations(points))).T
    columns = {x: a, y: b, draw(st.sampled_from(VALUES)): plane(a, b, t)}
    columns |= {draw(st.sampled_from(TIMES)): t} if in_time else {}
    columns |= {THIRD[x]: 0 * a + 0.5} if x in THIRD and draw(st.booleans()) else {}
    columns |= {"id": 1 + np.arange(len(a))} if draw(st.booleans()) else {}
    names = draw(st.permutations(list(columns)))

    def line(cells):
        return separator.join(f'"{cell}"' if separator[0] in cell else cell for cell in cells)

    def number(value):
        text = f"{value:,.{digits}f}" if value % 1 or digits != 3 else f"{value:,.0f}"
        return text.translate({ord(","): thousands, ord("."): mark})

    titles = [comment + line(cells) for cells in draw(st.lists(st.sampled_from(TITLES), max_size=2))]
    rows = [line(number(columns[name][k]) for name in names) for k in range(len(a))]
    ending = draw(st.sampled_from([[], [""], ["End of data"]]))
    return draw(st.sampled_from(["\n", "\r\n"])).join([*titles, comment + line(names), *rows, *ending]), in_time


@settings(max_examples=400)
@given(spellings())
def test_a_table_in_any_ordinary_spelling_gives_its_values_or_names_the_ambiguity(tmp_path_factory, spelling):
    (text, in_time), x = spelling, np.array([[0.1, 0.7, 1.0], [0.3, 0.9, 0.0]])
    t = np.array([0.25, 1.5, 2.0]) * in_time
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            values = read(tmp_path_factory.getbasetemp(), text)(x, t if in_time else None)
        except (op.InputError, UserWarning) as ambiguity:
            assert "marks decimals or thousands" in str(ambiguity)
            return
    assert values == pytest.approx(plane(*x, t))


@pytest.mark.parametrize(
    "text",
    [
        "% Model: plate.mph\n% Nodes: 3\n% x    y    T (K)\n0 0 1\n1 0 2\n0 1 3\n",
        "# x, y, T\n0 0 1\n1 0 2\n0 1 3\n",
        "y;x;T\n[m];[m];[K]\n0;0;1\n0;1;2\n1;0;3\n",
        "y,x,T\nm,m,K\n0,0,1\n0,1,2\ny,x,T\n1,0,3\n",
        ",y,x,T\n0,0,0,1\n1,0,1,2\n2,1,0,3\n",
        'TITLE = "run"\nVARIABLES = "Y", "X", "T"\n0 0 1.D0\n0 1 2.D0\n1 0 0.3D1\n',
        "3,3,1\nx,y,T\n0,0,1\n1,0,2\n0,1,3\n",
        "x,y,z,T\n0,5,0,1\n1,5,0,2\n0,5,1,3\n",
        "Time,x,y,T\n7,0,0,1\n7,1,0,2\n7,0,1,3\n",
        "sensor,x,y,T\nA,0,0,1\nB,1,0,2\nC,0,1,3\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*line 1. passed over as a title")  # That is the title 3,3,1.
def test_the_exports_of_other_programs_are_read(tmp_path, text):
    assert read(tmp_path, text)(np.array([[0.25], [0.5]])) == pytest.approx(2.25)


def test_an_ambiguity_names_the_key_that_settles_it(tmp_path):
    x, thousands = np.array([[1.0], [0.0]]), "x\ty\tp\n0\t0\t950\n1\t0\t1,200\n0\t1\t1,500\n"
    with pytest.warns(UserWarning, match='comma of 1,200 in line 3 .* decimal = "."'):
        read(tmp_path, thousands)
    assert [read(tmp_path, thousands, decimal=mark)(x)[0] for mark in ".,"] == [1200, 1.2]
    unknown = "stage,x,y,T\n" + "".join(f"{k},{a},{b},{k}\n" for k in (0, 4) for a in (0, 1) for b in (0, 1))
    with pytest.warns(UserWarning, match='differ in the column "stage".* time = "stage"'):
        read(tmp_path, unknown, "T")
    assert read(tmp_path, unknown, "T", time="stage", at=1)(x) == 1
    assert read(tmp_path, unknown, "T", coordinates=["x", "y"])(x) == 2
    with pytest.raises(op.InputError, match="at is 5, but the data runs from 0 to 4"):
        read(tmp_path, unknown, time=1, at=5)
    unnamed = "T,across,along\n1,0,0\n2,0,1\n3,1,0\n"
    with pytest.warns(UserWarning, match="coordinates = "):
        read(tmp_path, unnamed)
    assert read(tmp_path, unnamed, coordinates=["along", "across"])(x) == 2


@pytest.mark.parametrize("unit", [1000, 100, 0.001])
def test_data_in_another_unit_is_noticed_and_scaled(tmp_path, unit):
    text = "x,y,T\n" + "".join(f"{a * unit},{b * unit},{plane(a, b)}\n" for a in (0, 1) for b in (0, 1))
    fem = op.discretize(unit_box(2, 4), "scipy")
    with pytest.warns(UserWarning, match="give the factor as scale"):
        fem.nodal.function(read(tmp_path, text))
    fem.nodal.function(read(tmp_path, text, scale=1))
    assert fem.nodal.function(read(tmp_path, text, scale=1 / unit)).values == pytest.approx(plane(*fem.nodal.points))


def test_the_problem_file_names_columns_and_scales(tmp_path):
    rows = "".join(f"{1000 * b};{60 * t};{1000 * a};{a + 2 * b + t}\n" for a in (0, 1) for b in (0, 1) for t in (0, 1))
    (tmp_path / "log.csv").write_text("up;clock;along;T\n" + rows)
    keys = 'coordinates = ["along", "up"], time = "clock", decimal = ",", scale = 1e-3, time_scale = "1/60"'
    (tmp_path / "game.toml").write_text(
        "[mesh]\nlower = [0, 0]\nupper = [1, 1]\ncells = 4\n[time]\nend = 1\nsteps = 2\n"
        f'[[player]]\nalpha = 1\ntarget = {{ file = "log.csv", {keys} }}\n'
    )
    target = op.read_game(tmp_path / "game.toml").players[0].target
    assert target(np.array([[0.5], [0.25]]), np.array([0.5])) == pytest.approx(1.5)


def test_times_in_another_unit_are_noticed(tmp_path):
    text = "x,time,T\n0,0,0\n1,0,0\n0,3600,1\n1,3600,1\n"
    with pytest.warns(UserWarning, match="time_scale"):
        op.discretize(unit_box(1, 4), "scipy", time=op.Time(1, 2)).nodal.function(read(tmp_path, text))


def test_points_far_from_the_origin_all_count(tmp_path):
    rng = np.random.default_rng(0)
    points, values = rng.random((300, 2)) + np.array([4e5, 5.6e6]), rng.random(300)
    text = "".join(f"{a!r},{b!r},{value!r}\n" for a, b, value in np.column_stack([points, values]).tolist())
    assert read(tmp_path, text)(points.T) == pytest.approx(values, abs=1e-5)


def test_fixed_sensors_are_triangulated_once_whatever_their_times(tmp_path, monkeypatch):
    from scipy import spatial

    rng, sizes, triangulate = np.random.default_rng(0), [], spatial.Delaunay
    monkeypatch.setattr(spatial, "Delaunay", lambda points: sizes.append(len(points)) or triangulate(points))
    sensors = np.vstack([[[0, 0], [1, 0], [0, 1], [1, 1]], rng.random((4, 2))]).tolist()
    readings = [(a, b, t) for a, b in sensors for t in [0, 1, *rng.random(2000).tolist()]]
    data = read(tmp_path, "x,y,t,T\n" + "".join(f"{a},{b},{t},{plane(a, b, t)}\n" for a, b, t in readings))
    *x, t = rng.random((3, 100))
    assert data(np.array(x), t) == pytest.approx(plane(*x, t))
    assert sizes == [8]
