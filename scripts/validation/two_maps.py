"""How many people are misplaced when a census is moved from one map onto another.

    POPCUBE_DATA=... python scripts/validation/two_maps.py

Each test has old areas with their people, and new areas with a ``later`` count and the ``truth``:
their people at the old date.
"""

import numpy as np
import pandas as pd
import shapely
from placing import DATA, SURFACE, japan_2022, subcounties_2019, wards_2009

from popcube.cube.schema import make_cube
from popcube.geo.boundaries import link
from popcube.geo.overlay import overlap_weights
from popcube.geo.polygons import read_polygons
from popcube.geo.surfaces import read_surface
from popcube.geo.two_maps import MappedCensus, crosswalk_of


def india():
    """The office's own restatement of 1981 is the truth."""
    file = DATA / "boundaries/india_1981_2011.gpkg"
    return [read_polygons(file, layer=layer)[0] for layer in ("old", "new")]


def kenya(level):
    """An old area holds the 2009 wards whose middles lie in it. The two maps have other makers."""
    wards = wards_2009()
    old = read_polygons(DATA / f"kenya/geoboundaries/kenya_{level}_simplified.geojson")[0]
    middles = wards.geometry.representative_point().to_numpy()
    _, holder = shapely.STRtree(old.geometry.to_numpy()).query_nearest(middles, all_matches=False)
    old["population"] = wards["actual"].groupby(holder).sum()
    new = subcounties_2019().rename(columns={"actual": "later"})
    new["truth"] = wards.groupby("parent")["actual"].sum()
    return old.dropna(subset="population"), new.dropna(subset="truth")


def japan():
    """Generated old areas: municipalities merged at random, and drawn about 700 m off."""
    rows = pd.read_csv(next(DATA.glob("backtest/japan_municipalities.csv*")), dtype={"area": str})
    truth = rows[rows["year"] == 1997].groupby("area")["population"].sum()
    new = japan_2022().rename(columns={"actual": "later"}).assign(truth=truth).dropna()
    middles = new.geometry.representative_point().to_numpy()
    seats = np.random.default_rng(0).choice(middles, len(new) * 2 // 3, replace=False)
    merged = shapely.STRtree(seats).query_nearest(middles, all_matches=False)[1]
    old = new.dissolve(merged, aggfunc={"truth": "sum"}).rename(columns={"truth": "population"})
    return old.set_geometry(old.geometry.translate(0.006, 0.004).simplify(0.005)), new


def coded(areas):
    return (
        areas[["geometry"]].reset_index(drop=True).assign(code=[f"a{n}" for n in range(len(areas))])
    )


def mapped(areas, column):
    counts, polygons = areas[column].to_numpy(float).reshape(-1, 1, 1, 1), coded(areas)
    cube = make_cube(counts, area=polygons["code"], sex=["total"], age=["0+"], year=[2000])
    return MappedCensus.of(cube, link(cube, polygons))


def misplaced(old, new, weights):
    people = weights["weight"] * weights["from"].map(old["population"].set_axis(coded(old)["code"]))
    truth = new["truth"].set_axis(coded(new)["code"])
    errors = people.groupby(weights["to"]).sum().sub(truth, fill_value=0)
    return f"{errors.abs().sum() / 2 / truth.sum():.1%}"


def by_land(old, new):
    """An islet that meets no new area is left out."""
    met = old.geometry.intersects(new.geometry.make_valid().union_all()).to_numpy()
    weights = overlap_weights(coded(old)[met], coded(new), source_key="code", target_key="code")
    return weights.rename(columns={"source": "from", "target": "to"})


def main():
    tests = {
        "India, 1981": india(),
        "Kenya's constituencies, 2009": kenya("adm2"),
        "Kenya's counties, 2009": kenya("adm1"),
        "Japan, 1997": japan(),
    }
    print("| test | areas | by land | by the later census | by a surface |\n|---|---|---|---|---|")
    for title, (old, new) in tests.items():
        censuses = mapped(old, "population"), mapped(new, "later")
        surfaces = [None, read_surface(SURFACE)[0]] if "Kenya" in title else [None]
        tables = [by_land(old, new), *(crosswalk_of(*censuses, surface) for surface in surfaces)]
        figures = " | ".join(misplaced(old, new, table) for table in tables)
        print(f"| {title} | {len(old):,} onto {len(new):,} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
