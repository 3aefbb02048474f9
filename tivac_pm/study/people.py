"""The coverage study's cohorts and diaries, whose subjects have slopes, swings and correlations.

Entry is staggered, and a subject with high scores is likelier to leave. Each data set is fitted by
its own model, by levels alone, and by what a statistician would compute by hand.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from scipy.special import expit

from tivac_pm.analysis.model import Model
from tivac_pm.design.spline import Spline
from tivac_pm.examples import scores
from tivac_pm.examples.simulation import correlate, slow_swings
from tivac_pm.results.curves import contrast, correlation
from tivac_pm.results.fitted import unpack
from tivac_pm.study.fronts import Measure
from tivac_pm.support.remarks import Code, stored_in
from tivac_pm.support.types import Floats

# By group, the correlations of the levels at the middle of the time, and of the slopes.
BETWEEN, OF_SLOPES = np.array([0.6, 0.4]), np.array([0.7, 0.0])
_SLOPE_SD, _SLOW_SHARE = 2.0, 0.5
# In Fisher's z, and in each log SD.
_OWN_SD = 0.3
_ENDS = "", "_lower", "_upper"
_WARNINGS = Code.OWN_SLOPES, Code.SERIAL_DEPENDENCE, Code.SLOW_AS_LEVELS


@dataclass(frozen=True)
class Study:
    """So many planned ``visits`` over this ``span`` of the time, which runs from 0 to 1."""

    subjects: int
    visits: int
    span: float
    slopes: bool = False
    fade_time: float = 0.0
    own: bool = False
    icc: float = 0.5
    recorded: str = "values"
    # About how many times a subject with high scores would leave, over the planned visits.
    leaving: float = 2.0

    @property
    def arguments(self) -> dict[str, Any]:
        """Of the model, apart from those of its dependence."""
        families = {"items": "ordinal", "binary": "ordinal", "censored": "censored"}
        return {"family": families.get(self.recorded, "normal"), "multilevel": True}


_COHORT, _DIARY = (400, 8, 0.6), (100, 40, 0.8)
STUDIES = {
    "cohort": Study(*_COHORT),
    "cohort, t tails": Study(*_COHORT, recorded="t5"),
    "cohort, no variance": Study(100, 6, 1.0, icc=0.0),
    "cohort, slopes": Study(*_COHORT, slopes=True),
    "cohort, slopes, own": Study(*_COHORT, slopes=True, own=True),
    "cohort, slopes, items": Study(*_COHORT, slopes=True, recorded="items"),
    "cohort, slopes, binary": Study(*_COHORT, slopes=True, recorded="binary"),
    "trial, slopes": Study(300, 5, 0.0, slopes=True),
    "trial, serial": Study(600, 6, 0.0, fade_time=0.08),
    "diary, own": Study(*_DIARY, own=True),
    "diary, serial": Study(*_DIARY, fade_time=0.04),
    "diary, serial, own": Study(*_DIARY, fade_time=0.04, own=True),
    "diary, both": Study(*_DIARY, slopes=True, fade_time=0.04),
    "diary, both, censored": Study(*_DIARY, slopes=True, fade_time=0.04, recorded="censored"),
}


def true_eta(time: Floats, x: Any) -> Floats:
    """The second group's is constant, so a change that is found there is false."""
    return np.where(x == 1, 0.2, 0.1 + 0.4 * expit(14 * (time - 0.5)))


def draw(study: Study, rng: np.random.Generator) -> pd.DataFrame:
    """With ``z``, each visit's true Fisher's z. A span of 0 stands for a trial's uneven waves."""
    n, planned = study.subjects, np.arange(study.visits)
    subject = np.repeat(np.arange(n), study.visits)
    time = np.tile((planned / planned[-1]) ** 2, n)
    if study.span:
        offsets = (planned + rng.uniform(size=(n, study.visits))) * study.span / study.visits
        time = (rng.uniform(0, 1 - study.span, (n, 1)) + offsets).ravel()
    x, shifts = subject % 2, study.own * _OWN_SD * rng.standard_normal((n, 3))[subject]
    noise: Floats = rng.standard_normal((len(time), 2))
    if study.recorded == "t5":
        noise = scores.heavy_tailed(noise, 5, rng)
    if study.fade_time:
        slow = slow_swings(subject, time, study.fade_time, rng)
        noise = np.sqrt(_SLOW_SHARE) * slow + np.sqrt(1 - _SLOW_SHARE) * noise
    z = true_eta(time, x) + shifts[:, 0]
    levels, slopes = (
        _pair(rng.standard_normal((n, 2))[subject], r[x]) for r in (BETWEEN, OF_SLOPES)
    )
    y = np.sqrt(1 - study.icc) * np.exp(shifts[:, 1:]) * _pair(noise, np.tanh(z))
    y += np.sqrt(study.icc) * levels + study.slopes * _SLOPE_SD * (time[:, None] - 0.5) * slopes
    y += 0.5 - time[:, None] ** 2
    leaves = rng.uniform(size=len(y)) < study.leaving * expit(y.sum(axis=1) - 1) / study.visits
    left = (np.cumsum(leaves.reshape(n, -1), axis=1).ravel() - leaves) > 0
    views = {
        "items": scores.graded(y, scores.ITEM),
        "binary": 1.0 * (y > 0),
        "censored": y.clip(-0.5),
    }
    y = views.get(study.recorded, y)
    return pd.DataFrame({"id": subject, "t": time, "x": x, "y1": y[:, 0], "y2": y[:, 1], "z": z})[
        ~left
    ]


