"""The table of HIV parameters, and users' changes to it."""

import re
from collections.abc import Iterable, Mapping
from importlib.resources import files
from typing import Literal

import numpy as np
import pandas as pd

from popcube.errors import InputError, choose_from
from popcube.methods.cohort.tables import Context
from popcube.tables import Table, read_frame

RISKS = ("high", "medium", "low")  # a fourth group is not at risk

ParameterSet = Literal["published", "thesis"]
# These shape the thesis's course of the disease, and mean nothing where CD4 counts are followed.
_THESIS_COURSE = re.compile(
    r"pace_by_age|stopped_mortality|survival_shape|vertical_transmission|fertility_.*"
    r"|stage_._(time|art_priority)|art_priority_(\d.*|stopped|children)"
)


class Parameters(dict[str, float]):
    """Values by name."""

    def each(self, pattern: str, keys: Iterable[object]) -> np.ndarray:
        """The values whose names are ``pattern`` with each key in its braces."""
        return np.array([self[pattern.format(key)] for key in keys])


def parameter_table() -> pd.DataFrame:
    """Every parameter with its value, the thesis's where that differs, bounds, meaning and source.

    >>> parameter_table().loc["median_survival", ["value", "thesis"]].to_dict()
    {'value': 9.9, 'thesis': 13.8}
    """
    with files(__package__).joinpath("parameters.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, index_col="name")


def shipped_parameters(named: ParameterSet = "published") -> Parameters:
    """One of the two sets of values."""
    table = parameter_table()
    values = table["thesis"].fillna(table["value"]) if named == "thesis" else table["value"]
    return Parameters(values.to_dict())


def read_parameters(
    context: Context, base: Mapping[str, float], changes: dict[str, float] | Table | None
) -> Parameters:
    """``base``, with the rows of ``changes`` in place of its own."""
    values = Parameters(base)
    if changes is None:
        return values
    with context.reading("parameters", changes):
        given = _checked(changes)
        values.update(given)
        changed = [name for name in given if given[name] != base[name]]
        if "follow_cd4" not in given and any(map(_THESIS_COURSE.fullmatch, changed)):
            values["follow_cd4"] = 0
        _check_shares(values)
    if listed := [f"{name} = {value:g}" for name, value in values.items() if value != base[name]]:
        context.notes.steps.append(f"Changed the HIV parameters {', '.join(listed)}.")
    return values


def _checked(changes: dict[str, float] | Table) -> dict[str, float]:
    if isinstance(changes, dict):
        changes = pd.DataFrame(changes.items(), columns=["name", "value"])
    rows = read_frame(changes, required=["name", "value"], numeric=["value"])
    table, given = parameter_table(), dict[str, float]()
    for name, value in zip(rows["name"].str.strip().str.casefold(), rows["value"], strict=True):
        if name not in table.index:
            raise InputError(f"there is no parameter {name!r}", fix=choose_from(name, table.index))
        if name in given:
            raise InputError("it is given twice", place=name, fix="Keep one of the rows")
        least, most = table.loc[name, ["least", "most"]]
        if not least <= value <= most:
            cause = "the value is blank" if np.isnan(value) else f"the value is {value:g}"
            raise InputError(cause, place=name, fix=f"Give one from {least:g} to {most:g}")
        given[name] = float(value)
    return given


def _check_shares(values: Parameters) -> None:
    if (total := values.each("share_{}", RISKS).sum()) > 1 + 1e-9:
        raise InputError(f"the risk groups' shares sum to {total:g}", fix="Keep their sum within 1")
    wholes = {f"mixing_{risk}_{{}}": RISKS for risk in RISKS} | {"stage_{}_time": tuple("1234")}
    for pattern, keys in wholes.items():
        if abs((total := values.each(pattern, keys).sum()) - 1) > 0.005:
            raise InputError(f"{pattern.format('*')} sum to {total:g}", fix="Make them sum to 1")
