"""Local knowledge applies to the women that the model holds, and its draws move with them."""

import numpy as np


def test_the_draws_follow_special_populations_and_limits(unfitted):
    cube = unfitted(special={"area": "Birch"}, limits={"area": "Ash", "ceiling": 12_000})
    totals = cube["population"].sum(("sex", "age")).to_pandas()
    np.testing.assert_allclose(totals.loc["02"], 33_300, atol=5)  # the model leaves no area empty
    assert totals.loc["01"].tolist() == [14_800, 12_000]
    median = cube["population_draws"].sum(("sex", "age")).median("draw").transpose("area", "year")
    np.testing.assert_allclose(median, totals, rtol=0.02)
