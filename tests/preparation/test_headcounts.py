import numpy as np
import pytest

from popcube.cube.ages import age_groups
from popcube.cube.schema import make_cube
from popcube.preparation.graduation import graduate
from popcube.preparation.headcounts import Cells, Headcounts


@pytest.mark.parametrize("ages", [age_groups(5, 40), ["0", "1-4", *age_groups(5, 40)[1:]]])
@pytest.mark.parametrize(("start", "age"), [(5, 6), (10, 14), (20, 23), (30, 31), (35, 39)])
def test_a_part_of_a_group_is_the_sum_of_its_graduated_years(ages, start, age):
    # Sparse counts, so that some single years would be negative and some groups are empty.
    people = np.random.default_rng(0).negative_binomial(0.5, 0.05, (9, 2, len(ages), 2))
    cube = make_cube(people.astype(float), area=list("abcdefghi"), age=ages, year=[2010, 2020])
    expected = graduate(cube)["population"].isel(age=slice(start, age)).sum("age")
    counts = Headcounts(cube["population"].values, Cells.of(cube))
    np.testing.assert_allclose(counts.by_sex(f"{start}-{age - 1}"), expected, atol=1e-9)
