"""Scheduled waves as a basis: one coefficient for each wave, joined by straight lines."""

from dataclasses import dataclass

import numpy as np

from tivac_pm.data import attendance
from tivac_pm.design.spline import GRID_POINTS, Basis, Spline, domain_of, place_knots
from tivac_pm.support.options import DEGREE, SEGMENTS
from tivac_pm.support.types import Floats, Ints

# Thin waves that together hold less than this share of the rows are stray visits.
_STRAY = 0.05


@dataclass(frozen=True)
class WaveBasis(Basis):
    """Splines of degree 1 with a knot at each of the ``waves``; ``width`` is their mean gap."""

    @property
    def grid(self) -> Floats:
        return grid_through(self.start, self.end, np.array(self.waves))

    @property
    def evened(self) -> Floats:
        """Its differences are divided ones, so the penalty spares a line in time.

        Each is scaled as if the waves were evenly spaced. In units of time, the close early waves
        of a trial would be all but tied together, just where change is fastest.
        """
        order, time = self.penalty_order, np.array(self.waves)
        divided = np.eye(self.size)
        for k in range(1, order + 1):
            divided = np.diff(divided, axis=0) / (time[k:] - time[:-k])[:, None]
        divided *= 2**order / np.abs(divided).sum(axis=1, keepdims=True)
        return np.linalg.pinv(np.diff(np.eye(self.size), order, axis=0)) @ divided

    def spanning(self, time: Floats) -> Basis:
        return Basis(0.0, 1.0, 1.0, SEGMENTS, DEGREE, self.penalty_order).spanning(time)

    def locate(self, time: Floats) -> tuple[Ints, Floats]:
        """An early or a late visit continues the nearest line, for at most that line's length."""
        waves = np.array(self.waves)
        segment = np.searchsorted(waves[1:-1], time, side="right").astype(np.int64)
        return segment, ((time - waves[segment]) / np.diff(waves)[segment]).clip(-1, 2)


def basis_for(spline: Spline, time: Floats, subject: Ints, name: str, paper: bool) -> Basis:
    """The visits' waves, if they have any and the user has not shaped a spline of their own.

    The ``paper``'s procedure keeps its spline wherever the times are enough for one.
    """
    shaped = spline.segments or spline.spacing or spline.degree not in (1, DEGREE)
    if shaped or (paper and len(np.unique(time)) > spline.degree) or np.ptp(time) == 0:
        return place_knots(spline, time, name)
    schedule = attendance.schedule(time, subject)
    if schedule.waves is None:
        return place_knots(spline, time, name)
    waves, subjects = schedule.waves.time, schedule.subjects(time, subject)
    full = subjects >= attendance.ENOUGH
    if full.sum() > 1 and subjects[~full].sum() < _STRAY * len(time):
        waves = waves[full]
    gaps, order = len(waves) - 1, min(int(spline.penalty_order), len(waves))
    start, end = domain_of(spline, time, name)
    return WaveBasis(start, end, float(np.ptp(waves)) / gaps, gaps, 1, order, tuple(waves.tolist()))


def grid_through(start: float, end: float, marks: Floats) -> Floats:
    """The usual number of times from start to end, as even as they can be with each mark on one."""
    ends = np.unique([start, *marks, end])
    spare = GRID_POINTS - len(ends)
    places = np.arange(len(ends)) + np.round(spare * (ends - start) / (end - start))
    return np.interp(np.arange(GRID_POINTS), places, ends)
