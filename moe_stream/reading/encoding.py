"""From bytes to text, as chardet reads them. No other module knows of encodings."""

_WIDE = ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")
_NARROW = ("utf-8", "cp1252")
_CONTROLS_TO_SPACES = bytes.maketrans(bytes(range(32)), b" " * 32)


def wide_encoding(head: bytes) -> str | None:
    """The form of UTF-16 or UTF-32 that a file begins in, with or without a byte-order mark, or else None.

    >>> [wide_encoding("item,score\\n".encode(name)) for name in ("utf-16", "utf-16-be", "cp1252")]
    ['utf-16', 'utf-16-be', None]
    """
    found = _encoding_of(head, _WIDE + _NARROW) if b"\0" in head else None  # They have a zero in each delimiter.
    return found if found in _WIDE else None


def decode(data: bytes) -> str:
    """A block that is not UTF-8 is read line by line, lest one stray byte respell the ids of all its other rows.

    >>> decode("Köln\\n".encode() + "Zürich".encode("cp1252"))
    'Köln\\nZürich'
    """
    if data.isascii():
        return data.decode()
    # chardet would take control characters for binary data, and a last accent for the start of a UTF-8 character.
    encoding = _encoding_of(data.translate(_CONTROLS_TO_SPACES) + b" ", _NARROW)
    if encoding != "utf-8" and len(lines := data.splitlines(keepends=True)) > 1:
        return "".join(map(decode, lines))
    return data.decode(encoding, errors="backslashreplace")


def _encoding_of(block: bytes, encodings: tuple[str, ...]) -> str:
    import chardet  # It takes 0.1 s to load, which a file of ASCII need not wait for.

    found = chardet.detect(block, include_encodings=encodings, max_bytes=len(block), compat_names=False)
    return found["encoding"] or "utf-8"
