"""All that defines a model apart from its rows. A result carries it as JSON."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any

from tivac_pm.data.clock import Clock
from tivac_pm.design.coding import Coding, as_named, as_stored
from tivac_pm.design.dependence import Dependence, member
from tivac_pm.design.margins import KINDS, MarginKind
from tivac_pm.design.mean_rows import MeanRows
from tivac_pm.design.sampling import Sampling
from tivac_pm.design.spline import Basis
from tivac_pm.design.waves import WaveBasis
from tivac_pm.support.choices import Incomplete, Link, Margins, Transform
from tivac_pm.support.types import Category

# rho = tanh(LINK_SLOPE * eta). The paper defines rhobit in section 2 and uses atanh after that.
LINK_SLOPE: dict[Link, float] = {"atanh": 1.0, "rhobit": 0.5}


@dataclass(frozen=True)
class FamilySpec:
    """One outcome's family. ``reason`` says why it was chosen, if the data chose it."""

    name: str = "normal"
    # An ordinal outcome's codes, any words for them, and any order that the user gave.
    categories: tuple[float, ...] = ()
    words: tuple[str, ...] = field(default=(), compare=False)
    order: tuple[str, ...] = field(default=(), compare=False)
    # The floor and the ceiling of all rows; or the columns that have each row's.
    lower: float | None = None
    upper: float | None = None
    columns: tuple[str, ...] = ("", "")
    # The least and the most of the limits at which rows were censored, if rows have their own.
    floors: tuple[float, ...] = ()
    ceilings: tuple[float, ...] = ()
    # The pooled normal scores at a transform's knots; and a table from such scores to values.
    knots: tuple[float, ...] = field(default=(), compare=False)
    scores: tuple[float, ...] = field(default=(), compare=False)
    values: tuple[float, ...] = field(default=(), compare=False)
    reason: str = field(default="", compare=False)


@dataclass(frozen=True)
class Spec:
    """The user's choices, with the knots and the coding that they led to."""

    outcomes: tuple[str, ...]
    time: str
    subject: str
    margins: Margins
    link: Link
    center_by: str | None
    transform: Transform | None
    missing: tuple[Category, ...]
    basis: Basis
    coding: Coding
    clock: Clock = field(default_factory=Clock)
    window: tuple[float, ...] | None = None
    labels: dict[str, str] = field(default_factory=dict)
    adjust: Coding | None = None
    # Empty in the first format, whose outcomes are all normal.
    families: tuple[FamilySpec, ...] = ()
    incomplete: Incomplete = "drop"
    # The terms of the between-subject covariance. An ordinary model has none.
    between: tuple[int, ...] = ()
    slopes: bool = False
    serial: bool = False
    # With two levels, the usual gap between a subject's visits, and the usual follow-up.
    pace: tuple[float, ...] = field(default=(), compare=False)
    # Empty before the third format.
    mean_rows: MeanRows = field(default_factory=list, compare=False)
    # The options that gave the table a row for each visit, where the user gave any.
    layout: dict[str, Any] = field(default_factory=dict, compare=False)
    sampling: Sampling = field(default_factory=Sampling)

    @property
    def own_effects(self) -> int:
        """How many a subject has in each outcome: a level, and a slope."""
        return bool(self.between) + self.slopes

    @property
    def dependence(self) -> Dependence:
        return member(multilevel=bool(self.between))(self)

    @property
    def margin_kind(self) -> MarginKind:
        return KINDS[self.margins]

    @property
    def adjust_terms(self) -> list[str]:
        return [] if self.adjust is None else self.adjust.names[1:]

    @property
    def time_label(self) -> str:
        return self.clock.label(self.label(self.time))

    def label(self, column: str) -> str:
        """What to call a column in a figure or a table."""
        return self.labels.get(column, column)

    def differences(self, other: "Spec") -> list[str]:
        """The parts in which two models differ, among those that give theta its meaning."""

        def parts(spec: Spec) -> dict[str, object]:
            return {
                "outcomes": spec.outcomes,
                "terms": spec.coding.names,
                "constant effects": [term.constant for term in spec.coding.terms],
                "knots or penalty": spec.basis,
                "adjustment": spec.adjust_terms,
                "families": spec.families or (FamilySpec(),) * len(spec.outcomes),
                "levels": (spec.between, spec.slopes, spec.serial),
                "margins": spec.margins,
                "link": spec.link,
                "time scale": spec.clock,
                "clusters or weights": spec.sampling,
            }

        others = parts(other)
        return [name for name, value in parts(self).items() if value != others[name]]

    def to_json(self) -> str:
        return json.dumps(asdict(self, dict_factory=as_stored))

    @classmethod
    def from_json(cls, text: str) -> "Spec":
        fields = json.loads(text)
        basis = fields["basis"] | {"waves": tuple(fields["basis"].get("waves", ()))}
        nested = {
            "outcomes": tuple(fields["outcomes"]),
            "missing": tuple(fields["missing"]),
            "window": tuple(fields["window"]) if fields.get("window") else None,
            "between": tuple(fields.get("between", ())),
            "pace": tuple(fields.get("pace", ())),
            "sampling": Sampling(**fields.get("sampling", {})),
            "clock": Clock(**fields.get("clock", {})),
            "families": tuple(
                FamilySpec(
                    **as_named(each | {k: tuple(v) for k, v in each.items() if isinstance(v, list)})
                )
                for each in fields.get("families", ())
            ),
            "basis": (WaveBasis if basis["waves"] else Basis)(**basis),
            "coding": Coding.from_fields(fields["coding"]),
            "adjust": Coding.from_fields(fields["adjust"]) if fields.get("adjust") else None,
        }
        return cls(**(fields | nested))
