"""From a planned study to the power of its tests, and to the subjects that it needs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from tivac_pm.analysis import command
from tivac_pm.analysis.pilots import Pilot
from tivac_pm.data.checks import FEW_IN_GROUP, FEW_SUBJECTS
from tivac_pm.errors import TivacError, count, listing, option
from tivac_pm.frequentist.planned import Planned
from tivac_pm.frequentist.power import DRAWS, Outlook
from tivac_pm.results import questions
from tivac_pm.results.fitted import unpack
from tivac_pm.results.tabular import MOST_SUBJECTS, POWER, TESTS
from tivac_pm.shell import command_line
from tivac_pm.support import arguments
from tivac_pm.support.options import PowerOptions
from tivac_pm.support.types import Floats

_MOST_TIMES, _MOST_GROUPS, _FEWEST_A_GROUP = 1000, 8, 10
_POINTS, _ROWS = 16, 6


def plan(curves: Any, given: PowerOptions) -> xr.Dataset:
    """The table of power, with the subjects that reach the target and all that was assumed."""
    target = arguments.number("target", given.target, above=0, below=1)
    level = arguments.number("level", given.level, above=0.5, below=1)
    if target <= 1 - level:
        raise TivacError(f"{option('target')} is the power that is wanted, such as 0.8.")
    seed, (study, share, about) = arguments.seed(given.seed), _study(curves, given)
    least = math.ceil(_FEWEST_A_GROUP / share.min() - 1e-9)
    # With fewer, a fit warns that its p-values may be too small.
    fewest = math.ceil(max(FEW_SUBJECTS, FEW_IN_GROUP / float(share.min())) - 1e-9)
    asked = arguments.several(given.subjects)
    sizes = [arguments.integer("subjects", each, least, MOST_SUBJECTS) for each in asked]
    outlook: Callable[[int], Outlook | None] = cache(study.outlook)

    @cache
    def power(test: str, subjects: int) -> float:
        found = outlook(subjects)
        return found.power(test, 1 - level, seed) if found else np.nan

    # Whole groups, where a small number makes them.
    step = next((n for n in range(1, 21) if np.allclose(n * share, (n * share).round())), 1)
    with threadpool_limits(1, user_api="blas"):
        made = [test for test in TESTS if not np.isnan(power(test, MOST_SUBJECTS))]
        needed = {t: _needed(partial(power, t), target, fewest, step) for t in made}
        reached = [n for n in needed.values() if n]
        # A faint effect's thousands must not squeeze the others out of the picture.
        near = [n for n in reached if n <= 10 * min(reached)]
        sizes = sizes or sorted({*_round_sizes(least, max(near, default=500)), *reached})
        most = max(sizes) if asked else max(near, default=500)
        points = np.linspace(least, min(1.25 * max(most, 2 * least), MOST_SUBJECTS), _POINTS)
        shown = sorted({*points.round().astype(int).tolist(), *(n for n in sizes if n <= most)})
        table = pd.DataFrame(
            {test: [power(test, n) for n in sizes] for test in TESTS},
            pd.Index(sizes, name="subjects"),
        )
        curve = {"subjects": shown} | {test: [power(test, n) for n in shown] for test in made}
    attributes: dict[str, Any] = {"level": level, "target": target, "seed": seed, "draws": DRAWS}
    about["fewest"] = step * math.ceil(fewest / step)
    attributes["command"] = _command(about, given)
    return POWER.assemble(table, attributes | {"needed": needed, "curve": curve, "study": about})


def _command(about: Mapping[str, Any], given: PowerOptions) -> str:
    curves = (
        f"{name}={','.join(f'{value:g}' for value in (values if np.ptp(values) else values[:1]))}"
        for name, values in about["curves"].items()
    )
    source = ["FILE"] if "pilot" in about else ["--curves", *curves]
    if given.allocation is not None:
        given = replace(given, allocation=about["shares"])
    given = replace(given, multilevel=given.multilevel or None)
    return " ".join([command_line(["tivac", "power", *source]), *command.flags(given)])


def _needed(power: Callable[[int], float], target: float, least: int, step: int) -> int | None:
    """The fewest subjects that reach the target, by bisection; None if no number does."""
    low, high = math.ceil(least / step) - 1, MOST_SUBJECTS // step
    if not power(high * step) >= target:
        return None
    while high - low > 1 + low // 500:
        middle = min(max(round(math.sqrt(max(low, 1) * high)), low + 1), high - 1)
        low, high = (low, middle) if power(middle * step) >= target else (middle, high)
    return high * step


def _round_sizes(least: int, most: int) -> list[int]:
    gaps = (digit * 10**power for power in range(1, 7) for digit in (1, 2, 5))
    gap = next(each for each in gaps if each * _ROWS >= most)
    return [n for n in range(gap, most + gap + 1, gap) if least <= n <= MOST_SUBJECTS]


def _study(curves: Any, given: PowerOptions) -> tuple[Planned | Pilot, Floats, dict[str, Any]]:
    """With each group's share of the subjects, and the assumptions as a result stores them."""
    if isinstance(curves, xr.Dataset):
        return _like(Pilot(unpack(curves, "The pilot"), given.by), given)
    if given.by is not None:
        raise TivacError(f"{option('by')} names a covariate of a pilot's fit, and there is none.")
    if given.times is None:
        raise TivacError(f"Give the schedule of the visits, as in {option('times', [0, 4, 12])}.")
    times = _times([arguments.number("times", each) for each in arguments.several(given.times)])
    named = dict(curves) if isinstance(curves, Mapping | pd.DataFrame) else {"all": curves}
    if not 0 < len(named) <= _MOST_GROUPS:
        raise TivacError(f"Give from 1 to {_MOST_GROUPS} curves, not {len(named)}.")
    rho = {str(name): _curve(str(name), each, times) for name, each in named.items()}
    study = _planned(times, rho, given, np.ones(len(rho)), np.ones(len(times)))
    return study, study.share, _about(study, list(rho))


