"""The arguments of ``fit_nuts``, checked before any work is done."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import xarray as xr

from tivac_pm.bayesian.priors import Priors
from tivac_pm.design import smoothing as lambdas
from tivac_pm.design.design import Design
from tivac_pm.design.margins import ETA
from tivac_pm.errors import TivacError, listing, option
from tivac_pm.results.schema import spec_of
from tivac_pm.support import arguments
from tivac_pm.support.choices import Sampler
from tivac_pm.support.options import NutsOptions
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats

BENDS = (1e-6, 1e6)
_MOST_VALUES = 200_000_000  # 1.6 GB of draws


@dataclass(frozen=True)
class NutsPlan:
    """The priors and the sampler's settings."""

    priors: Priors
    draws: int
    tune: int
    chains: int
    sampler: str
    target_accept: float
    sampler_options: dict[str, Any]
    robust: bool
    level: float
    seed: int

    @classmethod
    def check(cls, design: Design, given: NutsOptions) -> "NutsPlan":
        """Refuse a wrong argument, with a message that names it."""
        if not isinstance(given.robust, bool | np.bool_):
            raise TivacError(f"{option('robust')} must be True or False, not {given.robust!r}.")
        plan = cls(
            check_priors(design, given),
            arguments.integer("draws", given.draws, 10, 1_000_000),
            arguments.integer("tune", given.tune, 10, 1_000_000),
            arguments.integer("chains", given.chains, 1, 64),
            arguments.choice("sampler", given.sampler, get_args(Sampler)),
            arguments.number("target_accept", given.target_accept, above=0, below=1),
            dict(given.sampler_options),
            bool(given.robust) or design.freedom is not None,
            arguments.number("level", given.level, above=0, below=1),
            arguments.seed(given.seed),
        )
        width = (design.x.shape[1] + design.adjustment.x.shape[1]) * max(
            len(design.predictors) * design.spec.basis.size, 201
        )
        if plan.chains * plan.draws * width > _MOST_VALUES:
            raise TivacError(
                f"{plan.chains * plan.draws:,} draws are too many to hold for this model: "
                f"the limit is {_MOST_VALUES // width:,}. Lower {option('draws')}."
            )
        return plan

    def option_warnings(
        self, design: Design, margin_smoothing: Any, workers: Any
    ) -> Iterator[Remark]:
        """Warn of each argument that was set but has nothing to act on."""
        margins = design.spec.margins
        yield from self.priors.option_warnings(design)
        if margin_smoothing is not None and not design.spec.margin_kind.smooth:
            yield Remark(
                Code.IGNORED_OPTION,
                f"{option('margin_smoothing')} is ignored with {option('margins', margins)}.",
                "margin_smoothing",
            )
        if self.sampler == "pymc" and workers not in (None, 1):
            yield Remark(
                Code.IGNORED_OPTION,
                f"{option('workers')} is ignored: PyMC's sampler runs one chain at a time.",
                "workers",
            )


def check_priors(design: Design, given: NutsOptions) -> Priors:
    """Read the arguments that set the priors."""
    smoothing, margin_smoothing, bend, null_sd = (
        given.smoothing,
        given.margin_smoothing,
        given.bend,
        given.null_sd,
    )
    margins = [predictor.name for predictor in design.predictors[1:]]
    fixed: dict[str, Floats] = {}
    on_lambda, n_terms = None, design.x.shape[1]
    if isinstance(smoothing, xr.Dataset):
        fixed = _from_result(design, smoothing)
    elif isinstance(smoothing, str):
        arguments.choice("smoothing", smoothing, ["prior"])
    elif _is_distribution(smoothing):
        on_lambda = _positive("smoothing", smoothing)
    else:
        fixed = dict.fromkeys(margins, np.full(n_terms, np.nan))
        fixed["eta"] = lambdas.per_term(design, smoothing)

    if margin_smoothing is not None:
        fixed = {name: values for name, values in fixed.items() if name == "eta"}
        if not isinstance(margin_smoothing, str):
            value = lambdas.one_lambda("margin_smoothing", margin_smoothing)
            fixed |= dict.fromkeys(margins, np.full(n_terms, value))
        elif arguments.choice("margin_smoothing", margin_smoothing, ["prior", "reml"]) == "reml":
            fixed |= dict.fromkeys(margins, np.full(n_terms, np.nan))
    if not design.spec.basis.can_bend:  # two waves: every lambda gives the same model
        fixed, on_lambda = dict.fromkeys([ETA, *margins], np.zeros(n_terms)), None
        fixed[ETA] = np.where([term.constant for term in design.spec.coding.terms], np.inf, 0.0)
    setup = lambdas.setup_for(design, given.coding, smoothing, margin_smoothing)
    for values in fixed.values():
        lambdas.require_shared(design, setup, values)
    return Priors(
        fixed,
        check_bend(bend),
        on_lambda,
        None if null_sd is None else arguments.number("null_sd", null_sd, above=0),
        setup,
        check_own(design, given.priors),
    )


