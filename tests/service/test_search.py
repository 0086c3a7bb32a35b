import httpx
import pytest


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("hil", ("ward", "03", "Hill")),
        ("02", ("ward", "02", "=1+1")),
        ("Forrest", ("ward", "03", "Forest")),
        ("Hill, south sud e", ("ward", "03", "Hill")),
        ("north", ("county", "North", "North")),
        ("Testland", ("total", "total", "Testland")),
        ("Atlantis", None),
        (" ", None),
    ],
)
def test_areas_are_found_as_people_write_them(small, text, first):
    found = small.get("/search", params={"text": text}).json()
    assert next(((each["level"], each["id"], each["name"]) for each in found), None) == first


def test_an_area_without_a_polygon_says_where_it_is_mapped(small):
    assert small.get("/search?text=Forest").json()[0]["where"] == "Mapped with Hill"


def test_kenyas_places_are_found(kenya_url):
    typed = ("Taita Taveta", "Homabay", "Nairobi City", "Juja, Kiambu", "Kenya")
    found = [httpx.get(f"{kenya_url}/search", params={"text": text}).json()[0] for text in typed]
    assert [each["level"] for each in found] == [*["county"] * 3, "subcounty", "total"]
    assert found[3]["where"].endswith("in Kiambu")
