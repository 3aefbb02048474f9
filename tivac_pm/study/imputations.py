"""The coverage study's cell for pooled imputations.

It is a trial in which the correlation rises alike in both arms, and those who score high tend to
leave. So a test of the arms shows its size, and the test of change its power.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tivac_pm.analysis.model import Model
from tivac_pm.analysis.pooling import pool
from tivac_pm.examples.simulation import correlate
from tivac_pm.results.curves import contrast, correlation
from tivac_pm.results.effects import change
from tivac_pm.results.tables import by_term
from tivac_pm.study.fronts import Measure
from tivac_pm.support.types import Floats

FRONTS = ("imputed",)
REPLICATIONS = 300
# So few that the degrees of freedom matter.
IMPUTATIONS = 5
WAVES, RHO = np.array([0.0, 4, 12, 26]), np.array([0.3, 0.38, 0.46, 0.54])
_ICC = 0.6
_COLUMNS = ("y1", "y2"), "t", "id", ["arm"]


def measures(front: str, subjects: int, seed: int) -> Iterator[Measure]:
    """Of the pooled fit, of the observed visits alone, and of one imputation taken as data."""
    rng = np.random.default_rng(seed)
    y = draw(subjects, rng)
    tables = [as_table(imputed(y, rng)) for _ in range(IMPUTATIONS)]
    quick: dict[str, Any] = {"outer": 100, "seed": seed, "workers": 1, "progress": False}
    yield from _of_fit("pooled", pool(tables, *_COLUMNS, **quick))
    for name, table in (("observed", as_table(y).dropna()), ("one imputation", tables[0])):
        yield from _of_fit(name, Model(table, *_COLUMNS).fit_map(**quick))


def draw(subjects: int, rng: np.random.Generator) -> Floats:
    """(subjects, waves, 2), with NaN once a subject has left. The arms take turns."""
    z = np.sqrt(1 - _ICC) * rng.standard_normal((subjects, len(WAVES), 2))
    z += np.sqrt(_ICC) * rng.standard_normal((subjects, 1, 2))
    y = correlate(z.reshape(-1, 2), np.tile(RHO, subjects)).reshape(z.shape)
    for wave in range(1, len(WAVES)):
        stays = rng.logistic(size=subjects) + 2 > 0.8 * y[:, wave - 1].sum(axis=1)
        y[~stays, wave:] = np.nan
    return y


def imputed(y: Floats, rng: np.random.Generator) -> Floats:
    """Within each arm, each value by a Bayesian regression on all the earlier ones."""
    wide = y.reshape(len(y), -1).copy()
    for arm in (wide[::2], wide[1::2]):
        for j in np.flatnonzero(np.isnan(arm).any(axis=0)):
            x, seen = np.column_stack([np.ones(len(arm)), arm[:, :j]]), ~np.isnan(arm[:, j])
            slopes, (squares,) = np.linalg.lstsq(x[seen], arm[seen, j])[:2]
            sd = np.sqrt(squares / rng.chisquare(seen.sum() - x.shape[1]))
            slopes = rng.multivariate_normal(slopes, sd**2 * np.linalg.inv(x[seen].T @ x[seen]))
            arm[~seen, j] = x[~seen] @ slopes + sd * rng.standard_normal((~seen).sum())
    return wide.reshape(y.shape)


def as_table(y: Floats) -> pd.DataFrame:
    """A row for each visit."""
    subject = np.arange(len(y)).repeat(len(WAVES))
    table = pd.DataFrame(y.reshape(-1, 2), columns=["y1", "y2"])
    arm = np.array(["control", "treated"])[subject % 2]
    return table.assign(id=subject, t=np.tile(WAVES, len(y)), arm=arm)


def _of_fit(name: str, fit: xr.Dataset) -> Iterator[Measure]:
    control, treated, tests = {"arm": "control"}, {"arm": "treated"}, by_term(fit)
    curve, gap = correlation(fit, treated, WAVES), contrast(fit, treated, control, WAVES)
    moved, average = change(fit, WAVES[0], WAVES[-1], treated), tests.iloc[0]
    targets: tuple[Any, ...] = (
        ("rho", RHO, curve["lower"], curve["upper"]),
        ("contrast", 0.0, gap["lower"], gap["upper"]),
        ("change", RHO[-1] - RHO[0], moved["lower"], moved["upper"]),
        ("average", np.arctanh(RHO).mean(), average["average_lower"], average["average_upper"]),
    )
    for group, true, lower, upper in targets:
        yield "covered", f"{name}: {group}", np.all((lower <= true) & (true <= upper))
    yield "bias", f"{name}: late rho", float(curve["rho"][-1]) - RHO[-1]
    for test in ("zero", "constant", "average"):
        yield f"rejected_{test}", f"{name}: arm", tests[f"p_{test}"].iloc[1] <= 0.05
    yield "rejected_constant", f"{name}: everyone", tests["p_constant_joint"].iloc[0] <= 0.05
