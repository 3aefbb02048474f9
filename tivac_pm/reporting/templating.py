"""Filling in the HTML templates, with every piece of the user's text escaped."""

import base64
from functools import cache
from pathlib import Path
from typing import Any

from tivac_pm.errors import inert


def render(template: str, **values: Any) -> str:
    """The text of the named file in ``templates``."""
    return _environment().get_template(template).render(**values)


@cache
def _environment() -> Any:
    import jinja2  # only a report needs it

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: inert(value) if type(value) is str else value,
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    return environment
