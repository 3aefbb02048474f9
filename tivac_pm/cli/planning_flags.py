"""The arguments of ``tivac power``, and their way to the library."""

import argparse
from typing import Any

from tivac_pm.cli.flag_kinds import many
from tivac_pm.errors import TivacError
from tivac_pm.support.options import LEVEL, SEED, PowerOptions

_MOST_IN_A_RANGE = 10_000


def of_power(parser: argparse.ArgumentParser) -> None:
    """The study that is planned, and what is asked of it."""
    parser.add_argument(
        "file", nargs="?", metavar="PILOT", help="a pilot's result.nc, in place of --curves"
    )
    add = parser.add_argument_group("the study").add_argument
    add(
        "--curves",
        **many("GROUP=R,R"),
        help="each group's true correlation: at each time (treated=0.3,0.4,0.5), at all times "
        "(control=0.3), or in a straight line (treated=0.3..0.5)",
    )
    add("--times", **many("TIME"), help="the schedule of the visits; 1..30 is 1, 2 and so on to 30")
    add(
        "--dropout",
        type=float,
        **many("SHARE"),
        help="the share who have left by the last time, or by each time (default: 0)",
    )
    for flag, metavar, purpose in (
        ("--missed", "SHARE", "the share of the other visits that are missed"),
        ("--icc", "R", "each outcome's intraclass correlation"),
        ("--autocorrelation", "R", "the correlation of a subject's swings from visit to visit"),
    ):
        add(flag, type=float, metavar=metavar, help=f"{purpose} (default: 0)")
    add(
        "--multilevel",
        action="store_true",
        help="the curves are within subjects, and the model will have two levels (default: they "
        "are the total correlation at a visit)",
    )
    add("--allocation", type=float, **many("N"), help="the groups' relative sizes (default: equal)")
    add("--by", metavar="COLUMN", help="the pilot's covariate whose groups are compared")
    add = parser.add_argument_group("the question").add_argument
    add(
        "--subjects",
        type=int,
        **many("N"),
        help="the numbers to try, of subjects in all (default: up to as many as are needed)",
    )
    add(
        "--target",
        type=float,
        metavar="P",
        help=f"the power that is wanted (default: {PowerOptions.target})",
    )
    add(
        "--level",
        type=float,
        metavar="P",
        help=f"the confidence level; tests reject at one less this (default: {LEVEL})",
    )
    add("--seed", type=int, metavar="N", help=f"fixes the random draws (default: {SEED})")


def times_of(words: list[str]) -> list[float | str]:
    """Numbers, ranges, and the names of a pilot's visits."""
    found: list[float | str] = []
    for word in (part for each in words for part in each.split(",")):
        try:
            first, *last = map(float, word.split("..", 1))
        except ValueError:
            found.append(word)
            continue
        if last and not 0 < last[0] - first <= _MOST_IN_A_RANGE:
            raise TivacError(f"In --times, {word!r} is no range such as 1..30.")
        found += [first + k for k in range(int(last[0] - first) + 1 if last else 1)]
    return found


def curves_of(words: list[str], times: list[Any]) -> dict[str, Any]:
    """By group. One curve needs no name."""
    found: dict[str, Any] = {}
    for word in words:
        name, _, text = word.rpartition("=")
        try:
            values = [float(each) for each in text.split(".." if ".." in text else ",")]
        except ValueError:
            values = []
        is_line = ".." in text
        if not values or name in found or (not name and len(words) > 1) or (is_line and values[2:]):
            raise TivacError(
                f"--curves takes one GROUP=VALUES for each group, as in control=0.3 "
                f"treated=0.3,0.4,0.5, not {word!r}."
            )
        if is_line and all(isinstance(t, float) for t in times) and len(set(times)) > 1:
            slope = (values[1] - values[0]) / (max(times) - min(times))
            values = [values[0] + slope * (time - min(times)) for time in times]
        found[name or "all"] = values[0] if len(values) == 1 else values
    return found
