"""``popcube run`` and ``popcube demo``."""

import json
import tempfile
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from popcube import progress
from popcube.api.inputs import cube_of
from popcube.catalog import drafting
from popcube.catalog.pipeline import run_catalog
from popcube.catalog.spec import built_in, load_catalog
from popcube.cube.time import parse_years
from popcube.errors import InputError, listing
from popcube.store.replace import check_run_folder, local_path
from popcube.tables import as_list
from popcube.toml_text import parse_toml

Paths = str | Path | Sequence[str | Path]
_LARGEST_CATALOG = 2**20  # bytes


class Run(dict[str, Any]):
    """What ``run.json`` holds, and the run's ``folder``. A notebook shows it in a few lines."""

    def headline(self) -> str:
        """The number of areas, and their people in the first and the last year."""
        totals = [f"{total:,.0f} people in {year}" for year, total in self["totals"].items()]
        ends = dict.fromkeys([totals[0], totals[-1].replace(" people", "")][: len(totals)])
        return f"{self['areas']:,} area{'s' * (self['areas'] > 1)}: {', '.join(ends)}."

    def _repr_html_(self) -> str:
        lines = [self.get("notice"), self.headline(), self.get("caveat")]
        lines.append(f"In {self['folder']}: {', '.join(self['files'])}")
        paragraphs = "".join(f"<p>{escape(line)}</p>" for line in lines if line)
        return f"<div><b>{escape(self['title'])}</b>{paragraphs}</div>"


def run(
    catalog: Paths,
    *,
    out: str | Path | None = None,
    boundaries: str | Path | None = None,
    key: str | None = None,
    surface: str | Path | None = None,
    controls: Paths | None = None,
    years: str | int | Iterable[int] | None = None,
    method: str | None = None,
    title: str | None = None,
    country: str | None = None,
    variant: str | Sequence[str] | None = None,
    un: str | None = None,
    options: Mapping[str, Any] | None = None,
    links: str | Path | None = None,
    old_boundaries: str | Path | None = None,
    crosswalk: str | Path | None = None,
    layer: str | None = None,
    crs: str | None = None,
    rates: Paths | None = None,
    **reading: Any,
) -> dict[str, Any]:
    """Go from census tables, or from a catalog, to a cube, map layers and a report.

    Tables are read, checked and projected with intervals, and the method is tested on the last
    census where there are several. The catalog that did this is left in the run's folder.

    Parameters
    ----------
    catalog
        One or more census tables, or a catalog: a TOML file or a built-in name such as ``"kenya"``.
        A catalog makes its own choices, so it takes only ``out``.
    out
        The run's folder. The default is ``out/NAME``, after the catalog or the first table.
    boundaries
        A GIS file with the areas' polygons.
    key
        The polygons' column that names the areas, where more than one would fit.
    surface
        A raster, or weighted points, that says where people live within the areas.
    controls
        Tables of official figures that the areas must add up to.
    years
        Such as ``"2021:2040"``. The default is every year for about twenty.
    method
        The default is ``"auto"``.
    title
        The heading of the report and the map.
    country
        A name or an ISO code. The whole country then follows the UN's World Population Prospects.
    variant
        The UN's ``"low"``, ``"medium"`` or ``"high"`` variant. Several, or ``"all"``, become the
        run's scenarios.
    un
        ``"growth"``, the default, grows the census as the UN's cohorts grow. ``"levels"`` meets the
        UN's own figures.
    options
        The method's own options, such as ``{"ratio_ceiling": 1.5}``.
    links
        A table of ``area`` and ``polygon``, such as an earlier run's ``links.csv`` after editing.
    old_boundaries
        The polygons of the earlier census, which is then moved onto the areas of ``boundaries``.
    crosswalk
        A table of ``from``, ``to`` and ``weight`` that moves the earlier census instead, such as
        an earlier run's ``crosswalk.csv`` after editing.
    layer, crs
        The layer of ``boundaries``, and its coordinate system, where they cannot be found.
    rates
        Tables of rates or counts that turn people into households, pupils and the like.
    **reading
        How the tables are read, as in ``ingest``.

    Returns
    -------
    dict
        What ``run.json`` holds, with the run's ``folder`` added.

    Examples
    --------
    >>> import popcube
    >>> done = popcube.run(popcube.example("census.csv"), years=2030, out="first")
    >>> done["areas"], done["years"]
    (94, [2020, 2030])
    """
    if callable(method):
        fix = "Give it to project and backtest, or name it by an entry point of popcube.methods"
        raise InputError("a run's catalog cannot record a function", place="method", fix=fix)
    files = {"surface": surface, "links": links, "old_boundaries": old_boundaries}
    following = {"country": country, "variant": variant, "un": un}
    chosen: dict[str, Any] = {"boundaries": boundaries, "key": key, **files, **following}
    chosen |= {"crosswalk": crosswalk, "layer": layer, "crs": crs, "rates": rates}
    chosen |= {"controls": controls, "years": years, "method": method, "title": title}
    chosen |= {"options": options or None, **reading}
    given = {name: value for name, value in chosen.items() if value is not None}
    sources = as_list(catalog)
    others = filter(None, (boundaries, crosswalk, *files.values()))
    _require_files([*sources, *as_list(controls), *as_list(rates), *others])
    if catalogs := [source for source in sources if _is_catalog(source)]:
        if given or len(sources) > 1:
            what = listing(given) or "further file"
            fix = "Write that in the catalog, as docs/catalogs.md describes; or give tables alone"
            raise InputError(f"a catalog takes no {what}", file=catalogs[0], fix=fix)
        loaded = load_catalog(catalogs[0])
        folder = Path("out", loaded.file.stem) if out is None else Path(out)
        run_catalog(loaded, folder)
        return _finished(folder)
    needy = [name for name in ("key", "layer", "crs", *files) if name in given]
    if boundaries is None and needy:
        raise InputError(f"{needy[0]} needs the areas' polygons", fix="Give --boundaries FILE")
    if country is None and (needy := [name for name in following if name in given]):
        raise InputError(f"{needy[0]} needs a country", fix="Give --country NAME")
    name = Path(sources[0]).name.partition(".")[0] or "run"
    request = drafting.Request(
        tables=[Path(source) for source in sources],
        reading={name: value for name, value in reading.items() if value is not None},
        method=method or "auto",
        years=years if years is None or isinstance(years, str) else parse_years(years),
        controls=[Path(table) for table in as_list(controls)],
        boundaries=None if boundaries is None else Path(boundaries),
        key=key,
        surface=None if surface is None else Path(surface),
        links=None if links is None else Path(links),
        old_boundaries=None if old_boundaries is None else Path(old_boundaries),
        country=country,
        variants=drafting.variants(variant),
        un=un,
        options=options or {},
        title=title,
        crosswalk=None if crosswalk is None else Path(crosswalk),
        layer=layer,
        crs=crs,
        rates=[Path(table) for table in as_list(rates)],
    )
    return _run_tables(request, Path("out", name) if out is None else Path(out))


