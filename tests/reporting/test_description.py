import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tivac_pm as tv
from support import by_default, fit, trial
from tivac_pm.reporting.several_fits import screen_methods
from tivac_pm.reporting.wording import aligned
from tivac_pm.results.estimate import Interval
from tivac_pm.study import fronts

SAVED = sorted((Path(__file__).parents[1] / "results" / "saved").glob("*.nc"))
QUICK = {"smoothing": 100.0, "band": "sandwich"}


def cohort(z, times=None, n=240, seed=0):
    """Eight visits each from time 1000 to 1100, with Fisher's z a function of the rows."""
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"id": np.repeat(np.arange(n), 8)})
    rows["t"] = rng.uniform(1000, 1100, len(rows)) if times is None else np.tile(times, n)
    rows["arm"] = np.array(["a", "b", "c"])[rows.id % 3]
    rows["sex"] = np.array(["female", "male"])[rows.id % 2]
    rows["bmi"] = rng.normal(25, 3, n)[rows.id]
    rho, noise = np.tanh(z(rows)), rng.normal(size=(2, len(rows)))
    return rows.assign(y1=noise[0], y2=rho * noise[0] + np.sqrt(1 - rho**2) * noise[1])


def all_but_the_warnings(description):
    """Every word and number, in every format."""
    text = str(description)
    for warning in description.warnings:
        text = text.replace(warning, "")
    tables = (description.to_csv(table=name) for name in description.tables)
    return "\n".join([text, description.to_latex(), description.to_markdown(), *tables])


def numbers(text):
    return np.array(re.findall(r"(?<![\d.,])\d+(?:\.\d+)?(?![\d%]|,\d{3}\b(?!\.))", text), float)


def test_the_tables_hold_what_the_librarys_own_functions_give(result):
    tables = tv.describe(result, level=0.9).tables
    assert list(tables) == ["correlation", "averages", "effects"]
    covariates = ["x", "arm", "dose"]
    for row in tables["correlation"].iloc[::7].to_dict("records"):
        at = {name: row[name] for name in covariates if pd.notna(row[name])}
        expected = tv.correlation(result, at, row["time"], level=0.9, others="average")
        for name in ("rho", "lower", "upper"):
            assert_allclose(row[name], expected[name])
    row = tables["averages"].iloc[-1]
    at = row[covariates].dropna().to_dict()
    change = tv.change(result, row.start, row.end, at, level=0.9, others="average")
    assert_allclose([row.change, row.change_upper], [change.difference, change.upper])

    effects, terms = tables["effects"].set_index("comparison"), tv.summary(result)
    pairs = tv.pairwise(result, "arm", level=0.9, others="overall")
    own = effects.loc[[f"arm: {a} vs {b}" for a, b in zip(pairs.a.data, pairs.b.data, strict=True)]]
    assert_allclose(own[["difference", "lower"]].T, [pairs.average, pairs.average_lower])
    assert_allclose(own.p_average, pairs.p_average)
    tests = ["p_average", "p_zero", "p_constant"]
    joint = terms.loc["arm[low]", [f"{name}_joint" for name in tests]]
    assert effects.loc["arm: joint test", tests].tolist() == joint.tolist()
    assert effects.loc["x: 1 vs 0", tests[1:]].tolist() == terms.loc["x", tests[1:]].tolist()


def test_the_opening_gives_a_steady_effect_with_its_size_and_no_change_over_time():
    data = cohort(lambda rows: -0.4 - 0.4 * (rows.sex == "male"))
    size, course, effect = tv.describe(fit(data, covariates=["sex"], **QUICK)).findings
    female, male = map(float, re.findall(r"(-0\.\d+) \(95% CI", size))
    assert_allclose([female, male], np.tanh([-0.4, -0.8]), atol=0.07)
    assert "no clear change over time" in course
    assert "more negative for male than for female" in effect
    assert_allclose(float(re.search(r"difference of (\S+)", effect)[1]), male - female, atol=0.011)


