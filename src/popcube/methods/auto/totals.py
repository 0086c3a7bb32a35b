"""The growth of totals, from every date that has them. Rates are logarithms a decade."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from popcube.kernels.groups import divide
from popcube.methods.auto.fitting import Backtest, fit
from popcube.methods.auto.noise import Geography
from popcube.methods.auto.terms import (
    FEW_AREAS,
    LASTING_GAIN,
    Model,
    Terms,
    Weights,
    kept_trend,
    log_ratio,
    saturate,
    trust,
    weighted,
)

FAST_GROWTH = 0.2  # in a decade; without ages, it marks a young country
KEPT_BY_NATION = 0.88  # the part of a nation's growth that is left after another decade
FLEETING_YEARS = 4  # in which a miscount, or a departure from the decade's trend, fades to 1/e
LATEST = 0.75  # the weight of the forecast from the last five years alone, in an old country
MOST_BACKTESTS = 8  # launches
PRIOR_BACKTESTS = 0.5  # the shipped weights count as this many decades of the cube's own


def lasting(years: float, kept: float) -> float:
    """How many times its first decade's effect a fading trend has had after ``years``.

    >>> lasting(10, 0.5), lasting(20, 0.5)
    (1.0, 1.5)
    """
    return (1 - kept ** (years / 10)) / (1 - kept)


@dataclass(frozen=True)
class Series:
    """Totals (area, date) up to a launch."""

    totals: np.ndarray
    times: np.ndarray
    parent: np.ndarray
    known_youth: float | None = None

    def at(self, dates: slice | list[int]) -> "Series":
        return replace(self, totals=self.totals[:, dates], times=self.times[dates])

    def date_before(self, years: float) -> int:
        """The date that lies nearest to so many years before the launch, and not at it."""
        return int(np.abs(np.log((self.times[-1] - self.times[:-1]) / years)).argmin())

    @cached_property
    def periods(self) -> dict[str, tuple[int, int]]:
        """The pair of dates for the decade, and for each other period that the dates can show."""
        base, times = self.date_before(10), self.times
        periods = {"decade": (base, -1)}
        if (five := self.date_before(5)) > base:
            periods["five_years"] = (five, -1)
        if (two := self.date_before(2)) > five:
            periods["two_years"] = (two, -1)
        if base and times[base] - times[0] >= 2.5:
            periods["earlier"] = (self.date_before(times[-1] - times[base] + 10), base)
            if periods["earlier"][0] >= base:
                periods["earlier"] = (base - 1, base)
        return periods

    def rates(self, totals: np.ndarray) -> dict[str, np.ndarray]:
        """The growth of (row, date) ``totals`` in each period."""
        return {
            name: log_ratio(totals[:, end], totals[:, start]) * 10 / self.span(name)
            for name, (start, end) in self.periods.items()
        }

    def span(self, period: str) -> float:
        start, end = self.periods[period]
        return float(self.times[end] - self.times[start])

    @cached_property
    def nation(self) -> np.ndarray:
        return self.totals.sum(0, keepdims=True)

    @cached_property
    def youth(self) -> float:
        """Read from the ages where there are any, and else from the growth of the middle area.

        Births lift every area, whereas immigrants lift a few.
        """
        if self.known_youth is not None:
            return self.known_youth
        growth = self.rates(self.totals)["decade"][self.totals[:, -1] > 0]
        return float(np.clip(np.median(growth) / FAST_GROWTH, 0, 1)) if len(growth) else 0.0

    @cached_property
    def _relative_rates(self) -> Terms:
        nation = self.rates(self.nation)
        return {name: rate - nation[name] for name, rate in self.rates(self.totals).items()}

    def _trend(self, period: str) -> np.ndarray:
        """Growth beyond the nation's, less what chance and one-off events explain."""
        people = self.totals[:, -1] * min(self.span(period) / 10, 1)
        return saturate(self._relative_rates[period], LASTING_GAIN) * trust(people)

    @cached_property
    def geography(self) -> Geography:
        return Geography(self._trend("decade"), self.totals[:, -1], self.parent)

    def durations(self, years: float) -> np.ndarray:
        """How long a lasting rate, and a fleeting one, have acted after ``years``."""
        kept = kept_trend(self.youth)
        return np.array([lasting(years, kept), 1 - np.exp(-years / FLEETING_YEARS)])

    @cached_property
    def area_terms(self) -> tuple[Terms, Terms]:
        """What may carry on of each area's growth: the lasting rates, and the fleeting ones."""
        geography, trend = self.geography, self.geography.trend
        boom = saturate(self._relative_rates["decade"], 3 * LASTING_GAIN)
        lasting_rates = {
            "trend": trend,
            "trend_if_young": trend * self.youth,
            "trend_if_coherent": trend * geography.unusual_coherence(),
            "boom": boom * trust(geography.size) - trend,
            "decline": np.minimum(trend, 0),
            "trend_of_size": geography.by_size(boom),
            "siblings": geography.siblings,
        }
        # Over a long span, a given rate is a larger error in the count, but less likely to be one.
        fleeting = {"miscount": geography.miscount(self.youth) * (self.span("decade") / 10) ** 0.5}
        for name in list(self.periods)[1:]:
            (lasting_rates if name == "earlier" else fleeting)[name] = self._trend(name) - trend
        if "five_years" in fleeting:
            fleeting["five_years_if_young"] = fleeting["five_years"] * self.youth
        return lasting_rates, fleeting

    def area_trends(self, weights: Weights) -> np.ndarray:
        """(area, 2): times ``durations``, the log change of each area's share."""
        size = len(self.totals)
        parts = [np.broadcast_to(weighted(terms, weights), size) for terms in self.area_terms]
        return np.stack(parts, axis=-1)

    def national_terms(self, years: float, totals: np.ndarray | None = None) -> Terms:
        """The log growth of the nation after ``years``, or of each row of ``totals``."""
        rates = self.rates(self.nation if totals is None else totals)
        rates = {name: saturate(rate, 1) for name, rate in rates.items()}
        growth, duration = rates.pop("decade"), lasting(years, KEPT_BY_NATION)
        young = np.clip(growth / FAST_GROWTH, 0, 1)
        terms = {"growth": growth * duration}
        if "earlier" in rates:
            terms["earlier"] = (rates.pop("earlier") - growth) * duration * young
        if rates:  # the last five years and the last two, which young countries count less surely
            latest = (np.mean(list(rates.values()), 0) - growth) * self.durations(years)[1]
            terms |= {"latest": latest, "latest_if_young": latest * young}
        return terms