def check_bend(bend: Any) -> Any:
    """A number, or a distribution."""
    return (
        _positive("bend", bend)
        if _is_distribution(bend)
        else arguments.number("bend", bend, *BENDS)
    )


def check_own(design: Design, given: Any) -> dict[str, Any]:
    """Read the argument ``priors``."""
    known = [
        *design.spec.dependence.prior_names,
        *(["threshold"] if design.intervals.free.any() else []),
    ]
    if not isinstance(own := {} if given is None else given, Mapping):
        raise TivacError(
            f"{option('priors')} must map names to distributions, such as "
            '{"between_sd": pm.HalfNormal.dist(2)}.'
        )
    for name, distribution in own.items():
        if name not in known:
            choices = (
                f"It has {listing(known)}."
                if known
                else "That takes two levels, or an ordinal outcome with four values or more."
            )
            raise TivacError(
                f"{option('priors')} names {name!r}, which this model does not have. {choices}"
            )
        shapes = [(), *([(2,)] if name.endswith("_sd") else [])]
        if not _is_continuous(distribution) or distribution.type.shape not in shapes:
            raise TivacError(
                f"The prior for {name!r} must be one continuous distribution, made with .dist(), "
                "such as pm.HalfNormal.dist(2). An SD's may have a shape of 2, for the two "
                "outcomes."
            )
    return dict(own)


def _from_result(design: Design, fit: xr.Dataset) -> dict[str, Floats]:
    if parts := spec_of(fit).differences(design.spec):
        raise TivacError(
            f"The result given as {option('smoothing')} differs from this model in its "
            f"{' and '.join(parts)}, so its lambdas mean something else here."
        )
    of_margins = {
        p.name: fit[f"{p.role}_smoothing"].to_numpy()[p.outcome]
        for p in design.predictors
        if p.outcome is not None
    }
    return {ETA: fit["smoothing"].to_numpy(), **of_margins}


def _is_distribution(value: Any) -> bool:
    return hasattr(value, "owner") and hasattr(value, "type")


def _is_continuous(distribution: Any) -> bool:
    from pymc.distributions.distribution import SymbolicRandomVariable
    from pytensor.tensor.random.op import RandomVariable

    op = getattr(getattr(distribution, "owner", None), "op", None)
    is_random = isinstance(op, RandomVariable | SymbolicRandomVariable)
    return is_random and not distribution.name and distribution.dtype.startswith("float")


def _positive(name: str, distribution: Any) -> Any:
    import pymc as pm
    from pymc.distributions.transforms import _default_transform

    from tivac_pm.graph.building import building

    with building():
        usable = (
            _is_continuous(distribution)
            and not distribution.ndim
            and _default_transform(distribution.owner.op, distribution) is not None
            and not (pm.draw(distribution, 200, random_seed=0) < 0).any()
        )
    if not usable:
        raise TivacError(
            f"A prior for {option(name)} must be one continuous distribution on positive numbers, "
            "made with .dist(), such as pm.Gamma.dist(2, 0.1)."
        )
    return distribution
