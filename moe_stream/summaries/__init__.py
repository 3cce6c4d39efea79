"""What a state keeps. Every summary is immutable, merges with its kind and turns into plain arrays."""


def warm_up() -> None:
    """Load the compiled kernels now, so that the first update does not wait for them."""
    from moe_stream.summaries import kernels

    kernels.scan.load()
    kernels.select.load()
