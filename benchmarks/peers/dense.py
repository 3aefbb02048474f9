"""A competent dense NumPy Newton: it copies each resample's rows and starts from its parent."""

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.interpolate import BSpline

from tivac_pm.design.units import Units
from tivac_pm.frequentist.bootstrap import draw


class Dense:
    """The paper's estimator on columns id, t, x, y1 and y2."""

    def __init__(self, data: pd.DataFrame, segments: int, smoothing: list[float]) -> None:
        lo, hi = data["t"].min(), data["t"].max()
        knots = lo + (hi - lo) / segments * np.arange(-3, segments + 4)
        b, self.grid = (
            BSpline.design_matrix(t, knots, 3, extrapolate=True).toarray()
            for t in (data["t"].to_numpy(float), np.linspace(lo, hi, 201))
        )
        differences = np.diff(np.eye(segments + 3), 2, axis=0)
        self.penalty = np.kron(np.diag(smoothing), differences.T @ differences)
        self.design, self.y = (
            np.hstack([b, b * data[["x"]].to_numpy()]),
            data[["y1", "y2"]].to_numpy(),
        )
        self.rows = list(data.groupby("id").indices.values())

    def objective(self, theta: np.ndarray) -> float:
        """The penalised log-likelihood of all the rows."""
        sd, rho = self.y.std(axis=0, ddof=1), np.tanh(self.design @ theta.ravel())
        z1, z2 = ((self.y - self.y.mean(axis=0)) / sd).T
        quadratic = (z1**2 - 2 * rho * z1 * z2 + z2**2) / (1 - rho**2)
        rows = -np.log(2 * np.pi * sd.prod()) - (np.log1p(-(rho**2)) + quadratic) / 2
        return float(rows.sum() - theta.ravel() @ self.penalty @ theta.ravel() / 2)

    def fit(
        self, subjects: np.ndarray | None = None, start: np.ndarray | None = None
    ) -> np.ndarray:
        """Newton with step halving, to the package's own test of convergence."""
        rows = slice(None) if subjects is None else np.concatenate([self.rows[i] for i in subjects])
        a, y = self.design[rows], self.y[rows]
        z1, z2 = ((y - y.mean(axis=0)) / y.std(axis=0, ddof=1)).T
        together, apart = (z1 + z2) ** 2 / 2, (z1 - z2) ** 2 / 2

        def at(theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
            eta = a @ theta
            odds = np.exp(2 * eta)
            rho, down, up = (odds - 1) / (odds + 1), together / odds, apart * odds
            value = (
                np.log1p(odds) - eta - (down + up) / 4
            ).sum() - theta @ self.penalty @ theta / 2
            return value, rho + (down - up) / 2, down + up - 1 + rho**2

        theta = np.zeros(a.shape[1]) if start is None else start
        value, slope, curvature = at(theta)
        for _ in range(100):
            gradient = a.T @ slope - self.penalty @ theta
            factor = linalg.cho_factor((a.T * curvature) @ a + self.penalty, check_finite=False)
            step = linalg.cho_solve(factor, gradient, check_finite=False)
            if gradient @ step < 1e-8:
                return theta + step
            while (trial := at(theta + step))[0] < value - 1e-9:
                step /= 2
            theta, (value, slope, curvature) = theta + step, trial
        raise RuntimeError("no convergence")

    def band(self, outer: int, inner: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """The nested bootstrap's 95% band, on the package's resamples."""

        def beta(theta: np.ndarray) -> np.ndarray:
            return theta.reshape(2, -1) @ self.grid.T

        full, curves, maxima = self.fit(), [], []
        for b in range(outer):
            counts = draw(seed, b, Units.each_of(len(self.rows)), inner)
            subjects, *nested = (np.repeat(np.arange(len(each)), each) for each in counts)
            theta = self.fit(subjects, full)
            sd = np.std([beta(self.fit(each, theta)) for each in nested], axis=0, ddof=1)
            curves.append(beta(theta))
            maxima.append(np.abs((curves[-1] - beta(full)) / sd).max(axis=1))
        critical = np.quantile(maxima, 0.95, axis=0, method="inverted_cdf")
        half = critical[:, None] * np.std(curves, axis=0, ddof=1)
        return beta(full) - half, beta(full) + half
