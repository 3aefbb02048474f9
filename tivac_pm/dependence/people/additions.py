"""Whether the data ask for slopes or for serial dependence, where the model lacks them.

Each mimics the other, so each is fitted, alone and then with the other, and judged by its
likelihood ratio. What is added is the same for all groups, and the lambdas stay as they are.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import linalg
from scipy.special import chdtrc

from tivac_pm.dependence.people import process, requirements
from tivac_pm.dependence.people.buffers import Found
from tivac_pm.dependence.people.filter import Filter
from tivac_pm.dependence.people.latent import LatentOfPeople
from tivac_pm.dependence.people.newton import LONGEST_STEP
from tivac_pm.dependence.people.verdicts import FALSE_ALARMS, is_too_slow
from tivac_pm.design.design import Design
from tivac_pm.frequentist.climb import climb
from tivac_pm.likelihood.core import Mode
from tivac_pm.likelihood.derivation import derive
from tivac_pm.results import repetition
from tivac_pm.support.types import Floats

if TYPE_CHECKING:
    from tivac_pm.dependence.people.newton import MarginalProblem

ADDITIONS = {"slopes": process.SLOPES, "serial": process.SERIAL}
# A decrement, and so twice the log-likelihood that may be left; and a site's tolerance to match.
_CLOSE, _SITES, _STEPS = 0.02, 1e-4, 80


@dataclass(frozen=True)
class _Fit:
    """``values`` has each subject's log-likelihood, and ``value`` the penalised sum."""

    added: tuple[str, ...]
    theta: Floats
    value: float
    values: Floats


def variables(design: Design, problem: "MarginalProblem", mode: Mode) -> dict[str, Any]:
    """Each one's gain and p-value, and what it would do to the within-subject correlation."""
    spec = design.spec
    wanted = [name for name in ADDITIONS if not getattr(spec, name)]
    if (room := requirements.room(design) - spec.slopes - spec.serial) < 1 or not wanted:
        return {}
    richer = _Richer(design, problem, mode, wanted)
    fits = {name: richer.fit(richer.base, name) for name in wanted}
    tests = {name: richer.test(each, richer.base) for name, each in fits.items()}
    if len(fits) > 1 and all(p < FALSE_ALARMS for _, p in tests.values()):
        tests, fits = _disentangled(richer, fits, tests, both=room > 1)
    latents = {name: richer.latent(each) for name, each in fits.items()}
    found: dict[str, Any] = {
        "addition": list(fits),
        "addition_gain": ("addition", [gain for gain, _ in tests.values()]),
        "addition_p": ("addition", [p for _, p in tests.values()]),
        "addition_rho": ("addition", [np.tanh(each.within_z).mean() for each in latents.values()]),
        "addition_baseline": np.tanh(richer.latent(richer.base).within_z).mean(),
    }
    if "serial" in fits:
        leftover = [(each, tests["serial"][1]) for each in _leftover(latents["serial"])]
        found |= repetition.by_outcome("serial_correlation", leftover)
        found["addition_fade_time"] = richer.fade_time(fits["serial"])
    return found


def _disentangled(
    richer: "_Richer", fits: dict[str, _Fit], tests: dict[str, tuple[float, float]], both: bool
) -> tuple[dict[str, tuple[float, float]], dict[str, _Fit]]:
    """Each is tested beyond the other. If that leaves neither, the better one stands alone."""
    best, other = sorted(fits, key=lambda name: len(ADDITIONS[name]) - tests[name][0])
    joint = richer.fit(fits[best], other)
    beyond = {
        "slopes": richer.test(joint, fits["serial"]),
        "serial": richer.test(joint, fits["slopes"]),
    }
    needed = [name for name, (_, p) in beyond.items() if p < FALSE_ALARMS]
    if is_too_slow(richer.design.spec, richer.fade_time(fits["serial"]), to_advise=True):
        best, other = "slopes", "serial"
    elif len(needed) == 1:
        best, other = sorted(fits, key=lambda name: name not in needed)
    if not both:  # there are too few visits for the two together
        beyond[other] = beyond[other][0], 1.0
    tests = {name: (tests if name == best else beyond)[name] for name in fits}
    return tests, fits | {other: joint}


def _leftover(latent: LatentOfPeople) -> Iterator[float]:
    """Each outcome's within-subject correlation from one visit to the next."""
    later = np.diff(latent.design.subject, prepend=-1) == 0
    for j, slow in enumerate(latent.slow):
        yield float(((slow @ slow) / latent.within[j, j] * latent.kept())[later].mean())


