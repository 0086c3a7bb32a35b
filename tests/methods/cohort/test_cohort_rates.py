import numpy as np
import pandas as pd
import pytest
from rate_tables import FERTILITY, MORTALITY, projected, table
from samples import sample_cube

from popcube.errors import InputError

CUBE = sample_cube(years=[2009])


def test_table_4_9_of_nthenge():
    years = [2009, 2014, 2020, 2025, 2030]
    national = [("", *pair) for pair in zip(years, (4.4, 3.9, 3.5, 3.2, 3.0), strict=True)]
    tfr = table("area year tfr", *national, ("001", 2009, 2.9), ("002", 2009, 7.5))
    made = projected(CUBE, years, tfr=tfr, tfr_limit=1.7).tfr.values
    assert made[0] == pytest.approx([2.9, 2.68, 2.50, 2.37, 2.28], abs=0.005)  # Nairobi
    assert made[1] == pytest.approx([7.5, 6.43, 5.57, 4.92, 4.49], abs=0.005)  # West Pokot
    assert made[2] == pytest.approx([4.4, 3.9, 3.5, 3.2, 3.0])


@pytest.mark.parametrize(
    ("sex", "national", "siaya", "isiolo"),
    [
        ("male", (58.8, 61.5, 64.2), (39, 44, 49), (65, 67, 69)),
        ("female", (62.0, 65.9, 69.6), (46, 53, 59), (70, 72, 75)),
    ],
)
def test_tables_4_11_and_4_12_of_nthenge(sex, national, siaya, isiolo):
    years = [2010, 2020, 2030]
    rows = [("", *pair) for pair in zip(years, national, strict=True)]
    e0 = table("area year e0", *rows, ("001", 2010, siaya[0]), ("002", 2010, isiolo[0]))
    made = projected(CUBE, years, e0=e0.assign(sex=sex), e0_limit=(82.5, 84.5))[f"e0_{sex}"]
    assert made.values[:2, 1:] == pytest.approx(np.array([siaya, isiolo]), abs=1)


def test_an_area_follows_its_parent_beyond_its_own_years():
    tfr = table(
        "area year tfr",
        *(("P1", 2010, 4), ("P1", 2030, 2)),
        *(("001", 2010, 6), ("001", 2020, 6)),
        ("Area 2", 2010, 2),
    )
    made = projected(CUBE, [2015, 2030], tfr=tfr).tfr.values[:, 1:]
    assert made[:4] == pytest.approx(np.array([[6, 4], [1.75, 1], [3.5, 2], [3, 3]]))


@pytest.mark.parametrize(
    ("path", "quarter"), [("linear", 4.5), ("sine", 4.7071), ("logistic", 4.5446)]
)
def test_shapes_of_the_tfr_path(path, quarter):
    options = {"tfr_path": path, "tfr_limit": 2, "tfr_ceiling": 6}
    made = projected(CUBE, 2015, tfr={2010: 5, 2030: 3}, **options)
    expected = {"logistic": 2 + 4 * 3**0.5 / (1 + 3**0.5)}.get(path, quarter)
    assert made.tfr[0, 1] == pytest.approx(expected, abs=1e-4)


def test_births_are_proportional_to_the_tfr():
    low, high = (projected(CUBE, 2010, tfr=tfr, fractional=True).births[:, 1] for tfr in (2, 5))
    np.testing.assert_allclose(high / low, 2.5)


def test_rescaled_tfrs_average_to_the_countrys():
    tfr = table("area tfr", ("", 4), ("P1", 7), ("004", 5))
    made = projected(CUBE, 2010, tfr=tfr, tfr_rescale=True).isel(year=0)
    women = made.population.sel(sex="female").isel(age=slice(3, 10)).sum("age")
    assert np.average(made.tfr, weights=women) == pytest.approx(4, abs=0.001)
    assert made.tfr[0] / made.tfr[3] == pytest.approx(7 / 5)


