"""The table of HIV parameters, and users' changes to it."""

from collections.abc import Iterable
from importlib.resources import files

import numpy as np
import pandas as pd

from popcube.errors import InputError, choose_from
from popcube.methods.cohort.tables import Context
from popcube.tables.files import Table
from popcube.tables.side_tables import read_frame

RISKS = ("high", "medium", "low")  # a fourth group is not at risk


class Parameters(dict[str, float]):
    """Values by name."""

    def each(self, pattern: str, keys: Iterable[object]) -> np.ndarray:
        """The values whose names are ``pattern`` with each key in its braces."""
        return np.array([self[pattern.format(key)] for key in keys])


def parameter_table() -> pd.DataFrame:
    """Every parameter with its value, bounds, meaning and source.

    >>> parameter_table().loc["median_survival", ["value", "source"]].to_dict()
    {'value': 13.8, 'source': 'Nthenge 2018'}
    """
    with files(__package__).joinpath("parameters.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, index_col="name")


def read_parameters(context: Context, changes: dict[str, float] | Table | None) -> Parameters:
    """The shipped values, with the rows of ``changes`` in place of their own."""
    table = parameter_table()
    values = Parameters(table["value"].to_dict())
    if changes is None:
        return values
    with context.reading("parameters", changes):
        if isinstance(changes, dict):
            changes = pd.DataFrame(changes.items(), columns=["name", "value"])
        rows = read_frame(changes, required=["name", "value"], numeric=["value"])
        names = rows["name"].str.strip().str.casefold()
        for name, value, again in zip(names, rows["value"], names.duplicated(), strict=True):
            if name not in values:
                raise InputError(f"there is no parameter {name!r}", fix=choose_from(name, values))
            if again:
                raise InputError("it is given twice", place=name, fix="Keep one of the rows")
            least, most = table.loc[name, ["least", "most"]]
            if not least <= value <= most:
                cause = "the value is blank" if np.isnan(value) else f"the value is {value:g}"
                raise InputError(cause, place=name, fix=f"Give one from {least:g} to {most:g}")
            values[name] = float(value)
        _check_shares(values)
    changed = [f"{n} = {v:g}" for n, v in values.items() if v != table.loc[n, "value"]]
    if changed:
        context.notes.steps.append(f"Changed the HIV parameters {', '.join(changed)}.")
    return values


def _check_shares(values: Parameters) -> None:
    if (total := values.each("share_{}", RISKS).sum()) > 1 + 1e-9:
        raise InputError(f"the risk groups' shares sum to {total:g}", fix="Keep their sum within 1")
    wholes = {f"mixing_{risk}_{{}}": RISKS for risk in RISKS} | {"stage_{}_time": tuple("1234")}
    for pattern, keys in wholes.items():
        if abs((total := values.each(pattern, keys).sum()) - 1) > 0.005:
            raise InputError(f"{pattern.format('*')} sum to {total:g}", fix="Make them sum to 1")
