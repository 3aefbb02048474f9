"""The coverage study's cells for clusters and for weights.

Each data set is fitted as it should be, and ``ignoring`` its clusters or weights. A cluster trial
is drawn again with an effect, whose power is set beside a t test of the clusters' own correlations.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from scipy.special import expit

from tivac_pm.analysis.model import Model
from tivac_pm.families.latent import correlated_normals
from tivac_pm.results.fitted import unpack
from tivac_pm.results.tables import joint_tests
from tivac_pm.study.fronts import Measure
from tivac_pm.support.remarks import Code, stored_in
from tivac_pm.support.types import Floats, Ints

REPLICATIONS = 400
WAVES = np.array([0, 4, 12, 26]) / 26
# The shares of the variance that are a cluster's, a cluster's at one wave, and a subject's.
_OF_CLUSTER, _OF_WAVE, _OF_SUBJECT = 0.05, 0.02, 0.3
# In Fisher's z: the usual correlation, and the SD of a cluster's own level and change.
_USUAL, _SPREAD = 0.4, 0.15
# The SD of the log of a cluster's size. The largest is about ten times the smallest.
_UNEVEN = 0.7
_NODES, _MASS = np.polynomial.hermite_e.hermegauss(31)

Truth = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Clustered:
    """``clusters`` of about this ``size``. Each is in one of the ``arms``, unless ``mixed``.

    Without ``visits`` it is a trial, at the ``WAVES``.
    """

    clusters: int
    size: int
    visits: int = 0
    multilevel: bool = False
    arms: tuple[int, ...] = (0, 1)
    mixed: bool = False


CLUSTERED = {
    "clusters-trial-12": Clustered(12, 25),
    "clusters-trial-20": Clustered(20, 20),
    "clusters-trial-40": Clustered(40, 12),
    "clusters-trial-uneven-arms": Clustered(20, 20, arms=(0, 0, 0, 1)),
    "clusters-trial-three-arms": Clustered(15, 20, arms=(0, 1, 2)),
    "clusters-trial-sites": Clustered(12, 25, mixed=True),
    "clusters-twins": Clustered(150, 2),
    "clusters-cohort": Clustered(16, 15, visits=6),
    "clusters-diary": Clustered(14, 6, visits=25, multilevel=True),
}
WEIGHTED = ("weights-survey", "weights-drop-out", "weights-equal", "weights-equal-diary")
FRONTS = (*CLUSTERED, *WEIGHTED)


def measures(front: str, subjects: int, seed: int) -> Iterator[Measure]:
    rng = np.random.default_rng(seed)
    if front in WEIGHTED:
        yield from _of_weights(front, rng, seed)
        return
    study = CLUSTERED[front]
    fit = partial(_fit, seed=seed, multilevel=study.multilevel)
    data = draw_clusters(study, rng)
    found = fit(data, cluster="site")
    yield from _verdicts(found, partial(true_rho, study))
    yield from _rejections(fit(data, band="sandwich"), "ignoring")
    if study.multilevel:
        true = _mean_rho(_USUAL, _SPREAD) * _OF_SUBJECT / (_OF_SUBJECT + _OF_CLUSTER)
        true += np.tanh(_USUAL) * _OF_CLUSTER / (_OF_SUBJECT + _OF_CLUSTER)
        lower, upper = found["rho_between_lower"][0], found["rho_between_upper"][0]
        yield "covered", "between", lower <= true <= upper
    if not study.visits and not study.mixed and study.size > 2:
        data = draw_clusters(study, rng, effect=0.6)
        yield from _rejections(fit(data, cluster="site", band="sandwich"), "power")
        yield from _by_hand(data)


def draw_clusters(study: Clustered, rng: np.random.Generator, effect: float = 0.0) -> pd.DataFrame:
    """The ``effect`` on Fisher's z grows from nothing, in the arm ``"b"``."""
    sizes = study.size * np.exp(_UNEVEN * rng.standard_normal(study.clusters) - _UNEVEN**2 / 2)
    sizes = sizes.round().clip(3) if study.size > 2 else np.full(study.clusters, 2)
    site = np.repeat(np.arange(study.clusters), sizes.astype(int))
    arm = np.resize(study.arms, len(site))[np.arange(len(site)) if study.mixed else site]
    subject = np.repeat(np.arange(len(site)), study.visits or len(WAVES))
    t = rng.uniform(size=len(subject)) if study.visits else np.tile(WAVES, len(site))
    # Where arms are mixed, a cluster also has a treatment effect of its own.
    level, change = _SPREAD * rng.standard_normal((2, study.clusters, 3))[:, site, arm]
    z = _USUAL + level[subject] + (change + effect * (arm == 1))[subject] * (t - 0.5)
    z += effect / 2 * (arm == 1)[subject]
    of_wave = 0.0 if study.visits else _OF_WAVE
    wave = site[subject] * len(WAVES) + np.searchsorted(WAVES, t)
    y = (
        np.sqrt(1 - _OF_CLUSTER - of_wave - _OF_SUBJECT) * correlated_normals(z, rng)
        + np.sqrt(_OF_SUBJECT) * correlated_normals(_USUAL + level, rng)[:, subject]
        + np.sqrt(_OF_CLUSTER) * _usual_pairs(study.clusters, rng)[:, site[subject]]
        + np.sqrt(of_wave) * _usual_pairs(wave.max() + 1, rng)[:, wave]
    )
    table = _table(y + t, subject, t, arm).assign(site=site[subject])
    return table[rng.uniform(size=len(t)) > 0.15 * t]


