"""Random projections, and the laws that every one of them keeps.

A seed fixes a census, a method and any of controls, a country, limits, additions, special
populations and events. scripts/validation/laws.py tries thousands of seeds; the tests, a few.
"""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr
from rate_tables import FERTILITY, MORTALITY
from samples import tidy

from popcube.cube.ages import age_groups
from popcube.cube.hierarchy import aggregate
from popcube.cube.schema import make_cube
from popcube.errors import InputError
from popcube.methods.plausibility.judging import judged
from popcube.methods.project import project
from popcube.methods.registry import METHODS
from popcube.preparation.events import apply_events

LAUNCH = 2020
RATES = {"mortality": MORTALITY, "fertility": FERTILITY}
EPIDEMIC = {"incidence": "prescribed", "incidence_scale": 0.5}
OPTIONS = {
    "cohort-component": RATES,
    "hiv": RATES | EPIDEMIC | {"parameters": {"epidemic_start": 2010}},
}
FROM_ONE_CENSUS = ("auto", "ipf", "constant-share", "cohort-component", "hiv", "own")
TRIED = [*sorted(METHODS.keys() - {"bayes"}), "own"]  # bayes takes minutes to fit
SIZES = {"limits": ["floor", "ceiling"]} | {
    name: ["population"] for name in ("controls", "additions", "special")
}


def own(census, years):
    ahead = xr.DataArray(years, {"year": years}) - LAUNCH
    return census["population"].isel(year=-1, drop=True) * 1.02**ahead


@dataclass(frozen=True)
class Case:
    """Everything that goes into one projection."""

    census: xr.Dataset
    method: str
    years: list[int]
    fractional: bool
    country: str | None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    events: list[dict] = field(default_factory=list)

    def projected(self):
        options = OPTIONS.get(self.method, {}) | self.tables
        options |= {"country": self.country, "un": "growth"} if self.country else {}
        method = own if self.method == "own" else self.method
        cube = project(
            self.census, method=method, years=self.years, fractional=self.fractional, **options
        )
        cube = apply_events(cube, events=self.events) if self.events else cube
        return judged(cube.compute(scheduler="synchronous"), self.census)

    def without(self, *names):
        return replace(self, tables={k: v for k, v in self.tables.items() if k not in names})


def random_case(seed, *, with_country=False):
    """Methods take turns, so that any run of seeds tries them all."""
    rng, method = np.random.default_rng(seed), TRIED[seed % len(TRIED)]
    census = _census(rng, method)
    years = sorted(rng.choice(np.arange(2021, 2046), rng.integers(2, 4), replace=False).tolist())
    people = census["population"].isel(year=-1).sum(("sex", "age")).to_pandas()
    named = people.iloc[rng.permutation(len(people))]
    tables, free = {}, named
    if rng.random() < 0.55 or (census.sizes["year"] == 1 and method in ("ipf", "constant-share")):
        tables["controls"] = _controls(rng, census)
        # Plans for an area that has a control of its own are mostly refused.
        free = named.drop(tables["controls"]["area"], errors="ignore")
        free = free if len(free) > 1 and rng.random() < 0.9 else named
    for name, make in (("limits", _limits), ("additions", _additions), ("special", _special)):
        if rng.random() < 0.6:
            tables[name] = make(rng, named if name == "special" else free)
    country = "Kenya" if rng.random() < 0.25 and with_country else None
    events = _events(rng, named) if rng.random() < 0.25 else []
    return Case(census, method, years, bool(rng.random() < 0.4), country, tables, events)


def _census(rng, method):
    count, needs_ages = rng.integers(3, 10), method in ("hamilton-perry", *OPTIONS)
    width = rng.choice([5, 5, 5, 1] if needs_ages else [5, 5, 5, 1, 0])
    ages, sexes = (age_groups(width, 70), ["male", "female"]) if width else (["0+"], ["total"])
    dates = [2000, 2010, LAUNCH][-rng.integers(1 if method in FROM_ONE_CENSUS else 2, 4) :]
    growth = rng.normal(0.015, 0.015, count) + 0.06 * (rng.random(count) < 0.1)
    sizes = rng.lognormal(10, 1, count)[:, None] * np.exp(
        np.outer(growth, dates) - growth[:, None] * LAUNCH
    )
    sizes[0] *= 0.002 if rng.random() < 0.25 else 1  # a hamlet, with empty cells
    sizes[-1, :-1] *= rng.random() > 0.1  # a new area
    pyramid = np.exp(-0.03 * width * np.arange(len(ages)))
    pyramid = pyramid * rng.lognormal(0, 0.1, (count, len(sexes), len(ages)))
    pyramid /= pyramid.sum((1, 2), keepdims=True)
    district = np.sort(rng.integers(0, 4, count))
    parents = {"district": [f"D{i}" for i in district], "region": [f"R{i // 2}" for i in district]}
    return make_cube(
        rng.poisson(pyramid[..., None] * sizes[:, None, None]),
        area=[f"A{i}" for i in range(count)],
        parents=dict(list(parents.items())[: rng.choice([0, 1, 1, 2])]) or None,
        sex=sexes,
        age=ages,
        year=dates,
    )


