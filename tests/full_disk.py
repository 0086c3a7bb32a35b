"""Write each format, and a run, with too little room. Run by test_nothing_lost.py in a process.

Room is taken away by a limit on the size of files. With ``fill`` the disk itself is filled, so give
that only a folder on a small disk of its own.
"""

import json
import resource
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path

from maps import squares
from samples import sample_cube, tidy

import popcube
from popcube.exports.formats import FORMATS

BLOCK = 4096
CUBES = [sample_cube(areas=40, seed=seed) for seed in (0, 1)]
POLYGONS = squares(CUBES[0])


def contents(folder):
    return {str(file): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@contextmanager
def room_for(size, folder, fill):
    filler, usual = folder.parent / "filler", resource.getrlimit(resource.RLIMIT_FSIZE)
    if fill:
        filler.write_bytes(bytes(max(shutil.disk_usage(folder).free - size, 0)))
    else:
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        filler.unlink(missing_ok=True)


def faults(write, folder, steps, fill):
    """What goes wrong with room for a part of the output, up to all but its last block."""
    folder.mkdir()
    with room_for(2**30, folder, fill=False):  # under a limit, NetCDF takes a way that needs less
        write(1)
    sizes = [len(each) for each in contents(folder).values()]
    needed = sum(-(-size // BLOCK) * BLOCK for size in sizes) - BLOCK if fill else max(sizes) - 40
    needed -= BLOCK * (fill and folder.name == "runs")  # links.csv follows the swap
    write(0)
    before = contents(folder)
    for step in range(steps):
        try:
            with room_for(needed * (steps - step) // steps, folder, fill):
                write(1)
            said = "it was written"
        except Exception as error:
            said = f"{type(error).__name__}: {error}"
        if not said.startswith("InputError") or "no room" not in said or contents(folder) != before:
            yield f"{folder.name}, step {step}: {said}"
            before = contents(folder)
    shutil.rmtree(folder)


def main(root, steps, fill):
    found = []
    for suffix in sorted(FORMATS.keys() - {".tiff"}):
        out, more = root / suffix[1:] / f"a{suffix}", {"cell_km": 10} if suffix == ".tif" else {}

        def export(version, out=out, more=more):
            popcube.export(CUBES[version], out, boundaries=POLYGONS, years=2019, **more)

        found += faults(export, out.parent, steps, fill)
    POLYGONS.to_file(root / "areas.geojson")
    for version, cube in enumerate(CUBES):
        tidy(cube).to_csv(root / f"{version}.csv", index=False)
        Path(root, f"{version}.toml").write_text(
            f'[[census]]\ntable = "{version}.csv"\n[boundaries]\npolygons = "areas.geojson"\n'
            '[projection]\nmethod = "linear"\nyears = "2020:2025"\n',
            encoding="utf-8",
        )

    def run(version):
        popcube.run(root / f"{version}.toml", out=root / "runs" / "run")

    return [*found, *faults(run, root / "runs", steps, fill)]


if __name__ == "__main__":
    print(json.dumps(main(Path(sys.argv[1]), int(sys.argv[2]), "fill" in sys.argv), indent=1))
    sys.stdout.flush()
