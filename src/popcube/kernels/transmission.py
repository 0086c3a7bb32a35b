"""The equations of sexual transmission, after the ASSA model as Nthenge (2018) describes it."""

import numpy as np


def sexual_activity(ages: np.ndarray, debut: float, shape: float) -> np.ndarray:
    """S(x) = (x - a) exp(-b (x - a)²) / c, where c makes its mean over ``ages`` 1.

    >>> sexual_activity(np.array([14.0, 16.0, 17.0]), 15, 0).tolist()
    [0.0, 1.0, 2.0]
    """
    since = np.maximum(ages - debut, 0)
    curve = since * np.exp(-shape * since**2)
    return curve / curve.mean()


def partner_ages(ages: np.ndarray, activity: np.ndarray, gap: float, spread: float) -> np.ndarray:
    """h(y | x) as a matrix (x, y): a bell round ``x + gap``, weighted by partners' activity."""
    weights = activity * np.exp(-0.5 * ((ages - ages[:, None] - gap) / spread) ** 2) + 1e-300
    return weights / weights.sum(1, keepdims=True)


def risk_per_act(
    risk: np.ndarray,
    infectiousness: np.ndarray,
    condom_use: np.ndarray,
    effectiveness: float,
    unprotected: np.ndarray,
) -> np.ndarray:
    """T = r I (1 - e [1 - (1 - f) R]); R is the part of unprotected acts that counselling leaves.

    >>> risk_per_act(*np.array([0.01, 2.0, 0.5]), 0.95, np.array(0.8)).round(5).item()
    0.0086
    """
    protected = 1 - (1 - condom_use) * unprotected
    return np.minimum(risk * infectiousness * (1 - effectiveness * protected), 1 - 1e-9)


def risk_per_partnership(per_act: np.ndarray, acts: np.ndarray) -> np.ndarray:
    """1 - (1 - T) ** acts, with an infected partner."""
    return -np.expm1(acts * np.log1p(-per_act))


def yearly_hazard(per_partner: np.ndarray, partners: np.ndarray) -> np.ndarray:
    """The hazard whose risk in a year is 1 - (1 - per_partner) ** partners."""
    return -partners * np.log1p(-np.minimum(per_partner, 1 - 1e-9))