def _limits(rng, people):
    rows = []
    for area, size in people.iloc[: rng.integers(1, 4)].items():
        is_ceiling = rng.random() < 0.7
        bound = {"ceiling" if is_ceiling else "floor": size * rng.uniform(0.9, 1.6)}
        rows.append({"area": area, "year": rng.choice([np.nan, np.nan, 2030]), **bound})
    return pd.DataFrame(rows).reindex(columns=["area", "year", "floor", "ceiling"])


def _additions(rng, people):
    some = people.sample(rng.integers(1, 3), random_state=rng)
    first = rng.integers(2021, 2035, len(some))
    rows = {"area": some.index, "year": first, "until": first + rng.integers(0, 6, len(some))}
    rows["population"] = some.values * rng.choice([0.02, 0.2, 1], len(some)) * rng.random()
    return pd.DataFrame(rows).assign(age=rng.choice(["", "20-39"]))


def _special(rng, people):
    area = rng.choice(people.index)
    rows = [("Camp", LAUNCH, 0.05), ("Camp", 2030, rng.uniform(0, 0.1)), ("Jail", LAUNCH, 0.02)]
    rows = [(area, name, year, part * people[area]) for name, year, part in rows]
    return pd.DataFrame(rows, columns=["area", "name", "year", "population"])


