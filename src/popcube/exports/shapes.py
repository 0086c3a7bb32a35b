"""What an export onto the user's own shapes adds: their columns, and the people left unreached."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.variables import count_variable
from popcube.errors import listing
from popcube.exports.columns import indicator_name
from popcube.geo.places import Places
from popcube.indicators.declarations import over
from popcube.indicators.stored import own_variables
from popcube.summary.dataset import summary_of
from popcube.summary.formulas import Selection

_TAKEN = "area|name|year|date|sex|age|notice|caveat|includes|fid|objectid|geom|geometry|shape"
_ENDINGS = r"(_\d+|_\d+plus|_lower|_upper)*"
_COUNTS = "(population|male|female|ages)" + _ENDINGS


def with_own_columns(places: Places, selection: Selection) -> pd.DataFrame:
    """The labels with the user's columns. One whose name the file needs begins with ``own_``."""
    labels, linked = places.labels, places.boundaries
    if linked is None or linked.columns is None:
        return labels
    from popcube.geo.polygons import column_text

    names = map(indicator_name, (*selection.indicators, *own_variables(places.areas)))
    taken = re.compile("|".join([_TAKEN, _COUNTS, *(name + _ENDINGS for name in names)]))
    written = labels.assign(area=labels.index).reindex(linked.columns.index)
    columns: dict[str, pd.Series] = {}
    for name, values in linked.columns.items():
        if name.lower() in written and column_text(linked.columns, name).equals(
            written[name.lower()].astype(object)
        ):
            continue
        while taken.fullmatch(name.lower()) or name.lower() in map(str.lower, columns):
            name = f"own_{name}"
        columns[name] = _nullable(values).reindex(labels.index)
    return pd.concat([labels, pd.DataFrame(columns, labels.index)], axis=1)


def _nullable(values: pd.Series) -> pd.Series:
    """Numbers stay numbers beside the empty row `outside`; dates and lists become text."""
    if values.dtype.kind in "iub":
        return values.convert_dtypes()
    if values.dtype.kind == "f":
        return values
    return values.astype(object).map(str, na_action="ignore").astype(object)


def unreached_cube(places: Places, selection: Selection) -> xr.Dataset:
    """Each area's people whom no shape reaches, beside all those of the chosen sex and ages."""
    assert places.routes is not None and places.boundaries is not None
    areas = places.areas[["population"]].compute()
    left = places.routes.by_area(areas, places.boundaries.outside)
    left.attrs = {name: value for name, value in left.attrs.items() if name != "intervals"}
    who = Selection(sex=selection.sex, ages=selection.ages, bounds=False)
    missed, everyone = (summary_of(Places(x), who)["population"].values for x in (left, areas))
    percent = over(100 * missed, everyone)
    described = {"long_name": "Share of the area's people unreached", "units": "%"}
    described |= {"numerator": "unreached", "denominator": "people_in_area"}
    return left.assign(
        unreached=count_variable(("area", "year"), missed, "people whom no shape reaches"),
        people_in_area=count_variable(("area", "year"), everyone, "people reached or not"),
        percent_unreached=(("area", "year"), percent.round(2), described),
    )


def unreached_summary(left: xr.Dataset, selection: Selection) -> str:
    """A sentence on how many are unreached in the last year asked for, and where."""
    last = left.sel(year=(selection.years or left["year"].values)[-1])
    missed, everyone = last["unreached"].values, last["people_in_area"].values
    most = last["name"].values[np.argsort(-missed, kind="stable")[: min((missed > 0).sum(), 3)]]
    return (
        f"Unreached in {int(last['year'])}: {missed.sum():,.0f} of {everyone.sum():,.0f} "
        f"({missed.sum() / (everyone.sum() or 1):.1%})"
        + (f", most in {listing(most)}." if len(most) else ".")
    )
