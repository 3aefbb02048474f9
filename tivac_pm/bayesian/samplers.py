"""nutpie and PyMC's NUTS behind one call."""

import inspect
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.step_methods.hmc.base_hmc import BaseHMC
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from tivac_pm.bayesian.plan import NutsPlan
from tivac_pm.bayesian.target import Density, Target
from tivac_pm.errors import TivacError, nearest, option
from tivac_pm.graph.building import building
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats
from tivac_pm.support.waiting import own_bar
from tivac_pm.support.workers import Workers

# ArviZ's name for each statistic, and the others that the samplers use.
STATISTICS = {
    "diverging": (),
    "energy": (),
    "lp": ("logp",),
    "n_steps": (),
    "step_size": (),
    "tree_depth": ("depth",),
    "acceptance_rate": ("mean_tree_accept",),
    "reached_max_treedepth": ("maxdepth_reached",),
}
# Passed on, these would contradict fit_nuts's own arguments or change what comes back.
_RESERVED = {
    *("blocking", "cores", "init_mean", "num_chains", "num_draws", "num_tune", "progress_bar"),
    *("return_raw_trace", "sampler", "save_warmup", "zarr_store"),
    *("self", "vars", "model", "rng", "initial_point", "blocked", "dtype", "compile_kwargs"),
}


@dataclass(frozen=True)
class Chains:
    """The points and the sampler's statistics, each (chains, draws, ...)."""

    points: Floats
    statistics: dict[str, Any]


def available(plan: NutsPlan) -> tuple[NutsPlan, list[Remark]]:
    """The plan with a sampler that this machine has, and a warning if that is another."""
    try:
        if plan.sampler == "nutpie":
            import_module("nutpie")
    except ImportError as error:
        text = (
            f"nutpie cannot be loaded here ({error}), so PyMC's sampler stood in. It draws from "
            f"the same posterior, more slowly. To choose it, pass {option('sampler', 'pymc')}."
        )
        return replace(plan, sampler="pymc"), [
            Remark(Code.IGNORED_OPTION, text, "sampler", sampler="pymc")
        ]
    return plan, []


def sample(target: Target, plan: NutsPlan, workers: Workers) -> Chains:
    """Run the chains, from the mode with some jitter."""
    for name in _RESERVED.intersection(plan.sampler_options):
        raise TivacError(f"The sampler option {name!r} is set by fit_nuts, and cannot be passed.")
    with own_bar() if plan.sampler == "nutpie" else nullcontext():  # it draws past sys.stderr
        trace = (_nutpie if plan.sampler == "nutpie" else _pymc)(target, plan, workers)
    found = trace["sample_stats"]
    return Chains(
        trace["posterior"]["point"].to_numpy(),
        {
            name: found[next(each for each in (name, *others) if each in found)].to_numpy()
            for name, others in STATISTICS.items()
        },
    )


def _nutpie(target: Target, plan: NutsPlan, workers: Workers) -> Any:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    compiled = from_pyfunc(
        len(target.center),
        lambda: Density(target),
        lambda *_: lambda point: {"point": np.array(point)},
        [np.dtype(float)],
        [target.center.shape],
        ["point"],
        make_initial_point_fn=lambda seed: target.start(np.random.default_rng(seed)),
    )
    settings = dict(plan.sampler_options)
    if "max_treedepth" in settings:
        settings["maxdepth"] = settings.pop("max_treedepth")
    with _refusals("nutpie", plan.sampler_options):
        running = nutpie.sample(
            compiled,
            draws=plan.draws,
            tune=plan.tune,
            chains=plan.chains,
            cores=workers.count,
            seed=plan.seed,
            target_accept=plan.target_accept,
            save_warmup=False,
            progress_bar=workers.progress,
            blocking=False,  # or Ctrl-C would return the unfinished chains as if they were whole
            **settings,
        )
    try:
        return running.wait()
    except BaseException as error:
        running.cancel()
        if isinstance(error, RuntimeError):
            raise TivacError(f"The sampler failed: {str(error).splitlines()[0]}") from error
        raise


class _LogPosterior(Op):
    """From a point, to the log-posterior and its gradient."""

    def __init__(self, target: Target) -> None:
        self.density = Density(target)

    def make_node(self, point: Any) -> Apply:
        return Apply(self, [point], [pt.dscalar(), pt.dvector()])

    def perform(self, _node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0], outputs[1][0] = map(np.asarray, self.density(inputs[0]))

    def pullback(self, _inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [cotangents[0] * outputs[1]]  # only the value is ever differentiated

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback


def _pymc(target: Target, plan: NutsPlan, workers: Workers) -> Any:
    known = {name for kind in (pm.NUTS, BaseHMC) for name in _keywords(kind.__init__)} - _RESERVED
    for name in plan.sampler_options:
        if name not in known:
            raise TivacError(f"PyMC's NUTS has no option {name!r}. {nearest(name, sorted(known))}")
    log = logging.getLogger("pymc")
    level = log.level
    log.setLevel(logging.ERROR)
    total = plan.chains * (plan.tune + plan.draws)
    try:
        with building(), pm.Model(), workers.bar("Sampling", total) as advance:
            point = pm.Flat("point", initval=target.center, shape=target.center.shape)
            pm.Potential("posterior", _LogPosterior(target)(point)[0])
            with _refusals("PyMC", plan.sampler_options):
                step = pm.NUTS(
                    target_accept=plan.target_accept,
                    compile_kwargs={"mode": "FAST_COMPILE"},
                    **plan.sampler_options,
                )
            rng = np.random.default_rng(plan.seed)
            starts = [{"point": target.start(rng)} for _ in range(plan.chains)]
            trace = pm.sample(
                plan.draws,
                tune=plan.tune,
                chains=plan.chains,
                cores=1,  # the compiled code's addresses are good in this process only
                step=step,
                initvals=starts,
                random_seed=rng,
                progressbar=False,
                callback=lambda **_: advance(1),
                compute_convergence_checks=False,
                compile_kwargs={"mode": "FAST_COMPILE"},
            )
    finally:
        log.setLevel(level)
    sizes = trace["posterior"].sizes
    if (sizes["chain"], sizes["draw"]) != (plan.chains, plan.draws):
        raise KeyboardInterrupt  # PyMC swallows it, and returns what it has
    return trace


def _keywords(function: Any) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [each.name for each in parameters if each.kind is not each.VAR_KEYWORD]


@contextmanager
def _refusals(sampler: str, settings: Mapping[str, Any]) -> Iterator[None]:
    try:
        yield
    except (AttributeError, OverflowError, RuntimeError, TypeError, ValueError) as error:
        if not settings:
            raise
        raise TivacError(f"{sampler} refused the options {dict(settings)}: {error}") from error
