"""The flags that mirror the arguments of ``Model``, ``Spline``, ``fit_map`` and ``fit_nuts``.

A flag is named after its argument, and that alone passes it on. Each default that the help quotes
is the library's own.
"""

from argparse import ArgumentParser, BooleanOptionalAction
from typing import get_args

from tivac_pm.cli.flag_kinds import Add, many, number_or_word
from tivac_pm.support.choices import (
    BandKind,
    CodingKind,
    DateOrder,
    Incomplete,
    Link,
    Margins,
    Sampler,
    Transform,
)
from tivac_pm.support.options import (
    DEGREE,
    LEVEL,
    PENALTY_ORDER,
    SEED,
    SEGMENTS,
    DataOptions,
    LagOptions,
    MapOptions,
    ModelOptions,
    NutsOptions,
)


def of_model(parser: ArgumentParser, required: bool = True, several: bool = False) -> None:
    """The arguments of ``Model`` and ``Spline``."""
    _columns(parser.add_argument_group("what to analyse").add_argument, required, several)
    _times(parser.add_argument_group("time").add_argument)
    _preparation(parser.add_argument_group("preparing the data").add_argument)
    _sampling(parser.add_argument_group("clusters and weights").add_argument)
    _model(parser.add_argument_group("the model").add_argument)
    _spline(parser.add_argument_group("the curves' shape (seldom needed)").add_argument)


def _columns(add: Add, required: bool, several: bool) -> None:
    add(
        "--outcomes",
        nargs="+" if several else 2,
        required=required,
        metavar="COLUMN" if several else ("A", "B"),
        help="the columns of the "
        + (
            "3 to 20 measures, or 2 with --lag"
            if several
            else "two measures whose correlation you want"
        ),
    )
    add(
        "--time",
        nargs="+",
        required=required,
        metavar="COLUMN",
        help="the column that says when each visit was (a number, a date, a duration, or a name "
        "such as Week 4); or two columns, such as a date and a clock time",
    )
    add(
        "--subject",
        required=required,
        metavar="COLUMN",
        help="the column that says whose visit each row is",
    )
    add(
        "--covariates",
        **many("COLUMN"),
        help="columns that may change the correlation, such as sex or treatment; or one formula "
        'in quotes, such as "sex * dose"',
    )
    add(
        "--adjust",
        **many("COLUMN"),
        help="columns, or one formula in quotes, to allow for in the means and SDs only; for "
        'site, "spline(bmi)", a rhythm such as "cycle(day, 7)", or "first_visit()"',
    )
    add(
        "--categorical",
        **many("COLUMN"),
        help="columns whose numbers stand for groups, such as an arm coded 1 to 4",
    )
    add(
        "--reference",
        **many("COLUMN=LEVEL"),
        help="the group to compare the others with, such as arm=placebo (default: the first)",
    )
    add(
        "--labels",
        **many("COLUMN=TEXT"),
        help="what to call a column in figures and tables, such as phq9=Depression",
    )


def _times(add: Add) -> None:
    add(
        "--window",
        type=number_or_word,
        nargs=2,
        metavar=("FIRST", "LAST"),
        help="use only the visits between these two times or dates",
    )
    add(
        "--time-unit",
        metavar="UNIT",
        help="count dates, Unix times and durations in seconds, minutes, hours, days, weeks, "
        "months or years",
    )
    add(
        "--time-origin",
        metavar="START",
        help="count time from each subject's first visit (first-visit), from a column such as "
        "the date of birth, or from a fixed date or time",
    )
    add(
        "--time-order",
        **many("VISIT"),
        help="the names of the visits, first to last, where the names do not give their order",
    )
    add(
        "--date-order",
        choices=get_args(DateOrder),
        help="the order of day, month and year in dates such as 01/02/2024",
    )


def _preparation(add: Add) -> None:
    add("--missing", **many("CODE"), help='codes that mean "no value", such as 999')
    add(
        "--select",
        **many("COLUMN=VALUE"),
        help="use only the rows with these values, such as ANL01FL=Y; a column may be given twice, "
        "and DTYPE= means an empty cell",
    )
    add(
        "--value-column",
        metavar="COLUMN",
        help="in a file with a row for each measure, the column that holds the results "
        "(default: AVAL, value or the like)",
    )
    add(
        "--wide-pattern",
        metavar="FORM",
        help="in a file with a row for each subject, the form of the columns' names, if it is an "
        "unusual one, such as 'T{visit}_{name}_sum'",
    )
    add(
        "--covariate-data",
        metavar="FILE",
        help="take covariates from a second file, which has one row for each subject",
    )
    add(
        "--incomplete",
        choices=get_args(Incomplete),
        help="whether to use visits that have only one of the two measures "
        f"(default: {DataOptions.incomplete})",
    )
    add("--drop-duplicates", action="store_true", help="leave out rows that are copies of another")
    add(
        "--center-by",
        metavar="COLUMN",
        help="first subtract from both measures their average in each of these groups, such as "
        "each clinic; for each subject, use --multilevel",
    )
    add(
        "--transform",
        choices=get_args(Transform),
        help="analyse each measure's ranks, spread out as a normal curve; for skewed measures",
    )


