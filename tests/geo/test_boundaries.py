import pandas as pd
import pytest
from maps import boxes, strip, tiny_cube, totals

from popcube.errors import InputError
from popcube.geo.boundaries import link, load_boundaries, save_boundaries
from popcube.geo.join import on_polygons
from popcube.options import options_for

CUBE = tiny_cube(
    {"01": 10, "02": 20, "03": 31},
    name=["Central", "Murang'a", "Central"],
    parents={"county": ["North", "North", "South"]},
)


def wests(boundaries):
    """Where each linked area's polygon starts."""
    shapes = boundaries.polygons.bounds["minx"]
    return dict(zip(boundaries.links["area"], shapes[boundaries.links["polygon"]], strict=True))


def table(*rows):
    return pd.DataFrame(rows, columns=["area", "polygon", "weight"][: len(rows[0])])


@pytest.mark.parametrize(
    "codes", [["03", "01", "02"], [3, 1, 2], [3.0, 1.0, 2.0], ["003", " 1", "2"]]
)
def test_the_key_is_found_though_leading_zeros_are_lost(codes):
    boundaries = link(CUBE, strip(note=["a", "b", "c"], adm=codes))
    assert wests(boundaries) == {"03": 0, "01": 1, "02": 2}
    assert list(boundaries.polygons.index) == ["01", "02", "03"]


def test_leading_zeros_count_where_they_tell_areas_apart():
    assert wests(link(tiny_cube({"1": 1, "01": 2}), strip(adm=["01", "1"]))) == {"01": 0, "1": 1}


def test_names_are_matched_within_their_parents():
    polygons = strip(label=["CENTRAL", "Muranga", "Céntral"], above=["south", "north", "north"])
    assert wests(link(CUBE, polygons)) == {"03": 0, "02": 1, "01": 2}
    with pytest.raises(InputError, match=r"repeat: Central.*parent_key"):
        link(CUBE, polygons.drop(columns="above"))


def test_a_namesake_in_another_parent_is_not_dissolved_in():
    polygons = strip(label=["Murang'a"] * 2, above=["East", "North"])
    boundaries = link(CUBE.isel(area=[1]), polygons)
    assert wests(boundaries) == {"02": 1}
    assert len(boundaries.polygons) == 2


def test_a_name_that_fits_only_in_another_parent_is_doubted():
    polygons = strip(label=["Central", "Murang'a"], above=["North", "East"])
    assert "another parent: Murang'a." in link(CUBE.isel(area=[0, 1]), polygons).warnings[0]
    with pytest.raises(InputError, match="02 Murang'a"):
        link(CUBE.isel(area=[0, 1]), polygons, parent_key="above")


def test_areas_codes_are_not_taken_for_their_parents():
    cube = tiny_cube(dict.fromkeys("123456", 1), parents={"county": list("111222")})
    with pytest.raises(InputError, match="2 of 6 areas"):
        link(cube, strip(code=list("1234")))


def test_names_that_repeat_among_features_are_dissolved_with_a_warning():
    boundaries = link(CUBE.isel(area=[1]), strip(label=["Murang'a"] * 2))
    assert "share a name" in boundaries.warnings[0]


def test_a_row_counter_is_not_taken_for_codes():
    with pytest.raises(InputError, match="--key OBJECTID"):
        link(CUBE, strip(OBJECTID=[1, 2, 3]))
    assert wests(link(CUBE, strip(OBJECTID=[1, 2, 3]), key="objectid"))["03"] == 2
    assert wests(link(CUBE, strip(id=[1, 2, 3], adm=["03", "02", "01"])))["03"] == 0


def test_columns_that_disagree_need_a_choice():
    with pytest.raises(InputError, match="--key old or --key new"):
        link(CUBE, strip(old=["01", "02", "03"], new=["02", "01", "03"]))


def test_a_recoded_area_is_an_error_with_near_matches():
    cube = tiny_cube({"4101": 1, "4102": 2, "5207": 3})
    with pytest.raises(InputError, match=r"1 of 3 areas.*5207 \(near: 5209\)"):
        link(cube, strip(code=["4101", "4102", "5209"]))
    mended = link(cube, strip(code=["4101", "4102", "5209"]), links=table(("5207", "5209")))
    assert totals(on_polygons(cube, mended)[0])["5209"] == 3


