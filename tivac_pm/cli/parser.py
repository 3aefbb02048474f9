"""The commands and their arguments. A flag that is not given leaves the library's default."""

import argparse
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, get_args

from tivac_pm._version import __version__
from tivac_pm.cli import model_flags, planning_flags
from tivac_pm.cli.demos import DEMOS
from tivac_pm.cli.flag_kinds import Add, many
from tivac_pm.errors import TivacError, listing
from tivac_pm.support.choices import FigureFormat

_USAGE = "%(prog)s FILE --outcomes A B --time COLUMN --subject COLUMN [options]"

# ``add_parser``, which makes one command's parser.
NewCommand = Callable[..., argparse.ArgumentParser]


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its start.
        super().__init__(allow_abbrev=False, argument_default=argparse.SUPPRESS, **settings)

    def error(self, message: str) -> NoReturn:
        raise TivacError(f"{message}. See '{self.prog} --help'.")


def parse(words: Sequence[str] | None) -> dict[str, Any]:
    """The arguments that were given, by name."""
    given = vars(build().parse_args(words))
    times = given.get("time", [])
    if given["command"] not in ("report", "study", "demo", "rank", "power") and "file" not in given:
        if len(times) < 2:
            raise TivacError(f"Name the data file, as in 'tivac {given['command']} visits.csv'.")
        given["file"] = times.pop()  # in `--time age visits.csv`, the flag took both words
    if len(times) > 2:
        raise TivacError(f"--time takes one column or two, not {listing(times)}.")
    return given


def build() -> argparse.ArgumentParser:
    """The parser of ``tivac`` and its commands."""
    parser = _Parser(
        prog="tivac",
        description="How the correlation of two repeated measures changes over time, and for whom.",
        epilog="To see it at work, run 'tivac demo'. For a command's options, add --help to it.",
    )
    parser.add_argument("--version", action="version", version=f"tivac-pm {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for add_command in (
        _fit,
        _check,
        _sensitivity,
        _screen,
        _lags,
        _network,
        _pool,
        _rank,
        _power,
        _report,
        _study,
        _demo,
    ):
        add_command(commands.add_parser)
    return parser


def _fit(new_command: NewCommand) -> None:
    parser = new_command(
        "fit",
        help="estimate the correlation over time from a file of visits",
        description="Estimate how the correlation changes over time, and print what was found. "
        "Add --out to save a report, with its tables and figures.",
        usage=_USAGE,
        epilog="example: tivac fit visits.csv --outcomes phq9 gad7 --time age --subject id "
        "--covariates sex --out results",
    )
    _file_and_model(parser)
    add = parser.add_argument_group("fitting").add_argument
    add(
        "--method",
        choices=("map", "nuts", "both"),
        help="map is the usual fit, with confidence bands; nuts is Bayesian, and slower; both "
        "runs the two and compares them (default: map)",
    )
    model_flags.smoothing_of_either_engine(add)
    model_flags.of_any_fit(add)
    model_flags.of_map(parser)
    model_flags.of_nuts(parser)
    _output(parser)(
        "--per-subject",
        action="store_true",
        help="with two levels, also save each subject's own correlation, levels and slopes, beside "
        "their id",
    )


def _check(new_command: NewCommand) -> None:
    parser = new_command(
        "check",
        help="show how a file is read, without fitting anything",
        description="Show how a file is read. If you name its columns, also show which rows a fit "
        "would use.",
        usage="%(prog)s FILE [--outcomes A B --time COLUMN --subject COLUMN] [options]",
    )
    _file_and_model(parser, required=False)


