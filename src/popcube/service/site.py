"""A run as a static site: the map page, and as files the answers that the service would give it.

static/published.js finds each answer by the name that it is given here.
"""

import gzip
import secrets
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from popcube import progress
from popcube.service import page_data
from popcube.service.answers import to_json
from popcube.service.base_map import BaseMap
from popcube.service.files import asset_paths
from popcube.service.page_data import Measure
from popcube.service.page_facts import BLOCK, PYRAMID_BLOCK, facts_of
from popcube.service.pages import map_text
from popcube.service.runs import Run
from popcube.service.site_choices import published_choices
from popcube.service.tiles import archive_of

MARKER = "site.json"
_PAGES = ("report.html", "check.html", "backtest.html")
_BY_ROW_AND_YEAR = ("values", "lower", "upper")
_BY_YEAR = ("years", "period", "period_years")

Files = Iterator[tuple[str, Any]]  # each answer, with the name of its file


def write_site(
    run: Run,
    folder: Path,
    *,
    indicators: Sequence[str] = (),
    ages: Sequence[str] = (),
    base_map: BaseMap | None = None,
) -> dict[str, Any]:
    """Fill an empty folder, and return the facts that its page is given."""
    facts, ages, measures = published_choices(run, facts_of(run), indicators, ages)
    # Named afresh each time, so that no cache can give a new page the files of an earlier one.
    stamped = f"site-{secrets.token_hex(4)}"
    published = {"folder": stamped, "ages": ages, "measures": [list(each) for each in measures]}
    facts |= {"published": published, "surface": False, "shapes": None}
    levels = [*facts["levels"], facts["whole"]]
    with progress.task("Writing the site's figures", total=len(levels) * len(measures)) as advance:
        for level in levels:
            level["formats"] = []
            own = folder / stamped / "levels" / level["name"]
            _write(own, _places(run, level))
            offered = {each["name"] for each in level["indicators"]}
            for number, measure in enumerate(measures):
                if measure.indicator in offered:
                    _write(own, _figures(run, level, measure, number))
                advance(1)
    for level in (each["name"] for each in facts["levels"] if each["mapped"]):
        _made(folder / "tiles" / f"{level}.pmtiles").write_bytes(archive_of(run, level))
    for name, path in asset_paths().items():
        shutil.copyfile(path, _made(folder / stamped / "assets" / name))
    for name in _run_files(run, facts):
        shutil.copyfile(run.inside(name), _made(folder / name))
    (folder / "index.html").write_text(map_text(run, facts, base_map), encoding="utf-8")
    about = {"popcube_format": run.manifest.popcube_format, "run": run.id, "title": run.title}
    (folder / MARKER).write_bytes(to_json(about))
    return facts


def _places(run: Run, level: dict[str, Any]) -> Files:
    name = level["name"]
    yield "names", page_data.names(run, name)
    has_pyramids = run.cube().sizes["sex"] * run.cube().sizes["age"] > 1
    for block in _blocks(level):
        yield f"areas-b{block}", page_data.areas(run, name, block)
        for i, scenario in enumerate(run.scenarios if has_pyramids else ()):
            found = page_data.pyramids(run, name, scenario, block, BLOCK)  # one reading for many
            for start in range(0, len(found["counts"]), PYRAMID_BLOCK):
                own = {"counts": found["counts"][start : start + PYRAMID_BLOCK]}
                yield f"pyramids-s{i}-b{(block * BLOCK + start) // PYRAMID_BLOCK}", found | own


def _figures(run: Run, level: dict[str, Any], measure: Measure, number: int) -> Files:
    name = level["name"]
    for i, scenario in enumerate(run.scenarios):
        key, tables = f"s{i}-m{number}", []
        for block in _blocks(level):
            tables.append(page_data.values(run, name, measure, scenario, block))
            yield f"values-{key}-b{block}", tables[-1]
        # The table of a large level needs one year of every row, which its blocks are slow to give.
        for column, year in enumerate(tables[0]["years"] if level["isLarge"] else []):
            yield f"values-{key}-y{year}", _one_year(tables, column)
        asked = run, name, measure, scenario
        since = {str(year): page_data.classes(*asked, since=year) for year in tables[0]["years"]}
        versus = {other: page_data.classes(*asked, versus=other) for other in run.scenarios}
        yield (
            f"classes-{key}",
            {"alone": page_data.classes(*asked), "since": since, "versus": versus},
        )


def _one_year(tables: list[dict[str, Any]], column: int) -> dict[str, Any]:
    first, own = tables[0], slice(column, column + 1)
    by_row = {
        key: [row[own] for table in tables for row in table[key]]
        for key in _BY_ROW_AND_YEAR
        if key in first
    }
    return first | by_row | {key: first[key][own] for key in _BY_YEAR if key in first}


def _blocks(level: dict[str, Any]) -> range:
    return range(-(-level["count"] // BLOCK))


def _write(folder: Path, files: Files) -> None:
    """Compressed here, as a plain host or a bucket compresses nothing."""
    for name, content in files:
        packed = gzip.compress(to_json(content), compresslevel=4, mtime=0)
        _made(folder / f"{name}.json.gz").write_bytes(packed)


def _run_files(run: Run, facts: dict[str, Any]) -> list[str]:
    """Only what the run wrote: its folder may hold files of the user's own."""
    profiles = [path for pages in run.manifest.profiles.values() for path in pages.values()]
    profiles = [path for path in profiles if path.startswith("profiles/") and ".." not in path]
    wanted = [*_PAGES, *profiles, *(path for path, _ in facts["files"])]
    return [path for path in wanted if (run.folder / path).is_file()]


def _made(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path
