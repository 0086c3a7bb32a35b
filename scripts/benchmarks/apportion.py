"""Time apportioning every cell of a cube to other polygons, beside tobler on the same layers.

    python scripts/benchmarks/apportion.py [--repeats N]

Needs the extra `benchmark`. With POPCUBE_DATA set, Kenya's real layers are timed too. Each time
runs from layers and counts in memory to the apportioned counts, and is the best of N after one
call that is not timed. tobler gets both layers ready on an equal-area projection, and gives
fractions. popcube's time includes checking, matching and projecting the layers, and giving whole
persons. Both put all of an area's people in the polygons that it touches.
"""

import argparse
import os
import sys
import time
import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from tobler.area_weighted import area_interpolate

from popcube.cube.ages import age_groups
from popcube.cube.schema import make_cube
from popcube.geo.boundaries import link
from popcube.geo.join import on_polygons
from popcube.geo.overlay import apportioned
from popcube.geo.polygons import read_polygons

EQUAL_AREA = "EPSG:6933"
AGES, YEARS = age_groups(5, 85), range(2020, 2051)


def generated_layer(count, seed):
    """Voronoi cells whose borders are bent, as real ones are, alike on both sides."""
    frame = shapely.box(0, 0, 10, 10)
    points = shapely.multipoints(np.random.default_rng(seed).uniform(0, 10, (count, 2)))
    cells = shapely.get_parts(shapely.voronoi_polygons(points, extend_to=frame))
    step = 10 / np.sqrt(count) / 20
    cells = shapely.segmentize(shapely.intersection(cells, frame), step)

    def bend(xy):
        inside = np.minimum(xy, 10 - xy).clip(0, step)
        return xy + 0.3 * inside * np.sin(xy[:, ::-1] / step)

    return gpd.GeoDataFrame(geometry=shapely.transform(cells, bend), crs="EPSG:4326")


def cases():
    yield "generated", generated_layer(2_000, 1), generated_layer(3_000, 2)
    yield "generated", generated_layer(10_000, 3), generated_layer(5_000, 4)
    kenya = Path(os.environ.get("POPCUBE_DATA", "")) / "kenya"
    if kenya.is_dir():
        wards = read_polygons(kenya / "wards/Kenya_county_assemblies.shp")[0]
        seats = read_polygons(kenya / "geoboundaries/kenya_adm2_simplified.geojson")[0]
        yield "Kenya, wards to constituencies", wards, seats


def timed(work):
    """Wall time and processor time."""
    wall, processor = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - wall, time.process_time() - processor


def compare(title, sources, targets, repeats):
    sources, targets = (
        gpd.GeoDataFrame({"code": [f"A{i}" for i in range(len(layer))]}, geometry=layer.geometry)
        for layer in (sources, targets)
    )
    # tobler drops an area that touches no target, so the answers would differ there.
    touching = targets.sindex.query(sources.representative_point(), "intersects")[0]
    sources = sources.iloc[np.unique(touching)].reset_index(drop=True)
    counts = np.random.default_rng(0).poisson(400, (len(sources), 2, len(AGES), len(YEARS)))
    cube = make_cube(counts, area=sources["code"], age=AGES, year=YEARS)
    cells = pd.DataFrame(counts.reshape(len(sources), -1)).add_prefix("cell")
    projected = [
        layer.to_crs(EQUAL_AREA).make_valid(method="structure") for layer in (sources, targets)
    ]
    flat, shapes = gpd.GeoDataFrame(cells, geometry=projected[0]), projected[1].to_frame("geometry")

    def ours(cube=cube):
        new = apportioned(link(cube, sources, key="code"), targets, key="code", outside="nearest")
        return on_polygons(cube, new)[0]["population"], new

    def theirs():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return area_interpolate(flat, shapes, extensive_variables=list(cells))

    whole, new = ours()
    exact = ours(cube.astype(float))[0]
    peer = theirs().set_index(targets["code"]).loc[whole["area"].values, list(cells)].to_numpy()
    gap = np.abs(exact.values.reshape(peer.shape) - peer).max() / peer.mean()
    parts = new.links["polygon"].value_counts().loc[whole["area"].values].to_numpy()
    rounded = (np.abs(whole - exact).max(["sex", "age", "year"]).values < parts + 1e-6).all()
    if gap > 1e-4 or not rounded or not (whole.values.sum(0) == counts.sum(0)).all():
        sys.exit(f"{title}: the answers differ (largest gap: {gap:.1e} of the mean cell)")

    peer_time, own_time = np.min([(timed(theirs), timed(ours)) for _ in range(repeats)], axis=0)
    wall, processor = peer_time / own_time
    print(
        f"| {title} | {len(sources):,} → {len(targets):,} | {cells.shape[1]:,} | {gap:.0e} "
        f"| {peer_time[0]:.2f} | {own_time[0]:.2f} | {wall:.1f} | {processor:.1f} |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    print("| layers | polygons | cells | largest gap | tobler, s | popcube, s | ratio | by CPU |")
    print("|---|---|---|---|---|---|---|---|")
    for title, sources, targets in cases():
        compare(title, sources, targets, repeats)


if __name__ == "__main__":
    main()
