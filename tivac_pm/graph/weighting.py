"""The weights, for PyMC's own samplers. The engines count them as they count a resample."""

import pymc as pm

from tivac_pm.design.design import Design
from tivac_pm.errors import option, warn
from tivac_pm.graph.building import building
from tivac_pm.graph.declare import Graph
from tivac_pm.support.remarks import Code, Remark


def weighted(graph: Graph, design: Design) -> Graph:
    """With each row's log-density counted as often as its weight says."""
    if (design.weight == 1).all():
        return graph
    if design.spec.own_effects:
        text = (
            f"PyMC's own samplers ignore {option('weights')} with two levels: a weight applies "
            "once a subject's own level is integrated out, and the graph holds that level. Use "
            "fit_map or fit_nuts, which honour the weights and your edits."
        )
        warn([Remark(Code.IGNORED_OPTION, text, "weights")])
        return graph
    with building(), graph.model as model:
        density = pm.logp(model["y"], model.rvs_to_values[model["y"]])
        pm.Potential("row_weights", ((design.weight - 1) * density).sum())
    return graph
