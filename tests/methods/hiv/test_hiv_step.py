"""One year of the epidemic, worked by hand."""

from math import exp

import numpy as np
import pytest

from popcube.cube.ages import age_groups
from popcube.methods.cohort.model import Model
from popcube.methods.cohort.rates import Rates
from popcube.methods.cohort.tables import RatePath
from popcube.methods.hiv.coverage import completed
from popcube.methods.hiv.disease import by_cd4, by_stage
from popcube.methods.hiv.epidemic import Epidemic
from popcube.methods.hiv.incidence import Prescribed
from popcube.methods.hiv.parameters import shipped_parameters
from popcube.methods.hiv.setting import Setting

MALE, FEMALE = 0, 1


def year(course, named, infected, **coverage):
    """1,000 women aged 30 and no new infections. ``infected`` is {(sex, age, state): share}."""
    people, asfr, now = np.zeros((1, 2, 101)), np.zeros((1, 1, 101)), np.zeros(1)
    people[0, FEMALE, 30], asfr[..., 30] = 1000, 0.2
    deaths, boys = RatePath(now, np.full((1, 1, 2, 101), -4.0)), RatePath(now, np.ones((1, 1)))
    model = Model(people, age_groups(1, 100), 2020.5, 1, Rates(deaths, RatePath(now, asfr), boys))
    p, times, rates = shipped_parameters(named), np.array([2020.5, 2021.5]), model.rates_of(0)
    disease = course(p, np.arange(101) + 0.5)
    reach = completed({name: np.full((2, 1), share) for name, share in coverage.items()}, times)
    setting = Setting(model, [rates], times, disease, Prescribed(p, disease), p, reach, None)
    epidemic = Epidemic(setting, np.zeros((1, 1)))
    for (sex, age, state), share in infected.items():
        epidemic.blocks[0].shares[age, [0, state], 0, sex, 0] += [-share, share]
    effect = epidemic.advance(model.people, rates)
    return epidemic.blocks[0].shares[:, :, 0, :, 0].transpose(2, 0, 1), 1 - effect.survival[0]


def test_people_on_art_die_stop_and_start_again():
    stopped, treated_early, treated_again = 5, 7, 11
    start = {(FEMALE, 30, stopped): 0.1, (FEMALE, 30, treated_early): 0.1}
    shares, dying = year(by_stage, "thesis", start, art_women=0.6)
    dead = 0.1 * (1 - exp(-0.15)) + 0.1 * (1 - exp(-0.015))
    stayed, infected = 0.1 * exp(-0.015) * exp(-0.05), 0.2 - dead
    assert dying[FEMALE, 31] == pytest.approx(dead)
    found = shares[FEMALE, 31, [treated_early, treated_again, stopped]] * (1 - dead)
    assert found == pytest.approx([stayed, 0.6 * infected - stayed, 0.4 * infected])


@pytest.mark.parametrize(("age", "rate"), [(0, 0.25), (1, 0.25), (2, 0.1), (4, 0.1), (5, 0.045)])
def test_untreated_children_die_fastest_when_youngest(age, rate):
    _, dying = year(by_cd4, "published", {(MALE, age, 8): 0.1})
    assert dying[MALE, age + 1] == pytest.approx(0.1 * (1 - exp(-rate)))


def test_mothers_infect_their_children():
    shares, dying = year(by_cd4, "published", {(FEMALE, 30, 1): 0.1}, pmtct=0.5)
    exposed = 0.1 * 0.91 / (0.9 + 0.1 * 0.91)
    at_birth, by_milk = exposed * 0.2 * (1 - 0.5 * 0.9), exposed * 0.16 * (1 - 0.5 * 0.7)
    dead = at_birth * (1 - exp(-0.25 / 2))
    assert dying[:, 0] == pytest.approx(dead)
    assert shares[:, 0, 8] == pytest.approx((at_birth + by_milk - dead) / (1 - dead))


def test_the_sickest_die_soonest_and_are_treated_first():
    start = {(FEMALE, 30, 1): 0.1, (FEMALE, 30, 7): 0.1}
    _, dying = year(by_cd4, "published", start)
    assert dying[FEMALE, 31] == pytest.approx(0.1 * (1 - exp(-0.9543)), rel=0.01)
    shares, _ = year(by_cd4, "published", start, art_women=0.2)
    assert shares[FEMALE, 31, 15] / shares[FEMALE, 31, 9:].sum() > 0.95


def test_children_join_the_adult_stages_at_15():
    shares, _ = year(by_cd4, "published", {(MALE, 14, 8): 0.1})
    assert shares[MALE, 15, 8] == 0
    assert shares[MALE, 15, 4] == pytest.approx(0.1 * exp(-0.045) / (0.9 + 0.1 * exp(-0.045)))
