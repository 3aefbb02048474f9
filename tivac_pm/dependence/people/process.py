"""What a subject's visits share. This is not in the paper.

    latent pair = means + level + slope * u + SD R^1/2 (M^1/2 w(t) + (I - M)^1/2 e)

u is the time from the middle of the range, in ranges. The levels and the slopes are ``A v``, where
v is standard normal. w is a standard Ornstein-Uhlenbeck pair, and e is fresh at each visit.

A is the symmetric root of a covariance, and its entries are linear in the terms that are fixed
within a subject. The roots of M and of I - M are ``2 B / (I + B^2)`` and ``(I - B^2) / (I + B^2)``
for a symmetric B. So a variance of zero, a correlation of 1 and a share of 0 or 1 are ordinary
points, where on a log or logit scale they would be at infinity. Every root is symmetric so that the
order of the outcomes cannot matter.

The graph declares the model by these formulas, with ``xp`` as PyTensor's tensor module.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tivac_pm.design.spec import Spec
from tivac_pm.support.small_matrices import (
    Matrix,
    inverse,
    matrix,
    plus_identity,
    symmetric,
    times,
    triangle,
)
from tivac_pm.support.types import Floats

# A's entries: the first two rows are the levels', and the others the slopes'.
ROOTS = tuple(f"root{j + 1}{i + 1}" for i in range(4) for j in range(i + 1))
LEVELS, SLOPES = ROOTS[:3], ROOTS[3:]
# B's entries, and the log of the fade time over the geometric mean of ``Spec.pace``.
SLOW, FADE = ("slow11", "slow12", "slow22"), "fade"
SERIAL = (*SLOW, FADE)
# Each is its predictor plus this. Half of a variance is then the levels', and half of the rest
# slow.
_START = {"root11": 0.7, "root22": 0.7, "root33": 0.5, "root44": 0.5, "slow11": 0.4, "slow22": 0.4}
# This much of the variance is always momentary, or two visits at one time could not differ.
_LEAST_MOMENTARY = np.float64(1e-4)
# The prior is flat for fade times from a gap over this, to a follow-up times this.
_ROOM = 2.0
_WALL_SD, _VAGUE_SD = 0.5, 30.0


def names(spec: Spec) -> tuple[str, ...]:
    """The predictors that this model has."""
    return (ROOTS if spec.slopes else LEVELS) + (SERIAL if spec.serial else ())


def start(name: str) -> float:
    return _START.get(name, 0.0)


def place(spec: Spec, time: Floats) -> Floats:
    """u."""
    return (time - spec.basis.start) / (spec.basis.end - spec.basis.start) - 0.5


def fade_unit(spec: Spec) -> float:
    return float(np.sqrt(np.prod(spec.pace)))


def gaps(spec: Spec, time: Floats, subject: Any) -> Floats:
    """(rows,): the time since the subject's last visit, in ``fade_unit``; 0 at their first."""
    return np.append(0.0, np.diff(time) * (np.diff(subject) == 0)) / fade_unit(spec)


@dataclass(frozen=True)
class Process:
    """``at`` has the value of each of the model's ``names``."""

    at: Mapping[str, Any]
    xp: Any = np

    @classmethod
    def of(cls, spec: Spec, predictors: Mapping[str, Any], xp: Any = np) -> "Process":
        return cls({name: np.float64(start(name)) + predictors[name] for name in names(spec)}, xp)

    @property
    def root(self) -> Matrix:
        """A."""
        return symmetric([self.at[name] for name in ROOTS if name in self.at])

    def lasting(self, u: Any) -> Matrix:
        """What multiplies v at a visit."""
        root = self.root
        return root if len(root) == 2 else root[:2] + times(u, root[2:])

    def swings(self, fisher_z: Any, log_sds: Sequence[Any]) -> tuple[Matrix, Matrix]:
        """What multiplies w, and the covariance of the momentary part."""
        xp, (of_slow, of_rest), odds = self.xp, self.shares(), self.xp.exp(2 * fisher_z)
        together, apart = xp.sqrt(odds / (2 + 2 * odds)), xp.sqrt(1 / (2 + 2 * odds))
        of_correlation = symmetric([together + apart, together - apart, together + apart])
        whole = matrix([[xp.exp(each)] for each in log_sds]) * of_correlation
        rest = times(1 - _LEAST_MOMENTARY, of_rest @ of_rest)
        rest[[0, 1], [0, 1]] += _LEAST_MOMENTARY
        return whole @ of_slow, whole @ rest @ whole.T

    def shares(self) -> tuple[Matrix, Matrix]:
        """The roots of M and, but for what is always momentary, of I - M."""
        b = symmetric([self.at[name] for name in SLOW])
        shrink = inverse(plus_identity(b @ b))
        return times(2 * np.sqrt(1 - _LEAST_MOMENTARY), b @ shrink), plus_identity(
            -(b @ b)
        ) @ shrink

    def kept(self, gap: Any) -> Any:
        """The correlation of w across a gap."""
        return self.xp.exp(-gap * self.xp.exp(-self.at[FADE]))

    def log_prior(self, reach: Any) -> Any:
        """All but flat wherever the data can speak, and proper. See ``reach``.

        Without a slow part the fade time has no meaning, and without time to fade nor has its
        share. Beyond eigenvalues of 1, B only repeats values of M.
        """
        first, both, second = (self.at[name] for name in SLOW)
        size, fade = first**2 + 2 * both**2 + second**2, self.at[FADE]
        beyond = [x * (x > 0) for x in (size - 2, fade - reach, -fade - reach)]
        wall = sum(each**2 for each in beyond) / np.float64(_WALL_SD**2)
        return -(wall + (size + fade**2) / np.float64(_VAGUE_SD**2)) / 2


def reach(spec: Spec) -> float:
    """How far to either side of zero the prior of ``FADE`` is flat."""
    gap, follow_up = spec.pace
    return float(np.log(follow_up / gap) / 2 + np.log(_ROOM))


def as_covariance(fisher_z: Any, log_sds: Sequence[Any], xp: Any = np) -> Matrix:
    first, second = (xp.exp(each) for each in log_sds)
    rho = 1 - 2 / (1 + xp.exp(2 * fisher_z))
    return symmetric([first * first, rho * first * second, second * second])


def as_predictors(covariance: Matrix, xp: Any = np) -> tuple[Any, list[Any]]:
    """The inverse of ``as_covariance``."""
    first, both, second = triangle(covariance)
    most = xp.sqrt(first * second)
    return xp.log((most + both) / (most - both)) / 2, [xp.log(first) / 2, xp.log(second) / 2]
