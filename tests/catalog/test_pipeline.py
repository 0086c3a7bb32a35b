import json
import re

import geopandas as gpd
import pytest
import shapely
from samples import sample_cube, tidy

import popcube
from popcube.catalog.checks import verified
from popcube.catalog.spec import built_in, load_catalog
from popcube.catalog.stored import read_back

CATALOG = """
title = "Côte <b>d'essai</b>"

[[census]]
table = "2009.csv"

[[census]]
table = "source:latest"

[sources.latest]
path = "2019.csv"
publisher = "A statistics office"

[projection]
method = "logistic"
years = "2025,2030"

[[controls]]
table = "controls.csv"
"""


@pytest.fixture
def catalog(tmp_path):
    table = tidy(sample_cube()).replace({"P1": "<script>alert(1)</script>"})
    for year in (2009, 2019):
        table[table["year"] == year].to_csv(tmp_path / f"{year}.csv", index=False)
    (tmp_path / "controls.csv").write_text("year,population\n2025,50000\n2030,60000\n")

    def write(text=CATALOG, encoding="utf-8", newline="\n"):
        (tmp_path / "own.toml").write_text(text, encoding=encoding, newline=newline)
        return tmp_path / "own.toml"

    return write


def test_a_users_catalog_with_scenarios_and_polygons(catalog, tmp_path):
    boxes = [shapely.box(i, 0, i + 1, 1) for i in range(6)]
    codes = [f"00{i + 1}" for i in range(6)]
    gpd.GeoDataFrame({"id_": codes}, geometry=boxes, crs=4326).to_file(tmp_path / "map.gpkg")
    more = """
[boundaries]
polygons = "map.gpkg"
[scenarios.trend]
[scenarios.steady]
title = "Steady shares"
method = "ipf"
"""
    run = popcube.run(catalog(CATALOG + more), out=tmp_path / "run")
    assert (run["totals"]["2025"], run["totals"]["2030"]) == (50_000, 60_000)
    trend, steady = (popcube.open_cube(run["folder"] / s["cube"]) for s in run["scenarios"])
    assert (trend.attrs["method"]["name"], steady.attrs["method"]["name"]) == ("logistic", "ipf")
    assert not trend["population"].equals(steady["population"])
    files = {entry["file"] for entry in run["inputs"]}
    assert files == {"own.toml", "2009.csv", "2019.csv", "controls.csv", "map.gpkg"}
    page = (run["folder"] / "report.html").read_text(encoding="utf-8")
    assert "Steady shares" in page
    assert "A statistics office" in page
    assert "<script>" not in page
    assert "<b>d" not in page


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]
)
def test_a_catalog_saved_another_way_reads_the_same(catalog, encoding, newline):
    assert load_catalog(catalog(CATALOG, encoding, newline)) == load_catalog(catalog())


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("method =", "metod =", r"projection\.metod: unknown key 'metod'\. Did you mean method"),
        ("[[controls]]", "[[control]]", "Did you mean controls"),
        ("publisher", "publsher", r"sources\.latest\.publsher.*Did you mean publisher"),
        ('"2025,2030"', '"2025,2030"\nmax_growth = 0.1', r"go under \[projection\.options\]"),
        ('"logistic"', '"logistik"', r"\[projection\]: there is no method 'logistik'"),
        ('"2009.csv"', '"2009.csv"\nyaer = 2009', r"number 1: .*'yaer'\. Did you mean year"),
        ('"controls.csv"', '"controls.csv"\nshet = "A"', r"number 1: .*'shet'"),
        ('"2009.csv"', '"2008.csv"', r"there is no file '.*2008\.csv'"),
        ("source:latest", "source:last", "no source 'last'. Did you mean latest"),
        ('table = "2009.csv"', 'reader = "os-system"', "no reader 'os-system'"),
        ('"logistic"', "“logistic”", "not valid TOML.*line 15"),
        ('path = "2019.csv"', 'path = "2019.csv"\nurl = "http://127.0.0.1/x"', "checksum"),
    ],
)
def test_a_fault_in_a_catalog_is_named(catalog, cli, tmp_path, right, wrong, message):
    result = cli("run", catalog(CATALOG.replace(right, wrong)), "--out", tmp_path / "run")
    assert result.code == 2
    assert re.search(rf"^error: .*own\.toml.*{message}", result.err)
    assert not (tmp_path / "run").exists()


