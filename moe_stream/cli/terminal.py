"""Results on standard output; notes and progress on standard error. Users' text is never markup or a control code."""

import contextlib
import json
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, TextIO

from moe_stream.errors import MoeStreamError
from moe_stream.text import printable

if TYPE_CHECKING:
    from moe_stream.reading.source import Source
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


def result_notes(notes: Iterable["Note"]) -> None:
    """A result's own notes. Those that put its validity in doubt stand out as warnings."""
    for each in notes:
        tell(printable(f"{'warning' if each.serious else 'note'}: {each.message} [{each.code}]"))


def show_bytes(data: bytes) -> None:
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()


def waiting_for(path: str) -> None:
    tell(f"Waiting for another writer of {path}...")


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


@contextlib.contextmanager
def progress() -> Iterator[Callable[["Source"], None]]:
    """Yields a function to be told of each file. A bar shows on a terminal if the work takes more than a moment."""
    started: list[Source] = []
    done = threading.Event()
    painter = threading.Thread(target=_draw_progress, args=(started, done), daemon=True)
    if sys.stderr.isatty():
        painter.start()
    try:
        yield started.append
    finally:
        done.set()
        if painter.is_alive():
            painter.join()


def _draw_progress(started: list["Source"], done: threading.Event) -> None:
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
            for file in started[-1:]:
                name = printable(file.name)[-40:]
                bar.update(task, description=name, total=file.size, completed=file.bytes_read, refresh=True)
