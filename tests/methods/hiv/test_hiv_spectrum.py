import zipfile

import numpy as np
import pandas as pd
import pytest
from rate_tables import table

from popcube.cube.ages import age_groups
from popcube.cube.schema import SEXES, make_cube
from popcube.errors import InputError
from popcube.methods.hiv.disease import by_cd4
from popcube.methods.hiv.parameters import shipped_parameters
from popcube.methods.project import project
from popcube.sources.spectrum import read_spectrum

YEARS, AGES = 21, age_groups(5, 80)
CUBE = make_cube(np.full((1, 2, 17, 1), 5000), area=["A"], age=AGES, year=[2010])


def pjnz(path, version="6.13", without=None, changes=None):
    """2000-2020, with 1,000 people of each sex and age, of whom 100 have HIV.

    Each year 1% of uninfected men and 2% of women are infected. 40 men and 60 women are on ART.
    """

    def level(*rows):
        return np.outer(rows, np.ones(YEARS))

    cd4 = np.full((2, 28), 0.01)
    blocks = {
        "FirstYear MV2": [[2000]],
        "FinalYear MV2": [[2020]],
        "ValidVers MV": [[version]],
        "BigPop MV3": [range(2000, 2021), *level(*[1000] * 162)],
        "HIVBySingleAge MV2": level(*[100] * 162),
        "OnARTBySingleAge MV": level(*[100, 40, 60] * 81),
        "NewInfectionsBySingleAge MV": level(*[0, 900 / 99, 900 / 49] * 81),
        "ChildNeedPMTCT MV": level(50),
        "ChildOnPMTCT MV": level(40),
        "SurvRate MV2": level(*[0.98] * 164),
        "MigrAgeDist MV2": level(*[100 / 17] * 34),
        "MigrRate MV2": level(0, 0),
        "TFR MV": level(3.5),
        "ASFR MV": [[5], *level(*[100 / 7] * 7)],
        "SexBirthRatio MV": level(103),
        "AdultDistNewInfectionsCD4 MV": np.tile([100, 0, 0, 0, 0, 0, 0], (2, 4)),
        "AdultAnnRateProgressLowerCD4 MV": cd4,
        "AdultMortByCD4NoART MV": 0 * cd4,
        "AdultMortByCD4WithART0to6 MV2": 0 * cd4,
        "AdultMortByCD4WithART7to12 MV2": 0 * cd4,
        "AdultMortByCD4WithARTGt12 MV2": 0 * cd4,
        "MortalityRates MV2": level(1, 1),
        "MortalityRatesMultiplier MV": [[1]],
        "PercLostFollowup MV": level(4),
        "AdultInfectReduc MV": [[0.8]],
        **(changes or {}),
    }
    lines = ['Tag,Description,"a stray quote']
    for tag, rows in blocks.items():
        if tag != without:
            numbers = (",,," + ",".join(f'"{cell}"' for cell in row) for row in rows)
            lines += [f"<{tag}>,,,", ",Titre en français,,", *numbers, "<End>,,,"]
    with zipfile.ZipFile(path / "national.PJNZ", "w") as archive:
        archive.writestr("national.DP", "\r\n".join(lines).encode("cp1252"))
    return path / "national.PJNZ"


def run(file, cube=CUBE, years="2011:2016", **options):
    return project(cube, method="hiv", years=years, spectrum=file, fractional=True, **options)


def incidence(made):
    last = made.isel(area=0, year=-1).sel(age="30-34")
    at_risk = last.population - last.living_with_hiv_by_age + last.new_infections_by_age
    return (last.new_infections_by_age / at_risk).values


def test_the_file_gives_incidence_treatment_and_rates(tmp_path):
    made = run(pjnz(tmp_path))
    assert incidence(made) == pytest.approx([0.01, 0.02], rel=0.001)
    adults = made.isel(area=0, year=-1, age=slice(3, None)).sum("age")
    assert (adults.on_art_by_age / adults.living_with_hiv_by_age).values == pytest.approx(
        [0.4, 0.6], abs=0.002
    )
    assert adults.aids_deaths_by_age.sum() == pytest.approx(0, abs=0.1)
    assert made.e0_without_aids[0, -1] == pytest.approx(-1 / np.log(0.98), rel=0.01)
    assert made.attrs["method"]["hiv_parameters"]["art_dropout"] == pytest.approx(0.04)
    assert "national.PJNZ" in [entry["file"] for entry in made.attrs["inputs"]]