def test_schedules_by_area_and_year():
    worse = MORTALITY.assign(area="P2", mx=MORTALITY.mx * 2)
    mortality = pd.concat([MORTALITY.assign(area=""), worse])
    halved = FERTILITY.assign(year=2030, asfr=FERTILITY.asfr / 2)
    fertility = pd.concat([FERTILITY.assign(year=2010), halved])
    made = projected(CUBE, [2020, 2040], mortality=mortality, fertility=fertility)
    assert made.tfr[0].values == pytest.approx([3, 2.25, 1.5])
    assert made.e0[0, 0] == pytest.approx(projected(CUBE, 2010).e0[0, 0])
    assert made.e0[5, 0] == pytest.approx(
        projected(CUBE, 2010, mortality=worse.assign(area="")).e0[0, 0]
    )


def test_ages_as_labels_or_as_first_ages():
    labels = ["0", "1-4", *(f"{age}-{age + 4}" for age in range(5, 85, 5)), "85+"]
    respelled = {
        "mortality": MORTALITY.assign(age=labels * 2).iloc[::-1],
        "fertility": FERTILITY.assign(age=range(15, 50, 5)),
    }
    assert projected(CUBE, 2015, **respelled).equals(projected(CUBE, 2015))


def test_a_spare_column_is_reported_and_a_misspelt_one_refused():
    made = projected(CUBE, 2010, tfr=table("area tfr women", ("001", 4, 250)))
    assert "column women" in made.attrs["warnings"][0]
    with pytest.raises(InputError, match="column yaer"):
        projected(CUBE, 2010, tfr=table("area tfr yaer", ("001", 4, 2015)))


def test_a_label_at_two_levels_needs_the_levels_name():
    cube = CUBE.assign_coords(parent=("area", np.array(["001"] * 3 + ["002"] * 3, dtype=object)))
    with pytest.raises(InputError, match=r"more than one level.*Head the column"):
        projected(cube, 2010, tfr=table("area tfr", ("002", 6)))
    made = projected(cube, 2010, tfr=table("parent tfr", ("2", 6)))
    assert made.tfr[:, 0].values == pytest.approx([3, 3, 3, 6, 6, 6])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mortality": MORTALITY.assign(mx=MORTALITY.mx * 1000)}, "sex male, age 0: mx is 48"),
        ({"mortality": MORTALITY.iloc[:-1]}, "not complete"),
        ({"mortality": MORTALITY.assign(area="P1")}, "no death rates for Area 4"),
        ({"mortality": MORTALITY.query("age > 1")}, "from birth"),
        ({"mortality": MORTALITY.query("age != 40")}, "ages 40-44 are missing"),
        ({"fertility": FERTILITY.drop(2)}, "ages 25-29 are missing"),
        ({"fertility": FERTILITY.assign(asfr=FERTILITY.asfr * 1000)}, "births per woman"),
        (
            {"fertility": pd.concat([FERTILITY, FERTILITY[:1]])},
            "age 15-19: this is given twice",
        ),
        ({"tfr": table("county tfr", ("P1", 3))}, "column county has no meaning"),
        ({"tfr": table("area tfr", ("Aria 1", 3))}, "Did you mean Area 1"),
        ({"tfr": table("area tfr", ("001", None))}, "area 001: tfr is blank"),
        ({"e0": 70}, r"option e0: '70' is neither.*\[66,70\]"),
        ({"tfr": table("year tfr", (20, 3))}, "not a year"),
        ({"tfr": {2010: 4, 2020: 1.5}, "tfr_path": "logistic", "tfr_limit": 2}, "through 1.5"),
        (
            {
                "tfr": table("area year tfr", ("", 2009, 3), ("", 2020, 1), ("P1", 2009, 4)),
                "tfr_limit": 2,
            },
            "across the limit of 2",
        ),
    ],
)
def test_bad_rates(options, message):
    with pytest.raises(InputError, match=message):
        projected(CUBE, **options)
