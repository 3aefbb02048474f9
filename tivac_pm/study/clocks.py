"""The coverage study's cells for other clocks, in which 30% of the planned visits are missed.

Each data set is fitted as it is, and then with the ``adjust`` that its warnings name.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from tivac_pm.analysis.model import Model
from tivac_pm.examples import scores
from tivac_pm.examples.simulation import slow_swings
from tivac_pm.results.advice import advice
from tivac_pm.results.curves import correlation
from tivac_pm.results.fitted import unpack
from tivac_pm.study.fronts import Measure
from tivac_pm.support.remarks import Code, stored_in
from tivac_pm.support.types import Floats

REPLICATIONS = 100
_MISSED, _ICC = 0.3, 0.4
_BLAMED = {Code.SERIAL_DEPENDENCE, Code.OWN_SLOPES, Code.DROP_OUT, Code.SLOW_AS_LEVELS}
_BLAMED |= {Code.NOT_NORMAL, Code.UNEVEN_TAILS}

Shape = Callable[[pd.DataFrame], Any]


def _diary(rng: np.random.Generator, days: int = 14) -> pd.DataFrame:
    """From any weekday, with five prompts a day, in random blocks from 9:00 to 21:00."""
    subjects = 560 // days
    table = _planned(subjects, day=np.repeat(np.arange(days), 5), beep=np.tile(np.arange(5), days))
    table["t"] = table["day"] + (9 + 2.4 * (table["beep"] + rng.uniform(size=len(table)))) / 24
    start = rng.integers(60, size=subjects)[table["id"]]
    return table.assign(date=pd.Timestamp("2024-03-04") + pd.to_timedelta(start + table["t"], "D"))


def _daily(rng: np.random.Generator) -> pd.DataFrame:
    """Eight weeks, one entry a day."""
    return _planned(50, t=np.arange(56))


def _cohort(rng: np.random.Generator) -> pd.DataFrame:
    """Six visits, about two years apart, from an age between 60 and 75."""
    table = _planned(400, t=2.0 * np.arange(6))
    entry = rng.uniform(60, 75, 400)[table["id"]]
    return table.assign(t=table["t"] + entry + rng.uniform(-0.5, 0.5, len(table)))


def _trial(rng: np.random.Generator) -> pd.DataFrame:
    """Weeks 0, 4, 8, 12, 26 and 52, give or take three days, with entry over a year."""
    table = _planned(300, t=7.0 * np.array([0, 4, 8, 12, 26, 52]))
    table["t"] += (table["t"] > 0) * rng.integers(-3, 4, len(table))
    entry = pd.Timestamp("2023-01-02") + pd.to_timedelta(rng.integers(365, size=300), "D")
    date = entry[table["id"]] + pd.to_timedelta(table["t"].to_numpy(), "D")
    return table.assign(date=date, entry=entry[table["id"]])


def _planned(subjects: int, **visit: Any) -> pd.DataFrame:
    return pd.DataFrame({"id": range(subjects)}).merge(pd.DataFrame(visit), how="cross")


def _by_hour(table: pd.DataFrame) -> Any:
    """A rise through the day with a dip after lunch, which no few harmonics are. Its SD is 1."""
    hour = 24 * (table["t"] % 1)
    shape = hour / 6 - np.exp(-((hour - 14.5) ** 2) / 4)
    return shape / shape.std()


def _strongly(table: pd.DataFrame) -> Any:
    return 0.58 * _by_hour(table)


def _first(table: pd.DataFrame) -> Any:
    return 1.0 * ~table["id"].duplicated()


@dataclass(frozen=True)
class Study:
    """``shared`` is in both means, in within-subject SDs. It ``needs`` a warning, or none."""

    visits: Callable[[np.random.Generator], pd.DataFrame]
    needs: Code | None = None
    shared: Shape = lambda table: 0.0
    arguments: dict[str, Any] = field(default_factory=dict)
    rho: float = 0.2
    fade_time: float = 0.0
    slope_sd: float = 0.0
    leaving: float = 0.0


_DATED = {"time": "date", "time_origin": "first-visit"}
_ENTRY = {"time": "date", "time_origin": "entry", "time_unit": "days"}
STUDIES = {
    "time of day": Study(_diary, Code.RHYTHM, _strongly, rho=0.0),
    "time of day, short": Study(partial(_diary, days=7), Code.RHYTHM, _strongly, rho=0.0),
    "time of day, slight": Study(_diary, Code.RHYTHM, lambda table: 0.25 * _by_hour(table), _DATED),
    "time of day, items": Study(
        _diary,
        Code.RHYTHM,
        _strongly,
        {"family": "ordinal", "multilevel": False},
    ),
    "first prompt": Study(
        _diary, Code.RHYTHM, lambda table: 1.0 * (table["beep"] == 0), {"time": ["day", "beep"]}
    ),
    "weekend": Study(_diary, Code.RHYTHM, lambda t: 0.8 * (t["date"].dt.day_of_week > 4), _DATED),
    "weekly": Study(_daily, Code.RHYTHM, lambda table: 0.8 * (table["t"] % 7 > 4)),
    "first visit": Study(_cohort, Code.FIRST_VISIT, lambda table: 1.4 * _first(table), leaving=0.2),
    "first visit, slight": Study(_cohort, Code.FIRST_VISIT, lambda table: 0.6 * _first(table)),
    "season": Study(
        _trial, Code.RHYTHM, lambda t: 0.6 * np.cos(t["date"].dt.day_of_year / 58.1), _ENTRY
    ),
    "no clock, diary": Study(_diary, arguments=_DATED, fade_time=0.5),
    "no clock, daily": Study(_daily, shared=lambda table: np.exp(-table["t"] / 5), fade_time=3),
    "no clock, cohort": Study(_cohort, slope_sd=0.15, leaving=0.3),
    "no clock, trial": Study(
        _trial, None, lambda t: 1.5 * np.exp(-t["t"] / 20), _ENTRY, leaving=0.2
    ),
}
FRONTS = tuple(STUDIES)


def draw(study: Study, rng: np.random.Generator) -> pd.DataFrame:
    """Subjects' levels and slopes are correlated as their swings are, so rho is the total too."""
    table = study.visits(rng)
    table = table[rng.uniform(size=len(table)) > _MISSED].reset_index(drop=True)
    subject, time = table["id"].to_numpy(), table["t"].to_numpy(float)
    z: Floats = rng.standard_normal((len(table), 2))
    if study.fade_time:
        z = np.sqrt(0.5) * (z + slow_swings(subject, time, study.fade_time, rng))
    levels, slopes = rng.standard_normal((2, subject.max() + 1, 2))[:, subject]
    z += (
        np.sqrt(_ICC / (1 - _ICC)) * levels
        + study.slope_sd * (time - time.mean())[:, None] * slopes
    )
    y = z @ np.linalg.cholesky([[1, study.rho], [study.rho, 1]]).T
    y += np.reshape(np.asarray(study.shared(table)), (-1, 1))
    leaves = pd.Series(rng.uniform(size=len(y)) < 2 * study.leaving * expit(y.sum(axis=1) - 1))
    if study.arguments.get("family") == "ordinal":
        y = scores.graded(y / y.std(), scores.ITEM)
    return table.assign(y1=y[:, 0], y2=y[:, 1])[leaves.groupby(subject).cumsum() == leaves]


