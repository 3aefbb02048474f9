"""Simulation-based calibration (Talts and others, 2018): python benchmarks/nuts_calibration.py [N].

Truths come from a proper prior, and data from each truth. If the sampler draws from the posterior,
a truth's rank among the draws is uniform. The margins are constant with flat priors, under which
that holds for eta at any fixed means and SDs.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import tivac_pm as tv

PRIOR = {"bend": 0.5, "null_sd": 0.4}
KEPT, THIN, BINS, TIMES = 99, 6, 10, [0, 100, 200]


def build(data: pd.DataFrame) -> tv.Model:
    return tv.Model(
        data, ("y1", "y2"), "t", "id", ["x"], margins="constant", spline=tv.Spline(segments=6)
    )


def main(replications: int) -> None:
    data, rng = tv.simulate(schedule="low", n_subjects=40), np.random.default_rng(0)
    model = build(data)
    truths = model.prior_predictive(**PRIOR, draws=replications, seed=1)
    basis = model._design.spec.basis
    at_rows, at_times = (
        basis.matrix(data["t"].to_numpy(float)),
        basis.matrix(truths["time"].values[TIMES]),
    )

    def tracked(theta: np.ndarray, smoothing: np.ndarray) -> np.ndarray:
        return np.column_stack([(theta @ at_times.T).reshape(len(theta), -1), smoothing])

    ranks, divergent = [], 0
    for i, truth in enumerate(tracked(truths["theta"].values, truths["smoothing"].values)):
        beta = truths["theta"].values[i] @ at_rows.T
        rho, z = np.tanh(beta[0] + beta[1] * data["x"].to_numpy()), rng.normal(size=(2, len(data)))
        drawn = data.assign(y1=z[0], y2=rho * z[0] + np.sqrt(1 - rho**2) * z[1])
        fit = build(drawn).fit_nuts(
            **PRIOR, draws=KEPT * THIN // 2, tune=300, chains=2, seed=i, progress=False
        )
        draws = tracked(fit["theta_draws"].values, fit["smoothing_draws"].values)[::THIN]
        ranks.append((draws < truth).sum(axis=0))
        divergent += fit.n_divergent

    names = [f"beta{k}({where})" for k in (0, 1) for where in ("start", "middle", "end")]
    for name, rank in zip([*names, "lambda0", "lambda1"], np.transpose(ranks), strict=True):
        counts = np.bincount(rank * BINS // (KEPT + 1), minlength=BINS)
        print(f"{name:14} p = {stats.chisquare(counts).pvalue:.3f}  {counts}")
    print(f"{divergent} of {replications * KEPT * THIN} draws diverged")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 300)
