import numpy as np
import pytest
from rate_tables import projected, table, unexplained
from samples import sample_cube

from popcube.errors import InputError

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
    moves = table("area rate", ("001", 0.02), ("002", -0.015))
    start = sample_cube(years=[2009], size=40_000)
    options = {"fractional": True, "step": step}
    truth = projected(start, [2019, 2029], **options, **{option: moves})
    censuses = truth[["population"]].sel(year=[2009, 2019])
    found = projected(censuses, 2029, **options, **{option: "residual"})
    np.testing.assert_allclose(found.net_migrants[:2, -1], truth.net_migrants[:2, -1], rtol=0.12)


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
    ],
)
def test_bad_migration(options, message):
    with pytest.raises(InputError, match=message):
        projected(CUBE, **options)