def backtest(known: Series, actual: np.ndarray, years: float) -> Backtest:
    """What the areas' totals ``years`` after a launch teach, given their true sum."""
    launch = known.totals[:, -1]
    shares = divide(launch, launch.sum())
    # Sharing out removes what all areas have in common, so the terms lose it too.
    terms = {
        name: (duration * (rate - rate @ shares))[:, None, None]
        for duration, rates in zip(known.durations(years), known.area_terms, strict=True)
        for name, rate in rates.items()
    }
    return Backtest.of((shares * actual.sum())[:, None, None], terms, actual[:, None, None])


def own_backtests(series: Series) -> list[tuple[int, int]]:
    """Pairs of launch and target among the cube's own dates, about five and ten years apart."""
    # A launch with a much shorter past than the forecast's own would teach other weights.
    times, past = series.times, 0.6 * min(series.span("decade"), 10)
    usable = [date for date in range(1, len(times) - 1) if times[date] - times[0] >= past]
    launches = usable[:: -(len(usable) // MOST_BACKTESTS + 1)]
    pairs = {
        (launch, launch + 1 + int(np.abs(times[launch + 1 :] - times[launch] - years).argmin()))
        for launch in launches
        for years in (5, 10)
    }
    return sorted(pairs)


def learned(series: Series, weights: Weights) -> tuple[Weights, int]:
    """Weights moved toward what would have forecast the cube's own dates, and by how many tests."""
    pairs, times = own_backtests(series), series.times
    if not pairs or len(series.totals) < 2:
        return weights, 0
    known = {launch: series.at(slice(launch + 1)) for launch, _ in pairs}
    tests = [backtest(known[a], series.totals[:, b], times[b] - times[a]) for a, b in pairs]
    decades = (times[-1] - times[pairs[0][0]]) / 10
    evidence = decades * len(series.totals) / (len(series.totals) + FEW_AREAS)
    return fit(tests, weights, stiffness=PRIOR_BACKTESTS / evidence), len(pairs)


@dataclass(frozen=True)
class Outlook:
    """The forecast of totals: from the full series, averaged with that from its last five years.

    An old country's latest years are counted well, and say most of what comes next.
    """

    series: Series
    model: Model

    @cached_property
    def learned(self) -> tuple[Weights, int]:
        return learned(self.series, self.model["totals"])

    @cached_property
    def _parts(self) -> list[tuple[float, Series, Weights]]:
        series, own = self.series, self.learned[0]
        if "five_years" not in series.periods:
            return [(1.0, series, own)]
        latest, share = series.at(list(series.periods["five_years"])), LATEST * (1 - series.youth)
        return [(1 - share, series, own), (share, latest, self.model["totals"])]

    def area_trends(self) -> np.ndarray:
        """(area, 2): times the series' ``durations``, the log change of each area's share."""
        return np.sum([share * part.area_trends(w) for share, part, w in self._parts], axis=0)

    def national_growth(self, years: float) -> float:
        """The factor by which the nation grows in so many years."""
        weights = self.model["national_total"]
        logs = (
            share * weighted(part.national_terms(years), weights) for share, part, _ in self._parts
        )
        return float(np.exp(sum(logs)).item())
