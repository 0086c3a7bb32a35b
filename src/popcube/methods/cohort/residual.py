"""Migration as what births and deaths leave unexplained between two censuses.

Two censuses give only net migrants. These are turned into arrivals and departures, as in Wilson's
synthetic migration model, so that they can be carried on without running away.
"""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from popcube.cube.ages import age_membership
from popcube.cube.matching import find_areas, refuse_repeats
from popcube.cube.schema import SEXES
from popcube.cube.time import decimal_years
from popcube.errors import InputError, in_file, listing
from popcube.kernels.cohort_step import migrant_profile
from popcube.kernels.groups import divide
from popcube.methods.cohort.first_pass import blocks_of, with_country_sums
from popcube.methods.cohort.migration import Migration, Moves, Pool, Total
from popcube.methods.cohort.model import Model
from popcube.methods.cohort.tables import Context

_ROUNDS = 6  # more would fit the censuses' age errors as well
_CLOSING_ROUNDS = 2  # then only the totals by sex are fitted
TURNOVER = 0.5  # times Rogers and Castro's standard, so that about 0.7% of people move in a year


@dataclass(frozen=True)
class Steady:
    """The same net migrants every year, until a date; after it, another kind of migration."""

    net: np.ndarray  # (area, sex, age group)
    group: np.ndarray  # (age,)
    until: float = np.inf
    after: Migration | None = None

    def of_areas(self, rows: np.ndarray) -> "Steady":
        return replace(self, net=self.net[rows], after=self.after and self.after.of_areas(rows))

    def __call__(self, people: np.ndarray, time: float, years: float, total: Total) -> Moves:
        if self.after and time > self.until:
            return self.after(people, time, years, total)
        net = self.net[..., self.group] * years * _within_groups(people, self.group)
        return Moves(np.maximum(net, -people))


def residual_migration(
    model: Model, context: Context, *, internal: bool, atypical: list[str]
) -> Pool:
    """Carry on the migration between the census before the launch and the launch."""
    cube = context.cube
    if cube.sizes["year"] < 2:
        raise InputError(
            "migration as a residual needs two censuses, and there is one",
            fix="Add an earlier census, or give migrants in a table",
        )
    start = float(decimal_years(cube["date"].values)[-2])
    earlier = replace(model, census=cube["population"].data[..., -2], launch=start)
    steady, exposed = net_between(earlier, model)
    years = " and ".join(str(year) for year in cube["year"].values[-2:])
    kind = "internal" if internal else "net"
    context.notes.steps.append(f"Took {kind} migration as the residual between {years}.")
    return pool_of(steady, exposed, _typical(context, atypical), internal=internal)


def migration_through(
    model: Model, context: Context, census: xr.Dataset, *, atypical: list[str]
) -> Steady:
    """The migration that leads to a census after the launch; its internal part goes on."""
    year, date = census["year"].values[-1], float(decimal_years(census["date"].values)[-1])
    if date < model.launch + model.step:
        raise InputError(
            f"its last date, in {year}, is not a step or more after the launch",
            fix="Give a later census. One before the launch belongs in the main table",
        )
    later = replace(model, census=_aligned(census, context.cube), launch=date)
    steady, exposed = net_between(model, later)
    context.notes.steps.append(
        f"Took migration up to {year} as the residual that leads to that year's census, changes "
        "in the censuses' coverage included. Its moves between areas go on after that."
    )
    pool = pool_of(steady, exposed, _typical(context, atypical), internal=True)
    return replace(steady, until=date, after=pool)


