"""Every view of the map page answers the one question that is asked."""

import re

import geopandas as gpd
import httpx
import pytest
from browsing import column, download, drawn, expect, find, numbers, saved_table, settled, shows
from served import CAVEAT, NOTICE, SCRIPT, SOUTH, serving, small_cube, write_run

import popcube
from popcube.plain_words import Explained, for_storing

JUJA = "06"
ON_JUJA = "at=8/1.75/30.75"


def test_an_area_shows_its_people_with_their_interval_for_any_ages(page, urls, cubes):
    cube = cubes["low"]
    page.goto(f"{urls['mapped']}#year=2019&{ON_JUJA}")
    shows(page, area_name="Testland", people_value=f"{cube.population[..., 0].sum().item():,}")
    page.locator("#year").fill("2030")
    drawn(page, "ward").click()
    own = cube["population"].sel(area=JUJA, year=2030)
    shows(page, heading="Density, 2030", area_name="Juja", people_value=f"{own.sum().item():,}")
    bars = [f"{s.capitalize()}, {age}: {n:,}" for (s, age), n in own.to_series().items()]
    assert page.locator("#pyramid rect title").all_text_contents() == bars

    people = popcube.indicator(cube, "ages:6-13").sel(area=JUJA, year=2030).item()
    bounds = popcube.interval(cube, ages="6-13").sel(area=JUJA, year=2030)
    interval = f"{bounds.lower.item():,.0f} to {bounds.upper.item():,.0f}"
    for asked in ("indicator=school_age", "age=6-13"):
        page.goto(f"{urls['mapped']}#year=2030&area={JUJA}&view=table&{asked}")
        shows(page, area_value=f"{people:,.0f}", area_interval=f"80% interval: {interval}")
        expect(page.locator("#trajectory .band")).to_have_count(1)
        expect(page.locator('#rows [aria-current="true"]')).to_contain_text(interval)
    expect(page.locator("#age-from")).to_have_value("6")
    expect(page.locator("#subheading")).to_contain_text("Estimated within age groups")

    page.goto(f"{urls['mapped']}#year=2030&area=99&age=85-90&view=table")
    expect(page.locator("#unmet")).to_contain_text("(age 85-90; area 99)")


def test_downloads_hold_what_is_in_view_and_nothing_else(page, urls, cubes):
    women = cubes["high"]["population"].sel(sex="female").isel(age=slice(3, 10)).sum("age")
    page.goto(f"{urls['mapped']}#sex=female&age=15-49&scenario=high&year=2035&since=2025")
    shows(page, heading="Females aged 15-49: change from 2025 to 2035")
    name, table = saved_table(page)
    assert name == "testland-ward-high-female_15_49-2025-to-2035.csv"
    name, path = download(page, "GeoPackage")
    assert "female" in name and "2025" in name and "2035" in name
    for saved in (table, gpd.read_file(path.rename(path.with_suffix(".gpkg")), layer="ward")):
        figures = saved.select_dtypes("number").drop(columns="year")
        assert all(each.startswith("female_15_49") for each in figures)
        assert saved["female_15_49"].tolist() == women.sel(year=2035).values.tolist()
        assert saved["female_15_49_2025"].tolist() == women.sel(year=2025).values.tolist()
        change = 100 * (women.sel(year=2035) / women.sel(year=2025) - 1)
        assert saved["female_15_49_change_percent"].tolist() == pytest.approx(change.values, 1e-3)
        assert (saved["female_15_49_lower"] < saved["female_15_49"]).all()


def test_the_tooltip_follows_the_years_and_the_colours_keep_their_meaning(page, urls, cubes):
    people = cubes["low"]["population"].sel(area=JUJA).sum(("sex", "age"))
    page.goto(f"{urls['mapped']}#indicator=population&year=2025&since=2019&{ON_JUJA}")
    drawn(page, "ward").hover()
    expect(page.locator("#tip")).to_contain_text("change from 2019 to 2025")
    classes = page.locator("#legend li span").all_text_contents()
    page.locator("#play").press("Enter")
    expect(page.locator("#tip")).to_contain_text("change from 2019 to 2035")
    expect(page.locator("#tip")).to_contain_text(f"{people[0].item():,} to {people[-1].item():,}")
    assert len(classes) > 3 and page.locator("#legend li span").all_text_contents() == classes
    page.go_back()  # all the years that played are one step
    shows(page, year_shown="2025")


