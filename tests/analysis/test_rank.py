"""Ranking fits: the criterion, what it chooses, and what it refuses."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tivac_pm as tv
from support import trial
from tivac_pm.cli.main import main

SAVED = Path(__file__).parents[1] / "results" / "saved"
WAVES = [0, 4, 12]
DATA = trial(WAVES, 0.3, 150, icc=0.6).assign(site=lambda table: table["id"] // 5)


def fit(data=DATA, covariates=(), outcomes=("y1", "y2"), time="t", **arguments):
    with warnings.catch_warnings(action="ignore", category=tv.TivacWarning):
        model = tv.Model(data, outcomes, time, "id", covariates, **arguments)
        return model.fit_map(band=None, progress=False, workers=1)


@pytest.fixture(scope="module")
def plain():
    return fit()


@pytest.fixture(scope="module")
def ranked(plain):
    return tv.rank({"plain": plain, "arm": fit(DATA, "arm"), "$levels<b>": fit(multilevel=True)})


def test_the_criterion_is_the_deviance_of_subjects_who_were_left_out(plain):
    y = DATA[["y1", "y2"]].to_numpy().reshape(150, 3, 2)

    def loglik(subject, others):
        return sum(
            stats.multivariate_normal.logpdf(own, rest.mean(axis=0), np.cov(rest.T, ddof=0))
            for own, rest in zip(subject, others.swapaxes(0, 1), strict=True)
        )

    within = sum(loglik(each, y) for each in y)
    held_out = sum(loglik(each, np.delete(y, i, axis=0)) for i, each in enumerate(y))
    assert plain.loglik == pytest.approx(within)
    assert plain.effective_parameters == pytest.approx(within - held_out, rel=0.06)
    assert plain.criterion.sum() == pytest.approx(-2 * (within - plain.effective_parameters))


@pytest.mark.parametrize("margins", ["constant", "paper"])
def test_repeating_every_row_doubles_the_penalty_where_aic_would_keep_it(margins):
    once, twice = (fit(each, margins=margins) for each in (DATA, pd.concat([DATA, DATA])))
    assert twice.effective_parameters == pytest.approx(2 * once.effective_parameters, rel=0.1)


def test_the_papers_sample_moments_count_as_parameters():
    data = trial(WAVES, 0.3, 600)
    counts = [fit(data, margins=each).effective_parameters for each in ("paper", "constant")]
    assert_allclose(counts, 7, rtol=0.1)


def test_choosing_lambda_costs_more_than_being_given_it():
    data = tv.simulate("seasonal", n_subjects=60).query("x == 0")
    model = tv.Model(data, ("y1", "y2"), "t", "id", margins="paper", spline=tv.Spline(segments=8))
    chosen = model.fit_map("reml", band=None, progress=False)
    given = model.fit_map(chosen.smoothing.values, band=None, progress=False)
    assert chosen.loglik == pytest.approx(given.loglik)
    assert 0.05 < chosen.effective_parameters - given.effective_parameters < 2.5


def test_the_true_model_comes_first(ranked):
    assert ranked.index.tolist() == ["$levels<b>", "plain", "arm"]
    assert_allclose(ranked["difference"], ranked["criterion"] - ranked["criterion"].min())
    assert (ranked["difference"] > 4 * ranked["se"]).tolist() == [False, True, True]


def test_the_order_of_rows_and_outcomes_and_the_clock_do_not_matter(plain):
    other = fit(DATA.assign(u=-DATA["t"])[::-1], outcomes=("y2", "y1"), time="u")
    table = tv.rank({"a": plain, "b": other})
    assert_allclose(table[["difference", "se"]], 0, atol=1e-4)
    assert "not clearly ahead" in str(tv.describe(table))


def test_a_ranking_is_saved_reported_and_drawn(ranked, tmp_path):
    tv.save(ranked, tmp_path / "rank.nc")
    pd.testing.assert_frame_equal(tv.summary(tv.load(tmp_path / "rank.nc")), ranked)
    tv.report(ranked, tmp_path / "rank.html")
    page = (tmp_path / "rank.html").read_text(encoding="utf-8")
    assert "Takeuchi" in page
    assert "estimate different things" in page
    assert "<b>" not in page
    assert tv.plot_rank(ranked).axes[0].get_yticklabels()[0].get_text() == "$levels<b>"


@pytest.mark.parametrize(
    ("data", "arguments", "reason"),
    [
        (DATA[1:], {}, "different rows. 'a' has 450 rows of 150 subjects and 'b' has 449"),
        (DATA.rename(columns={"y2": "z"}), {"outcomes": ("y1", "z")}, "different outcomes"),
        (DATA.assign(y2=2 * DATA["y2"]), {}, "recorded differently"),
        (DATA, {"transform": "normal-scores"}, "`transform` changes those"),
        (DATA, {"center_by": "site"}, "`center_by` changes those"),
        (DATA, {"cluster": "site"}, "differ in `cluster`"),
        (DATA.assign(w=1 + DATA["id"] % 2), {"weights": "w"}, "differ in `weights`"),
    ],
)
def test_fits_of_other_things_are_refused(plain, data, arguments, reason):
    with pytest.raises(tv.TivacError, match=reason):
        tv.rank({"a": plain, "b": fit(data, **arguments)})


def test_the_clusters_own_means_cannot_be_judged_between_clusters():
    fits = {str(adjust): fit(cluster="site", adjust=adjust) for adjust in (None, "C(site)")}
    with pytest.raises(tv.TivacError, match="only one adjusts for 'site'"):
        tv.rank(fits)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["ordinal", "censored"])
def test_a_density_is_not_ranked_against_a_probability(family):
    data = DATA.assign(y1=DATA["y1"].round(1).clip(0))
    with pytest.raises(tv.TivacError, match="For 'y1', 'a' has a probability for 0 values"):
        tv.rank({"a": fit(data), "b": fit(data, family={"y1": family})})


@pytest.mark.slow
def test_a_transform_within_the_model_is_ranked_on_the_recorded_scale():
    data = DATA.assign(y1=np.exp(DATA["y1"]))
    table = tv.rank({"normal": fit(data), "skewed": fit(data, family={"y1": "skewed"})})
    of_logs = fit().criterion.sum() + 2 * DATA["y1"].sum()
    assert table.index[0] == "skewed"
    assert table["criterion"].iloc[0] == pytest.approx(float(of_logs), abs=15)


@pytest.mark.slow
def test_tails_that_turn_out_normal_still_cost_a_parameter():
    data = DATA.assign(**{name: DATA[name].rank() for name in ("y1", "y2")})
    table = tv.rank({"student": fit(data, family="student"), "normal": fit(data)})
    assert table.loc["student", "difference"] == pytest.approx(2, abs=1.5)


def test_what_has_no_criterion_is_refused(plain, ranked):
    posterior, older = SAVED / "format-1-nuts.nc", SAVED / "format-3-waves.nc"
    for other, reason in ((posterior, "posterior"), (older, "Fit it again"), (ranked, "DataFrame")):
        with pytest.raises(tv.TivacError, match=reason):
            tv.rank({"a": plain, "b": other})
    for fits, reason in (([plain, plain], "by name"), (plain, "by name"), ({}, "at least two")):
        with pytest.raises(tv.TivacError, match=reason):
            tv.rank(fits)


@pytest.mark.slow
def test_the_command_ranks_saved_results(plain, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plain").mkdir()
    tv.save(plain, "plain/result.nc")
    tv.save(fit(DATA, "arm"), "rank.nc")
    assert main(["rank", "plain", "by arm=rank.nc", "--out", "out"]) == 0
    assert pd.read_csv("out/rank.csv")["model"].tolist() == ["plain", "by arm"]
    assert main(["rank", "plain", "rank.nc", "--out", ".", "--overwrite"]) == 2
    assert "is the data file" in " ".join(capsys.readouterr().err.split())
