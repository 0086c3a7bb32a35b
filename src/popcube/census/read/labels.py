"""Canonical labels of ages and sexes."""

from popcube.cube.ages import age_bounds, age_label
from popcube.errors import InputError


def parse_age(label: object) -> str:
    """An age group's canonical label."""
    return age_label(*age_bounds(str(label)))


def parse_sex(label: object) -> str:
    """``male`` or ``female``."""
    sex = {"m": "male", "f": "female"}.get(word := str(label).strip().lower(), word)
    if sex not in ("male", "female"):
        raise InputError(f"{label!r} is not a sex", fix="Write male or female")
    return sex
