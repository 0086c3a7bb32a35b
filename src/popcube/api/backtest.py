"""``popcube backtest``: which method would have forecast the last census best."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from popcube.api.project import load_census
from popcube.cube.hierarchy import aggregate, levels
from popcube.cube.schema import TOTAL
from popcube.cube.time import parse_years
from popcube.errors import InputError, file_of, in_file, listing
from popcube.evaluation.backtest import USUAL, entries, run_backtest, trials_of
from popcube.evaluation.results import Backtest
from popcube.methods.registry import NameOrFunction, name_of
from popcube.store.replace import replacing_file

Methods = NameOrFunction | Sequence[NameOrFunction] | Mapping[str, Mapping[str, Any]]


def backtest(
    census: Any,
    out: str | Path | None = None,
    *,
    methods: Methods | None = None,
    years: str | Iterable[int] | None = None,
    launch: int | None = None,
    rolling: bool = False,
    level: str | None = None,
    true_totals: str | None = None,
    by_age: bool = False,
    min_population: float = 100,
    boundaries: Any = None,
    **options: Any,
) -> Backtest:
    """Hold out the last date of ``census``, forecast it by each method, and rank the methods.

    Parameters
    ----------
    census : path, DataFrame or Dataset
        A table or a cube with two dates or more. If the first of two is too little for every
        method, they are given the second's total.
    out : path, optional
        Where to write a page of tables and plots.
    methods : str, function, list of them, or dict, optional
        By default, all that need nothing but the censuses. To compare variants, give
        ``{label: {"method": name, option: value}}``. A function is one as ``project`` takes.
    years : str or list of int, optional
        Use only these dates.
    launch : int, optional
        The last date that the methods see; by default, the last but one.
    rolling : bool, default False
        Also hold out each earlier date in turn.
    level : str, optional
        Sum the areas to this level first.
    true_totals : str, optional
        Give the methods the held-out totals of this level, or of ``"total"``, as controls. The
        intervals then take them as given.
    by_age : bool, default False
        Give those totals by sex and age.
    min_population : float, default 100
        Leave smaller areas out of the means.
    boundaries : path or GeoDataFrame, optional
        Polygons, for maps of the errors on the page.
    **options
        Each goes to every method that has it. ``country``, ``variant`` and ``un`` are those of
        ``project``.

    Returns
    -------
    Backtest
        Its ``table`` has a row for each method, best first, with the errors, and the coverage and
        the score of its 80% intervals. ``by_area()`` has a row for each area.

    Examples
    --------
    >>> import popcube
    >>> found = popcube.backtest(popcube.example("census.csv"), methods=["auto", "linear"])
    >>> found.table.index.tolist()
    ['auto', 'linear']
    """
    if out is not None and Path(out).suffix.lower() not in (".html", ".htm"):
        raise InputError("the page is HTML", file=out, fix="Give it a name that ends in .html")
    if boundaries is not None and out is None:
        raise InputError("boundaries serve only the page's maps", fix="Name a page with --out")
    if by_age and not true_totals:
        raise InputError("--by-age describes the true totals", fix="Add --true-totals LEVEL")
    chosen = entries(_labelled(methods or options.pop("method", None)), options)
    cube = load_census(census)
    file = file_of(census)
    with in_file(file):
        cube = aggregate(_dates(cube, years), level)
        trials = trials_of(cube["year"].values.tolist(), launch=launch, rolling=rolling)
    if true_totals == "parent" and "parent" not in cube.coords:
        true_totals = [*levels(cube), TOTAL][1]
    linked = None
    if boundaries is not None:
        from popcube.geo.boundaries import Boundaries, link

        linked = boundaries if isinstance(boundaries, Boundaries) else link(cube, boundaries)
    with in_file(file):
        found = run_backtest(
            cube,
            chosen,
            trials,
            true_totals=true_totals,
            by_age=by_age,
            min_population=min_population,
        )
    if out is not None:
        from popcube.report.backtest_page import backtest_page

        page = backtest_page(found, cube.attrs.get("title") or (file and Path(file).name), linked)
        with replacing_file(out) as aside:
            aside.write_text(page, encoding="utf-8")
    return found


def _labelled(methods: Methods | None) -> dict[str, tuple[NameOrFunction, Mapping[str, Any]]]:
    if isinstance(methods, Mapping) and methods:
        return {
            label: (own.get("method", label), {k: v for k, v in own.items() if k != "method"})
            for label, own in methods.items()
        }
    labelled: dict[str, tuple[NameOrFunction, Mapping[str, Any]]] = {}
    several = [methods] if isinstance(methods, str) or callable(methods) else methods or USUAL
    for number, method in enumerate(dict.fromkeys(several), 1):
        name = name_of(method)  # two functions may have one name
        labelled[f"{name} ({number})" if name in labelled else name] = (method, {})
    return labelled


def _dates(cube: xr.Dataset, years: str | Iterable[int] | None) -> xr.Dataset:
    if years is None:
        return cube
    asked, known = parse_years(years), cube["year"].values.tolist()
    if missing := [year for year in asked if year not in known]:
        raise InputError(
            f"there is no census of {listing(missing)}",
            place="years",
            fix=f"Choose from: {listing(known, most=25)}",
        )
    return cube.sel(year=asked)