def _like(pilot: Pilot, given: PowerOptions) -> tuple[Planned | Pilot, Floats, dict[str, Any]]:
    fitted, names = pilot.fitted, list(pilot.groups)
    of_design = ("times", "dropout", "missed", "icc", "autocorrelation", "allocation", "multilevel")
    changed = [option(name) for name in of_design if getattr(given, name) is not None]
    about: dict[str, Any] = {"pilot": int(fitted.fit.attrs["n_subjects"])}
    if not changed and not pilot.suits_formula:
        if fitted.unsmoothed is None:
            raise TivacError(
                "This pilot does not hold the variances of the usual tests. Fit it with the "
                f"default band, or give a schedule in {option('times')}."
            )
        about |= {"times": pilot.times.tolist(), "multilevel": pilot.multilevel, "scaled": True}
        about["clustered"] = bool(fitted.spec.sampling.cluster)
        about["curves"] = dict(zip(names, pilot.rho(pilot.times).tolist(), strict=True))
        return pilot, pilot.share, about
    if changed and pilot.beyond_formula:
        raise TivacError(
            f"The pilot has {pilot.beyond_formula}, so it can only plan a study of its own design. "
            f"Leave out {' and '.join(changed)}, or give curves in its place."
        )
    if given.multilevel is not None and given.multilevel != pilot.multilevel:
        raise TivacError(
            "A pilot's curves are of the correlation within subjects if it has two levels, and "
            f"otherwise of the total. Leave out {option('multilevel')}, or fit the pilot that way."
        )
    if given.times is not None:
        times = _times(questions.times(fitted.spec, given.times).tolist())
        seen: Floats = np.ones(len(times))
    elif fitted.is_at_waves(fitted.support()) and "subject_count" in fitted.fit:
        times, seen = _times(pilot.times.tolist()), pilot.seen
    else:
        raise TivacError(
            f"The pilot's visits were not in waves, so {changed[0]} needs a schedule in "
            f"{option('times')}."
        )
    rho = dict(zip(names, pilot.rho(times), strict=True))
    study = _planned(times, rho, given, pilot.share, seen, pilot)
    return study, study.share, about | _about(study, names)


