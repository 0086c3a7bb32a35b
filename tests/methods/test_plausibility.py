"""Warnings of results that cannot be right."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import sample_cube

import popcube
from popcube.api.project import project
from popcube.cube.schema import make_cube
from popcube.methods.engine.blocks import AreaBlock
from popcube.methods.plausibility import judging
from popcube.preparation.events import apply_events

CASES = Path(__file__).parent / "local/cases"
YEARS = [2025, 2030, 2060]
# Twenty areas of 10,000 people, in four regions.
CENSUS = make_cube(
    np.full((20, 1, 1, 1), 10_000),
    area=[f"{i:02}" for i in range(20)],
    name=[f"Town {i}" for i in range(20)],
    parents={"region": [f"Region {i // 5}" for i in range(20)]},
    sex=["total"],
    age=["0+"],
    year=[2020],
)


def changing(areas, factors, **options):
    """A projection in which some areas change by given factors, and the rest stay."""

    def method(census, years):
        people = np.repeat(census["population"].values, len(years), axis=-1).astype(float)
        people[areas] *= factors
        return people

    return project(CENSUS, method=method, years=YEARS, **options)


def cautions(cube):
    return cube.attrs.get("cautions", [])


@pytest.mark.parametrize(
    ("areas", "within", "beyond", "words"),
    [
        ([3], [1, 1.95, 1.95], [1, 2.05, 2.05], "runs away in Town 3 (from 10,000 to 20,500"),
        ([3], [0.52, 0.6, 0.6], [0.48, 0.6, 0.6], "collapses in Town 3 (from 10,000 to 4,800"),
        ([3], [0.7, 1.35, 1], [0.7, 1.45, 1], "14,500 between 2025 and 2030"),
        ([3], [1, 1, 2.05], [1, 1, 2.2], "share of all people more than doubles"),
        ([3], [1, 1, 0.5], [1, 1, 0.45], "share of all people falls below half"),
        (slice(5), [1.55, 1.55, 1.55], [1.65, 1.65, 1.65], "grows implausibly fast in Region 0"),
        (slice(5), [1, 0.65, 0.65], [1, 0.6, 0.6], "falls implausibly fast in Region 0"),
        (slice(20), [1.2, 1.45, 4.6], [1.2, 1.45, 5], "fast in the whole country (from"),
        (slice(20), [0.75, 0.75, 0.75], [0.7, 0.7, 0.7], "falls implausibly fast in the whole"),
    ],
)
def test_each_level_is_judged_in_every_year(areas, within, beyond, words):
    assert not cautions(changing(areas, within))
    (caution,) = cautions(cube := changing(areas, beyond))
    assert words in caution
    assert caution in cube.attrs["warnings"]
    assert "option" not in caution.plain


def test_a_zero_too_many_in_a_control_is_named(cli, tmp_path):
    flags = ("--method", "auto", "--years", "2025,2030", "--controls", CASES / "controls_typo.csv")
    printed = cli("project", CASES / "towns.csv", *flags, "-o", tmp_path / "x.zarr").err
    nation, north = cautions(popcube.open_cube(tmp_path / "x.zarr"))
    assert "North (from 77,300 to 950,000 between 2020 and 2030)" in north
    assert "a digit too many" in north
    assert "the whole country (from 174,300 to 1,058,000" in " ".join(printed.split())
    assert popcube.open_cube(tmp_path / "x.zarr").attrs["warnings"][-2].weight == "alarm"
    assert "control figures" in nation


def test_a_region_that_was_not_counted_is_named():
    cube = project(CASES / "region_uncounted.csv", method="constant-share", years=2045)
    (caution,) = cautions(cube)
    assert "the whole country (from 174,300 to 2,507,048 between 2020 and 2045)" in caution
    assert "the census of 2010 counts nobody in Port, Lake" in caution


def test_local_knowledge_is_judged_too():
    path = [{"area": "04", "population": 0}, {"area": "04", "year": 2030, "population": 12_000}]
    controls = pd.DataFrame({"area": ["Town 4"], "year": 2030, "population": 1000})
    for options, cause in (
        ({"special": path}, "special population"),
        ({"limits": {"area": "04", "floor": 21_000}}, "the floor"),
        ({"limits": {"area": "04", "ceiling": 4000}}, "the ceiling"),
    ):
        (caution,) = cautions(changing([], 1, **options))
        assert "Town 4" in caution
        assert cause in caution
    cube = project(CENSUS, method="ipf", years=2030, controls=controls)
    assert "control figures" in next(each for each in cautions(cube) if "Town 4" in each)
    flood = {"area": "04", "date": "2024-01-01", "deaths": 6000}
    struck = judging.judged(apply_events(changing([], 1), events=[flood]), CENSUS)
    assert "an event" in cautions(struck)[0]
    assert "influences" not in struck.attrs


def test_a_large_cube_is_formed_once_and_judged_as_it_is_stored(tmp_path, monkeypatch):
    formed, form = [], AreaBlock.__call__
    monkeypatch.setattr(AreaBlock, "__call__", lambda block: formed.append(1) or form(block))
    monkeypatch.setattr(judging, "MOST_CELLS", 10)
    assert "was not checked" in changing([3], 9).attrs["warnings"][-1]
    assert not formed
    changing([3], 9, out=tmp_path / "x.zarr")
    assert len(formed) == 1
    assert any("Town 3" in each for each in xr.open_zarr(tmp_path / "x.zarr").attrs["warnings"])


def test_categories_that_people_move_between_are_named():
    options = {"method": "auto", "years": [2030, 2040]}
    schooling = project(CASES / "education.csv", split="education", **options)
    assert "move between the categories of education as they age" in cautions(schooling)[0]
    assert not cautions(project(CASES / "urban_rural.csv", split="residence", **options))


def test_a_projection_of_a_projection_is_judged_afresh():
    first = project(sample_cube(), method="ipf", years=2030).assign_attrs(cautions=["Old."])
    assert not cautions(project(first, method="ipf", years=2035))
