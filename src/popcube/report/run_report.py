"""``report.html``: one page that shows a run and says how it was made."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from popcube.cube.hierarchy import aggregate, levels
from popcube.cube.schema import TOTAL
from popcube.evaluation.intervals import interval
from popcube.geo.boundaries import Boundaries
from popcube.indicators.formulas import at_level, available, indicator_set, own_variables
from popcube.report import run_figures
from popcube.report.page import STYLE, inline, render

_MOST_ROWS = 120


def run_report(
    summary: Mapping[str, Any], cubes: Mapping[str, xr.Dataset], boundaries: Boundaries | None
) -> str:
    """The page for a run, from its ``run.json`` and each scenario's cube."""
    from matplotlib import rc_context

    cube = next(iter(cubes.values()))
    titles = {scenario["name"]: scenario["title"] for scenario in summary["scenarios"]}
    span = _span(cube)
    ends = cube[["population"]].sel(year=list(span)).compute()
    wholes = {titles[name]: _whole(each) for name, each in cubes.items()}
    bounds = interval(cube, level=TOTAL)
    with rc_context(STYLE):
        figures = {
            "map": run_figures.maps(ends, boundaries) if boundaries else None,
            "pyramids": run_figures.pyramids(ends),
            "growth": run_figures.growth(wholes, bounds, ends),
            "components": run_figures.components(wholes),
        }
        images = {name: figure and inline(figure) for name, figure in figures.items()}
    whole = next(iter(wholes.values()))
    totals = whole["population"].sum(("area", "sex", "age")).sel(year=list(span)).values
    return render(
        "run.html",
        title=summary["title"],
        run=summary,
        span=span,
        who=_who(cube),
        totals=totals,
        rate=float(run_figures.yearly_growth(whole.sel(year=list(span)))[0]),
        images=images,
        bounds=bounds,
        boundary_note=boundaries and boundaries.note,
        first_scenario=next(iter(wholes)) if len(wholes) > 1 else None,
        comparison=_comparison(wholes, summary["indicators"], span),
        table=_area_table(cube, ends, span),
        counted_events=any(map(_is_event, cube.data_vars.values())),
        diagnostics=cube.attrs.get("diagnostics", {}),
    )


def _whole(cube: xr.Dataset) -> xr.Dataset:
    """The whole country. Rates that cannot be summed become means, and are called so."""
    cube = cube.drop_dims("draw", errors="ignore")
    whole = at_level(cube, TOTAL).compute()
    people = cube["population"].sum(("sex", "age"), dtype=float).variable.compute()
    for name, values in cube.data_vars.items():
        if name not in whole and values.dims == ("area", "year"):
            mean = (values.variable * people).sum("area", min_count=1) / people.sum("area")
            title = f"{values.attrs.get('long_name', name)}*"
            whole[name] = (values.dims, mean.values[None], {**values.attrs, "long_name": title})
        elif _is_event(values):  # none is counted at the launch
            whole[name] = whole[name].where(whole["year"] != cube.attrs["launch_year"])
    return whole


def _is_event(values: xr.DataArray) -> bool:
    return "year: sum" in values.attrs.get("cell_methods", "")


def _span(cube: xr.Dataset) -> tuple[int, int]:
    """From the launch to the last year, or from the first year where all lie before it."""
    first, last = (int(year) for year in cube["year"].values[[0, -1]])
    launch = int(cube.attrs["launch_year"])
    return (launch if launch < last else first), last


def _who(cube: xr.Dataset) -> str:
    who = {("male",): "men", ("female",): "women"}.get(tuple(cube["sex"].values), "people")
    start, end = cube["age_start"].values[0], cube["age_end"].values[-1]
    if np.isfinite(end):
        return f"{who} aged {start}-{end - 1:.0f}"
    return f"{who} aged {start}+" if start else who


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


def _area_table(cube: xr.Dataset, ends: xr.Dataset, span: tuple[int, int]) -> dict[str, Any]:
    """The lowest level that is short enough to list; or the largest areas of the highest."""
    for level in levels(cube):
        summed = aggregate(ends, level)
        if summed.sizes["area"] <= _MOST_ROWS:
            break
    totals = summed["population"].sum(("sex", "age")).values
    rates = run_figures.yearly_growth(summed)
    bounds = interval(cube, level=level)
    bounds = None if bounds is None else bounds.sel(year=span[1]).compute()
    rows = [
        {
            "name": summed["name"].values[i],
            "totals": totals[i],
            "rate": "–" if np.isnan(rates[i]) else f"{rates[i]:+.1f}%",
            "bounds": bounds and (bounds["lower"].values[i], bounds["upper"].values[i]),
        }
        for i in np.sort(np.argsort(-totals[:, -1], kind="stable")[:_MOST_ROWS])
    ]
    return {"level": level, "rows": rows, "of": summed.sizes["area"]}