def demo(*, out: str | Path | None = None) -> dict[str, Any]:
    """Run the catalog ``demo``: a fictional country that needs no download.

    Parameters
    ----------
    out
        The run's folder. The default is ``out/demo``.

    Returns
    -------
    dict
        What ``run.json`` holds, with the run's ``folder`` added.

    Examples
    --------
    >>> import popcube
    >>> popcube.demo(out="demo")["areas"]
    300
    """
    return run("demo", out=out)


def _require_files(sources: list[Any]) -> None:
    if not sources:
        raise InputError("there is nothing to run", fix="Give a catalog or census tables")
    for source in sources:
        if not isinstance(source, str | Path):
            raise InputError(
                f"a run records the files that it is made from, and got a {type(source).__name__}",
                fix="Save it and give the path, or use popcube.project and popcube.export",
            )


def _is_catalog(source: str | Path) -> bool:
    """A catalog may have any file name. An unknown bare word is taken for a misspelt one."""
    path = Path(source).expanduser()
    if path.suffix.lower() == ".toml" or (isinstance(source, str) and source in built_in()):
        return True
    if not path.is_file():
        return not path.suffix and not path.exists()
    try:
        small = path.stat().st_size < _LARGEST_CATALOG
        return small and bool(parse_toml(path.read_text(encoding="utf-8-sig")))
    except (UnicodeDecodeError, InputError, tomllib.TOMLDecodeError):
        return False


def _run_tables(request: drafting.Request, folder: Path) -> Run:
    check_run_folder(folder)
    polygons = (request.boundaries, request.old_boundaries)
    tables = (*request.controls, *request.rates)
    for file in (*tables, *polygons, request.surface, request.links, request.crosswalk):
        if file and not file.expanduser().exists():
            raise InputError("there is no such file", file=file, fix="Check the path")
    with progress.task("Reading the censuses"):
        request, census = drafting.with_census(request, cube_of)
    home = local_path(folder)
    left = drafting.draft(request, census, home, relative=True)
    with tempfile.TemporaryDirectory() as aside:
        # The folder is not there yet, so paths cannot start from it while the catalog runs.
        file = Path(aside, drafting.NAME)
        file.write_text(drafting.draft(request, census, home, relative=False), encoding="utf-8")
        try:
            catalog = load_catalog(file)
            file.write_text(left, encoding="utf-8")  # the run records this one's checksum
            run_catalog(catalog, folder)
        except InputError as error:
            if error.file == str(file):
                error.file = listing(request.tables)
                error.place = (error.place or "").partition(", ")[2] or None
            raise
    drafting.leave(left, home)
    done = _finished(folder)
    done["files"] = sorted([*done["files"], drafting.NAME])
    return done


def _finished(folder: Path) -> Run:
    return Run(json.loads((local_path(folder) / "run.json").read_bytes()), folder=folder)