def test_search_back_and_links_move_the_map(page, urls):
    page.goto(f"{urls['mapped']}#year=2030")
    asked = {"Taita Taveta": "Taita/Taveta", "Homabay": "Homa Bay", "Juja, Kiambu": "Juja"}
    for typed, name in (asked | {"Testland": "Testland"}).items():
        find(page, typed)
        shows(page, area_name=name)

    def looks_at(name):
        drawn(page, "ward").hover()
        expect(page.locator("#tip span")).to_have_text(name)

    page.go_back()
    looks_at("Juja, Kiambu")
    page.evaluate("location.hash = 'year=2030&area=12'")
    looks_at("Meru, Taita/Taveta")
    page.get_by_role("button", name="Table").click()
    page.click('#rows [data-area="01"]')
    page.get_by_role("button", name="Map").click()
    looks_at("Ahero, Homa Bay")
    page.select_option("#level", "county")
    shows(page, area_name="Homa Bay")


def test_the_table_says_what_it_ranks_and_sorts_by_any_column(page, urls, cubes):
    people = cubes["low"]["population"].sum(("sex", "age"))
    added = (people.sel(year=2035) - people.sel(year=2025)).values.tolist()
    page.goto(f"{urls['mapped']}#year=2035&since=2025&view=table")
    shows(page, ranking="Ranked by: Density, change from 2025 to 2035 (persons per km²)")
    page.click('[data-sort="added"]')
    shows(page, ranking="Ranked by: people added from 2025 to 2035")
    assert numbers(" ".join(column(page, "added").all_text_contents())) == sorted(added)[::-1]
    page.click('[data-sort="added"]')
    expect(page.locator("#rows tbody .rank")).to_have_text([str(12 - i) for i in range(12)])
    page.select_option("#parent", "Kiambu")
    page.click('[data-sort="name"]')
    expect(page.locator("#rows tbody button")).to_have_text(["Embu", "Gede", "Hola", "Juja"])
    assert saved_table(page)[1]["population_change"].tolist() == added[4:8]


def test_a_failure_hides_stale_figures_and_can_be_retried(page, urls, excused):
    excused.append("net::ERR_")
    page.goto(f"{urls['unmapped']}#year=2030")
    settled(page)
    page.route("**/values?*", lambda route: route.abort())
    page.select_option("#sex", "male")
    expect(page.locator("#failure")).to_contain_text("Check your connection")
    expect(page.locator("#area-value")).to_be_hidden()
    expect(page.locator("#rows")).to_be_hidden()
    page.unroute("**/values?*")
    page.get_by_role("button", name="Try again").click()
    shows(page, area_measure="Males, 2030")
    expect(page.locator("#failure")).to_be_hidden()


def test_on_a_phone_the_answer_stays_in_sight(page, urls):
    page.set_viewport_size({"width": 360, "height": 640})
    page.goto(f"{urls['mapped']}#indicator=population&year=2035&since=2025&view=table")
    find(page, "Juja")
    shows(page, area_name="Juja")
    for part in ("#search", "#area-value", "#area-interval", "#rows [aria-sort]"):
        expect(page.locator(part)).to_be_in_viewport(ratio=1)
    page.get_by_role("button", name="Options").click()
    for part in ("#against", "#area-value"):
        expect(page.locator(part)).to_be_in_viewport(ratio=0.9)
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_the_keyboard_reaches_everything_in_few_stops_and_names_stay_text(page, small_url):
    page.goto(f"{small_url}/#year=2019&indicator=population&at=7/1.5/32.5")
    drawn(page, "ward").press("Space")
    shows(page, area_name="Hill", area_value="279")
    expect(page.locator("#area-note")).to_contain_text("Includes Forest")
    page.locator('[data-view="map"]').press("ArrowRight")
    page.keyboard.press("Enter")
    for typed, name in {"fores": "Hill", "sud": SOUTH, "<img": SCRIPT}.items():
        find(page, typed)
        shows(page, area_name=name)
    page.locator("#year").press("ArrowRight")
    shows(page, year_shown="2025", area_value="180")
    page.locator('#rows [data-area="01"]').press("ArrowUp")
    page.keyboard.press("Enter")
    shows(page, area_value="360")
    expect(page.locator('#rows [data-area="02"]')).to_be_focused()
    stops = "all => all.filter((each) => each.tabIndex >= 0 && each.checkVisibility()).length"
    assert page.locator("#rows button").evaluate_all(stops) == 2
    assert page.locator("a, button, input, select, summary").evaluate_all(stops) <= 20
    assert saved_table(page)[1]["name"].tolist()[:2] == [SCRIPT, "'=1+1"]
    expect(page.locator(".notice")).to_have_text([NOTICE, CAVEAT])
    assert page.evaluate("window.hacked") is None and page.title().endswith(f"Small {SCRIPT}")

    page.select_option("#indicator", "tfr")
    shows(page, area_value="3.00", area_measure="Total fertility, 2025 (births a woman)")
    find(page, "Testland")
    shows(page, area_value="No figure", people_value="1,098")


