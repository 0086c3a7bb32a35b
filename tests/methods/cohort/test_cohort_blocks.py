import dask
import numpy as np
import pytest
import xarray as xr
from rate_tables import projected, table, unexplained
from samples import sample_cube

from popcube.methods.cohort import first_pass, model

CUBE = sample_cube(areas=7, parents=3)
FLOWS = table("origin destination migrants", ("001", "007", 30), ("005", "002", 10))
E0 = table("area sex e0", ("P2", "male", 55), ("P2", "female", 60))


@pytest.mark.parametrize(
    "options",
    [
        {"tfr": table("area tfr", ("", 3), ("P2", 5), ("007", 2)), "e0": E0},
        {"migration": -300.0, "internal_migration": "residual"},
        {"internal_migration": table("area migrants", ("P1", 50), ("P3", -40)), "step": 5},
        {"internal_migration": FLOWS},
        {"migration": "residual", "level": "parent"},
    ],
)
def test_blocks_give_what_one_pass_gives(monkeypatch, options):
    at_once = projected(CUBE, [2021, 2025], fractional=True, **options)
    monkeypatch.setattr(first_pass, "BLOCK_AREAS", 4)
    in_blocks = projected(CUBE, [2021, 2025], fractional=True, **options)
    assert in_blocks.births.chunks[0] == (4, 3)
    xr.testing.assert_allclose(in_blocks.compute(), at_once, rtol=1e-7, atol=1e-7)


def test_whole_migrants_sum_to_zero_over_blocks(monkeypatch):
    monkeypatch.setattr(first_pass, "BLOCK_AREAS", 2)
    made = projected(CUBE, "2020:2024", internal_migration="residual").compute()
    assert (made.net_migrants.sum("area") == 0).all()
    assert unexplained(made) == 0


def test_nothing_is_projected_until_it_is_asked_for(monkeypatch):
    def refuse(*_, **__):
        raise AssertionError("a step was taken")

    monkeypatch.setattr(first_pass, "BLOCK_AREAS", 4)
    monkeypatch.setattr(model.Model, "take_step", refuse)
    made = projected(CUBE)
    assert all(dask.is_dask_collection(made[name]) for name in made.data_vars)


@pytest.mark.parametrize("level", [None, "parent"])
def test_a_step_that_loses_people_is_stopped(monkeypatch, level):
    grow_older = model.grow_older
    monkeypatch.setattr(model, "grow_older", lambda cohorts: np.floor(grow_older(cohorts)))
    with pytest.raises(RuntimeError, match="the accounts are out"):
        projected(CUBE, 2020, level=level)
