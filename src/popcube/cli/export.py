"""popcube export"""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from popcube.cli.printing import say, say_record
from popcube.cli.settings import parse_settings


def _text(metavar: str, meaning: str, *flags: str, panel: str | None = None) -> Any:
    return Option(*flags, metavar=metavar, help=meaning, show_default=False, rich_help_panel=panel)


_shapes = partial(_text, panel="Wards, catchments and other shapes")
_surface = partial(_text, panel="The population surface and rasters")


def command(
    cube: Annotated[str, Argument(metavar="CUBE", help="A cube, a run's folder or a table.")],
    out: Annotated[
        str,
        _text(
            "FILE",
            "Its suffix names the format: .gpkg .geoparquet .fgb .geojson .shp .zip .gdb .pmtiles "
            ".csv .csv.gz .parquet .xlsx .nc .zarr .tif",
            "-o",
            "--out",
        ),
    ],
    boundaries: Annotated[
        Path | None, _text("FILE", "The areas' polygons. A run's cube finds its own.")
    ] = None,
    level: Annotated[
        str | None,
        _text("NAME", "A level of the cube, or total; all for a COD-PS workbook.", "--level"),
    ] = None,
    year: Annotated[
        list[str] | None, _text("YEARS", "2030, 2025,2030 or 2020:2045:5.", "--year", "--years")
    ] = None,
    scenario: Annotated[
        str | None, _text("NAME", "One of a run's scenarios; else the first.")
    ] = None,
    sex: Annotated[str | None, _text("male|female", "One sex only.")] = None,
    ages: Annotated[str | None, _text("RANGE", "These ages only, as 6-13 or 65+.")] = None,
    indicator: Annotated[
        list[str] | None, _text("NAME", "Such as median_age, teachers or ages:6-13; repeatable.")
    ] = None,
    norm: Annotated[
        list[str] | None, _text("NAME=PER", "Change a need's norm, as teachers=35; repeatable.")
    ] = None,
    rates: Annotated[
        list[Path] | None, _text("TABLE", "Rates or counts of households, pupils and the like.")
    ] = None,
    layout: Annotated[
        str | None,
        _text("wide|yearly|long", "A row for each area; each area and year; or each cell."),
    ] = None,
    names: Annotated[str, _text("plain|cod-ps|census-bureau", "The column names.")] = "plain",
    gazetteer: Annotated[Path | None, _text("TABLE", "P-codes for a COD-PS workbook.")] = None,
    no_cells: Annotated[
        bool, Option("--no-cells", help="Leave out the column of each age and sex.")
    ] = False,
    excel: Annotated[
        bool, Option("--excel", help="Start a CSV with the mark that makes Excel read its accents.")
    ] = False,
    key: Annotated[str | None, _text("COLUMN", "The polygons' codes or names.")] = None,
    by: Annotated[str | None, _text("code|name", "What --key holds.")] = None,
    parent_key: Annotated[
        str | None, _text("COLUMN", "The polygons' parents, where names repeat.")
    ] = None,
    name_key: Annotated[str | None, _text("COLUMN", "The names to show for the polygons.")] = None,
    links: Annotated[
        Path | None, _text("TABLE", "area, polygon and perhaps weight, for merged and split areas.")
    ] = None,
    split: Annotated[
        str | None,
        _text("equal|weights|overlap|surface", "How to split an area over its polygons."),
    ] = None,
    layer: Annotated[str | None, _text("NAME", "The layer of --boundaries.")] = None,
    crs: Annotated[str | None, _text("EPSG:N", "The coordinate system of --boundaries.")] = None,
    note: Annotated[
        str | None, _text("TEXT", "A caveat on the polygons, kept in the file.")
    ] = None,
    onto: Annotated[
        Path | None, _shapes("FILE", "Other polygons, or points, to count the people in.")
    ] = None,
    radius_km: Annotated[float | None, _shapes("KM", "The radius round each point.")] = None,
    overlap: Annotated[
        str | None,
        _shapes(
            "shared|full|nearest",
            "People in several shapes: divided (the default for polygons), counted in each (for "
            "points), or given to the nearest point.",
        ),
    ] = None,
    outside: Annotated[
        str | None, _shapes("keep|nearest", "People under no polygon: a row, or the nearest.")
    ] = None,
    unreached: Annotated[
        Path | None, _shapes("FILE", "Where to write each area's people under no shape.")
    ] = None,
    onto_key: Annotated[str | None, _shapes("COLUMN", "The codes of --onto.")] = None,
    onto_layer: Annotated[str | None, _shapes("NAME", "The layer of --onto.")] = None,
    onto_crs: Annotated[str | None, _shapes("EPSG:N", "The coordinate system of --onto.")] = None,
    surface: Annotated[
        Path | None,
        _surface(
            "FILE|none",
            "Where people live within their areas: a raster, or points or polygons such as "
            "buildings. A run uses its own; none spreads people evenly.",
            "--surface",
        ),
    ] = None,
    surface_weight: Annotated[str | None, _surface("COLUMN", "The weights of --surface.")] = None,
    surface_layer: Annotated[str | None, _surface("NAME", "The layer of --surface.")] = None,
    surface_crs: Annotated[
        str | None, _surface("EPSG:N", "The coordinate system of --surface.")
    ] = None,
    band: Annotated[
        list[str] | None,
        _surface("PEOPLE", "A further band of a .tif: 0-4, female, female:15-49 or cells."),
    ] = None,
    cell_km: Annotated[
        float | None, _surface("KM", "The cells of a .tif, where no raster surface sets them.")
    ] = None,
) -> None:
    """Write a cube as a map layer, a table, arrays or a raster."""
    from popcube.api.export import export

    matching = {"key": key, "by": by, "parent_key": parent_key, "name_key": name_key}
    matching |= {"split": split, "layer": layer, "crs": crs, "note": note}
    overlay = {"onto_key": onto_key, "onto_layer": onto_layer, "onto_crs": onto_crs}
    placing = {"outside": outside, "overlap": overlap, "radius_km": radius_km, "surface": surface}
    reading = {"surface_weight": surface_weight, "surface_layer": surface_layer}
    options: dict[str, Any] = {
        **matching,
        **overlay,
        **placing,
        **reading,
        "surface_crs": surface_crs,
        "links": links,
        "layout": layout,
        "names": names,
    }
    done = export(
        cube,
        out,
        boundaries=boundaries,
        level=level,
        years=",".join(year) if year else None,
        sex=sex,
        ages=ages,
        indicators=indicator or (),
        norms=parse_settings(norm),
        cells=not no_cells,
        excel=excel,
        onto=onto,
        unreached=unreached,
        bands=band or (),
        cell_km=cell_km,
        scenario=scenario,
        rates=rates or None,
        gazetteer=gazetteer,
        **{name: value for name, value in options.items() if value is not None},
    )
    say_record(done._asdict())
    say(f"Wrote {out}")
