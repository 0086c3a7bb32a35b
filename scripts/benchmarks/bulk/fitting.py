"""Fitting and rounding against plain NumPy, ipfn and humanleague, each on one core."""

from typing import NamedTuple

import numpy as np

from bulk import cases, plain
from bulk.measure import Settings, best, heading, require, row, verdict
from popcube.kernels import tables
from popcube.kernels.rounding import apportion

_MOST_ROUNDED_BY_PEER = 200


class Problem(NamedTuple):
    """Parents are of one size, which lets NumPy fit them all in one array."""

    seed: np.ndarray  # (parent, area, cell)
    rows: np.ndarray  # (year, parent, area), whole
    columns: np.ndarray  # (year, parent, cell), whole

    def first(self, parents: int) -> "Problem":
        return Problem(self.seed[:parents], self.rows[:, :parents], self.columns[:, :parents])


def against_peers(settings: Settings) -> None:
    parents = max(1, settings.areas // settings.per_parent)
    problem = _problem(parents, settings.per_parent)
    heading(
        f"Fitting {cases.described(parents * settings.per_parent, settings.per_parent)}, one core"
    )
    ours, fitted = _popcube(problem, None, settings.repeats)
    years = range(len(problem.rows))
    require(all(plain.converged(fitted[y], problem.columns[y]) for y in years), "popcube converges")

    answer = np.empty(fitted.shape)

    def with_numpy() -> None:
        for year in years:
            answer[year] = plain.rake(problem.seed, problem.rows[year], problem.columns[year])

    theirs = best(with_numpy, settings.repeats)
    require(all(_close(answer[y], fitted[y]) for y in years), "NumPy's fit is popcube's")
    ratio = theirs.wall / ours.wall
    row("popcube", ours)
    row("plain NumPy", theirs, f"{ratio:.1f} times", verdict(ratio >= 5, "5 or more"))

    # Tables are independent, so the slow peers' time is in proportion to their number.
    sample = problem.first(settings.peer_parents)
    some = len(sample.seed)
    fitted, answer = fitted[:, :some].copy(), np.empty((len(years), *sample.seed.shape))
    scaled = f"{some:,} parents scaled to {parents:,}"

    def time_peer(solve):
        def work() -> None:
            for year, parent in np.ndindex(len(years), some):
                margins = sample.rows[year, parent], sample.columns[year, parent]
                answer[year, parent] = solve(sample.seed[parent], *margins)

        solve(sample.seed[0], sample.rows[0, 0], sample.columns[0, 0])  # imports
        return best(work, 1).scaled(parents / some)

    theirs = time_peer(_ipfn)
    require(_close(answer, fitted), "ipfn's fit is popcube's")
    ratio = theirs.wall / ours.wall
    row(f"ipfn, {scaled}", theirs, f"{ratio:.0f} times", verdict(ratio >= 50, "50 or more"))
    theirs = time_peer(_humanleague)
    require(_close(answer, fitted), "humanleague's fit is popcube's")
    fixed = "(its tolerance is fixed, and tighter)"
    row(f"humanleague, {scaled}", theirs, f"{theirs.wall / ours.wall:.0f} times", fixed)

    heading("Fitting and rounding to whole persons, both margins kept")
    ours, rounded = _popcube(problem, "controlled", settings.repeats)
    require(_keeps_margins(rounded, problem), "popcube's rounding keeps both margins")
    moved = np.abs(rounded[:, :some] - fitted).max()
    require(moved < 1, "popcube moves each cell by less than one person")
    row("popcube", ours, f"moves a cell by up to {moved:.3f}")
    if settings.per_parent > _MOST_ROUNDED_BY_PEER:
        row("humanleague", f"left out: it is too slow above {_MOST_ROUNDED_BY_PEER} areas a parent")
        return
    # It takes seconds a table, so it gets one table of middling size.
    year, parent = len(years) // 2, np.argsort(sample.rows[0].sum(-1))[some // 2]
    one = Problem(sample.seed[parent], sample.rows[year, parent], sample.columns[year, parent])
    found = []
    theirs = best(lambda: found.append(_humanleague_rounded(*one)), 1).scaled(parents * len(years))
    require(_keeps_margins(found[0], one), "humanleague's rounding keeps both margins")
    moves = f"moves a cell by up to {np.abs(found[0] - fitted[year, parent]).max():.3f}"
    label = f"humanleague, 1 table scaled to {parents * len(years):,}"
    row(label, theirs, f"{theirs.wall / ours.wall:,.0f} times", moves)


def _problem(parents: int, size: int) -> Problem:
    years = [*cases.YEARS, cases.YEARS[-1] + 1]
    census, controls = cases.generate(parents * size, size, years)
    counts = census["population"].values.reshape(parents, size, -1, 2).astype(np.float64)
    columns = np.moveaxis(controls["population"].values.reshape(parents, -1, len(years)), -1, 0)
    base, launch = np.moveaxis(counts.sum(2), -1, 0)
    steps = (np.array(years) - cases.CENSUSES[1])[:, None, None] / 10
    rows = apportion(columns.sum(-1), launch * (launch / base) ** steps)
    return Problem(*(np.ascontiguousarray(a, np.float64) for a in (counts[..., 1], rows, columns)))


def _popcube(problem: Problem, rounding, repeats: int):
    """The time to form the whole array, and that array as (year, parent, area, cell)."""
    parents, size, cells = problem.seed.shape
    years = len(problem.rows)
    job = tables.Tables(
        anchors=problem.seed.reshape(1, -1, cells),
        lower=np.zeros(years, np.intp),
        weight=np.zeros(years),
        group=np.repeat(np.arange(parents), size),
        rows=problem.rows.reshape(years, -1).T,
        columns=np.moveaxis(problem.columns, 0, 1),
    )
    out = np.empty((parents * size, cells, years), np.int32 if rounding else np.float64)

    def work() -> None:
        tables.fill(job, out, np.arange(years), rounding=rounding, compiled=True)

    work()  # loads the kernel
    return best(work, repeats), np.moveaxis(out.reshape(parents, size, cells, years), -1, 0)


def _ipfn(seed: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Round by round, since its own stopping rule is stricter and would cost it more rounds."""
    from ipfn.ipfn import ipfn

    table, margins, axes = seed.copy(), [columns, rows], [[1], [0]]
    fitter = ipfn(table, margins, axes)
    while True:
        table, _ = fitter.ipfn_np(table, margins, axes)
        if plain.converged(table, columns):
            return table


def _humanleague(seed: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    import humanleague

    return humanleague.ipf(seed, [np.array([0]), np.array([1])], [rows, columns])[0]


def _humanleague_rounded(seed: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    import humanleague

    return humanleague.integerise(_humanleague(seed, rows, columns))[0]


def _close(one: np.ndarray, other: np.ndarray) -> bool:
    return np.allclose(one, other, rtol=1e-6, atol=1e-6)


def _keeps_margins(fitted: np.ndarray, problem: Problem) -> bool:
    return (fitted.sum(-1) == problem.rows).all() and (fitted.sum(-2) == problem.columns).all()
