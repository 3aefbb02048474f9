"""Slopes are straight, so a bend that both outcomes share is read as a closer tie."""

import numpy as np
import pandas as pd
import pytest

import tivac_pm as tv


@pytest.mark.slow
def test_the_summary_says_that_a_late_decline_can_pass_for_a_change():
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(400), 7)
    age = rng.uniform(65, 80, 400)[subject] + 2.5 * np.tile(np.arange(7), 400)
    decline = 0.3 * (age - rng.uniform(80, 105, 400)[subject]).clip(0)
    y = rng.normal(size=(400, 2))[subject] + rng.normal(0, 0.6, (2800, 2)) - decline[:, None]
    data = pd.DataFrame({"id": subject, "age": age, "a": y[:, 0], "b": y[:, 1]})
    model = tv.Model(data, ("a", "b"), "age", "id", slopes=True, spline=tv.Spline(segments=5))
    fit = model.fit_map("reml", band="sandwich", progress=False)
    assert tv.change(fit, 70, 90)["lower"] > 0
    assert "bends in subjects' own trends" in " ".join(str(tv.describe(fit)).split())
