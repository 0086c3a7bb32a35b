"""What an export onto the user's own shapes adds: their columns, and the people left unreached."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.variables import count_variable
from popcube.errors import listing
from popcube.evaluation.headcounts import Headcounts
from popcube.exports.columns import indicator_name
from popcube.exports.views import Choice, View
from popcube.geo.boundaries import Boundaries
from popcube.geo.links import linked_people, routes_of
from popcube.geo.polygons import column_text
from popcube.indicators.formulas import own_variables

_TAKEN = "area|name|year|date|sex|age|notice|caveat|includes|fid|objectid|geom|geometry|shape"
_COUNTS = r"(population|male|female|ages)(_\d+|_\d+plus|_lower|_upper)*"


def with_own_columns(view: View, linked: Boundaries, choice: Choice) -> View:
    """The view with the user's columns. One whose name the file needs begins with ``own_``."""
    if linked.columns is None:
        return view
    measures = [indicator_name(name) for name in (*choice.indicators, *own_variables(view.cube))]
    taken = re.compile("|".join([_TAKEN, _COUNTS, *(rf"{name}(_\d+)?" for name in measures)]))
    written = view.labels.assign(area=view.labels.index).reindex(linked.columns.index)
    columns: dict[str, pd.Series] = {}
    for name, values in linked.columns.items():
        if name.lower() in written and column_text(linked.columns, name).equals(
            written[name.lower()].astype(object)
        ):
            continue
        while taken.fullmatch(name.lower()) or name.lower() in map(str.lower, columns):
            name = f"own_{name}"
        columns[name] = _nullable(values).reindex(view.labels.index)
    return view._replace(
        labels=pd.concat([view.labels, pd.DataFrame(columns, view.labels.index)], axis=1)
    )


def _nullable(values: pd.Series) -> pd.Series:
    """Numbers stay numbers beside the empty row `outside`; dates and lists become text."""
    if values.dtype.kind in "iub":
        return values.convert_dtypes()
    if values.dtype.kind == "f":
        return values
    return values.astype(object).map(str, na_action="ignore").astype(object)


def unreached_cube(cube: xr.Dataset, linked: Boundaries, choice: Choice) -> xr.Dataset:
    """Each area's people whom no shape reaches, beside all those of the chosen sex and ages."""
    areas = linked_people(cube, linked).compute()
    left = routes_of(areas, linked).by_area(areas, linked.outside)
    left.attrs = {name: value for name, value in left.attrs.items() if name != "intervals"}
    missed, everyone = (
        Headcounts(each).people(choice.ages, choice.sex).transpose("area", "year").values
        for each in (left, areas)
    )
    percent = 100 * missed / np.where(everyone > 0, everyone, np.nan)
    described = {"long_name": "Share of the area's people unreached", "units": "%"}
    described |= {"numerator": "unreached", "denominator": "people_in_area"}
    return left.assign(
        unreached=count_variable(("area", "year"), missed, "people whom no shape reaches"),
        people_in_area=count_variable(("area", "year"), everyone, "people reached or not"),
        percent_unreached=(("area", "year"), percent.round(2), described),
    )


def unreached_summary(left: xr.Dataset, choice: Choice) -> str:
    """A sentence on how many are unreached in the last year asked for, and where."""
    last = left.sel(year=(choice.years or left["year"].values)[-1])
    missed, everyone = last["unreached"].values, last["people_in_area"].values
    most = last["name"].values[np.argsort(-missed, kind="stable")[: min((missed > 0).sum(), 3)]]
    return (
        f"Unreached in {int(last['year'])}: {missed.sum():,.0f} of {everyone.sum():,.0f} "
        f"({missed.sum() / (everyone.sum() or 1):.1%})"
        + (f", most in {listing(most)}." if len(most) else ".")
    )
