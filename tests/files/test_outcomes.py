"""Outcomes as they are written: limits, and answers in words."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import tivac_pm as tv
from support import trial
from tivac_pm.analysis.preparation import prepare
from tivac_pm.files.numbers import beyond_limit
from tivac_pm.support.options import DataOptions, ModelOptions
from tivac_pm.support.remarks import Code

INPUTS = Path(__file__).parent / "inputs"
LONG = trial([0, 4, 12], 0.5).sort_values(["id", "t"], ignore_index=True)
LAB = LONG.assign(y1=(LONG.y1.rank(pct=True) * 10).round(2))
LOW, HIGH = (LAB.y1 < 2).to_numpy(), (LAB.y1 > 9).to_numpy()
ITEMS = LONG.assign(**{y: pd.qcut(LONG[y], 4, labels=False) for y in ("y1", "y2")})
WORDS = np.array(["Never", "Sometimes", "Often", "Always"])


def read(table, family, outcomes=("y1", "y2"), time="t", **options):
    return prepare(table, DataOptions(outcomes, time, "id", **options), ModelOptions(family=family))


def codes(prepared):
    return [each.code for each in prepared.warnings]


def written(below, above=None):
    cells = LAB.y1.astype(object).mask(LOW, below)
    return LAB.assign(y1=cells if above is None else cells.mask(HIGH, above))


def widened(table, names=("y1", "y2")):
    wide = table.pivot(index="id", columns="t", values=list(names))
    wide.columns = [f"{name}_week{week:g}" for name, week in wide.columns]
    return wide.infer_objects().reset_index()


@pytest.mark.parametrize("below", ["<2", "< 2.0", "<=2", "≤2", "<2,0", "BLQ (<2)", "<2 mg/L"])
def test_a_cell_gives_its_own_limit(below):
    visits = read(written(below, ">9"), {"y1": "censored"}).visits
    assert_array_equal(visits.y[:, 0], LAB.y1.clip(2, 9))
    assert_array_equal(
        visits.limits[..., 0], np.where([LOW, HIGH], [[2], [9]], [[-np.inf], [np.inf]])
    )
    assert np.isinf(visits.limits[..., 1]).all()


@pytest.mark.parametrize(
    "word", ["ND", "n.d.", "Not detected", "undetectable", "BLQ", "<LOD", "< LLOQ", "below range"]
)
def test_a_word_is_at_the_floor_and_is_never_advised_away(word):
    for family in (tv.Censored(2), tv.Skewed("lod")):
        visits = read(written(word).assign(lod=2), {"y1": family}).visits
        assert_array_equal(visits.y[:, 0], LAB.y1.clip(2))
    for family in ("normal", "censored", "auto"):
        with pytest.raises(tv.TivacError, match='"y1": "censored:2') as error:
            read(written(word), family)
        assert "missing" not in str(error.value)
    assert Code.DOUBTFUL_LIMITS in codes(read(written(word), "normal", missing=[word]))


@pytest.mark.parametrize("cell", ["1-2", "<1,500", "<no-response>", "not done", "<", "none", "low"])
def test_other_cells_are_no_limits(cell):
    assert beyond_limit(cell) is None


def test_a_word_takes_the_one_limit_that_other_cells_name():
    table = written("<2")
    table.loc[LOW & (table.t == 0), "y1"] = "ND"
    assert_array_equal(read(table, {"y1": "skewed"}).visits.y[:, 0], LAB.y1.clip(2))


def test_a_limit_is_not_taken_for_a_missing_code_or_a_covariates_gap():
    table = written("<2", ">999")
    assert Code.MISSING_CODE not in codes(read(table, {"y1": "censored"}))
    with pytest.raises(tv.TivacError, match="leaving out results beyond a limit would bias"):
        read(LAB.assign(crp=written("ND").y1), "normal", covariates=["crp"])


def test_limits_are_read_with_decimal_commas(tmp_path):
    table = written("<1.995").assign(y2=LAB.y2.rank())[["id", "t", "y1", "y2"]]
    table.astype({"y1": str}).assign(y1=table.y1.astype(str).str.replace(".", ",")).to_csv(
        tmp_path / "a.csv", sep=";", index=False, float_format="%.0f"
    )
    visits = read(tmp_path / "a.csv", {"y1": "censored"}).visits
    assert_array_equal(visits.y[:, 0], LAB.y1.clip(1.995))


@given(st.sampled_from(["long", "wide", "halves", "measures"]), st.integers(0, 9))
def test_each_rows_limit_survives_every_layout(layout, seed):
    lod = np.where(LAB.t == 0, 3, 1)
    table = LAB.assign(lod=lod, y1=LAB.y1.astype(object).mask(LAB.y1 < lod, "BLQ"))
    table = {
        "long": lambda: table,
        "wide": lambda: widened(table, ["y1", "y2", "lod"]),
        "halves": lambda: pd.concat([table.drop(columns="y2"), table.drop(columns=["y1", "lod"])]),
        "measures": lambda: table.melt(["id", "t", "lod"], ["y1", "y2"]).eval(
            "lod = lod - 50 * (variable == 'y2')"
        ),
    }[layout]()
    visits = read(table.sample(frac=1, random_state=seed), {"y1": tv.Censored("lod")}).visits
    assert_array_equal(visits.y[:, 0], np.maximum(LAB.y1, lod))
    assert_array_equal(visits.limits[0, :, 0], lod)


@pytest.mark.parametrize(
    "form", ["{0} - {1}", "{0}={1}", "{0}. {1}", "({0}) {1}", "{0} {1}", "{1} ({0})", "{0} ({1})"]
)
def test_numbered_words_are_their_numbers(form):
    cells = np.array([form.format(*each) for each in enumerate(WORDS)])[ITEMS.y1]
    ends_only = np.where(ITEMS.y1 % 3, ITEMS.y1.astype(str), cells)
    for y1 in (cells, ends_only):
        assert_array_equal(read(ITEMS.assign(y1=y1), "ordinal").visits.y[:, 0], ITEMS.y1)


def test_a_numbered_dont_know_is_suspected_and_can_be_declared():
    cells = np.array([f"{k} - {word}" for k, word in enumerate(WORDS)], dtype=object)[ITEMS.y1]
    cells[:9] = "4 - Don't know"
    assert Code.MISSING_CODE in codes(read(ITEMS.assign(y1=cells), "ordinal"))
    assert len(read(ITEMS.assign(y1=cells), "ordinal", missing=["y1=4"]).visits.y) == len(ITEMS) - 9


@pytest.mark.parametrize(
    "words",
    [WORDS, ["1 day", "2 weeks", "3 hours", "4 years"], ["0 days", "1-2 days", "3-4 days", "5+"]],
)
def test_other_words_need_an_order(words):
    table = ITEMS.assign(y1=np.array(words)[ITEMS.y1])
    with pytest.raises(tv.TivacError, match="nothing says in which order"):
        read(table, "ordinal")
    prepared = read(table, {"y1": tv.Ordinal([word.upper() for word in words]), "y2": "ordinal"})
    assert_array_equal(prepared.visits.y[:, 0], ITEMS.y1)
    with pytest.raises(tv.TivacError, match="is not in the order"):
        read(table, {"y1": tv.Ordinal(words[1:])})


def test_an_order_may_reverse_numbers():
    assert_array_equal(read(ITEMS, {"y1": tv.Ordinal([3, 2, 1, 0])}).visits.y[:, 0], 3 - ITEMS.y1)


@pytest.mark.parametrize(
    ("first", "second", "doubted"),
    [
        (sorted(WORDS), ["w", "x", "z", "y"], True),
        (WORDS[::-1], WORDS, True),
        (WORDS, WORDS, False),
        (
            ["absent", "mild", "moderate", "severe"],
            ["stage 1", "stage 2", "stage 3", "stage 4"],
            False,
        ),
    ],
)
def test_an_order_is_doubted_if_it_is_the_alphabets_or_not_the_other_outcomes(
    first, second, doubted
):
    y1, y2 = (
        pd.Categorical.from_codes(ITEMS[y], w, True) for y, w in (("y1", first), ("y2", second))
    )
    assert (Code.DOUBTFUL_ORDER in codes(read(ITEMS.assign(y1=y1, y2=y2), "ordinal"))) == doubted


def test_waves_with_reversed_codes_are_matched_by_label():
    table = tv.read(INPUTS / "wide_reversed_wave.sav")
    prepared = read(table, "ordinal", ("health", "happy"))
    words = table.sort_values("id").filter(like="health").to_numpy().ravel()
    assert_array_equal(
        np.array(["", "Poor", "Fair", "Good", "Excellent"])[prepared.visits.y[:, 0].astype(int)],
        words,
    )
    assert "'health_w4', 'health_w5' give the same labels other codes" in prepared.warnings[0]


@pytest.mark.parametrize(
    ("labels", "last", "code"),
    [
        ({0: "Never", 3: "Always"}, {7: "never", 4: "always"}, lambda y: 7 - y),
        ({0: "Never", 3: "Always"}, {1: "Never", 4: "Always"}, lambda y: y + 1),
        (dict(enumerate(WORDS)), dict(enumerate(sorted(WORDS))), np.array([1, 3, 2, 0]).take),
        (dict(enumerate(WORDS)), dict(enumerate(["Not at all", *WORDS[1:]])), lambda y: y),
    ],
)
def test_stacking_follows_the_labels_of_a_stata_file(tmp_path, labels, last, code):
    wide = widened(ITEMS)
    wide["y1_week12"] = code(wide.y1_week12.to_numpy())
    by_column = {"y1_week0": labels, "y1_week4": labels, "y1_week12": last}
    wide.to_stata(tmp_path / "a.dta", write_index=False, value_labels=by_column)
    assert_array_equal(read(tmp_path / "a.dta", "ordinal").visits.y[:, 0], ITEMS.y1)


def test_scales_that_cannot_be_matched_are_refused():
    wide = widened(ITEMS)
    other = {"Never": 0, "Rarely": 1, "Sometimes": 2, "Daily": 3}
    same = {word: k for k, word in enumerate(WORDS)}
    wide.attrs["codes"] = {"y1_week0": same, "y1_week4": same, "y1_week12": other}
    with pytest.raises(tv.TivacError, match="in 'y1_week12' has no match in 'y1_week0'"):
        read(wide, "ordinal")


@pytest.mark.parametrize("last", [WORDS, WORDS[::-1]])
def test_stacking_keeps_a_declared_order(tmp_path, last):
    table = ITEMS.assign(y1=ITEMS.y1.mask((ITEMS.t == 0) & (ITEMS.y1 == 1), 0))
    wide = widened(table.assign(y1=WORDS[table.y1]))
    for name, order in (("0", WORDS[[0, 2, 3]]), ("4", WORDS), ("12", last)):
        wide[f"y1_week{name}"] = pd.Categorical(wide[f"y1_week{name}"], order, ordered=True)
    wide.to_parquet(tmp_path / "a.parquet")
    for data in (wide, tmp_path / "a.parquet"):
        prepared = read(data, "ordinal")
        assert_allclose(prepared.visits.y[:, 0], table.y1)
        assert ("another order" in prepared.warnings[0]) == (last[0] != "Never")


def test_a_code_that_is_labelled_not_detected_is_at_the_floor():
    table = written(-1).astype({"y1": float})
    table.attrs["codes"] = {"y1": {"Not detected": -1.0}}
    prepared = read(table, {"y1": "censored:2"})
    assert_array_equal(prepared.visits.y[:, 0], LAB.y1.clip(2))
    assert Code.MISSING_CODE not in codes(prepared)


def test_negative_is_an_answer_among_words():
    y1 = pd.Categorical.from_codes(ITEMS.y1 // 2, ["negative", "positive"], ordered=True)
    assert_array_equal(read(ITEMS.assign(y1=y1), "auto").visits.y[:, 0], ITEMS.y1 // 2)


def test_numbered_words_are_read_with_a_space_after_each_comma(tmp_path):
    rows = (
        f"s{r.id}, {r.t}, {r.y1} - {WORDS[r.y1]}, {r.y2} - {WORDS[r.y2]}"
        for r in ITEMS.itertuples()
    )
    (tmp_path / "a.csv").write_text("\n".join(["id, t, y1, y2", *rows]))
    assert read(tmp_path / "a.csv", "ordinal").visits.y.sum() == ITEMS.y1.sum() + ITEMS.y2.sum()
