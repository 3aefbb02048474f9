"""Warnings about clusters, weights and who comes often: after the remedy, the answer is right."""

import numpy as np
import pandas as pd
import pytest
from following import RHO, assert_right, average, fit, follow, of, people, raising, without

import tivac_pm as tv
from tivac_pm.study.sampling import draw_weighted
from tivac_pm.support.remarks import Code


def width(result):
    return float((result.rho_upper - result.rho_lower).mean())


@of(Code.FEW_CLUSTERS)
def test_a_few_sites_can_be_described_for_themselves(code):
    data = people().eval("site = (id // 2) % 4\ny1 = y1 + site\ny2 = y2 + site")
    before = raising(code, fit, data, cluster="site", covariates="arm", smoothing="cv")
    assert before.folds == 4
    assert "add 'site' to `adjust`" in before.warnings
    after = without(code, fit, data, adjust=["site"], categorical=["site"], covariates="arm")
    assert_right(after)
    assert width(after) < width(before)


@of(Code.FEW_CLUSTERS)
def test_arms_that_were_assigned_by_site_keep_their_clusters(code):
    found = raising(code, fit, people().eval("site = id % 6"), cluster="site", covariates="arm")
    assert "6 in all; 3 where 'arm' is 'control'" in found.warnings
    assert "Keep `cluster` all the same" in found.warnings
    without(code, fit, people().eval("site = id % 12"), cluster="site", covariates="arm")


@of(Code.EXTREME_WEIGHTS)
def test_capped_weights_end_the_rule_of_one_subject(code):
    data = people().eval("w = 1 + id % 3 + 5000 * (id == 7)")
    data.loc[data.id == 7, "y2"] = -data.y2
    assert average(raising(code, fit, data, weights="w")) < RHO - 0.3
    capped = data.assign(w=data.w.clip(upper=data.w.quantile(0.99)))
    assert_right(without(code, fit, capped, weights="w"))


@of(Code.INFORMATIVE_VISITS)
@pytest.mark.parametrize("multilevel", [False, True])
def test_equal_weights_describe_people_where_the_closely_tied_come_often(code, multilevel):
    rng = np.random.default_rng(0)
    before, after = follow(code, draw_weighted("weights-equal", rng), multilevel=multilevel)
    assert tv.advice(before)["weights"] == "equal"
    assert average(before) > 0.45
    assert after.rho_lower.mean() < 0.35 < after.rho_upper.mean()
    assert average(after) < average(before) - 0.1
    without(code, fit, draw_weighted("weights-equal", rng, False), multilevel=multilevel)


@of(Code.INFORMATIVE_VISITS)
def test_visits_weights_end_a_change_that_comes_of_who_returns(code):
    rng = np.random.default_rng(0)
    tables = [draw_weighted("weights-drop-out", rng).eval(f"id = id + {400 * k}") for k in range(5)]
    data = pd.concat(tables)
    before = raising(code, fit, data, smoothing="cv")
    assert "the inverse of each visit's chance" in before.warnings
    assert tv.change(before, 0, 1).lower > 0
    after = tv.change(without(code, fit, data, smoothing="cv", weights="w"), 0, 1)
    assert after.lower < 0 < after.upper
