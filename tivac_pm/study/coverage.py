"""Whether bands hold the whole true curve, tests keep their size, and warnings are apt."""

import json
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from tivac_pm.analysis.model import Model
from tivac_pm.errors import TivacError
from tivac_pm.examples.simulation import SHAPES
from tivac_pm.results.curves import contrast, correlation
from tivac_pm.results.effects import change
from tivac_pm.results.fitted import unpack
from tivac_pm.results.support import support, term_support
from tivac_pm.results.tables import by_term, coefficient_bands
from tivac_pm.study import (
    clocks,
    diaries,
    fisher,
    fronts,
    imputations,
    outcomes,
    people,
    sampling,
    two_levels,
)
from tivac_pm.study.scenarios import COVARIATES, CURVES, RECORDS, TRIAL_CURVES, Cell, draw, true_eta
from tivac_pm.support.types import Floats

REPLICATIONS = 200
# The slowest procedure stops sooner.
_NESTED_REPLICATIONS = 150
# A fit of a few waves is quick, so each replication of theirs is this many data sets.
_TRIALS_A_REPLICATION = 3
_CHANGE = np.array([100.0, 400.0])
_WAVES = ("0 1", "0 1 2", "0 1 6", "0 1 2 3", "0 1 3 12", "0 1 2 3 4 5", "0 4 8 12 26 52")
# Cross-validation moves the estimate, but seldom the rough fit that the band is built on.
_QUICK = {"smoothing": "reml", "outer": 200}
_PLAIN: dict[str, Any] = {"smoothing": "reml", "band": "sandwich"}
# The cells that draw and measure their own data, with the module that does so.
_FRONTS: dict[str, Any] = {
    name: module
    for module in (fronts, diaries, clocks, imputations, outcomes, sampling)
    for name in module.FRONTS
}


def cells(quick: bool) -> list[Cell]:
    """Every shape with ample data; then less data, departures, and other covariates and scores."""
    if quick:
        return [Cell("null", "low"), Cell("seasonal", "low", 50)]
    return [
        *map(Cell, [shape for shape in CURVES if shape != "shared"]),
        *(Cell(shape, "low") for shape in ("seasonal", "bump")),
        Cell("chirp", "moderate", 50),
        Cell("seasonal", "low", 50),
        Cell("null", "low", 50),
        Cell("null", subjects=50, visits="icc"),
        Cell("logistic", visits="icc"),
        Cell("null", visits="ar1"),
        Cell("logistic", "low", tails="t5"),
        *(Cell("null", sd_ratio=ratio) for ratio in (1.1, 1.25)),
        Cell("seasonal", covariates="uncentred"),
        *(Cell(shape, covariates="factor") for shape in ("logistic", "shared")),
        Cell("logistic", covariates="four"),
        *(
            Cell("shared", "low", tails="t5" if how == "student" else "normal", recorded=how)
            for how in list(RECORDS)[1:]
        ),
        *(Cell("linear", levels=design) for design in two_levels.DESIGNS),
        Cell("linear", levels="few", recorded="items"),
        *(Cell("null", front=front) for front in _FRONTS),
        *_trials(),
        *(Cell(shape, "low", gap=True) for shape in ("null", "rise", "seasonal")),
        Cell("null", levels="few"),
        *(Cell("null", people=name) for name in people.STUDIES),
    ]


def _trials() -> Iterator[Cell]:
    """Each schedule, with subjects enough for a middling power; then departures on the last."""
    for waves in _WAVES:
        for shape in ("null", *TRIAL_CURVES):
            yield Cell(shape, subjects=200 if shape == "treated" else 100, waves=waves)
    usual = _WAVES[-1]
    for shape in ("null", "rise"):
        yield Cell(shape, subjects=100, visits="icc", waves=usual)
        yield Cell(shape, subjects=40, visits="icc", waves=usual)
        yield Cell(shape, subjects=200, levels="dropout", waves=usual)
        yield Cell(shape, subjects=100, visits="icc", waves=" ".join(map(str, range(12))))
    yield Cell("null", subjects=200, levels="few", waves=_WAVES[1])
    yield Cell("rise", waves=usual)