def true_rho(study: Clustered, t: Floats) -> Floats:
    """Over all clusters, in any arm, without an effect."""
    within = _mean_rho(_USUAL, _SPREAD * np.sqrt(1 + (t - 0.5) ** 2))
    shared = _OF_CLUSTER + (0.0 if study.visits else _OF_WAVE)
    lasting = _OF_SUBJECT * _mean_rho(_USUAL, _SPREAD) + shared * np.tanh(_USUAL)
    return within if study.multilevel else (1 - shared - _OF_SUBJECT) * within + lasting


def draw_weighted(front: str, rng: np.random.Generator, informative: bool = True) -> pd.DataFrame:
    """Half of the people have a correlation of 0.05, and half of 0.65: so all together, 0.35.

    The closer tie makes them likelier to be sampled, to stay, or to come often.
    """
    n = {"weights-survey": 2000, "weights-equal-diary": 120}.get(front, 400)
    close = rng.uniform(size=n) < 0.5
    likelier = close if informative else rng.uniform(size=n) < 0.5
    visits = np.full(n, len(WAVES))
    if "equal" in front:
        visits = 2 + rng.poisson(np.where(likelier, 10, 2) * (4 if "diary" in front else 1))
    subject = np.repeat(np.arange(n), visits)
    t = rng.uniform(size=len(subject)) if "equal" in front else np.tile(WAVES, n)
    z = np.arctanh(np.where(close, 0.65, 0.05))
    y = np.sqrt(1 - _OF_SUBJECT) * correlated_normals(z[subject], rng)
    y += np.sqrt(_OF_SUBJECT) * correlated_normals(z, rng)[:, subject]
    table, chance = _table(y + t, subject, t, np.arange(n) % 2), np.ones(len(t))
    if front == "weights-survey":
        first = y[0, np.searchsorted(subject, np.arange(n))]
        chance = expit(-2.4 + 1.5 * likelier + 0.4 * first + 0.3 * rng.standard_normal(n))[subject]
    elif front == "weights-drop-out":
        chance = np.where(likelier, 0.95, 0.7)[subject] ** np.searchsorted(WAVES, t)
    return table.assign(w=1 / chance)[rng.uniform(size=n)[subject] < chance]


