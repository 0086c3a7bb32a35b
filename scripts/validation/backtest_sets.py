"""The public tables that the accuracy scripts share. They are read from POPCUBE_DATA."""

import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from popcube.catalog.inputs import Inputs
from popcube.catalog.readers import kenya, morocco
from popcube.catalog.spec import load_catalog
from popcube.catalog.steps import apply_step
from popcube.cube.ages import age_bounds, age_groups, regroup_ages
from popcube.cube.detail import Detail, as_counted
from popcube.cube.hierarchy import aggregate
from popcube.cube.join_dates import join_dates
from popcube.cube.schema import NO_AGES, NO_SEXES, make_cube
from popcube.evaluation.measures import by_area


class BacktestSet(NamedTuple):
    """Sets of one country are left out of a fit together."""

    file: str | None  # in backtest/; None for those that are put together from other files
    country: str
    young: bool


SETS = {
    "Mexico": BacktestSet("mexico_states", "Mexico", True),
    "Brazil's mesoregions": BacktestSet("brazil_mesoregions", "Brazil", True),
    "Indonesia": BacktestSet("indonesia_provinces", "Indonesia", True),
    "Iran": BacktestSet("iran_provinces", "Iran", True),
    "India": BacktestSet("india_districts", "India", True),
    "Ghana": BacktestSet("ghana_regions", "Ghana", True),
    "South Africa": BacktestSet("south_africa_municipalities", "South Africa", True),
    "Mexico's municipios": BacktestSet("mexico_municipios", "Mexico", True),
    "Brazil's counts": BacktestSet("brazil_municipalities_census", "Brazil", True),
    "Philippines": BacktestSet("philippines_municipalities", "Philippines", True),
    "Pakistan": BacktestSet("pakistan_tehsils", "Pakistan", True),
    "Malawi": BacktestSet("malawi_districts", "Malawi", True),
    "Malawi, by age": BacktestSet(None, "Malawi", True),
    "Kenya": BacktestSet(None, "Kenya", True),
    "Morocco": BacktestSet(None, "Morocco", True),
    "China": BacktestSet("china_counties", "China", False),
    "Japan": BacktestSet("japan_municipalities", "Japan", False),
    "Texas": BacktestSet("usa_texas_counties_census", "Texas", False),
    "Texas, yearly": BacktestSet("usa_texas_counties_yearly", "Texas", False),
    "France": BacktestSet("france_departements", "France", False),
    "Brazil": BacktestSet("brazil_municipalities", "Brazil", False),
}
# Base, launch and target: each set's trials from two censuses, one census ahead.
TRIALS = {
    "Mexico": [(1990, 2000, 2010), (2000, 2010, 2020)],
    "Brazil's mesoregions": [(1980, 1991, 2000), (1991, 2000, 2010)],
    "Indonesia": [(1971, 1980, 1990), *[(y - 10, y, y + 10) for y in (1990, 2000, 2010)]],
    "Iran": [(2006, 2011, 2016)],
    "India": [(y - 10, y, y + 10) for y in (1971, 1981, 1991, 2001)],
    "Ghana": [(2000, 2010, 2021)],
    "South Africa": [(2011, 2016, 2022)],  # 2016 is a survey: a stress test, never fitted
    "Brazil's counts": [(2000, 2010, 2022)],
    "Philippines": [(2015, 2020, 2024)],
    "Pakistan": [(1998, 2017, 2023)],
    "Japan": [(1997, 2007, 2017), (2002, 2012, 2022)],
    "Texas": [(2000, 2010, 2020)],
    "France": [(y - 10, y, y + 10) for y in (1989, 1999, 2009)],
    "Brazil": [(2000, 2010, 2020)],
}
# The same, about 20 and 30 years ahead.
LONG_TRIALS = {
    "Mexico": [(1990, 2000, 2020)],
    "Brazil's mesoregions": [(1980, 1991, 2010)],
    "Indonesia": [
        *[(1971, 1980, 2000), (1980, 1990, 2010), (1990, 2000, 2020)],
        *[(1971, 1980, 2010), (1980, 1990, 2020)],
    ],
    "India": [(y - 10, y, y + h) for h in (20, 30) for y in range(1971, 2012 - h, 10)],
    "Japan": [(1997, 2002, 2022)],
    "France": [(1979, 1989, 2009), (1989, 1999, 2019), (1979, 1989, 2019)],
}
# Launch and target: the trials from one census by age, about ten years ahead.
ONE_CENSUS = {
    "Kenya": [(2009, 2019)],
    "Malawi, by age": [(2008, 2018)],
    "Morocco": [(2014, 2024)],
    "Mexico's municipios": [(2010, 2020)],
    "Mexico": [(y, y + 10) for y in (1990, 2000, 2010)],
    "Brazil's mesoregions": [(1980, 1991), (1991, 2000), (2000, 2010)],
    "Brazil": [(2000, 2010)],
    "Indonesia": [(1971, 1980), *[(y, y + 10) for y in (1980, 1990, 2000, 2010)]],
    "Iran": [(2006, 2016)],
    "China": [(2010, 2020)],
    "Japan": [(y, y + 10) for y in (1997, 2002, 2012)],
    "Texas": [(2000, 2010), (2010, 2020)],
    "France": [(y, y + 10) for y in (1979, 1989, 1999, 2009)],
}
# The same, about 20 and 30 years ahead.
LONG_FROM_ONE = {
    "Mexico": [(1990, 2010), (2000, 2020), (1990, 2020)],
    "Brazil's mesoregions": [(1980, 2000), (1991, 2010), (1980, 2010)],
    "Indonesia": [(1980, 2000), (1990, 2010), (2000, 2020), (1980, 2010), (1990, 2020)],
    "Japan": [(1997, 2017), (2002, 2022)],
    "Texas": [(2000, 2020)],
    "France": [(1979, 1999), (1999, 2019), (1979, 2009), (1989, 2019)],
}
HORIZONS = {"next census": (0, 15), "20 years": (15, 25), "30 years": (25, 35)}
MAIN = {name: TRIALS[name][-1] for name in ("Japan", "Texas", "France", "Brazil")}
FILES = {name: SETS[name].file for name in MAIN}
MODELLED = "The 2020 of Brazil's municipalities is itself partly modelled by cohort ratios."


