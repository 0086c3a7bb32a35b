"""Any quantity is one number with one interval, by whichever way it is asked for."""

import json
from functools import cache

import httpx
import numpy as np
import pandas as pd
import pyogrio
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

import popcube
from popcube.exports.columns import count_name, indicator_name

SIDES = ("", "_lower", "_upper")
NAMED = {
    "school_age": (None, "6-13"),
    "women_15_49": ("female", "15-49"),
    "under_5": (None, "0-4"),
    "older": (None, "65+"),
}
OTHERS = ("growth", "change", "median_age", "dependency_ratio", "sex_ratio", "density", "teachers")
ranges = st.builds(
    lambda first, span: f"{first}+" if span is None else f"{first}-{first + span}",
    st.integers(1, 40),
    st.none() | st.integers(1, 30),
)
people = st.tuples(st.sampled_from([None, "male", "female"]), st.none() | ranges)


@pytest.fixture(scope="module")
def ways(demo_run, demo_url, tmp_path_factory):
    with httpx.Client(base_url=demo_url, timeout=60, trust_env=False) as client:
        yield Ways(demo_run, client, tmp_path_factory.mktemp("exported"))


class Ways:
    """Each gives a table of areas, with a column for the number and for each of its bounds."""

    def __init__(self, run, client, folder):
        self.run, self.client, self.folder = run, client, folder
        self.described = json.loads((run / "run.json").read_bytes())
        links = pd.read_parquet(run / "boundaries" / "links.parquet")
        self.redrawn = links["polygon"][links["polygon"] != links["area"]]

    def get(self, path, **query):
        answer = self.client.get(path, params={k: v for k, v in query.items() if v is not None})
        assert answer.status_code == 200, answer.text
        return answer.json()

    def summarised(self, level, year, name):
        asked = {"level": level, "indicators": [name], "years": year, "boundaries": self.run}
        summary = popcube.summarise(self.run, **asked)
        return _own(summary.isel(year=0).to_dataframe(), name)

    def exported(self, level, year, name, **asked):
        file = self.folder / "areas.geojson"
        popcube.export(self.run, file, level=level, years=year, layout="yearly", **asked)
        return _own(pyogrio.read_dataframe(file).set_index("area"), indicator_name(name))

    def stored(self, level, year, name):
        """The run's table and layer, if it names this quantity."""
        table, layer = _files(self.run, level)
        if indicator_name(name) not in table:
            return {}
        rows = table[table["year"] == year]
        assert (
            rows.filter(regex=r"^(fe)?male_\d+(_\d+|plus)$").sum(axis=1) == rows["population"]
        ).all()
        layer = layer.filter(regex=f"_{year}$").rename(columns=lambda column: column[:-5])
        return {
            "table": _own(rows, indicator_name(name)),
            "layer": _own(layer, indicator_name(name)),
        }

    def items(self, level, year, name, **query):
        page = self.get(f"/collections/{level}/items", year=year, **query)
        table = pd.DataFrame([each["properties"] for each in page["features"]]).set_index("area")
        return _own(table, indicator_name(name))

    def values(self, level, year, **query):
        table = self.get(f"/collections/{level}/values", year=year, **query)
        keys = dict(zip(SIDES, ("values", "lower", "upper"), strict=True))
        columns = {
            side: [row[0] for row in table[key]] for side, key in keys.items() if key in table
        }
        return pd.DataFrame(columns, table["areas"], dtype=float)

    def sliced(self, level, year, sex, age):
        asked = {"level": level, "year": year, "sex": sex, "age": age, "sum": "sex,age"}
        rows = {s: self.get("/slice", variable=f"population{s}", **asked)["rows"] for s in SIDES}
        return pd.DataFrame({s: {r["area"]: r[f"population{s}"] for r in rows[s]} for s in SIDES})


@cache
def _files(run, level):
    table = pd.read_csv(run / "tables" / f"{level}.csv", dtype={"area": str})
    layer = pyogrio.read_dataframe(run / "layers.gpkg", layer=level)
    return table.set_index("area"), layer.set_index("area")


def _own(table, name):
    columns = {side: table[name + side] for side in SIDES if name + side in table}
    return pd.DataFrame(columns).astype(float)


@settings(max_examples=8, phases=[Phase.explicit, Phase.generate])
@given(people | st.sampled_from([*NAMED, *OTHERS]), st.integers(0, 2), st.integers(1, 60))
@example((None, None), 0, 5)
@example((None, "6-13"), 1, 9)
@example("median_age", 0, 2)
def test_every_way_gives_one_number_and_one_interval(ways, quantity, level, year):
    levels, years = [*ways.described["levels"], "total"], ways.described["years"]
    level, year = levels[level % len(levels)], years[-1 - year % (len(years) - 1)]
    who = NAMED.get(quantity) if isinstance(quantity, str) else quantity
    name = quantity
    if who is quantity:
        name = f"{who[0] or 'ages'}:{who[1]}" if who[1] else count_name(*who)
    found = {
        "export": ways.exported(level, year, name, indicators=[name]),
        "items": ways.items(level, year, name, indicator=name),
        "values": ways.values(level, year, indicator=name),
    }
    if who:
        sex, age = who
        found["items of them"] = ways.items(level, year, "population", sex=sex, age=age)
        found["values of them"] = ways.values(level, year, sex=sex, age=age)
        found["export of them"] = ways.exported(level, year, count_name(*who), sex=sex, ages=age)
        found["slice"] = ways.sliced(level, year, sex, age)
    found |= {} if level == "total" else ways.stored(level, year, name)
    assert (
        quantity not in ((None, None), (None, "6-13"), "median_age")
        or level == "total"
        or "layer" in found
    )
    expected = ways.summarised(level, year, name)
    assert list(expected) == list(SIDES if who or name == "teachers" else SIDES[:1])
    for way, table in found.items():
        assert list(table) == list(expected), way
        # Files round rates to two decimals or more.
        slack = 0.005001 if way in ("export", "table", "layer") and not who else 0
        # These two hold the areas themselves, of which a few are merged or split on the map.
        own = (
            expected.drop(ways.redrawn, errors="ignore") if way in ("table", "slice") else expected
        )
        np.testing.assert_allclose(table.loc[own.index], own, 1e-12, slack, err_msg=way)
