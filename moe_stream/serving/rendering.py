"""The templates. Every value in them is escaped, so users' text stays text."""

import re
from typing import Any

import jinja2

from moe_stream.text import counted, printable

_UNSHOWABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff]")
"""Control characters, which a browser would hide, and halves of characters, which UTF-8 cannot hold."""


def _spelled_out(value: Any) -> Any:
    return _UNSHOWABLE.sub(lambda found: printable(found[0]), value) if type(value) is str else value


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
    finalize=_spelled_out,
)
_TEMPLATES.filters |= {"counted": counted, "thousands": "{:,}".format}


def render(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(values)
