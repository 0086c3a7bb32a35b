"""Results that are possible, but more likely misread: shares, thousands, columns passed over."""

import re

import numpy as np

from popcube.cube.schema import SEXES
from popcube.errors import InputError, listing
from popcube.tables.areas.places import TablePlaces
from popcube.tables.assembly.sexes_and_ages import Tabulation
from popcube.tables.follow.cells import Cells
from popcube.tables.labels import TOTAL
from popcube.tables.reading import Reading, amount, option

_SMALL_COUNTRY = 200_000
_TINY_COUNTRY = 5000


def refuse_misreadings(
    tabulations: list[Tabulation], places: TablePlaces, cells: Cells, reading: Reading
) -> None:
    """Refuse, or warn of, what a table's tabulations make doubtful."""
    for tabulation in tabulations:
        _unread_columns(tabulation, reading)
        if not any(cells.scales) and not cells.are_records:
            _percentages(tabulation, reading)
    if tabulations and not any(cells.scales) and not cells.are_records:
        _thousands(max(tabulations, key=lambda tabulation: max(tabulation.years)), places, reading)


def _unread_columns(tabulation: Tabulation, reading: Reading) -> None:
    has_everyone = tabulation.sexes in (list(SEXES), [TOTAL])
    has_everyone &= tabulation.ages[0][0] == "0" and tabulation.ages[-1][-1] == "+"
    may_be_ages = tabulation.ages == ["0+"] and tabulation.sexes != [TOTAL]
    unread = [
        x for x in reading.unread if not has_everyone or (may_be_ages and re.search(r"\d", x))
    ]
    if not reading.unread or (reading.options.sex and not unread):
        return
    example = repr(f"{(unread or reading.unread)[0]}=female 5-9")
    explain = f"Say what each holds, as with {option('labels', example)}"
    if unread and not reading.options.sex:
        names, ignore = listing(unread, 8), option("ignore", "HEADER")
        raise InputError(
            f"some ages or sexes are missing, and the columns {names} are not understood",
            fix=f"{explain}; leave out those that count no people with {ignore}",
        )
    if tabulation.sexes == [TOTAL] or tabulation.ages == ["0+"]:
        reading.warn(
            f"The columns {listing(reading.unread)} are not understood, and may hold sexes or "
            f"ages. {explain}."
        )


def _percentages(tabulation: Tabulation, reading: Reading) -> None:
    sums = np.nansum(tabulation.counts, axis=2)
    in_hundreds = any(
        (np.abs(x - 100) < 1).all() for x in (sums, sums.sum(axis=1), sums.sum(axis=(0, 1)))
    )
    if in_hundreds and (tabulation.counts % 1 > 0).any():
        fix = f"Give numbers of people; if these are, give {option('scale', '1')}"
        reading.doubt("the counts add up to 100, and look like percentages", fix)


def _thousands(tabulation: Tabulation, places: TablePlaces, reading: Reading) -> None:
    """Estimates of persons have no decimals or many. One to three are the mark of thousands."""
    counts = np.nan_to_num(tabulation.counts[..., int(np.argmax(tabulation.years))])
    people = float(counts.sum())
    is_short = (counts % 1 > 0).any() and np.allclose(counts, counts.round(3), rtol=0, atol=1e-7)
    is_small = people < _SMALL_COUNTRY
    fix = f"Give {option('scale', '1000')} if they are, or --scale 1 if they are persons"
    cause = f"the table holds {amount(people)} people, so its counts may be in thousands"
    if is_short and not places.is_tidy and (is_small or places.are_countries):
        reading.doubt(cause, fix)
    elif (is_short and is_small) or (places.are_countries and people < _TINY_COUNTRY * len(counts)):
        reading.warn(f"{cause.capitalize()}. {fix}.", "decision")
