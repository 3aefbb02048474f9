import io
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import tivac_pm as tv
from support import fit, model


def edges(band):
    """The lower and upper edges of a filled band, in order of time."""
    x, y = band.get_paths()[0].vertices.T
    return np.array([(y[x == t].min(), y[x == t].max()) for t in np.unique(x)]).T


def key(figure):
    legend = next(axes.get_legend() for axes in figure.axes if axes.get_legend())
    return [text.get_text() for text in legend.get_texts()]


def marked(axes, gid):
    return axes.findobj(lambda artist: artist.get_gid() == gid)[0]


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
    assert key(figure) == ["arm = low", "arm = high", "Binned data"]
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


def test_the_heatmap_shows_rho_and_fades_where_there_are_no_rows(data):
    result = fit(data[(data.dose < 2) | (data.t < 250)], covariates=["x", "dose"])
    figure = tv.plot_heatmap(result, "dose", {"x": 1})
    image = figure.axes[0].images[0]
    (left, right, low, high), colours = image.get_extent(), image.get_array()
    time, dose = left + (right - left) * 10.5 / 60, low + (high - low) * 30.5 / 40
    rho = float(tv.correlation(result, {"x": 1, "dose": dose}, time).rho)
    shade = mpl.colors.Normalize(*figure.axes[1].get_ylim())(rho)
    assert_allclose(colours[30, 10], mpl.colormaps["viridis"](shade))
    assert colours[25:, 35:].min() >= 0.75 > colours[:15].min(axis=2).mean()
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
    assert [name.split(",")[0] for name in key(figure)] == ["MAP", "NUTS"]
    assert_allclose(figure.axes[1].lines[-1].get_ydata(), posterior.beta[1])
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
        tv.plot_heatmap(result),
        tv.plot_subjects(result, built, [1, 2]),
        tv.plot_cross_validation(result),
        tv.plot_margins(result),
        tv.plot_residuals(result),
    ):
        figure.savefig(io.BytesIO(), format="raw")
        (left, bottom), corner = figure.get_tightbbox().get_points()
        assert min(left, bottom, *(figure.get_size_inches() - corner)) >= 0
        assert any("$x_{" in text.get_text() for text in figure.findobj(mpl.text.Text))


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda r: tv.plot_coefficients(r, ["z"]), "cannot be 'z'"),
        (lambda r: tv.plot_coefficients(r, ax=Figure().subplots()), "must hold 5 matplotlib"),
        (lambda r: tv.plot_heatmap(r, "arm"), "needs a numeric covariate"),
        (lambda r: tv.plot_surface(r, ax=Figure().subplots()), "projection"),
        (tv.plot_cross_validation, "no profile"),
        (tv.plot_screen, "not a screen result"),
    ],
)
def test_a_figure_that_cannot_be_drawn_says_why(result, draw, message):
    with pytest.raises(tv.TivacError, match=message):
        draw(result)


def test_a_result_with_only_the_required_variables_gets_its_report(tmp_path):
    saved = tv.load(Path(__file__).parents[1] / "results" / "saved" / "format-1.nc")
    tv.report(saved, tmp_path / "report.html")
    assert "nested bootstrap of subjects" in (tmp_path / "report.html").read_text()
