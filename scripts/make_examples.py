"""Generate the example files that ship with popcube, from three regions of the demo's country.

python scripts/make_examples.py
"""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xlsxwriter

import popcube
from popcube.catalog.readers import demo

FOLDER = Path(popcube.__file__).parent / "examples"
NOTICE = "Fictional data: every name and number is generated."


def districts(census) -> gpd.GeoDataFrame:
    """The capital's region and the two nearest to it."""
    labels = {"code": census["area"], "name": census["name"], "region": census["region"]}
    shapes = gpd.GeoDataFrame(labels, geometry=demo._country().cells, crs=4326)
    regions = shapes.dissolve("region").geometry
    capital = shapely.centroid(regions[shapes["region"].iloc[0]])
    distances = pd.Series(
        shapely.distance(shapely.centroid(regions.values), capital), regions.index
    )
    return shapes[shapes["region"].isin(distances.nsmallest(3).index)].reset_index(drop=True)


def tidy(census) -> pd.DataFrame:
    rows = census["population"].to_dataframe().reset_index().rename(columns={"region": "parent"})
    columns = ["area", "name", "parent", "year", "sex", "age", "population"]
    return rows[columns].sort_values(["year", "area"], kind="stable")


def write_workbook(census, path: Path) -> None:
    """The same counts as an office would print them: titles, merged headings, subtotals, notes."""
    ages = [age.replace("80+", "80 and over") for age in census["age"].values]
    with xlsxwriter.Workbook(path) as book:
        book.set_properties({"created": pd.Timestamp("2021-01-01").to_pydatetime()})
        bold = book.add_format({"bold": True})
        sheet = book.add_worksheet("Table 4")
        sheet.write(0, 0, "Table 4. Population by district, sex and age, 2000 to 2020", bold)
        sheet.write_row(3, 0, ["Code", "Region and district", "Census"], bold)
        for side, sex in enumerate(["Males", "Females"]):
            first = 3 + side * (len(ages) + 1)
            sheet.merge_range(2, first, 2, first + len(ages), sex, bold)
            sheet.write_row(3, first, ["All ages", *ages], bold)
        row = 4
        for year in census["year"].values.tolist():
            people = census["population"].sel(year=year)
            lines = [("", "TOTAL", people.sum("area"), bold)]
            for region in dict.fromkeys(people["region"].values):
                own = people[people["region"] == region]
                lines.append((own["area"].values[0][:2], region, own.sum("area"), bold))
                lines += [(one["area"].item(), f"  {one['name'].item()}", one, None) for one in own]
            for code, name, counts, style in lines:
                cells = np.c_[counts.values.sum(1), counts.values].ravel().tolist()
                sheet.write_row(row, 0, [code, name, year, *cells], style)
                row += 1
        sheet.write(row + 1, 0, f"Note: {NOTICE}")
        sheet.set_column(1, 1, 22)


def controls(census) -> pd.DataFrame:
    """Regional totals that grow a little slower than they did, as an office might publish them."""
    totals = popcube.aggregate(census, "region")["population"].sum(["sex", "age"]).to_pandas()
    rate = 0.8 * np.log(totals[2020] / totals[2010]) / 10
    rows = [
        (region, year, round(totals.loc[region, 2020] * np.exp(rate[region] * (year - 2020)), -2))
        for region in totals.index
        for year in range(2025, 2045, 5)
    ]
    return pd.DataFrame(rows, columns=["area", "year", "population"]).astype({"population": int})


def places(shapes: gpd.GeoDataFrame, people: np.ndarray) -> dict[str, gpd.GeoDataFrame]:
    """Settlements that cluster round a few centres in each district; wards; and clinics."""
    rng = np.random.default_rng(5)
    points, weights = [], []
    for shape, total in zip(shapes.geometry, people, strict=True):
        inside = rng.uniform(shape.bounds[:2], shape.bounds[2:], (300, 2))
        inside = inside[shapely.contains_xy(shape.buffer(-0.002), *inside.T)][:12]
        size = rng.pareto(1.2, len(inside)) + 0.2
        points += list(shapely.points(inside))
        weights += list(np.ceil(size / size.sum() * total / 4.5).astype(int))
    villages = gpd.GeoDataFrame({"buildings": weights}, geometry=points, crs=4326)
    odds = villages["buildings"] / villages["buildings"].sum()
    land = shapes.union_all()
    seats = villages.sample(120, weights=odds**0.3, random_state=1).geometry
    cells = shapely.voronoi_polygons(shapely.multipoints(seats), extend_to=land, ordered=True)
    wards = gpd.GeoDataFrame(
        {"ward": [f"W{number:03}" for number in range(1, len(seats) + 1)]},
        geometry=shapely.intersection(shapely.get_parts(cells), land),
        crs=4326,
    )
    sites = villages.sample(40, weights=odds**0.5, random_state=2).geometry.values
    names = {"clinic": [f"Clinic {number}" for number in range(1, len(sites) + 1)]}
    clinics = gpd.GeoDataFrame(names, geometry=sites, crs=4326)
    return {"villages": villages, "wards": wards, "clinics": clinics}


def main() -> None:
    census = demo.censuses()
    shapes = districts(census)
    census = census.sel(area=sorted(shapes["code"]))
    tidy(census).to_csv(FOLDER / "census.csv", index=False)
    write_workbook(census, FOLDER / "census.xlsx")
    controls(census).to_csv(FOLDER / "controls.csv", index=False)
    latest = census["population"].sel(year=2020, area=shapes["code"].values).sum(["sex", "age"])
    for name, layer in {"districts": shapes, **places(shapes, latest.values)}.items():
        layer.to_file(FOLDER / f"{name}.geojson", COORDINATE_PRECISION=5, DESCRIPTION=NOTICE)


if __name__ == "__main__":
    main()
