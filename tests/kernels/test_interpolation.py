import numpy as np
import pytest

from popcube.kernels.interpolation import interpolate, linear_weights


def test_each_series_skips_its_own_gaps():
    values = np.array([[1, np.nan, np.nan], [np.nan, 5, np.nan], [3, np.nan, np.nan]])
    path = interpolate(np.array([0.0, 1, 4]), values, np.array([-1.0, 1, 9]))
    np.testing.assert_array_equal(path.T, [[1, 1.5, 3], [5, 5, 5], [np.nan] * 3])


def test_a_logistic_path_runs_on_to_its_limits():
    # Between 2 and 8, the odds of 5 and 4 are 1 and 1/2, so the next is 1/4.
    at = np.array([-500.0, 0, 10, 20, 500])
    path = interpolate(np.array([0.0, 10]), np.array([5.0, 4]), at, "logistic", (2, 8))
    assert path == pytest.approx([8, 5, 4, 3.2, 2])


def test_linear_weights():
    weights = linear_weights(np.array([0.0, 1, 5]), np.array([-2.0, 2, 5]))
    assert weights.tolist() == [[1, 0, 0], [0, 0.75, 0.25], [0, 0, 1]]
