"""Every flag that a message names exists on the command that prints it."""

import ast
import re
from pathlib import Path

import pandas as pd
import pytest
import typer

import popcube
from popcube.cli.advice import FLAG, flags_of, for_command
from popcube.cli.main import app
from popcube.errors import InputError
from popcube.tables import read_counts, read_frame
from popcube.tables.reading import option

SOURCE = Path(popcube.__file__).parent
COMMANDS = typer.main.get_command(app).commands


def texts_with_flags(file):
    """A file's strings that name a flag, less its docstrings; and the flags of ``option``."""
    nodes = list(ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        if isinstance(node, ast.Constant) and node not in docstrings:
            yield from [node.value] * bool(FLAG.search(str(node.value)))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "option":
            keys = [x.value for x in node.args[:1] if isinstance(x, ast.Constant)]
            yield from (option(key, "X") for key in keys if "tables" in file.parts)


@pytest.fixture(scope="module")
def messages():
    files = (x for x in SOURCE.rglob("*.py") if re.search(r"--\w|option\(", x.read_text("utf-8")))
    return [(file.relative_to(SOURCE), str(x)) for file in files for x in texts_with_flags(file)]


def test_no_message_names_a_flag_that_no_command_has(messages):
    known = {"--version"}.union(*map(flags_of, COMMANDS.values()))
    named = [(file, flag) for file, text in messages for flag in FLAG.findall(text)]
    assert len(named) > 200
    assert [(str(file), x) for file, x in named if x not in known and file.parts[0] != "cli"] == []


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_prints_only_its_own_flags(name, messages):
    others = set().union(*map(flags_of, COMMANDS.values())) - flags_of(COMMANDS[name])
    for file, text in messages:
        printed = for_command(text, name, COMMANDS)
        unexplained = re.sub(r"popcube \w+(?:(?!\. )[^`;])*", "", printed)  # whole commands
        assert others.isdisjoint(FLAG.findall(unexplained)), f"{file}: {printed}"


def test_the_readers_advice_is_printed_as_it_is_by_ingest(messages):
    for text in (text for file, text in messages if file.parts[0] == "tables"):
        assert for_command(text, "ingest", COMMANDS) == text


def test_a_flag_of_the_same_name_and_another_meaning_is_not_advised(cli, tmp_path):
    table = tmp_path / "t.csv"
    table.write_text("area,year,total,0-14,15+\nAlby,2020,1000,30,50\nBorg,2020,700,20,35\n")
    assert "--totals warn" in cli("ingest", table).err
    assert "--totals" in flags_of(COMMANDS["project"])
    done = cli("project", table, "--method", "linear", "--years", 2030, "-o", tmp_path / "p.zarr")
    assert done.code == 2
    assert "popcube ingest" in done.err
    assert "--" not in done.err.removeprefix(f"error: {table}")
    assert cli("check", table, "--totals", "warn", "--no-page").code == 0


def test_other_tables_do_not_advise_the_flags_for_the_census(tmp_path):
    with pytest.raises(
        InputError, match=r"give missing = zero.drop beside this table in a catalog"
    ):
        read_counts(pd.DataFrame({"year": [2030, 2040], "population": [5, None]}))
    (tmp_path / "t.csv").write_text("area;weight\na;1.234\n")
    with pytest.raises(InputError, match=r"with a fourth decimal\.$"):
        read_frame(tmp_path / "t.csv", numeric=["weight"])
