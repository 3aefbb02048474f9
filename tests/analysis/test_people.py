"""Slopes, slow swings and subjects' own correlations, as users meet them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tivac_pm as tv
from support import SHARED, fit, fits_inside, model, needs_shared
from tivac_pm.cli.main import main
from tivac_pm.study import people

SMALL = {"margins": "mean", "spline": tv.Spline(segments=4)}
BOTH = SMALL | {"slopes": True, "serial": True}
quietly = pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")


def findings(result):
    return " ".join(tv.describe(result).findings)


@pytest.fixture(scope="module")
def rows():
    """The slopes correlate 0.7 where x is 0, and not at all where it is 1."""
    study = people.Study(300, 24, 0.9, slopes=True, fade_time=0.05, own=True)
    return people.draw(study, np.random.default_rng(0))


@pytest.fixture(scope="module")
def made(rows):
    return model(rows, **BOTH)


@pytest.fixture(scope="module")
def whole(made):
    return made.fit_map("reml", progress=False)


def test_each_quantity_lies_within_its_limits(whole):
    truth = {
        "rho_slopes": people.OF_SLOPES,
        "rho_between": people.BETWEEN,
        "slope_sd": 2.0,
        "between_sd": 0.5**0.5,
        "fade_time": 0.05,
        "own_sd": 0.3,
    }
    for name, true in truth.items():
        width = whole[f"{name}_upper"] - whole[f"{name}_lower"]
        assert (abs(whole[name] - true) < 0.8 * width).all(), name  # three standard errors
        assert (width < 0.7).all() or name == "slope_sd"
    assert_allclose(whole.slow_share, 0.5, atol=0.12)


@pytest.mark.parametrize("name", ["between", "slopes"])
def test_an_association_has_one_interval_wherever_it_is_shown(whole, name):
    found = tv.correlation(whole, {"x": [0, 1]}, whole.time[100].item(), component=name)
    table = tv.describe(whole).tables["levels"]
    for end in ("lower", "upper"):
        assert_allclose(found[f"pointwise_{end}"], whole[f"rho_{name}_{end}"])
        assert_allclose(table[f"{name}_{end}"], whole[f"rho_{name}_{end}"])


def test_with_slopes_the_between_correlation_follows_time(whole):
    found = tv.correlation(whole, {"x": 1}, component="between")
    u = whole.time.values - 0.5
    true = 0.4 * 0.5 / (0.5 + 4 * u**2)
    assert ((found.lower < true) & (true < found.upper)).all()
    assert np.ptp(found.rho.values) > 0.1


def test_the_summary_says_for_whom_the_rates_go_together_and_how_people_differ(whole):
    said = findings(whole)
    assert "of subjects' own rates of change in the two was 0." in said
    assert "It differed by x: x = 1 less x = 0 was -0." in said
    assert "slow swings made up" in said
    assert "differed (p < 0.001): 9 in 10 lay between" in said
    gap = tv.contrast(whole, {"x": 1}, {"x": 0}, 0.3, component="slopes")
    row = tv.describe(whole).tables["between"].set_index("component").loc["slopes"]
    assert_allclose([row.difference, row.lower, row.upper], [gap.difference, gap.lower, gap.upper])


def test_subjects_own_values_beat_their_plain_ones_and_stay_out_of_the_result(
    whole, made, rows, tmp_path
):
    tv.save(whole, tmp_path / "fit.nc")
    loaded = tv.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded, whole)
    assert not {whole.n_subjects, whole.n_rows} & set(whole.sizes.values())
    found, by_id = made.subjects(loaded), rows.groupby("id")
    true = np.tanh(by_id.z.mean())
    assert found.index.name == "id"
    assert found.visits.equals(by_id.size())
    assert 0.91 < true.between(found.rho_lower, found.rho_upper).mean() < 0.99
    long = found.visits > 10
    plain = by_id[["y1", "y2"]].corr().y2.xs("y1", level=1)
    assert (found.rho - true)[long].std() < 0.7 * (plain - true)[long].std()
    rates = by_id.apply(
        lambda d: d.y1.cov(d.t) / d.t.var() if len(d) > 10 else np.nan, include_groups=False
    )
    assert np.polyfit(rates[long], found.slope_y1[long], 1)[0] == pytest.approx(0.75, abs=0.15)
    assert found.level_y2[long].corr(by_id.y2.mean()[long]) > 0.85


def test_the_workers_change_nothing(whole, made):
    xr.testing.assert_identical(made.fit_map("reml", workers=1, progress=False), whole)


def test_subjects_are_refused_for_another_model_or_for_one_level(whole, rows):
    with pytest.raises(tv.TivacError, match="another model"):
        model(rows, **SMALL, slopes=True).subjects(whole)
    plain = model(rows[rows.id < 50], **SMALL)
    with pytest.raises(tv.TivacError, match=r"one level.*multilevel=True"):
        plain.subjects(plain.fit_map(1.0, band=None, progress=False))


@quietly
def test_one_whose_score_never_varies_is_counted_and_has_no_correlation():
    data = tv.simulate("linear", n_subjects=40, icc=0.4, own_sd=0.3)
    data.loc[data.id == 3, "y1"] = 1.0
    made = model(data, **SMALL, multilevel=True)
    result = made.fit_map("reml", band="sandwich", progress=False)
    assert made.subjects(result).rho.isna().tolist() == [each == 3 for each in range(1, 41)]
    assert "leaves out 1 subject with a score that never varied" in findings(result)


@quietly
def test_heavy_tails_are_not_taken_for_differences_between_people():
    data = people.draw(people.Study(400, 30, 0.9, recorded="t5"), np.random.default_rng(0))
    result = fit(data, "reml", "sandwich", **SMALL, multilevel=True)
    assert result.own_sd_lower == 0
    assert result.own_sd < 0.1


@quietly
def test_own_correlations_settle_where_few_visits_say_almost_nothing_of_their_spread():
    """On these data a whole step of Fisher's scoring overshoots, and never returns."""
    study = people.STUDIES["trial, slopes"]
    found = {(a, b): c for a, b, c in people.measures(study, 4280945174219576427, "own model")}
    assert not found["failed", "own"]
    assert found["covered", "own_sd"]


