"""How a campaign's file is recognized, without opening one that this process has open as a database.

On POSIX systems, closing any descriptor of a file drops all the process's locks on it, SQLite's too. Another process
would then take itself for the last user, and delete the write-ahead log.
"""

import os

SQLITE = b"SQLite format 3\0"
"""The first bytes of any SQLite file."""

OPEN_CAMPAIGNS: dict[int, tuple[int, int]] = {}
"""The device and inode of the file of each open connection, by the connection's `id`."""


def is_open_campaign(stat: os.stat_result) -> bool:
    return (stat.st_dev, stat.st_ino) in OPEN_CAMPAIGNS.copy().values()


def is_database(path: str | os.PathLike[str]) -> bool:
    """Whether this is a campaign, or another SQLite file."""
    try:
        if not os.path.isfile(path):
            return False
        if is_open_campaign(os.stat(path)):
            return True
        with open(path, "rb") as file:
            return file.read(len(SQLITE)) == SQLITE
    except OSError:
        return False