def _controls(rng, census):
    level = rng.choice([*census.attrs["levels"], "total"])
    launch = tidy(aggregate(census.isel(year=[-1]), level))
    keys = ["area", *["sex", "age"] * int(rng.random() < 0.4 and census.sizes["age"] > 1)]
    launch = launch.groupby(keys, as_index=False)["population"].sum()
    if level == "area" or rng.random() < 0.4:  # only some places
        places = launch["area"].unique()
        launch = launch[launch["area"].isin(rng.choice(places, len(places) // 3 + 1))]
    growth = launch["area"].map({area: rng.uniform(1, 1.03) for area in launch["area"].unique()})
    years = [[2030], [2025, 2035], [2021, 2045]][rng.integers(3)]
    grown = {year: (launch["population"] * growth ** (year - LAUNCH)).round() for year in years}
    return pd.concat([launch.assign(year=y, population=grown[y]) for y in years], ignore_index=True)


def _events(rng, people):
    first, second = (str(area) for area in people.index[-2:])
    some = int(people.iloc[-2:].min() * rng.uniform(0, 0.05))
    return [
        {"area": first, "date": "2020-09-01", "deaths": some, "displaced": {second: some}},
        {"area": second, "date": "2021-02-01", "displaced": {first: some}, "recovery": {2030: 0.8}},
    ]


def totals(cube, level=None):
    return aggregate(cube[["population"]], level)["population"].sum(("sex", "age")).to_pandas()


def years_are_independent(case, cube, rng):
    """One year alone, or beside a later one, has the figures that it had among the others."""
    year = int(rng.choice(case.years))
    other = replace(case, years=[year, *[2050] * int(rng.integers(2))]).projected()
    gap = abs(other["population"].sel(year=year) - cube["population"].sel(year=year)).max()
    assert gap <= (0.01 if case.fractional else 0), f"{year} moves by {float(gap)}"


def row_order_is_immaterial(case, cube, rng):
    case = replace(case, fractional=True)
    shuffled = replace(
        case,
        census=case.census.isel(area=rng.permutation(case.census.sizes["area"])),
        tables={name: rows.sample(frac=1, random_state=rng) for name, rows in case.tables.items()},
        events=case.events[::-1],
    )
    cube = cube if cube["population"].dtype.kind == "f" else case.projected()
    gap = abs(shuffled.projected()["population"].sel(area=cube["area"]) - cube["population"]).max()
    assert gap < 0.01, f"a cell moves by {float(gap)}"


def change_is_continuous(case, cube, rng, halvings=4):
    """Move one input by a third, and keep halving toward the larger effect. A step would stay."""
    case, name = replace(case, fractional=True), rng.choice([*case.tables, "census"])
    pick = rng.integers(10**6)

    def at(factor):
        if name == "census":
            people = case.census["population"].astype(float)
            people[pick % len(people), ..., -1] *= factor
            changed = replace(case, census=case.census.assign(population=people))
        else:
            rows = case.tables[name].astype(dict.fromkeys(SIZES[name], float))
            rows.loc[rows["area"] == rows["area"].iloc[pick % len(rows)], SIZES[name]] *= factor
            changed = replace(case, tables=case.tables | {name: rows})
        return factor, changed.projected()["population"].values

    def effect(pair):
        return np.abs(pair[0][1] - pair[1][1]).sum()

    ends = at(0.85), at(1.15)
    effects = [effect(ends)]
    while len(effects) <= halvings or (effects[-1] > 0.7 * effects[-2] + 1 and len(effects) < 16):
        middle = at((ends[0][0] + ends[1][0]) / 2)
        ends = max((ends[0], middle), (middle, ends[1]), key=effect)
        effects.append(effect(ends))
    assert len(effects) < 16, f"{name} × {ends[0][0]:.5f} moves {effects[-1]:,.0f} people at once"


def people_are_kept(case, cube, rng):
    """The census, controls, limits and additions hold, and any other change of a sum is told."""
    assert cube["population"].min() >= 0
    counted = case.census["population"].sel(year=LAUNCH)
    np.testing.assert_allclose(cube["population"].sel(year=LAUNCH), counted, atol=1e-6)
    if case.events:
        calm = replace(case, events=[]).projected()
        dead = (totals(calm).sum() - totals(cube).sum())[case.years]
        np.testing.assert_allclose(dead, case.events[0]["deaths"], atol=0.01)
        case, cube = replace(case, events=[]), calm
    _controls_hold(case, cube)
    if (limits := case.tables.get("limits")) is not None:
        for row in limits.fillna({"year": 2021, "floor": 0, "ceiling": np.inf}).itertuples():
            held = totals(cube).loc[row.area, row.year :]
            assert held.between(row.floor - 0.01, row.ceiling + 0.01).all(), row
    if {"limits", "additions"} & case.tables.keys():
        _moves_are_told(case, cube)


def _controls_hold(case, cube):
    if (controls := case.tables.get("controls")) is None:
        return
    keys = [key for key in ("area", "year", "sex", "age") if key in controls]
    places = [tidy(aggregate(cube, level)) for level in (*cube.attrs["levels"], "total")]
    found = pd.concat(places).groupby(keys)["population"].sum()
    given = controls[controls["year"].isin(case.years)].set_index(keys)["population"]
    np.testing.assert_allclose(found[given.index], given, atol=0.02)


def _moves_are_told(case, cube):
    plain, said = case.without("limits", "additions").projected(), " ".join(cube.attrs["warnings"])
    if "limits" in case.tables and "is continued" in said:
        return  # a control goes on from its last figure as the limited projection grows
    lost = np.abs(totals(cube).sum() - totals(plain).sum()).max()
    figures = re.findall(r"(?:areas: |the whole country \([-+])([\d,]+) in", said)
    assert lost <= sum(int(each.replace(",", "")) for each in figures) + 1, f"{lost} are lost"
    if len(cube.attrs["levels"]) > 1 and not re.search("left out|these totals change", said):
        before, after = (aggregate(each, "district")["population"] for each in (plain, cube))
        np.testing.assert_allclose(after.sum(("sex", "age")), before.sum(("sex", "age")), atol=0.5)
    if not figures:
        before, after = (each["population"].sum("area") for each in (plain, cube))
        assert abs(after - before).sum(("sex", "age")).max() < 1, "a sex or age gains people"
    planned = pd.concat([case.tables.get(name) for name in ("limits", "additions")])["area"]
    ratios = (totals(cube) / totals(plain)).drop(planned).fillna(1)
    if (ratios.max().max() > 1.51 or ratios.min().min() < 0.66) and totals(plain).min().min() > 500:
        assert "controls leave no choice" in said
        assert case.country or "controls" in case.tables


def runaways_are_named(case, cube, rng):
    people, said = totals(cube), " ".join(cube.attrs.get("cautions", []))
    limited = case.tables.get("limits", pd.DataFrame({"area": []}))["area"]
    for year in case.years:
        ratio = people[year] / people[LAUNCH]
        most = 1.001 * max(2, 1.05 ** (year - LAUNCH))
        is_far = ~ratio.between(1 / most, most) & (people[LAUNCH] >= 1000)
        for area in ratio.index[is_far].difference(limited):
            around = [str(cube[level].sel(area=area).item()) for level in cube.attrs["levels"]]
            assert re.search("|".join([*around, "whole country", r"and \d+ more"]), said), area


LAWS = [
    people_are_kept,
    runaways_are_named,
    years_are_independent,
    row_order_is_immaterial,
    change_is_continuous,
]


def kept_laws(seed, *, with_country=False, laws=LAWS):
    """The names of the laws that were tried and hold. A refused input tries none."""
    case, rng, kept = random_case(seed, with_country=with_country), np.random.default_rng(seed), []
    try:
        cube = case.projected()
    except InputError:
        return kept
    for law in laws:
        try:
            law(case, cube, rng)
        except InputError:  # a changed input may conflict, but never a reordered one
            if law is row_order_is_immaterial:
                raise
            continue
        kept.append(law.__name__)
    return kept
