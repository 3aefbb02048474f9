"""The coverage study's diaries: vector autoregressions with unequal inertia, and missed prompts.

x has no effect in any. Beside the product stands the regression on person-centred scores.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import solve_discrete_lyapunov
from scipy.special import stdtrit

from tivac_pm.analysis.model import Model
from tivac_pm.analysis.networks import network
from tivac_pm.design.spline import Spline
from tivac_pm.results import dynamics, matrices
from tivac_pm.results.lags import DIRECTIONS
from tivac_pm.study.fronts import Measure
from tivac_pm.support.remarks import Code, stored_in
from tivac_pm.support.types import Floats

REPLICATIONS = 200
_MISSED, _PROMPTS_A_DAY = 0.3, 5
_BETWEEN, _SHOCKS = 0.5, 0.4


@dataclass(frozen=True)
class Diary:
    """Each outcome's ``inertia``, and the ``effect`` of the first on the second.

    A ``slow`` share of the swings fades over a quarter of the study. With ``nights``, a day has
    five prompts and starts afresh. ``slope_sd`` is over the whole study, and ``spread`` is that of
    the log of subjects' own SDs, by which they also answer less. ``model`` has arguments.
    """

    visits: int
    subjects: int = 100
    inertia: tuple[float, ...] = (0.2, 0.6)
    effect: float = 0.0
    slow: float = 0.0
    nights: bool = False
    slope_sd: float = 0.0
    spread: float = 0.0
    cuts: tuple[float, ...] = ()
    model: dict[str, Any] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return list("abcdefgh"[: len(self.inertia)])

    @property
    def process(self) -> tuple[Floats, Floats]:
        """The autoregression's matrix, and its stationary covariance."""
        n = len(self.inertia)
        kept = np.diag(self.inertia) + self.effect * np.outer(np.eye(n)[1], np.eye(n)[0])
        return kept, solve_discrete_lyapunov(kept, _alike(n, _SHOCKS))

    def covariance(self, lag: int) -> Floats:
        """Within a subject, of the outcomes now and so many prompts later."""
        (kept, now), fade = self.process, self.visits / 4
        ahead = (1 - self.slow) * now @ np.linalg.matrix_power(kept, lag).T
        ahead += self.slow * np.exp(-lag / fade) * now
        return np.block([[now, ahead], [ahead.T, now]])

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        (kept, now), n, lingers = self.process, len(self.inertia), np.exp(-4 / self.visits)

        def normal(covariance: Floats) -> Floats:
            return rng.multivariate_normal(np.zeros(n), covariance, self.subjects)

        fast, slow, swings = normal(now), normal(now), []
        for k in range(self.visits):
            afresh = self.nights and k % _PROMPTS_A_DAY == 0
            fast = normal(now) if afresh else fast @ kept.T + normal(_alike(n, _SHOCKS))
            slow = lingers * slow + np.sqrt(1 - lingers**2) * normal(now)
            swings.append(np.sqrt(1 - self.slow) * fast + np.sqrt(self.slow) * slow)
        own, step = rng.standard_normal(self.subjects), np.arange(self.visits)
        place = step[:, None, None] / self.visits - 0.5
        y = np.exp(self.spread * own)[:, None] * np.array(swings) + 0.5 * place
        y += normal(_alike(n, _BETWEEN)) + self.slope_sd * place * normal(_alike(n, _BETWEEN))
        values = np.digitize(y, self.cuts) if self.cuts else y
        table = pd.DataFrame(values.swapaxes(0, 1).reshape(-1, n), columns=self.names)
        subject, step = np.divmod(np.arange(len(table)), self.visits)
        day, beep = np.divmod(step, _PROMPTS_A_DAY)
        table = table.assign(id=subject, x=subject % 2, t=step, day=day, beep=beep)
        missed = _MISSED + (0.15 * np.tanh(own[subject]) if self.spread else 0.0)
        return table[rng.uniform(size=len(table)) > missed]


_SLOW = (0.2, 0.4)
DIARIES = {
    "diary": Diary(50),
    "diary-effect": Diary(50, effect=0.06),
    "diary-short": Diary(15, 200),
    "diary-short-effect": Diary(15, 200, effect=0.1),
    "diary-short-inert": Diary(15, 200, (0.3, 0.75)),
    "diary-too-short": Diary(15, 200, (0.3, 0.9)),
    "diary-few": Diary(70, 30),
    "diary-nights": Diary(50, effect=0.1, nights=True),
    "diary-unlike": Diary(50, spread=0.3),
    "diary-items": Diary(50, cuts=(-0.5, 0.8, 2.0), model={"family": "ordinal"}),
    "diary-binary": Diary(50, effect=0.2, cuts=(0.5,), model={"family": "ordinal"}),
    "diary-slopes": Diary(50, slope_sd=2.0, model={"slopes": True}),
    "diary-slow": Diary(40, 200, _SLOW, slow=0.5),
    "diary-slow-serial": Diary(40, 200, _SLOW, slow=0.5, model={"serial": True}),
    "diary-network": Diary(40, inertia=(0.2, 0.6, 0.4, 0.1), effect=0.1),
}
FRONTS = tuple(DIARIES)


