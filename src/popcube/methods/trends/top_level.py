"""The country's own projection, for share methods that are given no controls."""

import numpy as np

from popcube.cube.hierarchy import grouping
from popcube.cube.record import Notes
from popcube.cube.schema import TOTAL
from popcube.errors import InputError, listing
from popcube.kernels.groups import divide
from popcube.kernels.interpolation import between_anchors, blend_anchors
from popcube.methods.controls.control import FREE, Control, Controls
from popcube.methods.engine.parts import Censuses, Structure
from popcube.methods.trends.hamilton_perry import hamilton_perry
from popcube.plain_words import Explained

_NOTABLE_SHARE = 0.02  # of the people


def _by_cohorts(country: Censuses) -> Structure | None:
    """Hamilton-Perry, only where it needs no approximation that the user did not ask for."""
    try:
        return hamilton_perry(country, adjust_gap=False) if country.cube.sizes["sex"] > 1 else None
    except InputError:
        return None


def project_top_level(censuses: Censuses) -> Controls:
    """The country by Hamilton-Perry where its censuses allow that, or else by its growth rate."""
    if len(censuses.times) < 2:
        raise InputError(
            "one census shows no growth, so there is nothing to take shares of",
            fix="Give controls (--controls), or add an earlier census",
        )
    cube = censuses.cube
    counts = censuses.survey.national[None]
    first = cube.isel(area=[0]).assign_attrs(levels=[TOTAL])
    since = np.maximum(censuses.targets, censuses.times[0])
    structure = _by_cohorts(Censuses(first, counts, censuses.times, since, Notes()))
    if structure is None:
        base, launch = counts[..., -2].sum(), counts[..., -1].sum()
        elapsed = (censuses.targets - censuses.times[-1]) / np.diff(censuses.times)[-1]
        values = launch * (divide(launch, base, 1.0) or 1.0) ** elapsed[None]
        how = "its total at the growth rate between the last two censuses"
    else:
        anchors = structure.anchors(*structure.inputs).reshape(len(structure.times), 1, -1)
        values = blend_anchors(anchors, *between_anchors(structure.times, since))
        # Cohorts cannot be followed back from the first census, so it shrinks as it later grew.
        growth = divide(counts[..., 1].sum(), counts[..., 0].sum(), 1.0) or 1.0
        values = (
            values * growth ** ((censuses.targets - since) / np.diff(censuses.times)[0])[:, None]
        )
        how = "by Hamilton-Perry, by sex and age"
    control = Control(TOTAL, grouping(cube, TOTAL), values, np.full(values.shape[:2], FREE))
    warning = Explained(
        "No controls were given, so the top level (the whole country) was projected from the "
        f"censuses: {how}.",
        "No official projection was given, so the country grows as between its censuses.",
    )
    notes = Notes(warnings=[warning, *_of_uncounted(censuses)])
    by_age, totals = (control, None) if control.by_age else (None, control)
    return Controls(by_age, totals, notes, projected=True)


def _of_uncounted(censuses: Censuses) -> list[str]:
    """A region that the earlier census missed would pass for the whole country's growth."""
    before, launch = censuses.totals[:, -2:].T
    if (share := divide(launch[before == 0].sum(), launch.sum())) <= _NOTABLE_SHARE:
        return []
    names = listing(censuses.cube["name"].values[(before == 0) & (launch > 0)])
    return [
        Explained(
            f"The census of {censuses.cube['year'].values[-2]} counts nobody in {names}, home to "
            f"{share:.0%} of the people. Unless they were counted in other areas, the country's "
            "growth is overstated."
        )
    ]
