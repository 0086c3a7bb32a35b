"""From the files that a user has to a projection, through a catalog."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from samples import sample_cube, tidy

import popcube
from popcube.catalog.steps import apply_step
from popcube.cube.ages import regroup_ages
from popcube.errors import InputError

TRUTH = sample_cube(size=4000)
OLDER, LATEST = TRUTH.sel(year=[2009]), TRUTH.sel(year=[2019])
PROVINCES = popcube.aggregate(TRUTH, "parent")


@pytest.fixture
def run(tmp_path):
    """Write the tables and a catalog, and run it. Gives the cube and the steps recorded."""

    def run(text, method="shift-share", **tables):
        for name, table in tables.items():
            rows = table if isinstance(table, pd.DataFrame) else tidy(table)
            rows.to_csv(tmp_path / f"{name}.csv", index=False)
        projection = f'[projection]\nmethod = "{method}"\nyears = [2024, 2029]\n'
        (tmp_path / "run.toml").write_text(text + "\n" + projection)
        popcube.run(tmp_path / "run.toml", out=tmp_path / "out")
        steps = json.loads((tmp_path / "out/run.json").read_text())["steps"]
        return popcube.open_cube(tmp_path / "out/cube.zarr").load(), " ".join(steps)

    return run


def totals(cube, *keys):
    keys = [key for key in ("area", "parent", "year", *keys) if key in tidy(cube)]
    return tidy(cube).groupby(keys, as_index=False)["population"].sum()


def people(cube, year):
    return cube["population"].sel(year=year).sum(["sex", "age"]).values


def step(use, **options):
    lines = [f"{key} = {json.dumps(value)}" for key, value in {"use": use, **options}.items()]
    return "\n".join(["", "[[steps]]", *lines])


CENSUS = '[[census]]\ntable = "census.csv"'


def test_the_latest_census_has_only_provinces(run):
    latest = totals(PROVINCES.sel(year=[2019]))
    cube, steps = run(CENSUS + step("prorate", table="latest.csv"), census=OLDER, latest=latest)
    assert people(popcube.aggregate(cube, "parent"), 2019).tolist() == list(latest["population"])
    assert "Made 2019 by prorating the areas of 2009" in steps


def test_the_trend_is_known_only_for_provinces(run):
    text = CENSUS + step("prorate", table="older.csv")
    cube, _ = run(text, census=LATEST, older=PROVINCES.sel(year=[2009]))
    alone = popcube.project(PROVINCES, method="shift-share", years=[2029])
    growth = people(alone, 2029) / people(alone, 2019)
    np.testing.assert_allclose(people(cube, 2029) / people(cube, 2019), growth.repeat(3), rtol=1e-3)


def test_districts_have_totals_and_provinces_ages(run):
    text = CENSUS + step("subdivide", table="districts.csv")
    cube, steps = run(text, "hamilton-perry", census=PROVINCES, districts=totals(TRUTH, "sex"))
    assert (people(cube, 2019) == people(TRUTH, 2019)).all()
    summed = popcube.aggregate(cube, "parent")["population"].sel(year=2019)
    assert (summed.values == PROVINCES["population"].sel(year=2019).values).all()
    assert "pattern by age of their parents" in steps


def test_only_urban_and_rural_ages_are_known(run):
    strata = tidy(PROVINCES).replace({"P1": "Urban", "P2": "Rural"}).drop(columns="name")
    districts = totals(TRUTH).assign(land_km2=100)
    text = CENSUS + step("urban-rural", table="districts.csv", threshold=600)
    cube, steps = run(text, census=strata, districts=districts)
    assert (people(cube, 2019) == people(TRUTH, 2019)).all()
    assert "6 were classed by density" in steps


def test_the_older_census_has_broader_ages(run):
    broad = regroup_ages(OLDER, [*(f"{x}-{x + 9}" for x in range(0, 70, 10)), "70+"])
    text = CENSUS + step("split-ages", table="provinces.csv") + step("add-census", table="new.csv")
    text += step("smooth", method="auto") + step("mid-year")
    cube, steps = run(text, "hamilton-perry", census=broad, provinces=PROVINCES, new=LATEST)
    assert list(cube["age"].values) == list(TRUTH["age"].values)
    assert "Split ages 0-9" in steps


MERGED = popcube.aggregate(OLDER.assign_coords(old=("area", list("XXYZZZ"))), "old")
SHARES = people(OLDER, 2009) / people(MERGED, 2009)[[0, 0, 1, 2, 2, 2]]


def assert_carried(cube):
    direct = popcube.project(TRUTH, method="shift-share", years=[2029])
    np.testing.assert_allclose(people(cube, 2029), people(direct, 2029), rtol=1e-3)


def test_the_older_census_has_other_areas(run):
    links = pd.DataFrame({"from": list("XXYZZZ"), "to": TRUTH["area"].values, "weight": SHARES})
    text = CENSUS + step("crosswalk", table="links.csv") + step("add-census", table="new.csv")
    cube, steps = run(text, census=MERGED, links=links, new=LATEST)
    assert_carried(cube)
    assert "from 3 areas onto 6 by the crosswalk in links.csv: 2 split" in steps


def strips(codes, edges):
    boxes = shapely.box(edges[:-1], 0, edges[1:], 1)
    return gpd.GeoDataFrame({"code": list(codes)}, geometry=boxes, crs=4326)


def test_the_older_areas_are_known_only_as_polygons(run, tmp_path):
    strips("XYZ", np.arange(4.0)).to_file(tmp_path / "old.gpkg")
    strips(TRUTH["area"].values, np.append(0, SHARES.cumsum())).to_file(tmp_path / "new.gpkg")
    text = CENSUS + step("overlay", old="old.gpkg", new="new.gpkg", old_key="code")
    cube, _ = run(text + step("add-census", table="new.csv"), census=MERGED, new=LATEST)
    assert_carried(cube)


def test_an_overlay_loses_no_area():
    polygons = strips("XY", np.arange(3.0))
    with pytest.raises(InputError, match="Z has no polygon"):
        apply_step(MERGED, "overlay", old=polygons, new=polygons, old_key="code")


def test_an_event_stays_within_the_controls(run):
    controls = totals(sample_cube(2, years=(2024, 2029), size=20_000))[
        ["parent", "year", "population"]
    ]
    text = CENSUS + '\n[[controls]]\ntable = "controls.csv"\n'
    tables = {"census": TRUTH, "controls": controls.rename(columns={"parent": "area"})}
    calm, _ = run(text, **tables)
    text += """[[events]]
        area = "001"
        date = 2023-02-06
        deaths = 500
        displaced = { "Area 2" = 3000, P2 = 1000 }
        recovery = { 2024 = 0.25, 2029 = 1 }"""
    struck, steps = run(text, **tables)
    assert [people(struck, y)[0] - people(calm, y)[0] for y in (2024, 2029)] == [-3500, -500]
    assert popcube.aggregate(struck, "parent").equals(popcube.aggregate(calm, "parent"))
    assert "controls of each parent still hold" in steps
