"""The paper's tables, as examples/paper prints them."""

import re

import pytest
from support import ROOT, python


def tables(text):
    """For each title, the message and the rows of cells."""
    found = {}
    for title, message, table in re.findall(r"### (Table .*)\n\n(.*)\n\n((?:\|.*\n)+)", text):
        found[title] = message, [[cell.strip() for cell in row.split("|")[1:-1]] for row in table.splitlines()[2:]]
    return found


@pytest.fixture(scope="module")
def printed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures")
    done = python(ROOT / "examples" / "paper" / "reproduce.py", "--figures", folder)
    assert {path.name for path in folder.iterdir()} == {"example_1.png", "example_2.png"}
    return tables(done.stdout)


def nodes(rows):
    """Our changed nodes, and the paper's."""
    return ([int(row[column]) for row in rows if row[column]] for column in (2, 3))


@pytest.mark.parametrize("cells", [64, 128])
def test_table_1(printed, cells):
    message, rows = printed[f"Table 1, {cells} cells a side"]
    ours, published = nodes(rows)
    assert message.startswith("Converged")
    assert abs(len(ours) - len(published)) <= 1
    assert ours[:6] == pytest.approx(published[:6], rel=0.1)


@pytest.mark.parametrize(("alpha", "steps"), [(0.1, 4), (0.01, 7), (0.005, 7), (0.002, 8)])
def test_table_2(printed, alpha, steps):
    message, rows = printed[f"Table 2, α = {alpha}"]
    ours, _ = nodes(rows)
    assert message.startswith("Converged")
    assert abs(len(ours) - steps) <= 1


def test_the_undamped_method_reports_its_cycle(printed):
    assert re.match("Not converged.*cycle of length 2", printed["Table 2, α = 0.001"][0])


def test_the_manual_shows_these_tables(printed):
    shown = tables((ROOT / "docs" / "reproduction.md").read_text())
    assert len(shown) == 6
    for title, (_, rows) in shown.items():
        assert next(nodes(rows)) == pytest.approx(next(nodes(printed[title][1])), abs=4)
