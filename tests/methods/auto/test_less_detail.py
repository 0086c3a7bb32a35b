"""Tables without sexes or ages, from the table to the export."""

import pandas as pd
import pytest
from samples import sample_cube, tidy

import popcube
from popcube.cube.ages import age_groups, regroup_ages
from popcube.cube.join_dates import join_dates

KEYS = ["area", "name", "parent", "year"]


def summed(table, *kept):
    return table.groupby([*KEYS, *kept], sort=False, as_index=False)["population"].sum()


def tables():
    full = tidy(sample_cube(years=(1999, 2009, 2019), size=4000))
    earlier = full["year"] == 1999
    return {
        "totals": summed(full),
        "no sexes": summed(full, "age"),
        "no ages": summed(full, "sex"),
        "totals, then ages": pd.concat([summed(full[earlier]), full[~earlier]]),
    }


@pytest.mark.filterwarnings("ignore::popcube.PopcubeWarning")
@pytest.mark.parametrize("kind", ["totals", "no sexes", "no ages", "totals, then ages"])
def test_a_table_in_less_detail_is_checked_projected_and_exported(kind, tmp_path):
    table = tables()[kind]
    cube = popcube.ingest(table)
    counted = table.groupby("year")["population"].sum()
    assert cube["population"].sum(("area", "sex", "age")).values.tolist() == counted.tolist()
    assert not popcube.check(cube).findings["rule"].str.contains("sex-ratio").any()
    projected = popcube.project(cube, method="auto", years=2029)
    grown = float(projected["population"].sel(year=2029).sum()) / counted[2019]
    assert 1.1 < grown < 1.3  # it grew by about 22% a decade
    popcube.export(projected, tmp_path / "out.csv")
    assert "2029" in (tmp_path / "out.csv").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::popcube.PopcubeWarning")
def test_check_judges_the_ages_that_were_counted_and_no_others():
    cube = sample_cube(years=(1999, 2009, 2019), width=1, open_age=100)
    fives, to_80 = (
        regroup_ages(cube.isel(year=[date]), age_groups(width, 80))
        for date, width in ((0, 5), (1, 1))
    )
    joined = popcube.check(join_dates(cube.isel(year=[2]), [fives, to_80])).total
    counted = popcube.check(cube).total
    assert joined["un_index"].tolist() == pytest.approx(counted["un_index"].tolist())
    assert joined["whipple"][1:].tolist() == pytest.approx(counted["whipple"][1:].tolist())
    assert pd.isna(joined["whipple"][0])
