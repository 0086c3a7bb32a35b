"""Time and peak memory of ``popcube ingest`` on generated tidy tables, and how fast it refuses.

    python scripts/benchmarks/reading.py [--rows 5000000]

Each case runs the command in a process of its own, so the figures include starting Python and
writing the cube. The exit code is 1 if a total is wrong or a bound is passed.
"""

import argparse
import gzip
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

SECONDS, GIGABYTES = 15, 1.5  # the most for 5 million rows
CELLS_PER_AREA = 2 * 2 * 17


def write_table(path, rows, fractional):
    """Write a tidy table of about ``rows`` rows; gives its people in the last year."""
    import numpy as np
    import pyarrow as pa
    from pyarrow import csv, parquet

    from popcube.cube.ages import age_groups

    areas = -(-rows // CELLS_PER_AREA)
    area, year, sex, age = np.indices((areas, 2, 2, 17), dtype=np.int32).reshape(4, -1)
    rng = np.random.default_rng(0)
    mean = rng.lognormal(5, 1, areas)[area] * np.exp(-0.15 * age)
    people = (mean * rng.lognormal(0, 0.1, len(mean))).round(6) if fractional else rng.poisson(mean)
    table = pa.table(
        {
            "area": pa.array([f"{i:07}" for i in range(areas)]).take(area),
            "name": pa.array([f"São Município {i}" for i in range(areas)]).take(area),
            "parent": pa.array([f"Region {i // 200}" for i in range(areas)]).take(area),
            "year": 2009 + 10 * year,
            "sex": pa.array(["male", "female"]).take(sex),
            "age": pa.array(age_groups()).take(age),
            "population": people,
        }
    )
    if path.suffix == ".parquet":
        parquet.write_table(table, path)
    else:
        with pa.output_stream(path) as file:
            csv.write_csv(table, file, csv.WriteOptions(quoting_style="none"))
    return people[year == 1].sum()


def write_bomb(path):
    """A small file that unpacks to 4 GB."""
    path.write_bytes(gzip.compress(b"1,1\n" * 2**22) * 256)


def write_sparse(path):
    """A small table whose labels imply a cube of a billion cells."""
    rows = (f"A{i},{1700 + i % 500},male,{i % 100},1\n" for i in range(20_000))
    path.write_text("area,year,sex,age,population\n" + "".join(rows))


def ingest(path):
    """Run the command; gives its exit code, messages, wall and CPU seconds, and peak gigabytes."""
    command = [sys.executable, "-m", "popcube", "ingest", path, "-o", path.parent / "cube.zarr"]
    start = time.perf_counter()
    with subprocess.Popen(command, stderr=subprocess.PIPE, encoding="utf-8") as process:
        said = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    seconds = time.perf_counter() - start
    return os.waitstatus_to_exitcode(status), said, seconds, usage.ru_utime + usage.ru_stime, peak


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=5_000_000)
    rows = parser.parse_args().rows
    cases = [("csv", rows // 100, False), ("csv", rows // 10, False), ("csv", rows, False)]
    cases += [("csv", rows, True), ("csv.gz", rows, False), ("parquet", rows, False)]
    faults = []
    print("| table | rows | wall s | CPU s | peak GB |\n|---|---|---|---|---|")
    # Tables are made in another process: a child's peak memory starts at its parent's.
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as maker,
    ):
        for suffix, size, fractional in cases:
            path = Path(folder) / f"table.{suffix}"
            people = maker.submit(write_table, path, size, fractional).result()
            code, said, wall, cpu, peak = ingest(path)
            name = suffix + ", fractional" * fractional
            print(f"| {name} | {size:,} | {wall:.1f} | {cpu:.1f} | {peak:.2f} |", flush=True)
            if code or f"{people:,.2f}".removesuffix(".00") + " in 2019" not in said:
                faults.append(f"{name} was misread: {said}")
            if size <= 5_000_000 and (wall > SECONDS or peak > GIGABYTES):
                faults.append(f"{name} took over {SECONDS} s or {GIGABYTES} GB")
        for name, write in (("unpacks to 4 GB", write_bomb), ("implies 1e9 cells", write_sparse)):
            write(path := Path(folder) / "refused")
            code, said, wall, cpu, peak = ingest(path)
            print(f"| refused: {name} | | {wall:.1f} | {cpu:.1f} | {peak:.2f} |", flush=True)
            if code != 2 or "limit" not in said:
                faults.append(f"a table that {name} was not refused: {said}")
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
