"""A census carried onto other boundaries."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.counts import are_whole, by_age, with_counts
from popcube.cube.hierarchy import area_totals, levels
from popcube.cube.matching import find_areas, positions_in, spellings_of
from popcube.cube.record import record, source_name, with_input
from popcube.cube.schema import labels, validate
from popcube.cube.variables import without_dimension
from popcube.errors import InputError, in_file, listing
from popcube.kernels.groups import divide
from popcube.kernels.rounding import even_offsets
from popcube.kernels.split import Links, spread, spread_whole
from popcube.plain_words import Explained
from popcube.tables import read_frame


def crosswalk(cube: xr.Dataset, *, table: Path | str | pd.DataFrame) -> xr.Dataset:
    """Move the people of each ``from`` area to its ``to`` areas, in proportion to ``weight``.

    Without weights the parts are equal. An area that the table does not list stays as it is. The
    columns ``name`` and ``parent`` may describe the new areas.
    """
    with in_file(table):
        rows, warnings = _checked(table, cube)
        carried = carry(cube, rows, f"the crosswalk in {source_name(table)}")
    return record(with_input(carried, table), warnings=warnings)


def onto_areas_of(
    later: xr.Dataset, cube: xr.Dataset, table: Path | str | pd.DataFrame, by: str | None = None
) -> xr.Dataset:
    """``crosswalk``, where ``to`` names areas of the census ``later``, and each must get a part."""
    with in_file(table):
        rows, warnings = _checked(table, cube)
        target = find_areas(later, rows["to"], levels(later)[0]).positions
        unlisted, known = (
            np.setdiff1d(np.arange(cube.sizes["area"]), rows["source"]),
            spellings_of(later, "area"),
        )
        # A name is tried first, since a census that redraws its areas often numbers them anew.
        same = positions_in(cube["name"].values[unlisted], *known)
        same = np.where(same >= 0, same, positions_in(cube["area"].values[unlisted], *known))
        if (same < 0).any():
            cause = f"no row is from {listing(cube['area'].values[unlisted[same < 0]])}"
            raise InputError(cause, fix="Add rows that say where those people now belong")
        target = np.append(target, same)
        if len(empty := np.delete(later["area"].values, target)):
            cause = f"no row is to {listing(empty)}"
            raise InputError(cause, fix="Add rows that say which earlier areas they were part of")
        kept = pd.DataFrame({"source": unlisted, "weight": 1.0})
        rows = pd.concat([rows[["source", "weight"]], kept], ignore_index=True)
        rows["to"], rows["name"] = later["area"].values[target], later["name"].values[target]
        carried = carry(cube, rows, by or f"the crosswalk in {source_name(table)}")
    return record(with_input(carried, table), warnings=warnings)


def _checked(table: Path | str | pd.DataFrame, cube: xr.Dataset) -> tuple[pd.DataFrame, list[str]]:
    """The table's rows, each with its weight and its ``source``'s position; and any warnings."""
    rows = _read(table)
    if (blank := (rows["from"] == "") | (rows["to"] == "")).any():
        raise InputError(
            "from or to is blank",
            place=f"the row of {''.join(rows.loc[blank, ['from', 'to']].iloc[0])!r}",
            fix="Name both areas, so that nobody is lost",
        )
    rows["source"] = find_areas(cube, rows["from"], levels(cube)[0]).positions
    return rows, _weigh(rows)


def _read(table: Path | str | pd.DataFrame) -> pd.DataFrame:
    """The ends may also be headed source and target, as in a table of overlaps."""
    try:
        return read_frame(table, required=["from", "to"], numeric=["weight"])
    except InputError as error:
        try:
            rows = read_frame(table, required=["source", "target"], numeric=["weight"])
        except InputError:
            raise error from None
    return rows.rename(columns={"source": "from", "target": "to"})


def _weigh(rows: pd.DataFrame) -> list[str]:
    """Check the weights, fill in those that can be left out, and say what is assumed."""
    divided = rows.groupby("source")["to"].transform("nunique") > 1
    others = rows.columns.difference(["from", "to", "source", "weight", "name", "parent"])
    if "weight" not in rows and divided.any() and len(others):
        raise InputError(
            f"areas are split, and no column is headed weight; there are {listing(others)}",
            fix="Rename the column of weights, or add a blank one to split equally",
        )
    if "weight" not in rows or rows["weight"].isna().all():
        rows["weight"] = 1 / rows.groupby(["source", "to"])["to"].transform("size")
        equal = f"{listing(rows['from'][divided].unique())} had no weights, and split equally."
        return [Explained(equal)] if divided.any() else []
    rows.loc[~divided & rows["weight"].isna(), "weight"] = 1.0
    sums = rows.groupby("source")["weight"].transform("sum")
    if (bad := ~np.isfinite(rows["weight"]) | (rows["weight"] < 0) | (sums <= 0)).any():
        raise InputError(
            f"the weight is {rows['weight'][bad].iloc[0]:g}".replace("nan", "blank"),
            place="the row from {} to {}".format(*rows.loc[bad, ["from", "to"]].iloc[0]),
            fix="Give each part a weight of 0 or more, and at least one part more than 0",
        )
    # Weights above 1 are sizes, such as people or dwellings; others are shares, and should add up.
    off = rows["from"][(sums - 1).abs() > 0.011].unique()
    if rows["weight"].max() > 1 or not len(off):
        return []
    return [f"The weights of {listing(off)} do not sum to 1. They were scaled, so nobody is lost."]


def carry(cube: xr.Dataset, rows: pd.DataFrame, by: str) -> xr.Dataset:
    """Move people along ``rows``: ``source`` (a position in the cube), ``to`` and ``weight``.

    Where any are estimated, the coordinate ``apportioned`` holds their share of each new area.
    """
    codes, counts = cube["area"].values, by_age(cube)
    kept = np.setdiff1d(np.arange(len(codes)), rows["source"])
    joins = positions_in(rows["to"], *(each[kept] for each in spellings_of(cube, "area")))
    rows = rows.assign(to=np.where(joins < 0, rows["to"], np.append(codes[kept], "")[joins]))
    unchanged = pd.DataFrame({"source": kept, "to": codes[kept], "weight": 1.0})
    rows = pd.concat([rows, unchanged]).sort_values("source", kind="stable", ignore_index=True)
    sums = rows.groupby("source")["weight"].transform("sum").to_numpy()
    rows["weight"] /= sums
    rows["target"], targets = pd.factorize(labels(rows["to"]))
    used = rows[rows["weight"] > 0]
    source, target, weight = (used[key].to_numpy() for key in ("source", "target", "weight"))
    links = Links(source, target, weight, len(targets))
    cells = counts.reshape(len(codes), -1)
    if are_whole(cells):
        moved = spread_whole(cells, links, even_offsets(np.arange(cells.shape[1])))
    else:
        moved = spread(cells, links)

    rows["people"] = rows["weight"] * cells.sum(1)[rows["source"]]
    carried = with_counts(_labelled(cube, rows, targets), moved.reshape(-1, *counts.shape[1:]))
    if (share := _apportioned(cube, rows, sums)).any():
        about = {"long_name": "Share of the earlier census that was apportioned from other areas"}
        carried = carried.assign_coords(apportioned=("area", share, about))
    divided = (used.groupby("source")["target"].nunique() > 1).sum()
    step = (
        f"Carried {listing(cube['year'].values)} from {len(codes):,} areas onto {len(targets):,} "
        f"by {by}: {divided:,} split"
    )
    step += f", {len(kept):,} not listed and left as they were." if len(kept) else "."
    return record(validate(carried), steps=[step])


def _apportioned(cube: xr.Dataset, rows: pd.DataFrame, sums: np.ndarray) -> np.ndarray:
    """Weights whose ``sums`` are the census's own totals are counts of the parts, not estimates."""
    source = rows["source"].to_numpy()
    is_counted = np.isclose(area_totals(cube)[source], sums[:, None], rtol=0.002).any(1)
    is_split = rows.groupby(["source", "target"])["weight"].transform("sum") < 1 - 1e-9
    before = cube["apportioned"].values[source] if "apportioned" in cube.coords else 0.0
    estimated = np.where(is_split & ~is_counted, 1.0, before) * rows["people"]
    return divide(*(np.bincount(rows["target"], each) for each in (estimated, rows["people"])))


