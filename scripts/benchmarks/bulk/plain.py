"""The methods in plain NumPy, sharing no code with popcube: a peer, and a check on its answers."""

import numpy as np


def converged(table: np.ndarray, columns: np.ndarray) -> bool:
    """popcube's tolerance: the columns' summed error is within 1e-10 of the total, and 0.01."""
    error = np.abs(table.sum(-2) - columns).sum(-1)
    return bool((error <= np.minimum(1e-10 * columns.sum(-1), 0.01)).all())


def rake(seed: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Fit (parent, area, cell) tables all at once and in place, summing once a margin a round."""
    table = seed.astype(np.float64)
    allowed = np.minimum(1e-10 * columns.sum(-1), 0.01)
    sums = table.sum(-2)
    while True:
        table *= _ratio(columns, sums)[..., None, :]
        table *= _ratio(rows, table.sum(-1))[..., None]
        sums = table.sum(-2)
        if (np.abs(sums - columns).sum(-1) <= allowed).all():
            return table


def logistic(counts: np.ndarray, control: np.ndarray, steps: float) -> np.ndarray:
    """One parent's (area, sex, age, census) counts, ``steps`` census gaps after the launch."""
    totals = counts.sum((1, 2))
    base, launch = np.log(totals / (totals.sum(0) - totals)).T
    shares = 1 / (1 + np.exp(-launch - (launch - base) * steps))
    rows = shares / shares.sum() * control.sum()
    seed = counts[..., 1].reshape(len(counts), -1)
    return rake(seed, rows, control.ravel()).reshape(counts.shape[:3])


def hamilton_perry(counts: np.ndarray, control: np.ndarray, steps: float) -> np.ndarray:
    """The same for five-year groups and censuses ten years apart."""
    base, launch = counts[..., 0].astype(float), counts[..., 1].astype(float)
    exposed = np.concatenate([_mothers(launch), _cohorts(base)], axis=-1)
    ratios = np.where(exposed > 0, _ratio(launch, exposed), _ratio(launch.sum(0), exposed.sum(0)))
    path = [launch]
    while len(path) < steps + 2:
        later = np.zeros(launch.shape)
        later[..., 2:] = _cohorts(path[-1]) * ratios[..., 2:]
        later[..., :2] = _mothers(later) * ratios[..., :2]
        path.append(later)
    step, part = int(steps), steps % 1
    between = (1 - part) * path[step] + part * path[step + 1]
    return between * _ratio(control, between.sum(0))


def _cohorts(people: np.ndarray) -> np.ndarray:
    return np.concatenate([people[..., :-3], people[..., -3:].sum(-1, keepdims=True)], axis=-1)


def _mothers(people: np.ndarray) -> np.ndarray:
    women = np.stack([people[:, 1, 3:9].sum(-1), people[:, 1, 4:10].sum(-1)], axis=-1)
    return np.stack([women, women], axis=1)


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 0, bottom, np.inf)


METHODS = {"logistic": logistic, "hamilton-perry": hamilton_perry}
