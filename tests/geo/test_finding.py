"""Which layer, level and column link, and when polygons are of other areas."""

import pandas as pd
import pytest
from maps import boxes, strip, tiny_cube

import popcube
from popcube.errors import InputError
from popcube.geo.boundaries import link

NAMES = [
    "Bamiranu",
    "Pilomizu",
    "Sotipimi",
    "Bahanunu",
    "Fedokeha",
    "Habafelo",
    "Kelutawo",
    "Dizorume",
]
CUBE = tiny_cube(
    {str(code): 10 * code for code in range(1, 9)}, name=NAMES, parents={"county": list("NNNNSSSS")}
)


def wests(polygons, cube=CUBE, **options):
    """Where each area's polygon starts, or -1."""
    linked = link(cube, polygons, undrawn="keep", **options)
    starts = linked.polygons.bounds["minx"].fillna(-1)
    return starts[cube["area"].values].tolist()


def test_names_outrank_codes_that_another_office_gave():
    names = [*NAMES[:0:-1], "Bamiranuh"]
    assert wests(strip(code=range(1, 9), label=names)) == [7, 6, 5, 4, 3, 2, 1, 0]


def test_codes_link_what_they_can_where_the_polygons_have_no_names():
    assert wests(strip(code=range(1, 8), county=list("NNNNSSS"))) == [0, 1, 2, 3, 4, 5, 6, -1]


def test_a_complete_higher_level_does_not_hide_a_lower_one():
    polygons = strip(label=NAMES[:5], county=list("NNNNS"))
    assert wests(polygons) == [0, 1, 2, 3, 4, -1, -1, -1]


@pytest.mark.parametrize(
    "polygons",
    [
        strip(label=[*NAMES[:4], "Imus", "Tanay", "Silang", "Naic"]),
        strip(
            number=range(2, 60),
            label=[f"Wa{chr(97 + n % 26)}{'lo' * (n // 26)}" for n in range(58)],
        ),
    ],
)
def test_polygons_of_other_areas_are_refused(polygons):
    with pytest.raises(InputError, match="polygons of other areas"):
        wests(polygons)


def test_a_column_of_other_spellings_adds_links():
    polygons = strip(
        label=["Bami", "Pilo", *NAMES[2:]], variant=[*NAMES[:2], "", *NAMES[3:6], "a", "b"]
    )
    assert wests(polygons) == list(range(8))


def test_namesakes_are_told_apart_by_their_neighbours():
    names = ["Central", *NAMES, "Central"]
    parents = {"county": list("NNNNNSSSSS")}
    cube = tiny_cube({f"a{n}": 1 for n in range(10)}, name=names, parents=parents)
    assert wests(strip(label=names[::-1]), cube) == list(range(9, -1, -1))


def test_the_layer_that_fits_is_found(tmp_path):
    file = tmp_path / "areas.gpkg"
    boxes([(0, 4), (4, 8)], county=["N", "S"]).to_file(file, layer="counties")
    strip(label=NAMES[::-1]).to_file(file, layer="wards")
    assert wests(file) == list(range(7, -1, -1))
    strip(label=NAMES).to_file(file, layer="older")
    with pytest.raises(InputError, match="several layers"):
        wests(file)


def test_given_links_outrank_found_ones_and_a_blank_leaves_an_area_undrawn():
    polygons = strip(label=["Bamiranuh", *NAMES[1:]])
    links = pd.DataFrame({"area": ["1", "Pilomizu"], "polygon": ["", "Bamiranuh"]})
    assert wests(polygons, links=links)[:3] == [-1, 0, 2]
    assert link(CUBE, polygons, links=links).review["match"].tolist() == ["none", "given"]


def test_nigerias_areas_link_to_another_makers_polygons(data):
    cube = popcube.ingest(data / "joins/nga_admpop_2020.xlsx", sheet="nga_admpop_adm2_2020")
    review = link(cube, data / "joins/nigeria_lga.json", undrawn="keep").review
    assert (review["match"] == "none").sum() <= 773 - 760
    polygons = review.set_index(review["name"].str.title())["polygon"]
    expected = {"Awka North": "AwkaNort", "Awka South": "AwkaSout", "Afikpo North": "Afikpo"}
    assert polygons[list(expected)].to_dict() == expected


def test_a_links_table_without_rows_can_be_given_back(tmp_path):
    link(CUBE, strip(label=NAMES)).review.to_csv(tmp_path / "links.csv", index=False)
    assert wests(strip(label=NAMES), links=tmp_path / "links.csv") == list(range(8))