def procedures(cell: Cell) -> dict[str, tuple[dict[str, Any], dict[str, Any]]]:
    """The arguments of each model and of its fit. The paper's shapes get the costly ones."""
    paper = {"margins": "paper"}
    if cell == Cell(cell.shape) and cell.shape in SHAPES:
        return {
            "calibrated": ({}, {}),
            "sandwich": ({}, _PLAIN),
            "nested": (paper, {"band": "nested", "outer": 100}),
        }
    found: dict[str, tuple[dict[str, Any], dict[str, Any]]]
    if cell.waves:
        found = {"default": ({"multilevel": bool(cell.levels)}, {"outer": 200})}
        return found | (
            {"calibrated-reml": ({}, _QUICK)}
            if cell.waves == _WAVES[-1] and not cell.levels
            else {}
        )
    if cell.levels:
        nested = RECORDS[cell.recorded] | {"multilevel": True}
        return {"multilevel": (nested, _QUICK), "pooled": (RECORDS[cell.recorded], _PLAIN)}
    found = {"calibrated-reml": (RECORDS[cell.recorded], _QUICK)}
    if cell.shape == "null" and not cell.gap:
        found["paper-sandwich"] = paper, _PLAIN
    if RECORDS[cell.recorded]:
        found["as-normal"] = {}, _QUICK
    return found


def replicate(cell: Cell, seed: int, replication: int) -> list[dict[str, Any]]:
    """What each procedure makes of one data set."""
    if cell.front:
        module = _FRONTS[cell.front]
        of_front = partial(module.measures, cell.front, cell.subjects, seed)
        return _rows(cell.front, of_front) if replication < module.REPLICATIONS else []
    if cell.people:
        study = people.STUDIES[cell.people]
        of_study = partial(people.measures, study, seed)
        return [
            row for each in people.methods(study) for row in _rows(each, partial(of_study, each))
        ]
    seeds = range(seed, seed + (_TRIALS_A_REPLICATION if cell.waves else 1))
    return [row for each in seeds for row in _of_data_set(cell, each, replication)]


def _of_data_set(cell: Cell, seed: int, replication: int) -> Iterator[dict[str, Any]]:
    data, formula = draw(cell, seed), COVARIATES[cell.covariates].formula

    def measures(of_model: dict[str, Any], of_fit: dict[str, Any]) -> Iterator[fronts.Measure]:
        model = Model(data, ("y1", "y2"), "t", "id", formula, **of_model)
        yield from _measures(cell, model.fit_map(**of_fit, seed=seed, workers=1, progress=False))

    for method, arguments in procedures(cell).items():
        if method != "nested" or replication < _NESTED_REPLICATIONS:
            yield from _rows(method, partial(measures, *arguments))
    if cell.waves and not cell.levels:
        yield from _rows("fisher", lambda: fisher.rejections(data))


def _rows(method: str, measure: Callable[[], Iterable[fronts.Measure]]) -> list[dict[str, Any]]:
    try:
        found = [("failed", "all", False), *measure()]
    except TivacError:
        found = [("failed", "all", True)]
    return [{"method": method, "measure": m, "group": g, "value": float(v)} for m, g, v in found]


def _true_beta(cell: Cell, fit: xr.Dataset, time: Floats) -> Floats:
    """(2, times): the intercept and the first effect, in the user's coding."""
    name = str(fit["term"].values[1])
    zero = {"x": 0, "far": 0, "arm": "a"}
    moved = zero | ({"arm": "b"} if name.startswith("arm") else {name: 1})
    return np.diff([0 * time, true_eta(cell, time, zero), true_eta(cell, time, moved)], axis=0)


