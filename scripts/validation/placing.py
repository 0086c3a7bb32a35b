"""How well people are placed within their areas, and how wide the intervals for it must be.

    POPCUBE_DATA=... python scripts/validation/placing.py

Each test knows the people of small areas, gives popcube their parents' totals only, and asks for
the small areas back. The parents' polygons are dissolved from the small ones.
"""

import os
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio

import popcube
from popcube.catalog.readers import kenya
from popcube.catalog.spec import built_in
from popcube.cube.schema import make_cube
from popcube.geo.polygons import read_polygons

DATA = Path(os.environ["POPCUBE_DATA"])
SURFACE = DATA / "kenya/surface/resampled_ken_pop_count.tif"
WARDS = DATA / "kenya/wards/Kenya_county_assemblies.shp"


def wards_2009():
    """Wards in their sub-counties. The 19 that have no count are left out of both."""
    wards = read_polygons(kenya.wards(shapefile=WARDS))[0].rename(columns={"code": "parent"})
    counts = pd.read_csv(DATA / "kenya/census2009/wards.csv", index_col="feature")
    wards = wards.assign(actual=counts["population"], name=counts["ward"])
    return wards.dropna(subset="actual")


def subcounties_2019():
    """Sub-counties in their counties. A forest or park counts with the one it is drawn with."""
    census = kenya.census_2019(table=DATA / "kenya/census2019/V3_T2.3.rda")
    areas = pd.read_csv(
        built_in()["kenya"].with_suffix("") / "areas.csv", dtype=str, index_col="code"
    )
    people = census["population"].sum(["sex", "age", "year"]).to_series()
    drawn = areas["drawn_with"].fillna(areas.index.to_series())
    shapes = read_polygons(kenya.wards(shapefile=WARDS))[0].dissolve("code")
    return shapes.assign(parent=areas["county"], actual=people.groupby(drawn).sum())


def japan_2022():
    """Municipalities in their prefectures. No surface of Japan is at hand."""
    rows = pd.read_csv(next(DATA.glob("backtest/japan_municipalities.csv*")), dtype={"area": str})
    areas = rows[rows["year"] == 2022].groupby("area")
    shapes = read_polygons(DATA / "backtest/japan_municipalities.geojson")[0].dissolve("N03_007")
    known = {"parent": areas["parent"].first().astype(str), "actual": areas["population"].sum()}
    return shapes[["geometry"]].assign(**known).dropna().query("actual > 0 and ~geometry.is_empty")


def coarsened(folder, factor):
    """Kenya's surface, summed into cells that are ``factor`` times as wide."""
    with rasterio.open(SURFACE) as file:
        values, profile = file.read(1, masked=True).filled(0), file.profile
    for axis, size in enumerate(values.shape):
        values = np.add.reduceat(values, np.arange(0, size, factor), axis)
    transform = profile["transform"] * rasterio.Affine.scale(factor)
    layout = {"height": values.shape[0], "width": values.shape[1], "transform": transform}
    path = Path(folder) / f"{factor}.tif"
    with rasterio.open(path, "w", **profile | layout) as file:
        file.write(values, 1)
    return path


def estimated(areas, surface):
    """The small areas with popcube's people, and bounds that hold the error of placing alone."""
    areas = areas[["parent", "actual", "geometry"]].reset_index(drop=True)
    totals = areas.groupby("parent")["actual"].sum()
    counts = totals.to_numpy(float).reshape(-1, 1, 1, 1)
    cube = make_cube(counts, area=totals.index, sex=["total"], age=["0+"], year=[2000])
    # Draws that all agree make a forecast with no error, whose interval covers 80%.
    cube["population_draws"] = ("draw", *cube["population"].dims), counts[None], {"additive": 1}
    cube.attrs["intervals"] = {"coverage": 0.8, "label": "80% interval"}
    options = {"boundaries": areas, "key": "parent", "surface": surface, "cells": False}
    found = popcube.to_geodataframe(cube, onto=areas, layout="yearly", **options)
    found = gpd.GeoDataFrame(found[found["area"] != "outside"])
    return found.assign(total=found["parent"].map(totals))


def logit(share):
    share = share.clip(1e-9, 1 - 1e-9)
    return np.log(share / (1 - share))


def report(title, areas, how, surface):
    found = estimated(areas, surface)
    actual, placed = found["actual"], found["population"]
    errors = (placed / actual - 1).abs()
    parts = actual < found["total"]
    needed = (logit(placed / found["total"]) - logit(actual / found["total"]))[parts].abs()
    covered = actual.between(found["population_lower"], found["population_upper"])[parts]
    print(
        f"| {title} | {len(found):,} in {found['parent'].nunique()} "
        f"| {how} | {errors.mean():.1%} | {errors.median():.1%} "
        f"| {errors.quantile(0.9):.0%} | {needed.quantile(0.8):.2f} | {covered.mean():.0%} |",
        flush=True,
    )


def main():
    print("| test | areas | placed by | mean | median | 90th | half-width for 80% | covered |")
    print("|---|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        surfaces = {
            "the surface": SURFACE,
            "the surface at 9 km": coarsened(folder, 10),
            "even": None,
        }
        for title, areas in {"Kenya 2009": wards_2009(), "Kenya 2019": subcounties_2019()}.items():
            for how, surface in surfaces.items():
                report(title, areas, how, surface)
    report("Japan 2022", japan_2022(), "even", None)


if __name__ == "__main__":
    main()
