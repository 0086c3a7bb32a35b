"""Generated rates for the cohort component methods, and a check of their accounts."""

import numpy as np
import pandas as pd

from popcube.methods.project import project

AGES = [0, 1, *range(5, 90, 5)]
MX = [0.04, 0.003, *(0.001 + 0.00006 * np.exp(0.09 * (age + 2.5)) for age in AGES[2:])]
MORTALITY = pd.DataFrame(
    [
        (sex, age, mx * factor)
        for sex, factor in (("male", 1.2), ("female", 1.0))
        for age, mx in zip(AGES, MX, strict=True)
    ],
    columns=["sex", "age", "mx"],
)
FERTILITY = pd.DataFrame(
    {
        "age": [f"{age}-{age + 4}" for age in range(15, 50, 5)],
        "asfr": [0.07, 0.17, 0.16, 0.11, 0.06, 0.025, 0.005],  # a TFR of 3
    }
)


def table(columns, *rows):
    return pd.DataFrame(rows, columns=columns.split())


def projected(cube, years="2020:2030", method="cohort-component", **options):
    options = {"mortality": MORTALITY, "fertility": FERTILITY, **options}
    return project(cube, method=method, years=years, **options)


def unexplained(cube):
    """The change in each area's population that its stored components do not account for."""
    change = cube["population"].sum(["sex", "age"]).diff("year")
    booked = cube["births"] - cube["deaths"] + cube["net_migrants"] + cube.get("adjustment", 0)
    return abs(change - booked).max().item()
