"""The random order in which items are labeled, by sheets and by campaigns.

People go on labeling after an upgrade, and campaigns' files hold these numbers, so the formulas must stay as they are.
"""

from moe_stream.summaries.arrays import Hashes
from moe_stream.summaries.numpy_kernels import mixed


def ranks_of(hashes: Hashes, seeds: Hashes) -> Hashes:
    """Within a group, the items or clusters of lowest rank come first."""
    return mixed(hashes ^ mixed(seeds))


def turns_of(ranks: Hashes) -> Hashes:
    """The order among groups. Ranks are lower in a larger group, so they are mixed again lest they give it away."""
    return mixed(ranks)


def ties_of(ids: Hashes, ranks: Hashes) -> Hashes:
    """The order within a cluster."""
    return mixed(ids ^ ranks)
