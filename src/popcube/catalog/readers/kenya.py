"""Kenya's censuses, official projections and wards, as docs/kenya.md describes them."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BaseModel, ConfigDict, Field

from popcube.catalog.spec import built_in
from popcube.cube.ages import age_groups, regroup_ages
from popcube.cube.hierarchy import aggregate, grouping
from popcube.cube.join_dates import join_dates
from popcube.cube.matching import find_areas, plain_name
from popcube.cube.record import record
from popcube.cube.schema import NO_AGES, NO_SEXES, SEXES, labels, make_cube
from popcube.cube.variables import count_variable
from popcube.errors import InputError, listing
from popcube.kernels.groups import prorate
from popcube.kernels.rounding import round_in_groups
from popcube.preparation.unstated import spread_unstated

# The 2009 table has these counties on other boundaries; only each pair's sum compares with 2019.
_PAIRS = (
    ("Meru", "Tharaka-Nithi"),
    ("Murang'a", "Kiambu"),
    ("Kericho", "Bomet"),
    ("Kisii", "Nyamira"),
)
_COMPARABLE = {county: " + ".join(pair) for pair in _PAIRS for county in pair}
# Volume I spells three sub-counties otherwise than Volume III.
_SPELLINGS = {"Kimilili-Bungoma": "Kimilili", "Kutulo": "Kotulo", "Samburu-Kwale": "Samburu"}
_NOT_BANDS = ["Total", "Not Stated", "4-5"]  # 4-5 lies within 3-5


def census_2019(*, table: Path, single_years: bool = False) -> xr.Dataset:
    """345 sub-counties from Volume III, Table 2.3, with unstated ages spread.

    The coordinate ``comparable`` gives each one's area among the 43 that compare with 2009.
    """
    areas = _own_table("areas")
    rows = _read_rda(table).fillna({"Male": 0, "Female": 0})
    rows = rows.set_index(["County", "SubCounty", "Age"])[["Male", "Female"]]
    ages = age_groups(1, 100)
    # Single years only: the table's five-year subtotals lack men in Mukurweini.
    keys = zip(areas["census_county"], areas["census_subcounty"], strict=True)
    wanted = [(*key, age) for key in keys for age in (*ages, "Not Stated", "Total")]
    counts = _picked(rows, wanted, table).reshape(len(areas), -1, 2).transpose(0, 2, 1)[..., None]
    cube = make_cube(
        counts[:, :, :-2],
        area=areas["code"],
        name=areas["name"],
        parents={"county": areas["county"]},
        level="subcounty",
        age=ages,
        year=[2019],
        date=["2019-08-24"],
    )
    land = _own_table("fit").set_index("code")["published_km2"].astype(float)
    cube = cube.assign_coords(
        county_code=("area", labels(areas["county_code"])),
        comparable=("area", labels(areas["county"].replace(_COMPARABLE))),
        # Forests and parks have no land of their own here; they are drawn with a host.
        land_km2=("area", land.reindex(areas["code"], fill_value=0.0).to_numpy()),
    )
    unstated = counts[:, :, -1] - counts[:, :, :-2].sum(2)
    unlisted = (unstated - counts[:, :, -2]).sum((1, 2))
    steps = [f"Read the 2019 census: {counts[:, :, -1].sum():,} people in {len(areas)} areas."]
    steps += [
        f"In {name} ({county}) the ages fall {gap} short of the printed total; the rest count as "
        "of unstated age."
        for name, county, gap in zip(areas["name"], areas["county"], unlisted, strict=True)
        if gap
    ]
    return _finished(record(cube, steps=steps), unstated, single_years)


def census_2009(*, ages: Path, comparable: bool = True, single_years: bool = False) -> xr.Dataset:
    """The 43 areas that compare with 2019, or the 47 counties on the table's own boundaries."""
    lines = ages.read_text(encoding="utf-8").splitlines()
    fields = [line.split("\t") for line in lines if line.startswith("county\t")]
    rows = (
        pd.DataFrame([(int(f[1]), f[3], f[4], int(f[5])) for f in fields]).groupby([0, 1, 2]).sum()
    )
    counties = _own_table("areas").drop_duplicates("county_code")
    single = age_groups(1, 80)
    codes = counties["county_code"].astype(int)
    wanted = [(c, sex, age) for c in codes for sex in SEXES for age in (*single, "unspecified")]
    counts = _picked(rows, wanted, ages).reshape(len(counties), 2, -1, 1)
    cube = make_cube(
        counts[:, :, :-1],
        area=counties["county"],
        level="county",
        age=single,
        year=[2009],
        date=["2009-08-24"],
    ).assign_coords(comparable=("area", labels(counties["county"].replace(_COMPARABLE))))
    cube = record(cube, steps=[f"Read the 2009 census: {counts.sum():,} people."])
    cube = _finished(cube, counts[:, :, -1], single_years)
    return aggregate(cube, "comparable") if comparable else cube


