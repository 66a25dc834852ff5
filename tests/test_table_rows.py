"""No row of a table is dropped or added without a word, in a text or in a workbook; and other formats are named."""

import bz2
import csv
import datetime
import gzip
import io
import lzma
import pickle
import re
import sqlite3
import tarfile
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
from support import MESHES

import opnep as op

HEADER = ["probe", "x", "y", "T"]
PROBES = [["A", 0.1, 0.9, 21], ["B", 0.2, 0.1, 19], ["C", 0.9, 0.5, 25], ["D", 0.6, 0.7, 18], ["E", 0.3, 0.4, 22.5]]
EXPECTED = sorted(row[1:] for row in PROBES)
SUMS, MEANS = [2.1, 2.6, 105.5], [0.42, 0.52, 21.1]


def write_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.fixture(params=["commas", "tabs", "workbook"])
def write(request, tmp_path):
    """A function that writes rows into a file of one of the formats."""

    def written(rows):
        if request.param == "workbook":
            return write_workbook(tmp_path / "table.xlsx", probes=rows)
        with (tmp_path / "table.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, delimiter="," if request.param == "commas" else "\t").writerows(rows)
        return tmp_path / "table.csv"

    return written


def outcome(path, **keys):
    """The rows of coordinates and values that were read, or None after a refusal; and all that was said."""
    with warnings.catch_warnings(record=True, action="always") as told:
        try:
            data = op.read_data(path, **keys)
        except op.InputError as error:
            return None, str(error)
    return np.column_stack([data.points, data.values]).tolist(), "\n".join(str(each.message) for each in told)


def names_row(message, number):
    return re.search(rf"(lines? |rows? |cell [A-Z])(\d+, )*{number}\b", message)


FAULTS = {
    "letter for a digit": lambda label, x, y, value: [label, f"O{str(x)[1:]}", y, value],
    "letters in all numbers": lambda label, *_: [label, "O.1", "O.9", "2l"],
    "word for a number": lambda label, x, y, value: [label, "left", y, value],
    "units": lambda label, x, y, value: [label, f"{x} m", f"{y} m", f"{value} °C"],
    "missing coordinate": lambda label, x, y, value: [label, "", y, value],
    "missing value": lambda label, x, y, value: [label, x, y, ""],
    "masked": lambda label, x, y, value: [label, "--", y, "--"],
    "all missing": lambda label, *_: [label, "n/a", "n/a", "n/a"],
    "not finite": lambda label, x, y, value: [label, "nan", y, "inf"],
    "errors": lambda label, *_: [label, "#REF!", "#REF!", "#DIV/0!"],
    "cell too few": lambda label, x, y, value: [label, x, y],
    "cut short": lambda label, x, y, value: [label, x],
    "other separator": lambda *cells: [";".join(map(str, cells))],
    "spaces": lambda *cells: [" ".join(map(str, cells))],
}


@pytest.mark.parametrize("has_labels", [True, False])
@pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)
def test_a_faulty_row_is_named_wherever_it_stands(write, fault, has_labels):
    for faulty in 0, 2, 4:
        rows = [HEADER, *(fault(*row) if k == faulty else row for k, row in enumerate(PROBES))]
        rows = [row if has_labels or len(row) == 1 else row[1:] for row in rows]
        found, message = outcome(write(rows))
        # Spaces among tabs are separators, so that fault may do no harm.
        assert names_row(message, faulty + 2) or (fault is FAULTS["spaces"] and found == EXPECTED), (rows, message)


@pytest.mark.parametrize("fault", ["letter for a digit", "letters in all numbers", "units", "masked", "all missing"])
def test_a_faulty_first_row_is_named_without_a_header_too(write, fault):
    _, message = outcome(write([row[1:] for row in [FAULTS[fault](*PROBES[0]), *PROBES[1:]]]))
    assert names_row(message, 1)


