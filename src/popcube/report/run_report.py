"""``report.html``: one page that shows a run and says how it was made."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from popcube.cube.basis import span_of
from popcube.cube.hierarchy import levels
from popcube.cube.schema import TOTAL
from popcube.cube.time import decimal_years
from popcube.geo.boundaries import Boundaries
from popcube.geo.places import Places
from popcube.indicators.registry import Registry
from popcube.indicators.stored import own_variables
from popcube.plain_words import by_weight, explained
from popcube.report import findings, profiles, run_figures, trust
from popcube.report.page import STYLE, inline, render
from popcube.summary.dataset import Levels, at_ends, summary_of
from popcube.summary.formulas import Selection

_MOST_ROWS = 120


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
    warnings = by_weight(each for each in summary["warnings"] if each not in cautions)
    if with_profiles:
        summary["profiles"] = profiles.write_profiles(folder, summary, cube, boundaries)
        if len(levels(cube)) > 1 and not summary["profiles"]:
            warnings["technical"].append(
                f"Profiles are written for at most {profiles.MOST_PARENTS:,} parents and "
                f"{profiles.MOST_AREAS:,} areas, so this run has none."
            )
    # Two scenarios may share a title, and neither may be lost.
    titles = [scenario["title"] for scenario in summary["scenarios"]]
    titles = titles if len(set(titles)) == len(titles) else list(scenarios)
    asked = ["population", *summary["indicators"]]
    wholes = {t: _whole(each, asked) for t, each in zip(titles, scenarios.values(), strict=True)}
    span, areas, country = span_of(cube), at_ends(first), at_ends(sums[TOTAL])
    worst = summary.get("check", {}).get("worst", [])
    to_check = [*(explained(each).plain for each in cautions), *worst, *findings.to_check(first)]
    page = render(
        "run.html",
        title=summary["title"],
        run=summary,
        span=span,
        who=findings.who_in(cube),
        totals=country["population"].values[0],
        rate=country["growth"].item(),
        results=findings.main_results(sums[TOTAL].sel(year=list(span)), first),
        trust=trust.for_report(cube, areas, summary, warnings["decision"]),
        to_check=to_check,
        warnings=warnings,
        profiles={
            trust.level_word(level): sorted(
                zip(sums[level]["name"].values, pages.values(), strict=True)
            )
            for level, pages in summary.get("profiles", {}).items()
        },
        images=_images(dict(zip(titles, ends.values(), strict=True)), wholes, areas, boundaries),
        bounds=_last_bounds(country),
        boundary_note=boundaries and boundaries.note,
        undrawn=boundaries and findings.undrawn(first, boundaries),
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
    registry, own = Registry(whole), list(own_variables(whole))
    names = [name for name in asked if registry.gives(name)]
    summary = summary_of(Places(whole), Selection([*names, *own]))
    # Stored years may be unevenly spaced, so events since the one before are shown per year.
    lengths = xr.Variable("year", np.diff(decimal_years(whole["date"].values), prepend=np.nan))
    for name, events in summary.filter_by_attrs(cell_methods="year: sum").items():
        title = findings.without_period(events.attrs["long_name"])
        summary[name] = (events / lengths).assign_attrs(events.attrs, long_name=f"{title}, a year")
    return summary.assign_attrs(own_variables=own)


def _comparison(wholes: Mapping[str, xr.Dataset], span: tuple[int, int]) -> dict[str, Any]:
    """Indicators of the whole country: at the start, and at the end under each scenario."""
    rows: dict[str, list[tuple[str, str]]] = {}
    for column, whole in enumerate(wholes.values(), 1):
        ends = whole.sel(year=list(span)).isel(area=0)
        for name, values in ends.filter_by_attrs(bound_of=None).items():
            own, title = values.attrs["units"], values.attrs["long_name"]
            is_plain = own == "persons" or values.attrs["kind"] != "rate"
            blank = [_cell(ends, str(name), 0), *[("–", "")] * len(wholes)]
            row = rows.setdefault(title if is_plain else f"{title} ({own})", blank)
            row[column] = _cell(ends, str(name), 1)
    heads = [f"{span[1]}: {title}" if len(wholes) > 1 else span[1] for title in wholes]
    return {"columns": [span[0], *heads], "rows": rows, "means": any("*" in row for row in rows)}


def _cell(ends: xr.Dataset, name: str, year: int) -> tuple[str, str]:
    """A figure, and any interval."""
    held = [each for each in (name, f"{name}_lower", f"{name}_upper") if each in ends]
    value, *bounds = (_figure(ends[each].values[year].item()) for each in held)
    return value, " – ".join(bounds) if len(set(bounds)) > 1 else ""


def _figure(value: float) -> str:
    if not np.isfinite(value):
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
            "rate": rates[i],
            "bounds": bounds and (bounds["lower"].values[i], bounds["upper"].values[i]),
        }
        for i in np.sort(np.argsort(-totals[:, -1], kind="stable")[:_MOST_ROWS])
    ]
    return {"level": trust.level_word(levels(areas)[0]), "rows": rows, "of": areas.sizes["area"]}
