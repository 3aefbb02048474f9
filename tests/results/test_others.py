"""Where the covariates stand that a question leaves out."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tivac_pm as tv
from support import by_default, trial

WAVES = [0, 1, 2]


@pytest.fixture(scope="module")
def rows():
    """Women are older, and age alone raises the correlation."""
    table, rng = trial(WAVES, 0.0, n=900), np.random.default_rng(1)
    table["sex"] = np.where(table.id % 3 > 0, "woman", "man")
    table["age"] = (40 + 8 * rng.standard_normal(900))[table.id] + 12 * (table.sex == "woman")
    rho = np.tanh(0.03 * (table.age - 35))
    return table.assign(y2=rho * table.y1 + np.sqrt(1 - rho**2) * table.y2)


def design(rows):
    woman, treated = rows.sex == "woman", rows.arm == "treated"
    return np.column_stack(
        [1 + 0 * rows.age, woman, treated, rows.age, rows.age**2, woman * rows.age]
    )


def test_a_group_is_at_the_mean_of_its_rows_or_of_all_rows_made_that_group(rows):
    result = by_default(rows, "sex + arm + age + I(age ** 2) + sex:age", {"band": None})
    assert result.term.values.tolist()[1:4] == ["sex[woman]", "arm[treated]", "age"]
    beta, women = result.beta.sel(time=WAVES).values, rows[rows.sex == "woman"]
    for at, others, among in (
        ({"sex": "woman"}, "average", women),
        ({"sex": "woman"}, "overall", rows.assign(sex="woman")),
        ({"sex": "woman", "age": 50}, "average", women.assign(age=50)),
        ({"sex": "woman", "arm": "treated"}, "average", rows.assign(sex="woman", arm="treated")),
        ({"age": 50}, "average", rows.assign(age=50)),
        ({}, "average", rows),
    ):
        found = tv.correlation(result, at, WAVES, others=others)
        assert_allclose(np.arctanh(found.rho), design(among).mean(axis=0) @ beta)
        assert set(found.coords) == {*at, "time"}


def test_the_tables_describe_whole_groups_and_compare_like_with_like(rows):
    result = by_default(rows, ["sex", "arm", "age"])
    found = tv.describe(result)
    averages = found.tables["averages"]
    assert averages.average.is_unique
    for sex, own in rows.groupby("sex"):
        row = averages[averages.sex == sex].iloc[0]
        assert row.average_lower < np.tanh(0.03 * (own.age.mean() - 35)) < row.average_upper
        assert row[["arm", "age"]].isna().all()
    effect = found.tables["effects"].iloc[0]
    assert effect.lower < 0 < effect.upper < np.diff(averages.average[:2])
    assert "adjusted for sex and arm" in str(found)
    drawn = tv.plot_correlation(result, {"sex": "woman"}, others="average").axes[0]
    (points,) = (line.get_ydata() for line in drawn.lines if line.get_gid() == "waves")
    assert_allclose(points, found.tables["correlation"].query("sex == 'woman'").rho)


def test_a_former_result_cannot_be_averaged_and_says_so(result):
    former = tv.load(Path(__file__).with_name("saved") / "format-2.nc")
    with pytest.raises(tv.TivacError, match="Fit it again"):
        tv.correlation(former, others="average")
    assert "Other covariates are held at" in str(tv.describe(former))
    with pytest.raises(tv.TivacError, match="Did you mean 'average'"):
        tv.correlation(result, others="averaged")