def _of_weights(front: str, rng: np.random.Generator, seed: int) -> Iterator[Measure]:
    fit = partial(_fit, seed=seed, multilevel="diary" in front)
    data = draw_weighted(front, rng)
    found = fit(data, weights="equal" if "equal" in front else "w")
    yield from _verdicts(found, lambda t: 0.35 + 0 * t)
    plain = fit(data, band="sandwich")
    yield "bias", "ignoring", plain["rho"].mean() - 0.35
    yield "warned", "informative visits", _warns(plain)
    if "equal" in front:
        needless = fit(draw_weighted(front, rng, informative=False), band="sandwich")
        yield "warned", "uninformative visits", _warns(needless)


def _fit(data: pd.DataFrame, seed: int, band: Any = "calibrated", **model: Any) -> xr.Dataset:
    made = Model(data, ("y1", "y2"), "t", "id", ["arm"], **model)
    smoothing: Any = "reml" if data["t"].nunique() > len(WAVES) else "cv"
    return made.fit_map(smoothing, band=band, seed=seed, workers=1, progress=False)


def _verdicts(fit: xr.Dataset, true: Truth) -> Iterator[Measure]:
    """The arms have the same ``true`` curve."""
    fitted = unpack(fit)
    a, b = (fitted.profile({"arm": code}) for code in (0, 1))
    times = fitted.band_times(a.support & b.support)
    mean = true(fitted.averaging_times(b.support)).mean()
    found: tuple[Any, ...] = (
        ("rho", fitted.correlation(b, times), true(times)),
        ("contrast", fitted.contrast(b, a, times), 0.0),
        ("average", fitted.average(b), mean),
        ("difference", fitted.average_difference(b, a), 0.0),
    )
    for group, each, truth in found:
        yield "covered", group, np.all((each.lower <= truth) & (truth <= each.upper))
    yield "bias", "average", fitted.average(b).estimate - mean
    yield "warned", "all", bool(stored_in(fit.attrs))
    yield from _rejections(fit, "null")
    yield "rejected_constant", "everyone", joint_tests(fitted, frozenset())[1] <= 0.05


def _rejections(fit: xr.Dataset, group: str) -> Iterator[Measure]:
    tests = joint_tests(unpack(fit), frozenset(["arm"]))
    for test, p in zip(("zero", "constant", "average"), tests, strict=True):
        yield f"rejected_{test}", group, p <= 0.05


def _by_hand(data: pd.DataFrame) -> Iterator[Measure]:
    """An analysis of variance of the clusters' own Fisher's z: its mean, and its trend."""
    cells = data.groupby(["arm", "site", "t"])
    r = cells[["y1", "y2"]].corr().xs("y1", level=-1)["y2"][cells.size() > 3]
    z = np.arctanh(r).unstack().dropna()
    for test, weights in (("average", 1 + 0 * WAVES), ("constant", WAVES - WAVES.mean())):
        groups = [each for _, each in (z @ weights).groupby("arm")]
        yield f"rejected_{test}", "power by hand", stats.f_oneway(*groups).pvalue <= 0.05


def _warns(fit: xr.Dataset) -> bool:
    return any(each.code is Code.INFORMATIVE_VISITS for each in stored_in(fit.attrs))


def _table(y: Floats, subject: Ints, t: Floats, arm: Ints) -> pd.DataFrame:
    arms = np.array(list("abc"))[arm[subject]]
    return pd.DataFrame({"id": subject, "t": t, "arm": arms, "y1": y[0], "y2": y[1]})


def _usual_pairs(n: int, rng: np.random.Generator) -> Floats:
    return correlated_normals(np.full(n, _USUAL), rng)


def _mean_rho(z: float, sd: Floats | float) -> Floats:
    return np.tanh(z + np.multiply.outer(sd, _NODES)) @ _MASS / _MASS.sum()
