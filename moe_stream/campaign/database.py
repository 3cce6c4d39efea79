"""A campaign's SQLite file: connections that threads and forks may share, transactions, and what can go wrong."""

import contextlib
import json
import os
import sqlite3
import threading
import time
import weakref
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import NamedTuple

from moe_stream.campaign.settings import SETTINGS, CampaignSettings
from moe_stream.errors import InputError, MoeStreamError, StateError
from moe_stream.storage.campaign_file import OPEN_CAMPAIGNS
from moe_stream.summaries.state import new_stream

FORMAT = 1
APPLICATION_ID = int.from_bytes(b"moeC")
LOCK_SECONDS = 60.0
"""How long a write waits for other writers."""

_PRAGMAS = ("synchronous = FULL", "trusted_schema = OFF", "cache_size = -16000", f"journal_size_limit = {2**26}")
_NOT_A_CAMPAIGN = "{path} is not a campaign. Check the path, or choose a new one for a new campaign."
_DAMAGED = "{path} is damaged ({error}). Restore it from a backup, or try the .recover command of sqlite3."
_CANNOT_WRITE = "Cannot use {path}: {error}. Nothing was changed. "
_MESSAGES = {
    sqlite3.SQLITE_NOTADB: _NOT_A_CAMPAIGN,
    sqlite3.SQLITE_BUSY: "{path} is still locked by another writer after {seconds:g} seconds. Nothing was changed. "
    "Try again when that program has finished, or stop it.",
    sqlite3.SQLITE_FULL: _CANNOT_WRITE + "Free some disk space and try again.",
    sqlite3.SQLITE_IOERR: _CANNOT_WRITE + "Check that the disk is a local one and has free space.",
    sqlite3.SQLITE_READONLY: _CANNOT_WRITE + "Check the permissions of the file and its folder.",
    sqlite3.SQLITE_CANTOPEN: _CANNOT_WRITE + "Check that the path is a file's, in a folder that you may write to.",
}
"""By SQLite's result code. Any other means that the tables are not as they were written."""


class Transaction(NamedTuple):
    """An open transaction, with the campaign's settings as they stand in it."""

    sql: sqlite3.Connection
    settings: CampaignSettings
    stream: int


class _Connection(sqlite3.Connection):
    """While it is open, the rest of the library knows not to open its file."""

    def close(self) -> None:
        super().close()
        OPEN_CAMPAIGNS.pop(id(self), None)


class _Channel:
    """A connection that is opened on demand, and that one thread uses at a time."""

    def __init__(self, path: str) -> None:
        self.lock, self._path = threading.RLock(), path
        self._connection: _Connection | None = None
        self._file: int | None = None
        self._log: int | None = None
        with _forking:
            _channels.add(weakref.ref(self, _channels.discard))

    def connection(self, *, create: bool = False) -> sqlite3.Connection:
        if self._log is None or self._has_lost_files():  # A new file has no log until its tables are made.
            self.close()
        if not self._connection:
            # A process's connections share their index of the log, so none may be left with the old one.
            for other in _all_channels():
                if other._path == self._path and other._log and other._has_lost_files():
                    other.close()
            self._connection = self._connect(create)
            self._file, self._log = self._inodes()
        return self._connection

    def _has_lost_files(self) -> bool:
        """It has if the campaign was moved or deleted, or if this process read it as bytes and so lost its locks."""
        return self._connection is not None and (self._file, self._log) != self._inodes()

    def _inodes(self) -> tuple[int | None, int | None]:
        return _inode(self._path), _inode(self._path + "-wal")

    def _connect(self, create: bool) -> _Connection:
        uri = f"{Path(self._path).as_uri()}?mode={'rwc' if create else 'rw'}"
        connection = sqlite3.connect(
            uri, LOCK_SECONDS, isolation_level=None, check_same_thread=False, factory=_Connection, uri=True
        )
        try:
            stat = os.stat(self._path)
            OPEN_CAMPAIGNS[id(connection)] = stat.st_dev, stat.st_ino
            for pragma in _PRAGMAS:
                connection.execute(f"PRAGMA {pragma}")
        except BaseException:
            connection.close()
            raise
        return connection

    def close(self) -> None:
        with self.lock:
            if self._connection and not self._connection.in_transaction:
                self._connection.close()
                self._connection = None


