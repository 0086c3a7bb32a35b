"""Column names: popcube's own, HDX COD-PS, and the U.S. Census Bureau's."""

import math
import re
from typing import Literal

import pandas as pd

from popcube.cube.ages import age_bounds
from popcube.cube.schema import TOTAL

Names = Literal["plain", "cod-ps", "census-bureau"]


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


def count_title(sex: str | None, ages: str | None) -> str:
    """What ``count_name``'s column means."""
    who = f"{sex.capitalize()}s" if sex else "People" if ages else "Population"
    return f"{who} aged {ages}" if ages else who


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