def _sensitivity(new_command: NewCommand) -> None:
    parser = new_command(
        "sensitivity",
        help="see whether a Bayesian fit depends on its prior",
        description="Repeat a Bayesian fit under several priors, and show what changes.",
        usage=_USAGE,
    )
    _file_and_model(parser)
    model_flags.of_any_fit(parser.add_argument_group("fitting").add_argument)
    model_flags.of_nuts(parser)
    add = parser.add_argument_group(
        "the other priors to try (give a flag without values to try none of that kind)"
    ).add_argument
    add(
        "--bends",
        nargs="*",
        type=float,
        metavar="B",
        help="other values of --bend (default: a quarter of it, and four times it)",
    )
    add(
        "--penalty-orders",
        nargs="*",
        type=int,
        metavar="N",
        help="other values of --penalty-order (default: 1 2 3)",
    )
    add(
        "--segment-counts",
        nargs="*",
        type=int,
        metavar="N",
        help="other values of --segments (default: half as many, and twice as many)",
    )
    add(
        "--null-sds",
        nargs="*",
        type=float,
        metavar="SD",
        help="other values of --null-sd (default: none)",
    )
    _output(parser)


def _screen(new_command: NewCommand) -> None:
    parser = new_command(
        "screen",
        help="try several covariates, one at a time",
        description="Fit a separate model for each covariate, and correct the p-values for the "
        "number tried (Holm's method).",
        usage=_USAGE.replace("[options]", "--covariates COLUMN ... [options]"),
    )
    _file_and_model(parser)
    _map_fitting(parser)
    _output(parser)


def _lags(new_command: NewCommand) -> None:
    parser = new_command(
        "lags",
        help="see how each of two measures predicts the other",
        description="Estimate how each measure now goes with each measure later, by the time "
        "between the visits.",
        usage=_USAGE.replace("[options]", "--max-lag TIME [options]"),
    )
    _file_and_model(parser)
    add = parser.add_argument_group("fitting").add_argument
    model_flags.of_lags(add)
    model_flags.smoothing_of_map(add)
    model_flags.of_work(add)
    _output(parser)


def _network(new_command: NewCommand) -> None:
    parser = new_command(
        "network",
        help="estimate the correlations among three or more measures",
        description="Estimate every pair's correlation over time, and what is left of it with "
        "the other measures held fixed.",
        usage=_USAGE.replace("A B", "A B C ..."),
    )
    _file_and_model(parser, several=True)
    add = parser.add_argument_group("fitting").add_argument
    model_flags.of_network(add)
    model_flags.smoothing_of_map(add)
    model_flags.of_any_fit(add)
    model_flags.of_map(parser)
    _output(parser)


def _pool(new_command: NewCommand) -> None:
    parser = new_command(
        "pool",
        help="fit multiply imputed data, and pool the fits",
        description="Fit the same model to each imputation, and pool the fits by Rubin's rules. "
        "Give one long table, as mice, SPSS, Stata or SAS write it; mice's own object in an R "
        "file; or a file for each imputation.",
        usage=_USAGE.replace("FILE", "FILE [FILE ...]"),
    )
    _file_and_model(parser)
    more = parser.add_argument(
        "more_files",
        nargs="*",
        action="extend",
        metavar="FILE",
        help="any other imputations, a file for each",
    )
    more.required = False
    add = parser.add_argument_group("imputations").add_argument
    add("--more-files", **many("FILE"), help="the same, if they do not follow the first FILE")
    add(
        "--imputation",
        metavar="COLUMN",
        help="the column that numbers them (default: .imp, Imputation_, _mi_m or _Imputation_)",
    )
    _map_fitting(parser)
    _output(parser)


def _rank(new_command: NewCommand) -> None:
    parser = new_command(
        "rank",
        help="choose among saved fits of the same rows",
        description="Order saved fits of the same rows by how well each would predict new "
        "subjects, by an information criterion that holds for dependent visits.",
        epilog="example: tivac rank levels/result.nc slopes/result.nc",
    )
    parser.add_argument(
        "results",
        nargs="+",
        metavar="RESULT",
        help="a result.nc that 'tivac fit' saved, or its folder; or NAME=RESULT, to name it",
    )
    _output(parser)


def _power(new_command: NewCommand) -> None:
    parser = new_command(
        "power",
        help="work out how many subjects a study needs",
        description="Work out the power of the usual fit's tests, and the subjects that they need, "
        "from the correlations that you expect or from a pilot's fit.",
        usage="%(prog)s (--curves GROUP=R,R ... --times TIME ... | PILOT) [options]",
        epilog="example: tivac power --curves control=0.3 treated=0.3,0.4,0.5 --times 0 4 12 "
        "--dropout 0.2 --icc 0.5",
    )
    planning_flags.of_power(parser)
    _output(parser)


