"""The map page in headless Chromium."""

import re
import shutil

import httpx
import pytest
import shapely
from served import CAVEAT, NOTICE, SCRIPT, SOUTH, serving, small_cube, write_run

from popcube.cube.hierarchy import aggregate
from popcube.evaluation.intervals import interval
from popcube.store.cubes import open_cube

playwright = pytest.importorskip("playwright.sync_api", reason="needs playwright")
expect = playwright.expect

FLAGS = [
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--disable-quic", "--no-first-run", "--use-angle=swiftshader", "--enable-unsafe-swiftshader"),
]
PATIENCE = 60_000  # milliseconds: WebGL in software is slow on a busy machine


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
    if not found:
        pytest.skip("needs Chromium on PATH")
    expect.set_options(timeout=PATIENCE)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=found, args=FLAGS)


@pytest.fixture
def page(browser):
    """A tab that must end with no script error and no request to another host."""
    faults = []
    tab = browser.new_page(viewport={"width": 1200, "height": 700}, reduced_motion="reduce")
    tab.set_default_timeout(PATIENCE)
    tab.on("pageerror", lambda error: faults.append(str(error)))
    tab.on("console", lambda m: m.type == "error" and "409" not in m.text and faults.append(m.text))
    own = ("http://127.0.0.1:", "blob:http://127.0.0.1:", "data:")
    tab.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
    yield tab
    tab.close()
    assert not faults


def shows(page, **texts):
    for name, text in texts.items():
        expect(page.locator("#" + name.replace("_", "-"))).to_have_text(text)


def click_middle(page, level):
    expect(page.locator("#map")).to_have_attribute("data-drawn", level)
    page.locator("#map canvas").click()


def test_move_the_year_click_an_area_and_read_its_numbers(page, demo_run, demo_url):
    cube = open_cube(demo_run / "cube.zarr").compute()
    level, (first, *_, last) = cube.attrs["levels"][1], cube["year"].values.tolist()
    people = aggregate(cube, level)["population"]
    area = httpx.get(f"{demo_url}/page/{level}/areas", timeout=60).json()[1]
    longitude, latitude = area["point"]
    page.goto(f"{demo_url}/#level={level}&year={first}&at=7/{latitude}/{longitude}")
    shows(page, area_value=f"{people.sel(year=first).sum().item():,}")
    expect(page.locator(".notice")).to_have_text(cube.attrs["notice"])

    page.locator("#year").fill(str(last))
    expect(page.locator("#heading")).to_have_text(f"Density, {last}")
    shows(page, area_value=f"{people.sel(year=last).sum().item():,}")

    click_middle(page, level)
    own = people.sel(area=area["id"], year=last)
    bounds = interval(cube, level=level).sel(area=area["id"], year=last)
    shows(
        page,
        area_name=area["name"],
        area_value=f"{own.sum().item():,}",
        area_interval=f"80% interval: {bounds.lower.item():,.0f} to {bounds.upper.item():,.0f}",
    )
    bars = [f"{s.capitalize()}, {age}: {n:,}" for (s, age), n in own.to_series().items()]
    assert page.locator("#pyramid rect title").all_text_contents() == bars
    expect(page.locator("#trajectory .band")).to_have_count(1)


def test_comparisons_merged_areas_downloads_and_the_url(page, small_url):
    page.goto(f"{small_url}/#year=2025&indicator=population&at=7/1.5/32.5")
    click_middle(page, "ward")
    shows(page, area_name="Hill", area_value="558")
    expect(page.locator("#area-note")).to_contain_text("Includes Forest")
    shows(page, boundary_note="The squares are invented.")

    page.select_option("#against", "year:2019")
    shows(
        page, heading="Population: change from 2019 to 2025", area_change="+100.0% from 2019 (279)"
    )
    page.select_option("#against", "scenario:high")
    page.select_option("#sex", "female")
    shows(page, area_value="372", area_change="−50.0% against High growth (744)")
    expect(page.locator("#trajectory polyline")).to_have_count(2)

    page.click("#download summary")
    with page.expect_download() as saved:
        page.get_by_role("link", name="CSV").click()
    assert '"low",2025,"female","all",372' in saved.value.path().read_text()

    page.select_option("#indicator", "tfr")
    page.wait_for_url("**/*indicator=tfr*")
    page.reload()
    shows(
        page,
        area_name="Hill",
        area_value="4.00",
        area_measure="Total fertility, 2025 (births a woman)",
    )


