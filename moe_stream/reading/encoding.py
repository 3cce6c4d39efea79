"""From bytes to text. No other module knows of encodings."""

import re

_WIDE = ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")
_NOT_ASCII = re.compile(rb'([\x80-\xff][^,;|\t"\r\n]*)')
"""A cell, from its first byte that is not ASCII."""


def wide_encoding(head: bytes) -> str | None:
    """The form of UTF-16 or UTF-32 that a file begins in, with or without a byte-order mark, or else None.

    >>> [wide_encoding("item,score\\n".encode(name)) for name in ("utf-16", "utf-16-be", "cp1252")]
    ['utf-16', 'utf-16-be', None]
    """
    if b"\0" not in head:  # Those encodings write one in each delimiter, and chardet takes 0.1 s to load.
        return None
    import chardet

    encodings = [*_WIDE, "utf-8", "cp1252"]
    found = chardet.detect(head, include_encodings=encodings, max_bytes=len(head), compat_names=False)["encoding"]
    return found if found in _WIDE else None


def decode(data: bytes) -> str:
    """Rows as text, with each cell decoded on its own.

    One encoding for a whole block would let a single stray byte respell every other id and group in it, and so would
    make a row's id depend on where the blocks are cut.

    >>> decode("Köln,".encode() + "Zürich".encode("cp1252"))
    'Köln,Zürich'
    """
    try:
        return data.decode()
    except UnicodeDecodeError:
        return "".join(map(decode_cell, _NOT_ASCII.split(data)))


def decode_cell(cell: bytes) -> str:
    """UTF-8 if the cell is valid as that, and otherwise Windows-1252."""
    try:
        return cell.decode()
    except UnicodeDecodeError:
        return cell.decode("cp1252", errors="backslashreplace")
