"""Rows of totals, means and other statistics, which are known by their labels or by their arithmetic."""

import re
from collections import Counter

import numpy as np

from opnep.files.tables.numerals import is_number
from opnep.files.tables.rows import Grid, Row
from opnep.linalg.algebra import Array

SUMS = r"(sub|grand ?)?tota(ls?|le|al|ux)|sum(s|me|ma|a)?|somm[ae]|gesamt(summe|ergebnis)?|razem|итого|合计|合計|[σ∑]"
MEANS = r"means?|averages?|avg|mittel(wert)?|durchschnitt|moyenne|promedio|gemiddelde?|среднее|平均"
STATISTICS = (
    r"median|min(imum)?|max(imum)?|count|var(iance)?|std|st(d|andard)?[. ]*dev(iation)?|summary|statistics|overall"
)
LABEL = re.compile(rf"\W*({SUMS}|{MEANS}|{STATISTICS})( values?)?\W*([\[(].*)?", re.IGNORECASE)
"""The whole label of a row of statistics."""

MENTION = re.compile(rf"(?<![^\W_])({SUMS}|{MEANS})(?![^\W_])", re.IGNORECASE)
"""A word in a label, such as "East total", that makes its row suspect."""

ROUNDING = 0.01
"""How far a sum or a mean may have been rounded, as a share of the range of its column."""

FEWEST = 3
"""The fewest rows of which a sum or a mean is suspected. Of two, it is too often a coincidence."""

LAST = 3
"""So many rows at the end of a table are compared with the sums and the means of those above."""


def without_totals(rows: list[Row], grid: Grid) -> tuple[list[Row], list[str]]:
    """The rows that do not begin with the label of a statistic, and warnings about those that do or are suspect."""
    labels = _labels_of_statistics(rows)
    labelled = [row for row in rows if not labels.isdisjoint(row.cells)]
    whole_labels = set(filter(LABEL.fullmatch, labels))
    totals = [row for row in labelled if next(cell for cell in row.cells if cell) in whole_labels]
    dropped, warnings = {row.line for row in totals}, []
    if told := [row for row in totals if row.numbers]:
        place = grid.place_of_rows(*told)
        warnings.append(f"{place}: passed over as totals or statistics. If it is a measurement, change its label")
    if suspects := [row for row in labelled if row.line not in dropped and _is_suspect(row)]:
        place = grid.place_of_rows(*suspects)
        warnings.append(f"{place}: read as a measurement. If it is a total or a mean, delete it")
    return [row for row in rows if row.line not in dropped], warnings


def _labels_of_statistics(rows: list[Row]) -> set[str]:
    """The cells that name or mention a statistic, and so set their rows apart from the measurements.

    If every row of numbers has such a cell, the usual ones only tell what kind of value was measured. Here, "Total"
    alone sets its row apart:

        mean,0,1
        mean,1,2
        Total,1,3
    """
    texts = {cell for row in rows for cell in row.cells if not cell[-1:].isdigit() or cell[:1].isalpha()}
    labels = {text for text in texts if LABEL.fullmatch(text) or MENTION.search(text)}
    while labels and not any(labels.isdisjoint(row.cells) and row.numbers for row in rows):
        counts = Counter(cell.casefold() for row in rows for cell in row.cells if cell in labels)
        most = max(counts.values())
        usual = {label for label in labels if counts[label.casefold()] == most}
        # Of equally frequent labels, that of a sum is the least likely to mark measurements.
        usual = {label for label in usual if not re.match(SUMS, label, re.IGNORECASE)} or usual
        # Mentions such as "East total" and "West total" are of one kind, however often each occurs.
        mentions = {label for label in labels if not LABEL.fullmatch(label)}
        labels -= mentions if usual & mentions else usual
    return labels


def _is_suspect(row: Row) -> bool:
    """Whether a row of numbers mentions a sum or a mean, or names another statistic before them and not as a remark."""
    numbered = [k for k, cell in enumerate(row.cells) if is_number(cell)]
    if not numbered:
        return False
    return any(map(MENTION.search, row.cells)) or any(map(LABEL.fullmatch, row.cells[: numbered[-1]]))


def unlabelled_total(rows: list[Row], table: Array) -> Row | None:
    """A row at either end that holds the sum or the mean of the others in each column of a table of numbers.

    The centre of a symmetric layout is the mean of its points, and its value is often that of their values. It is
    suspect only if it lacks a cell, such as a label, that all others have.
    """
    count = len(table)
    candidates = [(k, slice(k)) for k in range(max(count - LAST, FEWEST), count)]
    if count > FEWEST:
        candidates.append((0, slice(1, None)))
    for k, others in candidates:
        row, rest = table[k], table[others]
        lower, upper = rest.min(axis=0), rest.max(axis=0)
        margin = ROUNDING * (upper - lower) + np.finfo(np.float32).eps * abs(row)
        is_sum, is_mean = abs(row - rest.sum(axis=0)) <= margin, abs(row - rest.mean(axis=0)) <= margin
        if not (is_sum | is_mean).all():
            continue
        terms = rest[:, :-1].any(axis=1).sum()  # A point at the origin adds nothing to a sum.
        is_outside = ((row < lower) | (row > upper)).any() and terms >= FEWEST
        is_off_centre = (abs(row - (lower + upper) / 2) > margin)[:-1].any()
        lacks_a_cell = any(
            not cell and all(other.cells[column] for other in rows[others]) for column, cell in enumerate(rows[k].cells)
        )
        if lacks_a_cell or (is_off_centre if is_mean.all() else is_outside):
            return rows[k]
    return None
