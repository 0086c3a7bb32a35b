"""Circles, drawings and files are places like any other."""

import json
import re

import geopandas as gpd
import pytest
import shapely
from browsing import column, download, drawn, expect, find, numbers, saved_table, shows, ward_box


def load(page, name, content):
    text = content if isinstance(content, str) else json.dumps(content)
    page.set_input_files("#file", {"name": name, "mimeType": "text/plain", "buffer": text.encode()})


def collection(**shapes):
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": shape.__geo_interface__}
        for name, shape in shapes.items()
    ]
    return {"type": "FeatureCollection", "features": features}


def test_a_circle_counts_whom_is_chosen_and_agrees_with_its_boxes(page, urls, cubes):
    children = cubes["low"]["population"].sel(area="06", age="0-4", year=2030).sum().item()

    def holds(km):  # of a ward of 3,076 km²
        expect(page.locator("#area-name")).to_contain_text(f"Within {km} km of 1.7")
        shown = numbers(page.inner_text("#area-value"))
        assert shown == [pytest.approx(children * 3.1416 * km**2 / 3076, rel=0.01, abs=1)]

    page.goto(f"{urls['mapped']}#indicator=under_5&year=2030&at=8/1.75/30.75")
    page.get_by_role("button", name="Circle").click()
    page.fill("#km", "20")
    drawn(page, "ward").click()
    holds(20)
    shows(page, area_measure="Children under 5, 2030", area_interval=re.compile("^80% interval"))
    for wrong in ("0", "", "5000"):
        page.fill("#km", wrong)
        page.press("#km", "Enter")
        expect(page.locator("#km")).to_have_value("20")
        expect(page.locator("#hint")).to_contain_text("It stays at 20 km")
    page.fill("#point", "1°42'N 30°48'E")
    page.press("#point", "Enter")
    shows(page, area_name="Within 20 km of 1.7, 30.8")
    find(page, "30.75, 1.72")  # only one order lies in the country
    holds(5)
    page.go_back()
    expect(page.locator("#km")).to_have_value("20")


def test_a_drawing_can_be_corrected_and_survives_a_click_and_a_reload(page, urls):
    page.goto(f"{urls['mapped']}#indicator=population&year=2030&at=8/1.75/31")
    canvas = drawn(page, "ward")
    page.get_by_role("button", name="Draw").click()
    for x, y in [(100, 150), (400, 150), (30, 300)]:
        canvas.click(position={"x": x, "y": y})
    page.get_by_role("button", name="Undo").click()
    canvas.click(position={"x": 400, "y": 400})
    page.keyboard.press("Enter")
    shows(page, area_name="Your drawing")
    expect(page.locator(".handle.corner")).to_have_count(3)
    triangle = page.inner_text("#area-value")

    page.locator(".handle.side").last.drag_to(canvas, target_position={"x": 100, "y": 400})
    expect(page.locator(".handle.corner")).to_have_count(4)
    expect(page.locator("#area-value")).not_to_have_text(triangle)
    square = page.inner_text("#area-value")
    canvas.click(position={"x": 480, "y": 300})
    page.reload()
    shows(page, area_name="Your drawing", area_value=square)
    saved = gpd.read_file(download(page, "GeoJSON, with the shapes")[1])
    assert saved["population"].tolist() == pytest.approx(numbers(square), abs=0.5)
    assert saved.geometry[0].area == pytest.approx(300 * 250 * (360 / 512 / 2**8) ** 2, rel=0.03)
    page.locator(".handle.corner").last.dblclick()
    shows(page, area_value=triangle)


def test_a_file_gives_a_named_row_for_each_shape_even_after_going_offline(
    page, urls, cubes, excused
):
    excused.append("net::ERR_")
    people = cubes["low"]["population"].sel(year=2030)
    wards = people.sum(("sex", "age")).values
    page.goto(f"{urls['mapped']}#indicator=population&year=2030&view=table")
    both = ward_box(0).union(ward_box(1))
    load(
        page, "a.geojson", collection(West=both, East=ward_box(1), Abroad=shapely.box(9, 9, 10, 10))
    )
    together = f"{wards[:2].sum():,}"
    shows(page, area_name="All 3 shapes of a.geojson", area_value=together)
    expect(column(page, "value")).to_have_text([together, f"{wards[1]:,}", "no data"])
    expect(page.locator("#rows tbody tr").last).to_contain_text("AbroadOutside all the areas")
    table = saved_table(page)[1]
    assert table["name"].tolist()[:3] == ["West", "East", "Abroad"]
    assert table["population"].dropna().tolist() == [wards[:2].sum(), wards[1], wards[:2].sum()]

    page.get_by_role("button", name="East").click()
    link = page.url
    page.goto("about:blank")
    page.goto(link)
    shows(page, area_name="East", area_value=f"{wards[1]:,}")
    first = f"Male, 0-4: {people[1, 0, 0].item():,}"
    expect(page.locator("#pyramid rect title").first).to_have_text(first)

    page.context.set_offline(True)
    page.select_option("#sex", "female")
    expect(page.locator("#failure")).to_contain_text("Check your connection")
    page.context.set_offline(False)
    shows(page, area_value=f"{people[1, 1].sum().item():,}")


def test_odd_files_are_read_or_refused_in_plain_words(page, urls, cubes, excused):
    excused.append("status of 400")
    juja = f"{cubes['low']['population'].sel(area='06', year=2030).sum().item():,}"
    page.goto(f"{urls['mapped']}#indicator=population&year=2030&view=table")
    load(page, "mixed.json", collection(Point=ward_box(5), Clinic=shapely.Point(30.2, 1.2)))
    expect(page.locator("#rows tbody button")).to_have_text(["Point", "Clinic"])
    rings = [list(ward_box(5).reverse().exterior.coords)]
    feature = {"attributes": {"NAME": "Esri"}, "geometry": {"rings": rings}}
    load(page, "esri.json", {"spatialReference": {"wkid": 4326}, "features": [feature]})
    shows(page, area_name="Esri", area_value=juja)

    in_metres = collection(Plot=shapely.box(250_000, 150_000, 260_000, 160_000))
    for name, content in {"utm.geojson": in_metres, "plots.kml": "<kml></kml>"}.items():
        load(page, name, content)
        expect(page.locator("#failure")).to_contain_text(f"{name} could not be used.")
        assert not re.search(r"--|`|body|parameter", page.inner_text("#failure"))
        expect(page.locator("#area-value")).to_be_visible()
