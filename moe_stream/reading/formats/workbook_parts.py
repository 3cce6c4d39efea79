"""Loading a workbook with openpyxl, which on its own reads neither Strict Open XML nor escaped characters."""

import io
import re
import zipfile
from typing import IO, Any

from openpyxl.cell.text import Text
from openpyxl.reader.excel import ExcelReader
from openpyxl.xml import constants
from openpyxl.xml.functions import iterparse

from moe_stream.reading import limits

_STRICT = {
    b"http://purl.oclc.org/ooxml/spreadsheetml/main": constants.SHEET_MAIN_NS.encode(),
    b"http://purl.oclc.org/ooxml/officeDocument/relationships": constants.REL_NS.encode(),
}
_ROOT_TAG_BYTES = 1 << 16
_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")
_SURE_ESCAPE = re.compile("_x(00[01][A-F]|0009|005F)_")


def load(file: IO[bytes], *, values: bool) -> Any:
    """The workbook, with its formulas' saved `values` or else their text."""
    loader = _Loader(file, read_only=True, data_only=values, keep_links=False)
    loader.archive = _TransitionalZip(file)
    loader.read()
    return loader.wb


def unescaped(text: str) -> str:
    r"""A cell's text. Some writers escape nothing inside a sheet, so there the id `tile_x0012_` stays as it is.

    >>> unescaped("yes_x000D_"), unescaped("tile_x0012_")
    ('yes\r', 'tile_x0012_')
    """
    return text if type(text) is _SharedText else _SURE_ESCAPE.sub(_character, text)


def _character(escape: re.Match[str]) -> str:
    return chr(int(escape[1], 16))


class _SharedText(str):
    """Its escapes are decoded already."""

    __slots__ = ()


class _Loader(ExcelReader):  # type: ignore[misc]
    def read_strings(self) -> None:
        """openpyxl's own drops the mark by which a literal `_x000D_` is told from an escape."""
        if (part := self.package.find(constants.SHARED_STRINGS)) is None:
            return
        with self.archive.open(part.PartName[1:]) as xml:
            for _, node in iterparse(xml):
                if node.tag == f"{{{constants.SHEET_MAIN_NS}}}si":
                    text = Text.from_tree(node).content
                    self.shared_strings.append(_SharedText(_ESCAPE.sub(_character, text)) if "_x" in text else text)
                    node.clear()


class _TransitionalZip(zipfile.ZipFile):
    """Its parts have the usual namespaces. For the values of cells, Strict Open XML differs in nothing else."""

    def open(self, name: Any, *args: Any, **options: Any) -> IO[bytes]:
        part = super().open(name, *args, **options)
        top = part.read(limits.WORKBOOK_PART_BYTES if part.name.endswith(".rels") else _ROOT_TAG_BYTES)
        for strict, usual in _STRICT.items():
            top = top.replace(strict, usual)
        return io.BufferedReader(_Rejoined(top, part))


class _Rejoined(io.RawIOBase):
    """Some bytes, then the rest of a file."""

    def __init__(self, top: bytes, rest: Any) -> None:
        self._top, self._rest = io.BytesIO(top), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._top.readinto(buffer) or self._rest.readinto(buffer)
