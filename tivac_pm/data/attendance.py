"""When the subjects were seen, and the one rule for where there are enough of them.

Visits either come in scheduled waves or are spread over time. A wave needs ``ENOUGH`` subjects.
Without waves, so does every tenth of the time range that a moment lies in. Where most subjects are
at an outcome's floor or ceiling, only the others count: equal scores say nothing of a correlation.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tivac_pm.support.types import Bools, Floats, Ints

ENOUGH = 5
TIME_BINS = 40
_TENTH = TIME_BINS // 10
# More waves than this lie so close together that they are read as a curve.
_MOST_WAVES = 20
_FINEST = 400
# Visits at random times would be punctual, in the sense of `_near`, half of the time.
_PUNCTUAL, _PUNCTUAL_IN_EACH = 0.85, 0.7

Stretch = tuple[float, float]


@dataclass(frozen=True)
class Waves:
    """Each wave's typical ``time``, and the ``start`` and ``end`` of its visits; all (waves,)."""

    time: Floats
    start: Floats
    end: Floats


@dataclass(frozen=True)
class Schedule:
    """The first and the last time of all the visits, and their waves if they have any."""

    first: float
    last: float
    waves: Waves | None

    @property
    def edges(self) -> Floats:
        """The edges of the bins of time, rounded as messages quote them."""
        edges = np.linspace(self.first, self.last, TIME_BINS + 1)
        edges[1:-1] = edges[1:-1].round(self.decimals)
        return edges

    @property
    def decimals(self) -> int:
        return max(0, int(np.ceil(3 - np.log10(self.last - self.first))))

    def subjects(self, time: Floats, subject: Ints) -> Ints:
        """How many subjects these visits bring to each wave, or else to each sliding tenth."""
        return np.isfinite(self._highest(self.period(time), subject, 0 * time)).sum(axis=1)

    def informative(self, time: Floats, subject: Ints, y: Floats) -> Ints:
        """As ``subjects``, of those who bear on the correlation of ``y`` (rows, 2)."""
        both = ~np.isnan(y).any(axis=1)
        period, subject, y = self.period(time[both]), subject[both], y[both]
        seen = least = self.subjects(time[both], subject)
        for values in (*y.T, *-y.T):
            floor = -self._highest(period, 0 * subject, -values)
            if 2 * np.isin(values, floor).sum() > seen.min():  # or else most are above it
                above = (self._highest(period, subject, values) > floor).sum(axis=1)
                least = np.where(2 * above < seen, np.minimum(least, above), least)
        return least

    def windows(self, time: Floats) -> list[Bools]:
        """Which of these times lie in each wave, or else in each sliding tenth."""
        period, reach = self.period(time), _TENTH if self.waves is None else 1
        starts = range(TIME_BINS - _TENTH + 1 if self.waves is None else len(self.waves.time))
        return [(j <= period) & (period < j + reach) for j in starts]

    def period(self, time: Floats) -> Ints:
        """Each time's wave, or -1 if it has none; or else its bin."""
        if self.waves is None:
            inner = np.linspace(self.first, self.last, TIME_BINS + 1)[1:-1]
            return np.searchsorted(inner, time, side="right")
        wave = np.searchsorted(self.waves.start, time, side="right") - 1
        return np.where(time <= self.waves.end[wave], wave, -1)

    def _highest(self, period: Ints, subject: Ints, values: Floats) -> Floats:
        """(waves or tenths, subjects): each one's highest value there, or minus infinity."""
        periods = TIME_BINS if self.waves is None else len(self.waves.time)
        highest = np.full((periods + 1, subject.max(initial=0) + 1), -np.inf)
        np.maximum.at(highest.ravel(), period * highest.shape[1] + subject, values)
        if self.waves is not None:
            return highest[:-1]
        return np.max([highest[j : j + TIME_BINS - _TENTH + 1] for j in range(_TENTH)], axis=0)

    def enough(self, subjects: Ints) -> Bools:
        """The rule: which waves, or else which bins, these counts of subjects support."""
        if self.waves is not None:
            return subjects >= ENOUGH
        return np.convolve(subjects < ENOUGH, np.ones(_TENTH)) == 0

    def runs(self, chosen: Bools) -> list[Stretch]:
        """From the start to the end of each unbroken run of the chosen waves, or else bins."""
        if self.waves is not None:
            start, end = self.waves.start, self.waves.end
        else:
            start, end = self.edges[:-1], self.edges[1:]
        ends = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
        return [(float(start[i]), float(end[j - 1])) for i, j in ends]


def in_tenths(per_bin: Ints) -> Ints:
    """Counts in each bin of time, summed over each sliding tenth."""
    return np.convolve(per_bin, np.ones(_TENTH, dtype=np.int64), mode="valid")


