"""Fit `bayes` to countries simulated from its own model, and count how often it covers the truth.

The size is Alexander and Alkema's: 47 areas in 35 districts, 10% samples of four censuses with
their migration questions, and only the last census seen by area. The process is written out here
apart from the model's code, so that a fault in either shows.

    python scripts/validation/bayes_simulation.py [--seeds 1 2 3 4] [--sampler-seeds 101 102]
"""

import argparse
import sys
import time
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit

from popcube.cube.schema import make_cube
from popcube.methods.bayes.nation import cohort_logits, principal_components
from popcube.methods.project import project
from popcube.sources.wpp import read_wpp

STARTS = np.arange(15, 50, 5)
AGES = [f"{x}-{x + 4}" for x in STARTS]
YEARS = np.arange(1979, 2020, 5)
CENSUSES, LAUNCH = [1979, 1989, 1999, 2009], 2009
DISTRICT = np.repeat(np.arange(35), [1] * 26 + [2] * 6 + [3] * 3)
AREAS = np.array([f"A{i:02}" for i in range(len(DISTRICT))])
DISTRICTS = np.array([f"D{i:02}" for i in range(35)])
SAMPLE = 0.1
# None is the median of its prior.
SCALES = {
    "mortality_level": 0.2,
    "mortality_walk": 0.08,
    "multiplier": 0.02,
    "first_ages": 0.07,
    "entry_drift": 0.03,
    "entry_walk": 0.03,
    "national_shock": 0.012,
    "in_walk": 0.06,
    "out_walk": 0.04,
}


def nation():
    """Kenya's mortality on two components, and its women as they would be with no migration."""
    wpp = read_wpp(country="Kenya").sel(sex="female")
    mx = wpp["mx"].sel(mortality_age=[*STARTS, 50]).interp(period=YEARS).values.T
    past = wpp["mx"].sel(mortality_age=[*STARTS, 50], period=slice(None, LAUNCH + 7)).values.T
    mean, components = principal_components(cohort_logits(past, len(AGES)))
    logits = mean + (cohort_logits(mx, len(AGES)) - mean) @ components.T @ components
    people = wpp["population"].sel(age=AGES).interp(year=YEARS).values.T
    for t in range(1, len(YEARS)):
        people[t, 1:] = (people[t - 1] * (1 - expit(logits[t - 1])))[:-1]
    return people, logits, components


def country(rng, national, logits, components):
    """True people (area, year, age) and five-year flows (in or out, area, year, age)."""
    areas, dates, ages = len(AREAS), len(YEARS), len(AGES)

    def noise(scale, *shape):
        return rng.normal(0, SCALES[scale], shape)

    walk = noise("mortality_walk", areas, dates, 2).cumsum(1) @ components
    dying = expit(logits + noise("mortality_level", areas, 1, 1) + walk)
    people = np.empty((areas, dates, ages))
    shares = np.exp(rng.normal(0, 0.6, (areas, 1)) + noise("first_ages", areas, ages).cumsum(1))
    people[:, 0] = national[0] * shares / shares.sum(0)

    bends = np.stack([noise("in_walk", areas, dates), noise("out_walk", areas, dates)])
    bends[..., 0] = 0
    first = 0.15 * people[:, 0].sum(-1, keepdims=True) * rng.lognormal(0, 0.4, (2, areas, 1))
    profiles = np.array([5, 7, 5, 3, 2, 1.2, 0.8]) * rng.lognormal(0, 0.25, (2, areas, 1, ages))
    totals = first * np.exp(bends.cumsum(-1).cumsum(-1))
    flows = totals[..., None] * profiles / profiles.sum(-1, keepdims=True)

    drift = noise("entry_drift", areas)
    differences = np.diff(np.eye(ages), axis=0)
    for t in range(dates - 1):
        zeta = noise("multiplier", areas, ages - 1)
        multiplier = np.exp(zeta @ np.linalg.pinv(differences).T)
        stayed = (people[:, t] + flows[0, :, t] - flows[1, :, t]) * (1 - dying[:, t])
        people[:, t + 1, 1:] = (stayed * multiplier)[:, :-1]
        growth = national[t + 1, 0] / national[t, 0] * np.exp(drift + noise("entry_walk", areas))
        people[:, t + 1, 0] = people[:, t, 0] * growth
        people[:, t + 1] *= np.exp(noise("national_shock", ages))
    return people, flows


