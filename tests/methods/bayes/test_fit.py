"""One tiny real fit. The long ones are in scripts/."""

import numpy as np
import pytest
from bayes_samples import census, mortality, national, people
from samples import tidy

from popcube.cube.hierarchy import aggregate
from popcube.store.cubes import open_cube

pytest.importorskip("numpyro")


def test_the_command_recovers_steady_growth_and_splits_a_pooled_census(cli, tmp_path):
    tables = {
        "census": tidy(census()),
        "earlier": tidy(aggregate(census([2000]), "parent")),
        "national": national(),
        "mortality": mortality(),
    }
    for name, table in tables.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    settings = [f"{name}={tmp_path / name}.csv" for name in ("earlier", "national", "mortality")]
    settings += ["earlier_level=parent", "ages=15-34", "chains=2", "warmup=40", "draws=60"]
    settings += ["doublings=1"]
    done = cli(
        *("project", tmp_path / "census.csv", "--method", "bayes", "--years", "2000,2030"),
        *(word for setting in settings for word in ("--set", setting)),
        *("-o", tmp_path / "out.zarr"),
    )
    assert done.code == 0
    cube = open_cube(tmp_path / "out.zarr").sel(sex="female", year=[2000, 2030]).compute()
    truth = np.stack([people(2000), people(2030)], axis=-1)
    assert cube["population"].values == pytest.approx(truth, rel=0.06)
    assert ((cube["population_lower"] <= truth) & (truth <= cube["population_upper"])).all()
    net = cube["net_migrants"].sel(year=2030)
    assert net.sel(area="01") < net.sel(area="03")

    # 120 draws cannot make an effective 200: the chains mix, and the user is still warned.
    diagnostics = cube.attrs["diagnostics"]
    assert diagnostics["max_rhat"] < 1.25
    assert diagnostics["leapfrog_steps"] < 64
    assert not diagnostics["converged"]
    assert (diagnostics["iterations"], cube.sizes["draw"]) == (240, 120)
    assert "DID NOT CONVERGE" in " ".join(done.err.split())

    import jax

    assert not jax.config.jax_enable_x64
