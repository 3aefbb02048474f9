"""Shortcuts, and slow versions of the model that owe nothing to the package."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

import tivac_pm as tv

SHARED = Path(__file__).parents[2] / "shared"
needs_shared = pytest.mark.skipif(
    not (SHARED / "reference").is_dir(), reason="the reference data in ../shared are absent"
)
MARGINS = ("smooth", "constant", "paper")


def visits():
    data = tv.simulate("seasonal", n_subjects=90, shift=0.2, seed=1)
    return data.assign(
        arm=np.array(["low", "high", "placebo"])[data["id"] % 3],
        dose=np.random.default_rng(1).uniform(1, 3, len(data)),
    )


def trial(waves, rho, n=300, seed=0, icc=0.0, treated=None):
    """Two arms, seen at every wave. ``rho`` is by wave, and ``treated`` is that arm's own."""
    rng, subject = np.random.default_rng(seed), np.repeat(np.arange(n), len(waves))
    arms = np.array(
        [np.broadcast_to(each, len(waves)) for each in (rho, rho if treated is None else treated)]
    )
    rho = arms[subject % 2, np.tile(np.arange(len(waves)), n)]
    z = np.sqrt(1 - icc) * rng.standard_normal((2, len(rho)))
    z += np.sqrt(icc) * rng.standard_normal((2, n))[:, subject]
    table = pd.DataFrame(
        {
            "id": subject,
            "t": np.tile(waves, n),
            "arm": np.array(["control", "treated"])[subject % 2],
        }
    )
    return table.assign(y1=z[0], y2=rho * z[0] + np.sqrt(1 - rho**2) * z[1])


def by_default(data, covariates=("arm",), options=None, **arguments):
    """A fit with nothing set but the columns."""
    made = tv.Model(data, ("y1", "y2"), "t", "id", covariates, **arguments)
    return made.fit_map(progress=False, **options or {})


def model(data, **arguments):
    """A small model of simulated data, with the paper's margins unless told otherwise."""
    defaults = {
        "outcomes": ("y1", "y2"),
        "time": "t",
        "subject": "id",
        "covariates": ["x"],
        "margins": "paper",
        "spline": tv.Spline(segments=8),
    }
    return tv.Model(data, **defaults | arguments)


def fit(data, smoothing=10.0, band=None, options=None, **arguments):
    return model(data, **arguments).fit_map(smoothing, band=band, progress=False, **options or {})


def assert_same_rows(a, b):
    """Two models would be fitted to the same numbers, and so give the same rho."""
    for name in ("y", "x", "time", "subject"):
        assert_allclose(getattr(a._design, name), getattr(b._design, name), atol=1e-9)


def basis(t, lo, hi, segments=8, degree=3):
    knots = lo + (hi - lo) / segments * np.arange(-degree, segments + degree + 1)
    return BSpline.design_matrix(np.asarray(t, float), knots, degree, extrapolate=True).toarray()


def penalty(smoothing, size, order=2):
    differences = np.diff(np.eye(size), order, axis=0)
    return np.kron(np.diag(smoothing), differences.T @ differences)


def row_loglik(y, mean, sd, rho):
    """The textbook bivariate normal log-density."""
    z1, z2 = ((y - mean) / sd).T
    quadratic = (z1**2 - 2 * rho * z1 * z2 + z2**2) / (1 - rho**2)
    return -np.log(2 * np.pi * np.prod(sd, axis=-1) * np.sqrt(1 - rho**2)) - quadratic / 2


class Literal:
    """The paper's estimator with a dense design, for the terms 1 and x."""

    def __init__(self, data, segments=8, degree=3, order=2):
        self.ends, self.shape, self.order = (data.t.min(), data.t.max()), (segments, degree), order
        self.grid = basis(np.linspace(*self.ends, 201), *self.ends, *self.shape)

    def design(self, data):
        b = basis(data.t, *self.ends, *self.shape)
        return np.hstack([b, b * data.x.to_numpy()[:, None]])

    def theta(self, data, smoothing):
        """Fisher scoring, with the score of rho written out by hand."""
        y = data[["y1", "y2"]].to_numpy()
        z1, z2 = ((y - y.mean(axis=0)) / y.std(axis=0, ddof=1)).T
        a, s = self.design(data), penalty(smoothing, sum(self.shape), self.order)
        theta = np.zeros(a.shape[1])
        for _ in range(1000):
            rho = np.tanh(a @ theta)
            score = rho + (z1 * z2 * (1 + rho**2) - rho * (z1**2 + z2**2)) / (1 - rho**2)
            step = np.linalg.solve((a.T * (1 + rho**2)) @ a + s, a.T @ score - s @ theta)
            theta += 0.7 * step
            if np.abs(step).max() < 1e-10:
                return theta.reshape(2, -1)
        raise AssertionError("the literal fit did not converge")

    def beta(self, data, smoothing):
        return self.theta(data, smoothing) @ self.grid.T

    def loglik(self, data, theta, training=None):
        y = (data if training is None else training)[["y1", "y2"]].to_numpy()
        rho = np.tanh(self.design(data) @ theta.ravel())
        held = data[["y1", "y2"]].to_numpy()
        return row_loglik(held, y.mean(axis=0), y.std(axis=0, ddof=1), rho).sum()


def copy_subjects(data, chosen):
    """The rows of each chosen subject (counted from 0), as often as it is chosen."""
    rows = list(data.groupby("id").indices.values())
    return data.iloc[np.concatenate([rows[i] for i in chosen])]


def fits_inside(figure):
    figure.savefig(io.BytesIO(), format="raw")
    (left, bottom), corner = figure.get_tightbbox().get_points()
    return min(left, bottom, *(figure.get_size_inches() - corner)) >= 0
