"""Time and peak memory of `popcube project --method cohort-component`, by the number of areas.

    python scripts/benchmarks/cohorts.py none|residual AREAS...

The first word is the option internal_migration.
The censuses are generated, and 31 years are written. Needs Linux, and the UN's files.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

_GENERATE = """
import sys, numpy as np, popcube
from popcube.cube.ages import age_groups
from popcube.cube.schema import make_cube
areas, rng = int(sys.argv[1]), np.random.default_rng(0)
mean = 200 * np.exp(-0.15 * np.arange(17))[:, None] * [1, 1.25]
counts = rng.poisson(rng.lognormal(0, 0.5, (areas, 1, 1, 1)) * mean, (areas, 2, 17, 2))
codes = np.arange(areas).astype(str)
popcube.save_cube(make_cube(counts, area=codes, age=age_groups(), year=[2010, 2020]), sys.argv[2])
"""


def measure(command):
    start = time.perf_counter()
    _, status, used = os.wait4(subprocess.Popen(command, stderr=subprocess.DEVNULL).pid, 0)
    if status:
        sys.exit(f"{' '.join(command)} failed")
    seconds, cpu = time.perf_counter() - start, used.ru_utime + used.ru_stime
    return f"{seconds:.0f} s, {cpu:.0f} s of CPU, {used.ru_maxrss / 2**20:.2f} GB"


def main(moves, *sizes):
    for areas in sizes:
        with tempfile.TemporaryDirectory() as folder:
            census, out = (str(Path(folder, name)) for name in ("census.zarr", "out.zarr"))
            subprocess.run([sys.executable, "-c", _GENERATE, areas, census], check=True)
            command = [sys.executable, "-m", "popcube", "project", census, "-o", out]
            command += ["--method=cohort-component", "--years=2021:2050", "--set=country=Kenya"]
            took = measure([*command, f"--set=internal_migration={moves}"])
            print(f"{int(areas):,} areas, internal_migration={moves}: {took}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) > 2 else sys.exit(__doc__)