def constrained_country(rng, national, *mortality):
    """The first simulated country that keeps the paper's two hard constraints."""
    while True:
        people, flows = country(rng, national, *mortality)
        net, total = flows[0] - flows[1], people.sum(0)
        gaps = np.abs([total / national - 1, net.sum(0) / total])
        if gaps.max() < 0.1 and (people + net > 0.2 * people).all() and people.min() > 0:
            return people, flows


def sampled(rng, people, year):
    """A weighted sample's counts and their area codes: by district before the launch."""
    counts = rng.poisson(SAMPLE * people[:, list(YEARS).index(year)]) / SAMPLE
    if year == LAUNCH:
        return pd.DataFrame(counts, AREAS, AGES)
    return pd.DataFrame(counts, columns=AGES).groupby(DISTRICTS[DISTRICT]).sum()


def fitted(rng, people, flows, national, **options):
    def cube(years, **more):
        tables = [sampled(rng, people, year) for year in years]
        counts = np.stack(tables, axis=-1)[:, None]
        return make_cube(counts, area=tables[0].index, sex=["female"], age=AGES, year=years, **more)

    def one_year(flow):
        tables = {year: sampled(rng, flow / 5, year).stack() for year in CENSUSES}
        return pd.concat(tables, names=["year", "area", "age"])

    migration = pd.DataFrame(
        {"in_migrants": one_year(flows[0]), "out_migrants": one_year(flows[1])}
    )
    series = pd.DataFrame(national, YEARS, AGES).stack().rename_axis(["year", "age"])
    return project(
        cube([LAUNCH], parents={"district": DISTRICTS[DISTRICT]}),
        method="bayes",
        years=YEARS,
        earlier=cube(CENSUSES[:-1]),
        earlier_level="district",
        migration=migration.reset_index(),
        sample_fraction=SAMPLE,
        national=series.rename("population").reset_index(),
        country="Kenya",
        **options,
    )


def scores(cube, people, flows):
    truth = people.swapaxes(1, 2)[:, None]
    inside = (cube["population_lower"] <= truth) & (truth <= cube["population_upper"])
    row = {
        "covered": inside.mean(),
        "to 2009": inside.sel(year=slice(None, LAUNCH)).mean(),
        "after 2009": inside.sel(year=slice(LAUNCH + 1, None)).mean(),
    }
    yearly = flows.sum(-1)[..., YEARS <= LAUNCH] / 5
    for way, true in {"in": yearly[0], "out": yearly[1], "net": yearly[0] - yearly[1]}.items():
        quantiles = cube[f"{way}_migrants_quantiles"].sel(year=slice(None, LAUNCH))
        lower, median, upper = quantiles.sel(quantile=[0.05, 0.5, 0.95]).values
        row[f"{way} covered"] = np.mean((lower <= true) & (true <= upper))
        if way == "net":
            row["net correlation"] = np.corrcoef(median.ravel(), true.ravel())[0, 1]
        else:
            row[f"{way} median error"] = np.median(np.abs(median / true - 1))
    shown = ("max_rhat", "min_ess_bulk", "divergences", "iterations")
    shown += ("scales_max_rhat", "leapfrog_steps")
    row |= {name: value for name, value in cube.attrs["diagnostics"].items() if name in shown}
    return {name: float(value) for name, value in row.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3, 4])
    parser.add_argument(
        "--sampler-seeds", type=int, nargs="+", help="refit each country with these"
    )
    parser.add_argument("--acceptance", type=float, default=0.85)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--fit", choices=["nuts", "quick"], default="nuts")
    arguments = parser.parse_args()
    national, *mortality = nation()
    rows, scales = {}, {"true": SCALES}
    for seed, sampler_seed in product(arguments.seeds, arguments.sampler_seeds or [None]):
        rng, started = np.random.default_rng(seed), time.process_time()
        people, flows = constrained_country(rng, national, *mortality)
        cube = fitted(
            rng,
            people,
            flows,
            national,
            fit=arguments.fit,
            acceptance=arguments.acceptance,
            draws=arguments.draws,
            seed=seed if sampler_seed is None else sampler_seed,
        )
        run = seed if sampler_seed is None else f"{seed}/{sampler_seed}"
        rows[run] = scores(cube, people, flows) | {"CPU seconds": time.process_time() - started}
        scales[run] = cube.attrs["method"]["scales"]
        print(f"seed {run}: {rows[run]}", file=sys.stderr)
    table = pd.DataFrame(rows)
    print("90% intervals and diagnostics, by seed")
    print(table.assign(mean=table.mean(axis=1)).round(3).to_string())
    print("\nScales, true and estimated")
    print(pd.DataFrame(scales).round(3).to_string())


if __name__ == "__main__":
    main()
