"""Saved states and campaigns among the inputs: loading and merging them, and guarding the file to be saved."""

import os
import weakref
from collections.abc import Iterable
from typing import TYPE_CHECKING

from moe_stream import states
from moe_stream.errors import MergeError, StateError
from moe_stream.reading.inputs import is_campaign, is_state
from moe_stream.reading.limits import MIB
from moe_stream.reading.source import Source
from moe_stream.states import EitherState
from moe_stream.storage.campaign_file import is_database
from moe_stream.store import store_of

if TYPE_CHECKING:
    from moe_stream.campaign.campaign import Campaign

_STREAMED_BYTES = 256 * MIB

_campaigns: "weakref.WeakValueDictionary[str, Campaign]" = weakref.WeakValueDictionary()
"""By their real paths, for as long as something holds them. A watch does, so each look reads only what is new."""


def campaign_at(path: str) -> "Campaign":
    from moe_stream.campaign.campaign import Campaign  # Other inputs need not wait for it.

    campaign = _campaigns.get(real := os.path.realpath(path)) or Campaign(path)
    _campaigns[real] = campaign
    return campaign


def load(source: Source) -> EitherState:
    if not is_state(source):
        raise StateError(f"{source.name} is not a saved state. Make one from a table with 'moe-stream update'.")
    if is_campaign(source):
        if not source.is_plain_file or source.path == "-":
            raise StateError(f"{source.name}: a campaign cannot be piped or gzipped. Name its file.")
        return campaign_at(source.name).state()
    if source.is_plain_file:
        return states.load(source.name)
    data = source.head(_STREAMED_BYTES + 1)
    if len(data) > _STREAMED_BYTES:
        raise StateError(f"{source.name}: a piped or gzipped state may have {_STREAMED_BYTES // MIB} MiB. Unpack it.")
    try:
        return states.from_bytes(data)
    except StateError as error:
        raise StateError(f"{source.name}: {error}") from None


def merged(named: Iterable[tuple[str, EitherState]]) -> EitherState | None:
    """Merge the others into the first, so that thousands of shards can be loaded one at a time."""
    total = None
    for name, state in named:
        try:
            if total is None:
                total = state
            else:
                store_of(total).merge_in(store_of(state))
        except MergeError as error:
            raise MergeError(f"Cannot merge {name} with the states before it. {error}") from None
    return total


def check_target(path: str, way_out: str) -> None:
    """Refuse to save a state over anything but a state."""
    if is_database(path):
        raise StateError(
            f"{path} is a campaign or another database, so it will not be overwritten. {way_out}\n"
            "To add tables to a campaign, use: moe-stream campaign add"
        )
    if path == "-" or (os.path.exists(path) and not (os.path.isfile(path) and is_state(Source(path)))):
        raise StateError(f"{path} is not a saved state, so it will not be overwritten. {way_out}")
