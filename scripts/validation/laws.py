"""Try the laws of a projection on many random cases.

    python scripts/validation/laws.py [COUNT [FIRST_SEED]]

With POPCUBE_DATA set, a quarter of the cases follow a country.
"""

import os
import sys
import traceback
from collections import Counter
from functools import cache
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))

from projection_laws import LAWS, kept_laws

from popcube.methods.controls import country

country.read_wpp = cache(country.read_wpp)  # it would take a sixth of the time


def main(count: int = 2000, first: int = 0) -> int:
    """Go on until ``count`` cases have given a projection. Returns how many broke a law."""
    tally: Counter[str] = Counter()
    seed = first
    while tally["projected"] < count:
        # The last two laws take the most projections, so only some cases try them.
        laws = [*LAWS[:3], *LAWS[3:4] * (seed % 3 == 0), *LAWS[4:] * (seed % 7 == 0)]
        try:
            kept = kept_laws(seed, with_country="POPCUBE_DATA" in os.environ, laws=laws)
        except Exception:
            print(f"Seed {seed}:", traceback.format_exc(limit=-2), flush=True)
            kept = ["broken"]
        tally.update([*kept, "projected" if kept else "refused"])
        seed += 1
        if seed % 100 == 0:
            print(f"{tally['projected']:,} cases by seed {seed}", file=sys.stderr)
    for name, cases in tally.items():
        print(f"{cases:6,} {name.replace('_', ' ')}")
    return tally["broken"]


if __name__ == "__main__":
    sys.exit(bool(main(*map(int, sys.argv[1:]))))