def test_the_runs_own_checks_can_fail():
    census = sample_cube()
    controls = [popcube.aggregate(sample_cube(years=(2030,)), "parent")]
    cube = popcube.project(census, method="ipf", years=2030, controls=controls).compute()
    assert len(verified(read_back(cube), census, controls)) == 3
    for year, check in ((0, "holds the census"), (1, "equals its controls")):
        spoiled = cube.copy(deep=True)
        spoiled["population"][0, 0, 0, year] += 1
        with pytest.raises(RuntimeError, match=check):
            verified(read_back(spoiled), census, controls)


@pytest.mark.parametrize("name", built_in())
def test_built_in_catalogs_name_each_download_in_full(name):
    catalog = load_catalog(name)
    assert catalog.title
    for source in catalog.sources.values():
        assert not source.url or (source.sha256 and source.publisher and source.licence)


def test_the_demo_has_a_merged_and_a_split_area_and_sums_to_its_cube(demo_run):
    cube = popcube.open_cube(demo_run / "cube.zarr")
    layer = gpd.read_file(demo_run / "layers.gpkg", layer="district")
    assert cube.sizes["area"] == 300
    assert len(set(cube["area"].values) - set(layer["area"])) == 2
    assert layer["population_2045"].sum() == cube["population"].sel(year=2045).sum()


def test_every_output_of_the_demo_calls_it_fictional(demo_run):
    for name in ("report.html", "run.json", "stac.json", "layers.gpkg", "tables/district.csv"):
        assert b"fictional" in (demo_run / name).read_bytes(), name
    assert (
        "fictional"
        in json.loads((demo_run / "cube.zarr/zarr.json").read_bytes())["attributes"]["notice"]
    )


def test_the_report_needs_nothing_from_outside(demo_run):
    page = (demo_run / "report.html").read_text(encoding="utf-8")
    links = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert len(links) >= 4
    assert all(link.startswith(("data:", "#")) or (demo_run / link).is_file() for link in links)


def test_a_scenario_inherits_the_options_that_its_method_has(catalog, tmp_path):
    text = CATALOG.replace('"logistic"', '"logistic"\nstructure = "parent"') + (
        "[projection.options]\nupper_asymptote = 0.9\n"
        '[scenarios.mean]\nmethod = "shift-logistic"\n[scenarios.best]\nmethod = "auto"\n'
    )
    run = popcube.run(catalog(text), out=tmp_path / "out")
    assert run["method"]["parameters"]["upper_asymptote"] == 0.9
    assert run["method"]["parameters"]["structure"] == "parent"
    best = popcube.open_cube(tmp_path / "out/scenarios/best/cube.zarr")
    assert best.attrs["method"]["name"] == "auto"
    with pytest.raises(popcube.InputError, match="no option 'uper_asymptote'"):
        popcube.run(catalog(text.replace("upper", "uper")), out=tmp_path / "out")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CATALOG.replace('"controls.csv"', "3"), "table is 3"),
        (CATALOG + "given = 1", "no option 'given'"),
        (CATALOG + "[scenarios.a]\n[scenarios.A]", "differ only in case"),
        (CATALOG.replace('"2025,2030"', "2030.5"), "projection.years: these are not years"),
    ],
    ids=["number for a file", "stray key", "names alike", "fractional year"],
)
def test_slips_in_a_catalog_are_named(catalog, tmp_path, text, message):
    with pytest.raises(popcube.InputError, match=message):
        popcube.run(catalog(text), out=tmp_path / "out")
