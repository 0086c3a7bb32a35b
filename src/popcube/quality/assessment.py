"""What ``popcube check`` finds: indices for every area, and findings ranked worst first."""

import json
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.detail import details
from popcube.cube.hierarchy import aggregate, levels
from popcube.cube.schema import TOTAL, check_counts
from popcube.quality.faults import GRAVE, find_faults
from popcube.quality.indices import measure, un_band

_SHOWN = 10  # findings, in a notebook
# The columns of `indices`, with their headings and decimals in tables.
INDICES = {
    "population": ("People", 0),
    "sex_ratio": ("Sex ratio", 1),
    "sex_ratio_score": ("Sex ratio score", 1),
    "age_ratio_score_male": ("Age ratio score, males", 1),
    "age_ratio_score_female": ("Age ratio score, females", 1),
    "un_index": ("UN index", 1),
    "un_band": ("Band", 0),
    "whipple": ("Whipple", 0),
    "myers": ("Myers", 1),
    "myers_pas": ("Myers, PAS", 1),
    "growth": ("Growth, %", 2),
}


@dataclass(frozen=True, repr=False)
class Assessment:
    """The quality of a cube's censuses. ``indices`` and ``findings`` put the worst areas first."""

    indices: pd.DataFrame  # a row for each area and census
    total: pd.DataFrame  # the same columns for all areas together
    findings: pd.DataFrame  # area, name, year, rule, value, severity, finding
    notes: list[str]  # what could not be measured, and why
    cube: xr.Dataset
    measures: xr.Dataset  # the ratios behind the indices, by age, cohort and digit
    whole: xr.Dataset  # the same for all areas together

    @property
    def flagged(self) -> list[str]:
        """The codes of the areas with findings, worst first."""
        return list(self.findings["area"].unique())

    def summary(self) -> str:
        """One sentence on what was checked and found."""
        years = ", ".join(map(str, self.cube["year"].values))
        level = levels(self.cube)[0]
        areas = f"{self.cube.sizes['area']:,} area{'s' * (self.cube.sizes['area'] > 1)}"
        areas += "" if level == "area" else f" ({level})"
        grave = self.findings.loc[self.findings["severity"] > GRAVE, "area"].nunique()
        found = f"{len(self.flagged):,} with findings" + (f", {grave:,} grave" if grave else "")
        return f"Checked {areas} in {years}: {found}."

    def to_dict(self) -> dict[str, Any]:
        """The tables as plain JSON values; what is undefined is None."""
        tables = {"total": self.total, "findings": self.findings, "indices": self.indices}
        return {
            "level": levels(self.cube)[0],
            "years": self.cube["year"].values.tolist(),
            "notice": self.cube.attrs.get("notice"),
            "notes": self.notes,
            **{name: json.loads(table.to_json(orient="records")) for name, table in tables.items()},
        }

    def __repr__(self) -> str:
        return f"<{self.summary()} See .findings and .indices>"

    def _repr_html_(self) -> str:
        worst = self.findings[["name", "year", "finding"]].head(_SHOWN)
        table = worst.to_html(index=False, border=0, justify="left") if len(worst) else ""
        return f"<p>{escape(self.summary())}</p>{table}"


def assess(cube: xr.Dataset, *, level: str | None = None) -> Assessment:
    """Measure and judge every area of ``level``, by default the lowest."""
    cube = aggregate(cube[["population"]], level).compute()
    check_counts(cube, cube["population"].values)
    country = aggregate(cube, TOTAL)
    measures, whole = measure(cube), measure(country)
    findings = find_faults(measures, whole)
    by_sex = cube["year"].values[[len(detail.sexes) == 2 for detail in details(cube)]]
    findings = findings[(findings["rule"] != "sex-ratio") | findings["year"].isin(by_sex)]

    # A rule counts once for an area, and on a log scale, so that no single rule decides the order.
    gravest = findings.groupby(["area", "rule"])["severity"].max()
    score = (1 + np.log2(gravest)).groupby("area").sum()
    indices = _table(cube, measures)
    indices.insert(3, "score", indices["area"].map(score).astype(float).fillna(0))
    indices = indices.sort_values("score", ascending=False, kind="stable", ignore_index=True)
    areas = indices.drop_duplicates("area")[["area", "name"]]
    findings = areas.merge(findings.astype({"area": areas["area"].dtype}), on="area")
    notes = measures.attrs["notes"]
    if "launch_year" in cube.attrs:
        launch = cube.attrs["launch_year"]
        notes.insert(0, f"This cube is a projection: only {launch} is a census.")
    return Assessment(indices, _table(country, whole), findings, notes, cube, measures, whole)


def _table(cube: xr.Dataset, measures: xr.Dataset) -> pd.DataFrame:
    columns = {name: measures[name].values for name in INDICES if name in measures}
    if "age_ratio_score" in measures:
        for sex in cube["sex"].values:
            columns[f"age_ratio_score_{sex}"] = measures["age_ratio_score"].sel(sex=sex).values
    if "un_index" in measures:
        columns["un_band"] = un_band(measures)
    years = cube["year"].values
    return pd.DataFrame(
        {
            "area": np.repeat(cube["area"].values, len(years)),
            "name": np.repeat(cube["name"].values, len(years)),
            "year": np.tile(years, cube.sizes["area"]),
            **{name: columns[name].ravel() for name in INDICES if name in columns},
        }
    )
