"""The likelihood's quadratic approximation, in the penalty's eigenvectors.

There the prior is diagonal, so the coefficients integrate out stably at any lambda.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from tivac_pm.likelihood import skyline
from tivac_pm.likelihood.core import Likelihood, Mode
from tivac_pm.likelihood.layout import Layout
from tivac_pm.support.types import Floats

# An eigenvalue this little below zero, on the natural scale, is zero.
_ROUNDING = 1e-13
# From this many parameters on, so many of the lowest eigenvalues are quicker to find than all.
_LARGE, _WANTED = 700, (20, 60)
_SHIFTS = 1e-3 * 4.0 ** np.arange(5)


@dataclass(frozen=True)
class Point:
    """At one set of lambdas: the restricted log-likelihood, and the rotated mode ``gamma``."""

    value: float
    precision: Floats
    gamma: Floats
    factor: Floats

    @cached_property
    def covariance(self) -> Floats:
        """Its lower triangle, and zeros above."""
        return linalg.lapack.dpotri(self.factor, lower=True)[0]


class Quadratic:
    """The approximation at one mode, whose parameters are ``restored(gamma)``."""

    def __init__(self, likelihood: Likelihood, mode: Mode) -> None:
        self.curves, self.eigenvalues = likelihood.curves, np.zeros(likelihood.size)
        # (curves, parameters): which directions each curve's lambda penalises.
        self.members = np.zeros((len(self.curves), likelihood.size))
        for c, curve in enumerate(self.curves):
            self.eigenvalues[curve.index] = curve.penalty.values
            self.members[c, curve.index[:, curve.penalty.nullity :]] = 1.0
        information = positive(mode.information, likelihood.scale, likelihood.layout)
        self.information = self._rotated(self._rotated(information).T)
        self.gradient, self.gamma = self._rotated(np.array([mode.gradient, mode.theta]).T).T
        self.smoothing = likelihood.finite(mode.smoothing)

    def restored(self, gamma: Floats) -> Floats:
        """Columns (parameters, n), from the eigenvectors back to the splines."""
        theta = gamma.copy()
        for curve in self.curves:
            theta[curve.index] = curve.penalty.vectors @ theta[curve.index]
        return theta

    def _rotated(self, theta: Floats) -> Floats:
        gamma = theta.copy()
        for curve in self.curves:
            gamma[curve.index] = curve.penalty.vectors.T @ gamma[curve.index]
        return gamma

    @cached_property
    def here(self) -> Point:
        """At the mode's own lambdas."""
        return self.at(self.smoothing)

    def at(self, smoothing: Floats) -> Point:
        precision, matrix = smoothing @ self.members * self.eigenvalues, self.information.copy()
        matrix[np.diag_indices_from(matrix)] += precision
        factor = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        slope = self.gradient - precision * self.gamma
        step = linalg.cho_solve((factor, True), slope, check_finite=False)
        gamma = self.gamma + step
        value = step @ (self.gradient - self.information @ step / 2) - precision @ gamma**2 / 2
        value += np.log(precision[precision > 0]).sum() / 2 - np.log(np.diag(factor)).sum()
        return Point(value, precision, gamma, factor)

    def normal_means(self, c: int) -> tuple[Floats, Floats, Floats]:
        """Curve c as independent normal means, with the other curves integrated out.

        Returns axes (penalised, penalised) that turn the means into that curve's part of gamma,
        and each mean's information and score. A mean's prior variance is 1 / lambda.
        """
        own, point = np.flatnonzero(self.members[c]), self.here
        root = np.sqrt(self.eigenvalues[own])
        variance, axes = np.linalg.eigh(point.covariance[np.ix_(own, own)] * np.outer(root, root))
        information = np.maximum(1 / variance - self.smoothing[c], 0)
        return axes / root[:, None], information, axes.T @ (root * point.gamma[own]) / variance


def positive(information: Floats, scale: Floats, layout: Layout | None = None) -> Floats:
    """The matrix with any negative eigenvalues reflected. Its ``layout`` only saves time.

    Where rows are sparse, the observed information is indefinite without the penalty. The
    restricted likelihood would then have a pole, and a search for lambda would run to it.
    """

    def scaled(matrix: Floats) -> Floats:
        matrix = matrix / scale
        matrix /= scale[:, None]
        matrix[np.diag_indices_from(matrix)] += _ROUNDING
        return matrix.T  # in LAPACK's order, which spares a copy

    def is_positive(matrix: Floats) -> bool:
        """Far quicker than finding that there are no negative eigenvalues."""
        return not linalg.lapack.dpotrf(scaled(matrix), lower=1, clean=0, overwrite_a=1)[1]

    def reflected(values: Floats, axes: Floats) -> Floats:
        axes = axes * scale[:, None]
        found = (axes * (2 * (_ROUNDING - values))) @ axes.T
        found += information
        return found

    if layout and len(scale) >= _LARGE and 4 * layout.n_packed < information.size:
        pairs = _few_negative(layout, scaled(information).T)
        if pairs and is_positive(found := reflected(*pairs)):
            return found
    if is_positive(information):
        return information
    return reflected(
        *linalg.eigh(scaled(information), subset_by_value=(-np.inf, 0.0), overwrite_a=True)
    )


def _few_negative(layout: Layout, matrix: Floats) -> tuple[Floats, Floats] | None:
    """A banded matrix's negative eigenvalues and their axes, if there are some and not many.

    By Lanczos's method on the inverse, once shifted, where they are the largest. It can miss one.
    """
    n, packed, panel = len(matrix), layout.pack(matrix), skyline.panel_for(layout)
    if np.count_nonzero(matrix) > 2 * np.count_nonzero(packed) - n:  # a potential has added some
        return None
    for shift in (0.0, *_SHIFTS):
        factor = packed.copy()
        factor[layout.offset + np.arange(n)] += shift
        if skyline.factorise(layout, factor, panel):
            break
    else:
        return None

    def divided(vector: Floats) -> Floats:
        skyline.solve(layout, factor, found := vector.flatten())
        return found

    inverse, start = LinearOperator((n, n), divided, dtype=float), np.cos(np.arange(n) ** 2)
    with suppress(ArpackError):
        for wanted in _WANTED if shift else ():
            largest, axes = eigsh(inverse, wanted, which="LA", v0=start, maxiter=20, tol=1e-13)
            if not (negative := largest * shift > 1).all():
                return 1 / largest[negative] - shift, axes[:, negative]
    return None
