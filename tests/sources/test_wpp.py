import pytest

from popcube.errors import InputError
from popcube.sources.wpp import read_wpp


def test_series_are_in_persons_and_rates(data):
    kenya = read_wpp(country="kenya")
    assert kenya.population.sel(year=2020).sum() == pytest.approx(53_771_300, abs=20)
    assert kenya.tfr.sel(period=[2015, 2020]).values.tolist() == [3.52, 3.2588]
    assert kenya.e0.sel(period=2015).values.tolist() == [63.82, 68.5]
    assert kenya.mx.sel(sex="female", mortality_age=0, period=1950) == 0.14335649
    assert kenya.migration.sel(period=2005) == pytest.approx(-189_330)
    assert kenya.fertility_share.sum("mother_age").values == pytest.approx(1)
    assert len(kenya.attrs["inputs"]) == 15
    assert kenya.identical(read_wpp(data / "wpp2019", 404))


def test_a_row_printed_twice_counts_once(data):
    assert read_wpp(country="Europe").sizes["mortality_age"] == 22


def test_unknown_country_and_folder(data, tmp_path):
    with pytest.raises(InputError, match="Did you mean United Republic of Tanzania"):
        read_wpp(country="Tanzaia")
    with pytest.raises(InputError, match=r"lacks popM\.txt"):
        read_wpp(tmp_path, "Kenya")


def test_the_revisions_of_2024_and_2010(data):
    kenya = read_wpp(country="KE", revision=2024)
    assert kenya.population.sel(year=2020).sum() == pytest.approx(52_217_338)
    assert kenya.tfr.sel(period=[2015, 2020]).values.tolist() == [3.5726, 3.2407]
    assert kenya.mx.sel(sex="female", mortality_age=0, period=1950) == 0.14909037
    assert kenya.migration.sel(period=2020) == pytest.approx(-114_566)
    low = read_wpp(country="KE", revision=2024, variant="low")
    assert low.population.sel(year=2025, age="0-4", sex="male") == pytest.approx(3_537_901)
    assert low.tfr.sel(period=2025) == pytest.approx(2.7163, abs=1e-4)
    old = read_wpp(country="Afghanistan", revision=2010)
    assert old.population.sel(year=1950, age="5-9", sex="female") == pytest.approx(526_849)
