"""The one path from a table to a design."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, get_args

import numpy as np
import xarray as xr

from tivac_pm.data import checks, miscoding, unvarying, visits
from tivac_pm.data.answers import Scale
from tivac_pm.data.imputations import stacked_warnings
from tivac_pm.data.roles import Uses
from tivac_pm.data.table import missing_codes, read_visits
from tivac_pm.data.visits import Visits
from tivac_pm.design import coding, dependence, formula, mean_rows
from tivac_pm.design.adjustment import needless_adjustment_warnings, without_aliases
from tivac_pm.design.design import Design, extrapolation_warnings
from tivac_pm.design.identification import identified, require_apart_from_waves
from tivac_pm.design.margins import KINDS, MEAN
from tivac_pm.design.sampling import Sampling, sampling_warnings
from tivac_pm.design.spec import FamilySpec, Spec
from tivac_pm.design.spline import Spline, domain_of
from tivac_pm.design.waves import basis_for
from tivac_pm.errors import TivacError, nearest, option
from tivac_pm.families import choice
from tivac_pm.families.building import build_design
from tivac_pm.families.orders import order_warnings
from tivac_pm.families.remarks import family_warnings
from tivac_pm.files.reading import as_frame
from tivac_pm.support import arguments
from tivac_pm.support.choices import Link, Margins
from tivac_pm.support.options import DataOptions, MapOptions, ModelOptions
from tivac_pm.support.remarks import Remark

_LONGEST_LABEL = 40


@dataclass(frozen=True)
class Prepared:
    """The rows, their design, and what the user should hear about either.

    ``visits`` has the covariates of the correlation, and ``rows`` those of ``adjust`` too.
    """

    visits: Visits
    design: Design
    warnings: list[Remark]
    rows: Visits


def split_options(
    front: str, given: Mapping[str, Any]
) -> tuple[DataOptions, ModelOptions, MapOptions]:
    """For a front that takes any argument of ``Model`` and of ``fit_map``."""
    known = [*DataOptions.names(), *ModelOptions.names(), *MapOptions.names()]
    for name in given:
        if name not in known:
            raise TivacError(f"{front} has no argument {name!r}. {nearest(name, known)}")
    return DataOptions.among(given), ModelOptions.among(given), MapOptions.among(given)


def prepare(data: Any, columns: DataOptions, model: ModelOptions) -> Prepared:
    """Check the options, read the rows, and learn the knots and the coding from them."""
    margins = arguments.choice("margins", model.margins, get_args(Margins))
    link = arguments.choice("link", model.link, get_args(Link))
    if not isinstance(model.spline, Spline | None):
        raise TivacError(f"{option('spline')} must be a tv.Spline, not {model.spline!r}.")
    asked = choice.requested(model.family, [*map(str, arguments.several(columns.outcomes))])
    rows, terms, adjust, notes = _read_visits(data, columns, asked)
    checks.require_information(_main(rows, terms.columns))
    levels, slopes, serial = (
        arguments.switch(name, getattr(model, name)) for name in ("multilevel", "slopes", "serial")
    )
    depending = dependence.member(levels or slopes or serial)
    untouched = columns.center_by is None and columns.transform is None
    families = choice.learn(asked, rows, untouched, depending.allows_shared_roles)
    spline, paper = model.spline or Spline(), not KINDS[margins].estimated
    plain = choice.at_face_value(families)
    fewer = rows if paper else unvarying.without(rows, terms.columns, plain, columns.transform)
    if fewer is not rows:
        rows, spline = fewer, replace(spline, domain=domain_of(spline, rows.time, rows.roles.time))
        checks.require_information(_main(rows, terms.columns))
        families = choice.learn(asked, rows, untouched, depending.allows_shared_roles)
    main = _main(rows, terms.columns)
    reference = arguments.mapping("reference", model.reference)
    coding.require_covariates("reference", list(reference), list(rows.covariates))
    spec = Spec(
        outcomes=rows.roles.outcomes,
        time=rows.roles.time,
        subject=rows.roles.subject,
        margins=margins,
        link=link,
        center_by=rows.roles.center_by,
        transform=columns.transform,
        missing=missing_codes(columns),
        clock=rows.clock,
        window=rows.roles.window,
        families=families,
        slopes=slopes,
        serial=serial,
        incomplete=columns.incomplete,
        layout={name: given for name, given in asdict(rows.roles.layout).items() if given},
        labels=_labels(rows, model.labels),
        basis=basis_for(spline, rows.time, rows.subject, rows.roles.time, paper),
        coding=coding.learn(
            terms,
            main.covariates,
            {name: category for name, category in reference.items() if name in terms.columns},
            arguments.names("constant", model.constant),
        ),
    )
    values = coding.values_of(main.covariates)
    weight = np.ones(len(main.y)) if main.weight is None else main.weight
    spec = replace(spec, mean_rows=mean_rows.learn(spec.coding, values, weight))
    spec = depending(spec).learn(main)
    spec = replace(spec, sampling=Sampling.of(main, spec.own_effects))
    if spec.own_effects:
        spec.sampling.require_of_subjects("A two-level model")
    choice.require_sensible(spec)
    if adjust.products:
        spec = replace(spec, adjust=_learn_adjustment(spec, rows, adjust, reference))
    design = build_design(spec, rows)
    require_apart_from_waves(design)
    warnings = [
        *notes,
        *checks.row_warnings(main),
        *sampling_warnings(main, spec.sampling),
        *family_warnings(spec, asked, rows),
        *order_warnings(spec, asked, rows),
        *miscoding.miscoding_warnings(rows),
        *extrapolation_warnings(design),
        *needless_adjustment_warnings(spec.adjust),
    ]
    return Prepared(main, design, warnings, rows)


def _main(rows: Visits, names: Sequence[str]) -> Visits:
    """A small site is no fault: only the covariates of the correlation get curves of their own."""
    return replace(rows, covariates={name: rows.covariates[name] for name in names})


def _learn_adjustment(
    spec: Spec, rows: Visits, adjust: formula.Formula, reference: dict[str, Any]
) -> coding.Coding:
    if not spec.margin_kind.estimated:
        raise TivacError(
            f"{option('margins', spec.margins)} fixes the means and SDs, so they cannot be "
            f"adjusted. Leave out {option('adjust')}, or pass {option('margins', 'smooth')}."
        )
    columns = {name: rows.covariates[name] for name in adjust.columns}
    chosen = {name: category for name, category in reference.items() if name in columns}
    learnt = coding.learn(adjust, columns, chosen, (), coding.MAX_ADJUST_TERMS)
    x = spec.coding.matrix(coding.values_of(rows.covariates), len(rows.y))
    free = identified(spec, x, rows.time, coding.groups_of(rows.covariates))
    return without_aliases(learnt, columns, free if MEAN in spec.margin_kind.smooth else x[:, :1])


def prepare_again(data: Any, fit: xr.Dataset, spec: Spec) -> Prepared:
    """A table, read and coded as it was for this result."""
    known = [*spec.coding.covariates, *(spec.adjust.covariates if spec.adjust else ())]
    covariates = {each.name: each for each in known}.values()
    columns = DataOptions(
        spec.outcomes,
        subject=spec.subject,
        covariates=[each.name for each in covariates],
        categorical=[each.name for each in covariates if each.categories is not None],
        center_by=spec.center_by,
        transform=spec.transform,
        missing=spec.missing,
        window=spec.window,
        incomplete=spec.incomplete,
        cluster=spec.sampling.cluster,
        weights=spec.sampling.weights,
        **spec.clock.options(spec.time),
        **spec.layout,
        drop_duplicates=visits.COPY in json.loads(fit.attrs["dropped"]),
    )
    asked = {
        name: each.spec for name, each in zip(spec.outcomes, choice.families_of(spec), strict=True)
    }
    amounts = tuple(each.name for each in covariates if each.categories is None)
    rows, _, _, notes = _read_visits(data, columns, asked, amounts)
    if any(reason.startswith(unvarying.REASON) for reason in json.loads(fit.attrs["dropped"])):
        names = [each.name for each in spec.coding.covariates]
        rows = unvarying.without(rows, names, choice.at_face_value(spec.families), spec.transform)
    return Prepared(rows, build_design(spec, rows), notes, rows)


def _read_visits(
    data: Any, columns: DataOptions, asked: Mapping[str, FamilySpec], amounts: tuple[str, ...] = ()
) -> tuple[Visits, formula.Formula, formula.Formula, list[Remark]]:
    """The rows, the formulas of the covariates and of ``adjust``, and notes on any reshaping."""
    table = as_frame(data)
    extra = None if columns.covariate_data is None else as_frame(columns.covariate_data)
    available = [*table.columns, *([] if extra is None else extra.columns)]
    terms = formula.parse(columns.covariates, available)
    adjust = formula.parse(columns.adjust, available, "adjust")
    used = tuple(dict.fromkeys(terms.columns + adjust.columns))
    categorical = arguments.names("categorical", columns.categorical)
    coding.require_covariates("categorical", categorical, used)
    uses = Uses(
        used,
        categorical + terms.categorical + adjust.categorical,
        amounts + terms.amounts + adjust.amounts,
        terms.derived + adjust.derived,
        tuple(name for name in used if name not in terms.columns),
    )
    ordered, orders = choice.may_be_ordinal(asked), choice.given_orders(asked)
    limits = choice.given_limits(asked)
    scales = {n: Scale(n in ordered, orders.get(n, ()), limits.get(n)) for n in asked}
    rows, notes = read_visits(table, extra, columns, uses, scales)
    return rows, terms, adjust, [*stacked_warnings(table, rows.roles.layout.select), *notes]


def _labels(rows: Visits, given: Any) -> dict[str, str]:
    """The user's labels for the columns that are used, or else the file's."""
    roles, labels = rows.roles, arguments.mapping("labels", given)
    used = [*roles.outcomes, roles.time, roles.subject, *roles.covariates]
    used += [name for name in (roles.cluster, roles.weights) if name and name in rows.labels]
    dials = {name: each.dial.label for name, each in rows.covariates.items() if each.dial}
    fitting = {name: label for name, label in rows.labels.items() if _fits_a_sentence(label)}
    known = fitting | dials | {name: str(label) for name, label in labels.items()}
    for name in labels:
        if name not in rows.labels and name not in used:
            raise TivacError(f"{option('labels')} names no column {name!r}. {nearest(name, used)}")
    return {name: known[name] for name in used if known.get(name, name) != name}


def _fits_a_sentence(label: str) -> bool:
    """Whether a file's label is a short phrase, and no question or form's heading."""
    return len(label) <= _LONGEST_LABEL and not re.search(
        r"[?:;!\n]|\s[-\u2013\u2014/|]\s|\.(\s|$)", label
    )
