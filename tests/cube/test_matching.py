import numpy as np
import pandas as pd
import pytest

import popcube
from popcube.cube.matching import find_areas
from popcube.cube.schema import make_cube


@pytest.fixture
def census():
    return make_cube(
        np.full((3, 2, 2, 1), 100),
        area=["007", "008", "009"],
        name=["Murang'a", "Tana River", "Côte-d’Or"],
        age=["0-4", "5+"],
        year=[2020],
    )


@pytest.mark.parametrize(
    "spelt",
    [["7", "8.0", "009"], ["Muranga", "Tana-River", "COTE D'OR"], ["7", "tana  river", "9"]],
)
def test_controls_take_the_spellings_that_retyping_gives(census, spelt):
    controls = pd.DataFrame({"area": spelt, "year": 2030, "population": [410, 420, 430]})
    cube = popcube.project(census, method="ipf", years=2030, controls=controls)
    totals = cube["population"].sel(year=2030).sum(("sex", "age"))
    assert totals.values.tolist() == [410, 420, 430]


def test_a_spelling_that_two_areas_share_matches_neither(census):
    twins = census.assign_coords(name=("area", ["São José", "Sao-Jose", "Lamu"]))
    assert find_areas(twins, ["Sao-Jose"]).positions.tolist() == [1]
    with pytest.raises(popcube.InputError, match=r"more than one area.*007, 008"):
        find_areas(twins, ["sao jose"])


def test_an_unknown_area_gets_a_guess(census):
    with pytest.raises(popcube.InputError, match="Did you mean Tana River"):
        find_areas(census, ["Tana Rivr"])
