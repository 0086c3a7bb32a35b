import numpy as np
import pytest
from rate_tables import projected, table, unexplained
from samples import sample_cube

from popcube.errors import InputError
from popcube.kernels.cohort_step import migrant_profile
from popcube.methods.cohort.migration import Pool
from popcube.methods.cohort.residual import TURNOVER, Steady, pool_of

CUBE = sample_cube(years=[2019])
CLOSED = projected(CUBE, 2020, fractional=True)


def moved(**options):
    """Net migrants of the first year, by area, sex and age."""
    return (projected(CUBE, 2020, fractional=True, **options).population - CLOSED.population)[
        ..., 1
    ]


@pytest.mark.parametrize("step", [1, 5])
def test_net_numbers_are_kept(step):
    made = projected(
        CUBE, 2029, step=step, migration=table("area migrants", ("001", 50), ("004", -7))
    )
    assert made.net_migrants[:, 1].values.tolist() == [500, 0, 0, -70, 0, 0]
    assert projected(CUBE, 2029, step=step, migration=-100).net_migrants.sum() == -1000


def test_rates_and_the_standard_profile():
    net = moved(migration=table("rate", (-0.01,)))
    staying = CLOSED.population[..., 1]
    np.testing.assert_allclose(net.sum(["sex", "age"]) / staying.sum(["sex", "age"]), -0.01)
    assert (net / staying)[0, 0].idxmin("age") == "20-24"


def test_migrants_of_a_given_sex_and_age():
    net = moved(migration=table("area sex age migrants", ("P2", "female", "20-29", 90)))
    assert net[3:, 1, 4:6].sum() == pytest.approx(90)
    assert abs(net).sum() == pytest.approx(90)


def test_flows_keep_sex_and_age():
    rows = ("001", "002", 30), ("002", "001", 10), ("003", "002", 5), ("004", "004", 1e6)
    net = moved(internal_migration=table("origin destination migrants", *rows))
    assert net.sum(["sex", "age"]).values == pytest.approx([-20, 25, -5, 0, 0, 0], abs=1e-9)
    assert abs(net.sum("area")).max() < 1e-9


def test_flow_rates_apply_to_the_origin():
    net = moved(internal_migration=table("origin destination rate", ("006", "001", 0.02)))
    assert net[0].sum() == pytest.approx(0.02 * CLOSED.population[5, ..., 1].sum())


@pytest.mark.parametrize(
    "moves",
    [
        table("area migrants", ("001", 33.3), ("002", -11.1), ("003", -22.2)),
        table("area migrants", ("001", 50)),
        table("area rate", ("P1", 0.03), ("P2", -0.01)),
        "residual",
    ],
)
def test_internal_migration_sums_to_zero(moves):
    cube = sample_cube()
    made = projected(cube, internal_migration=moves)
    assert abs(made.net_migrants).max() > 10
    assert (made.net_migrants.sum("area") == 0).all()
    both = [projected(cube, fractional=True, internal_migration=m) for m in (moves, None)]
    np.testing.assert_allclose(*(one.population.sum("area") for one in both))


def test_balanced_numbers_stay_and_unbalanced_ones_are_reported():
    net = moved(internal_migration=table("area migrants", ("001", 30), ("002", -30)))
    assert net.sum(["sex", "age"]).values == pytest.approx([30, -30, 0, 0, 0, 0], abs=1e-9)
    made = projected(CUBE, internal_migration=table("area migrants", ("001", 50)))
    assert "miss a sum of zero by up to 50" in made.attrs["warnings"][0]


def test_nobody_leaves_who_is_not_there():
    made = projected(CUBE, migration=table("area migrants", ("001", -1e6)))
    assert made.population[0, ..., -1].sum() == 0
    assert unexplained(made) == 0
    assert "could not leave" in made.attrs["warnings"][0]


@pytest.mark.parametrize("step", [1, 5])
@pytest.mark.parametrize("option", ["migration", "internal_migration"])
def test_the_residual_finds_known_migration(option, step):
    moves = table("area migrants", ("001", 5000), ("002", -5000))
    start = sample_cube(years=[2009], size=40_000)
    options = {"fractional": True, "step": step}
    censuses = projected(start, 2019, **options, **{option: moves})[["population"]]
    between = projected(start, 2019, **options, later_census=censuses.isel(year=[1]))
    assert between.net_migrants.values[:, -1] / 10 == pytest.approx(
        [5000, -5000, 0, 0, 0, 0], abs=30
    )
    # They go on as rates of the area that people leave, so they grow as it does.
    made = projected(censuses, 2024, **options, **{option: "residual"})
    movers = 5000 * (made.population[1].sum() / censuses.population[1].sum()).item()
    found = made.net_migrants.values[:, -1] / 5
    assert found == pytest.approx([movers, -movers, 0, 0, 0, 0], abs=80)


