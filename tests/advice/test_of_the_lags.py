"""Each warning about a diary's lags and networks, and where its advice leads."""

from pathlib import Path

import numpy as np
import pytest
from following import follow, lags, network, of, raising, without

import tivac_pm as tv
from tivac_pm.results import dynamics
from tivac_pm.study.diaries import Diary
from tivac_pm.support.remarks import Code

TWO = {"outcomes": ("a", "b"), "multilevel": True}


def inertia(diary):
    return np.diag(dynamics.effects(dynamics.standardised(diary.covariance(1))))


@of(Code.SHORT_SERIES)
def test_with_series_too_short_for_their_inertia_the_changes_are_still_right(code):
    diary = Diary(15, 400, (0.3, 0.92))
    result = raising(code, lags, diary.draw(np.random.default_rng(0)), max_lag=1, **TWO)
    true = dynamics.of_changes(diary.covariance(1))
    assert result.rho_change.item() == pytest.approx(true, abs=0.05)


@of(Code.SERIAL_DEPENDENCE)
def test_swings_that_linger_are_told_from_the_level_by_a_serial_model(code):
    diary = Diary(40, 600, (0.2, 0.4), slow=0.5)
    before, after = follow(code, diary.draw(np.random.default_rng(0)), lags, max_lag=1, **TWO)
    errors = [abs(each.effect_usual[:2] - inertia(diary)).mean() for each in (before, after)]
    assert errors[1] < 0.02 < errors[0]


@of(Code.LAG_READING)
def test_a_lag_of_1_is_a_day_and_the_advice_makes_it_a_prompt(code):
    diary = Diary(30, 150, nights=True)
    table, time = diary.draw(np.random.default_rng(0)), ["day", "beep"]
    before, after = follow(code, table, network, time=time, lag=1, **TWO)
    own = [
        each.temporal_average.sel(link=["a>a", "b>b"]).values.ravel() for each in (before, after)
    ]
    assert own[0] == pytest.approx([0, 0], abs=0.07)
    assert own[1] == pytest.approx(inertia(diary), abs=0.07)


@of(Code.NEARLY_CONSTANT)
def test_nothing_rests_on_an_item_that_is_nearly_constant(code):
    table = tv.read(Path(__file__).parents[1] / "files" / "inputs" / "net_rare_item.csv")
    given = {"outcomes": ["sad", "tense", "tired", "rare"], "time": "week", "family": "ordinal"}
    before, after = follow(code, table, network, **given)
    assert before.partial.sel(pair="sad~rare").isnull().all()
    np.testing.assert_allclose(before.partial.sel(pair=after.pair), after.partial)
    assert min(before.partial_p_change.min(), before.strength_p_change) > 0.05


@pytest.mark.slow
def test_the_rounding_of_items_is_not_taken_for_swings_that_linger_nor_hides_them():
    given = TWO | {"max_lag": 1, "family": "ordinal"}
    for slow, check in ((0.0, without), (0.5, raising)):
        diary = Diary(30, 600, (0.2, 0.4 if slow else 0.6), slow=slow, cuts=(0.0, 1.5))
        check(Code.SERIAL_DEPENDENCE, lags, diary.draw(np.random.default_rng(0)), **given)