def data_folder() -> Path:
    folder = Path(os.environ.get("POPCUBE_DATA", ""))
    if not (folder / "backtest").is_dir():
        sys.exit("Set POPCUBE_DATA to the folder of public data, which holds backtest/.")
    return folder


def table_of(name: str) -> Path:
    return data_folder() / "backtest" / f"{SETS[name].file}.csv.gz"


def _kenya() -> xr.Dataset:
    """The 43 counties and pairs of counties that have the same boundaries in 2009 and 2019."""
    files = Inputs(load_catalog("kenya")).files
    later = apply_step(
        kenya.census_2019(table=files["census_2019"]), "aggregate", level="comparable"
    )
    earlier = kenya.census_2009(ages=files["census_2009"])
    return apply_step(earlier, "add-census", table=regroup_ages(later, age_groups(5, 80)))


def _malawi() -> xr.Dataset:
    """2008 is the base of the office's projection. 2018's ages and sexes were counted apart."""
    path = data_folder() / "untidy" / "malawi_2018_series_a.xlsx"
    sheet, by_age = pd.read_excel(path, "A6", header=None, engine="calamine"), {}
    for row in np.flatnonzero(sheet[0].str.strip() == "Total"):
        for column, name in sheet.iloc[row - 1, 2:].dropna().items():
            counts = sheet[column].iloc[row + 1 : row + 21].to_numpy(float)
            area = name.lower().replace(" ", "").replace("nklhota", "nkhota")
            by_age[area] = np.add.reduceat(counts, [0, *range(2, 18)])
    cube = read_tidy(data_folder() / "official" / "malawi.csv.gz").sel(area=list(by_age))
    by_sex = cube_of("Malawi")["population"].sel(area=list(by_age), year=2018).values
    cells = cube["population"].values[..., -1]
    for _ in range(20):
        cells *= by_sex / cells.sum(2, keepdims=True)
        cells *= (np.array(list(by_age.values())) / cells.sum(1))[:, None]
    return cube


@cache
def _cube(name: str) -> xr.Dataset:
    if SETS[name].file is None:
        return {"Kenya": _kenya, "Malawi, by age": _malawi, "Morocco": morocco.censuses}[name]()
    return read_tidy(table_of(name))


def read_tidy(file: Path) -> xr.Dataset:
    table = pd.read_csv(file, dtype={"area": str, "parent": str})
    table = table.assign(sex=table.get("sex", "total"), age=table.get("age", "0+"))
    areas = table.drop_duplicates("area")
    axes = {
        "area": areas["area"].tolist(),
        "sex": sorted(table["sex"].unique(), reverse=True),
        "age": sorted(table["age"].unique(), key=age_bounds),
        "year": sorted(table["year"].unique()),
    }
    cells = pd.MultiIndex.from_product(axes.values())
    people = table.set_index(list(axes))["population"].reindex(cells).to_numpy()
    parents = {"parent": areas["parent"]} if "parent" in areas else None
    return make_cube(
        people.reshape(cells.levshape), name=areas.get("name"), parents=parents, **axes
    )


def by_horizon(short: dict, long: dict) -> Iterator[tuple[str, str, list[tuple[int, ...]]]]:
    """How far ahead, the set, and its trials."""
    for ahead, (low, high) in HORIZONS.items():
        for name, trials in short.items():
            if own := [y for y in trials + long.get(name, []) if low < y[-1] - y[-2] < high]:
                yield ahead, name, own


def cube_of(name: str, years: tuple[int, ...] | None = None) -> xr.Dataset:
    """A set as a cube, with all its dates or only ``years``."""
    return _cube(name).sel(year=list(years)) if years else _cube(name)


def totals_of(cube: xr.Dataset) -> xr.Dataset:
    """The same areas and dates, without sexes or ages."""
    return as_counted(cube, Detail(NO_SEXES, NO_AGES))


def hidden_ages(cube: xr.Dataset) -> xr.Dataset:
    """What Kenya has: ages at the launch; before it, totals, and ages only for the parents."""
    earlier = cube.isel(year=slice(-1))
    return join_dates(cube.isel(year=[-1]), [totals_of(earlier), aggregate(earlier, "parent")])


def scored_areas(counts: np.ndarray) -> np.ndarray:
    """Those with 100 people at the last two dates."""
    return counts[..., -2:].sum((1, 2)).min(1) >= 100


def mean_error(made: np.ndarray, cube: xr.Dataset) -> float:
    """Of a forecast of the cube's last date: the mean age-sex error, as `backtest` takes it."""
    counts = cube["population"].values
    return float(by_area(made, counts[..., -1])["age_sex_error"][scored_areas(counts)].mean())


def print_table(title: str, header: list[str], rows: list[list[object]]) -> None:
    """A Markdown table, as it stands in the docs."""
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