def net_between(earlier: Model, later: Model) -> tuple[Steady, np.ndarray]:
    """The yearly net migrants between two censuses, and the mean population, by age group."""
    ages = np.arange(later.top // later.step + 1)
    group = np.minimum(ages * later.step // 5, later.open_age // 5)
    earlier = with_country_sums(earlier, later.launch)
    parts = [
        _fit(earlier.of_areas(rows), later.of_areas(rows), group) for rows in blocks_of(later.areas)
    ]
    net, exposed = (np.concatenate(each) for each in zip(*parts, strict=True))
    return Steady(net, group), exposed


def _fit(earlier: Model, later: Model, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Spread each cohort's surplus over the ages it passed through, and project again.

    Repeating this keeps the children born to migrants from counting as migrants.
    """
    schedule = list(earlier.schedule(later.launch))
    length = (later.launch - earlier.launch) / earlier.step
    part = length - (len(schedule) - 1)
    together = (group[:, None] == np.unique(group)).astype(float)
    exposure = _exposure(len(group), len(schedule), part)
    # Each cohort is corrected as if it had lived through the whole interval: the youngest also
    # gain from their mothers' moves.
    correction = (exposure / exposure.sum(0)) @ together / (length * earlier.step)
    observed, within = later.people @ together, _within_groups(later.people, group)
    net, exposed = np.zeros(observed.shape), (earlier.people @ together + observed) / 2
    for number in range(_ROUNDS + _CLOSING_ROUNDS):
        moving = earlier.with_migration(Steady(net, group))
        ends = deque([earlier.people], maxlen=2)
        ends.extend(result.people for result in moving.run(schedule))
        expected = ((1 - part) * ends[0] + part * ends[1]) @ together
        surplus = observed - expected
        if number < _ROUNDS:
            net = net + (surplus[..., group] * within) @ correction
        else:
            shares = divide(exposed, exposed.sum(-1, keepdims=True))
            net = net + shares * surplus.sum(-1, keepdims=True) / (length * earlier.step)
    return net, exposed


def pool_of(steady: Steady, exposed: np.ndarray, typical: np.ndarray, *, internal: bool) -> Pool:
    """Arrivals and departures whose difference is the net migrants.

    Both start from a standard number of movers; one is multiplied by the factor that the other is
    divided by. For internal migration the country's own rate of net migration at each age is set
    aside first: it is census error, or came from abroad.
    """
    exposed, net = exposed * typical[:, None, None], steady.net * typical[:, None, None]
    if internal:
        net = net - exposed * divide(net.sum(0), exposed.sum(0))
    ages = 5 * np.arange(net.shape[-1]) + 2.5
    movers = TURNOVER * migrant_profile(ages) * exposed
    arriving = net / 2 + np.hypot(net / 2, movers)
    rates = divide(arriving - net, exposed)
    pool = arriving.sum(0) if internal else (rates * exposed).sum(0)
    return Pool(rates * (pool > 0), divide(arriving, pool), steady.group)


def _within_groups(people: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Each age's share of its group. An empty group is filled from its youngest ages."""
    weights = people + 1e-9 * 0.9 ** np.arange(len(group))
    firsts = np.flatnonzero(np.diff(group, prepend=-1))
    return weights / np.add.reduceat(weights, firsts, axis=-1)[..., group]


def _exposure(ages: int, steps: int, part: float) -> np.ndarray:
    """(age at the later census, age): the steps that a cohort ended at each age."""
    lengths = np.append(np.ones(steps - 1), part)[::-1]
    return sum((length * np.eye(ages, k=-back) for back, length in enumerate(lengths)), np.zeros(1))


def _typical(context: Context, atypical: list[str]) -> np.ndarray:
    typical = np.ones(context.cube.sizes["area"], bool)
    with in_file("option atypical"):
        for label in atypical:
            named = find_areas(context.cube, [label])
            typical[named.groups.index == named.positions[0]] = False
    if atypical:
        context.notes.steps.append(f"Carried on no past migration for {listing(atypical)}.")
    return typical


def _aligned(census: xr.Dataset, cube: xr.Dataset) -> np.ndarray:
    """The last date of ``census``, in the areas and age groups of ``cube``."""
    if tuple(census["sex"].values) != SEXES:
        raise InputError("it does not give both sexes", fix="Give a census by sex and age")
    ages = age_membership(list(census["age"].values), list(cube["age"].values))
    positions = find_areas(cube, census["area"].values, "area").positions
    refuse_repeats(census["area"].values, positions)
    if len(missing := np.delete(cube["name"].values, positions)):
        raise InputError(f"it has no counts for {listing(missing)}", fix="Give every area")
    return (census["population"].values[..., -1] @ ages.astype(float))[np.argsort(positions)]