@pytest.mark.parametrize("label", ["*C", "#3", "# 3", "%C", "!C", "//C", "--C", "--", "*", "#"])
def test_a_label_that_begins_like_a_comment_is_kept_or_named(write, label):
    for marked in 0, 2, 4:
        rows = [[label, *row[1:]] if k == marked else row for k, row in enumerate(PROBES)]
        found, message = outcome(write([HEADER, *rows]))
        assert (found, message) == (EXPECTED, "") or names_row(message, marked + 2)


def test_labels_that_all_begin_like_comments_are_labels(write):
    assert outcome(write([HEADER, *([f"#{k}", *row[1:]] for k, row in enumerate(PROBES))])) == (EXPECTED, "")


@pytest.mark.parametrize("label", ["Total", "TOTAL:", "Sum", "Mean", "Average (n=5)", "Std. dev.", "max", "Mittelwert"])
def test_a_row_of_statistics_is_passed_over_with_a_warning(write, label):
    for position in 0, 3, 5:
        found, message = outcome(write([HEADER, *PROBES[:position], [label, 7, 8, 9], *PROBES[position:]]))
        assert found == EXPECTED
        assert names_row(message, position + 2)
    found, message = outcome(write([*(row[1:] for row in [HEADER, *PROBES]), [], ["Summary"], [label, "", 9]]))
    assert found == EXPECTED
    assert names_row(message, 9)


@pytest.mark.parametrize("last", [["", *SUMS], ["", *MEANS], ["Yhteensä", *SUMS], ["East total", 7, 8, 9]])
def test_a_row_that_may_be_a_total_is_named(write, last):
    assert names_row(outcome(write([HEADER, *PROBES, last]))[1], 7)


@pytest.mark.parametrize("total", [SUMS, MEANS])
def test_totals_without_any_label_are_named_at_either_end(write, total):
    assert names_row(outcome(write([HEADER[1:], *EXPECTED, total]))[1], 7)
    assert names_row(outcome(write([HEADER[1:], total, *EXPECTED]))[1], 2)


@pytest.mark.parametrize(
    "rows",
    [
        [["Bench 3"], ["Grid size", 3, 3], [], HEADER, ["", "m", "m", 1], *PROBES, [], ["Exported 2024-01-05 12:00"]],
        [HEADER, *PROBES[:2], [], ["# the second day"], HEADER, *PROBES[2:], ["End of data", "", "", ""]],
        [[*HEADER, "kind"], *([*row, "mean"] for row in PROBES)],
        [[*HEADER, "remark"], *([*row, "two\nlines, here" if row[0] in "AE" else "max"] for row in PROBES)],
        [["probe", "y\n[m]", "x\n[m]", "T\n[°C]"], *([label, y, x, value] for label, x, y, value in PROBES)],
        [["y", "x", 2020], *([y, x, value] for _, x, y, value in PROBES)],
        [["Position", "", "T"], ["x", "y", ""], *EXPECTED],
        [HEADER, *(["Max Planck Road", *row[1:]] if row[0] == "E" else row for row in PROBES)],
    ],
    ids=["titles", "joined", "all means", "line breaks", "broken header", "year as a name", "two headers", "a name"],
)
def test_a_sound_table_is_read_whole_and_in_silence(write, rows):
    assert outcome(write(rows)) == (EXPECTED, "")


@pytest.mark.parametrize(
    "kinds",
    [
        ["mean"] * 5,
        ["max", "Max", "max", "max", "max"],
        ["min", "max", "mean", "median", "avg"],
        [f"{name} total" for name in "ABCDD"],
    ],
)
def test_a_total_is_passed_over_among_measurements_that_are_statistics_too(write, kinds):
    rows = [[kind, *row[1:]] for kind, row in zip(kinds, PROBES, strict=True)]
    found, message = outcome(write([HEADER, *rows, ["Total", 0.5, 0.5, 105.5]]))
    assert found == EXPECTED
    assert message.count("passed over") == 1
    assert names_row(message, 7)
    assert outcome(write([HEADER, *rows, ["End of data"]])) == (EXPECTED, "")


