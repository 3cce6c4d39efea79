"""The bytes of a file or a pipe, unpacked, up to the length that it had when it was opened."""

import codecs
import contextlib
import gzip
import hashlib
import io
import os
import stat
import sys
import tempfile
import time
import weakref
import zlib
from collections.abc import Iterable, Iterator
from typing import IO, Any

from moe_stream.errors import InputError
from moe_stream.reading import limits
from moe_stream.reading.encoding import wide_encoding
from moe_stream.reading.folders import tables_in
from moe_stream.storage.campaign_file import SQLITE, is_open_campaign
from moe_stream.storage.format import MAGIC
from moe_stream.text import suggestion

_SETTLING_SECONDS = 0.5
_HEAD_BYTES = 512
"""Without a mark, UTF-16 shows by its share of zero bytes, which a long text in another script would thin out."""

_GZIP = b"\x1f\x8b\x08"
PARQUET = b"PAR1"
ARROW_FILE, ARROW_STREAM = b"ARROW1\0\0", b"\xff\xff\xff\xff"
ZIP = b"PK\x03\x04"


class Source:
    """One input. Its *content* is what is left after gunzip and after recoding UTF-16 or UTF-32 as UTF-8.

    Offsets and digests refer to the content. Bytes appended after opening are left for a later `Source`.
    A folder has `parts`, and its content lists their names and digests.
    """

    def __init__(self, name: str, content: Iterable[bytes] | None = None, *, whole_lines: bool = False) -> None:
        """If the `content` is given, the name is only for messages."""
        self.name = "standard input" if name == "-" else name
        self.path = "-"
        self.whole_lines = whole_lines
        """Whether a last row that has no line end is left for a later look at the file."""
        self.bytes_read = 0
        """How far the latest pass has come, out of `size`."""
        self.parts: list[Source] = []
        self.lines: dict[int, int] = {}
        """The line numbers at some offsets, where another process has counted them."""
        self._spool: IO[bytes] | None = None
        with self._as_input_errors():
            if content is not None:
                self._copy_to_spool(content)
            elif name == "-":
                self._copy_to_spool(_pieces(sys.stdin.buffer))
            elif os.path.isdir(name):
                self.path, self.parts = os.path.realpath(name), list(map(Source, tables_in(name).paths))
                self._copy_to_spool(
                    f"{os.path.relpath(part.name, name)!a} {part.digests(())}\n".encode() for part in self.parts
                )
            elif stat.S_ISREG(os.stat(name).st_mode):
                self.path = os.path.realpath(name)
            else:
                with open(name, "rb") as pipe:
                    self._copy_to_spool(_pieces(pipe))
            self._stat = os.fstat(self._spool.fileno()) if self._spool else os.stat(name)
        self.size = self._stat.st_size
        self.text_start = 0
        """The offset past the byte-order mark, if the content begins with one."""
        # Each of these steps changes the first bytes for the next.
        self._gzipped, self._wide = False, None
        self._top = self._first_bytes(_HEAD_BYTES)
        """Kept, since many callers look at a few of them."""
        if self._top.startswith(_GZIP):
            self._gzipped = True
            self._top = self._first_bytes(_HEAD_BYTES)
        if not self._top.startswith((PARQUET, ARROW_FILE, ARROW_STREAM, ZIP, MAGIC, SQLITE)):
            self._wide = wide_encoding(self._top)
        if self._wide:
            self._top = self._first_bytes(_HEAD_BYTES)
        if self._top.startswith(codecs.BOM_UTF8):
            self.text_start = len(codecs.BOM_UTF8)
            self._top = self._top[self.text_start :]

    @property
    def is_plain_file(self) -> bool:
        return not (self._spool or self._gzipped)

    @property
    def is_random_access(self) -> bool:
        """Whether the content can be read directly at any offset, also by another process."""
        return self.is_plain_file and not self._wide

    def reattach(self, offset: int, line: int) -> None:
        """Go on with a source that was opened on another machine, where the file has another inode. The size stays as
        it was, and `line` is the number of the line at `offset`.
        """
        with self._as_input_errors():
            self._stat, self.lines = os.stat(self.path), {offset: line}

    def head(self, size: int) -> bytes:
        """The content's first bytes, from `text_start` on."""
        return self._top[:size] if size <= len(self._top) else self._first_bytes(size)

    def _first_bytes(self, size: int) -> bytes:
        return b"".join(self.pieces(self.text_start, self.text_start + size, size))

    def pieces(self, start: int = 0, stop: int | None = None, size: int = limits.MIB) -> Iterator[bytes]:
        """The content between two offsets, in pieces of about `size` bytes."""
        with self._as_input_errors(), self._raw() as raw:
            position = 0 if self._gzipped or self._wide else raw.seek(start)
            pieces = _pieces(gzip.GzipFile(fileobj=raw) if self._gzipped else raw, size)
            if self._wide:
                pieces = (text.encode() for text in codecs.iterdecode(pieces, self._wide))
            for piece in pieces:
                self.bytes_read = raw.tell()
                if part := piece[max(start - position, 0) : None if stop is None else max(stop - position, 0)]:
                    yield part
                position += len(piece)
                if stop is not None and position >= stop:
                    return

    @contextlib.contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """The content as a file, for formats that are not read front to back."""
        with self._as_input_errors():
            if self._gzipped:
                self._copy_to_spool(self.pieces())
                assert self._spool
                self._gzipped, self.size = False, self._spool.tell()
            with self._raw() as raw:
                yield raw

    def digests(self, sizes: Iterable[int], stop: int | None = None, *, salt: bytes = b"") -> dict[int, str]:
        """The digest of the content's first so many bytes, for each of the `sizes` that it reaches, and for its whole
        length.
        """
        pending = sorted(set(sizes), reverse=True)
        running, position, found = hashlib.sha256(salt), 0, {}
        for piece in self.pieces(stop=stop):
            rest = memoryview(piece)
            while pending and pending[-1] <= position + len(rest):
                cut = pending[-1] - position
                running.update(rest[:cut])
                position, rest = pending.pop(), rest[cut:]
                found[position] = running.hexdigest()[:32]
            running.update(rest)
            position += len(rest)
        return found | {position: running.hexdigest()[:32]}

    def is_modified(self) -> bool:
        """Whether the file may have been written to since it was opened."""
        if self._spool:
            return False
        with self._as_input_errors():
            now = os.stat(self.path)
        return any(getattr(now, key) != getattr(self._stat, key) for key in ("st_ino", "st_size", "st_mtime_ns"))

    def ends_with_line_end(self) -> bool:
        last = b""
        for piece in self.pieces(0 if self._gzipped or self._wide else max(self.size - 1, 0)):
            last = piece[-1:]
        return last in b"\r\n"

    def is_mid_line(self) -> bool:
        """Whether another program is still writing the last line. A file that was just changed and has no last line end
        is watched for a moment.
        """
        if not self.is_plain_file or self.ends_with_line_end():
            return False
        time.sleep(min(max(self._stat.st_mtime + _SETTLING_SECONDS - time.time(), 0), _SETTLING_SECONDS))
        return self.is_modified()

    def changed(self) -> InputError:
        return InputError(f"{self.name} was rewritten while it was being read. Run the command again.")

    @contextlib.contextmanager
    def _raw(self) -> Iterator[IO[bytes]]:
        if is_open_campaign(self._stat):
            yield io.BytesIO(SQLITE)
            return
        with contextlib.nullcontext(self._spool) if self._spool else open(self.path, "rb", buffering=0) as file:
            if not self._spool and os.fstat(file.fileno()).st_ino != self._stat.st_ino:
                raise self.changed()
            yield io.BufferedReader(_Window(file, self.size, self.changed()))

    def _copy_to_spool(self, pieces: Iterable[bytes]) -> None:
        """Copy a stream to a nameless temporary file: sniffing, digests and error messages read it again."""
        spool = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, spool.close)
        for piece in pieces:
            if not spool.tell() and len(piece) > 1024 and not piece.strip(b"\0"):
                raise InputError(f"{self.name} holds only zero bytes. Give a table or a saved state.")
            spool.write(piece)
        spool.flush()
        self._spool = spool

    @contextlib.contextmanager
    def _as_input_errors(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            raise InputError(f"{self.name} does not exist.{_nearest_file(self.name) or ' Check the path.'}") from None
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(f"{self.name}: the gzip data is cut short or damaged ({error}). Copy it again.") from None
        except UnicodeError:
            raise InputError(f"{self.name} is cut short or is not valid {self._wide}. Save it as UTF-8.") from None
        except OSError as error:
            raise InputError(f"Cannot read {self.name}: {error.strerror or error}.") from None


class _Window(io.RawIOBase):
    """The first `size` bytes of a file, with a position of its own."""

    def __init__(self, file: Any, size: int, if_short: Exception) -> None:
        self._file, self._size, self._if_short = file, size, if_short
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = max(0, offset + (0, self._position, self._size)[whence])
        return self._position

    def readinto(self, buffer: Any) -> int:
        wanted = memoryview(buffer)[: max(self._size - self._position, 0)]
        if not wanted:
            return 0
        self._file.seek(self._position)
        if not (count := self._file.readinto(wanted)):
            raise self._if_short
        self._position += count
        return count


def _pieces(file: IO[bytes] | gzip.GzipFile, size: int = limits.MIB) -> Iterator[bytes]:
    return iter(lambda: file.read(size), b"")


def _nearest_file(name: str) -> str:
    try:
        return suggestion(os.path.basename(name), os.listdir(os.path.dirname(name) or ".")[:1000])
    except OSError:
        return ""
