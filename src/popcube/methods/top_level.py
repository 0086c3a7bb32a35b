"""The country's own projection, for share methods that are given no controls."""

from dataclasses import replace

import numpy as np

from popcube.cube.hierarchy import grouping
from popcube.cube.record import Notes
from popcube.cube.schema import TOTAL
from popcube.errors import InputError
from popcube.kernels.groups import divide
from popcube.kernels.tables import between_anchors, interpolate
from popcube.methods.controls import Control, Controls
from popcube.methods.hamilton_perry import hamilton_perry
from popcube.methods.parts import Censuses


def project_top_level(censuses: Censuses) -> Controls:
    """The country by Hamilton-Perry where its censuses allow that, or else by its growth rate."""
    if len(censuses.times) < 2:
        raise InputError(
            "one census shows no growth, so there is nothing to take shares of",
            fix="Give controls (--controls), or add an earlier census",
        )
    cube = censuses.cube
    counts = censuses.counts.sum(0, keepdims=True)
    first = cube.isel(area=[0]).assign_attrs(levels=[TOTAL])
    try:
        structure = hamilton_perry(replace(censuses, cube=first, counts=counts, notes=Notes()))
    except InputError:
        base, launch = counts[..., -2].sum(), counts[..., -1].sum()
        elapsed = (censuses.targets - censuses.times[-1]) / np.diff(censuses.times)[-1]
        values = launch * (divide(launch, base, 1.0) or 1.0) ** elapsed[None]
        how = "its total at the growth rate between the last two censuses"
    else:
        anchors = structure.anchors(*structure.inputs).reshape(len(structure.times), 1, -1)
        values = interpolate(anchors, *between_anchors(structure.times, censuses.targets))
        how = "by Hamilton-Perry, by sex and age"
    control = Control(TOTAL, grouping(cube, TOTAL), values)
    notes = Notes(
        warnings=[
            "No controls were given, so the top level (the whole country) was projected from the "
            f"censuses: {how}."
        ]
    )
    return Controls(control, None, notes) if control.by_age else Controls(None, control, notes)
