"""What a backtest found: each method's errors, and the methods in order."""

from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from popcube.evaluation import measures
from popcube.evaluation.measures import Scores


@dataclass(frozen=True)
class Trial:
    """One held-out date, and the last date that the methods saw."""

    launch: int
    target: int


@dataclass(frozen=True)
class Result:
    """One method's errors, over all trials together."""

    method: str
    options: dict[str, Any]
    summary: Scores
    by_trial: list[Scores]
    by_size: list[Scores]
    by_sex: list[Scores]
    by_age: list[Scores]
    areas: dict[str, np.ndarray]  # measures.by_area and `scored`; each trial's areas in turn
    steps: list[str]
    warnings: list[str]
    part: str | None = None  # the people that it forecasts, if not all
    posterior: list[Scores] = field(default_factory=list)


@dataclass(frozen=True)
class Backtest:
    """Methods ranked by their mean age-sex error. docs/accuracy.md defines the measures."""

    cube: xr.Dataset
    trials: list[Trial]
    results: list[Result]  # best first; those that forecast only some people come last
    skipped: dict[str, str]  # each method that could not run, and why
    controls: dict[str, Any] | None
    min_population: float
    notes: list[str]

    @property
    def table(self) -> pd.DataFrame:
        """One row for each method, best first."""
        return pd.DataFrame([{"method": r.method, **r.summary} for r in self.results]).set_index(
            "method"
        )

    def by_area(self) -> pd.DataFrame:
        """One row for each method, trial and area."""
        return pd.concat(
            [self._areas(result).assign(method=result.method) for result in self.results]
        ).set_index(["method", "target", "area"])

    def ranks(self) -> list[int | None]:
        """Each result's place. A forecast of only some people cannot be ranked with the rest."""
        return [None if r.part else place for place, r in enumerate(self.results, 1)]

    def describe(self) -> str:
        """What was forecast, from what."""
        years = self.cube["year"].values
        if len(self.trials) == 1:
            known = ", ".join(map(str, years[years <= self.trials[0].launch]))
            what = f"{self.trials[0].target} held out and forecast from {known}"
        else:
            pairs = ", ".join(f"{trial.launch} to {trial.target}" for trial in self.trials)
            what = f"{len(self.trials)} dates held out in turn ({pairs})"
        return f"{self.cube.sizes['area']:,} areas; {what}."

    def to_dict(self, *, by_area: bool = False) -> dict[str, Any]:
        """Plain JSON. A measure that does not exist is null."""
        methods = []
        for result, rank in zip(self.results, self.ranks(), strict=True):
            entry = {"method": result.method, "rank": rank, **result.summary}
            for name in ("part", "options", "by_trial", "by_size", "by_sex", "by_age"):
                entry[name] = getattr(result, name)
            entry |= {"steps": result.steps, "warnings": result.warnings}
            if result.posterior:
                entry["posterior"] = result.posterior
            if by_area:
                rows = self._areas(result).astype(object)
                entry["by_area"] = rows.where(rows.notna(), None).to_dict("records")
            methods.append(entry)
        return {
            "notice": self.cube.attrs.get("notice"),
            "areas": self.cube.sizes["area"],
            "years": self.cube["year"].values.tolist(),
            "trials": [vars(trial) for trial in self.trials],
            "controls": self.controls,
            "min_population": self.min_population,
            "ranked_by": "age_sex_error",
            "methods": methods,
            "skipped": [{"method": name, "reason": why} for name, why in self.skipped.items()],
            "notes": self.notes,
        }

    def _areas(self, result: Result) -> pd.DataFrame:
        labels = {n: np.tile(self.cube[n].values, len(self.trials)) for n in ("area", "name")}
        targets = np.repeat([trial.target for trial in self.trials], self.cube.sizes["area"])
        grades = [measures.grade(mape) for mape in result.areas["mape"]]
        return pd.DataFrame({"target": targets, **labels, **result.areas, "grade": grades})

    def _repr_html_(self) -> str:
        table = self.table.to_html(float_format="{:,.2f}".format)
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        return f"<p>{escape(self.describe())}</p>{table}<ul>{notes}</ul>"

    def __repr__(self) -> str:
        return f"{self.describe()}\n{self.table.round(2)}"
