import numpy as np
import pytest

import tivac_pm as tv
from support import fit, model
from tivac_pm.design import assumptions


@pytest.mark.parametrize("margins", ["paper", "constant"])
def test_moving_margins_are_warned_of_where_they_are_assumed_constant(data, margins):
    moved = data.assign(y1=data.y1 * (1 + data.x / 2), y2=data.y2 + data.t / 200)
    message = "variance of 'y1' changes with 'x'; the mean of 'y2' changes with 't'"
    with pytest.warns(tv.TivacWarning, match=message):
        fit(moved, margins=margins)


@pytest.mark.parametrize("icc", [0.0, 0.5])
def test_constant_margins_rarely_raise_the_alarm(icc):
    tables = (tv.simulate(n_subjects=100, icc=icc, seed=seed) for seed in range(100))
    assert np.mean([bool(list(assumptions.remarks(model(t)._design))) for t in tables]) <= 0.06


@pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")
def test_unequal_sds_pose_as_a_correlation_effect_except_under_smooth_margins():
    data = tv.simulate()
    y = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], len(data))
    data[["y1", "y2"]] = y * (1 + 0.25 * data[["x"]].values)
    paper, smooth = (
        fit(data, 1e5, margins=m).rho.diff("profile").mean() for m in ("paper", "smooth")
    )
    assert abs(paper) > 0.08
    assert abs(smooth) < 0.04