class Distrusted(BaseModel):
    """A sub-county whose trend another source contradicts."""

    model_config = ConfigDict(extra="forbid")

    area: str
    growth: float = Field(gt=-100)  # percent from 2009 to 2019, used in place of the Bureau's
    reason: str


def censuses(
    *,
    table_2019: Path,
    ages_2009: Path,
    trend: Path,
    no_trend: list[str],
    distrusted: Sequence[Distrusted] = (),
) -> xr.Dataset:
    """The 2019 census, with 2009's totals for sub-counties and its ages for comparable areas.

    Each comparable area's 2009 count is shared among its sub-counties by their 2019 counts, taken
    back by the U.S. Census Bureau's 2009-2019 growth (none in the counties ``no_trend``).
    """
    launch = census_2019(table=table_2019)
    groups = grouping(launch, "comparable")
    base = census_2009(ages=ages_2009).sel(area=groups.labels)
    counted = base["population"].values.sum((1, 2, 3))
    bureau = pd.read_excel(trend, engine="calamine", index_col="GEO_MATCH")
    bureau = bureau.loc[_own_table("areas")["uscb_geo_match"]]
    back = (bureau["BTOTL_2009"] / bureau["BTOTL_2019"]).to_numpy(float)
    back = np.where(launch["county"].isin(no_trend), 1.0, back)
    latest = launch["population"].values.sum((1, 2, 3))
    earlier = prorate(latest * back, groups.index, counted)
    steps = [
        "Modelled the sub-counties' 2009 totals from the U.S. Census Bureau's 2009-2019 change in "
        f"their shares; in {listing(no_trend)} the shares are held as in 2019."
    ]
    if distrusted:
        rows = find_areas(launch, [each.area for each in distrusted], "subcounty").positions
        earlier[rows] = latest[rows] / [1 + each.growth / 100 for each in distrusted]
        earlier = prorate(earlier, groups.index, counted)
        steps.append(
            f"The Bureau's trend is not trusted in {len(rows)} sub-counties, which take the growth "
            f"that the catalog gives: {listing(launch['name'].values[rows], most=len(rows))}."
        )
    totals = make_cube(
        round_in_groups(earlier[:, None], groups.index)[:, None, None],
        area=launch["area"].values,
        level="subcounty",
        sex=NO_SEXES,
        age=NO_AGES,
        year=[2009],
        date=base["date"].values,
    )
    return record(join_dates(launch, [totals, base]), steps=steps)


def official_projections(*, yearly: Path, five_yearly: Path) -> pd.DataFrame:
    """The official county projections by sex and age, as a controls table."""
    rows = pd.concat([_read_rda(yearly), _read_rda(five_yearly)])
    rows = rows.astype({"county": str, "age": str, "gender": str, "year": int})
    rows = rows.drop_duplicates(["county", "age", "gender", "year"])
    rows = rows.query("county != 'Kenya' and age != 'All Ages' and gender != 'Total'")
    columns = {
        "area": rows["county"].replace({"Nairobi City": "Nairobi", "Trans-Nzoia": "Trans Nzoia"}),
        "year": rows["year"],
        "sex": rows["gender"].str.lower(),
        "age": rows["age"],
        "population": rows["pop"],
    }
    return pd.DataFrame({name: column.to_numpy() for name, column in columns.items()})


