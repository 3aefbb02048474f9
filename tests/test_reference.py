"""Values from a literal transcription of the paper, and from R's VGAM."""

import numpy as np
import pandas as pd
import pytest

import tivac_pm as tv
from support import SHARED, needs_shared

pytestmark = [needs_shared, pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")]

FILES = {
    "seasonal.csv": (("y1", "y2"), "t", "id", "x", [0, 1]),
    "nghs.csv": (("SBP", "DBP"), "AGE", "ID", "RACE", [1, 2]),
    "framingham.csv": (("SYSBP", "DIABP"), "AGE", "RANDID", "SEX", [1, 2]),
}


def check(rows, margins, tolerance, **smoothing):
    first = rows.iloc[0]
    outcomes, time, subject, group, levels = FILES[first.file]
    fit = tv.Model(
        tv.read(SHARED / "data" / first.file),
        outcomes,
        time,
        subject,
        [group],
        categorical=[group],
        margins=margins,
        spline=tv.Spline(segments=first.segments),
    ).fit_map(**smoothing, band=None, progress=False)
    rho = tv.correlation(fit, {group: levels}, rows.time[:11]).rho
    np.testing.assert_allclose(rho.values.ravel(), rows.rho, rtol=0, atol=tolerance)
    assert fit.loglik == pytest.approx(first.loglik, abs=1e-3)


def test_every_case_of_the_papers_estimator_matches():
    cases = pd.read_csv(SHARED / "reference" / "paper.csv").groupby("case")
    assert len(cases) >= 2
    for _, rows in cases:
        check(rows, "paper", 1e-6, smoothing=rows[["lambda0", "lambda1"]].iloc[0].tolist())


def test_every_joint_fit_by_vgam_matches():
    cases = pd.read_csv(SHARED / "reference" / "vgam.csv").groupby("case")
    assert len(cases) >= 4
    for _, rows in cases:
        check(rows, rows.margins.iloc[0], 1e-5, smoothing=0, margin_smoothing=0)
