from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tivac_pm as tv
from support import fit, model

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:.*(The chains have not mixed|draws diverged)"),
]
CHAINS = {"draws": 300, "tune": 300, "chains": 2, "seed": 3}


def test_each_setting_is_the_fit_that_its_label_names(data, tmp_path):
    paper = model(data)
    found = paper.sensitivity(bends=[0.002], penalty_orders=[], segments=[8, 4], **CHAINS)
    assert list(found.setting.values) == ["baseline", "bend=0.002", "segments=4"]
    stiff = paper.fit_nuts(bend=0.002, **CHAINS)
    coarse = model(data, spline=tv.Spline(segments=4)).fit_nuts(**CHAINS)
    assert_allclose(found.beta[1:], [stiff.beta, coarse.beta])

    table = tv.summary(found)
    assert (table.loc["baseline", ["max_gap", "period_shift"]] == 0).all(axis=None)
    assert_allclose(table.loc["bend=0.002"].max_gap, abs(stiff.beta - found.beta[0]).max("time"))
    assert table.loc[("bend=0.002", "Intercept")].max_gap_se > 2
    lines = tv.plot_sensitivity(found).axes[0].lines
    assert_allclose([lines[i].get_ydata() for i in (0, 2, 3)], found.beta[:, 0])
    tv.save(found, tmp_path / "sensitivity.nc")
    xr.testing.assert_identical(tv.load(tmp_path / "sensitivity.nc"), found)
    with pytest.raises(tv.TivacError, match="not one fit"):
        tv.correlation(found)


def test_a_posterior_can_be_the_baseline_and_an_executor_changes_nothing(data):
    paper, only = model(data), {"bends": [3], "penalty_orders": [], "segments": []}
    with ThreadPoolExecutor(2) as executor:
        given = paper.sensitivity(paper.fit_nuts(**CHAINS), executor=executor, **only)
    xr.testing.assert_identical(given, paper.sensitivity(**only, **CHAINS))


def test_power_scaling_notices_a_prior_that_fights_the_data(data):
    paper, none = model(data), {"bends": [], "penalty_orders": [], "segments": []}
    loose, tight = (paper.sensitivity(bend=bend, **none) for bend in (3, 0.05))
    assert loose.prior_sensitivity.max() < 0.05 < tight.prior_sensitivity.max()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"smoothing": 10}, "other knots"),
        ({"bends": [-1]}, "bend"),
        ({"segments": [0]}, "segments"),
    ],
)
def test_a_bad_setting_is_refused_before_sampling(data, arguments, message):
    with pytest.raises(tv.TivacError, match=message):
        model(data).sensitivity(**arguments)


def test_compare_measures_gaps_widths_and_disagreement():
    data = tv.simulate()
    a, b = fit(data, 1, "sandwich"), fit(data, 1e4, "sandwich", {"level": 0.5})
    table = tv.compare(a, b)
    pooled = np.sqrt((a.beta_se**2 + b.beta_se**2) / 2)
    assert_allclose(table.max_gap_se, (abs(a.beta - b.beta) / pooled).max("time"))
    widths = [(f.beta_upper - f.beta_lower).mean("time") for f in (a, b)]
    assert_allclose(table.width_ratio, widths[1] / widths[0])
    signs = [1 * (f.beta_lower > 0) - 1 * (f.beta_upper < 0) for f in (a, b)]
    assert_allclose(table.disagreement, (signs[0] != signs[1]).mean("time"))
    differ = a.time[signs[0][1] != signs[1][1]]
    assert table.disagreement_periods["x"].startswith(f"{differ[0]:.4g} to ")
    assert tv.compare(a, a).disagreement_periods.tolist() == ["none", "none"]
    assert tv.compare(a, fit(data, 1)).disagreement.isna().all()
    with pytest.raises(tv.TivacError, match="differ in their link"):
        tv.compare(a, fit(data, link="rhobit"))