def _report(new_command: NewCommand) -> None:
    parser = new_command(
        "report",
        help="make the report and the figures again from a saved result",
        description="Make the report and the figures from a saved result, without the data. They "
        "go beside the result unless you give --out. For the report alone, give an --out that "
        "ends in .html.",
    )
    parser.add_argument("file", metavar="RESULT", help="the result.nc that 'tivac fit' saved")
    add = parser.add_argument_group("output").add_argument
    _folder(add, "save the report and the figures in this folder")
    _figures(add)


def _study(new_command: NewCommand) -> None:
    parser = new_command(
        "study",
        help="test the method on simulated data",
        description="Test the method on simulated data, where the truth is known. If it is "
        "stopped, the same command carries on from where it was.",
    )
    add = parser.add_argument
    add(
        "which",
        nargs="?",
        default="paper",
        choices=("paper", "coverage"),
        help="paper repeats the paper's comparison of methods; coverage counts how often the "
        "bands hold the truth (default: paper)",
    )
    add("--quick", action="store_true", help="try only a few settings, twice each")
    add(
        "--replications",
        type=int,
        metavar="N",
        help="how many data sets to simulate for each setting (default: 50, or 200 for coverage)",
    )
    model_flags.of_work(add)
    add = parser.add_argument_group("output").add_argument
    _folder(add, "save the results in this folder (default: study-results)")
    _progress(add)


def _demo(new_command: NewCommand) -> None:
    parser = new_command(
        "demo",
        help="analyse example data, and show the command that does it",
        description="Analyse real data that come with the package, and show the command that "
        "does the same, for you to adapt.",
    )
    parser.add_argument(
        "example",
        nargs="?",
        default="pbc",
        choices=tuple(DEMOS),
        help="pbc follows patients with liver disease; wellbeing is a survey in six waves; diary "
        "is a daily diary (default: pbc)",
    )
    _output(parser)


def _file_and_model(
    parser: argparse.ArgumentParser, required: bool = True, several: bool = False
) -> None:
    file = parser.add_argument(
        "file",
        metavar="FILE",
        help="your data: CSV or other text, Excel, Parquet, SPSS, Stata, SAS or R (or - to read "
        "what is piped in)",
    )
    file.required = False  # ``parse`` looks for it after --time too
    model_flags.of_model(parser, required, several)
    add = parser.add_argument_group("reading the file (only if it is read wrongly)").add_argument
    add("--sheet", metavar="NAME", help="which sheet of a workbook, or which table of an R file")
    add("--encoding", metavar="NAME", help="the file's character set, such as cp1250")
    add("--delimiter", metavar="CHAR", help="what separates the columns, such as ';' or tab")
    add(
        "--decimal",
        choices=(".", ","),
        metavar="MARK",
        help="whether decimals are written with a point (.) or a comma (,)",
    )
    add("--skip", type=int, metavar="N", help="how many lines come before the columns' names")


def _map_fitting(parser: argparse.ArgumentParser) -> None:
    """For a command that makes several MAP fits."""
    add = parser.add_argument_group("fitting").add_argument
    model_flags.smoothing_of_map(add)
    model_flags.of_any_fit(add)
    model_flags.of_map(parser)


def _output(parser: argparse.ArgumentParser) -> Add:
    add = parser.add_argument_group("output").add_argument
    _folder(add, "save the results in this folder (default: print them, and save nothing)")
    _figures(add)
    _progress(add)
    return add


def _folder(add: Add, purpose: str) -> None:
    add("--out", metavar="FOLDER", help=purpose)
    add("--overwrite", action="store_true", help="replace earlier results in that folder")


def _figures(add: Add) -> None:
    add(
        "--figures",
        choices=(*get_args(FigureFormat), "none"),
        **many("FORMAT"),
        help="save the figures as svg, png or pdf files, or none (default: svg)",
    )


def _progress(add: Add) -> None:
    add("--no-progress", dest="progress", action="store_false", help="hide the progress bars")
