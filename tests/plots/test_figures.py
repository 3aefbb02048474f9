import re
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from numpy.testing import assert_allclose

import tivac_pm as tv
from support import fit, fits_inside, model
from tivac_pm.plots import canvas, gallery
from tivac_pm.plots.correlations import plot_differences
from tivac_pm.plots.file_names import is_figure_name
from tivac_pm.results.support import support

SAVED = Path(__file__).parents[1] / "results" / "saved"
thin_data = pytest.mark.filterwarnings("ignore:There are (gaps|too few data)")


def edges(band):
    """The lower and upper edges of a filled band, in order of time."""
    x, y = band.get_paths()[0].vertices.T
    return np.array([(y[x == t].min(), y[x == t].max()) for t in np.unique(x)]).T


def key(figure):
    return [text.get_text() for text in figure.findobj(Legend)[0].get_texts()]


def every(axes, gid):
    return axes.findobj(lambda artist: artist.get_gid() == gid)


def marked(axes, gid):
    return every(axes, gid)[0]


def drawn_times(line):
    time, values = line.get_xydata().T
    return time[np.isfinite(values)]


def words(figure):
    return " ".join(text.get_text() for text in figure.findobj(mpl.text.Text)).replace("\n", " ")


def test_coefficients_show_the_bands_the_periods_and_the_rows(result, data):
    figure = tv.plot_coefficients(result)
    assert [axes.get_title() for axes in figure.axes] == list(result.term.values)
    axes, one = figure.axes[0], result.sel(term="Intercept")
    assert_allclose(axes.lines[0].get_ydata(), one.beta)
    assert_allclose(edges(axes.collections[0]), [one.beta_lower, one.beta_upper])
    assert_allclose(edges(axes.collections[1])[0], one.beta_pointwise_lower)
    periods = tv.significant_periods(result).query("term == 'Intercept'")[["start", "end"]]
    assert len(periods)
    assert_allclose(marked(axes, "periods").get_xdata().reshape(-1, 3)[:, :2], periods)

    strip = marked(tv.plot_coefficients(result, ["arm[low]"]).axes[0], "rows").get_data()
    rows = np.histogram(data.t[data.arm == "low"], 40, (data.t.min(), data.t.max()))[0]
    assert_allclose(strip.values / strip.values.max(), rows / rows.max())


def test_correlations_show_each_group_over_its_binned_data(result, data):
    figure = tv.plot_correlation(result, {"arm": ["low", "high"]}, data=data)
    axes, expected = figure.axes[0], tv.correlation(result, {"arm": "high"})
    assert key(figure)[:3] == ["arm = low", "arm = high", "95% simultaneous band"]
    assert key(figure)[-1] == "Binned data"
    assert_allclose(axes.lines[1].get_ydata(), expected.rho)
    assert_allclose(edges(axes.collections[1]), [expected.lower, expected.upper])
    first = data[(data.arm == "high") & (data.t < data.t.min() + np.ptp(data.t) / 12)]
    assert_allclose(axes.collections[3].get_offsets()[0], [first.t.mean(), first.y1.corr(first.y2)])


def test_other_data_are_refused(result, data):
    with pytest.raises(tv.TivacError, match="does not hold the rows"):
        tv.plot_correlation(result, data=data[1:])


def test_a_contrast_shows_its_band(result):
    axes = tv.plot_contrast(result, {"x": 1}, {"x": 0}).axes[0]
    expected = tv.contrast(result, {"x": 1}, {"x": 0})
    assert_allclose(axes.lines[0].get_ydata(), expected.difference)
    assert_allclose(edges(axes.collections[0]), [expected.lower, expected.upper])