def test_a_pool_worked_by_hand():
    people = np.array([1000.0, 200.0]).reshape(2, 1, 1)
    rates, shares = np.array([[0.02, 0.05], [0.25, 0.75]]).reshape(2, 2, 1, 1)
    moves = Pool(rates, shares, np.array([0]))(people, 2020, 1, lambda sums: sums)
    assert moves.net.ravel() == pytest.approx([7.5 - 20, 22.5 - 10])


def test_net_migrants_are_split_into_arrivals_and_departures():
    # Of 1,000 children, m move in the standard. A net gain of 1.5 m is then 2 m in and m / 2 out.
    m = 1000 * TURNOVER * migrant_profile(np.array(2.5))
    steady = Steady(np.array([1.5 * m, -1.5 * m]).reshape(2, 1, 1), np.array([0]))
    pool = pool_of(steady, np.full((2, 1, 1), 1000.0), np.ones(2, bool), internal=True)
    assert 1000 * pool.rates.ravel() == pytest.approx([m / 2, 2 * m])
    assert pool.shares.ravel() == pytest.approx([0.8, 0.2])


@pytest.mark.parametrize("option", ["migration", "internal_migration"])
def test_arrivals_do_not_grow_with_a_new_town(option):
    cube = sample_cube(size=4000)
    cube["population"][0] = cube["population"][0] // 10 * [0, 1]
    made = projected(cube, [2029, 2039], **{option: "residual"})
    launch, _, last = made.population.sum(["sex", "age"]).values.T
    first, second = made.net_migrants[0, 1:].values
    assert 0 < second < 1.3 * first < 1.5 * launch[0]
    assert (
        last[1:] > 0.7 * projected(cube, 2039).population[1:, ..., -1].sum(["sex", "age"])
    ).all()


def test_an_atypical_area_carries_no_migration_on():
    made = projected(sample_cube(), internal_migration="residual", atypical=["Area 2"])
    assert (abs(made.net_migrants).sum("year") > 0).values.tolist() == [1, 0, 1, 1, 1, 1]
    assert (made.net_migrants.sum("area") == 0).all()


def test_the_projection_passes_through_a_later_census():
    both = sample_cube(size=40_000)
    later = both.isel(year=[1], area=[5, 4, 3, 2, 1, 0])
    made = projected(both.isel(year=[0]), [2019, 2025], later_census=later)
    totals = (cube.population.sel(year=2019).sum(["sex", "age"]) for cube in (made, both))
    np.testing.assert_allclose(*totals, rtol=0.003)
    assert made.net_migrants[:, -1].sum() == pytest.approx(0, abs=1)
    assert abs(made.net_migrants[:, -1]).max() > 1000


def test_migrants_bear_children_within_a_five_year_step():
    def births(**options):
        return projected(CUBE, 2039, fractional=True, **options).births.sum().item()

    yearly, by_fives = (births(migration=2000, step=n) - births(step=n) for n in (1, 5))
    assert by_fives == pytest.approx(yearly, rel=0.08)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"migration": table("area migrants", ("P1", 5), ("001", 5))}, "mixes the levels"),
        ({"migration": table("migrants rate", (5, 0.1))}, "in one column"),
        ({"migration": table("rate", (12,))}, "per person and year"),
        ({"migration": table("age migrants", ("18-24", 5)), "step": 5}, "whole steps of 5"),
        ({"migration": table("origin destination migrants", ("001", "002", 5))}, "internal_"),
        (
            {"internal_migration": table("origin destination migrants", ("P1", "P2", 5))},
            "level=parent",
        ),
        (
            {"internal_migration": table("origin destination migrants", ("001", "002", -5))},
            "flow is -5",
        ),
        ({"internal_migration": table("migrants", (5,))}, "names no areas"),
        ({"atypical": ["001"]}, "no residual is taken"),
        ({"later_census": CUBE}, "not a step or more after the launch"),
        ({"later_census": sample_cube(areas=5, years=[2029])}, "no counts for Area 6"),
    ],
)
def test_bad_migration(options, message):
    with pytest.raises(InputError, match=message):
        projected(CUBE, **options)
