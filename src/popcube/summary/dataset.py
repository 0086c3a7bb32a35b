"""The summary of some places, as a labelled Dataset that is lazy if their cube is."""

from functools import partial

import xarray as xr

from popcube.cube.blocks import arrays_of
from popcube.geo.places import Places
from popcube.summary.formulas import Formulas, Selection


def summary_of(places: Places, selection: Selection) -> xr.Dataset:
    """Each variable on (area, year). Rows that are ``places.empty`` hold no meaningful values.

    It has the cube's attributes. Its own ``interval`` says what the bounds cover, if it has any.
    """
    formulas, years = Formulas(places, selection), selection.positions(places.areas)
    read = formulas.years_to_read(years)
    arrays = {name: x[..., read] for name, x in arrays_of(places.areas, formulas.reads).items()}
    values = places.map(partial(formulas, years=years), arrays)
    outline = places.outline.isel(year=years)
    coords = {n: c for n, c in outline.coords.variables.items() if c.dims in (("area",), ("year",))}
    variables = {
        name: xr.Variable(("area", "year"), values[name], declared.attrs)
        for name, declared in formulas.declared.items()
    }
    # A need may share its name with a label, which then gives way.
    coords = {name: coord for name, coord in coords.items() if name not in variables}
    interval = {"interval": formulas.interval} if formulas.interval else {}
    return xr.Dataset(variables, coords, outline.attrs | interval)
