"""The coverage study's cells for skewed values, counts and zeros, and for uneven tails.

The second group's level rises and its spread is wider, but its correlation is the first group's
unless a cell is named for an effect. So any other effect that is found is false.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from scipy.special import ndtr, ndtri

from tivac_pm.analysis.model import Model
from tivac_pm.examples import scores
from tivac_pm.results.curves import correlation
from tivac_pm.results.schema import spec_of
from tivac_pm.results.support import support
from tivac_pm.results.tables import by_term
from tivac_pm.study.fronts import Measure
from tivac_pm.support.gaussian import fading
from tivac_pm.support.remarks import Code, stored_in
from tivac_pm.support.types import Floats

RHO, LOWER_RHO = 0.6, 0.48
_ICC, _SHIFT, _WIDER, _FADE_TIME = 0.3, 1.0, 1.4, 0.05
_WAVES = np.array([0, 4, 12, 26]) / 26
# Clayton's parameter at which the normal scores' correlation is about RHO.
_CLAYTON = 1.45

# From a latent value, which is standard normal at first, to what is recorded; and its family.
RECORDS: dict[str, tuple[Callable[[Floats], Floats], str]] = {
    "log-normal": (np.exp, "skewed"),
    "counts": (lambda z: scores.counted((z - 0.3) / 1.3), "count"),
    "costs": (lambda z: np.where(z > -0.05, 100 * np.expm1(z + 0.05), 0.0), "skewed"),
    "normal": (lambda z: z, "auto"),
    "items": (lambda z: scores.graded(z, scores.ITEM), "ordinal"),
}
# Each study's subjects and visits.
STUDIES = {"trial": (300, len(_WAVES)), "cohort": (200, 6), "diary": (60, 30)}
FRONTS = (
    *(f"{study}, {record}" for study in STUDIES for record in RECORDS),
    *(f"trial, {record}, effect" for record in ("log-normal", "counts", "costs")),
    *(f"{study}, {record}, uneven tails" for study in STUDIES for record in ("normal", "items")),
)
REPLICATIONS = 200


def draw(front: str, rng: np.random.Generator) -> pd.DataFrame:
    """A subject's visits are dependent, and a diary's also fade. Time runs from 0 to 1."""
    study, record, *departure = front.split(", ")
    n, visits = STUDIES[study]
    subject, x = np.repeat(np.arange(n), visits), np.repeat(np.arange(n) % 2, visits)
    time = np.tile(_WAVES, n) if study == "trial" else np.sort(rng.random((n, visits))).ravel()
    noise = rng.standard_normal((len(time), 2))
    if study == "diary":
        first = np.diff(subject, prepend=-1) > 0
        kept = np.exp(-np.abs(np.diff(time, prepend=0)) / _FADE_TIME) * ~first
        noise = fading(kept, np.sqrt(1 - kept**2)[:, None] * noise, subject)
    a, b = (np.sqrt(1 - _ICC) * noise + np.sqrt(_ICC) * rng.standard_normal((n, 2))[subject]).T
    rho = np.where(x & (departure == ["effect"]), LOWER_RHO, RHO)
    z = np.column_stack([a, rho * a + np.sqrt(1 - rho**2) * b])
    if departure == ["uneven tails"]:
        z = tied_when_high(a, b)
    z = z * np.where(x, _WIDER, 1)[:, None] + (_SHIFT * x * np.sqrt(time))[:, None]
    y = RECORDS[record][0](z)
    return pd.DataFrame({"id": subject, "t": time, "x": x, "y1": y[:, 0], "y2": y[:, 1]})


def tied_when_high(a: Floats, b: Floats, theta: float = _CLAYTON) -> Floats:
    """(rows, 2): standard normals with Clayton's copula turned over, from independent ones."""
    second = (1 + ndtr(-a) ** -theta * (ndtr(-b) ** (-theta / (1 + theta)) - 1)) ** (-1 / theta)
    return np.column_stack([a, -ndtri(second)])


def measures(front: str, subjects: int, seed: int) -> Iterator[Measure]:
    """The family's fit; and in a trial, also those of the raw values, normal scores and ranks.

    A trial has the defaults, and the others REML and 200 resamples. Where only a choice or a
    warning is measured, the fit has no band.
    """
    rng, record = np.random.default_rng(seed), front.split(", ")[1]
    data, family = draw(front, rng), RECORDS[record][1]

    def model(**arguments: Any) -> Model:
        return Model(data, ("y1", "y2"), "t", "id", ["x"], **arguments)

    def fit(given: dict[str, Any], **arguments: Any) -> xr.Dataset:
        return model(**arguments).fit_map(**given, seed=seed, workers=1, progress=False)

    is_plain = record in ("normal", "items")
    is_trial, quick = front.startswith("trial"), {"smoothing": "reml", "outer": 200}
    given = {"smoothing": "reml", "band": None} if is_plain else {} if is_trial else quick
    result = fit(given, family=family)
    yield "warned", "uneven tails", Code.UNEVEN_TAILS in [r.code for r in stored_in(result.attrs)]
    chosen = spec_of(result) if family == "auto" else model(family="auto")._design.spec
    wanted = "normal" if family == "auto" else family
    yield "chosen", wanted, all(each.name == wanted for each in chosen.families)
    if is_plain:
        return
    true = np.array([RHO, LOWER_RHO if front.endswith("effect") else RHO])
    yield from _of_fit(result, true, family)
    if not is_trial:
        return
    rivals = {"normal": {}, "normal scores": {"transform": "normal-scores"}}
    for name, arguments in rivals.items():
        yield from _of_fit(fit({"band": "sandwich"}, **arguments), true, name)
    yield "rejected_average", "spearman", _spearman_p(data) <= 0.05


def _of_fit(fit: xr.Dataset, true: Floats, method: str) -> Iterator[Measure]:
    for x, rho in enumerate(true):
        curve = correlation(fit, {"x": x}, support(fit, {"x": x}).times(fit["time"].to_numpy()))
        yield "bias", f"{method}, rho{x}", curve["rho"].mean() - rho
        yield "covered", f"{method}, rho{x}", ((curve.lower <= rho) & (rho <= curve.upper)).all()
    effect, wanted = by_term(fit).iloc[1], np.diff(np.arctanh(true))[0]
    yield "covered", f"{method}, effect", effect.average_lower <= wanted <= effect.average_upper
    for test in ("zero", "average"):
        yield f"rejected_{test}", method, effect[f"p_{test}_joint"] <= 0.05


def _spearman_p(data: pd.DataFrame) -> float:
    """For the groups' difference in Spearman's correlation, with its error between subjects."""
    found = []
    for _, rows in data.groupby("x"):
        a, b = (stats.zscore(stats.rankdata(rows[name])) for name in ("y1", "y2"))
        r = np.mean(a * b)
        pulls = np.bincount(rows["id"], a * b - r * (a**2 + b**2) / 2) / len(rows)
        found.append((r, pulls @ pulls))
    (first, second), variances = np.transpose(found)
    return float(2 * ndtr(-abs(first - second) / np.sqrt(variances.sum())))
