"""The table of the covariates' effects, as differences in rho."""

import math
from collections.abc import Iterator
from dataclasses import astuple
from typing import Any

import pandas as pd

from tivac_pm.errors import joined
from tivac_pm.reporting.comparisons import Comparison, Effect
from tivac_pm.reporting.document import Panel, Table
from tivac_pm.reporting.effect_sentences import (
    effect_name,
    is_clear,
    periods_phrase,
)
from tivac_pm.reporting.reading import Reading
from tivac_pm.reporting.wording import aligned, is_amount, value_of

_COLUMNS = [
    *("comparison", "covariate", "value", "versus"),
    *("difference", "lower", "upper", "p_average", "p_zero", "p_constant", "periods"),
]


def effects(reading: Reading) -> Table | None:
    """For each covariate its joint test, if it has several curves, and then its comparisons."""
    words = reading.words
    if not reading.effects:
        return None
    cells: list[list[Any]] = []
    rows: list[tuple[Any, ...]] = []
    for effect in reading.effects:
        name = effect_name(reading, effect)
        if effect.is_joint and reading.has_bands:
            label = f"{name}: {'interaction' if len(effect.covariates) > 1 else 'joint test'}"
            tests = astuple(effect.tests)
            cells.append([label, "", *map(words.p_cell, tests[::2])])
            rows.append((label, name, None, None, math.nan, math.nan, math.nan, *tests, ""))
        for each in effect.comparisons:
            label, tests = _label(reading, effect, each), astuple(each.tests)
            cells.append([label, each.average, *map(words.p_cell, tests[::2])])
            values = (group.at[effect.covariates[0].name] for group in (each.a, each.b))
            difference = astuple(each.average)[:3]
            rows.append((label, name, *values, *difference, *tests, periods_phrase(reading, each)))
    if not cells:
        return None
    tested = (f"{test} ({words.p_name})" for test in ("On average", "Group by time"))
    panel = Panel(["Comparison", "Average difference", *tested], aligned(cells))
    return Table(
        "effects",
        f"Effects on the {words.quantity}",
        [panel if reading.has_bands else panel.columns([1])],
        pd.DataFrame(rows, columns=_COLUMNS, dtype=object).astype(
            dict.fromkeys(_COLUMNS[4:-1], float)
        ),
        [*_periods(reading), *_notes(reading)],
    )


def _label(reading: Reading, effect: Effect, comparison: Comparison) -> str:
    (covariate,) = effect.covariates
    a, b = (value_of(covariate, group.code) for group in (comparison.a, comparison.b))
    return f"{reading.spec.label(covariate.name)}: {a} vs {b}"


def _periods(reading: Reading) -> Iterator[str]:
    """When groups differ. Pairs are searched only once a test has found something."""
    words = reading.words
    for effect in (each for each in reading.effects if is_clear(reading, each)):
        for each in effect.comparisons:
            if each.periods and not effect.covariates[0].dial:  # a clock's holds at all times
                yield (
                    f"For {reading.name(each.a)}, compared with {reading.name(each.b)}, the "
                    f"{words.quantity} was clearly {periods_phrase(reading, each)}."
                )


def _notes(reading: Reading) -> Iterator[str]:
    words, spec = reading.words, reading.spec
    sentences = [f"A difference is the first group's {words.quantity} minus the second's."]
    if reading.has_bands:
        sentences.append(
            f"In brackets is its {words.interval_name}. The tests ask whether the groups differ on "
            "average, and whether their difference in Fisher's z changes over time."
        )
    if reading.has_bands and any(len(each.comparisons) > 1 for each in reading.effects):
        sentences.append(
            "A joint test allows for all of a covariate's comparisons; the rows under it do not."
        )
    if reading.quotable.gaps and any(_periods(reading)):
        sentences.append("The periods above stop where a group has too few subjects.")
    if constant := dict.fromkeys(words.effect(t.name) for t in spec.coding.terms if t.constant):
        sentences.append(f"The effect of {joined(constant)} was assumed not to change.")
    compared = [each.comparisons[0].a for each in reading.effects if each.comparisons]
    amounts = [
        spec.label(group.covariate.name)
        for group in compared
        if group.covariate and is_amount(group.covariate) and group.code in group.covariate.shown
    ]
    if amounts:
        sentences.append(f"The values of {joined(amounts)} are quartiles.")
    if len(spec.coding.covariates) > 1 and reading.others == "average":
        sentences.append(
            "Both groups are given the whole sample's mix of the other covariates, so a difference "
            "need not be that between the groups' own averages."
        )
    elif len(spec.coding.covariates) > 1:
        sentences.append(f"Other covariates are held at {words.typical(spec.coding.covariates)}.")
    yield " ".join(sentences)
