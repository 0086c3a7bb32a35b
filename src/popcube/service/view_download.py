"""What a map shows, as the columns of a file: one quantity, and what it is compared with."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from popcube.exports.columns import count_name, indicator_name
from popcube.service.classes import compared
from popcube.service.numbers import numbers_of
from popcube.service.queries import Selection
from popcube.service.refusals import Refusal, one_of
from popcube.service.runs import Run


class InView(Selection):
    view: bool = Field(
        False, description="Give only the one `indicator`, or the people of that `sex` and `age`."
    )
    since: int | None = Field(None, description="With `view`: a year to compare with.")
    versus: str | None = Field(None, description="With `view`: a scenario to compare with.")


class View(NamedTuple):
    columns: dict[str, Any]
    titles: dict[str, str]
    shaded: str


def view_of(run: Run, level: str, rows: np.ndarray, year: int, query: InView) -> View:
    """The columns are named for the quantity, so that none can be taken for another's."""
    if query.since is not None and query.versus is not None:
        raise Refusal(400, "compare with a year or a scenario, not both.", parameter="versus")
    asked = query.indicator or "population"
    who: Any = query.model_dump(include={"scenario", "sex", "age"})
    numbers = numbers_of(run, level, asked, bounds=True, **who)
    own, people, table = numbers.name, numbers.people, numbers.table(rows, year)
    name = count_name(people.sex, people.age) if own == "population" else indicator_name(own)
    kind, view = "Int64" if own in numbers.integers else float, View({}, {}, name)

    def add(column: str, title: str, values: np.ndarray, kind: Any = kind) -> None:
        view.columns[column], view.titles[column] = pd.Series(values[:, 0]).astype(kind), title

    for key, about in numbers.declared.items():
        if own in (key, about.bound_of):
            add(name + key.removeprefix(own), f"{about.title} ({about.units}), {year}", table[key])
    if query.since is not None:
        one_of("since", query.since, numbers.years)
        other, before = str(query.since), numbers.values(rows, query.since)
    elif query.versus is not None:
        one_of("versus", query.versus, run.scenarios)
        theirs = numbers_of(run, level, asked, **who | {"scenario": query.versus})
        other, before = query.versus, theirs.values(rows, year)
    else:
        return view
    change = f"{numbers.title}, {year}: difference from {other}"
    add(indicator_name(f"{name} {other}"), f"{numbers.title} ({numbers.units}), {other}", before)
    add(f"{name}_change", f"{change} ({numbers.units})", table[own] - before)
    if numbers.is_count:
        add(f"{name}_change_percent", f"{change} (%)", compared(table[own], before, True), float)
    return view._replace(shaded=list(view.columns)[-1])