def _pair(z: Floats, rho: Floats) -> Floats:
    return correlate(z, rho) / np.array([1.0, 2.0])


def methods(study: Study) -> list[str]:
    """Levels alone are a method of their own only where they are the wrong model."""
    return ["own model", "by hand", *(["levels alone"] if study.slopes or study.fade_time else [])]


def measures(study: Study, seed: int, method: str) -> Iterator[Measure]:
    """What one method makes of one data set."""
    data = draw(study, np.random.default_rng(seed))
    if method == "by hand":
        yield from _by_hand(study, data)
        return
    right = method == "own model"
    added = {"slopes": right and study.slopes, "serial": right and study.fade_time > 0}
    given: dict[str, Any] = {**study.arguments, **added}
    model = Model(data, ("y1", "y2"), "t", "id", ["x"], spline=Spline(domain=(0, 1)), **given)
    fit = model.fit_map(
        "reml" if study.span else "cv", outer=200, seed=seed, workers=1, progress=False
    )
    codes = {each.code for each in stored_in(fit.attrs)}
    yield from (("warned", code.value, code in codes) for code in _WARNINGS)
    if not study.own:  # where subjects differ, the curve is of the pooled covariance
        yield from _within(fit)
    yield from _between(study, fit)
    if right:
        yield from _own(study, data, model, fit)


def _judged(name: str, true: Any, estimate: Any, lower: Any, upper: Any) -> Iterator[Measure]:
    """What the fit declines to estimate is covered, and has no bias."""
    yield "covered", name, not np.any((true < lower) | (upper < true))
    if not np.isnan(estimate).any():
        yield "bias", name, np.mean(estimate - true)
        yield "width", name, np.mean(upper - lower)


def _within(fit: xr.Dataset) -> Iterator[Measure]:
    fitted = unpack(fit)
    for x in (0, 1):
        time = fitted.band_times(fitted.profile({"x": x}).support)
        found = correlation(fit, {"x": x}, time)
        ends = (found[name].values for name in ("rho", "lower", "upper"))
        yield from _judged(f"within{x}", np.tanh(true_eta(time, x)), *ends)
        at = fitted.profile({"x": x})
        yield "rejected", f"change{x}", fitted.test(at.x[None], at.support, change=True).p <= 0.05


def _between(study: Study, fit: xr.Dataset) -> Iterator[Measure]:
    for name, true in (("between", BETWEEN * (study.icc > 0)), ("slopes", OF_SLOPES)):
        if f"rho_{name}" not in fit:
            continue
        for x in (0, 1):
            estimate, lower, upper = (float(fit[f"rho_{name}{end}"][x]) for end in _ENDS)
            yield from _judged(f"{name}{x}", true[x], estimate, lower, upper)
            yield "rejected", f"{name}{x}", lower > 0 or upper < 0
        gap = contrast(fit, {"x": 0}, {"x": 1}, 0.5, component=name)  # type: ignore[arg-type]
        ends = (float(gap[each]) for each in ("difference", "pointwise_lower", "pointwise_upper"))
        yield from _judged(f"{name} difference", true[0] - true[1], *ends)
    if "fade_time" in fit:
        yield from _judged(
            "log fade_time",
            np.log(study.fade_time),
            *(np.log(float(fit[f"fade_time{end}"])) for end in _ENDS),
        )


def _own(study: Study, data: pd.DataFrame, model: Model, fit: xr.Dataset) -> Iterator[Measure]:
    yield "failed", "own", np.isnan(float(fit["own_sd"]))
    if np.isnan(float(fit["own_sd"])):
        return
    z, found = data.groupby("id")["z"].mean(), model.subjects(fit)
    typical = np.tanh(
        pd.Series(true_eta(data["t"].to_numpy(), data["x"]))
        .groupby(data["id"].to_numpy())
        .mean()
        .mean()
    )
    for name, true in (("rho_typical", typical), ("own_sd", study.own * _OWN_SD)):
        yield from _judged(name, true, *(float(fit[name + end]) for end in _ENDS))
    yield "rejected", "own_sd", float(fit["own_sd_p"]) <= 0.05
    error = found["rho"] - np.tanh(z)
    yield (
        "covered",
        "own",
        np.tanh(z).between(found["rho_lower"], found["rho_upper"])[error.notna()].mean(),
    )
    yield "bias", "own", error.mean()
    yield "rmse", "own", np.sqrt((error**2).mean())


def _by_hand(study: Study, data: pd.DataFrame) -> Iterator[Measure]:
    """Pearson's correlations: of subjects' least-squares slopes, and of each one's visits."""
    data = data[data.groupby("id")["t"].transform("size") > 3]
    about = data[["t", "y1", "y2"]] - data.groupby("id")[["t", "y1", "y2"]].transform("mean")

    def summed(a: str, b: str) -> pd.Series:
        return (about[a] * about[b]).groupby(data["id"]).sum()

    own = summed("y1", "y2") / np.sqrt(summed("y1", "y1") * summed("y2", "y2"))
    yield "rmse", "own", np.sqrt(((own - np.tanh(data.groupby("id")["z"].mean())) ** 2).mean())
    for x in (0, 1) if study.slopes else ():
        slopes = [(summed("t", y) / summed("t", "t"))[own.index % 2 == x] for y in ("y1", "y2")]
        found = stats.pearsonr(*slopes)
        yield from _judged(
            f"slopes{x}", OF_SLOPES[x], found.statistic, *found.confidence_interval()
        )
        yield "rejected", f"slopes{x}", found.pvalue <= 0.05