def test_the_heatmap_shows_rho_about_a_white_zero_and_is_grey_where_there_are_no_rows(data):
    result = fit(data[(data.dose < 2) | (data.t < 250)], covariates=["x", "dose"])
    figure = tv.plot_heatmap(result, "dose", {"x": 1})
    image = figure.axes[0].images[0]
    (left, right, low, high), colours = image.get_extent(), image.get_array()
    time, dose = left + (right - left) * 10.5 / 60, low + (high - low) * 30.5 / 40
    rho = float(tv.correlation(result, {"x": 1, "dose": dose}, time).rho)
    shade = mpl.colors.Normalize(*figure.axes[1].get_ylim())(rho)
    assert_allclose(colours[30, 10], mpl.colormaps["RdBu_r"](shade))
    assert sum(figure.axes[1].get_ylim()) == 0
    grey = (colours[..., :3] == 0.8).all(axis=2)
    assert grey[25:, 35:].all()
    assert not grey[:15].any()
    (contours,) = figure.axes[0].collections
    level, path = max(
        zip(contours.levels, contours.get_paths(), strict=True), key=lambda c: len(c[1])
    )
    t, value = path.vertices[len(path) // 2]
    on_contour = tv.correlation(result, {"x": 1, "dose": value}, t).rho
    assert float(on_contour) == pytest.approx(level, abs=0.01)
    surface = tv.plot_surface(result, "dose", {"x": 1}).axes[0]
    assert (surface.name, surface.get_ylabel()) == ("3d", "dose")
    assert surface.get_zlim()[0] < rho < surface.get_zlim()[1]


def test_subjects_show_their_rows_and_their_own_correlation(result, data):
    axes, twin = tv.plot_subjects(result, data, [7]).axes
    rows = data[data.id == 7]
    assert f"id 7: r = {rows.y1.corr(rows.y2):.2f}" in axes.get_title()
    assert_allclose(axes.lines[0].get_xydata(), rows[["t", "y1"]])
    assert_allclose(twin.lines[0].get_ydata(), rows.y2)


def test_the_cross_validation_profile_peaks_at_the_choice(data):
    result = fit(data, "cv")
    profile, choice = tv.plot_cross_validation(result).axes[0].lines[:2]
    x, y = profile.get_xydata().T
    assert choice.get_xdata()[0] == pytest.approx(float(result.smoothing[0]))
    assert y[np.nanargmin(np.abs(x - choice.get_xdata()[0]))] == pytest.approx(0, abs=2e-3)
    assert np.nanmin(y) < -3


def test_margins_are_in_the_outcomes_units(data):
    moved = data.assign(y1=data.y1 + data.t / 100, y2=data.y2 * (1 + data.x))
    grid = tv.plot_margins(fit(moved, margins="smooth")).axes
    time, mean = grid[0].lines[0].get_xydata().T
    assert np.abs(mean - time / 100).max() < 0.25
    assert [line.get_ydata().mean() for line in grid[3].lines] == pytest.approx([2, 4], rel=0.1)


@pytest.mark.filterwarnings("ignore:.*assumes constant means")
def test_residuals_reveal_a_variance_that_the_model_lacks(data):
    grid = tv.plot_residuals(fit(data.assign(y1=data.y1 * (1 + data.t / 250)))).axes
    moving, still = (bars.lines[0].get_ydata().astype(float) for bars in grid[2].containers)
    assert moving[0] < -0.5 < 0.5 < moving[-1]
    assert np.abs(still).max() < 0.35


def test_a_posterior_is_drawn_beside_the_map_fit(smooth_model, posterior):
    first = smooth_model.fit_map("reml", band="sandwich", progress=False)
    figure = tv.plot_comparison(first, posterior)
    assert [name.split(",")[0] for name in key(figure)[:2]] == ["MAP", "NUTS"]
    assert_allclose(every(figure.axes[1], "estimate")[1].get_ydata(), posterior.beta[1])
    assert "95% simultaneous credible band" in key(tv.plot_coefficients(posterior))


def test_a_screen_has_a_panel_for_each_term(data):
    quick = {"margins": "paper", "smoothing": 10, "band": "sandwich", "progress": False}
    result = tv.screen(data, ("y1", "y2"), "t", "id", ["x", "arm"], **quick)
    grid = tv.plot_screen(result).axes
    assert [axes.get_title().split("\n")[0] for axes in grid] == ["x", "arm[low]", "arm[placebo]"]
    assert_allclose(grid[2].lines[0].get_ydata(), result.beta[2])


def test_given_axes_are_used_and_nothing_global_changes(result):
    import matplotlib.pyplot as plt

    before, mine = (dict.copy(mpl.rcParams), plt.get_fignums()), Figure()
    assert tv.plot_coefficients(result, ["x", "Intercept"], ax=mine.subplots(2)) is mine
    assert [axes.get_title() for axes in mine.axes] == ["x", "Intercept"]
    assert tv.plot_heatmap(result, "dose")._repr_png_().startswith(b"\x89PNG")
    assert (dict.copy(mpl.rcParams), plt.get_fignums()) == before


def test_long_and_odd_names_stay_text_and_inside_the_figure(data):
    long = "of the questionnaire as it was completed at home "
    names = {k: f"_{k} $x_{{ {long}$" for k in ("y1", "y2", "t", "arm", "dose")}
    table = data.assign(arm=long + data.arm).rename(columns=names)
    y1, y2, time, arm, dose = names.values()
    built = model(table, outcomes=(y1, y2), time=time, covariates=[arm, dose])
    result = built.fit_map(band="sandwich", progress=False)
    for figure in (
        tv.plot_coefficients(result),
        tv.plot_correlation(result, data=built),
        tv.plot_contrast(result, {arm: f"{long}low"}, {}),
        plot_differences(result, arm),
        tv.plot_heatmap(result),
        tv.plot_subjects(result, built, [1, 2]),
        tv.plot_cross_validation(result),
        tv.plot_margins(result),
        tv.plot_residuals(result),
    ):
        assert fits_inside(figure)
        assert any("$x_{" in text.get_text() for text in figure.findobj(mpl.text.Text))


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda r: tv.plot_coefficients(r, ["z"]), "cannot be 'z'"),
        (lambda r: tv.plot_coefficients(r, ax=Figure().subplots()), "must hold 5 matplotlib"),
        (lambda r: tv.plot_heatmap(r, "arm"), "needs a numeric covariate"),
        (lambda r: tv.plot_surface(r, ax=Figure().subplots()), "projection"),
        (lambda r: plot_differences(r, "dose"), "no groups to compare"),
        (tv.plot_cross_validation, "no profile"),
        (tv.plot_screen, "not a screen result"),
    ],
)
def test_a_figure_that_cannot_be_drawn_says_why(result, draw, message):
    with pytest.raises(tv.TivacError, match=message):
        draw(result)