def test_a_rise_is_told_by_its_ends_and_a_hump_by_its_peak():
    def course(z):
        return tv.describe(fit(cohort(z), 1.0, "sandwich", covariates=[])).findings[1]

    rise = course(lambda rows: (rows.t - 1000) / 100)
    start, end, lower, upper = map(
        float, re.search(r"rose .* t (\d+) to .* t (\d+), .* CI (\S+) to (\S+)\)", rise).groups()
    )
    assert lower < np.tanh((end - 1000) / 100) - np.tanh((start - 1000) / 100) < upper
    hump = course(lambda rows: np.sin(np.pi * (rows.t - 1000) / 100))
    assert 1035 < float(re.search(r"ranged from .* to 0\.[78]\d at t (\d+)", hump)[1]) < 1065


def test_an_effect_that_changes_sign_is_not_called_absent():
    data = cohort(lambda rows: (rows.sex == "male") * (rows.t - 1050) / 60)
    found = tv.describe(fit(data, covariates=["sex"], **QUICK))
    assert found.findings[2].startswith("The difference by sex changed over time (p < 0.001)")
    assert re.search(r"lower at t 100\d to 10[2-4]\d, and higher at t 10[5-7]\d to", str(found))


@pytest.mark.parametrize("formula", ["bmi", "center(bmi)", "poly(bmi, 2)", "spline(bmi)"])
def test_a_number_is_described_at_its_quartiles_and_never_at_zero(formula):
    data = cohort(lambda rows: 0.5 + 0.08 * (rows.bmi - 25))
    found = tv.describe(fit(data, "reml", "sandwich", covariates=formula, margins="constant"))
    low, median, high = data.bmi.quantile([0.25, 0.5, 0.75])
    size = re.search(r"was \S+ \(95% CI (\S+) to (\S+)\)\.$", found.findings[0])
    assert float(size[1]) < np.tanh(0.5 + 0.08 * (data.bmi.mean() - 25)) < float(size[2])
    assert f"for bmi = {high:.1f}" in found.findings[2]
    assert set(found.tables["correlation"].bmi) == {low, median, high}
    step = found.tables["effects"].query("value == @high and versus == @low").iloc[0]
    assert step.lower < np.diff(np.tanh(0.5 + 0.08 * (np.array([low, high]) - 25))) < step.upper


def test_the_opening_does_not_depend_on_the_reference_level():
    data = cohort(lambda rows: 0.3 + 0.3 * (rows.arm == "b"))
    first, second = (
        tv.describe(fit(data, "reml", "sandwich", covariates=["arm"], reference={"arm": level}))
        for level in "ac"
    )
    estimates = [re.findall(r"(0\.\d+) \(95% CI", " ".join(d.findings)) for d in (first, second)]
    assert estimates[0] == estimates[1]
    assert first.findings[2].startswith("It differed by arm (p < 0.001)")
    assert second.tables["effects"].comparison[0] == "arm: joint test"


def thin_tail(rows):
    return rows[(rows.t < 1080) | (rows.id < 3)]


def thin_middle_in_one_group(rows):
    return rows[(rows.sex == "female") | ~rows.t.between(1038, 1062)]


# Men have both the closer tie and fewer visits, of which the fit by arm alone rightly warns.
@pytest.mark.filterwarnings("ignore:With 'arm'. Subjects with more visits")
@pytest.mark.parametrize("thin", [thin_tail, thin_middle_in_one_group])
@pytest.mark.parametrize("screened", [False, True])
def test_no_time_is_quoted_that_the_result_warns_against(thin, screened):
    # The effect is greatest, and the curve highest, just where the data are thin.
    data = thin(cohort(lambda rows: (rows.sex == "male") * (0.3 + (rows.t - 1000) / 100)))
    with pytest.warns(tv.TivacWarning, match="too few data") as caught:
        result = screen(data) if screened else fit(data, covariates=["sex"], **QUICK)
    start, end = numbers(str(caught[0].message))[:2]
    assert 1000 < start < end
    times = numbers(all_but_the_warnings(tv.describe(result)))
    assert not ((start <= times) & (times <= end)).any()
    if not screened:
        assert ((times >= 1000) & (times < start)).sum() > 10