@pytest.mark.parametrize("suffix", [".med", ".rmed", ".e", ".g", ".gen", ".exo", ".vol", ".xml"])
def test_a_table_may_have_a_suffix_that_meshes_have_too(tmp_path, suffix):
    (path := tmp_path / f"probes{suffix}").write_text("*node, 7\nx,T\n0,1\n1,2\n")
    assert outcome(path) == ([[0, 1], [1, 2]], "")


def test_a_table_with_one_time_can_be_taken_at_that_time_alone(write):
    path = write([["x", "t", "T"], [0, 3, 1], [1, 3, 2]])
    assert outcome(path, at=3) == outcome(path, at=0.3, time_scale=0.1) == ([[0, 1], [1, 2]], "")
    assert "the only time of the data is 3" in outcome(path, at=4)[1]
    assert "has no times" in outcome(write([HEADER, *PROBES]), at=0)[1]


@pytest.mark.parametrize("text", ["x\tT\n0\t1,200\n1\t2\n", "x,T\n0,1\n1,2\nTotal,3\n"])
def test_a_warning_points_at_the_line_of_the_user(tmp_path, text):
    (tmp_path / "table.csv").write_text(text)
    with pytest.warns(UserWarning, match="table.csv") as told:
        op.read_data(tmp_path / "table.csv")
    assert [each.filename for each in told] == [__file__]


def test_the_problem_file_names_or_numbers_a_sheet(tmp_path):
    write_workbook(tmp_path / "log.xlsx", May=[["x", "T"], [0, 1], [1, 3]], June=[["x", "T"], [0, 5], [1, 7]])
    players = (f'[[player]]\nalpha = 1\ntarget = {{ file = "log.xlsx", sheet = {each} }}\n' for each in ('"June"', 1))
    (tmp_path / "game.toml").write_text("[mesh]\nlower = [0]\nupper = [1]\ncells = 4\n" + "".join(players))
    targets = [player.target for player in op.read_game(tmp_path / "game.toml").players]
    assert [target.values.tolist() for target in targets] == [[5, 7], [1, 3]]


def test_threads_that_read_workbooks_leave_the_filters_of_warnings_as_they_were(tmp_path):
    path = write_workbook(tmp_path / "table.xlsx", probes=[HEADER, *PROBES])
    path = rewritten(path, "</worksheet>", '<extLst><ext uri="unknown"/></extLst></worksheet>')
    assert outcome(path) == (EXPECTED, "")
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert [len(data.values) for data in pool.map(op.read_data, [path] * 12)] == [len(PROBES)] * 12
    assert warnings.filters == before


def test_the_total_of_the_corners_of_a_square_is_named(write):
    assert names_row(outcome(write([[0, 0, 1.5], [1, 0, 2], [0, 1, 3], [1, 1, 7], [2, 2, 13.5]]))[1], 5)


def test_the_centre_of_a_grid_is_no_mean_and_a_progression_no_sum(write):
    for rows in [[0, 0, 1], [1, 0, 2], [0, 1, 3], [1, 1, 4], [0.5, 0.5, 2.5]], [[0, 0], [1, 2], [2, 4], [3, 6]]:
        assert outcome(write(rows)) == (sorted(rows), "")


@pytest.mark.parametrize(
    ("rows", "named"),
    [
        ([HEADER, *PROBES, [], ["probe", "x", "y", "p"], *PROBES], 8),
        ([HEADER, *PROBES, [], ["# probe", "y", "x", "p"], ["F", 0.7, 0.2, 3]], 8),
        ([HEADER, *PROBES, [], HEADER, ["A", 0.1, 0.9, 1013]], 9),
        ([HEADER, *PROBES, ["# t = 1"], ["A", 0.1, 0.9, 30]], 8),
        ([HEADER, *PROBES, [], ["gain", "offset"], [2, 0.5]], 8),
        ([["site", "depth", "p"], ["A", 1, 2], ["B", 3, 4], [], HEADER, *PROBES], 2),
        ([*PROBES[:2], HEADER, *PROBES[2:]], 1),
        ([[3, 3, 1], HEADER[1:], *EXPECTED], 1),
        ([[0, 1, 2], *EXPECTED], 1),
        ([HEADER, *PROBES, ["F", 0.7, 0.2, -9999]], 7),
    ],
    ids=["other", "commented", "same", "blocks", "narrower", "above", "sorted", "sizes", "numbered", "fill value"],
)
def test_rows_that_do_not_belong_to_the_table_are_named(write, rows, named):
    assert names_row(outcome(write(rows))[1], named)


