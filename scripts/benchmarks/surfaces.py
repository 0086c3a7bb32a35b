"""Time and memory of placing people by a surface, beside exactextract and tobler.

    POPCUBE_DATA=... python scripts/benchmarks/surfaces.py RUN [catchments] [peers] [large]

RUN is the folder that `popcube run kenya` wrote. Needs the extra `benchmark`.

catchments  the whole command, for children under five within 5 km of each public facility
peers       every cell of every year moved onto the wards, from files to counts in memory
large       the whole command on a generated raster of 100 million cells, to shapes and to a GeoTIFF
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import rdata
from exactextract import exact_extract

import popcube
from popcube.geo.boundaries import load_boundaries
from popcube.geo.join import on_polygons
from popcube.geo.overlay import apportioned
from popcube.geo.polygons import read_polygons
from popcube.geo.shapes import multipolygons
from popcube.geo.surfaces import read_surface

KENYA = Path(os.environ["POPCUBE_DATA"]) / "kenya"
SURFACE = KENYA / "surface/resampled_ken_pop_count.tif"
WARDS = KENYA / "wards/Kenya_county_assemblies.shp"
SEATS = KENYA / "geoboundaries/kenya_adm2_simplified.geojson"
# A child starts with its parent's peak memory, so a small process starts the command.
MEASURE = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stderr=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 2**20)"""


def command(title, *arguments):
    export = [sys.executable, "-m", "popcube", "export", *map(str, arguments)]
    start = time.perf_counter()
    used = subprocess.check_output([sys.executable, "-c", MEASURE, *export], text=True)
    processor, memory = map(float, used.split())
    wall = time.perf_counter() - start
    print(f"{title}: {wall:.1f} s ({processor:.1f} s of processor), {memory:.2f} GB", flush=True)


def catchments(run, folder):
    (sites,) = rdata.read_rda(KENYA / "facilities/df_who_sites.rda").values()
    sites = sites[sites["Country"] == "Kenya"].dropna(subset=["Lat", "Long"])
    sites.to_csv(folder / "clinics.csv", index=False)
    asked = ["--onto", folder / "clinics.csv", "--radius-km", 5, "--ages", "0-4"]
    for name, rule in (("a.gpkg", "full"), ("a.csv", "full"), ("b.gpkg", "nearest")):
        title = f"{len(sites):,} facilities, {rule}, to {Path(name).suffix}"
        command(title, run, *asked, "--overlap", rule, "-o", folder / name)
    left = pd.read_csv(folder / "a_unreached.csv").groupby("year").sum(numeric_only=True).loc[2030]
    print(f"Unreached in 2030: {left['unreached']:,.0f} of {left['people_in_area']:,.0f}")


def timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def by_exactextract(sources, wards, years):
    """Polygons are intersected once; the surface is summed in the pieces for each year's cells."""
    pieces = gpd.overlay(sources.reset_index(), wards.reset_index(), keep_geom_type=True)
    source = sources.index.get_indexer(pieces["area"])
    for cells in years:
        weights = exact_extract(str(SURFACE), pieces[["geometry"]], "sum", output="pandas")["sum"]
        shares = (weights / weights.groupby(source).transform("sum")).to_numpy()
        moved = pd.DataFrame(cells[source] * shares[:, None]).groupby(pieces["index"]).sum()
    return moved, pieces


def by_tobler(sources, wards, cells, folder):
    """tobler takes classes of land, so cells of at least 10 people are called settled."""
    from tobler.dasymetric import masked_area_interpolate

    with rasterio.open(SURFACE) as file:
        settled, profile = file.read(1) >= 10, file.profile | {"dtype": "uint8", "nodata": 0}
    with rasterio.open(folder / "settled.tif", "w", **profile) as file:
        file.write(settled.astype("uint8"), 1)
    columns = pd.DataFrame(cells, sources.index).add_prefix("cell")
    layer = gpd.GeoDataFrame(columns, geometry=sources.geometry).reset_index(drop=True)
    options = {"pixel_values": [1], "nodata": 0, "extensive_variables": list(columns), "n_jobs": 1}
    return timed(
        lambda: masked_area_interpolate(layer, wards, str(folder / "settled.tif"), **options)
    )


def peers(run, folder):
    cube = popcube.open_cube(run / "cube.zarr")[["population"]].compute()
    own = load_boundaries(run / "boundaries")
    placed, sources = on_polygons(cube, own)
    sources, counts = sources[["geometry"]].loc[placed["area"].values], placed["population"].values
    years = np.moveaxis(counts, -1, 0).reshape(counts.shape[-1], len(counts), -1)
    for title, file in {"wards": WARDS, "constituencies": SEATS}.items():
        shapes = read_polygons(file)[0][["geometry"]]

        def ours(shapes=shapes):
            return on_polygons(cube, apportioned(own, shapes, outside="nearest"))[0]

        ours()  # starts Numba, where it is used
        moved, own_time = timed(ours)
        (theirs, pieces), peer_time = timed(lambda s=shapes: by_exactextract(sources, s, years))
        _, tobler_time = by_tobler(sources, shapes, counts.reshape(len(counts), -1), folder)
        exact = exact_extract(str(SURFACE), pieces[["geometry"]], "sum", output="pandas")["sum"]
        weights = read_surface(SURFACE)[0].weights(multipolygons(pieces.geometry.to_numpy()))
        gaps = np.abs(weights / exact - 1)[exact >= 1]
        last = moved["population"].isel(year=-1).sum(["sex", "age"]).values
        print(
            f"{len(shapes):,} {title}, {counts[0].size} cells: popcube {own_time:.2f} s; "
            f"exactextract for each year {peer_time:.1f} s ({peer_time / own_time:.0f}x); "
            f"tobler {tobler_time:.1f} s ({tobler_time / own_time:.0f}x). "
            f"Largest gap in {len(gaps):,} weights: {gaps.max():.1e}; "
            f"in a shape's people: {np.abs(last - theirs.sum(axis=1)).max():.0f}",
            flush=True,
        )


def large(run, folder):
    west, south, east, north = load_boundaries(run / "boundaries").polygons.total_bounds
    side, rng = 10_000, np.random.default_rng(0)
    steps = rasterio.Affine((east - west) / side, 0, west, 0, (south - north) / side, north)
    size = side, side, 1, "EPSG:4326", steps, "float32"
    with rasterio.open(
        folder / "large.tif", "w", "GTiff", *size, tiled=True, compress="lzw"
    ) as file:
        for row in range(0, side, 512):
            shape = min(512, side - row), side
            values = rng.integers(1, 50, shape) * (rng.random(shape) < 0.2)
            file.write(values.astype("float32"), 1, window=((row, row + shape[0]), (0, side)))
    surface = ["--surface", folder / "large.tif", "--year", 2030]
    command(
        "100 million cells, onto the wards", run, *surface, "--onto", WARDS, "-o", folder / "w.gpkg"
    )
    command("100 million cells, to a GeoTIFF", run, *surface, "-o", folder / "people.tif")
    with rasterio.open(folder / "people.tif") as file:
        people = sum(
            file.read(1, window=window).sum(dtype=float) for _, window in file.block_windows()
        )
    whole = popcube.open_cube(run / "cube.zarr")["population"].sel(year=2030).sum().values
    print(f"The GeoTIFF sums to {people:,.1f}, and the cube to {whole:,}")


def main():
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (catchments, peers, large)}
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(parts):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[2:] or parts:
            parts[name](Path(sys.argv[1]), Path(folder))


if __name__ == "__main__":
    main()
