"""Priors of one's own, on the command line."""

import shlex

import pymc as pm
import pytest
from scipy import stats

import tivac_pm as tv
from tivac_pm.analysis import command
from tivac_pm.bayesian.priors import parameters_of
from tivac_pm.cli.distributions import distribution
from tivac_pm.cli.main import main
from tivac_pm.cli.parser import parse
from tivac_pm.support.options import NutsOptions


@pytest.mark.parametrize("text", ["Normal(-1, 0.3)", " Normal(sigma=3e-1, mu=-1)"])
def test_a_distribution_is_read_as_pymc_writes_it(text):
    assert pm.logp(distribution(text), 0.2).eval() == pytest.approx(stats.norm(-1, 0.3).logpdf(0.2))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Poisson(2)", "names none"),
        ("print(1)", "names none"),
        ("Normal(0,", "not a name"),
        ("Normal(print(1))", "do not suit"),
        ("Normal(0, -1)", "do not suit"),
        ("Gamma()", "do not suit"),
    ],
)
def test_other_text_is_refused_and_never_run(text, cause, capsys):
    with pytest.raises(tv.TivacError, match=cause):
        distribution(text)
    assert not capsys.readouterr().out


def test_the_flag_moves_the_posterior(tmp_path):
    data = tv.simulate("linear", schedule="low", n_subjects=60, icc=0.5, between=0.5)
    data.to_csv(tmp_path / "visits.csv", index=False)
    flags = (
        "--outcomes y1 y2 --time t --subject id --multilevel --margins constant --segments 2 "
        "--method nuts --draws 100 --tune 150 --chains 2 --figures none"
    )
    files = str(tmp_path / "visits.csv"), "--out", str(tmp_path / "r")
    assert main(["fit", *files, *flags.split(), "--priors", "rho_between=Normal(-0.3, 0.02)"]) == 0
    result = tv.load(tmp_path / "r" / "result.nc")
    assert abs(result.rho_between + 0.3).max() < 0.06
    assert parse(shlex.split(result.command)[1:])["priors"] == ["rho_between=Normal(-0.3, 0.02)"]


@pytest.mark.parametrize(
    "prior",
    [
        pm.Beta.dist(2, 3),
        pm.Cauchy.dist(0.1, 2),
        pm.Exponential.dist(4),
        pm.Gamma.dist(mu=2, sigma=0.5),
        pm.HalfCauchy.dist(3),
        pm.HalfNormal.dist([2, 5]),
        pm.HalfStudentT.dist(4, sigma=2),
        pm.InverseGamma.dist(3, 2),
        pm.Laplace.dist(0.1, 2),
        pm.Logistic.dist(0.1, 2),
        pm.LogNormal.dist(0.1, 2),
        pm.Normal.dist(0.1, tau=9),
        pm.StudentT.dist(4, mu=0.1, sigma=2),
        pm.Uniform.dist(-1, 2),
    ],
    ids=lambda prior: prior.owner.op.name,
)
def test_a_prior_given_in_python_is_recorded_as_a_flag_that_means_the_same(prior):
    (flag,) = command.flags(NutsOptions(priors={"between_sd": prior}))
    again = distribution(shlex.split(flag)[1].removeprefix("between_sd="))
    assert again.owner.op.name == prior.owner.op.name
    for found, given in zip(parameters_of(again), parameters_of(prior), strict=True):
        assert found == pytest.approx(given, rel=1e-12)
