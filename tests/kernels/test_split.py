import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from popcube.kernels import split
from popcube.kernels.split import Links, spread, spread_equally, spread_whole


def random_case(seed, own_targets=False):
    rng = np.random.default_rng(seed)
    source = np.repeat(np.arange(5), rng.integers(1, 8, 5))
    weight = rng.random(len(source)) ** 4
    weight /= np.bincount(source, weight)[source]
    target = np.arange(len(source)) if own_targets else rng.integers(0, 6, len(source))
    values = rng.integers(0, 10 ** rng.integers(1, 10), (5, 20))
    return values, Links(source, target, weight, target.max() + 1), rng.random(20)


@given(st.integers(0, 10**6))
def test_whole_parts_keep_totals_and_stay_within_one_of_their_share(seed):
    values, links, offsets = random_case(seed, own_targets=True)
    parts = spread_whole(values, links, offsets)
    assert (np.add.reduceat(parts, np.unique(links.source, return_index=True)[1]) == values).all()
    assert parts.min() >= 0
    assert np.abs(parts - spread(values.astype(float), links)).max() < 1 + 1e-5


@given(st.integers(0, 10**6))
def test_equal_parts_keep_totals_and_are_never_negative(seed):
    values, links, _ = random_case(seed)
    parts = spread_equally(values, links)
    assert (parts.sum(0) == values.sum(0)).all()
    assert parts.min() >= 0


def test_equal_parts_follow_the_bureau():
    links = Links(np.zeros(3, int), np.arange(3), np.full(3, 1 / 3), 3)
    parts = spread_equally(np.array([[100, 101, 1, 2, -100]]), links).T.tolist()
    assert parts == [[33, 33, 34], [34, 34, 33], [0, 0, 1], [1, 1, 0], [-33, -33, -34]]


def test_the_compiled_path_gives_the_same_parts(monkeypatch):
    cases = [random_case(seed) for seed in range(20)]
    expected = [spread_whole(*case) for case in cases]
    monkeypatch.setattr(split, "_COMPILED_FROM", 0)
    for case, parts in zip(cases, expected, strict=True):
        np.testing.assert_array_equal(spread_whole(*case), parts)
