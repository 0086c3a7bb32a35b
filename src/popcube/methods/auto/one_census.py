"""What one census says of the next: an area's ages tell who stays, who comes, and its fertility.

Where an area has more people of some age than the nation's pattern gives it, the excess either
belongs to the cohort, and grows older, or to the place, as a town's young adults do.
"""

import numpy as np

from popcube.kernels.groups import divide
from popcube.methods.auto.areas import Date
from popcube.methods.auto.nation import youth
from popcube.methods.auto.terms import Terms, saturate, trust

# One census cannot tell a suburb or a resort, whose people are replaced by others of the same ages,
# from a place that grows old; nor misreported ages from real ones. Few such places were fitted.
UNCHANGED = 0.2


def with_unchanged_ages(launch: Date, ahead: Date) -> np.ndarray:
    """The forecast, averaged with one in which each area keeps its share of every age."""
    unchanged = launch.people * divide(ahead.nation, launch.nation)
    return ahead.people + UNCHANGED * (unchanged - ahead.people) * (launch.nation > 0)


def cohort_terms(launch: Date) -> Terms:
    """How each of an area's cohorts will change, beyond the nation's."""
    ages, cohort = launch.ages, launch.standing
    reached = ages.middles[ages.shift :]
    place = launch.above_share(launch.people, launch.nation)[..., ages.shift :]
    # If the excess at each age stayed with the place, this is what each cohort would gain.
    gap = place - cohort
    young_adults, mobile = (_around(reached, *curve) for curve in ((24, 5), (27, 8)))
    young = youth(launch.nation, ages) - 0.5
    town = saturate(launch.excess(20, 35), 0.4)
    old_people = saturate(launch.excess(60), 0.6) * mobile
    men = _excess_of_men(launch)
    return {
        "place": gap,
        "place_of_young_adults": gap * young_adults,
        "place_of_thirties": gap * _around(reached, 33, 5),
        "place_in_towns": gap * np.maximum(town, 0),
        "place_of_one_sex": gap - gap.mean(1, keepdims=True),
        "odd_age": place - _smoothed(place, reached),
        "old_people": old_people,
        "old_people_if_young": old_people * np.maximum(young, 0),  # their ages are exaggerated
        "teenagers": saturate(launch.excess(10, 20), 0.4) * mobile,
        "students": saturate(launch.excess(15, 25) - launch.excess(25, 35), 0.3),
        "men": men * mobile,
        "men_if_young": men * young,
    }


def _around(ages: np.ndarray, peak: float, spread: float) -> np.ndarray:
    return np.exp(-0.5 * ((ages - peak) / spread) ** 2)


def _smoothed(values: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """The mean over both sexes and nearby ages."""
    near = _around(ages[:, None] - ages, 0, 7)
    return values.mean(1, keepdims=True) @ (near / near.sum(0))


def _excess_of_men(launch: Date) -> np.ndarray:
    """At working ages. It marks arrivals in a young country, and mines or camps in an old one."""
    working = (launch.ages.middles > 20) & (launch.ages.middles < 50)
    by_sex = launch.above_share(*((c @ working)[..., None] for c in (launch.people, launch.nation)))
    return saturate(by_sex[:, :1] - by_sex[:, -1:], 0.2) * trust(launch.size)
