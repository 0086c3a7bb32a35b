"""Check the trend of each Kenyan sub-county against the 2009 counts of its wards.

Prints the list `distrusted` of catalogs/kenya.toml. The ward counts have no public address, so the
catalog holds this list and does not need them: they are kenya/census2009/wards.csv in POPCUBE_DATA.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from backtest_sets import data_folder

from popcube.catalog.inputs import Inputs
from popcube.catalog.readers import kenya
from popcube.catalog.spec import built_in, load_catalog

LAND_FITS = 1.25  # the wards' polygon is within this factor of the published land area
DISAGREE = 1.10  # the two growth ratios differ by more than this factor


def own_table(name: str) -> pd.DataFrame:
    return pd.read_csv(built_in()["kenya"].with_suffix("") / f"{name}.csv", dtype=str)


def compared(ward_counts: Path) -> pd.DataFrame:
    """Each sub-county's 2009-2019 growth ratio by the Bureau, by its wards, and its county's."""
    catalog = load_catalog("kenya")
    files, no_trend = Inputs(catalog).files, catalog.census[0]["no_trend"]
    cube = kenya.censuses(
        table_2019=files["census_2019"],
        ages_2009=files["census_2009"],
        trend=files["census_bureau"],
        no_trend=no_trend,
    )
    totals = cube["population"].sum(("sex", "age")).to_pandas()
    counties = totals.groupby(cube["county"].values).transform("sum")
    wards = own_table("ward_subcounty").astype({"feature": int}).set_index("feature")
    counts = pd.read_csv(ward_counts, index_col="feature")["population"].reindex(wards.index)
    summed = counts.groupby(wards["subcounty_code"]).agg(lambda own: own.sum(skipna=False))
    areas = pd.DataFrame({"name": cube["name"], "county": cube["county"]}, totals.index).assign(
        bureau=totals[2019] / totals[2009],
        wards=totals[2019] / summed,
        usual=counties[2019] / counties[2009],
        land=own_table("fit").set_index("code")["ratio"].astype(float),
    )
    areas = areas[~areas["county"].isin(no_trend)]
    areas["fits"] = areas["wards"].notna() & areas["land"].between(1 / LAND_FITS, LAND_FITS)
    areas["gap"] = np.exp(np.abs(np.log(areas["bureau"] / areas["wards"])))
    return areas


def distrusted(areas: pd.DataFrame) -> list[dict[str, object]]:
    """Of the county's growth and the two sources', the middle one is all that both support."""
    rows = areas[areas["fits"] & (areas["gap"] > DISAGREE)]
    return [
        {
            "area": row.Index,
            "growth": round(100 * (np.median([row.bureau, row.wards, row.usual]) - 1)),
            "reason": f"{row.name}: Bureau {row.bureau - 1:+.0%}, wards {row.wards - 1:+.0%}, "
            f"county {row.usual - 1:+.0%}",
        }
        for row in rows.itertuples()
    ]


def main() -> None:
    areas = compared(data_folder() / "kenya/census2009/wards.csv")
    found, fitting = distrusted(areas), areas[areas["fits"]]
    print(
        f"# {len(areas)} sub-counties have a trend, and wards fit {len(fitting)}. The two agree "
        f"within 0.1% in {(fitting['gap'] < 1.001).sum()}, and disagree in {len(found)}."
    )
    print("distrusted = [")
    for row in found:
        print('    {{ area = "{area}", growth = {growth}, reason = "{reason}" }},'.format(**row))
    print("]")


if __name__ == "__main__":
    main()
