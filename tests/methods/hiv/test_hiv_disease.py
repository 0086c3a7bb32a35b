import numpy as np
import pytest

from popcube.methods.hiv.disease import by_cd4, by_duration, by_stage
from popcube.methods.hiv.incidence import ACTIVE, Behavioural, Exposure
from popcube.methods.hiv.parameters import Parameters, parameter_table, shipped_parameters

PUBLISHED, THESIS = shipped_parameters(), shipped_parameters("thesis")
AGES = np.arange(101) + 0.5


def test_every_parameter_has_a_source_and_lies_in_its_bounds():
    table = parameter_table()
    assert table.index.is_unique
    assert table["source"].str.match(r"assumed|chosen|Thembisa|Spectrum|\w+ \d{4}").all()
    for values in (table["value"], table["thesis"].fillna(table["value"])):
        assert values.between(table["least"], table["most"]).all()


@pytest.mark.parametrize("course", [by_stage, by_duration])
def test_in_the_thesis_half_of_the_untreated_live_13_8_years(course):
    moves = course(THESIS, np.array([THESIS["reference_age"]])).moves[0]
    alive = [np.linalg.matrix_power(moves, n)[:, 1].sum() for n in range(30)]
    assert np.interp(13.8, np.arange(30) + 0.5, alive) == pytest.approx(0.5, abs=0.003)


@pytest.mark.parametrize(
    ("age", "changes", "median"),
    [(20, {}, 13.2), (30, {}, 11.0), (50, {}, 7.9), (35, {"median_survival": 13.8}, 13.8)],
)
def test_survival_by_age_at_infection_is_spectrums(age, changes, median):
    disease = by_cd4(Parameters(PUBLISHED | changes), AGES)
    shares, alive = np.zeros(disease.moves.shape[1]), []
    shares[disease.untreated] = disease.first[age]
    for moves in disease.moves[age:]:
        alive.append(shares.sum())
        shares = moves @ shares
    assert np.interp(median, np.arange(len(alive)) + 0.5, alive) == pytest.approx(0.5, abs=0.03)


def test_fertility_by_duration_is_heuvelines():
    disease = by_duration(THESIS, AGES)
    assert disease.fertility[30, [0, 1, 6, 11, 16]].tolist() == [1, 0.848, 0.357, 0.293, 0.293]
    assert disease.fertility[17, 1] == pytest.approx(1.672 * 0.848)
    assert disease.perinatal + disease.breast_milk == pytest.approx(0.385)


def test_infections_follow_the_published_ratios_by_sex_and_age():
    disease = by_cd4(PUBLISHED, AGES)
    shares = np.zeros((50, disease.moves.shape[1], 4, 2, 1))
    shares[:, 0], shares[:, 1] = 0.24, 0.01
    reach = dict.fromkeys(["campaigns", "testing", "sti"], np.zeros(1))
    exposure = Exposure(shares, 0 * shares[:, 0], np.ones((50, 2, 1)), reach, 2025)
    by_ratios, by_partners = (
        Behavioural(Parameters(PUBLISHED | {"follow_incidence_ratios": on}), disease)
        .hazard(exposure)
        .sum((1, 3))
        for on in (1, 0)
    )
    assert by_ratios.sum() == pytest.approx(by_partners.sum())
    men, women = by_ratios[5:40].sum(0)
    assert women / men == pytest.approx(1.92)
    assert by_ratios[17 - 10] / by_ratios[27 - 10] == pytest.approx([0.245, 0.432])


def test_behavioural_hazard_against_the_equations_written_out():
    p, disease = THESIS, by_stage(THESIS, AGES)
    ages = AGES[ACTIVE]
    shares = np.zeros((len(ages), 13, 4, 2, 1))
    shares[:, 0] = 0.25
    shares[:, [0, 2, disease.treated.start], 1, 0] = [[0.20], [0.04], [0.01]]  # men at medium risk
    reach = {"campaigns": np.array([0.5]), "testing": np.array([0.4]), "sti": np.array([0.3])}

    def activity(sex):
        since = (ages - p[f"debut_{sex}"]).clip(0)
        curve = since * np.exp(-p[f"activity_shape_{sex}"] * since**2)
        return curve / curve.mean()

    x = 20  # a woman of 30 at low risk
    h = activity("male") * np.exp(-0.5 * ((ages - ages[x] - 5) / 5) ** 2)
    f = (0.08 + 0.92 * 0.3 * 0.5) * np.exp(-0.025 * (ages - 20).clip(0))
    r = 0.002 * (3 + 1) / 2 * (1 - 0.2 * 0.3)
    per_partner = 0
    for share, infectious, tested, acts in ((0.16, 0.5, 0.4, 1), (0.04, 0.1, 1, 0.8)):
        t = r * infectious * (1 - 0.95 * (1 - (1 - f) * (1 - 0.3 * tested)))
        caught = 1 - (1 - t) ** (35 * activity("male") * acts)
        per_partner += 0.35 * share * (h / h.sum()) @ caught
    hazard = Behavioural(p, disease).hazard(Exposure(shares, 0 * shares[:, 0], None, reach, 2000))
    assert -np.expm1(-hazard[x, 2, 1, 0]) == pytest.approx(
        1 - (1 - per_partner) ** activity("female")[x]
    )
    assert not hazard[:, :, 0].any() and not hazard[:, 3].any()
