"""What a user is told about families, before any fit."""

from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

import tivac_pm as tv
from support import model
from tivac_pm.families.automatic import of_any_shape
from tivac_pm.families.choice import requested

WORDS = ["never", "rarely", "sometimes", "often", "always"]


def simulated(family):
    return tv.simulate(schedule="low", family=family)


def worded(data, ordered):
    return data.assign(y1=pd.Categorical.from_codes(data.y1.astype(int), WORDS, ordered=ordered))


@pytest.mark.parametrize(
    ("recorded", "reason"),
    [
        ("normal", "no floor or ceiling"),
        ("student", "tails are heavy"),
        (("skewed", "count"), "longer than the other; 'y2' is a count"),
        (("ordinal", "censored"), "only 5 different values; 'y2' is censored, because [23].*%"),
    ],
)
def test_auto_finds_how_the_data_were_recorded_and_says_why(recorded, reason):
    with pytest.warns(tv.TivacWarning, match=f"chose as follows.*{reason}"):
        built = model(simulated(recorded), family="auto", margins="smooth")
    assert [f.name for f in built._design.spec.families] == list(np.broadcast_to(recorded, 2))


def test_auto_keeps_normal_groups_normal_however_they_differ_in_level_and_spread():
    data = simulated("normal").eval(
        "y1 = y1 * (1 + 3 * x) + 5 * x\ny2 = y2 * (1 + t / 200) + t / 50"
    )
    with pytest.warns(tv.TivacWarning, match="'y1' is normal.*'y2' is normal"):
        model(data, family="auto", margins="smooth")


@pytest.mark.parametrize(
    ("given", "text"),
    [
        (tv.Censored(0, 27.5), "censored:0:27.5"),
        (tv.Censored(upper="top"), "censored::top"),
        (tv.Skewed(lower=1 / 3), f"skewed:{1 / 3}"),
        (tv.Skewed(), "skewed"),
        (tv.Ordinal(["no, never", "yes"]), "ordinal:no, never<yes"),
        (tv.Ordinal(["<1", "1 to 4", 5.0]), "ordinal:<1,1 to 4,5"),
    ],
)
def test_a_familys_text_asks_for_what_it_does(given, text):
    assert str(given) == text
    assert asdict(requested(text, ["y"])["y"]) == asdict(given.spec)


@pytest.mark.parametrize("family", ["ordinal", "censored"])
def test_the_warning_of_a_floor_names_a_family_that_ends_it(family):
    data = simulated(family)
    with pytest.warns(tv.TivacWarning, match=f'pass family="{family}"'):
        model(data, margins="smooth")
    assert model(data, family=family, margins="smooth")._analysis.warnings == []


def test_the_warning_of_dropped_rows_names_the_option_that_keeps_them(data):
    data.loc[:9, "y2"], data.loc[9, "y1"] = np.nan, np.nan
    with pytest.warns(tv.TivacWarning, match='recorded in 9 of them.*incomplete="keep"'):
        model(data, margins="smooth")
    with pytest.warns(tv.TivacWarning, match="1 row: no value of either outcome"):
        kept = model(data, margins="smooth", incomplete="keep", center_by="arm")
    assert np.isnan(kept._design.y).sum(axis=0).tolist() == [0, 9]


def test_censoring_with_no_pile_is_reported(data):
    with pytest.warns(tv.TivacWarning, match="'y1' does not pile up"):
        model(data, family={"y1": "censored"}, margins="smooth")


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (None, {"family": "ordinl"}, "Did you mean 'ordinal'"),
        (None, {"family": {"y3": "ordinal"}}, "'y3', which is not an outcome"),
        (None, {"family": {"y1": "student"}}, "cannot be mixed"),
        (None, {"family": tv.Censored(lower=1)}, "'y1' is below its floor, 1, in"),
        (None, {"family": "censored:0:x"}, "censored:0:27"),
        (None, {"family": "ordinal", "center_by": "id"}, "`center_by` would destroy"),
        (None, {"family": "ordinal", "transform": "normal-scores"}, "`transform` would destroy"),
        (None, {"family": "ordinal", "margins": "paper"}, "sample mean and SD are not"),
        (None, {"incomplete": "keep", "margins": "paper"}, "must be estimated"),
        (None, {"family": "censored:0:1:2"}, "censored:0:27"),
        (None, {"family": "normal:0"}, "nothing after a colon"),
        (None, {"family": "censored", "transform": "normal-scores"}, 'family="skewed:0:4"'),
        (None, {"family": "skewed", "center_by": "id"}, "use `adjust`"),
        (
            lambda d: d.assign(y1=d.y1 - 0.5),
            {"family": "count"},
            r"such as -?\d.5\), so it is not a",
        ),
        (None, {"incomplete": "yes"}, "'drop', 'keep'"),
        (lambda d: d.assign(y1=d.t), {"family": "ordinal"}, "too many to be ordinal"),
        (lambda d: d.assign(y1=d.y1 * d.x), {"family": "ordinal"}, "constant where 'x' is 0"),
        (lambda d: worded(d, False), {"family": "ordinal"}, "nothing says in which order"),
        (lambda d: worded(d, True), {}, "an order but no size"),
    ],
)
def test_bad_input_names_its_cause(change, arguments, message):
    data = simulated("ordinal")
    with pytest.raises(tv.TivacError, match=message):
        model(change(data) if change else data, **{"margins": "smooth"} | arguments)


@pytest.mark.parametrize("order", ["often", ["a", "b", "a"], {"a", "b"}, ["a", ""]])
def test_an_order_must_list_distinct_answers(order):
    with pytest.raises(tv.TivacError, match="order"):
        tv.Ordinal(order)


def test_limits_must_be_in_order():
    with pytest.raises(tv.TivacError, match="must be below the ceiling"):
        tv.Censored(3, 1)


@pytest.mark.parametrize("kind", [tuple, list, set, np.array, pd.Series])
def test_a_pair_of_families_is_shown_the_form_by_outcome(kind):
    pair = kind(["normal", "ordinal"])
    with pytest.raises(tv.TivacError, match=r"a dict by outcome such as \{'y1': 'ordinal'\}"):
        model(simulated(("normal", "ordinal")), family=pair)


def test_a_slider_that_is_seldom_at_its_top_is_no_count():
    values = np.random.default_rng(0).exponential(17, 1000).round()
    assert of_any_shape(values).name == "count"
    assert of_any_shape(np.append(values[values < 100], 100)).name == "skewed"
