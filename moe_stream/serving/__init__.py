"""The labeling page: a private link for each labeler, and one for the campaign's owner."""

import importlib.util

from moe_stream.errors import MoeStreamError

_EXTRA = ("jinja2", "matplotlib", "python-multipart", "starlette", "uvicorn")


def check_installed() -> None:
    """Call this before importing the package's modules."""
    if missing := [name for name in _EXTRA if not importlib.util.find_spec(name.replace("-", "_"))]:
        raise MoeStreamError(
            f"The labeling page needs {', '.join(missing)}. Install the extra moe-stream[serve]. In a clone, run: "
            "pip install '.[serve]'"
        )
