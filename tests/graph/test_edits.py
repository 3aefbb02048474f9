"""What a user adds to the graph reaches the fits, or is refused by name."""

import copy
import json

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import tivac_pm as tv
from support import model, trial

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")]
SHORT = {"draws": 500, "tune": 400, "chains": 2, "progress": False}
LAMBDAS = [20.0, 5.0]


@pytest.fixture(scope="module")
def rows():
    return tv.simulate("linear", schedule="low", n_subjects=80, icc=0.4, between=0.5)


def small(rows, **arguments):
    return model(rows, **{"spline": tv.Spline(segments=3)} | arguments)


def mapped(made, smoothing=LAMBDAS, **options):
    return made.fit_map(smoothing, progress=False, **{"band": "sandwich"} | options)


@pytest.mark.parametrize("margins", ["paper", "constant"])
def test_a_potential_that_is_a_random_walk_is_a_larger_lambda(rows, margins):
    made = small(rows, margins=margins)
    before, expected = mapped(made), mapped(made, [20.0, 305.0])
    with made.pymc_model as graph:
        steps = pt.diff(graph["theta"][1], 2)
        pm.Potential("stiffer", -150 * (steps**2).sum())
    after = mapped(made)
    assert_allclose(after.theta, expected.theta, atol=1e-6)
    assert abs(after.theta - before.theta).max() > 0.01
    assert after.loglik == pytest.approx(expected.loglik, abs=1e-5)
    assert json.loads(after.edits)["potentials"] == ["stiffer"]
    assert "edited by the user, who added the potential 'stiffer'" in " ".join(
        str(tv.describe(after)).split()
    )
    assert "edits" not in before.attrs
    xr.testing.assert_identical(mapped(small(rows, margins=margins)), before)


@pytest.mark.parametrize("arguments", [{}, {"multilevel": True}], ids=str)
def test_theta_is_in_the_users_coding_under_the_defaults(rows, arguments):
    made = small(rows.assign(x=rows.x + 5), margins="smooth", **arguments)
    with made.pymc_model as graph:
        pm.Potential("mine", -1e6 * ((graph["theta"][1] - 0.2) ** 2).sum())
    result = made.fit_map(progress=False)
    assert result.coding == "balanced"
    assert_allclose(result.beta[1], 0.2, atol=1e-3)


@pytest.mark.parametrize("band", ["calibrated", "sandwich"])
def test_an_earlier_studys_estimate_is_pooled_by_its_precision_and_adds_its_error(band):
    """With one rho for everyone, that is a fixed-effect meta-analysis."""
    data = trial(np.arange(4), 0.5, n=3000)
    made = model(
        data, covariates=[], margins="constant", spline=tv.Spline(segments=1, penalty_order=1)
    )
    alone = mapped(made, np.inf, band=band)
    z, se = alone.beta[0, 0].item(), alone.beta_se[0, 0].item()
    with made.pymc_model as graph:
        pm.Potential("earlier", pm.logp(pm.Normal.dist(z + 0.02, se), graph["theta"].mean()))
    both = mapped(made, np.inf, band=band)
    assert both.beta[0, 0] == pytest.approx(z + 0.01, abs=0.002)
    assert both.beta_se[0, 0] == pytest.approx(se / 2**0.5, rel=0.06)


@pytest.fixture(scope="module")
def joint(rows):
    """Another study measured the effect's mean, with an unknown bias."""
    made = small(rows)
    with made.pymc_model as graph:
        graph.add_coord("site", ["north", "south"])
        effect = pm.Deterministic("effect: mean", graph["theta"][1].mean())
        spread = pm.HalfNormal("spread", 0.2)
        bias = pm.Normal("bias", 0, 1, dims="site")
        pm.Normal("measured", effect + spread * bias, 0.05, observed=[0.6, 0.7], dims="site")
        pm.Gamma("apart", 3, 2)
    with pytest.warns(
        tv.TivacWarning, match="edited.*variables 'spread', 'bias' and 'apart'.*slower"
    ):
        return made, made.fit_nuts(LAMBDAS, **SHORT | {"draws": 1500})


