"""An assessment as text, for the terminal and the page alike."""

import math
from typing import Any, NamedTuple

from popcube.quality.assessment import INDICES, Assessment

_DETAIL = ("sex_ratio_score", "age_ratio_score_male", "age_ratio_score_female", "myers_pas")


class Flagged(NamedTuple):
    """An area and its findings, as (year, sentence)."""

    code: str
    title: str
    findings: list[tuple[int, str]]


def worst_areas(assessment: Assessment, most: int | None) -> list[Flagged]:
    """The areas with findings, worst first, each with the two gravest of a rule."""
    findings = assessment.findings.groupby(["area", "rule"]).head(2)
    shown = findings[findings["area"].isin(assessment.flagged[:most])]
    areas: dict[str, Flagged] = {}
    for row in shown.itertuples():
        area = areas.setdefault(row.area, Flagged(row.area, _title(row.area, row.name), []))
        area.findings.append((row.year, row.finding))
    return list(areas.values())


def index_rows(
    assessment: Assessment, most: int | None, *, brief: bool = False
) -> tuple[list[str], list[list[str]]]:
    """Headings and rows of the indices: all areas together, then ``most`` areas, worst first.

    ``brief`` keeps the main indices and the last two censuses.
    """
    since = assessment.cube["year"].values[-2 if brief else 0 :][0]
    indices = assessment.indices
    columns = [name for name in INDICES if name in indices and not (brief and name in _DETAIL)]
    shown = indices[indices["area"].isin(indices["area"].unique()[:most])].to_dict("records")
    named = [(_title(row["area"], row["name"]), row) for row in shown]
    if assessment.cube.sizes["area"] > 1:
        named[:0] = [("All areas", row) for row in assessment.total.to_dict("records")]
    rows = [
        [title, str(row["year"]), *(_cell(row[name], INDICES[name][1]) for name in columns)]
        for title, row in named
        if row["year"] >= since
    ]
    return ["Area", "Year", *(INDICES[name][0] for name in columns)], rows


def _title(code: str, name: str) -> str:
    title = code if name in code else f"{name} ({code})"
    return "".join(letter if letter.isprintable() else " " for letter in title)


def _cell(value: Any, decimals: int) -> str:
    if isinstance(value, str):
        return value
    return "" if math.isnan(value) else f"{value:,.{decimals}f}"
