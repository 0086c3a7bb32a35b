"""Run the catalog kenya-wra, and print its time, peak memory, diagnostics and national totals.

python scripts/validation/bayes_kenya.py [--out DIR]
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import popcube


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, help="keep the run here")
    with tempfile.TemporaryDirectory() as scratch:
        out = parser.parse_args().out or Path(scratch, "kenya-wra")
        started = time.perf_counter()
        command = [sys.executable, "-m", "popcube", "run", "kenya-wra", "--out", out]
        subprocess.run(command, check=True)
        seconds = time.perf_counter() - started
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
        print(f"{seconds:.0f} s, {used.ru_utime + used.ru_stime:.0f} CPU s, {peak:.2f} GB at most")
        cube = popcube.open_cube(out / "cube.zarr").sel(year=list(range(2009, 2035, 5)))
        print(cube.attrs["diagnostics"])
        totals = popcube.interval(cube, level="total").isel(area=0)
        totals["women"] = cube["population"].sum(("area", "sex", "age"))
        print(totals.to_dataframe()[["women", "lower", "upper"]].round().astype(int).to_string())


if __name__ == "__main__":
    main()
