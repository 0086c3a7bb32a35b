"""Programs written against a release keep working. Add lists here; never edit one."""

import subprocess
import sys
from pathlib import Path

from public_surface import surface

import popcube


def test_every_released_name_flag_key_and_route_is_still_there(released):
    lists = Path(__file__).parent.glob("surface-*.txt")
    promised = {line for file in lists for line in file.read_text().splitlines()}
    assert "flag project --controls" in promised
    assert sorted(promised - surface(released / "run")) == []


def test_every_public_function_explains_itself():
    parts = ("Parameters\n", "Returns\n", "Examples\n", ">>> ")
    functions = [name for name in popcube.__all__ if name.islower()]
    lacking = [(f, p) for f in functions for p in parts if p not in getattr(popcube, f).__doc__]
    assert lacking == []


def test_the_package_loads_no_array_library_until_it_is_used():
    code = "import sys, popcube.cli.main; print({'numpy', 'xarray'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
