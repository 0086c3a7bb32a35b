"""Check Kenya's censuses of 2009 and 2019, on the 43 areas that compare between them.

Prints docs/evidence/kenya.md's figures. A path as the argument writes the page there.
"""

import sys

import popcube
from popcube.catalog.inputs import Inputs
from popcube.catalog.readers import kenya
from popcube.catalog.spec import load_catalog
from popcube.catalog.steps import apply_step
from popcube.cube.ages import age_groups, regroup_ages
from popcube.report.check_tables import worst_areas


def main() -> None:
    files = Inputs(load_catalog("kenya")).files
    later = kenya.census_2019(table=files["census_2019"], single_years=True)
    later = regroup_ages(apply_step(later, "aggregate", level="comparable"), age_groups(1, 80))
    earlier = kenya.census_2009(ages=files["census_2009"], single_years=True)
    result = popcube.check(apply_step(earlier, "add-census", table=later), *sys.argv[1:2])
    print(result.summary())
    for rank, area in enumerate(worst_areas(result, 8), 1):
        print(f"{rank}. {area.title}")
        for year, finding in area.findings:
            print(f"   {year}  {finding}")


if __name__ == "__main__":
    main()
