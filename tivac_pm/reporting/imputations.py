"""What is said of a fit that pools imputations."""

from collections.abc import Iterator

from tivac_pm.reporting.reading import Reading
from tivac_pm.results.pooled import at_times_with_data


def lines(reading: Reading) -> Iterator[str]:
    """For the summary."""
    attrs = reading.fit.attrs
    low, high = attrs["n_rows_fewest"], attrs["n_rows_most"]
    rows = f", of {low:,} to {high:,} rows each" if low < high else ""
    yield " ".join(
        [
            f"Imputations: {attrs['n_imputations']}{rows}, pooled by Rubin's rules.",
            *_fractions(reading, "is"),
            "Unless the imputation model let the correlation differ by time and by group, the "
            "differences here may be too small.",
        ]
    )


def methods(reading: Reading) -> Iterator[str]:
    """For a paper; nothing, of any other fit."""
    if not (m := reading.fit.attrs.get("n_imputations")):
        return
    yield (
        f"The model was fitted to each of {m} multiply imputed data sets, with the same knots, "
        "coding and families, and the coefficients were pooled by Rubin's rules."
    )
    if reading.has_bands:
        yield (
            "Bands, intervals and tests included the variance between imputations, with Barnard "
            "and Rubin's degrees of freedom; tests of several coefficients used the pooled Wald "
            "statistic, D1."
        )
    yield from _fractions(reading, "was")


def _fractions(reading: Reading, verb: str) -> Iterator[str]:
    if "missing_information" in reading.fit:
        fraction = reading.fit["missing_information"]
        ends = dict.fromkeys(f"{float(each):.2f}" for each in (fraction.min(), fraction.max()))
        yield (
            f"The fraction of missing information {verb} {' to '.join(ends)} for averages over "
            f"time, and up to {at_times_with_data(reading.fit).max():.2f} at one time."
        )
