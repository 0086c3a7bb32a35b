"""CPU time of the method hiv on generated areas, each with a prevalence of its own.

    python scripts/benchmarks/hiv.py AREAS

Needs the public data, in the folder that POPCUBE_DATA names.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import popcube
from popcube.cube.ages import age_groups
from popcube.cube.schema import make_cube


def main(areas):
    rng, mean = np.random.default_rng(0), 2000 * np.exp(-0.15 * np.arange(17))[:, None]
    counts = rng.poisson(rng.lognormal(0, 0.5, (areas, 1, 1, 1)) * mean, (areas, 2, 17, 1))
    codes = np.arange(areas).astype(str)
    census = make_cube(counts, area=codes, age=age_groups(), year=[2019])
    percent = rng.lognormal(1.3, 0.5, areas).clip(0.3, 20)
    options = {
        "country": "Kenya",
        "prevalence": pd.DataFrame({"area": codes, "year": 2014, "prevalence": percent}),
        "world_bank": next(Path(os.environ["POPCUBE_DATA"]).glob("kenya/worldbank/*.csv")),
    }
    start = time.process_time()
    popcube.project(census, method="hiv", years="2020:2035", **options).compute()
    print(f"{areas:,} areas: {time.process_time() - start:.0f} s of CPU")


if __name__ == "__main__":
    main(int(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