class _Richer:
    """The model with all that is ``wanted``. Its parameters are the model's, then the new ones."""

    def __init__(
        self, design: Design, problem: "MarginalProblem", mode: Mode, wanted: list[str]
    ) -> None:
        spec = replace(design.spec, slopes=True, serial=True)
        kept = design.predictors[: problem.layout.n_row_predictors]
        self.design = replace(design, spec=spec, predictors=(*kept, *spec.dependence.predictors()))
        self.problem = problem
        new = [name for each in wanted for name in ADDITIONS[each]]
        self.place = {name: problem.size + k for k, name in enumerate(new)}
        slots = dict(zip(problem.predictors, problem.slots, strict=True))
        slots |= {
            k: (np.zeros(1, int), np.full((1, spec.basis.size), p)) for k, p in self.place.items()
        }
        given = [slots[each.name] for each in self.design.predictors]
        cuts = problem.layout.cut_parameters
        self.filter = Filter(self.design, derive(self.design), problem.x, given, cuts)
        self.smoothness = problem.smoothness(mode.smoothing)
        self.factor = linalg.cho_factor(mode.information + problem.penalty(mode.smoothing))
        theta = np.append(mode.theta, [-process.start(name) for name in new])
        # The model's mode must be this one's too, though only the model's filter is corrected.
        self.tilt = np.zeros(len(theta))
        self.tilt[: problem.size] = -self._objective(theta)[1][: problem.size]
        self.base = self._at((), theta)

    def fit(self, start: _Fit, name: str) -> _Fit:
        """With one more addition."""
        added, theta, n = (*start.added, name), start.theta.copy(), self.problem.size
        theta[[self.place[each] for each in ADDITIONS[name]]] = 0.0
        free = [self.place[each] for addition in added for each in ADDITIONS[addition]]
        scores = self.filter.scores(self._found(theta))[:, free].toarray()
        scores -= scores.mean(axis=0)
        outer = scores.T @ scores + np.eye(len(free))

        def solve(gradient: Floats) -> Floats:
            step = np.zeros(len(gradient))
            step[:n] = linalg.cho_solve(self.factor, gradient[:n], check_finite=False)
            step[free] = np.linalg.solve(outer, gradient[free])
            return step

        def longest(step: Floats) -> float:
            return LONGEST_STEP / max(LONGEST_STEP, float(np.abs(step[free]).max()))

        return self._at(added, climb(self._objective, theta, solve, longest, _CLOSE, _STEPS).theta)

    def test(self, larger: _Fit, smaller: _Fit) -> tuple[float, float]:
        """The gain; and its p-value, which allows for gains that vary more than they should."""
        gain = max(larger.value - smaller.value, 0.0)
        gains = self.problem.units.weight * (larger.values - smaller.values)
        excess = max(float(gains.var()) * len(gains) / (2 * gain), 1.0) if gain else 1.0
        df = sum(len(ADDITIONS[name]) for name in larger.added if name not in smaller.added)
        return gain, float(chdtrc(df, 2 * gain / excess))

    def fade_time(self, fit: _Fit) -> float:
        return process.fade_unit(self.design.spec) * math.exp(fit.theta[self.place[process.FADE]])

    def latent(self, fit: _Fit) -> LatentOfPeople:
        new = np.ones((1, self.design.spec.basis.size))
        thetas = self.problem.thetas(fit.theta[: self.problem.size])
        return LatentOfPeople(
            self.design, thetas | {k: fit.theta[p] * new for k, p in self.place.items()}
        )

    def _found(self, theta: Floats) -> Found:
        return self.filter.run(self.filter.of_parameters @ theta, tolerance=_SITES)

    def _at(self, added: tuple[str, ...], theta: Floats) -> _Fit:
        return _Fit(added, theta, self._objective(theta)[0], self._found(theta).values)

    def _objective(self, theta: Floats) -> tuple[float, Floats]:
        loglik, slope, none = self.filter.total(theta, self.problem.units.weight, tolerance=_SITES)
        ridge = np.pad(self.problem.rows.ridge, (0, len(self.place))) * theta
        value, gradient = self.smoothness(theta)
        value += self.filter.add_prior(theta, slope, none)
        return loglik + value - float(
            (ridge / 2 - self.tilt) @ theta
        ), gradient + slope - ridge + self.tilt
