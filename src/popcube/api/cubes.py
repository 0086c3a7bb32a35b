"""Open and save a cube, and ask it for sums, indicators and intervals."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import xarray as xr

from popcube.api.inputs import Source, cube_of, stored, with_all_dimensions
from popcube.api.placing import scenario_in
from popcube.cube import hierarchy
from popcube.store import cubes

_Answer = TypeVar("_Answer", xr.Dataset, xr.DataArray)


def open_cube(path: str | Path, *, scenario: str | None = None) -> xr.Dataset:
    """Open a stored cube, with its labels in memory and its values as Dask arrays.

    Reading a lost or damaged chunk raises InputError, as does reading after the store is replaced.

    Parameters
    ----------
    path
        A Zarr store in a folder or at a URL, or a run's folder.
    scenario
        The name of one of a run's scenarios. The default is the first.

    Returns
    -------
    xarray.Dataset
        The cube. One from a run finds that run's polygons wherever a call needs them.

    Examples
    --------
    >>> import popcube
    >>> census = popcube.ingest(popcube.example("census.csv"), "census.zarr")
    >>> popcube.open_cube("census.zarr").population.dims
    ('area', 'sex', 'age', 'year')
    """
    return stored(scenario_in(path, scenario))


def save_cube(cube: Source, path: str | Path) -> None:
    """Compute a cube block by block and write it as a Zarr store.

    A cube that is there stays whole and readable until the new one is complete, so ``cube`` may be
    computed from it. Anything else that is there is refused.

    Parameters
    ----------
    cube
        A cube, or the path of a store, a run's folder or a table.
    path
        A folder, or a URL such as ``s3://bucket/cube.zarr``.

    Returns
    -------
    None

    Examples
    --------
    >>> import popcube
    >>> census = popcube.ingest(popcube.example("census.csv"))
    >>> popcube.save_cube(census.sel(year=2020), "latest.zarr")
    >>> popcube.open_cube("latest.zarr").year.values.tolist()
    [2020]
    """
    cubes.save_cube(_unchecked(cube), path)


def aggregate(cube: Source, level: str | None) -> xr.Dataset:
    """Sum a cube to a higher level of areas.

    Counts are summed. Rates and interval bounds cannot be, and are left out.

    Parameters
    ----------
    cube
        A cube, or the path of a store, a run's folder or a table.
    level
        One of the cube's levels, any other coordinate along ``area``, or ``"total"``.

    Returns
    -------
    xarray.Dataset
        A cube whose areas are that level's. It is lazy if ``cube`` is.

    Examples
    --------
    >>> import popcube
    >>> country = popcube.aggregate(popcube.example("census.csv"), "total")
    >>> country.area.values.tolist()
    ['total']
    """
    if isinstance(cube, xr.Dataset) and "area" in cube.dims:
        return hierarchy.aggregate(cube, level)
    return hierarchy.aggregate(cube_of(cube), level)


def indicator(
    cube: Source, name: str, *, level: str | None = None, norms: Mapping[str, Any] | None = None
) -> xr.DataArray:
    """Compute one indicator, such as a median age or the number of teachers needed.

    Parameters
    ----------
    cube
        A cube, or the path of a store, a run's folder or a table.
    name
        An indicator from docs/indicators.md, or an age range: ``ages:6-13``, ``female:15-49``,
        ``male:18+`` or ``share:65+``.
    level
        The level of areas to compute it for. The default is the lowest.
    norms
        Changes or adds needs, over those in ``cube.attrs["norms"]``.

    Returns
    -------
    xarray.DataArray
        The indicator by area and year, with the attributes ``long_name`` and ``units``.

    Examples
    --------
    >>> import popcube
    >>> census = popcube.ingest(popcube.example("census.csv"))
    >>> popcube.indicator(census.sel(year=2020), "ages:6-13").dims
    ('area',)
    """
    from popcube.api.summarise import check_sums, with_years
    from popcube.geo.places import Places
    from popcube.summary.dataset import summary_of
    from popcube.summary.formulas import Selection

    data = with_years(_unchecked(cube), [name])
    check_sums(data, [name], level)
    places = Places(data, level=level)
    summary = summary_of(places, Selection([name], norms=norms, bounds=False))
    land = {places.land: ("area", places.constants[places.land])} if places.land else {}
    return _as_selected(summary[list(summary)[-1]].assign_coords(land).compute(), cube)


def interval(
    cube: Source,
    *,
    level: str | None = None,
    sex: str | None = None,
    ages: str | None = None,
    groups: hierarchy.Grouping | None = None,
) -> xr.Dataset | None:
    """Give the prediction interval of any total. The bounds of cells cannot simply be added.

    Parameters
    ----------
    cube
        A cube projected with intervals, or the path of its store or its run's folder.
    level
        The level of areas, or ``"total"``. The default is the lowest.
    sex
        ``"male"`` or ``"female"``. The default is both.
    ages
        A range such as ``"15-49"``. The default is all ages.
    groups
        Sums the areas in a way that is no level: the groups' labels, and each area's group.

    Returns
    -------
    xarray.Dataset or None
        ``lower`` and ``upper`` by area and year, or None if the cube has no intervals.

    Examples
    --------
    >>> import popcube
    >>> census = popcube.example("census.csv")
    >>> cube = popcube.project(census, method="linear", years=2030, intervals=True)
    >>> bounds = popcube.interval(cube.sel(year=2030), level="total", ages="15-49")
    >>> bool(bounds.lower < bounds.upper)
    True
    """
    from popcube.evaluation import intervals

    bounds = intervals.interval(_unchecked(cube), level=level, sex=sex, ages=ages, groups=groups)
    return None if bounds is None else _as_selected(bounds, cube)


def _unchecked(source: Source) -> xr.Dataset:
    """A Dataset is taken as it is, because its owner may have dropped what is not needed here."""
    return with_all_dimensions(source) if isinstance(source, xr.Dataset) else cube_of(source)


def _as_selected(answer: _Answer, source: Source) -> _Answer:
    """One year selected from the cube is one year selected from the answer, as in xarray."""
    one_year = isinstance(source, xr.Dataset) and "year" not in source.dims
    return answer.isel(year=0) if one_year and "year" in answer.dims else answer