def _sampling(add: Add) -> None:
    add(
        "--cluster",
        metavar="COLUMN",
        help="the site, school or family of each subject; the bands and tests then allow for "
        "subjects of one cluster being alike",
    )
    add(
        "--weights",
        metavar="COLUMN",
        help="sampling or inverse-probability weights; or 'equal', to count each subject alike "
        "however many visits they had",
    )


def _model(add: Add) -> None:
    add(
        "--family",
        **many("KIND"),
        help="what kind of measures they are: normal; ordinal (items, totals, yes or no; "
        "'ordinal:never<often' gives an order); censored (a floor or a ceiling; censored:0:27 "
        "gives the limits, and censored:lod a column of them); skewed (costs, laboratory values; "
        "with zeros, or limits as in skewed:0.3); count; student (heavy tails); or auto. Or one "
        f"for each, as in phq9=ordinal (default: {ModelOptions.family})",
    )
    add(
        "--multilevel",
        action="store_true",
        help="separate the correlation within a subject (when one measure is higher than usual, "
        "is the other?) from that between subjects (do people high in one tend to be high in the "
        "other?)",
    )
    add(
        "--slopes",
        action="store_true",
        help="as --multilevel, where people change at their own rates, as in most cohorts; also "
        "gives the correlation of those rates",
    )
    add(
        "--serial",
        action="store_true",
        help="as --multilevel, where close visits are more alike than distant ones, as in most "
        "diaries",
    )
    add(
        "--margins",
        choices=get_args(Margins),
        help="whether each measure's mean and SD may change with time and the covariates "
        "(smooth), only the mean may (mean), both stay the same (constant), or both are "
        "simply the sample's (paper) "
        f"(default: {ModelOptions.margins})",
    )
    add(
        "--constant",
        **many("COLUMN"),
        help="covariates whose effect you assume to be the same at all times",
    )
    add(
        "--link",
        choices=get_args(Link),
        help="the scale of the effects: Fisher's z (atanh), or twice that (rhobit) "
        f"(default: {ModelOptions.link})",
    )


def _spline(add: Add) -> None:
    add(
        "--segments",
        type=int,
        metavar="N",
        help=f"build each curve from this many pieces; more can follow finer detail "
        f"(default: {SEGMENTS}, or one from each scheduled wave to the next)",
    )
    add(
        "--spacing",
        type=float,
        metavar="TIME",
        help="make each piece this long, in place of giving --segments",
    )
    add(
        "--degree",
        type=int,
        metavar="N",
        help=f"1 for straight pieces, 2 for quadratic, 3 for cubic (default: {DEGREE})",
    )
    add(
        "--penalty-order",
        type=int,
        metavar="N",
        help="smooth each curve towards a flat line (1), a straight line (2) or a parabola (3) "
        f"(default: {PENALTY_ORDER})",
    )
    add(
        "--domain",
        type=float,
        nargs=2,
        metavar=("FIRST", "LAST"),
        help="draw the curves over this range of time (default: the first visit to the last)",
    )


def of_any_fit(add: Add) -> None:
    """The arguments that ``fit_map`` and ``fit_nuts`` share, but for ``smoothing``."""
    _level(add)
    add(
        "--margin-smoothing",
        type=number_or_word,
        metavar="HOW",
        help="how to choose the smoothness of the means and SDs: reml, prior (for a Bayesian "
        f"fit), or a penalty of your own (default: {MapOptions.margin_smoothing})",
    )
    add(
        "--coding",
        choices=get_args(CodingKind),
        help="smooth the curves so that no reference group or zero point matters (balanced), or "
        "each as it stands (given) (default: balanced; but given with --paper, or with penalties "
        "of your own)",
    )
    of_work(add)


def smoothing_of_either_engine(add: Add) -> None:
    """``smoothing``, for a command that can run both engines and names the terms."""
    add(
        "--smoothing",
        nargs="+",
        type=number_or_word,
        metavar="HOW",
        help="how to choose the curves' smoothness: cv (cross-validation), reml (faster), prior "
        "(for a Bayesian fit), or penalties of your own, one for all curves or one for each; cv "
        "leaves a few well-attended waves unsmoothed "
        f"(default: {MapOptions.smoothing}; for a Bayesian fit, {NutsOptions.smoothing})",
    )


def smoothing_of_map(add: Add) -> None:
    """``smoothing``, for a command whose models have different terms."""
    add(
        "--smoothing",
        type=number_or_word,
        metavar="HOW",
        help="how to choose the curves' smoothness: cv (cross-validation), reml (faster), or a "
        f"penalty of your own (default: {MapOptions.smoothing})",
    )


