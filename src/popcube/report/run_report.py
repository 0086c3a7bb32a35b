"""``report.html``: one page that shows a run and says how it was made."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from popcube.cube.basis import span_of
from popcube.cube.hierarchy import aggregate, area_totals, levels
from popcube.cube.schema import TOTAL
from popcube.evaluation.intervals import interval
from popcube.exports.views import View
from popcube.geo.boundaries import Boundaries
from popcube.indicators.formulas import available, indicator_set, own_variables
from popcube.report import findings, profiles, run_figures
from popcube.report.page import STYLE, inline, render

Sums = Mapping[str, Mapping[str, View]]  # by scenario and higher level, in memory
_MOST_ROWS = 120
_MOST_WARNINGS_FIRST = 3  # more would bury the results, so they get a section further down


def write_report(
    folder: Path,
    summary: dict[str, Any],
    cubes: Mapping[str, xr.Dataset],
    boundaries: Boundaries | None,
    *,
    sums: Sums,
    ends: Mapping[str, xr.Dataset],
    cautions: Sequence[str],
    with_profiles: bool,
) -> None:
    """Write the report and the profiles, and list the latter in ``summary``, the run's run.json.

    ``ends`` is each scenario in the years of its ``span_of``, with its people in memory.
    ``cautions`` are those of the run's warnings that call for a local check.
    """
    cube = next(iter(cubes.values()))
    technical = list(boundaries.warnings) if boundaries else []
    if with_profiles:
        summary["profiles"] = profiles.write_profiles(folder, summary, cube, boundaries)
        if len(levels(cube)) > 1 and not summary["profiles"]:
            technical.append(
                f"Profiles are written for at most {profiles.MOST_PARENTS:,} parents and "
                f"{profiles.MOST_AREAS:,} areas, so this run has none."
            )
    page = _page(summary, cubes, sums, ends, boundaries, cautions, technical)
    (folder / "report.html").write_text(page, encoding="utf-8")


def _page(
    summary: Mapping[str, Any],
    cubes: Mapping[str, xr.Dataset],
    sums: Sums,
    every_end: Mapping[str, xr.Dataset],
    boundaries: Boundaries | None,
    cautions: Sequence[str],
    technical: list[str],
) -> str:
    # Two scenarios may share a title, and neither may be lost.
    titles = [scenario["title"] for scenario in summary["scenarios"]]
    distinct = titles if len(set(titles)) == len(titles) else cubes
    titled = dict(zip(distinct, every_end.values(), strict=True))
    cube, higher = next(iter(cubes.values())), next(iter(sums.values()))
    with_draws = next(iter(every_end.values()))
    span, ends = span_of(cube), with_draws[["population"]]
    of_areas = _last_year(interval(with_draws.isel(year=[-1])))
    wholes = {
        title: _whole(cubes[name], sums[name][TOTAL].cube)
        for title, name in zip(titled, cubes, strict=True)
    }
    whole = next(iter(wholes.values())).sel(year=list(span))
    bounds = higher[TOTAL].bounds
    trust = findings.trust(cube, ends, of_areas, summary)
    to_check = [*cautions, *summary.get("check", {}).get("worst", []), *findings.to_check(ends)]
    placed = (*trust, *to_check, *technical, *filter(None, [boundaries.note] if boundaries else []))
    warnings = [warning for warning in summary["warnings"] if not warning.startswith(placed)]
    if len(warnings) <= _MOST_WARNINGS_FIRST:
        trust, warnings = [*trust, *warnings], []
    return render(
        "run.html",
        title=summary["title"],
        run=summary,
        span=span,
        who=findings.who_in(cube),
        totals=whole["population"].sum(("area", "sex", "age")).values,
        rate=float(run_figures.yearly_growth(whole)[0]),
        results=findings.main_results(whole, ends),
        trust=trust,
        to_check=to_check,
        warnings=warnings,
        technical=technical,
        profiles=_profile_links(cube, summary.get("profiles", {})),
        images=_images(titled, wholes, ends, bounds, boundaries),
        bounds=bounds,
        boundary_note=boundaries and boundaries.note,
        first_scenario=next(iter(wholes)) if len(wholes) > 1 else None,
        comparison=_comparison(wholes, summary["indicators"], span),
        table=_area_table(ends, of_areas, higher),
        counted_events=any(map(_is_event, cube.data_vars.values())),
        diagnostics=cube.attrs.get("diagnostics", {}),
    )


def _images(
    titled: Mapping[str, xr.Dataset],
    wholes: Mapping[str, xr.Dataset],
    ends: xr.Dataset,
    bounds: xr.Dataset | None,
    boundaries: Boundaries | None,
) -> dict[str, str | None]:
    from matplotlib import rc_context

    with rc_context(STYLE):
        figures = {
            "map": run_figures.maps(ends, boundaries) if boundaries else None,
            "disagreement": run_figures.disagreement(titled, boundaries),
            "pyramids": run_figures.pyramids(ends),
            "growth": run_figures.growth(wholes, bounds, ends),
            "components": run_figures.components(wholes),
        }
        return {name: inline(figure) if figure else None for name, figure in figures.items()}


def _last_year(bounds: xr.Dataset | None) -> xr.Dataset | None:
    return None if bounds is None else bounds.isel(year=-1).compute()


def _profile_links(
    cube: xr.Dataset, paths: Mapping[str, Mapping[str, str]]
) -> dict[str, list[tuple[str, str]]]:
    bare = cube.drop_vars(list(cube.data_vars))
    return {
        level: sorted(zip(aggregate(bare, level)["name"].values, pages.values(), strict=True))
        for level, pages in paths.items()
    }


def _whole(cube: xr.Dataset, summed: xr.Dataset) -> xr.Dataset:
    """The whole country. Rates that cannot be summed become means, and are called so."""
    cube = cube.drop_dims("draw", errors="ignore")
    whole = summed.drop_dims("draw", errors="ignore").copy()
    people = cube["population"].sum(("sex", "age"), dtype=float).variable
    for name, values in cube.data_vars.items():
        if name not in whole and values.dims == ("area", "year"):
            people = people.compute()  # only here, as it costs a pass over the cube
            mean = (values.variable * people).sum("area", min_count=1) / people.sum("area")
            title = f"{values.attrs.get('long_name', name)}*"
            whole[name] = (values.dims, mean.values[None], {**values.attrs, "long_name": title})
        elif _is_event(values):  # none is counted at the launch
            whole[name] = whole[name].where(whole["year"] != cube.attrs["launch_year"])
    return whole


def _is_event(values: xr.DataArray) -> bool:
    return "year: sum" in values.attrs.get("cell_methods", "")


def _comparison(
    wholes: Mapping[str, xr.Dataset], asked: list[str], span: tuple[int, int]
) -> dict[str, Any]:
    """Indicators of the whole country: at the start, and at the end under each scenario."""
    rows: dict[str, list[float | None]] = {}
    for column, whole in enumerate(wholes.values(), 1):
        usable = [name for name in asked if name in available(whole) or ":" in name]
        names = dict.fromkeys(["population", *usable, *own_variables(whole)])
        for values in indicator_set(whole, names).values():
            units = "" if values.attrs["units"] == "persons" else f" ({values.attrs['units']})"
            row = rows.setdefault(values.attrs["long_name"] + units, [None] * (len(wholes) + 1))
            start, row[column] = values.sel(year=list(span)).values[0].tolist()
            row[0] = start if row[0] is None else row[0]
    ends = [f"{span[1]}: {title}" if len(wholes) > 1 else span[1] for title in wholes]
    shown = {label: [_figure(value) for value in row] for label, row in rows.items()}
    return {"columns": [span[0], *ends], "rows": shown, "means": any("*" in row for row in rows)}


def _figure(value: float | None) -> str:
    if value is None or not np.isfinite(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 1000 or value == round(value) else f"{value:.3g}"


def _area_table(
    ends: xr.Dataset, bounds: xr.Dataset | None, higher: Mapping[str, View]
) -> dict[str, Any]:
    """The lowest level that is short enough to list; or the largest areas of the highest."""
    summed = ends
    for level in levels(ends)[1:]:
        if summed.sizes["area"] > _MOST_ROWS:
            summed = higher[level].cube[["population"]].sel(year=ends["year"].values)
            bounds = _last_year(higher[level].bounds)
    totals = area_totals(summed)
    rates = run_figures.yearly_growth(summed)
    rows = [
        {
            "name": summed["name"].values[i],
            "totals": totals[i],
            "rate": "–" if np.isnan(rates[i]) else f"{rates[i]:+z.1f}%",
            "bounds": bounds and (bounds["lower"].values[i], bounds["upper"].values[i]),
        }
        for i in np.sort(np.argsort(-totals[:, -1], kind="stable")[:_MOST_ROWS])
    ]
    return {"level": levels(summed)[0], "rows": rows, "of": summed.sizes["area"]}