def screen(data):
    options = {"margins": "paper", "spline": tv.Spline(segments=8), "progress": False}
    return tv.screen(data, ("y1", "y2"), "t", "id", ["sex", "arm"], **options, **QUICK)


def test_waves_are_reported_at_the_waves_but_for_a_thin_one():
    waves = [1000, 1007, 1014, 1030, 1045, 1061, 1080, 1093]
    data = cohort(lambda rows: 0.7 * (rows.sex == "male"), waves).query("t != 1045 or id < 3")
    with pytest.warns(tv.TivacWarning, match="too few data.* 1045"):
        found = tv.describe(fit(data, covariates=["sex"], **QUICK))
    times = numbers(all_but_the_warnings(found))
    assert set(times[(times >= 1000) & (times <= 1100)]) == set(waves) - {1045}
    assert "higher at t 1000 to 1030 and 1061 to 1093" in str(found)


def test_a_group_seen_only_briefly_gets_blanks_and_hides_nothing():
    data = cohort(lambda rows: 0 * rows.t + 0.5).query("arm != 'c' or t < 1025")
    with pytest.warns(tv.TivacWarning, match="too few data"):
        found = tv.describe(fit(data, covariates=["arm"], **QUICK))
    last = found.tables["correlation"].groupby("arm").time.max()
    assert last["c"] < 1025 < 1075 < last["a"]
    size, left_out = found.findings[0].split("; ")
    assert left_out == "too few subjects were seen for c at most times."
    assert not re.search(r"\bc\b", " ".join([size, *found.findings[1:]]))
    assert "too few subjects with arm = c" in str(found)


def test_a_study_with_no_well_attended_time_quotes_none():
    with warnings.catch_warnings(action="ignore"):
        found = tv.describe(
            fit(cohort(lambda rows: 0 * rows.t + 0.5, n=5).iloc[::3], covariates=[], **QUICK)
        )
    assert "No time has enough subjects" in found.findings[1]
    assert list(found.tables) == ["averages"]


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_a_released_result_is_described_without_the_years_that_it_warns_against(path):
    result = tv.load(path)
    found = tv.describe(result)
    assert found.warnings == json.loads(result.warnings)
    assert "<table>" in found._repr_html_()
    # The first was saved before there was such a warning, and the others have no covariate.
    if path.stem != "format-1" and path.stem.startswith("format-1-"):
        assert "12.69 to 14.11" in " ".join(found.warnings)
        times = numbers(all_but_the_warnings(found))
        assert not ((times >= 12.69) & (times <= 14.11)).any()


@pytest.mark.parametrize("seed", range(4))
def test_each_verdict_is_that_of_one_test(seed):
    """The effects are small, so that the tests fall on either side."""
    rho = np.linspace(0.25, 0.4, 4)
    result = by_default(trial([0, 1, 3, 12], rho, 200, seed, treated=[0.25, 0.4, 0.5, 0.6]))
    found, table = tv.describe(result), tv.summary(result)
    assert found.findings[1].startswith("It changed") == (table.p_constant_joint.iloc[0] <= 0.05)
    assert f"p = {table.p_constant_joint.iloc[0]:.3f}" in found.findings[1].replace(
        "< 0.001", "= 0.000"
    )
    assert ("by arm changed over" in found.findings[2]) == (table.p_constant.iloc[1] <= 0.05)
    effect = found.tables["effects"].iloc[0]
    assert ("It differed by arm" in found.findings[2]) == (effect.lower * effect.upper > 0)
    assert not re.search("mixed|suggest|may have", " ".join(found.findings))


def test_decimals_agree_down_a_column_and_times_are_short():
    rows = [["a", Interval(0.2, 0.003, 0.4, 0.04)], ["b", Interval(0.5, 0.3, 0.7, 0)], ["c", None]]
    expected = ["0.200 (0.003 to 0.400)", "0.500 (0.300 to 0.700)", "-"]
    assert [row[1] for row in aligned(rows)] == expected
    text = str(tv.describe(by_default(trial(np.array([0, 46, 92]) / 12, [0.1, 0.3, 0.6]))))
    assert re.findall(r"(?m)^  (\d\S*)  ", text) == ["0.00", "3.83", "7.67"]
    assert not re.search(r"\d\.\d{4}", text)