def test_the_first_year_on_art_has_a_trend_of_its_own(tmp_path):
    rates = {f"AdultMortByCD4WithART{n} MV2": np.full((2, 28), 0.05) for n in ("0to6", "7to12")}
    rates["AdultMortByCD4WithARTGt12 MV2"] = np.full((2, 28), 0.01)
    rates["MortalityRates MV2"] = np.outer([2, 3], np.ones(YEARS))
    file = read_spectrum(pjnz(tmp_path, changes=rates))
    disease = by_cd4(shipped_parameters(), np.arange(101) + 0.5, file)
    assert disease.starting_risk(2010)[30, :7] == pytest.approx(1 - np.exp(0.03 - 0.1))


def test_excess_deaths_from_other_causes_are_no_aids_deaths(tmp_path):
    women_only = {"AdultNonAIDSExcessMort MV": np.outer([0, 0, 0.05, 0.05], np.ones(28))}
    usual, made = (run(pjnz(tmp_path, changes=each), years=2011) for each in (None, women_only))
    infected = made.living_with_hiv_by_age.isel(area=0, year=0, age=slice(3, None)).sum("age")
    lost = (usual - made).population.isel(area=0, year=1, age=slice(3, None)).sum("age")
    assert lost.values == pytest.approx([0, 0.98 * 0.0488 * infected[1].item()], rel=0.03, abs=3)
    assert made.aids_deaths_by_age[0, :, 3:, 1].sum() == pytest.approx(0, abs=0.1)


def test_its_incidence_answers_to_a_cut_in_treatment(tmp_path):
    cut = table("intervention year coverage", ("art", 2013, 0))
    made = run(pjnz(tmp_path), scenario_coverage=cut, parameters={"testing_effect": 0})
    assert made.on_art[0, -1] == 0
    assert incidence(made)[0] == pytest.approx(0.01 / (0.5 + 0.5 * 0.2), rel=0.01)


@pytest.mark.parametrize(
    ("version", "end"), [("6.13", 2020.5), ("6,29", 2021), ("6.2 Beta 3", 2021)]
)
def test_later_versions_count_calendar_years(tmp_path, version, end):
    assert read_spectrum(pjnz(tmp_path, version))["time"][-1] == end


def test_bad_files(tmp_path):
    with pytest.raises(InputError, match=r"national.PJNZ: it has no block <TFR MV>. Open"):
        run(pjnz(tmp_path, without="TFR MV"))
    file = pjnz(tmp_path)
    file.write_bytes(file.read_bytes()[:5000])
    with pytest.raises(InputError, match="not a Spectrum file, or it is damaged"):
        run(file)
    with pytest.raises(InputError, match="cannot be read"):
        run(tmp_path / "absent.PJNZ")


def test_botswana_is_near_spectrums_own_results(data):
    theirs = pd.read_csv(data / "hiv/botswana_spectrum_outputs.csv", index_col=[1, 2, 0])
    theirs = theirs.to_xarray().sel(sex=list(SEXES), age=AGES)
    census = theirs.population.sel(year=[2000]).values[None]
    cube = make_cube(census, area=["Botswana"], age=AGES, year=[2000])
    ours = run(next(data.glob("hiv/bwa_aim-adult*")), cube, "2001:2025").isel(area=0)
    ours, theirs = (each.sel(age=AGES[3:], year=slice(2005, 2025)) for each in (ours, theirs))
    for name, within in (("living_with_hiv", 0.05), ("aids_deaths", 0.2)):
        ratio = ours[f"{name}_by_age"].sum(["sex", "age"]) / theirs[name].sum(["sex", "age"])
        assert abs(ratio - 1).max() < within
    gap = ours.living_with_hiv_by_age / ours.population - theirs.living_with_hiv / theirs.population
    assert abs(gap.sel(year=2020)).max() < 0.02
