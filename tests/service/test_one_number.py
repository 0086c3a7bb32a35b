"""Every way of asking for a quantity gives one number and one interval."""

import httpx
import pandas as pd
import pyogrio
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import popcube
from popcube.exports.columns import count_name

SIDES = ("", "_lower", "_upper")


@pytest.fixture(scope="module")
def client(demo_url):
    with httpx.Client(base_url=demo_url, timeout=60, trust_env=False) as client:
        yield client


@settings(max_examples=6)
@given(
    level=st.sampled_from(["district", "region"]),
    row=st.integers(0, 11),
    year=st.integers(2021, 2045),
    sex=st.sampled_from([None, "male", "female"]),
    first=st.integers(0, 12),
    groups=st.integers(1, 4),
)
def test_one_quantity(demo_run, client, tmp_path_factory, level, row, year, sex, first, groups):
    cells = [f"{5 * i}-{5 * i + 4}" for i in range(first, first + groups)]
    table = pd.read_csv(demo_run / f"tables/{level}.csv", dtype={"area": str}, engine="pyarrow")
    of_run = popcube.summarise(demo_run, level=level, years=year, indicators="ages:6-13")
    code = of_run["area"].values[row]
    stored = table[table["year"] == year].iloc[row]
    layer = pyogrio.read_dataframe(demo_run / "layers.gpkg", layer=level, where=f"area = '{code}'")
    for name, values in of_run.sel(area=code).compute().items():
        column = name.replace(":", "_").replace("-", "_")
        assert stored[column] == layer[f"{column}_{year}"].item() == values.item()

    ages = f"{5 * first}-{5 * (first + groups) - 1}"
    who = {"level": level, "years": year, "sex": sex, "ages": ages}
    summary = popcube.summarise(demo_run, **who).sel(area=code).compute()
    expected = [summary[f"population{side}"].item() for side in SIDES]
    assert expected[1] < expected[0] < expected[2]
    sexes = [sex] if sex else ["male", "female"]
    assert sum(stored[count_name(s, cell)] for s in sexes for cell in cells) == expected[0]

    out = popcube.export(demo_run, tmp_path_factory.mktemp("one") / "a.parquet", cells=False, **who)
    written = pd.read_parquet(out.path).set_index("area").loc[code]
    assert [written[count_name(sex, ages) + side] for side in SIDES] == expected

    query = {"year": year, "age": ages, **({"sex": sex} if sex else {})}
    feature = client.get(f"/collections/{level}/items/{code}", params=query).json()["properties"]
    assert [feature[f"population{side}"] for side in SIDES] == expected
    values = client.get(f"/collections/{level}/values", params={**query, "area": code}).json()
    assert [values[key][0][0] for key in ("values", "lower", "upper")] == expected
    rows = client.get("/slice", params={**query, "level": level, "area": code, "sum": "sex"}).json()
    assert [each["population"] for each in rows["rows"]] == expected[:1]
