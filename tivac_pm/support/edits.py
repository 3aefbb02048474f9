"""Saying what a user added to a model's graph."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from tivac_pm.errors import joined


def description(names: Mapping[str, Sequence[str]]) -> str:
    """Such as "the potential 'mine' and the variables 'a' and 'b'", from the names by kind."""
    return joined(
        f"the {kind if len(own) > 1 else kind[:-1]} {joined(map(repr, own))}"
        for kind, own in names.items()
    )


def recorded_in(attributes: Mapping[Any, Any]) -> str:
    """The description of a result's edits; empty if it had none."""
    names = json.loads(attributes.get("edits", "{}"))
    return description({kind: own for kind, own in names.items() if kind != "digest"})
