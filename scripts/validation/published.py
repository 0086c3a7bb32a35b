"""Two published tables, read from the papers' texts and recomputed by popcube."""

from pathlib import Path

import numpy as np
import pandas as pd

from popcube.cube.schema import make_cube
from popcube.evaluation.measures import by_area
from popcube.methods.project import project

PROVINCES = ("Central", "Coast", "Eastern", "North Eastern", "Nyanza", "Rift Valley", "Western")


def _between(folder: Path, start: str, end: str) -> str:
    texts = (path.read_text(encoding="utf-8") for path in sorted(folder.glob("*.txt")))
    return next(text for text in texts if start in text).split(start)[1].split(end)[0]


def _numbers(text: str, first: int) -> np.ndarray:
    """The rows of a Markdown table that hold numbers from the column ``first`` on."""
    rows = [line.replace(",", "").split("|")[1 + first : -1] for line in text.splitlines()]
    numeric = [row for row in rows if row and row[0].strip().replace(".", "").isdigit()]
    return np.array(numeric, dtype=float)


def mose_table(folder: Path) -> pd.DataFrame:
    """TAPE from Table 2's own counts, and MAPE from Appendix 2's errors by age.

    Appendix 2 gives no signs, so MALPE cannot be recomputed.
    """
    table = _numbers(_between(folder, "Table 2: Projected Population and", "Results in Table"), 2)
    errors = _numbers(_between(folder, "Appendix 2: Absolute", "Appendix 3:"), 1)[1:]
    # The appendix runs total, male, female; the table male, female, total.
    errors = np.roll(errors.T.reshape(6, 3, -1), -1, axis=1).reshape(18, 1, -1)
    return pd.DataFrame(
        {
            "own TAPE": by_area(table[:, :1, None], table[:, 1:2, None])["tape"],
            "own MAPE": by_area(100 + errors, np.full(errors.shape, 100.0))["mape"],
            "printed TAPE": table[:, 2],
            "printed MAPE": table[:, 3],
        }
    )


def nthenge_table(folder: Path) -> pd.DataFrame:
    """Table 4.4's counties by `constant-share`, from its 2010 column and its provinces' rows.

    Some provinces are not the sum of their counties, so each one's row is first scaled by the
    ratio between the two in 2010.
    """
    text = _between(folder, "Table 4.4 shows the results", "As shown in Table 4.4")
    rows = [line.split("\t") for line in text.splitlines() if "\t" in line]
    table = pd.DataFrame({name: values for name, *values in rows[1:]}, rows[0][1:]).T.astype(float)
    table = table.drop(["Year", "Kenya", "Nairobi"]).rename(columns=int)
    province = table.index.to_series().where(table.index.isin(PROVINCES)).ffill()
    provinces, counties = table.loc[list(PROVINCES)], table.drop(list(PROVINCES))
    parent = province[counties.index]
    scale = counties[2010].groupby(parent).sum() / provinces[2010]
    controls = provinces.mul(scale, axis=0).drop(columns=2010).stack()
    cube = make_cube(
        counties[2010].to_numpy().reshape(-1, 1, 1, 1),
        area=counties.index,
        parents={"province": parent},
        sex=["female"],
        age=["0+"],
        year=[2010],
    )
    projected = project(
        cube,
        method="constant-share",
        years=table.columns[1:],
        controls=controls.rename_axis(["area", "year"]).reset_index(name="population"),
        fractional=True,
    )
    own = projected["population"].sum(("sex", "age")).to_pandas()
    return pd.DataFrame({"own": own.stack(), "printed": counties.stack()}).drop(2010, level=1)