@pytest.mark.parametrize("cell", ["21 °C", "n/a", "#VALUE!", ""])
def test_a_column_without_numbers_does_not_turn_a_coordinate_into_the_value_in_silence(write, cell):
    assert '"T"' in outcome(write([HEADER, *([*row[:3], cell] for row in PROBES)]))[1]


def test_marks_and_quotes_in_a_text(tmp_path):
    def read(text):
        (tmp_path / "table.csv").write_text(text)
        return outcome(tmp_path / "table.csv")

    plain = [[0, 0, 1], [0, 1, 3], [1, 0, 2]]
    assert read("x,y,T\n0,0,1\n# 5,5,5\n#6,6,6\n1,0,2\n0,1,3\n") == (plain, "")
    assert read('probe,x,y,T\nA,0,0,1\n"#2",1,0,2\nC,0,1,3\n') == (plain, "")
    assert read('x,y,T,note\n0,0,1,wet\n1,0,2,"\n0,1,3,"\n') == (plain, "")
    assert read('x,y,T,note\n0,0,1,"never closed\n1,0,2,dry\n0,1,3,"wet"\n') == (plain, "")
    found, message = read('x,y,T,note\n0,0,1,"was\n5,5,5,before"\n1,0,2,\n0,1,3,\n')
    assert found == plain
    assert "lines 2 to 3" in message
    for text in "x y T\n0 0 1\n***** 0 2\n0 1 3\n", "x,y,T\n0,0,1\n*1,0,2\n0,1,3\n", "x,y,T\n0,0,1\n1,0,2,5\n0,1,3\n":
        assert names_row(read(text)[1], 3)


def test_numbers_that_are_not_finite_are_refused(write):
    assert "too large" in outcome(write([HEADER, *PROBES, ["F", 1, 1, "1e999"]]))[1]
    assert "not finite" in outcome(write([HEADER, *PROBES, *[["F", 1, 1, 1e308]] * 2]))[1]
    assert "not finite" in outcome(write([HEADER, *PROBES, ["F", 10, 1, 1]]), scale=1e308)[1]