def of_work(add: Add) -> None:
    """What is random, and where the work is done."""
    add(
        "--seed",
        type=int,
        metavar="N",
        help=f"the same seed always gives the same result (default: {SEED})",
    )
    add(
        "--workers",
        type=int,
        metavar="N",
        help="how many of this computer's cores to use (default: all)",
    )
    add(
        "--scheduler",
        metavar="ADDRESS",
        help="send the refits to the Dask cluster at this address",
    )


def of_map(parser: ArgumentParser) -> None:
    """The arguments of ``fit_map`` alone."""
    add = parser.add_argument_group("the usual fit (--method map)").add_argument
    add(
        "--paper",
        action="store_true",
        help="follow the TiVAC paper exactly; the same as --margins paper --band nested",
    )
    add(
        "--band",
        choices=(*get_args(BandKind), "none"),
        help="how to work out the confidence bands: calibrated allows for the smoothing, nested "
        "is the paper's bootstrap, sandwich is quick and rough, and none skips them "
        f"(default: {MapOptions.band})",
    )
    _outer(add, MapOptions.outer)
    add(
        "--inner",
        type=int,
        metavar="N",
        help="with --band nested, how many times to resample each of those resamples "
        f"(default: {MapOptions.inner})",
    )
    _folds(add)


def of_lags(add: Add) -> None:
    """The arguments of ``fit_lags``, but for ``smoothing`` and the work."""
    add(
        "--max-lag",
        type=number_or_word,
        metavar="TIME",
        help="the longest time between two visits to look at, in the time's units or as in "
        '"1 prompt" and "3 hours" (default: the median follow-up)',
    )
    _nights(add)
    _level(add)
    _outer(add, LagOptions.outer)
    _folds(add)


def of_network(add: Add) -> None:
    """The arguments that ``network`` adds to a fit's."""
    add(
        "--lag",
        type=number_or_word,
        metavar="TIME",
        help="with two levels, also estimate what predicts what this much later, in the time's "
        'units or as in "1 prompt" and "3 hours"',
    )
    _nights(add)


def _nights(add: Add) -> None:
    add(
        "--nights",
        action=BooleanOptionalAction,
        help="whether to use pairs of visits that span a night (default: not where --time is a "
        "day and a prompt's number, and the lag is within a day)",
    )


def _level(add: Add) -> None:
    add(
        "--level",
        type=float,
        metavar="P",
        help=f"the confidence level of every interval and band (default: {LEVEL})",
    )


def _outer(add: Add, default: int) -> None:
    add(
        "--outer",
        type=int,
        metavar="N",
        help=f"how many times to resample the subjects (default: {default})",
    )


def _folds(add: Add) -> None:
    add(
        "--folds",
        type=int,
        metavar="N",
        help="split the subjects into this many groups for cross-validation "
        f"(default: {MapOptions.folds})",
    )


def of_nuts(parser: ArgumentParser) -> None:
    """The arguments of ``fit_nuts`` alone."""
    add = parser.add_argument_group("a Bayesian fit (--method nuts)").add_argument
    add(
        "--bend",
        type=float,
        metavar="B",
        help="how far you believe that a curve could stray from a straight line, on the scale of "
        f"the effects (default: {NutsOptions.bend:g})",
    )
    add(
        "--null-sd",
        type=float,
        metavar="SD",
        help="the prior SD of each curve's height and slope (default: no prior belief)",
    )
    add(
        "--priors",
        **many("NAME=DISTRIBUTION"),
        help="your own priors for between_sd, rho_between, slope_sd, rho_slopes or threshold, "
        'each in quotes, such as "between_sd=HalfNormal(5)" (default: no prior belief)',
    )
    add(
        "--robust",
        action="store_true",
        help="widen the bands to allow for one subject's visits being alike",
    )
    add(
        "--draws",
        type=int,
        metavar="N",
        help=f"how many draws to keep from each chain (default: {NutsOptions.draws})",
    )
    add(
        "--tune",
        type=int,
        metavar="N",
        help=f"how many warm-up steps each chain takes first (default: {NutsOptions.tune})",
    )
    add(
        "--chains",
        type=int,
        metavar="N",
        help=f"how many chains to run (default: {NutsOptions.chains})",
    )
    add(
        "--sampler",
        choices=get_args(Sampler),
        help=f"which program does the sampling (default: {NutsOptions.sampler})",
    )
    add(
        "--target-accept",
        type=float,
        metavar="P",
        help="raise this towards 1 if you are warned of divergences "
        f"(default: {NutsOptions.target_accept})",
    )
    add(
        "--max-treedepth",
        type=int,
        metavar="N",
        help="raise this if you are warned that the sampler's paths were cut short "
        "(default: the sampler's own, 10)",
    )
