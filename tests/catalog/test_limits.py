"""Catalogs that would exhaust the parser, and names that some disks refuse."""

import pytest


@pytest.mark.parametrize(
    "text",
    [
        "title = " + "[" * 5000 + "]" * 5000,
        "title = " + "{a=" * 100 + "1" + "}" * 100,
        "a." * 200_000 + "a = 1",
        "[" + "'a b' . " * 100_000 + "a]",
    ],
    ids=["lists", "tables", "dotted key", "dotted heading"],
)
def test_a_deeply_nested_catalog_is_refused(cli, tmp_path, text):
    (tmp_path / "deep.toml").write_text(text, encoding="utf-8")
    done = cli("run", tmp_path / "deep.toml", "--out", tmp_path / "run")
    assert done.code == 2 and "deep.toml: its tables or lists are nested more than 32" in done.err


def test_a_long_chain_of_catalogs_is_refused(cli, tmp_path):
    for number in range(40):
        (tmp_path / f"{number}.toml").write_text(f'extends = "{number + 1}.toml"', encoding="utf-8")
    done = cli("run", tmp_path / "0.toml", "--out", tmp_path / "run")
    assert done.code == 2 and "more than 32 catalogs extend one another" in done.err
