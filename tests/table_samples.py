"""A small census, and ways to write it to files."""

from itertools import product

import numpy as np
import pandas as pd

NAMES = ["São Tomé", "Köln", "Murang'a", "Côte Nord", "Tana River"]
REGIONS = ["North", "North", "North", "South", "South"]
AGES = ["0-4", "5-9", "10-14", "15-19", "20+"]
YEARS = [2009, 2019]
COUNTS = 4 * np.random.default_rng(1).integers(100, 1500, (5, 2, 5, 2))
PEOPLE = COUNTS.sum(axis=(0, 1, 2)).tolist()


def cells():
    """(area, sex, age, year, count) by position."""
    return [(*at, int(COUNTS[at])) for at in product(*map(range, COUNTS.shape))]


def tidy_table():
    rows = [
        (f"{a + 1:03}", NAMES[a], REGIONS[a], YEARS[y], ("male", "female")[s], AGES[g], count)
        for a, s, g, y, count in cells()
    ]
    return pd.DataFrame(
        rows, columns=["area", "name", "parent", "year", "sex", "age", "population"]
    )


def lines(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def workbook(path, sheets):
    import xlsxwriter

    with xlsxwriter.Workbook(path) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for index, row in enumerate(rows):
                sheet.write_row(index, 0, row)
    return path