@pytest.mark.slow
def test_nuts_gives_what_pymc_gives_on_the_same_graph(joint, tmp_path):
    made, posterior = joint
    tv.save(posterior, tmp_path / "posterior.nc")
    ours = made.to_arviz(tv.load(tmp_path / "posterior.nc"))["posterior"]
    with made.pymc_model:
        pm.set_data({"smoothing": LAMBDAS})
        options = {"chains": 1, "random_seed": 0, "progressbar": False, "target_accept": 0.9}
        names = ["theta", "spread", "bias"]
        theirs = pm.sample(
            2500,
            tune=600,
            var_names=names,
            compile_kwargs={"mode": "NUMBA"},
            compute_convergence_checks=False,
            **options,
        )["posterior"]
    over = ("chain", "draw")
    for name in names:
        sd = theirs[name].std(over).values
        assert (abs(ours[name].mean(over).values - theirs[name].mean(over).values) < 0.2 * sd).all()
        assert_allclose(ours[name].std(over), sd, rtol=0.15)
    assert ours["bias"].site.values.tolist() == ["north", "south"]
    assert_allclose(ours["effect: mean"], ours["theta"][:, :, 1].mean("basis"))
    assert_allclose(
        np.quantile(ours["apart"], [0.1, 0.5, 0.9]),
        stats.gamma(3, scale=0.5).ppf([0.1, 0.5, 0.9]),
        rtol=0.12,
    )


def test_what_cannot_honour_an_edit_names_it(joint):
    made, posterior = joint
    for action in (
        lambda: made.fit_map(),
        lambda: made.fit_lags(),
        lambda: made.prior_predictive(),
        lambda: made.sensitivity(segments=[5]),
        lambda: copy.deepcopy(made),
    ):
        with pytest.raises(tv.TivacError, match="'spread', 'bias' and 'apart'"):
            action()
    assert made.to_arviz(posterior)["log_prior"]["added"].std() > 0


@pytest.mark.slow
def test_a_sensitivity_analysis_keeps_the_edit_and_refuses_a_changed_one(rows):
    made = small(rows)
    with made.pymc_model as graph:
        pm.Potential("mine", -1e4 * (graph["theta"][1] ** 2).sum())
    posterior = made.fit_nuts(**SHORT)
    moved = made.sensitivity(posterior, bends=[4], penalty_orders=[1], progress=False)
    assert moved.setting.values.tolist() == ["baseline", "bend=4", "penalty_order=1"]
    assert abs(moved.beta.sel(term="x")).max() < 0.005
    # Each of the six coefficients has this SD at most, and their mean that over the root of six.
    assert 0.9 / np.sqrt(6 * 2e4) < posterior.beta_se[1, 0] < 1 / np.sqrt(2e4)
    with made.pymc_model:
        pm.Potential("more", -graph["theta"].sum())
    with pytest.raises(tv.TivacError, match="not as it was"):
        made.sensitivity(posterior)


@pytest.mark.slow
def test_an_observation_on_subjects_own_levels_samples_those_too(rows):
    made = small(rows[rows.id <= 40], covariates=[], margins="constant", multilevel=True)
    plain = made.fit_nuts(100.0, **SHORT)
    levels = made.subjects(plain).level_y1.to_numpy()
    with made.pymc_model as graph:
        own = pm.Deterministic("own", graph["v"][:, 0], dims="subject")
        pm.Normal("elsewhere", pm.Normal("loading", 0, 5) * own, 20.0, observed=levels)
    with pytest.raises(tv.TivacError, match="observation 'elsewhere'"):
        made.fit_map()
    with pytest.warns(tv.TivacWarning, match="hidden states.*holds 'own' for each subject"):
        edited = made.fit_nuts(100.0, **SHORT)
    # So noisy an observation says nothing, and the general route must agree with the filter.
    assert (tv.compare(plain, edited).max_gap_se < 0.25).all()
    assert edited.rho_between == pytest.approx(plain.rho_between.item(), abs=0.04)
    found = made.to_arviz(edited)["posterior"]["own"].mean(("chain", "draw"))
    assert np.corrcoef(found, levels)[0, 1] > 0.9


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m, g: g.potentials.clear(), "own 'random_walk' has been changed or removed"),
        (lambda m, g: pm.set_data({"scale": [3.0, 3.0]}), "own 'scale' has been changed"),
        (lambda m, g: pm.Bernoulli("coin", 0.5), "'coin' in the graph is discrete"),
        (lambda m, g: setattr(m, "pymc_model", pm.Model(model=None)), "has been replaced"),
        (
            lambda m, g: pm.Potential("wall", pt.switch(g["theta"].min() > 2, 0.0, -np.inf)),
            "with the potential 'wall'",
        ),
    ],
)
def test_a_change_that_no_fit_can_honour_is_an_error(rows, change, message):
    made = small(rows)
    with made.pymc_model as graph:
        change(made, graph)
    with pytest.raises(tv.TivacError, match=message):
        mapped(made)


def test_looking_at_the_graph_and_setting_its_lambdas_are_no_edits(rows):
    made = small(rows)
    pm.set_data({"smoothing": [3.0, 4.0]}, made.pymc_model)
    xr.testing.assert_identical(mapped(copy.deepcopy(made)), mapped(small(rows)))
