"""``report.html``: one page that shows a run and says how it was made."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from popcube.cube.basis import span_of
from popcube.cube.hierarchy import levels
from popcube.cube.schema import TOTAL
from popcube.geo.boundaries import Boundaries
from popcube.geo.places import Places
from popcube.indicators.registry import Registry
from popcube.indicators.stored import own_variables
from popcube.report import findings, profiles, run_figures
from popcube.report.page import STYLE, inline, render
from popcube.summary.dataset import Levels, at_ends, summary_of
from popcube.summary.formulas import Selection

_MOST_ROWS = 120
_MOST_WARNINGS_FIRST = 3  # more would bury the results, so they get a section further down


def write_report(
    folder: Path,
    summary: dict[str, Any],
    scenarios: Mapping[str, Levels],
    boundaries: Boundaries | None,
    *,
    ends: Mapping[str, xr.Dataset],
    cautions: Sequence[str],
    with_profiles: bool,
) -> None:
    """Write the report and the profiles, and list the latter in ``summary``, the run's run.json.

    ``ends`` is each scenario in the years of its ``span_of``, in memory.
    ``cautions`` are those of the run's warnings that call for a local check.
    """
    sums = next(iter(scenarios.values()))
    cube, first = next(iter(sums.values())), next(iter(ends.values()))
    technical = list(boundaries.warnings) if boundaries else []
    if with_profiles:
        summary["profiles"] = profiles.write_profiles(folder, summary, cube, boundaries)
        if len(levels(cube)) > 1 and not summary["profiles"]:
            technical.append(
                f"Profiles are written for at most {profiles.MOST_PARENTS:,} parents and "
                f"{profiles.MOST_AREAS:,} areas, so this run has none."
            )
    # Two scenarios may share a title, and neither may be lost.
    titles = [scenario["title"] for scenario in summary["scenarios"]]
    titles = titles if len(set(titles)) == len(titles) else list(scenarios)
    asked = ["population", *summary["indicators"]]
    wholes = {t: _whole(each, asked) for t, each in zip(titles, scenarios.values(), strict=True)}
    span, areas, country = span_of(cube), at_ends(first), at_ends(sums[TOTAL])
    trust = findings.trust(cube, first, _last_bounds(areas), summary)
    to_check = [*cautions, *summary.get("check", {}).get("worst", []), *findings.to_check(first)]
    placed = (*trust, *to_check, *technical, *filter(None, [boundaries.note] if boundaries else []))
    warnings = [warning for warning in summary["warnings"] if not warning.startswith(placed)]
    if len(warnings) <= _MOST_WARNINGS_FIRST:
        trust, warnings = [*trust, *warnings], []
    page = render(
        "run.html",
        title=summary["title"],
        run=summary,
        span=span,
        who=findings.who_in(cube),
        totals=country["population"].values[0],
        rate=country["growth"].item(),
        results=findings.main_results(sums[TOTAL].sel(year=list(span)), first),
        trust=trust,
        to_check=to_check,
        warnings=warnings,
        technical=technical,
        profiles={
            level: sorted(zip(sums[level]["name"].values, pages.values(), strict=True))
            for level, pages in summary.get("profiles", {}).items()
        },
        images=_images(dict(zip(titles, ends.values(), strict=True)), wholes, areas, boundaries),
        bounds=_last_bounds(country),
        boundary_note=boundaries and boundaries.note,
        first_scenario=next(iter(wholes)) if len(wholes) > 1 else None,
        comparison=_comparison(wholes, span),
        table=_area_table(areas, sums),
        counted_events=any(each.since_last_date for each in own_variables(cube).values()),
        diagnostics=cube.attrs.get("diagnostics", {}),
    )
    (folder / "report.html").write_text(page, encoding="utf-8")


def _images(
    ends: Mapping[str, xr.Dataset],
    wholes: Mapping[str, xr.Dataset],
    areas: xr.Dataset,
    boundaries: Boundaries | None,
) -> dict[str, str | None]:
    from matplotlib import rc_context

    with rc_context(STYLE):
        figures = {
            **dict.fromkeys(["map", "disagreement"]),
            **(run_figures.maps(ends, boundaries) if boundaries else {}),
            "pyramids": run_figures.pyramids(next(iter(ends.values())), areas),
            "growth": run_figures.growth(wholes, areas),
            "components": run_figures.components(wholes),
        }
        return {name: inline(figure) if figure else None for name, figure in figures.items()}


def _last_bounds(areas: xr.Dataset) -> xr.Dataset | None:
    if "interval" not in areas.attrs:
        return None
    sides = {side: areas[f"population_{side}"][:, -1] for side in ("lower", "upper")}
    return xr.Dataset(sides, attrs=areas.attrs["interval"])


def _whole(sums: Levels, asked: list[str]) -> xr.Dataset:
    """The whole country's summary. Rates that cannot be summed become means, and are called so."""
    cube, whole = next(iter(sums.values())), sums[TOTAL].copy()
    people = cube["population"].sum(("sex", "age"), dtype=float).variable
    for name, values in cube.data_vars.items():
        if name not in whole and values.dims == ("area", "year"):
            people = people.compute()  # only here, as it costs a pass over the cube
            mean = (values.variable * people).sum("area", min_count=1) / people.sum("area")
            title = f"{values.attrs.get('long_name', name)}*"
            whole[name] = (values.dims, mean.values[None], {**values.attrs, "long_name": title})
        elif "year: sum" in values.attrs.get("cell_methods", ""):  # none is counted at the launch
            whole[name] = whole[name].where(whole["year"] != cube.attrs["launch_year"])
    registry, own = Registry(whole), list(own_variables(whole))
    names = [name for name in asked if registry.gives(name)]
    summary = summary_of(Places(whole), Selection([*names, *own], bounds=["population"]))
    return summary.assign_attrs(own_variables=own)


def _comparison(wholes: Mapping[str, xr.Dataset], span: tuple[int, int]) -> dict[str, Any]:
    """Indicators of the whole country: at the start, and at the end under each scenario."""
    rows: dict[str, list[float | None]] = {}
    for column, whole in enumerate(wholes.values(), 1):
        for values in whole.filter_by_attrs(bound_of=None).values():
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


def _area_table(areas: xr.Dataset, sums: Levels) -> dict[str, Any]:
    """The lowest level that is short enough to list; or the largest areas of the highest."""
    for level in levels(areas)[1:]:
        areas = at_ends(sums[level]) if areas.sizes["area"] > _MOST_ROWS else areas
    totals, rates, bounds = areas["population"].values, areas["growth"].values, _last_bounds(areas)
    rows = [
        {
            "name": areas["name"].values[i],
            "totals": totals[i],
            "rate": "–" if np.isnan(rates[i]) else f"{rates[i]:+z.1f}%",
            "bounds": bounds and (bounds["lower"].values[i], bounds["upper"].values[i]),
        }
        for i in np.sort(np.argsort(-totals[:, -1], kind="stable")[:_MOST_ROWS])
    ]
    return {"level": levels(areas)[0], "rows": rows, "of": areas.sizes["area"]}
