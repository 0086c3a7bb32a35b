"""Compare the totals that a table states with the sums of their parts."""

from collections.abc import Callable

import numpy as np

from popcube.errors import InputError, listing
from popcube.tables.reading import Reading, amount, many, option

_EXCESS = 0.01  # parts that exceed their totals by more than this are probably counted twice
_SHORTFALL = 0.05  # and if they fall this far short, some were probably not read


def check_totals(
    stated: np.ndarray,
    summed: np.ndarray,
    what: str,
    describe: Callable[[tuple[int, ...]], str],
    reading: Reading,
    selection: bool = False,
    rounding: float = 0,
) -> None:
    """Record that ``stated`` (NaN where not given) equals ``summed``, or say where it does not.

    A large gap is refused, unless the parts fall short and may be only a ``selection``.
    """
    given = ~np.isnan(stated)
    count = int(given.sum())
    if not count:
        return
    gap = np.where(given, summed - stated, 0.0)
    wrong = np.abs(gap) > 0.01 + 1e-9 * summed
    reading.note(f"Set aside {what}: {many(count, 'cell')}, used as a check.")
    if not wrong.any():
        reading.checks.append(
            f"The table's {what} equal the sums of their parts ({many(count, 'cell')})."
        )
        return
    worst = tuple(int(i) for i in np.unravel_index(np.argmax(np.abs(gap)), gap.shape))
    total, parts = amount(stated[worst]), amount(summed[worst])
    example = f"{describe(worst)} is given as {total}, and its parts sum to {parts}"
    excess = gap[gap > max(3, rounding)].sum()  # smaller gaps come from rounding
    shortfall = 0 if selection else -gap[gap < -max(3, rounding)].sum()
    too_far = max(excess / _EXCESS, shortfall / _SHORTFALL) > stated[given].sum()
    if too_far and shortfall and reading.unread and reading.options.totals == "check":
        raise InputError(
            f"the columns {listing(reading.unread, 8)} are not understood, so that {example}",
            fix="Say what each holds, as with "
            f"{option('labels', repr(reading.unread[0] + '=female 20-64'))}, or what one word of "
            "the headers means, if they are ages. If they count something else, leave them out "
            f"with {option('ignore', 'HEADER')}",
        )
    if too_far and reading.options.totals == "check":
        twice = "The parts count some people twice: leave those out with "
        twice += f"{option('ignore', 'LABEL')}, or correct the table"
        lost = "Some parts were not read or are not listed: check the recipe (--save-recipe). If "
        lost += f"you want only those, without the other people, give {option('totals', 'warn')}"
        if what == "totals of ages":
            lost += f". If the others' ages are unstated, give {option('expect_total', 'N')}"
        reading.doubt(
            f"the {what} are far from the sums of their parts: {example}",
            twice + ". Only if the totals themselves are wrong, give --totals warn"
            if excess / _EXCESS > shortfall / _SHORTFALL
            else lost,
        )
    reading.warn(
        f"The {what} differ from the sums of their parts in {int(wrong.sum()):,} of "
        f"{many(count, 'cell')}. The parts were kept. At worst, {example}.",
        "decision" if too_far else "background",
        f"Some of the census's own {what} differ from the sums of their parts, which were kept.",
    )