def measures(front: str, subjects: int, seed: int) -> Iterator[Measure]:
    """At one prompt. Each diary has its own number of subjects.

    The means are straight lines, and few segments for them save most of the time.
    """
    diary = DIARIES[front]
    data, time = diary.draw(np.random.default_rng(seed)), ["day", "beep"] if diary.nights else "t"
    lag: Any = "1 prompt" if diary.nights else 1
    model: dict[str, Any] = {"multilevel": True, "spline": Spline(segments=3)} | diary.model
    settings: dict[str, Any] = {"seed": seed, "workers": 1, "progress": False}
    if len(diary.names) > 2:
        quick: dict[str, Any] = model | settings | {"smoothing": "reml", "band": "sandwich"}
        yield from _of_network(
            diary, network(data, diary.names, time, "id", ["x"], lag=lag, **quick)
        )
        return
    result = Model(data, diary.names, time, "id", ["x"], **model).fit_lags(
        lag, outer=400, **settings
    )
    yield from _of_lags(diary, result)
    yield from _by_hand(diary, data)


def _alike(n: int, rho: float) -> Floats:
    return rho + (1 - rho) * np.eye(n)


def _true_effects(diary: Diary) -> Floats:
    return dynamics.effects(dynamics.standardised(diary.covariance(1)))


def _judged(result: xr.Dataset, name: str, true: Any, group: str) -> Iterator[Measure]:
    """A band over time must hold throughout."""
    held = (result[f"{name}_lower"] <= true) & (true <= result[f"{name}_upper"])
    yield "covered", group, (held.all("time") if "time" in held.dims else held).mean()
    yield "bias", group, (result[name] - true).mean()


def _of_lags(diary: Diary, result: xr.Dataset) -> Iterator[Measure]:
    true, rho = _true_effects(diary), dynamics.standardised(diary.covariance(1))
    for k, (now, later) in enumerate(DIRECTIONS):
        own, pair = result.isel(pair=k), str(result["pair"].values[k])
        yield from _judged(own, "effect_usual", true[now, later], pair)
        yield from _judged(own, "effect", true[now, later], f"{pair} in a group")
        yield from _judged(own, "rho_within", rho[now, 2 + later], f"{pair} correlation")
    if not diary.slope_sd:
        yield from _judged(result, "rho_change", dynamics.of_changes(diary.covariance(1)), "change")
    p = result["effect_p_zero"].to_numpy()[2:]
    yield from _claims(diary, p <= 0.05, "")
    yield "rejected_zero", "x", result["effect_p_effect"][2:].min() <= 0.05
    codes = {each.code for each in stored_in(result.attrs)}
    for code in (Code.SHORT_SERIES, Code.SERIAL_DEPENDENCE, Code.OWN_SLOPES):
        yield "warned", code.value, code in codes


def _claims(diary: Diary, claimed: Any, by: str) -> Iterator[Measure]:
    real = np.abs(_true_effects(diary)[[0, 1], [1, 0]]) > 0.02
    yield "rejected_zero", f"false effect{by}", claimed[~real].any()
    if real.any():
        yield "rejected_zero", f"true effect{by}", claimed[real].all()


def _by_hand(diary: Diary, data: pd.DataFrame) -> Iterator[Measure]:
    """Least squares on person-centred scores, with standard errors between subjects."""
    scores = data[diary.names] - data.groupby("t")[diary.names].transform("mean")
    scores = scores - scores.groupby(data["id"]).transform("mean")
    y = (scores / scores.std()).to_numpy()
    follows = (np.diff(data["id"]) == 0) & (np.diff(data["t"]) == 1)
    later = 1 + np.flatnonzero(follows & ((data["beep"].to_numpy()[1:] > 0) | (not diary.nights)))
    x, inverse = y[later - 1], np.linalg.inv(y[later - 1].T @ y[later - 1])
    found = inverse @ x.T @ y[later]
    pulls = (x @ inverse)[:, :, None] * (y[later] - x @ found)[:, None]
    by_subject = pd.DataFrame(pulls.reshape(-1, 4)).groupby(data["id"].to_numpy()[later]).sum()
    se = np.linalg.norm(by_subject, axis=0).reshape(2, 2)
    for now, then in DIRECTIONS:
        error = found[now, then] - _true_effects(diary)[now, then]
        yield "bias", f"{diary.names[now]}>{diary.names[then]} by hand", error
    # Bonferroni's, as the product allows for both directions too.
    clear = np.abs(found) > stdtrit(diary.subjects - 1, 1 - 0.05 / 4) * se
    yield from _claims(diary, clear[[0, 1], [1, 0]], " by hand")


def _of_network(diary: Diary, result: xr.Dataset) -> Iterator[Measure]:
    n, effects = len(diary.names), _true_effects(diary)
    temporal = xr.DataArray(effects.ravel(), dims="link")
    residual, between = (matrices.partial(_alike(n, rho))[0] for rho in (_SHOCKS, _BETWEEN))
    for name, true in (("temporal", temporal), ("partial_residual", residual)):
        yield from _judged(result, name, true, name)
        yield from _judged(result, f"{name}_average", true, f"{name} average")
    yield from _judged(result, "partial_between", between, "partial_between")
    crossed, real = ~np.eye(n, dtype=bool).ravel(), np.abs(effects.ravel()) > 0.02
    p = result["temporal_p_zero"].to_numpy()
    yield "rejected_zero", "false effect", p[crossed & ~real].min() <= 0.05
    yield "rejected_zero", "true effect", p[crossed & real].max() <= 0.05
    for name, chosen in (("temporal", crossed), ("partial_residual", slice(None))):
        yield "rejected_constant", name, result[f"{name}_p_change"][chosen].min() <= 0.05
        yield "rejected_zero", f"x on {name}", result[f"{name}_p_effect"][chosen].min() <= 0.05
    yield "rejected_zero", "x on partial_between", result["partial_between_p_effect"].min() <= 0.05
