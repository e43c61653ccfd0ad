"""Fill the HTML templates. Everything that goes in is escaped."""

import base64
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from pdal_optd.metrics.columns import readable
from pdal_optd.report.numbers import file_size, length, percent
from pdal_optd.support.lengths import as_given

_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {
    "number": readable,
    "size": file_size,
    "length_in": length,
    "percent": percent,
    "as_given": as_given,
    "link": lambda name: quote(name, safe="", errors="surrogateescape"),
    "png": lambda image: "data:image/png;base64," + base64.b64encode(image).decode(),
}


def render(template: str, **content: Any) -> str:
    return _TEMPLATES.get_template(template).render(**content)
