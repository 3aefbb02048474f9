"""A comparison of two fits, and a sensitivity analysis, for the terminal."""

import json
from typing import TextIO

import pandas as pd
import xarray as xr

from tivac_pm.cli.narrative import warning_lines
from tivac_pm.cli.terminal import inert, paragraph, table
from tivac_pm.results.tables import summary


def narrate_comparison(comparison: pd.DataFrame, stream: TextIO) -> str:
    """What ``--method both`` adds."""
    rows = [["term", "largest gap (SEs)", "NUTS band / MAP band", "significance differs"]]
    for term, row in comparison.iterrows():
        where = row["disagreement_periods"] if pd.notna(row["disagreement"]) else "no MAP band"
        rows.append([str(term), f"{row['max_gap_se']:.2f}", f"{row['width_ratio']:.2f}", where])
    return "\n".join([paragraph("The two fits compared", stream), "", *table(rows)])


def narrate_sensitivity(result: xr.Dataset, stream: TextIO) -> str:
    """What ``tivac sensitivity`` prints."""
    spec, moved = json.loads(result.attrs["spec"]), summary(result)
    title = f"Sensitivity to the prior: {' and '.join(spec['outcomes'])} over {spec['time']}"
    baseline = (
        f"The baseline has bend={result.attrs['bend']:g}, "
        f"penalty_order={spec['basis']['penalty_order']} and segments={spec['basis']['segments']}. "
        "Each other setting changes one of those. The shift is the curve's largest, in posterior "
        "SDs, and the band's width is relative to the baseline's."
    )
    lines = [inert(title), "", paragraph(baseline, stream, "  ")]
    for term in result["term"].values:
        rows = [["setting", "shift", "width", f"significant for {spec['time']}"]]
        for setting, row in moved.xs(term, level="term").iterrows():
            numbers = f"{row['max_gap_se']:.2f}", f"{row['width_ratio']:.2f}"
            rows.append([str(setting), *numbers, row["periods"]])
        prior, likelihood = (
            float(result[f"{part}_sensitivity"].sel(term=term)) for part in ("prior", "likelihood")
        )
        power = (
            f"Power-scaling sensitivity: prior {prior:.3f} (above 0.05 is notable), "
            f"likelihood {likelihood:.3f}."
        )
        lines += [
            "",
            f"  {inert(str(term))}",
            *table(rows, "    "),
            paragraph(power, stream, "    "),
        ]
    return "\n".join([*lines, *warning_lines(result, stream)])
