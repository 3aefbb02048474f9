"""A PyMC distribution from a flag's text, such as ``HalfNormal(5)``. The text is never run."""

import ast
from typing import Any

import numpy as np

from tivac_pm.errors import TivacError


def distribution(text: str) -> Any:
    """One of PyMC's continuous distributions, whose arguments are numbers or lists of them."""
    import pymc as pm

    from tivac_pm.graph.building import building

    def numbers(node: ast.expr) -> Any:
        return np.array(ast.literal_eval(node), dtype=float)

    try:
        match ast.parse(text.strip(), mode="eval").body:
            case ast.Call(ast.Name(name), values, named) if (
                name in pm.distributions.continuous.__all__
            ):
                by_name = {str(each.arg): numbers(each.value) for each in named}
                with building():
                    found = getattr(pm, name).dist(*map(numbers, values), **by_name)
                    pm.logp(found, np.zeros(found.type.shape)).eval()
                found.tag.typed = text.strip()  # for the command that the result records
                return found
        cause = "it names none of PyMC's continuous distributions"
    except SyntaxError:
        cause = "it is not a name with its arguments in brackets"
    except (ValueError, TypeError) as error:
        cause = f"its arguments do not suit it ({error})"
    raise TivacError(
        f'--priors cannot use {text!r}: {cause}. Write, in quotes, "between_sd=HalfNormal(5)" or '
        '"rho_between=Normal(0, 0.3)".'
    )
