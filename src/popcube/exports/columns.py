"""A summary's variables as columns: by popcube's names, HDX COD-PS's or the Census Bureau's."""

import math
import re
from dataclasses import replace
from typing import Literal

import pandas as pd
import xarray as xr

from popcube.cube.ages import age_bounds
from popcube.cube.schema import SEXES, TOTAL
from popcube.geo.places import Places
from popcube.indicators.stored import own_variables
from popcube.preparation.headcounts import Cells, Group
from popcube.summary.dataset import summary_of
from popcube.summary.formulas import Selection

Names = Literal["plain", "cod-ps", "census-bureau"]


def column_summary(
    places: Places, selection: Selection, names: Names = "plain", *, cells: bool = True
) -> xr.Dataset:
    """The summary that a table shows: totals, indicators, the cube's own variables, and cells.

    Each variable has its column's name, and the attributes ``title`` and ``is_cell``.
    """
    who, held = selection.people(places.areas), Cells.of(places.areas)
    sexes = [sex for sex in held.sexes if sex in SEXES and who.sex in (None, sex)]
    both = [None] * (not sexes or (who.sex is None and names != "plain"))
    groups = held.within(who.ages) if cells and len(held.within(who.ages)) > 1 else []
    totals = {f"#{count_name(sex, who.ages, names)}": Group(who.ages, sex) for sex in sexes}
    parts = {f"#{count_name(s, a, names)}": Group(a, s) for s in (*sexes, *both) for a in groups}
    is_plain = names == "plain" and not (selection.sex or selection.ages)
    total = "population" if is_plain else count_name(who.sex, who.ages, names)
    totals |= {"#population": Group()} if "population" in selection.indicators else {}
    asked = [*selection.indicators, *own_variables(places.areas)]
    summary = summary_of(places, replace(selection, indicators=asked, parts=totals | parts))
    found, columns = summary.data_vars.variables, dict[str, xr.Variable]()
    first = [n for n in found if "population" in (n, found[n].attrs.get("bound_of"))]
    for name in map(str, (*first, *(totals if who.sex is None else ()), *found)):
        attrs, own = found[name].attrs, total + name[len("population") :] if name in first else name
        obvious = ("", "1", "persons", attrs.get("bound_of", name).replace("_", " "))
        title = attrs["long_name"] + f" ({attrs['units']})" * (attrs["units"] not in obvious)
        attrs |= {"title": title, "is_cell": name in parts}
        if name not in totals or who.sex is None or name == "#population":
            columns.setdefault(indicator_name(own.removeprefix("#")), found[name])
    coords = {
        name: summary.variables[name] for name in ("year", "period") if name in summary.coords
    }
    return xr.Dataset(columns, coords, summary.attrs)


def count_name(sex: str | None, ages: str | None, names: Names = "plain") -> str:
    """The column of the people of one sex (or both) and one age group (or all).

    >>> [count_name("female", "0-4", names) for names in ("plain", "cod-ps", "census-bureau")]
    ['female_0_4', 'F_00_04', 'F0004']
    >>> [count_name(None, "80+", names) for names in ("plain", "cod-ps", "census-bureau")]
    ['ages_80plus', 'T_80Plus', 'B80PL']
    """
    if names == "plain":
        return indicator_name(f"{sex or 'ages'}:{ages}") if ages else sex or "population"
    start, end = age_bounds(ages or "0+")
    if names == "cod-ps":
        last = "Plus" if math.isinf(end) else "" if end == start + 1 else f"_{int(end) - 1:02}"
        return f"{(sex or 'total')[0].upper()}_{f'{start:02}{last}' if ages else 'TL'}"
    last = "PL" if math.isinf(end) else f"{int(end) - 1:02}"
    return f"{(sex or 'both')[0].upper()}{f'{start:02}{last}' if ages else 'TOTL'}"


def indicator_name(name: str) -> str:
    """An indicator's name as a column that SQL and every format accept.

    >>> indicator_name("ages:6-13"), indicator_name("share:65+")
    ('ages_6_13', 'share_65plus')
    """
    return re.sub(r"\W+", "_", name.replace("+", "plus"))


def label_columns(
    labels: pd.DataFrame, levels: list[str], names: Names, place: str | None
) -> pd.DataFrame:
    """The columns that say which area a row is. ``labels`` is indexed by code; see area_labels."""
    table = labels.rename_axis("area").reset_index()
    if names == "plain":
        return table
    own, *higher = levels
    chain = [(table["name"], table.get(f"{own}_code", table["area"]).fillna(table["area"]))]
    chain += [
        (table.get(f"{level}_name", table[level]), table.get(f"{level}_code", table[level]))
        for level in higher
    ]
    downward = [] if own == TOTAL else chain[::-1]
    country = place or (table["name"] if own == TOTAL else None)
    columns: dict[str, object] = {}
    if names == "cod-ps":
        columns |= {} if country is None else {"ADM0_NAME": country}
        for depth, (name, code) in enumerate(downward, 1):
            columns |= {f"ADM{depth}_NAME": name, f"ADM{depth}_PCODE": code}
        return pd.DataFrame(columns, index=table.index)
    # All levels share one table, and a county may have the code of a district.
    columns = {"AREA_NAME": table["name"], "GEO_MATCH": f"ADM{len(downward)}_" + chain[0][1]}
    columns |= {"CNTRY_NAME": place} if place else {}
    columns |= {f"ADM{depth}_NAME": name for depth, (name, _) in enumerate(downward, 1)}
    columns |= {"ADM_LEVEL": len(downward), "NSO_CODE": chain[0][1]}
    return pd.DataFrame(columns, index=table.index)
