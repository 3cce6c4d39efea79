"""The errors and the warning. Each message names the cause, the place and the way out."""


class MoeStreamError(Exception):
    """Base of every error that moe-stream raises."""


class InputError(MoeStreamError, ValueError):
    """Data or an argument that cannot be used."""


class NotEnoughDataError(MoeStreamError):
    """The rows fed so far cannot answer the question."""


class MergeError(MoeStreamError):
    """States that cannot be merged."""


class StateError(MoeStreamError):
    """A saved state that cannot be read or written."""


class MoeStreamWarning(UserWarning):
    """A reason to doubt an interval's validity."""