def test_a_large_level_of_totals_with_a_change_of_basis_and_a_profile(page, grid_url):
    asked = []
    page.on("response", lambda r: "/village/values" in r.url and asked.append(r.url))
    page.goto(f"{grid_url}/#year=2030&indicator=population&at=6/0.045/30.045")
    drawn(page, "village").hover()
    # The first district holds 100 villages, whose mean is 1 + 4.5 * 90 + 4.5 people in 2019.
    expect(page.locator("#tip")).to_contain_text(re.compile("123,150.*mean of its areas, 1,232"))

    find(page, "Village 91")
    shows(page, area_name="Village 91", area_change="+50.0% (+92) from 184 in 2025")
    expect(page.locator("#trajectory")).to_contain_text("Change of basis between 2019 and 2025")
    expect(page.locator("#against option")).to_have_text(["Nothing", "2025", "2030"])
    expect(page.locator("#pyramid")).to_be_hidden()
    expect(page.locator("#people")).to_be_hidden()
    assert asked and all("block=0" in url or "block=1" in url for url in asked[:2])
    link = page.locator("#profile").get_attribute("href")
    assert httpx.get(f"{grid_url}/{link}").text == "<h1>Profile</h1>"

    page.get_by_role("button", name="Table").click()
    expect(column(page, "value").first).to_have_text("24,300")
    expect(page.locator('#rows [aria-current="true"] .rank')).to_have_text("8009")


def test_women_with_draws_and_no_polygons(page, runs_url):
    page.goto(runs_url)
    page.get_by_role("link", name="Women").click()
    settled(page)
    page.locator("#year").fill("2030")
    shows(page, heading="Females aged 15-49, 2030", area_value="2,400")
    shows(page, area_interval="90% interval: 1,320 to 3,480")
    expect(page.get_by_role("alert")).to_contain_text("have not converged")
    expect(column(page, "value")).to_have_text(["1,800", "600"])
    for absent in ("#sex", "#views", "#tools"):
        expect(page.locator(absent)).to_be_hidden()


def test_events_name_their_period_and_are_charted_per_year(page, tmp_path):
    cube = small_cube()  # its births are 122, 244 and 366 in all
    title = "births since the previous stored year"
    cube["births"].attrs.update(cell_methods="year: sum", long_name=title)
    with serving(write_run(tmp_path / "run", {"main": cube})) as url:
        page.goto(f"{url}/#indicator=births&year=2030")
        shows(page, heading="Births, 2025 to 2030", area_value="366", area_change="")
        expect(page.locator("#trajectory svg").first).to_have_accessible_name(
            "Births: from 41 in 2025 to 73 in 2030"
        )
        expect(page.locator("#against")).to_be_hidden()


def test_about_is_for_planners_and_a_replaced_run_is_followed(page, tmp_path, excused):
    excused.append("409")
    warnings = [
        Explained("Invalid polygons were repaired: features 3.", weight="technical"),
        Explained("The cells of 2009 are modelled.", "Ages in 2009 are estimated.", "background"),
        Explained("Area 04 has no polygon. Give --links.", "Forest, with 9 people, is not drawn."),
    ]
    folder = write_run(
        tmp_path / "run", {"main": small_cube()}, **for_storing({"warnings": warnings})
    )
    with serving(folder) as url:
        page.goto(f"{url}/#year=2019")
        shows(page, area_value="549")
        page.get_by_role("button", name="About 1 warning").click()
        said = page.inner_text("#about")
        assert said.index("Forest, with 9 people") < said.index("Ages in 2009 are estimated.")
        assert not any(warning in said for warning in warnings)
        page.keyboard.press("Escape")

        write_run(folder, {"main": small_cube(10)})
        page.click('#rows [data-area="02"]')
        shows(page, area_value="1,800")
        expect(column(page, "value")).to_have_text(["2,700", "1,800", "900", "90"])


def test_the_api_documentation_runs_a_small_example(page, small_url):
    page.goto(f"{small_url}/docs")
    page.click('[data-path="/collections/ward/items"]')
    if (
        try_it := page.locator(".try-out__btn:not(.cancel), .execute").first
    ).text_content() != "Execute":
        try_it.click()
    page.click(".execute")
    expect(page.locator(".live-responses-table .response .response-col_status")).to_have_text("200")
    assert int(re.search(r"limit=(\d+)", page.inner_text(".request-url"))[1]) <= 10