def test_a_circle_a_drawing_and_a_file_show_their_people(page, small_url):
    page.goto(f"{small_url}/#year=2025&at=7/1.5/31.5")
    expect(page.locator("#map")).to_have_attribute("data-drawn", "ward")
    page.get_by_role("button", name="Circle").click()
    page.locator("#km").fill("40")
    click_middle(page, "ward")
    # 5,027 km² of a ward of 12,305 km² that holds 360 people.
    shows(page, area_name="Within 40 km", area_value=re.compile("^14[5-9]$"))

    page.get_by_role("button", name="Draw").click()
    for x, y in [(120, 100), (420, 100), (420, 380), (120, 100)]:
        page.locator("#map canvas").click(position={"x": x, "y": y})
    shows(page, area_name="Your drawing")

    wards = shapely.to_geojson(shapely.box(29, 0, 32, 3)).encode()
    page.set_input_files("#file", {"name": "a.geojson", "mimeType": "text/plain", "buffer": wards})
    shows(page, area_name="a.geojson", area_value="540", area_change="+100.0% from 2019 (270)")
    expect(page.locator("#pyramid rect title").first).to_have_text("Male, 0-14: 60")


def test_the_keyboard_reaches_everything_and_names_stay_text(page, small_url):
    page.goto(f"{small_url}/#year=2019&view=table")
    shows(page, area_value="549")
    for typed, name in {"fores": "Hill", "sud": SOUTH, "<img": SCRIPT}.items():
        page.locator("#search").fill(typed)
        expect(page.get_by_role("option", selected=True).first).to_be_visible()
        page.keyboard.press("Enter")
        shows(page, area_name=name)
    page.locator("#year").press("ArrowRight")
    shows(page, year_shown="2025", area_value="180")
    page.locator('#table [data-area="02"]').press("Enter")
    shows(page, area_value="360")
    expect(page.locator('#table [data-area="02"]')).to_be_focused()
    expect(page.locator(".notice")).to_have_text([NOTICE, CAVEAT])
    assert page.evaluate("window.hacked") is None and page.title() == f"Small {SCRIPT}"


def test_a_large_level_of_totals_with_a_change_of_basis_and_a_profile(page, grid_url):
    asked = []
    page.on("response", lambda r: "/village/values" in r.url and asked.append(r.url))
    page.goto(f"{grid_url}/#year=2030&indicator=population&at=6/0.045/30.045")
    expect(page.locator("#map")).to_have_attribute("data-drawn", "village")
    page.locator("#map canvas").hover()
    # The first district holds 100 villages, whose mean is 1 + 4.5 * 90 + 4.5 people in 2019.
    expect(page.locator("#tip")).to_contain_text("1,232The mean of its areas")

    page.locator("#search").fill("village 91")
    page.get_by_role("option", name="Village 91 ").first.click()
    shows(page, area_name="Village 91", area_value="276", area_change="+50.0% from 2025 (184)")
    expect(page.locator("#trajectory")).to_contain_text("Change of basis between 2019 and 2025")
    expect(page.locator("#against option")).to_have_text(["Nothing", "2025", "2030"])
    expect(page.locator("#pyramid")).to_be_hidden()
    expect(page.locator("#people")).to_be_hidden()
    assert all("limit=" in url or "area=" in url for url in asked)
    link = page.locator("#profile").get_attribute("href")
    assert httpx.get(f"{grid_url}/{link}").text == "<h1>Profile</h1>"

    page.get_by_role("button", name="Table").click()
    expect(page.locator("#table tbody .number").first).to_have_text("24,300")


def test_women_without_polygons_on_a_phone(page, runs_url):
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(runs_url)
    page.get_by_role("link", name="Women").click()
    expect(page.locator("body")).to_have_attribute("aria-busy", "false")
    page.locator("#year").fill("2030")
    shows(page, heading="Females aged 15-49, 2030", area_value="2,400")
    expect(page.get_by_role("alert")).to_contain_text("have not converged")
    expect(page.locator("#table tbody .number")).to_have_text(["1,800", "600"])
    expect(page.locator("#area-interval")).to_contain_text("% interval: ")
    expect(page.locator("#sex")).to_be_hidden()
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_an_open_page_moves_wholly_to_a_replaced_run(page, tmp_path):
    folder = write_run(tmp_path / "run", {"main": small_cube()})
    with serving(folder) as url:
        page.goto(f"{url}/#year=2019")
        shows(page, area_value="549")
        write_run(folder, {"main": small_cube(10)})
        page.locator('#table [data-area="02"]').click()
        shows(page, area_value="1,800")
        expect(page.locator("#table tbody .number")).to_have_text(["2,700", "1,800", "900", "90"])


def test_the_api_documentation_needs_no_other_host(page, small_url):
    page.goto(f"{small_url}/docs")
    expect(page.locator('[data-path="/collections/ward/items"]')).to_be_visible()