def test_a_result_with_only_the_required_variables_gets_its_report(tmp_path):
    saved = tv.load(SAVED / "format-1.nc")
    tv.report(saved, tmp_path / "report.html")
    assert "nested bootstrap of subjects" in (tmp_path / "report.html").read_text()


def test_three_groups_get_a_panel_each_unless_one_axes_is_given(result):
    at = {"arm": ["high", "low", "placebo"]}
    expected, grid = tv.correlation(result, at).rho, tv.plot_correlation(result, at).axes
    assert [axes.get_title() for axes in grid] == [f"arm = {arm}" for arm in at["arm"]]
    assert_allclose([marked(axes, "estimate").get_ydata() for axes in grid], expected)
    assert len({axes.get_ylim() for axes in grid}) == 1
    assert all(len(every(axes, "rows")) == 1 for axes in grid)
    mine = Figure().subplots()
    tv.plot_correlation(result, at, ax=mine)
    assert_allclose([line.get_ydata() for line in every(mine, "estimate")], expected)


@pytest.mark.parametrize(("n", "last"), [(4, (3, 1)), (6, (5, 2))])
def test_differences_are_of_all_pairs_or_of_many_groups_from_the_reference(data, n, last):
    arguments = {"covariates": ["site"], "categorical": ["site"], "reference": {"site": 2}}
    result = fit(data.assign(site=data.id % n), band="sandwich", **arguments)
    grid = plot_differences(result, "site").axes
    assert len(grid) == {4: 6, 6: 5}[n]
    assert [grid[i].get_title() for i in (0, -1)] == ["0 minus 2", "{} minus {}".format(*last)]
    expected = tv.contrast(result, {"site": last[0]}, {"site": last[1]})
    assert_allclose(edges(marked(grid[-1], "band")), [expected.lower, expected.upper])


@thin_data
def test_a_thin_stretch_is_marked_and_does_not_set_the_scale(data):
    thin = data[(data.x == 0) | (data.t < 250) | (data.id == data.id[data.x == 1].iloc[0])]
    result = fit(thin, 1.0, "sandwich", margins="smooth")
    ((start, end),) = support(result, {"x": 1}).gaps
    for figure in (
        tv.plot_coefficients(result, ["x"]),
        tv.plot_contrast(result, {"x": 1}, {"x": 0}),
        tv.plot_correlation(result, {"x": 1}),
        tv.plot_margins(result, {"x": 1}),
    ):
        axes = figure.axes[0]
        assert_allclose(marked(axes, "gap").get_bbox().intervalx, [start, end])
        assert drawn_times(marked(axes, "estimate")).max() == start
        assert drawn_times(marked(axes, "unsupported")).max() == end
        assert "Too few subjects" in key(figure)
    wild = result.assign(beta_upper=result.beta_upper.where(result.time < start + 5, 50))
    scales = [tv.plot_coefficients(each, ["x"]).axes[0].get_ylim() for each in (result, wild)]
    assert scales[0] == scales[1]
    assert not every(tv.plot_correlation(result, {"x": 0}).axes[0], "gap")
    assert "Too few subjects: x = 1" in key(tv.plot_correlation(result))


