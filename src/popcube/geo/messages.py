"""Warnings that list areas."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from popcube.errors import listing
from popcube.plain_words import Explained, Weight


def naming(
    text: str, names: pd.Series, weight: Weight = "decision", details: Sequence[str] = ()
) -> list[str]:
    """``text`` and the ``names``, if there are any. The log's wording has their codes too.

    >>> [warning] = naming("Not drawn", pd.Series({"02": "Kwale", "Lamu": "Lamu"}))
    >>> warning, warning.plain
    ('Not drawn: 02 Kwale, Lamu.', 'Not drawn: Kwale, Lamu.')
    """
    if names.empty:
        return []
    names = names.astype(object)
    shown = names + np.array(details, object) if details else names
    codes = np.where(names == names.index, "", names.index.astype(object) + " ")
    return [Explained(f"{text}: {listing(codes + shown)}.", f"{text}: {listing(shown)}.", weight)]
