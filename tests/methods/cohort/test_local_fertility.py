import numpy as np
import pytest
from rate_tables import projected, table
from samples import sample_cube

from popcube.cube.ages import age_groups
from popcube.cube.schema import make_cube
from popcube.methods.cohort import first_pass
from popcube.methods.project import project
from popcube.sources.wpp import read_wpp

TFRS = [1.5, 2, 2.5, 3, 4, 6]


@pytest.fixture(scope="module")
def census():
    """Six closed populations that have long had their own fertility."""
    start = sample_cube(years=[1960], size=400_000)
    tfr = table("area tfr", *zip(start.area.values, TFRS, strict=True))
    made = projected(start, 2020, tfr=tfr, fractional=True)[["population"]].isel(year=[-1])
    return made.assign_attrs(start.attrs)


def test_each_areas_fertility_is_found_and_the_nations_is_kept(census):
    local, same = (projected(census, "2021,2045", local_fertility=x) for x in (True, False))
    found = local.tfr.sel(year=2020).values
    assert found / found[0] == pytest.approx(np.divide(TFRS, TFRS[0]), rel=0.02)
    births = [made.births_per_year.values[:, 0].sum() for made in (local, same)]
    assert births[0] == pytest.approx(births[1])
    assert local.tfr.sel(year=2045).values - 3 == pytest.approx((found - 3) / 2)
    assert projected(census, 2021).tfr.values == pytest.approx(3)  # as it was given


def test_figures_for_parents_hold_within_each(census):
    tfr = table("parent tfr", *zip(np.unique(census.parent), [2, 5], strict=False))
    local, same = (projected(census, 2021, tfr=tfr, local_fertility=x) for x in (True, False))
    births = [made.births_per_year[:, 0].groupby("parent").sum().values for made in (local, same)]
    assert births[0] == pytest.approx(births[1])
    assert len(np.unique(local.tfr[:, 0])) == 6


def test_a_few_children_say_little():
    counts = np.full((3, 2, 17, 1), 2) * np.array([1000, 1, 0]).reshape(3, 1, 1, 1)
    counts[1, :, 0] = 0
    cube = make_cube(counts, area=list("abc"), age=age_groups(), year=[2020])
    tfr = projected(cube, 2021, local_fertility=True).tfr[:, 0].values
    assert tfr == pytest.approx([3, 3 * 25 / 29, 3], rel=0.002)


def test_blocks_change_nothing(census, monkeypatch):
    at_once = projected(census, 2030, local_fertility=True, fractional=True)
    monkeypatch.setattr(first_pass, "BLOCK_AREAS", 4)
    in_blocks = projected(census, 2030, local_fertility=True, fractional=True)
    for name in ("population", "births_per_year"):
        np.testing.assert_allclose(in_blocks[name], at_once[name])


def test_with_the_uns_rates_no_areas_under_fives_jump(data):
    nation = read_wpp(country="Malawi").population.sel(year=[2020]).values
    counts = np.stack([nation, nation]) / 2
    counts[:, :, :3] *= np.array([0.6, 1.4]).reshape(2, 1, 1, 1)
    cube = make_cube(counts, area=["few", "many"], age=age_groups(5, 100), year=[2020])
    options = {"method": "cohort-component", "years": 2025, "country": "Malawi"}
    children = project(cube, **options).population[:, :, 0].sum("sex").values
    assert children[:, 1] / children[:, 0] == pytest.approx(1.1, abs=0.05)
    warnings = project(cube.isel(area=[0]), **options).attrs["warnings"]
    assert "more children under five than the census counts" in warnings[0]