def _planned(
    times: Floats,
    rho: Mapping[str, Floats],
    given: PowerOptions,
    share: Floats,
    seen: Floats,
    pilot: Pilot | None = None,
) -> Planned:
    """What is not ``given`` is as in the pilot, or else absent."""
    remaining: Floats = np.maximum.accumulate(seen[::-1])[::-1] / seen.max()
    attending: Floats = seen / remaining
    if given.dropout is not None:
        remaining = 1 - _lost(given.dropout, times)
    if given.missed is not None:
        attending = np.full(len(times), 1 - _share("missed", given.missed))
    if given.allocation is not None:
        share = _allocation(given.allocation, list(rho))
    icc = _share("icc", given.icc) if given.icc is not None else pilot.icc if pilot else 0.0
    fading = _share(
        "autocorrelation", 0 if given.autocorrelation is None else given.autocorrelation
    )
    multilevel = pilot.multilevel if pilot else False
    if given.multilevel is not None:
        multilevel = arguments.switch("multilevel", given.multilevel)
    if multilevel and fading:
        raise TivacError(
            f"With two levels, {option('autocorrelation')} calls for a model with "
            f"{option('serial', True)}, whose power is taken from a pilot's fit of it."
        )
    if multilevel and not icc and not pilot:
        raise TivacError(f"With two levels, give the intraclass correlation, in {option('icc')}.")
    return Planned(
        times,
        np.array(list(rho.values())),
        share / share.sum(),
        remaining,
        attending,
        icc,
        fading,
        multilevel,
        pilot.inflation if pilot else 1.0,
    )


def _about(study: Planned, names: list[str]) -> dict[str, Any]:
    seen = study.remaining * study.attending
    return {
        "times": study.times.tolist(),
        "curves": dict(zip(names, study.rho.tolist(), strict=True)),
        "shares": study.share.tolist(),
        "dropout": float(1 - study.remaining[-1]),
        "missed": float(1 - seen.sum() / study.remaining.sum()),
        "icc": study.icc,
        "autocorrelation": study.autocorrelation,
        "multilevel": study.multilevel,
        "inflation": study.inflation,
    }


def _times(times: list[float]) -> Floats:
    if not 2 <= len(times) <= _MOST_TIMES or (np.diff(times) <= 0).any():
        raise TivacError(
            f"{option('times')} takes from 2 to {_MOST_TIMES:,} times, each later than the last, "
            f"not {listing(times)}."
        )
    return np.array(times)


def _curve(name: str, given: Any, times: Floats) -> Floats:
    if callable(given):
        given = [np.asarray(given(time)).item() for time in times]
    values = arguments.several(given)
    if len(values) != len(times) and not (len(values) == 1 and questions.is_single(given)):
        raise TivacError(
            f"The curve {name!r} has {count(len(values), 'value')}, but there are "
            f"{count(len(times), 'time')}. Give one for each, or one number for them all."
        )
    for each in values:
        if (
            isinstance(each, bool)
            or not isinstance(each, int | float | np.number)
            or not -1 < each < 1
        ):
            raise TivacError(
                f"The curve {name!r} has {each!r}, which is no correlation between -1 and 1."
            )
    return np.array(values, dtype=float) + 0 * times


def _share(name: str, value: Any) -> float:
    if not 0 <= arguments.number(name, value) < 1:
        raise TivacError(f"{option(name)} must be at least 0 and below 1, not {value!r}.")
    return float(value)


def _lost(dropout: Any, times: Floats) -> Floats:
    """(times,): the share who have left. One number is the last, reached at a steady rate."""
    lost = np.array([_share("dropout", each) for each in arguments.several(dropout)])
    if len(lost) == 1:
        return 1 - (1 - lost[0]) ** ((times - times[0]) / np.ptp(times))
    if len(lost) != len(times) or (np.diff(lost) < 0).any():
        raise TivacError(
            f"{option('dropout')} takes the share who have left by the last time; or by each of "
            f"the {len(times)} times, which cannot fall. It was given {lost.tolist()}."
        )
    return lost


def _allocation(given: Any, names: list[str]) -> Floats:
    if isinstance(given, Mapping) and sorted(map(str, given)) == sorted(names):
        given = [{str(key): each for key, each in given.items()}[name] for name in names]
    if isinstance(given, Mapping) or len(parts := arguments.several(given)) != len(names):
        raise TivacError(f"{option('allocation')} takes a number for each of {listing(names)}.")
    return np.array([arguments.number("allocation", each, above=0) for each in parts])