def schedule(time: Floats, subject: Ints) -> Schedule:
    """The schedule of these visits. Subjects count from 0."""
    return _schedule(time.astype(float).tobytes(), subject.astype(np.int64).tobytes())


@lru_cache(maxsize=1)  # a fit asks many times
def _schedule(times: bytes, subjects: bytes) -> Schedule:
    time = np.frombuffer(times)
    waves = _waves(time, np.frombuffer(subjects, dtype=np.int64))
    return Schedule(float(time.min()), float(time.max()), waves)


def _waves(time: Floats, subject: Ints) -> Waves | None:
    distinct = np.unique(time)
    if len(time) <= _MOST_WAVES * (subject.max() + 1):
        found = _punctual_waves(time, _occasions(time, subject))
        if found is not None:
            return found
    # Exact times are waves even if different people attend each, as with age in whole years.
    return Waves(distinct, distinct, distinct) if len(distinct) <= _MOST_WAVES else None


def _occasions(time: Floats, subject: Ints) -> list[Floats]:
    """The times of each occasion's visits, in order.

    Days 13 and 14 are one occasion if different people came on each, and two if the same people
    came on both. So neighbouring times are joined, nearest first, unless they share subjects.
    """
    atoms, atom = np.unique(time, return_inverse=True)
    if len(atoms) > _FINEST:
        rounded = np.round((time - atoms[0]) / np.ptp(atoms) * _FINEST)
        atoms, atom = np.unique(rounded, return_inverse=True)
    seen = np.zeros((len(atoms), subject.max() + 1), dtype=bool)
    seen[atom, subject] = True
    people, sizes, places = list(seen), np.bincount(atom).tolist(), atoms.tolist()

    def distance(i: int) -> float:
        shared = np.count_nonzero(people[i] & people[i + 1])
        fewer = min(np.count_nonzero(people[i]), np.count_nonzero(people[i + 1]))
        # One or two repeated visits must not split an occasion.
        return np.inf if shared >= max(3, fewer / 2) else places[i + 1] - places[i]

    distances = [distance(i) for i in range(len(people) - 1)]
    while distances and (least := min(distances)) < np.inf:
        i = distances.index(least)
        size = sizes[i] + sizes[i + 1]
        places[i : i + 2] = [(places[i] * sizes[i] + places[i + 1] * sizes[i + 1]) / size]
        people[i : i + 2], sizes[i : i + 2] = [people[i] | people[i + 1]], [size]
        del distances[i]
        for j in range(max(i - 1, 0), min(i + 1, len(distances))):
            distances[j] = distance(j)
    return np.split(np.sort(time), np.cumsum(sizes)[:-1])


def _punctual_waves(time: Floats, occasions: list[Floats]) -> Waves | None:
    """The occasions as waves, if their visits keep close to them."""
    sizes = np.array([0, *map(len, occasions), 0])
    # A sprinkling of extra visits between two full waves is not itself a wave.
    extra = sizes[1:-1] < 0.05 * np.minimum(sizes[:-2], sizes[2:])
    occasions = [
        each
        for each, is_extra in zip(occasions, extra, strict=True)
        if not is_extra or np.ptp(each) == 0
    ]
    if not 2 <= len(occasions) <= _MOST_WAVES:
        return None
    punctual = _near(occasions)
    if sum(map(len, punctual)) < _PUNCTUAL * len(time):
        return None
    for kept, every in zip(punctual, occasions, strict=True):
        if len(every) >= 2 * ENOUGH and len(kept) < _PUNCTUAL_IN_EACH * len(every):
            return None
    return Waves(*np.array([_extent(each) for each in punctual]).T)


def _near(occasions: list[Floats]) -> list[Floats]:
    """Each occasion's times that are under a quarter of the way to the next occasion."""
    middles = np.array([each[(len(each) - 1) // 2] for each in occasions])
    reach = np.pad(np.diff(middles) / 4, 1, mode="edge")
    return [
        each[(each >= middles[i] - reach[i]) & (each <= middles[i] + reach[i + 1])]
        for i, each in enumerate(occasions)
    ]


def _extent(times: Floats) -> tuple[float, float, float]:
    """A wave's median time, rounded, and the range of its sorted times less the stragglers."""
    trimmed = len(times) // 40
    start, middle, end = times[[trimmed, (len(times) - 1) // 2, -1 - trimmed]]
    if start < end:
        rounded = round(middle, -int(np.floor(np.log10((end - start) / 2))))
        middle = rounded + 0.0 if start <= rounded <= end else middle
    return middle, start, end
