import numpy as np
import pytest

from popcube.methods.hiv.disease import NEWLY_INFECTED, ON_ART, by_duration, by_stage
from popcube.methods.hiv.incidence import ACTIVE, Behavioural
from popcube.methods.hiv.parameters import Parameters, parameter_table

VALUES = Parameters(parameter_table()["value"].to_dict())
AGES = np.arange(101) + 0.5


def test_every_parameter_has_a_source_and_lies_in_its_bounds():
    table = parameter_table()
    assert table.index.is_unique
    assert table["source"].str.fullmatch(r"assumed|\w+ \d{4}.*").all()
    assert table["value"].between(table["least"], table["most"]).all()


@pytest.mark.parametrize("course", [by_stage, by_duration])
def test_half_of_the_untreated_live_13_8_years(course):
    moves = course(VALUES, np.array([VALUES["reference_age"]])).moves[0]
    alive = [np.linalg.matrix_power(moves, n)[:, NEWLY_INFECTED].sum() for n in range(30)]
    assert np.interp(13.8, np.arange(30) + 0.5, alive) == pytest.approx(0.5, abs=0.003)


def test_fertility_by_duration_is_heuvelines():
    disease = by_duration(VALUES, AGES)
    assert disease.fertility[30, [0, 1, 6, 11, 16]].tolist() == [1, 0.848, 0.357, 0.293, 0.293]
    assert disease.fertility[17, 1] == pytest.approx(1.672 * 0.848)
    assert disease.perinatal + disease.breast_milk == pytest.approx(0.385)


def test_behavioural_hazard_against_the_equations_written_out():
    p, route = VALUES, Behavioural(VALUES, AGES)
    ages = AGES[ACTIVE]
    shares = np.zeros((len(ages), 8, 4, 2, 1))
    shares[:, 0] = 0.25
    shares[:, [0, 2, ON_ART], 1, 0] = [[0.20], [0.04], [0.01]]  # men at medium risk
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
    hazard = route.hazard(shares, None, reach, 10)
    assert -np.expm1(-hazard[x, 2, 1, 0]) == pytest.approx(
        1 - (1 - per_partner) ** activity("female")[x]
    )
    assert not hazard[:, :, 0].any() and not hazard[:, 3].any()