def _measures(cell: Cell, fit: xr.Dataset) -> Iterator[tuple[str, str, Any]]:
    fitted, sides = unpack(fit), COVARIATES[cell.covariates]
    # Where both sides have data, which is where every band here is meant to hold.
    time = fitted.band_times(support(fit, sides.low) & support(fit, sides.high))
    beta, tests, curves = _true_beta(cell, fit, time), by_term(fit), coefficient_bands(fitted, time)
    rho = np.tanh([true_eta(cell, time, at) for at in (sides.low, sides.high)])
    low, high = correlation(fit, sides.low, time), correlation(fit, sides.high, time)
    ends = time[[0, -1]] if cell.waves else _CHANGE
    difference = contrast(fit, sides.high, sides.low, time)
    moved = change(fit, ends[0], ends[1], sides.high)
    averages = [
        _true_beta(cell, fit, fitted.averaging_times(term_support(fit, term)))[k].mean()
        for k, term in enumerate(fitted.spec.coding.names[:2])
    ]
    targets: tuple[Any, ...] = (
        *((f"beta{k}", beta[k], curves[k].lower, curves[k].upper) for k in (0, 1)),
        ("rho1", rho[1], high["lower"], high["upper"]),
        ("contrast", rho[1] - rho[0], difference["lower"], difference["upper"]),
        *(
            (f"average{k}", averages[k], *tests.iloc[k][["average_lower", "average_upper"]])
            for k in (0, 1)
        ),
        (
            "change",
            np.diff(np.tanh(true_eta(cell, ends, sides.high)))[0],
            moved["lower"],
            moved["upper"],
        ),
    )
    for group, true, lower, upper in targets:
        yield "covered", group, np.all((lower <= true) & (true <= upper))
        yield "width", group, np.mean(upper - lower)
    for test, k in (("zero", 1), ("constant", 0), ("constant", 1)):
        yield f"rejected_{test}", f"beta{k}", tests[f"p_{test}"].iloc[k] <= 0.05
    for test in ("zero", "constant", "average"):
        yield f"rejected_{test}", "last covariate", tests[f"p_{test}_joint"].iloc[-1] <= 0.05
    yield "rejected_constant", "everyone", tests["p_constant_joint"].iloc[0] <= 0.05
    errors = np.array([low["rho"], high["rho"]]) - rho
    yield "rmse", "all", np.sqrt((errors**2).mean())
    for group, each in (
        ("rho0", errors[0]),
        ("rho1", errors[1]),
        ("late rho1", errors[1, -(len(time) // 4 or 1) :]),
    ):
        yield "bias", group, each.mean()
    if "rho_between" in fit:
        yield from _level_measures(cell, fit.sel(time=time, method="nearest"), rho[1])
    yield "warned", "drop-out", "Drop-out depends" in fit.attrs["warnings"]
    yield "warned", "serial", "serial dependence" in fit.attrs["warnings"]
    yield "warned", "all", bool(json.loads(fit.attrs["warnings"]))
    yield "warned", "variance", "the variance of" in fit.attrs["warnings"]
    yield "warned", "curved", "are curved in" in fit.attrs["warnings"]


def _level_measures(cell: Cell, fit: xr.Dataset, within: Floats) -> Iterator[tuple[str, str, Any]]:
    """``within`` is the true curve where x is 1."""
    between, icc = two_levels.true_between(cell.levels, np.arange(2.0)), two_levels.ICC
    targets: dict[str, Any] = {
        "between0": ("rho_between", 0, between[0]),
        "between1": ("rho_between", 1, between[1]),
        "total1": ("rho_total", 1, icc * between[1] + (1 - icc) * within),
        "icc1": ("icc", (0, 1), icc),
    }
    for group, (name, at, true) in targets.items():
        estimate, lower, upper = (fit[name + end].values[at] for end in ("", "_lower", "_upper"))
        yield "covered", group, np.all((lower <= true) & (true <= upper))
        yield "bias", group, np.mean(estimate - true)
