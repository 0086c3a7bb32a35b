"""A small country for the Bayesian model's tests, and a stand-in for its sampler."""

import numpy as np
import pandas as pd

from popcube.cube.schema import make_cube
from popcube.methods.bayes import model
from popcube.methods.bayes.sampling import Posterior

AGES = ["15-19", "20-24", "25-29", "30-34"]
SIZES = np.array([4000, 9000, 6000, 20000])
GROWTH = np.array([0.0, 0.01, 0.02, 0.01])  # a year
PYRAMID = np.array([1, 0.95, 0.9, 0.85])


def people(year):
    """Women by area and age. Each area grows at its own steady rate."""
    return np.outer(SIZES * np.exp(GROWTH * (year - 2020)), PYRAMID)


def census(years=(2010, 2020)):
    """Ages 10-39, of which the model takes the middle. There are half as many men."""
    women = np.pad(np.stack([people(year) for year in years], -1), [(0, 0), (1, 1), (0, 0)], "edge")
    return make_cube(
        np.rint(np.stack([women / 2, women], axis=1)).astype(int),
        area=["01", "02", "03", "04"],
        name=["Ash", "Birch", "Cedar", "Dale"],
        parents={"parent": ["N", "S", "N", "W"]},
        age=["10-14", *AGES, "35-39"],
        year=years,
    )


def national():
    rows = [
        (year, age, count)
        for year in range(1995, 2041, 5)
        for age, count in zip(AGES, people(year).sum(0), strict=True)
    ]
    return pd.DataFrame(rows, columns=["year", "age", "population"])


def mortality():
    rows = [
        (year, age, 0.002 * 1.3**i * 0.98 ** (year - 2000))
        for year in (2000, 2010, 2020, 2030)
        for i, age in enumerate(AGES)
    ]
    return pd.DataFrame(rows, columns=["year", "age", "mx"])


def migration(year=2020, areas=("01", "02", "03", "04")):
    rows = [
        (year, area, age, 100.0 * (i + 1), 80.0) for i, area in enumerate(areas) for age in AGES
    ]
    return pd.DataFrame(rows, columns=["year", "area", "age", "in_migrants", "out_migrants"])


def guessed_posterior(inputs, *, draws=100, spread=0.02):
    """Independent draws round the model's first guess, with every scale at 0.03."""
    rng = np.random.default_rng(0)
    flat = [rng.normal(part, spread, (draws, *part.shape)) for part in model.first_guess(inputs)]
    scales = {name: np.full(draws, 0.03) for name in model.SCALES}
    flat.append(np.stack([model.no_outliers(inputs)] * draws))
    return Posterior(model.unpack(inputs, *flat), scales, settled=True)
