"""A warning's plain wording survives whatever the warning itself does."""

import copy
import pickle

import numpy as np
import xarray as xr

import popcube
from popcube.cube.attributes import decoded
from popcube.cube.record import record
from popcube.cube.schema import make_cube
from popcube.plain_words import Explained, by_weight, prefixed

OFF_MAP = Explained("Area 2301 has no polygon. Give --links.", "Turkana is not drawn.")


def test_the_wording_is_kept_by_copies_and_stores(tmp_path):
    cube = make_cube(np.ones((1, 2, 1, 1), int), area=["A"], age=["0+"], year=[2020])
    cube = record(cube, warnings=["Bare text.", OFF_MAP])
    popcube.save_cube(cube, tmp_path / "cube.zarr")
    by_xarray = xr.open_zarr(tmp_path / "cube.zarr")
    assert by_xarray.attrs["warnings"] == ["Bare text.", "Area 2301 has no polygon. Give --links."]
    opened = popcube.open_cube(tmp_path / "cube.zarr")
    assert opened.attrs == cube.attrs
    for each in (copy.deepcopy(cube), pickle.loads(pickle.dumps(cube)), opened, decoded(by_xarray)):
        assert by_weight(each.attrs["warnings"])["decision"] == ["Turkana is not drawn."]


def test_warnings_are_sorted_by_weight_and_bare_ones_lose_their_options():
    warnings = [
        "The step is a change of basis. The option bridge phases it in.",
        Explained("Invalid polygons were repaired.", weight="technical"),
        prefixed("Scenario low: ", OFF_MAP),
        "The chains have not converged.",
    ]
    assert list(by_weight(warnings).items()) == [
        ("alarm", ["The chains have not converged."]),
        ("decision", ["Scenario low: Turkana is not drawn."]),
        ("background", ["The step is a change of basis."]),
        ("technical", ["Invalid polygons were repaired."]),
    ]
