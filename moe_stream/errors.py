"""The errors and the warning. Each message names the cause, the place and the way out."""

import contextlib
from collections.abc import Iterator, Sequence


class MoeStreamError(Exception):
    """Base of every error that moe-stream raises."""


class InputError(MoeStreamError, ValueError):
    """Data or an argument that cannot be used."""


class UsageError(InputError):
    """An argument that is missing, malformed, or at odds with another. The command line exits with status 2.

    `flag` is the one whose value is malformed. `example` holds the words that, added to the command, may mend it.
    """

    def __init__(self, message: str, flag: str | None = None, example: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.flag, self.example = flag, example


class NotEnoughDataError(MoeStreamError):
    """The rows fed so far cannot answer the question."""


class MergeError(MoeStreamError):
    """States that cannot be merged."""


class StateError(MoeStreamError):
    """A saved state that cannot be read or written."""


class MoeStreamWarning(UserWarning):
    """A reason to doubt an interval's validity."""


@contextlib.contextmanager
def value_of(flag: str) -> Iterator[None]:
    """An `InputError` in this block is about the flag's value."""
    try:
        yield
    except InputError as error:
        raise UsageError(str(error), flag) from None
