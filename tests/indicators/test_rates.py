"""Tables of rates and counts, against figures worked by hand."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import popcube
from popcube import InputError, PopcubeWarning
from popcube.cube.schema import make_cube

AGES = ["0-19", "20-39", "40-79", "80+"]


def country(ages=AGES):
    """Each cell of A, B and C holds 100, 200 and 400 people in 2020, times 2 and 3 later.

    A and B lie in North, and C in South.
    """
    people = np.einsum("a,s,x,y->asxy", [100, 200, 400], [1, 1], [1] * len(ages), [1, 2, 3])
    return make_cube(
        people,
        area=["01", "02", "03"],
        name=["A", "B", "North"],
        parents={"region": ["Upper", "Upper", "North"]},
        age=ages,
        year=[2020, 2025, 2030],
        attrs={"launch_year": 2020},
    )


def table(text):
    return pd.read_csv(io.StringIO(text.replace(" | ", "\n")), dtype=str)


def counted(text, name="x", cube=None, **options):
    cube = country() if cube is None else cube
    return popcube.summarise(cube, rates=table(text), **options)[name].values


def test_a_table_worked_by_hand():
    rates = (
        "name,area,sex,age,year,rate | x,,male,20-39,2020,0.5 | x,,male,20-39,2030,0.7 | "
        "x,,male,40+,,0.25 | x,,female,20+,,0.1 | x,Upper,,20+,,0.2 | x,B,female,20+,2025,1"
    )
    expected = [
        [120, 240, 360],  # six cells at Upper's rate
        [120 + 600, 240 + 1200, 360 + 1800],  # its men at Upper's, and all of its women
        [200 + 200 + 120, 480 + 400 + 240, 840 + 600 + 360],  # young men's rate rises
    ]
    assert counted(rates).tolist() == expected
    assert counted(rates, level="total").tolist() == [np.sum(expected, 0).tolist()]
    assert counted(rates, cube=country().chunk(area=2), years=2025).tolist() == [
        [240],
        [1440],
        [1120],
    ]


def test_rates_may_be_per_hundred_and_above_one_if_they_are_not_of_people():
    assert counted("name,rate,per | x,25,100")[0].tolist() == [200, 400, 600]
    found = popcube.summarise(country(), rates=table("name,rate,units | Clinic visits,2.5,visits"))
    assert found["clinic_visits"][0, 0] == 2000
    assert found["clinic_visits"].attrs["long_name"] == "Clinic visits"
    assert found["clinic_visits"].attrs["units"] == "visits"


def test_a_count_sets_the_level_of_a_given_pattern():
    rows = "name,area,age,rate,count | x,,20-39,0.3, | x,,40+,0.1, | x,Upper,,,600"
    # At the pattern, A and B have 100 and 200. C has no count, and keeps the pattern's level.
    assert counted(rows).tolist() == [[200, 400, 600], [400, 800, 1200], [400, 800, 1200]]


def test_households_go_with_adults_unless_a_pattern_is_given():
    cube = country()
    cube["population"][0, :, 1:, 1] = 100  # in 2025, A has twice the children and the same adults
    rows = "name,area,count | households,A,150 | households,B,300 | households,03,800"
    assert counted(rows, "households", cube)[0].tolist() == [150, 150, 450]
    assert counted(rows.replace("households", "x"), cube=cube)[0].tolist() == [150, 187.5, 450]
    totals = country(["0+"])
    assert counted("name,count | households,700", "households", totals)[:, 0].tolist() == [
        100,
        200,
        400,
    ]


def test_counts_of_several_levels_and_years_are_all_met():
    assert counted("name,area,count | x,,1000 | x,A,400")[:, 0] == pytest.approx([400, 200, 400])
    rows = "name,age,area,count | x,0-19,,700 | x,20+,,140 | x,,Upper,600"
    assert counted(rows)[:, 0] == pytest.approx([200, 400, 240])
    found = counted("name,year,count | x,2020,560 | x,2030,5040", level="total")
    assert found.tolist() == [[560, 0.2 * 11200, 5040]]


def test_counts_that_disagree_or_outnumber_their_people_are_named():
    with pytest.warns(PopcubeWarning, match="counts given for Upper disagree"):
        found = counted("name,area,count | x,Upper,500 | x,A,100 | x,B,200 | x,03,10")
    assert found[:, 0].tolist() == [100, 200, 10]
    with pytest.warns(PopcubeWarning, match="the whole country outnumber the people of their ages"):
        counted("name,age,count | x,0-19,2000")


def test_ranges_within_the_open_age_group_share_it():
    def of_a(rows):
        return counted(f"name,age,rate | {rows}")[0, 0]

    assert of_a("x,40-84,1 | x,85+,1") == pytest.approx(400)
    assert of_a("x,80-84,0 | x,85+,1") == pytest.approx(100, rel=0.03)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_counts_are_met_whatever_the_ages_and_the_order_of_rows(seed):
    random = np.random.default_rng(seed)
    cube = country([*(f"{age}-{age + 4}" for age in range(0, 80, 5)), "80+"])
    cube["population"] += random.integers(0, 90, cube["population"].shape)
    edges = np.sort(random.choice(np.arange(1, 79), 4, replace=False))
    ages = [f"{edges[0]}-{edges[1]}", f"{edges[1] + 1}+"]
    index = pd.MultiIndex.from_product([["Upper", "North"], ["m", "f"], ages])
    rows = pd.DataFrame({"count": random.integers(1, 20, 8)}, index.rename(["area", "sex", "age"]))
    shuffled = rows.reset_index().assign(name="x").sample(frac=1, random_state=seed)
    found = popcube.summarise(cube, rates=shuffled, level="region", years=2020)["x"][:, 0]
    assert found.values == pytest.approx(rows["count"].groupby("area", sort=False).sum().values)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("name,age,rate | x,0-19,0.1 | x,40+,0.2", r"age 40\+.*no row gives 20-39"),
        ("name,age,rate | x,0-39,0.1 | x,20+,0.2", "some of the same people"),
        ("name,sex,count | x,male,10 | x,female,10 | x,total,20", "Leave out totals"),
        ("name,age,rate | x,20+,45", r"age 20\+.*45 is a share above one.*per"),
        ("name,rate | x,-0.1", "the rate is -0.1"),
        ("name,area,rate | x,Uper,0.1", "no .* 'Uper'.*Did you mean Upper"),
        ("name,area,rate | x,Upper,0.1", "no row holds the area 'North'"),
        ("name,area,count | x,A,10 | x,03,10", "no row holds the area 'B'"),
        ("name,area,age,rate | x,Upper,20+,0.1 | x,03,20-39,0.1", r"'North' \(people aged 40\+\)"),
        ("name,area,level,rate | x,A,ward,0.1", "no level ward"),
        ("name,count | x,6000", "6000 is more than all who live there"),
        ("name,year,count | x,2019,60", "does not hold this year.*2020"),
        ("name,rate,count | x,0.1,5", "a rate and a count"),
        ("name,rate,note | x,,soon", "no rate or count"),
        ("name,rat | x,0.1", "no column 'rat'.*rate"),
        ("name,rate | density,0.1", "names an indicator"),
        ("name,rate | region,0.1", "names an indicator or a column"),
        ("name,rate | 5,0.1", "cannot name a column"),
    ],
)
def test_a_bad_table_is_refused_by_its_file_and_row(rows, message, tmp_path):
    table(rows).to_csv(tmp_path / "rates.csv", index=False)
    with pytest.raises(InputError, match=f"rates.csv.*{message}"):
        popcube.summarise(country(), rates=tmp_path / "rates.csv")


def test_a_name_on_two_levels_needs_its_level():
    cube = country().assign_coords(name=("area", np.array(["Upper", "B", "C"], object)))
    with pytest.raises(InputError, match=r"two levels have this name.*`level`"):
        counted("name,area,rate | x,,0 | x,Upper,1", cube=cube)
    found = counted("name,area,level,rate | x,,,0 | x,Upper,region,1", cube=cube)
    assert found[:, 0].tolist() == [800, 1600, 0]


def test_rates_by_age_need_a_projection_with_ages():
    with pytest.raises(InputError, match=r"does not part the ages 0\+"):
        counted("name,age,rate | x,15+,0.5", cube=country(["0+"]))


def test_a_count_of_more_ages_than_the_projection_holds_is_refused():
    with pytest.raises(InputError, match="only some of these ages"):
        counted("name,age,count | x,15+,100", cube=country(["15-29", "30-49"]))


def test_the_interval_is_the_peoples_and_says_so(tmp_path):
    cube = popcube.project(
        popcube.example("census.csv"), method="linear", years=2030, intervals=True
    )
    rates = table("name,age,rate | workers,15-64,0.5")
    found = popcube.summarise(cube, rates=rates, indicators="working_age", level="parent")
    for ending in ("", "_lower", "_upper"):
        assert np.allclose(found[f"workers{ending}"], found[f"working_age{ending}"] / 2)
    assert "rates is not included" in found["workers_lower"].attrs["long_name"]
    assert "rates" not in found["working_age_lower"].attrs["long_name"]
    done = popcube.export(cube, tmp_path / "out.csv", rates=rates, layout="yearly", level="total")
    assert "held constant" in " ".join(done.steps)
    assert (
        pd.read_csv(done.path)["workers"].tolist() == found["workers"].sum("area").values.tolist()
    )


def test_a_run_stores_the_counts_and_new_rates_replace_them(tmp_path):
    table("name,count | households,1000000").to_csv(tmp_path / "rates.csv", index=False)
    census = popcube.example("census.csv")
    done = popcube.run(census, rates=tmp_path / "rates.csv", years=2030, out=tmp_path / "run")
    assert "households" in done["indicators"]
    stored = pd.read_csv(tmp_path / "run/tables/total.csv")
    assert stored["households"][0] == pytest.approx(1e6)
    assert stored["households_lower"][1] < stored["households"][1]
    again = counted("name,count | households,2000000", "households", done["folder"], level="total")
    assert again[0] == pytest.approx(2 * stored["households"].values)