def wards(*, shapefile: Path) -> Any:
    """Ward polygons, each with the ``code`` of the sub-county that the crosswalk assigns it to."""
    import geopandas as gpd

    polygons = gpd.read_file(shapefile, columns=[])
    assigned = _own_table("ward_subcounty").astype({"feature": int}).set_index("feature")
    return polygons.assign(code=assigned["subcounty_code"].loc[polygons.index].to_numpy())


def hosts() -> pd.DataFrame:
    """The polygon that each forest or park is drawn with, as a links table."""
    guests = _own_table("areas").dropna(subset="drawn_with")
    return pd.DataFrame({"area": guests["code"], "polygon": guests["drawn_with"]})


def households(*, table: Path) -> pd.DataFrame:
    """Each sub-county's households, from Volume I, Table 2.6, as a table of counts."""
    rows, areas = _read_rda(table).query("AdminArea == 'SubCounty'"), _own_table("areas")
    names = {plain_name(old): plain_name(new) for old, new in _SPELLINGS.items()}
    counties = _counties(rows).map(plain_name)
    rows = rows.set_index([counties, rows["SubCounty"].map(plain_name).replace(names)])
    wanted = zip(areas["county"].map(plain_name), areas["name"].map(plain_name), strict=True)
    counts = _picked(rows["NumberOfHouseholds"], list(wanted), table)
    return pd.DataFrame({"name": "households", "area": areas["code"], "count": counts})


def pupils(*, table: Path) -> pd.DataFrame:
    """Those at school or college, by county and age, from Volume IV, Table 2.6b."""
    return _by_age(table, ["StillinSchool_Total"], "pupils", "Pupils and students in school")


def labour_force(*, table: Path) -> pd.DataFrame:
    """Those who work or seek work, by county and age, from Volume IV, Table 2.9a."""
    columns = ["PILF_Working", "PILF_SeekingWork/NoWorkAvailable"]
    return _by_age(table, columns, "labour_force", "Labour force aged 5+")


def _by_age(table: Path, columns: list[str], name: str, title: str) -> pd.DataFrame:
    rows = _read_rda(table)
    rows = rows[(rows["County"] != "KENYA") & ~rows["Age"].isin(_NOT_BANDS)]
    counts = {"area": _counties(rows), "age": rows["Age"], "count": rows[columns].sum(axis=1)}
    return pd.DataFrame(counts).assign(name=name, title=title, units="persons", level="county")


def _counties(rows: pd.DataFrame) -> pd.Series:
    return rows["County"].astype(str).str.replace(r"(?i)( City)?( County)?$", "", regex=True)


def _own_table(name: str) -> pd.DataFrame:
    return pd.read_csv(built_in()["kenya"].with_suffix("") / f"{name}.csv", dtype=str)


def _read_rda(path: Path) -> pd.DataFrame:
    import rdata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # R classes with no Python twin are read as plain tables
        (table,) = rdata.read_rda(path).values()
    return table


def _picked(rows: pd.DataFrame, wanted: list[Any], file: Path) -> np.ndarray:
    position = rows.index.get_indexer(wanted)
    if (position < 0).any():
        absent = [key for key, found in zip(wanted, position, strict=True) if found < 0]
        raise InputError(
            f"it has no row for {listing(absent)}", file=file, fix="Use the published file"
        )
    return rows.to_numpy(np.int64)[position]


def _finished(cube: xr.Dataset, unstated: np.ndarray, single_years: bool) -> xr.Dataset:
    cube["unstated"] = count_variable(("area", "sex", "year"), unstated, "people of unstated age")
    if not single_years:
        cube = regroup_ages(cube, age_groups(5, 80))
    return spread_unstated(cube.assign_attrs(place="Kenya"))
