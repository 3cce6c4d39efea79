"""Valid confidence intervals from a few true labels and many predictions."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from moe_stream.errors import InputError, MergeError, MoeStreamError, MoeStreamWarning, NotEnoughDataError, StateError
from moe_stream.version import __version__

if TYPE_CHECKING:
    from moe_stream.accumulator import Accumulator
    from moe_stream.api import gate, read, report, sample
    from moe_stream.campaign.campaign import Campaign
    from moe_stream.grouped import Grouped
    from moe_stream.labeling.sheet import Sheet
    from moe_stream.results.estimate import Estimate
    from moe_stream.results.notes import Note
    from moe_stream.states import from_bytes, load, merge

__all__ = [
    "Accumulator",
    "Campaign",
    "Estimate",
    "Grouped",
    "InputError",
    "MergeError",
    "MoeStreamError",
    "MoeStreamWarning",
    "NotEnoughDataError",
    "Note",
    "Sheet",
    "StateError",
    "__version__",
    "from_bytes",
    "gate",
    "load",
    "merge",
    "read",
    "report",
    "sample",
]

# Imported on first use, so that `moe-stream --help` does not wait for NumPy and SciPy.
_HOMES = {
    "Accumulator": "accumulator",
    "Campaign": "campaign.campaign",
    "Estimate": "results.estimate",
    "Grouped": "grouped",
    "Note": "results.notes",
    "Sheet": "labeling.sheet",
    "from_bytes": "states",
    "gate": "api",
    "load": "states",
    "merge": "states",
    "read": "api",
    "report": "api",
    "sample": "api",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "dask":
            return import_module("moe_stream.dask")
        if name not in _HOMES:
            raise AttributeError(f"module 'moe_stream' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"moe_stream.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return __all__