def measures(front: str, subjects: int, seed: int) -> Iterator[Measure]:
    """Each study has its own number of subjects."""
    study = STUDIES[front]
    data = draw(study, np.random.default_rng(seed))

    def fitted(**more: Any) -> tuple[xr.Dataset, set[Code]]:
        given: dict[str, Any] = {"time": "t", "multilevel": True} | study.arguments | more
        model = Model(data, ("y1", "y2"), subject="id", **given)
        fit = model.fit_map("reml", outer=200, seed=seed, workers=1, progress=False)
        return fit, {each.code for each in stored_in(fit.attrs)}

    fit, codes = fitted()
    yield from (("warned", code.value, code in codes) for code in (Code.RHYTHM, Code.FIRST_VISIT))
    if study.needs is None:
        return
    yield "warned", "another cause", bool(codes & _BLAMED)
    yield from _judged("before", fit, study.rho)
    if adjust := advice(fit).get("adjust"):
        fit, codes = fitted(adjust=adjust)
    yield "warned", "again", study.needs in codes
    yield from _judged("after", fit, study.rho)


def _judged(name: str, fit: xr.Dataset, rho: float) -> Iterator[Measure]:
    fitted = unpack(fit)
    found = correlation(fit, time=fitted.band_times(fitted.support()))
    yield "covered", name, bool(((found["lower"] <= rho) & (rho <= found["upper"])).all())
    yield "bias", name, float(found["rho"].mean()) - rho
