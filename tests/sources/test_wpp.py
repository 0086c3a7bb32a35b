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
        read_wpp(country="Tanzania")
    with pytest.raises(InputError, match=r"lacks popM\.txt"):
        read_wpp(tmp_path, "Kenya")
