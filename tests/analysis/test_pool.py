"""Pooling imputations: Rubin's rules, the layouts that programs write, and what is refused."""

import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import tivac_pm as tv
from support import trial
from tivac_pm.cli.main import main
from tivac_pm.data.imputations import completed
from tivac_pm.results import rubin
from tivac_pm.results.estimate import Estimate
from tivac_pm.support.gaussian import exact_draws

INPUTS = Path(__file__).parents[1] / "files" / "inputs"
COLUMNS = ("y1", "y2"), "t", "id"
QUICK = {"band": "sandwich", "progress": False, "workers": 1}
WAVES = [0, 4, 12]


def imputations(m=4, n=120, **study):
    """A third of the last wave's y2 is drawn afresh in each."""
    data = trial(WAVES, [0.2, 0.4, 0.6], n, **study)
    lost = (data["t"] == 12) & (data["id"] % 3 == 0)
    others = (trial(WAVES, 0, n, seed=k + 1)["y2"] for k in range(m))
    return [data.assign(y2=data["y2"].mask(lost, 0.6 * data["y1"] + 0.8 * z)) for z in others]


def pool(tables, covariates=("arm",), **arguments):
    with warnings.catch_warnings(action="ignore", category=tv.TivacWarning):
        return tv.pool(tables, *COLUMNS, covariates, **QUICK | arguments)


def alone(table, covariates=("arm",), **arguments):
    with warnings.catch_warnings(action="ignore", category=tv.TivacWarning):
        return tv.Model(table, *COLUMNS, covariates, **arguments).fit_map(**QUICK)


@pytest.fixture(scope="module")
def fits():
    tables = imputations()
    return pool(tables), [alone(each) for each in tables]


def test_the_estimate_and_its_variance_are_rubins(fits):
    pooled, singles = fits[0].sel(time=WAVES), [each.sel(time=WAVES) for each in fits[1]]
    betas = np.array([each.beta for each in singles])
    between = 1.25 * betas.var(axis=0, ddof=1)
    total = np.mean([each.beta_se**2 for each in singles], axis=0) + between
    assert_allclose(pooled.beta, betas.mean(axis=0), atol=1e-6)
    assert_allclose(pooled.beta_se**2, total, rtol=0.01)
    share = between / total
    fraction = share + (1 - share) * 2 / (3 / share.clip(1e-9) ** 2 + 3)
    assert_allclose(pooled.beta_missing_information, fraction, atol=0.005)
    assert fraction[:, :2].max() < 1e-6 < 0.05 < fraction[:, 2].max()


def test_an_average_has_barnard_and_rubins_interval(fits):
    pooled, singles = tv.summary(fits[0]), pd.concat(map(tv.summary, fits[1]))
    for term, own in singles.groupby("term"):
        within = (((own["average_upper"] - own["average"]) / stats.t.ppf(0.975, 118)) ** 2).mean()
        total = within + 1.25 * own["average"].var()
        share = 1 - within / total
        df = 1 / (share**2 / 3 + 121 / (119 * 118 * (1 - share)))
        margin = pooled.loc[term, "average_upper"] - pooled.loc[term, "average"]
        assert margin == pytest.approx(stats.t.ppf(0.975, df) * total**0.5, rel=0.003)


def test_the_rules_give_what_mice_gives():
    """mice 3.15's pool.scalar(Q, U, n = 100, k = 2); and its fmi without n."""
    q = np.array([0.31, 0.42, 0.28, 0.39, 0.36])[:, None]
    z = exact_draws(np.eye(1), 100, np.random.default_rng(0))
    own = [mean + z * np.sqrt(0.00436) for mean in q]
    draws = rubin.draws(q, own, np.random.default_rng(1))[:, 0]
    found = Estimate(q.mean(), q.mean(), draws, df=98, imputed=q[:, 0])
    assert (found.se**2, found.student[0]) == pytest.approx((0.008284, 13.1798131567))
    assert rubin.missing_information(found.imputed_share, 5) == pytest.approx(0.524225501513)


@given(st.integers(2, 30), st.integers(1, 6), st.integers(0, 99))
def test_pooled_draws_add_just_the_covariance_between_imputations(m, size, seed):
    rng = np.random.default_rng(seed)
    values, z = rng.normal(size=(m, size)), exact_draws(np.eye(size), 200, rng)
    draws = rubin.draws(values, [each + z for each in values], rng)
    assert_allclose(draws.mean(axis=0), values.mean(axis=0), atol=1e-9)
    assert_allclose(np.cov(draws.T), np.eye(size) + (1 + 1 / m) * np.cov(values.T), atol=1e-8)