@thin_data
def test_no_period_is_marked_significant_where_there_are_too_few_subjects(data):
    result = fit(data[~data.t.between(200, 300)], band="sandwich")
    result["beta_lower"] = abs(result.beta_lower) + 0.01
    result["beta_upper"] = result.beta_lower + 1
    periods = marked(tv.plot_coefficients(result, ["x"]).axes[0], "periods").get_xdata()
    assert_allclose(periods.reshape(-1, 3)[:, :2], [[1, 200.6], [300.4, 500]], atol=2.5)


def test_waves_are_points_with_intervals_and_between_them_is_interpolation(data):
    waves = [0, 100, 200, 300, 400]
    visits = data.assign(t=data.t // 101 * 100).drop_duplicates(["id", "t"])
    result = fit(visits, band="sandwich")
    figure = tv.plot_correlation(result, {"x": 1}, data=visits)
    axes, expected = figure.axes[0], tv.correlation(result, {"x": 1}, waves)
    assert_allclose(marked(axes, "waves").get_xydata().T, [waves, expected.rho])
    ends = np.array(marked(axes, "intervals").get_segments())[..., 1].T
    assert_allclose(ends, [expected.lower, expected.upper])
    assert marked(axes, "binned").get_offsets()[:, 0].tolist() == waves
    assert not every(axes, "estimate") + every(axes, "gap")
    assert "Interpolation" in key(figure)


def test_margins_have_bands_from_their_draws_and_none_without(data):
    result = fit(data, margins="smooth").drop_vars(
        ["mean_band_draws", "log_sd_band_draws"], errors="ignore"
    )
    assert not every(tv.plot_margins(result), "band")
    # Half of the draws move the second outcome's whole curves up by 0.1, and half down.
    shift = np.zeros((40, *result.mean_theta.shape))
    shift[:, 1, 0] = np.resize([0.1, -0.1], 40)[:, None]
    for role in ("mean", "log_sd"):
        draws = result[f"{role}_theta"].to_numpy() + shift
        result[f"{role}_band_draws"] = ("margin_draw", "outcome", "term", "basis"), draws
    _, mean, _, sd = tv.plot_margins(result, {"x": 1}).axes
    assert_allclose(edges(marked(mean, "band"))[1], marked(mean, "estimate").get_ydata() + 0.1)
    assert_allclose(edges(marked(sd, "band"))[0], marked(sd, "estimate").get_ydata() / np.exp(0.1))


def test_the_gallery_is_named_for_columns_and_shows_their_labels(data):
    labels = {"y1": "Mood", "y2": "Sleep", "t": "Day", "arm": "Group", "dose": "Amount"}
    table = data.assign(arm=data.arm.replace({"low": "dose"}))
    result = fit(table, band="sandwich", margins="smooth", covariates="arm + dose", labels=labels)
    pictures = {each.name.removesuffix("-tivac"): each for each in gallery.of_fit(result)}
    assert {"correlation-arm", "difference-arm", "heatmap-dose", "mean-y1"} < set(pictures)
    assert pictures["effect-arm_high"].figure.axes[0].get_title() == "Group[high]"
    for picture in pictures.values():
        assert is_figure_name(picture.name)
        assert picture.kind != "check" or picture.figure.get_figwidth() < 6
        shown = words(picture.figure) + picture.caption
        assert not re.search(r"\b(y1|y2|t|arm)\b|dose =", shown)
    assert "Group = dose" in words(pictures["correlation-arm"].figure)
    typical = tv.correlation(result, {"arm": "dose", "dose": table.dose.median()}).rho
    assert_allclose(marked(pictures["baseline"].figure, "estimate").get_ydata(), typical)
    assert "At Amount = 0, outside the data" in words(tv.plot_coefficients(result, ["Intercept"]))


def test_a_label_replaces_a_column_in_a_term_but_not_a_category(data):
    table = data.assign(arm=data.arm.replace({"low": "low dose"}))
    result = fit(table, covariates="arm * log(dose)", labels={"arm": "Group", "dose": "mg"})
    axes = tv.plot_coefficients(result, ["arm[low dose]:log(dose)"]).axes[0]
    assert axes.get_title() == "Group[low dose]:log(mg)"


def test_a_title_does_not_wrap_by_one_word():
    lines = canvas.text("cesdTotal and ahiTotal, with 95% simultaneous band", 4.2).split("\n")
    assert [len(line.split()) > 1 for line in lines] == [True, True]


@pytest.mark.parametrize("kind", ["calibrated", "nuts"])
def test_released_results_get_their_gallery(kind):
    pictures = gallery.of_fit(tv.load(SAVED / f"format-1-{kind}.nc"))
    assert every(pictures[0].figure, "band")
    assert all(each.svg.startswith(b"<?xml") for each in pictures)
