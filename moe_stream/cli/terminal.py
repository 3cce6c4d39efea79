"""Results on standard output; notes and progress on standard error. Users' text is never markup or a control code."""

import contextlib
import json
import os
import sys
import threading
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, Protocol, TextIO

from moe_stream.errors import MoeStreamError
from moe_stream.text import printable

if TYPE_CHECKING:
    from moe_stream.results.notes import Note

_QUIET_SECONDS = 1.0


def show(text: str) -> None:
    _write(sys.stdout, text)


def show_json(record: dict[str, Any]) -> None:
    _write(sys.stdout, json.dumps(record, allow_nan=False))


def tell(text: str) -> None:
    _write(sys.stderr, text)


def note(messages: Iterable[str]) -> None:
    for message in messages:
        tell(f"note: {printable(message)}")


def result_notes(notes: Iterable["Note"], title: str = "") -> None:
    """A result's own notes. Those that put its validity in doubt stand out as warnings."""
    for each in notes:
        about = f"{title}: " if title else ""
        tell(printable(f"{'warning' if each.serious else 'note'}: {about}{each.message} [{each.code}]"))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def _write(stream: TextIO, text: str) -> None:
    lines = "\n".join(map(printable, text.split("\n")))
    encoding = stream.encoding or "utf-8"
    try:
        print(lines.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:
        raise  # The reader has had enough, as `head` does, and click ends quietly.
    except OSError as error:
        _discard(stream)
        if stream is sys.stdout:
            raise MoeStreamError(
                f"Cannot write the result: {error.strerror or error}. Free some space, or send it elsewhere."
            ) from None


def _discard(stream: TextIO) -> None:
    """Python would try to flush the stream again as it exits, and print a traceback."""
    with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


class Readable(Protocol):
    name: str
    size: int
    bytes_read: int


class Progress:
    """A bar for whichever file is `current`."""

    def __init__(self) -> None:
        self.current: Readable | None = None

    @contextlib.contextmanager
    def shown(self) -> Iterator["Progress"]:
        """Draw the bar if standard error is a terminal and the work takes more than a moment."""
        done = threading.Event()
        painter = threading.Thread(target=self._draw, args=(done,), daemon=True)
        if sys.stderr.isatty():
            painter.start()
        try:
            yield self
        finally:
            done.set()
            if painter.is_alive():
                painter.join()

    def _draw(self, done: threading.Event) -> None:
        if done.wait(_QUIET_SECONDS):
            return
        from rich import console, progress

        columns = (
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.DownloadColumn(),
            progress.TimeElapsedColumn(),
        )
        terminal = console.Console(stderr=True)
        with progress.Progress(
            *columns, console=terminal, transient=True, auto_refresh=False, redirect_stdout=False
        ) as bar:
            task = bar.add_task("", total=None)
            while not done.wait(0.2):
                if file := self.current:
                    name = printable(file.name)[-40:]
                    bar.update(task, description=name, total=file.size, completed=file.bytes_read, refresh=True)