def test_a_test_of_change_allows_for_the_imputations():
    """With two waves it has one coefficient, so it is Rubin's t test of their difference."""
    tables = [each.query("t != 4") for each in imputations(3)]
    pooled, singles = pool(tables, ()), [alone(each, ()) for each in tables]
    changes = np.array([each.beta[0, -1] - each.beta[0, 0] for each in singles])
    t = stats.t.isf([tv.summary(each)["p_constant"].item() / 2 for each in singles], 119)
    within, between = np.mean((changes / t) ** 2), 4 / 3 * changes.var(ddof=1)
    share = between / (within + between)
    df = 1 / (share**2 / 2 + 122 / (120 * 119 * (1 - share)))
    p = 2 * stats.t.sf(changes.mean() / np.sqrt(within + between), df)
    assert tv.summary(pooled)["p_constant"].item() == pytest.approx(p, rel=0.02)
    assert p > 1.5 * 2 * stats.t.sf(changes.mean() / np.sqrt(within), 119)


def test_copies_of_one_table_give_its_own_fit(fits):
    single, copies = fits[1][0], pool([imputations()[0]] * 3)
    for name in ("beta", "rho_lower", "beta_pointwise_upper", "mean_band_draws"):
        assert_allclose(copies[name], single[name], atol=1e-6)
    assert_allclose(tv.summary(copies)["p_constant"], tv.summary(single)["p_constant"], atol=0.01)


def test_a_pooled_result_is_an_ordinary_one(fits, tmp_path):
    tv.save(fits[0], tmp_path / "pooled.nc")
    loaded = tv.load(tmp_path / "pooled.nc")
    assert loaded.identical(fits[0])
    assert "Imputations: 4, pooled by Rubin's rules" in str(tv.describe(loaded))
    assert tv.change(loaded, 0, 12)["p"] < 0.05 < tv.pairwise(loaded, "arm")["p_average"].item()
    tv.plot_correlation(loaded, data=imputations()[2])
    with pytest.raises(tv.TivacError, match="pools imputations"):
        tv.rank({"pooled": loaded, "one": fits[1][0]})
    with pytest.raises(tv.TivacError, match="no one table"):
        tv.Model(imputations()[0], *COLUMNS, "arm").subjects(loaded)


@pytest.mark.slow
def test_two_levels_are_pooled_whatever_each_tables_spread():
    tables = imputations(3, icc=0.5)
    tables = [each.assign(y1=each["y1"] * (1 + 0.2 * k)) for k, each in enumerate(tables)]
    pooled = pool(tables, (), multilevel=True)
    singles = [alone(each, (), multilevel=True) for each in tables]
    for name in ("between_sd", "rho_between", "icc"):
        assert_allclose(pooled[name], np.mean([each[name] for each in singles], axis=0), atol=0.01)
    sds = np.array([each.between_sd[0, 0] for each in singles])
    margin = (pooled.between_sd_upper - pooled.between_sd)[0, 0]
    assert margin > 1.96 * np.sqrt(4 / 3 * sds.var(ddof=1))


def test_imputed_covariates_and_times_share_their_coding_and_knots():
    rng, data = np.random.default_rng(0), tv.simulate("linear", n_subjects=40)
    tables = [data.assign(dose=rng.normal(5 + k, 1, 41)[data["id"]]) for k in range(2)]
    tables[1].loc[0, "t"] = 510.0
    options = {"smoothing": 100, "margins": "constant", "spline": tv.Spline(segments=3)}
    pooled, spline = (
        pool(tables, "center(dose)", **options),
        tv.Spline(segments=3, domain=(data["t"].min(), 510)),
    )
    etas = []
    for table in tables:
        centred = table.assign(dose=table["dose"] - pd.concat(tables)["dose"].mean())
        model = tv.Model(centred, *COLUMNS, "dose", margins="constant", spline=spline)
        etas.append(model.fit_map(100, **QUICK).beta)
    assert_allclose(pooled.beta, np.mean(etas, axis=0), atol=1e-5)


@pytest.mark.slow
def test_most_imputations_choose_the_family_and_one_may_lack_a_score():
    tables = [each.assign(y2=each["y2"].round().clip(-1, 1)) for each in imputations(3)]
    tables[1].loc[5, "y2"] = 2
    pooled = pool(tables, (), family="auto")
    singles = [alone(each, (), family={"y2": "ordinal"}) for each in tables]
    assert_allclose(pooled.beta, np.mean([each.beta for each in singles], axis=0), atol=1e-5)
    assert "ordinal, with 4 levels" in str(tv.describe(pooled))


