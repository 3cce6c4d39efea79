"""Columns that were listed from the start of a file, and that the rest of it has yet to bear out."""

from collections.abc import Callable


class WrongGuessError(Exception):
    """A later part of a file has other keys or types than its start. The work must be done again, with no guesses."""


class Guesses:
    """A table that is opened with these may guess, so that it is read once and not twice. Nothing that came of it
    counts until `confirm` has passed."""

    def __init__(self) -> None:
        self._checks: dict[str, list[Callable[[], None]]] = {}

    def add(self, path: str, check: Callable[[], None]) -> None:
        """`check` looks at whatever has not been parsed by then."""
        self._checks.setdefault(path, []).append(check)

    def borne_out(self, path: str) -> None:
        """For a file that was parsed whole in other processes."""
        self._checks.pop(path, None)

    def confirm(self) -> None:
        for checks in self._checks.values():
            for check in checks:
                check()
