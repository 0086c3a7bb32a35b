"""Small generated cubes for tests."""

import numpy as np

from popcube.cube.ages import age_groups
from popcube.cube.schema import make_cube


def sample_cube(areas=6, parents=2, years=(2009, 2019), open_age=80, size=400, seed=0, width=5):
    """Areas 001, 002, ... in parents P1, P2, ..., with young pyramids that grow."""
    rng = np.random.default_rng(seed)
    ages = age_groups(width, open_age)
    pyramid = np.exp(-0.03 * width * np.arange(len(ages)))[:, None]
    growth = np.exp(rng.normal(0.02, 0.01, (areas, 1, 1, 1)) * (np.array(years) - years[0]))
    mean = size * rng.lognormal(0, 0.5, (areas, 1, 1, 1)) * pyramid * growth
    return make_cube(
        rng.poisson(np.repeat(mean, 2, axis=1)),
        area=[f"{i + 1:03}" for i in range(areas)],
        name=[f"Area {i + 1}" for i in range(areas)],
        parents={"parent": [f"P{i * parents // areas + 1}" for i in range(areas)]},
        age=ages,
        year=years,
    )


def tidy(cube):
    """A cube as a tidy table."""
    table = cube["population"].to_dataframe().reset_index()
    columns = ["area", "name", "parent", "year", "sex", "age", "population"]
    return table[[column for column in columns if column in table]]
