import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tivac_pm as tv
from support import basis, model, row_loglik

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def exported(smooth_model, posterior, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "posterior.nc"
    tv.save(posterior, path)
    return smooth_model.to_arviz(tv.load(path), posterior_predictive=True)


def test_the_log_likelihood_is_summed_by_subject(exported, data):
    draw = {name: each.values[2, 7] for name, each in exported["posterior"].data_vars.items()}
    b, x = basis(data.t, data.t.min(), data.t.max()), np.c_[np.ones(len(data)), data.x]
    mean, log_sd, eta = (
        np.einsum("...kj,nj,nk->n...", draw[name], b, x)
        for name in ("mean_theta", "log_sd_theta", "theta")
    )
    rows = row_loglik(data[["y1", "y2"]].values, mean, np.exp(log_sd), np.tanh(eta))
    found = exported["log_likelihood"]["y"]
    assert found.dims == ("chain", "draw", "subject")
    assert_allclose(found[2, 7].sel(subject=np.arange(1, 91)), np.bincount(data.id, rows)[1:])


def test_the_log_prior_is_the_hyperpriors(exported):
    """It is exponential in the random walk's SD, so it is linear in those SDs."""
    sds = np.c_[np.ones(4000), exported["posterior"]["smoothing"].values.reshape(-1, 2) ** -0.5]
    log_prior = exported["log_prior"]["eta"].values.ravel()
    weights = np.linalg.lstsq(sds, log_prior)[0]
    assert_allclose(sds @ weights, log_prior, atol=1e-8)
    assert weights[0] == pytest.approx(2 * np.log(np.log(20)))


def test_predictions_look_like_the_observed_outcomes(exported, data):
    assert_allclose(exported["observed_data"]["y"], data[["y1", "y2"]])
    predicted = exported["posterior_predictive"]["y"].values[0].reshape(-1, 2)
    assert_allclose(np.cov(predicted.T), data[["y1", "y2"]].cov(), rtol=0.05)


def test_arviz_summarises_compares_and_plots_it(exported, posterior, data):
    table = az.summary(exported, var_names=["smoothing"], round_to=6)
    assert_allclose(table["ess_bulk"].astype(float), posterior.smoothing_ess_bulk, rtol=1e-3)
    assert az.loo(exported, pointwise=True).pareto_k.sizes == {"subject": 90}
    straight = model(data)
    rival = straight.to_arviz(straight.fit_nuts(np.inf, progress=False))
    assert list(az.compare({"straight": rival, "curved": exported}).index) == ["curved", "straight"]
    plt.switch_backend("agg")
    for plot in (az.plot_trace, az.plot_rank):
        plot(exported, var_names=["smoothing"])
    az.plot_energy(exported)
    assert len(plt.get_fignums()) == 3
    plt.close("all")


def test_the_same_rows_in_another_order_are_accepted(posterior, data):
    again = model(data.sample(frac=1, random_state=0), margins="smooth").to_arviz(posterior)
    assert again["sample_stats"]["diverging"].shape == (4, 1000)


def test_a_result_of_other_data_or_another_model_is_refused(posterior, result, data):
    for other, message in [
        (model(data.assign(y1=data.y1.mask(data.index == 5, 0.1)), margins="smooth"), "other data"),
        (model(data.assign(y1=2 * data.y1), margins="smooth"), "other data"),
        (model(data.assign(id=data.id + 1000 * (data.t > 250)), margins="smooth"), "other data"),
        (model(data, margins="smooth", link="rhobit"), "differs in its link"),
    ]:
        with pytest.raises(tv.TivacError, match=message):
            other.to_arviz(posterior)
    with pytest.raises(tv.TivacError, match="MAP result"):
        model(data).to_arviz(result)