def _labelled(cube: xr.Dataset, rows: pd.DataFrame, targets: np.ndarray) -> xr.Dataset:
    """Labels for the new areas. Each lies in the parent that most of its people come from."""
    main = rows["source"][rows.groupby("target")["people"].idxmax()].to_numpy()
    own, *higher = levels(cube)
    names = np.append(cube["name"].values, "")[cube.indexes["area"].get_indexer(targets)]
    coords = {"name": np.where(names == "", targets, names)}
    for name, coord in cube.coords.items():
        if str(name).removesuffix("_name").removesuffix("_code") in higher:
            coords[str(name)] = coord.values[main]
    for column in ("name", "parent"):
        if column in rows:
            given = rows[column].mask(rows[column] == "").groupby(rows["target"]).first()
            if column == "parent":
                higher = higher[:1] or ["parent"]
                column = higher[0]
                coords = {key: coords[key] for key in ("name", column) if key in coords}
            if column not in coords and given.isna().any():
                lacking = listing(targets[given.isna()])
                raise InputError(f"{lacking} has no parent", fix="Give every new area its parent")
            coords[column] = np.where(given.isna(), coords.get(column, ""), given.to_numpy(object))
    along = {name: ("area", labels(values)) for name, values in coords.items()}
    bare = without_dimension(cube, "area").assign_attrs(levels=[own, *higher])
    return bare.assign_coords({"area": labels(targets), **along})