def test_where_nothing_matches_the_columns_are_shown():
    with pytest.raises(InputError, match=r"such as '01'.*kind \('lake'\)"):
        link(CUBE, strip(kind=["lake"]))


def test_features_that_share_a_key_are_dissolved():
    boundaries = link(CUBE, strip(code=["01", "02", "02", "03"]))
    assert boundaries.polygons.geometry["02"].equals(boxes([(1, 3)]).geometry[0])


def test_polygons_of_a_higher_level_are_recognised():
    boundaries = link(CUBE, strip(label=["south", "NORTH"]))
    assert totals(on_polygons(CUBE, boundaries)[0]) == {"North": 30, "South": 31}
    with pytest.raises(InputError, match="above 'area'"):
        on_polygons(CUBE, boundaries, level="area")


def test_features_without_area_key_or_geometry_are_kept_and_reported():
    polygons = strip(code=["01", "02", "03", "99", None])
    polygons.loc[1, "geometry"] = None
    boundaries = link(CUBE, polygons)
    placed, shapes = on_polygons(CUBE, boundaries)
    assert totals(placed) == totals(CUBE)
    assert list(shapes.index) == ["01", "02", "03", "99", "feature-5"]
    assert [text.split(": ")[1] for text in boundaries.warnings] == [
        "02 Murang'a.",
        "99, feature-5.",
    ]


@pytest.mark.parametrize(
    ("weights", "split", "parts"),
    [
        ((None, None), None, (16, 15)),
        ((1, 30), None, (1, 30)),
        ((1, 30), "equal", (16, 15)),
        ((0, 2), "weights", (0, 31)),
        ((None, None), "overlap", (8, 23)),
    ],
)
def test_merged_and_split_areas(weights, split, parts):
    polygons = boxes([(0, 1), (1, 2), (2, 5)], code=["01", "3a", "3b"])
    links = table(("02", "01", None), ("03", "3a", weights[0]), ("03", "3b", weights[1]))
    placed, shapes = on_polygons(CUBE, link(CUBE, polygons, links=links, split=split))
    assert totals(placed) == {"01": 30, "3a": parts[0], "3b": parts[1]}
    assert list(shapes["name"]) == ["Central", "Central (part 1)", "Central (part 2)"]


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        ([("04", "01")], {}, "no area 04"),
        ([("02", "77")], {}, "sought as '77'"),
        ([("02", "01"), ("02", "01")], {}, "given twice"),
        ([("", "02")], {}, "lacks its area"),
        ([("02", "01", -1), ("02", "03", 2)], {}, "below 0"),
        ([("02", "01", 0), ("02", "03", 0)], {}, "02 cannot be split"),
        ([("02", "01", 1), ("02", "03", None)], {}, "02 cannot be split"),
        ([("02", "01")], {"split": "weights"}, "no weights"),
        ([("02", "01")], {"split": "equl"}, "Did you mean equal"),
        ([("02", "01")], {"by": "nam"}, "Did you mean name"),
        ([("02", "01")], {"key": "cod"}, "Did you mean code"),
    ],
)
def test_bad_links_and_options(rows, options, cause):
    with pytest.raises(InputError, match=cause):
        link(CUBE, strip(code=["01", "02", "03"]), links=table(*rows), **options)


def test_a_catalogs_options_pass_and_boundaries_survive_saving(tmp_path):
    (tmp_path / "links.csv").write_text("area,polygon\n01,X\n02,X\n")
    options = options_for(link, {"links": tmp_path / "links.csv", "note": "Approximate"})
    save_boundaries(link(CUBE, strip(code=["X", "03"]), **options), tmp_path / "b")
    loaded = load_boundaries(tmp_path / "b")
    placed, shapes = on_polygons(CUBE, loaded)
    assert totals(placed) == {"X": 30, "03": 31}
    assert (shapes["name"]["X"], loaded.note) == ("Central + Murang'a", "Approximate")
    (tmp_path / "b" / "links.parquet").write_text("")
    with pytest.raises(InputError, match="damaged"):
        load_boundaries(tmp_path / "b")


def test_japan_links_without_options(data):
    rows = pd.read_csv(data / "backtest/japan_municipalities.csv.gz", dtype=str, usecols=["area"])
    cube = tiny_cube(dict.fromkeys(rows["area"], 1))
    placed, shapes = on_polygons(cube, link(cube, data / "backtest/japan_municipalities.geojson"))
    assert totals(placed) == totals(cube)
    assert shapes.geometry.isna().sum() == 11