def rewritten(path, pattern, replacement):
    """A workbook with a change in the XML of its sheets, as another program than openpyxl would write it."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    assert any(re.search(pattern, text) for text in members.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, re.sub(pattern, replacement, text))
    return path


def test_a_sheet_is_chosen_by_its_name_its_number_or_its_being_the_only_table(tmp_path):
    notes, other = [["Measured by hand"], ["Version", 3]], [["x", "T"], [0, 1], [1, 2]]
    path = write_workbook(tmp_path / "one.xlsx", notes=notes, probes=[HEADER, *PROBES], empty=[])
    assert outcome(path) == (EXPECTED, "")
    path = write_workbook(tmp_path / "two.xlsx", notes=notes, probes=[HEADER, *PROBES], rod=other)
    assert 'name one as sheet: "probes" or "rod"' in outcome(path)[1]
    assert [outcome(path, sheet=name)[0] for name in ("Probes", 2, "rod")] == [EXPECTED, EXPECTED, other[1:]]
    assert 'did you mean "probes"' in outcome(path, sheet="probe")[1]
    assert outcome(rewritten(path, r'(name="rod"[^>]*state=)"visible"', r'\1"hidden"')) == (EXPECTED, "")
    (tmp_path / "table.csv").write_text("x,T\n0,1\n1,2\n")
    assert "this is a text file" in outcome(tmp_path / "table.csv", sheet=1)[1]
    assert "this is a mesh file" in outcome(MESHES / "rooms_with_field.msh", sheet=1)[1]


def test_a_table_may_lie_anywhere_on_its_sheet_among_merged_titles_and_notes(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.active
    for row in ["Probes in the hall"], [], HEADER, *PROBES:
        sheet.append(row)
    sheet.move_range("A1:D8", rows=2, cols=2)
    sheet.merge_cells("C3:F4")
    sheet["XFD7"] = "checked"
    book.save(path := tmp_path / "placed.xlsx")
    assert outcome(path) == (EXPECTED, "")
    assert outcome(rewritten(path, r'<dimension ref="[^"]*"', '<dimension ref="A1:D6"')) == (EXPECTED, "")
    sheet.merge_cells("D6:D7")
    book.save(path)
    assert re.search('sheet "Sheet": cell D7, column "x": .* merged', outcome(path)[1])


def test_numbers_stored_as_text_have_their_own_decimal_mark(tmp_path):
    rows = [["x", "T"], [0, 1.234], ["0,5", " 2,5"], [1e-20, 1200], ["1", "−3"]]
    expected = [[0, 1.234], [1e-20, 1200], [0.5, 2.5], [1, -3]]
    assert outcome(path := write_workbook(tmp_path / "texts.xlsx", rod=rows)) == (expected, "")
    assert outcome(path, decimal=",") == (expected, "")
    assert "1,200 in cell B3" in outcome(write_workbook(path, rod=[["x", "T"], [0.5, 950], [1, "1,200"]]))[1]


def test_a_formula_counts_by_the_value_that_was_saved_with_it(tmp_path):
    def with_formulas(*last):
        return write_workbook(tmp_path / "formulas.xlsx", probes=[HEADER, *PROBES[:4], last])

    for last in ["E", 0.3, 0.4, "=D2+1.5"], ["=A2", "=B2", "=C2", "=D2"]:
        assert re.search(r'sheet "probes": cell [BD]6, .* without its value', outcome(with_formulas(*last))[1])
    unsaved = r"<v ?/>|<v></v>"
    assert outcome(rewritten(with_formulas("E", 0.3, 0.4, "=D2+1.5"), unsaved, "<v>22.5</v>")) == (EXPECTED, "")
    assert "recalculate" in outcome(rewritten(with_formulas("E", 0.3, 0.4, "=D2+1.5"), unsaved, "<v>0</v>"))[1]
    blank = rewritten(with_formulas('=""', '=""', '=""', '=""'), "><f>", ' t="str"><f>')
    assert outcome(blank) == (sorted(row[1:] for row in PROBES[:4]), "")


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("#DIV/0!", "#DIV/0!"),
        (True, "True"),
        (datetime.datetime(2024, 5, 1), "Dates and times are not converted"),
        (datetime.time(1, 30), "Dates and times are not converted"),
        (datetime.timedelta(hours=30), "Dates and times are not converted"),
    ],
)
def test_a_cell_that_is_no_number_is_refused_where_it_is_needed(tmp_path, cell, cause):
    path = write_workbook(tmp_path / "cells.xlsx", probes=[HEADER, *PROBES, ["F", 1, 1, cell]])
    assert re.search(f'sheet "probes": cell D7, column "T": .*{cause}', outcome(path)[1])
    assert outcome(write_workbook(path, probes=[HEADER, *([cell, *row[1:]] for row in PROBES)])) == (EXPECTED, "")


def test_a_workbook_has_times_as_a_text_has(tmp_path):
    rows = [[x, 60 * t, x + 2 * t] for x in (0, 1) for t in (0, 1)]
    data = op.read_data(write_workbook(tmp_path / "log.xlsx", log=[["x", "Time (s)", "T"], *rows]), time_scale=1 / 60)
    assert data(np.array([[0.25]]), np.array([0.5])) == pytest.approx(1.25)


def other_formats(folder):
    """Files of a table in formats that are not read, each with a word of its refusal. Most are written by a library."""
    table, text = np.array(EXPECTED), b"x,T\n0,1\n1,2\n"
    np.save(folder / "a.npy", table)
    np.savez(folder / "a.npz", table)
    scipy.io.savemat(folder / "a.mat", {"T": table})
    scipy.io.savemat(folder / "old.mat", {"T": table}, format="4")
    scipy.io.mmwrite(folder / "a.mtx", scipy.sparse.coo_array(table))
    scipy.io.netcdf_file(folder / "a.nc", "w").close()
    h5py.File(folder / "a.h5", "w", userblock_size=512).close()
    with closing(sqlite3.connect(folder / "a.db")) as database:
        database.execute("create table probes (x)")
    with tarfile.open(folder / "a.tar", "w") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"), io.BytesIO())
    for name, member in {"a.zip": "a.csv", "a.ods": "content.xml", "a.xlsb": "xl/workbook.bin"}.items():
        with zipfile.ZipFile(folder / name, "w") as archive:
            archive.writestr(member, text)
    contents = {
        "a.csv.gz": gzip.compress(text),
        "a.bz2": bz2.compress(text),
        "a.xz": lzma.compress(text),
        "a.pkl": pickle.dumps(table),
        "a.xls": bytes.fromhex("d0cf11e0a1b11ae1") + bytes(504),
        "a.parquet": b"PAR1\x15\x04PAR1",
        "a.json": b"[\n[0, 0, 1],\n[1, 0, 2],\n[0, 1, 3]\n]\n",
        "a.jsonl": b'{"x": 0, "T": 1}\n{"x": 1, "T": 2}\n',
        "web.xls": b"<html><table><tr><td>1</td></tr></table></html>",
        "a.xml": b'<?xml version="1.0"?>\n<Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet"/>',
        "a.obj": b"# a triangle\nv 0 0 0\nv 1 0 0\nv 0 1 1\nf 1 2 3\n",
        "a.asc": b"ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2\n3 4\n",
    }
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    return {
        "a.npy": "NumPy",
        "a.npz": "NumPy",
        "a.mat": "MATLAB",
        "old.mat": "MATLAB",
        "a.mtx": "Matrix Market",
        "a.nc": "NetCDF",
        "a.h5": "HDF5",
        "a.db": "SQLite",
        "a.tar": "tar archive",
        "a.zip": "ZIP",
        "a.xz": "xz",
        "a.ods": "OpenDocument",
        "a.xlsb": "binary Excel",
        "a.csv.gz": "gzip",
        "a.bz2": "bzip2",
        "a.pkl": "pickle",
        "a.xls": "Excel 97",
        "a.parquet": "Parquet",
        "a.json": "JSON",
        "a.jsonl": "JSON",
        "web.xls": "HTML",
        "a.xml": "Excel 2003",
        "a.obj": "Wavefront",
        "a.asc": "Esri",
    }


def test_a_file_in_another_format_is_refused_by_the_name_of_the_format(tmp_path):
    for name, word in other_formats(tmp_path).items():
        found, message = outcome(tmp_path / name)
        assert found is None
        assert word in message.partition("this is ")[2], message
        assert "damaged" not in message


def test_the_content_tells_the_format_and_only_a_damaged_workbook_is_called_so(tmp_path):
    (tmp_path / "logger.xls").write_text("x\tT\n0\t1\n1\t2\n")
    assert outcome(tmp_path / "logger.xls") == ([[0, 1], [1, 2]], "")
    path = write_workbook(tmp_path / "workbook.csv", probes=[HEADER, *PROBES])
    assert outcome(path) == (EXPECTED, "")
    assert "openpyxl cannot read" in outcome(rewritten(path, "</sheetData>", ""))[1]
    path.write_bytes(path.read_bytes()[:-100])
    assert "cut short" in outcome(path)[1]