class Database:
    """Reads and writes have a connection each, so that a write never waits for a long answer."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name = os.fsdecode(path)
        self.path = os.path.realpath(self.name)
        self._reader, self._writer = _Channel(self.path), _Channel(self.path)
        for channel in self._reader, self._writer:
            weakref.finalize(self, channel.close)
        self._parsed: tuple[str, CampaignSettings] | None = None

    @contextlib.contextmanager
    def reading(self) -> Iterator[Transaction]:
        """The campaign at one moment. One thread of this process reads at a time."""
        with self._transaction(self._reader, "BEGIN") as sql:
            yield self._opened(sql)

    @contextlib.contextmanager
    def writing(self) -> Iterator[Transaction]:
        """All that the block writes is on disk when it ends, or none of it if it raises."""
        with self._transaction(self._writer, "BEGIN IMMEDIATE") as sql:
            yield self._opened(sql)

    def is_blank(self) -> bool:
        """Whether no campaign is there yet. It refuses a file that holds anything else."""
        if not os.path.exists(self.path):
            return True
        with self._transaction(self._reader, "BEGIN") as sql:
            return self._is_blank(sql)

    @contextlib.contextmanager
    def creating(self, settings: CampaignSettings) -> Iterator[Transaction]:
        """As `writing`, for a campaign that gets these settings unless another process has just made it."""
        existed = os.path.exists(self.path)
        try:
            with self._transaction(self._writer, "BEGIN IMMEDIATE", create=True) as sql:
                if self._is_blank(sql):
                    _create_tables(sql, settings)
                yield self._opened(sql)
        except BaseException:
            self.close()
            with contextlib.suppress(OSError):
                if not existed and not os.path.getsize(self.path):
                    os.remove(self.path)
            raise
        self.use_write_ahead_log()

    def use_write_ahead_log(self) -> None:
        """The file remembers this. SQLite does not wait for the lock that the first switch takes."""
        deadline = time.monotonic() + LOCK_SECONDS
        with self._reader.lock:
            while True:
                try:
                    self._reader.connection().execute("PRAGMA journal_mode = WAL").fetchall()
                    return
                except sqlite3.Error as error:
                    if _code_of(error) != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                        raise self._refusal(error) from None
                time.sleep(0.01)

    def close(self) -> None:
        self._reader.close()
        self._writer.close()

    @contextlib.contextmanager
    def _transaction(self, channel: _Channel, begin: str, *, create: bool = False) -> Iterator[sqlite3.Connection]:
        with channel.lock:
            try:
                with channel.connection(create=create) as sql:  # It commits, or rolls back.
                    sql.execute(begin)
                    with _blaming_damage(sql):
                        yield sql
            except sqlite3.Error as error:
                raise self._refusal(error) from None
            except UnicodeEncodeError as error:
                text = error.object[max(error.start - 20, 0) : error.end + 20]
                raise InputError(f"The text {text!a} holds half of a Unicode character. Remove it.") from None

    def _refusal(self, error: sqlite3.Error) -> StateError:
        message = _MESSAGES.get(_code_of(error), _DAMAGED)
        return StateError(message.format(path=self.name, error=error, seconds=LOCK_SECONDS))

    def _is_blank(self, sql: sqlite3.Connection) -> bool:
        (n_tables,) = sql.execute("SELECT count(*) FROM sqlite_schema").fetchone()
        # SQLite would read the rest of a page as zeros. With a log, a checkpoint may be writing that page.
        if _size(self.path) % sql.execute("PRAGMA page_size").fetchone()[0] and not _size(self.path + "-wal"):
            raise StateError(
                (_DAMAGED if n_tables else _NOT_A_CAMPAIGN).format(path=self.name, error="it is cut short")
            )
        if not n_tables:
            return True
        if sql.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise StateError(_NOT_A_CAMPAIGN.format(path=self.name))
        if (found := sql.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
            raise self._too_new(f"has format {found}, and this release reads format {FORMAT}")
        return False

    def _opened(self, sql: sqlite3.Connection) -> Transaction:
        """Another process may have changed the settings since the last transaction."""
        text, stream = sql.execute("SELECT settings, stream FROM campaign").fetchone() or ("", 0)
        if not (parsed := self._parsed) or parsed[0] != text:
            parsed = self._parsed = text, self._settings_in(text)
        return Transaction(sql, parsed[1], stream)

    def _settings_in(self, text: str) -> CampaignSettings:
        try:
            record = json.loads(text)
            if not (unknown := record.keys() - set(SETTINGS)):
                return CampaignSettings.from_record(record)
        except (ValueError, TypeError, AttributeError, MoeStreamError):
            raise StateError(_DAMAGED.format(path=self.name, error="its settings cannot be read")) from None
        raise self._too_new(f"has the setting {min(unknown)!r}, which this release does not know")

    def _too_new(self, reason: str) -> StateError:
        return StateError(f"{self.name} is from a newer release: it {reason}. Upgrade moe-stream.")


def verdict_columns(settings: CampaignSettings) -> list[str]:
    """The names that the table of items has for the experts."""
    return [f"verdict_{place}" for place in range(len(settings.experts))]


def save_settings(db: Transaction, settings: CampaignSettings) -> Transaction:
    for column in verdict_columns(settings)[len(db.settings.experts) :]:
        db.sql.execute(f"ALTER TABLE items ADD COLUMN {column} REAL")
    db.sql.execute("UPDATE campaign SET settings = ?", [settings.to_json()])
    return db._replace(settings=settings)


def count_items(db: Transaction) -> int:
    """They are numbered from 1 and never deleted, so this needs no scan."""
    return db.sql.execute("SELECT max(number) FROM items").fetchone()[0] or 0


def version_of(db: Transaction) -> tuple[object, ...]:
    """A value that differs after any write which could change an answer."""
    latest = db.sql.execute(
        "SELECT (SELECT max(number) FROM items), (SELECT max(revision) FROM changes), (SELECT max(number) FROM events)"
    )
    return db.stream, db.settings, *latest.fetchone()


def _create_tables(sql: sqlite3.Connection, settings: CampaignSettings) -> None:
    # `executescript` would end the transaction.
    lines = resources.files(__package__).joinpath("schema.sql").read_text().splitlines()
    for statement in "\n".join(line.partition("--")[0] for line in lines).split(";"):
        sql.execute(statement)
    sql.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    sql.execute(f"PRAGMA user_version = {FORMAT}")
    sql.execute("INSERT INTO campaign VALUES ('', ?)", [stream := new_stream()])
    save_settings(Transaction(sql, CampaignSettings(), stream), settings)


@contextlib.contextmanager
def _blaming_damage(sql: sqlite3.Connection) -> Iterator[None]:
    """SQLite has no checksums, so a damaged row may first show as a value that makes no sense."""
    try:
        yield
    except (MoeStreamError, UnicodeEncodeError):
        raise
    except (TypeError, ValueError, LookupError):
        if sql.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",):
            raise sqlite3.DatabaseError("a row cannot be read") from None
        raise


def _code_of(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _size(path: str) -> int:
    try:
        return os.path.getsize(path)
    except OSError:
        return 0


def _inode(path: str) -> int | None:
    try:
        return os.stat(path).st_ino
    except OSError:
        return None


# A connection must not cross a fork, since the child would believe that it holds the parent's locks. So a fork waits
# for the transactions under way and closes every connection, and both processes open theirs again.

_channels: set[weakref.ref[_Channel]] = set()
_forking = threading.RLock()
_held_for_fork: list[_Channel] = []


def _all_channels() -> list[_Channel]:
    return [channel for reference in _channels.copy() if (channel := reference())]


def _before_fork() -> None:
    _forking.acquire()
    for channel in _all_channels():
        channel.lock.acquire()
        _held_for_fork.append(channel)
        channel.close()


def _after_fork() -> None:
    while _held_for_fork:
        _held_for_fork.pop().lock.release()
    _forking.release()


if hasattr(os, "register_at_fork"):  # Windows does not fork.
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork)