def test_a_warning_is_given_once_with_its_count():
    tables = imputations(3)
    tables[1].loc[0, "y1"] = np.nan
    said = [each for each in tv.describe(pool(tables)).warnings if "dropped" in each.lower()]
    assert len(said) == 1
    assert said[0].startswith("In 1 of the 3 imputations: ")


def long(tables, name, original=True):
    gaps = tables[0].mask(tables[0] != tables[1])
    parts = [gaps, *tables] if original else tables
    return pd.concat([each.assign(**{name: k}) for k, each in enumerate(parts)])


def layouts(tables):
    differs = tables[0]["y2"] != tables[1]["y2"]
    numbered = [each.assign(_mi_id=each.index) for each in tables]
    stata = long(numbered, "_mi_m")
    yield long(tables, ".imp"), None
    yield long(tables, "Imputation_"), None
    yield long(tables, "copy"), "copy"
    yield long(tables, "copy", original=False), "copy"
    yield stata, None
    yield stata[(stata["_mi_m"] == 0) | differs.loc[stata.index].to_numpy()], None
    own = {f"_{k}_y2": each["y2"] for k, each in enumerate(tables, 1)}
    yield tables[0].assign(y2=tables[0]["y2"].mask(differs), _mi_miss=differs, **own), None


def test_every_layout_gives_the_same_tables():
    tables = imputations(11, n=12)
    for table, name in layouts(tables):
        found = completed(table, name, "id")
        for one, expected in zip(found, tables, strict=True):
            one = one.sort_values(["id", "t"], ignore_index=True)
            pd.testing.assert_frame_equal(one[expected.columns], expected)


def test_a_mids_object_gives_the_tables_that_mice_completes():
    pytest.importorskip("rdata")
    written = completed(INPUTS / "mice_long.csv", None, "id")
    for one, expected in zip(completed(INPUTS / "mids.rds", None, "id"), written, strict=True):
        assert_allclose(one["y2_2"], expected["y2_2"])
        assert one["arm"].tolist() == expected["arm"].tolist()
        assert list(one["arm"].cat.categories) == ["placebo", "drug"]
        assert one["smoker"].notna().all()


def changed(change):
    first, second = imputations(2, n=30)
    return [first, change(second)]


@pytest.mark.parametrize(
    ("tables", "arguments", "message"),
    [
        (imputations(1), {}, "no column of a usual name"),
        ([imputations(1)[0].assign(**{".imp": 1})], {}, "at least two imputations"),
        ([], {}, "there are none"),
        (imputations(2), {"imputation": "id"}, "splits one long table"),
        (imputations(1)[0], {"imputation": "imp"}, "no column 'imp'"),
        (changed(lambda t: t[1:]), {}, "Imputation 2 has 89 rows, and the first has 90"),
        (changed(lambda t: t.assign(id=t["id"] + 1)), {}, "other subjects"),
        (changed(lambda t: t.drop(columns="y1")), {}, "In imputation 2: .*no column 'y1'"),
        (
            changed(lambda t: t.assign(arm=t["arm"].mask(t["id"] < 9, "other"))),
            {},
            "In imputation 1: No row has 'arm' equal to 'other'",
        ),
        (imputations(2), {"band": "nested"}, "no one variance"),
        (imputations(2), {"famly": "auto"}, "Did you mean 'family'"),
    ],
)
def test_what_cannot_be_pooled_is_refused(tables, arguments, message):
    with pytest.raises(tv.TivacError, match=message):
        pool(tables, **arguments)


@pytest.mark.slow
def test_the_command_pools_a_wide_table_of_mices_or_a_file_for_each(tmp_path, capsys):
    flags = shlex.split("--outcomes y1 y2 --time t --subject id --covariates arm --figures none")
    files = [str(tmp_path / f"{k}.csv") for k in range(4)]
    for table, file in zip(completed(INPUTS / "mice_long.csv", None, "id"), files, strict=True):
        table.to_csv(file, index=False)
    for name, given_files in (("long", [str(INPUTS / "mice_long.csv")]), ("each", files)):
        assert main(["pool", *given_files, *flags, "--out", str(tmp_path / name)]) == 0
    assert "fraction of missing information" in capsys.readouterr().out
    first, second = (tv.load(tmp_path / name / "result.nc") for name in ("long", "each"))
    assert_allclose(first.rho_lower, second.rho_lower)
    page = (tmp_path / "long" / "report.html").read_text(encoding="utf-8")
    assert "each of 4 multiply imputed data sets" in page
    assert "rests on the imputation" in page
