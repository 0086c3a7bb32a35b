"""A catalog that extends another."""

import pytest

from popcube import InputError
from popcube.catalog.spec import load_catalog

BASE = """
title = "Base"
census = { table = "census.csv" }
projection = { method = "ipf", years = 2030 }
limits = { area = "A", floor = 1 }
[intervals]
"""


def test_tables_are_merged_lists_replaced_and_files_still_found(tmp_path):
    (tmp_path / "national").mkdir()
    (tmp_path / "national/census.csv").touch()
    (tmp_path / "national/base.toml").write_text(BASE, encoding="utf-8")
    own = 'extends = "national/base.toml"\nintervals = false\nprojection.years = 2040\nlimits = []'
    (tmp_path / "own.toml").write_text(own, encoding="utf-8")
    catalog = load_catalog(tmp_path / "own.toml")
    assert (catalog.title, catalog.intervals, catalog.limits) == ("Base", None, [])
    assert (catalog.projection.method, catalog.projection.years) == ("ipf", 2040)
    assert catalog.census == [{"table": str((tmp_path / "national/census.csv").resolve())}]


@pytest.mark.parametrize(("name", "message"), [("own.toml", "itself"), ("kenia", "mean kenya")])
def test_a_base_that_cannot_be_is_refused(tmp_path, name, message):
    (tmp_path / "own.toml").write_text(f'extends = "{name}"', encoding="utf-8")
    with pytest.raises(InputError, match=message):
        load_catalog(tmp_path / "own.toml")
