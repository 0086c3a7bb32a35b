"""What a user waits for before any work is done."""

import subprocess
import sys
from functools import partial
from pathlib import Path

from bulk import cases
from bulk.jobs import WARM_UP
from bulk.measure import Settings, best, heading, row, verdict, with_bytecode

# Runs the command line, then prints how many functions Numba compiled, or -1 if it never loaded.
_WATCHED = """
import sys
from popcube.cli.main import main
try:
    main(sys.argv[1:])
except SystemExit as stop:
    assert not stop.code
compiled = -1
if "numba" in sys.modules:
    modules = [module for name, module in sys.modules.items() if name.startswith("popcube.")]
    kernels = [f for module in modules for f in vars(module).values() if hasattr(f, "py_func")]
    compiled = sum(sum(kernel.stats.cache_misses.values()) for kernel in kernels)
print(compiled)
"""


def waits(settings: Settings) -> None:
    heading("Starting up, in a new process each time")
    asking = best(
        partial(_python, settings.folder, "-m", "popcube", "--help"), 3 * settings.repeats
    ).wall
    row("popcube --help", f"{asking:.3f} s", verdict(asking < 0.3, "under 0.3 s"))
    seconds, compiled = _command(settings, 300, 10)
    row(
        "popcube project, 300 areas",
        f"{seconds:.2f} s",
        verdict(compiled < 0, "Numba is not loaded"),
    )
    seconds, compiled = _command(settings, *WARM_UP)
    cached = verdict(compiled == 0, "kernels load from the cache")
    row(f"popcube project, {WARM_UP[0]:,} areas", f"{seconds:.2f} s", cached)
    seconds, _ = _command(settings, settings.areas, settings.per_parent)
    row(f"popcube project, {settings.areas:,} areas", f"{seconds:.2f} s")


def _command(settings: Settings, areas: int, per_parent: int) -> tuple[float, int]:
    case = cases.stored(settings.folder, areas, per_parent)
    years = f"{cases.YEARS[0]}:{cases.YEARS[-1]}"
    run = partial(
        _python,
        settings.folder,
        *("-c", _WATCHED, "project", case.census, "--controls", case.controls),
        *("--method", settings.methods[0], "--years", years, "-o", settings.folder / "out.zarr"),
    )
    run()  # after an installation, the first large job fills the cache
    printed = []
    seconds = best(lambda: printed.append(run()), settings.repeats).wall
    return seconds, max(map(int, printed))


def _python(folder: Path, *arguments: object) -> str:
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=with_bytecode(folder))
    if done.returncode:
        raise SystemExit(done.stderr)
    return done.stdout