def test_a_name_keeps_its_case():
    rows = fronts.draw_process("lead", 300, np.random.default_rng(0)).rename(columns={"a": "pH"})
    model = tv.Model(rows, ("pH", "b"), "t", "id", spline=tv.Spline(segments=4))
    text = str(tv.describe(model.fit_lags(15, smoothing="reml", progress=False)))
    assert "pH with later b less the reverse" in text
    assert set(re.findall(r"(?i)\bph\b", text)) == {"pH"}


def test_a_fit_without_bands_claims_nothing(data):
    text = str(tv.describe(fit(data, covariates=["arm"])))
    assert "cannot say how sure" in text
    assert "arm: low vs high" in text
    # The account of attrition needs no band.
    assert not re.search(r"nan|clear|95%|\(p\b", re.sub(r"(?s)Attrition:.*Model:", "", text))


def test_a_posterior_is_described_in_bayesian_words():
    text = all_but_the_warnings(tv.describe(tv.load(SAVED[0].with_name("format-1-nuts.nc"))))
    assert "95% credible interval" in text
    assert not re.search(r"\bCI\b|confidence|\(p\b", text)


def test_labels_replace_the_columns_names_everywhere(result):
    labels = {"y1": "Mood", "y2": "Worry", "t": "Day", "arm": "Treatment", "dose": "Milligrams"}
    found = tv.describe(result, labels=labels)
    text = all_but_the_warnings(found)
    assert not re.search(rf"\b({'|'.join(labels)})\b", text)
    assert all(label in text for label in labels.values())
    with pytest.raises(tv.TivacError, match="Did you mean 'arm'"):
        tv.describe(result, labels={"amr": "Treatment"})


def test_the_settings_name_the_window_the_adjustment_and_what_varies(data):
    options = {"margins": "mean", "adjust": ["dose"], "window": (50, 400)}
    with warnings.catch_warnings(action="ignore"):
        text = str(tv.describe(fit(data, labels={"dose": "Milligrams"}, **options)))
    assert "limited to t 50 to 400" in text
    assert "means vary with time and the covariates; SDs are constant" in text
    assert "means are adjusted for Milligrams" in text


def test_a_screen_does_not_sum_up_a_difference_that_changes_sign_by_its_medians_alone():
    result = screen(cohort(lambda rows: (rows.sex == "male") * (rows.t - 1050) / 80))
    assert "hides a difference which changed over time" in tv.describe(result).findings[-1]


def test_a_screens_methods_name_only_the_covariates_that_were_fitted():
    with pytest.warns(tv.TivacWarning, match="'arm' could not be fitted"):
        result = screen(cohort(lambda rows: 0.5 + 0 * rows.t).assign(arm="a"))
    assert "Each of 1 covariate (sex) had a model" in screen_methods(result)


def test_whole_numbers_are_quoted_without_decimals():
    data = cohort(lambda rows: 0.5 + 0 * rows.t).assign(dose=lambda rows: 5 * (1 + rows.id % 5))
    found = tv.describe(fit(data, covariates=["dose"], **QUICK))
    assert "for dose = 10 (its quartiles)" in found.findings[2]


def test_a_screen_names_the_covariate_that_matters():
    result = screen(cohort(lambda rows: 0.5 * (rows.sex == "male")))
    found = tv.describe(result, labels={"arm": "Treatment"})
    assert "differed by sex (p < 0.001)" in found.findings[0]
    assert found.findings[1] == "It did not clearly differ by Treatment."
    assert "hides" not in found.findings[2]
    assert_allclose(found.tables["screen"].p_zero_holm, result.p_zero_holm)
    assert_allclose(found.tables["screen"].rho_highest[0], np.tanh(0.5), atol=0.07)