@quietly
@pytest.mark.slow
def test_with_no_variance_between_subjects_no_correlation_is_claimed():
    claims = 0
    for seed in range(12):
        data = people.draw(people.STUDIES["cohort, no variance"], np.random.default_rng(seed))
        result = fit(data, "reml", "sandwich", covariates=[], **SMALL, multilevel=True)
        row = tv.describe(result).tables["levels"].iloc[0]
        assert_allclose(
            [row.between_lower, row.between_upper],
            [result.rho_between_lower[0], result.rho_between_upper[0]],
        )
        claims += row.between_lower > 0 or row.between_upper < 0
        assert ("one trait" in findings(result)) <= (row.between_lower > 0 or row.between_upper < 0)
    assert claims <= 2  # at a size of 5%, more has a chance of 2%


def test_the_figures_show_every_group_and_the_data_behind_the_within_curve(whole, made, tmp_path):
    figure = tv.plot_correlation(whole, data=made)
    points = [
        each.get_offsets() for each in figure.axes[0].collections if each.get_gid() == "binned"
    ]
    assert points[1][:, 1].mean() == pytest.approx(float(whole.rho[1].mean()), abs=0.06)
    assert fits_inside(figure)
    assert fits_inside(tv.plot_people(whole, made.subjects(whole)))
    tv.report(whole, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(
        words in page for words in ("Each group", "Ornstein", "spread about the typical one")
    )


def test_new_subjects_are_drawn_with_the_fitted_covariance_across_visits():
    rows = pd.DataFrame({"id": np.repeat(np.arange(2000), 5), "t": np.tile([0, 1, 2, 6, 12], 2000)})
    rng = np.random.default_rng(0)
    lag, u = np.abs(np.subtract.outer(*[rows.t[:5].values] * 2)), rows.t[:5].values / 12 - 0.5
    true = 0.5 + 2 * np.outer(u, u) + np.exp(-lag / 2) + 0.5 * np.eye(5)
    y = rng.multivariate_normal(np.zeros(5), true, (2, 2000)).reshape(2, -1)
    made = tv.Model(
        rows.assign(y1=y[0], y2=y[1]), ("y1", "y2"), "t", "id", slopes=True, serial=True
    )
    problem, design = made._analysis.problem(), made._design
    thetas = problem.thetas(problem.fit(np.zeros(len(problem.curves))).theta)
    new = [design.spec.dependence.latent(design, thetas).draw(rng)[:, 0] for _ in range(10)]
    assert_allclose(np.cov(np.reshape(new, (-1, 5)).T), np.cov(y[0].reshape(-1, 5).T), atol=0.12)


@quietly
@pytest.mark.slow
def test_nuts_agrees_with_newton_on_slopes_and_swings(rows):
    made = model(rows[rows.id % 4 == 0], covariates=[], **BOTH | {"margins": "constant"})
    mode = made.fit_map(1e3, band="sandwich", progress=False)
    posterior = made.fit_nuts(mode, draws=300, tune=300, chains=2, progress=False)
    assert (tv.compare(mode, posterior).max_gap_se < 0.5).all()
    for name in ("rho_between", "rho_slopes", "fade_time", "slope_sd"):
        width = mode[f"{name}_upper"] - mode[f"{name}_lower"]
        assert (abs(posterior[name] - mode[name]) < width / 4).all(), name
    assert {"rho_slopes", "fade_time"} <= set(made.to_arviz(posterior)["posterior"].data_vars)
    assert made.subjects(posterior).rho.corr(made.subjects(mode).rho) > 0.99


@quietly
def test_a_networks_pair_is_the_two_level_fit(rows, whole):
    data = rows.assign(y3=np.random.default_rng(1).normal(size=len(rows)) + rows.y1 / 3)
    found = tv.network(
        data, ["y1", "y2", "y3"], "t", "id", ["x"], smoothing="reml", progress=False, **BOTH
    )
    assert_allclose(found.rho.sel(pair="y1~y2"), whole.rho, atol=1e-6)


def test_the_command_saves_subjects_values_only_if_asked(rows, tmp_path, capsys):
    rows[rows.id < 60].to_csv(tmp_path / "rows.csv", index=False)
    words = (
        f"fit {tmp_path / 'rows.csv'} --outcomes y1 y2 --time t --subject id --segments 4".split()
    )
    words += ["--smoothing", "reml", "--no-progress", "--out", str(tmp_path / "out"), "--overwrite"]
    assert main([*words, "--per-subject"]) != 0
    assert "needs two levels" in capsys.readouterr().err
    assert main([*words, "--slopes", "--serial", "--per-subject"]) == 0
    assert len(pd.read_csv(tmp_path / "out" / "per_subject.csv").dropna()) == 60
    assert tv.load(tmp_path / "out" / "result.nc").command.count("--slopes --serial") == 1


@quietly
@needs_shared
def test_the_paquid_cohort_gives_what_nlme_gives():
    table = pd.read_csv(SHARED / "data" / "paquid.csv")
    given = {"transform": "normal-scores", "margins": "mean", "spline": tv.Spline(penalty_order=1)}
    made = tv.Model(table, ("MMSE", "IST"), "age", "ID", slopes=True, **given)
    result = made.fit_map(np.inf, band=None, progress=False)
    assert_allclose([result.rho.mean(), result.rho_slopes[0]], [0.13, 0.79], atol=0.025)


@quietly
def test_the_liver_data_cannot_tell_slow_swings_from_slopes():
    columns = tv.datasets.pbc(), ("bilirubin", "ast"), "years", "id"
    given = {"transform": "normal-scores", "spline": tv.Spline(segments=4)}
    slopes, serial = (
        tv.Model(*columns, **given, **{name: True}).fit_map("reml", band=None, progress=False)
        for name in ("slopes", "serial")
    )
    assert "cannot tell all that is within a subject from what is between" in findings(slopes)
    assert "serial" not in tv.advice(slopes)
    assert {"serial": False, "slopes": True}.items() <= tv.advice(serial).items()
