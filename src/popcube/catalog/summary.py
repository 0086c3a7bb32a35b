"""What ``run.json`` holds."""

import datetime as dt
import uuid
from typing import Any

import xarray as xr

from popcube import __version__
from popcube.catalog.spec import Catalog
from popcube.cube.basis import basis_change
from popcube.cube.schema import FORMAT
from popcube.geo.boundaries import Boundaries
from popcube.indicators.rates import made_from_rates
from popcube.plain_words import Explained, prefixed


def summarise(
    catalog: Catalog,
    cubes: dict[str, xr.Dataset],
    places: dict[str, str],
    boundaries: Boundaries | None,
    checks: list[str],
    country: xr.Dataset,
    cautions: dict[str, list[str]],
) -> dict[str, Any]:
    """``country`` is the first cube's sums, and ``cautions`` are each scenario's."""
    first = next(iter(cubes.values()))

    def gathered(kind: str, *more: Any) -> list[Any]:
        entries = [entry for cube in cubes.values() for entry in cube.attrs.get(kind, [])]
        entries += [entry for entry in more if entry]
        return [entry for i, entry in enumerate(entries) if entry not in entries[:i]]

    titles = {name: scenario.title for name, scenario in catalog.scenarios.items()}
    notices = dict.fromkeys(
        cube.attrs["notice"] for cube in cubes.values() if "notice" in cube.attrs
    )
    totals = country["population"].sum(("area", "sex", "age"), dtype=float).values
    whole = first["population"].dtype.kind != "f"
    return {
        "popcube_format": FORMAT,
        "popcube_version": __version__,
        "id": uuid.uuid4().hex,
        "name": catalog.file.stem,
        "title": catalog.title or catalog.file.stem,
        "description": catalog.description,
        "notice": " ".join(notices) or None,
        "caveat": first.attrs.get("caveat"),
        "basis_change": change._asdict() if (change := basis_change(first)) else None,
        "created": dt.datetime.now(dt.UTC).isoformat(timespec="seconds"),
        "levels": list(first.attrs["levels"]),
        "areas": first.sizes["area"],
        "years": first["year"].values.tolist(),
        "indicators": list(dict.fromkeys([*catalog.indicators, *made_from_rates(first)])),
        "scenarios": [
            {"name": name, "title": titles.get(name) or name, "cube": place}
            for name, place in places.items()
        ],
        "method": first.attrs["method"],
        "totals": {
            str(year): int(total) if whole else float(total)
            for year, total in zip(first["year"].values, totals, strict=True)
        },
        "steps": gathered("steps", *(boundaries.steps if boundaries else [])),
        "checks": gathered("checks", *checks),
        "warnings": _warnings(cubes, cautions, boundaries),
        "credits": gathered("credits"),
        "inputs": gathered("inputs"),
    }


def _warnings(
    cubes: dict[str, xr.Dataset], cautions: dict[str, list[str]], boundaries: Boundaries | None
) -> list[str]:
    """A warning that does not hold for every scenario names those for which it does."""
    holders: dict[str, list[str]] = {}
    for name, cube in cubes.items():
        for warning in dict.fromkeys([*cube.attrs.get("warnings", []), *cautions[name]]):
            holders.setdefault(warning, []).append(name)
    said = [
        warning if len(names) == len(cubes) else prefixed(f"Scenario {', '.join(names)}: ", warning)
        for warning, names in holders.items()
    ]
    if boundaries and boundaries.note:
        said.append(Explained(boundaries.note, weight="background"))
    return list(dict.fromkeys([*said, *(boundaries.warnings if boundaries else [])]))
