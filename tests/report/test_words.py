"""The report and the profiles say what a planner needs, in a planner's words."""

import html
import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from samples import sample_cube

import popcube
from popcube.cube.hierarchy import aggregate
from popcube.report import run_report, trust

# People in 2010 and 2020. Along straight lines, 2030 has 8,000, 23,000, 49,850 and 6,000.
AREAS = {
    ("Boom", "East"): (4000, 6000),
    ("City", "East"): (17_000, 20_000),
    ("Still", "West"): (50_150, 50_000),
    ("Island", "West"): (6000, 6000),
}


def text_of(path):
    page = re.sub(r"<(style|script).*?</\1>", "", path.read_text("utf-8"), flags=re.S)
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", page)).split())


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Island has no polygon, and the controls, which change nothing, lack 2025."""
    folder = tmp_path_factory.mktemp("words")
    rows = [
        (name, parent, year, people)
        for (name, parent), counts in AREAS.items()
        for year, people in zip((2010, 2020), counts, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["area", "parent", "year", "population"])
    table.to_csv(folder / "census.csv", index=False)
    (folder / "controls.csv").write_text("year,population\n2022,82970\n2030,86850\n")
    shapes = [shapely.box(30 + i, 0, 31 + i, 1) for i in range(3)]
    polygons = gpd.GeoDataFrame({"name": ["Boom", "City", "Still"]}, geometry=shapes, crs=4326)
    polygons.to_file(folder / "map.geojson")
    given = {"boundaries": folder / "map.geojson", "controls": folder / "controls.csv"}
    years = [2022, 2025, 2030]
    return popcube.run(
        folder / "census.csv", method="linear", years=years, out=folder / "run", **given
    )


def test_the_report_states_the_fastest_growth_the_range_and_the_undrawn(made):
    said = text_of(made["folder"] / "report.html")
    bounds = popcube.interval(popcube.open_cube(made["folder"]), level="total").isel(
        area=0, year=-1
    )
    low, high = (int(bounds[side]) for side in ("lower", "upper"))
    assert "City gains the most, about 3,000. Boom grows fastest, by 33%." in said
    assert f"the whole country in 2030 runs from {low:,} to {high:,}." in said
    assert (
        "6,000 people, 6.9% of all in 2030, are in the figures but not on the map: Island." in said
    )
    assert "No figures were given for 2025: those years are interpolated." in said
    assert "should hold the true figure 80 times in 100" in said
    assert re.search(r"Still 50,000 49,850 -0\.03%", said)
    assert not re.search(r"\s--\w|By parent", said.partition("Every step")[0])


def test_a_profile_has_the_warnings_of_its_own_areas_and_links_back(made):
    east, west = (made["folder"] / path for path in made["profiles"]["parent"].values())
    trusted = text_of(west).partition("How far to trust")[2].partition("What to check")[0]
    assert "Island" in trusted and "Island" not in text_of(east)
    assert "The number of people" not in trusted and "falls by 0.3%" in text_of(west)
    page = east.read_text("utf-8")
    assert 'href="../report.html"' in page and "../index.html#level=parent&amp;area=East" in page


def test_a_run_on_the_uns_figures_is_not_said_to_carry_censuses_forward():
    cube = sample_cube().assign_attrs(method={"name": "cohort-component", "parameters": {}})
    assert "carry past censuses forward" in trust.footing(cube)[0]
    rates = cube.assign_attrs(
        method={"name": "cohort-component", "parameters": {"country": "Mali"}}
    )
    country = {"name": "Mali", "revision": 2024, "variant": "low", "un": "growth"}
    followed = cube.assign_attrs(country=country, controls=[{"level": "total", "un": True}])
    assert trust.footing(rates)[0].startswith("Births and deaths follow the UN's rates")
    assert trust.footing(followed)[0] == (
        "The country grows as in the UN's projection for Mali (World Population Prospects 2024, "
        "low variant)."
    )


def test_events_of_uneven_periods_are_shown_per_year():
    cube = sample_cube(areas=1, parents=1, years=[2020, 2021, 2030])
    declared = {"additive": 1, "cell_methods": "year: sum", "units": "persons"}
    declared["long_name"] = "births since the previous stored year"
    cube["births"] = ("area", "year"), [[0, 100, 900]], declared
    births = run_report._whole({"area": cube, "total": aggregate(cube, "total")}, [])["births"]
    assert births.attrs["long_name"] == "Births, a year"
    assert births.values[0] == pytest.approx([np.nan, 100, 100], rel=0.01, nan_ok=True)
