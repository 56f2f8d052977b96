"""Decodes users' text files and CSV tables, however an editor or a spreadsheet saved them."""

import codecs
import csv
import locale
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from crankscope.arrays import Floats, Ints
from crankscope.errors import CrankscopeError

# UTF-32's marks begin with UTF-16's, so they come first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = (";", "\t", ",", "|", " ")
_MOST_TITLE_ROWS = 200
_MOST_COLUMNS = 256
_SNIFFED_BYTES = 1_000_000
_NUMBER = re.compile(r"[+-]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
# A spreadsheet's error, such as #N/A or #DIV/0!, is a bad cell and no comment.
_COMMENT = re.compile(r"\s*(//|#(?![^\s,;]*[/!?]))")
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_PLAIN_CHARACTERS = {0x2212: "-", 0x2013: "-"} | {0xFEE0 + ord(mark): mark for mark in "+-,.0123456789"}
_GROUPING_SPACE = re.compile("(?<=\\d)[ '\u2019\u00a0\u202f\u2009](?=\\d{3}(?!\\d))")


def _legacy_encoding(data: bytes) -> str:
    """The code page of a file that is not valid UTF-8. Only names depend on it, never numbers."""
    as_utf8 = data[:_SNIFFED_BYTES].decode("utf-8", errors="replace")
    if 3 * as_utf8.count("\ufffd") < len(as_utf8) - len(as_utf8.encode("ascii", errors="ignore")):
        return "utf-8"
    if re.fullmatch(r"cp(874|9\d\d|125[03-8])", own := locale.getencoding()):
        return own
    # Cyrillic words are runs of high bytes; Western accents stand alone among ASCII letters.
    runs = sum(len(run) for run in re.findall(rb"[\xc0-\xff]{3,}", data))
    accents = len(re.findall(rb"[A-Za-z][\xc0-\xff]|[\xc0-\xff][A-Za-z]", data))
    return "cp1251" if runs > accents else "cp1252"


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < len(head) / 64:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return _legacy_encoding(data)
    return "utf-8"


def decode_text(data: bytes, name: str) -> str:
    """The text of a file in UTF-8, UTF-16 or a Windows code page, with "\\n" ending each line."""
    encoding = _encoding(data)
    try:
        text = data.decode(
            encoding, errors="strict" if encoding.startswith(("utf-16", "utf-32")) else "replace"
        )
    except UnicodeDecodeError as error:
        raise CrankscopeError(
            f"{name} is marked as {encoding}, but byte {error.start} is not: save it again as UTF-8"
        ) from None
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise CrankscopeError(f"{name} is not a text file: save it as plain text (UTF-8), or as CSV")
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, max_bytes: int) -> str:
    """Read and decode a file, refusing at once one that is larger than `max_bytes`."""
    try:
        with path.open("rb") as file:
            data = b"" if (too_large := path.stat().st_size > max_bytes) else file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        cause = "it is a folder" if path.is_dir() else getattr(error, "strerror", None) or error
        raise CrankscopeError(f"cannot read {path}: {cause}") from None
    if too_large or len(data) > max_bytes:
        raise CrankscopeError(f"{path} is larger than the limit of {max_bytes / 1e6:g} MB: cut it down")
    return decode_text(data, str(path))


@dataclass(frozen=True)
class Table:
    """The numbers of a CSV file."""

    header: tuple[str, ...]  # empty where the file has no header row
    values: Floats  # (rows, columns); NaN in a cell that is empty or holds text
    lines: Ints  # each row's line in the file, from 1
    preamble: tuple[str, ...]  # the title and comment lines above the header


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    if '"' in line:
        try:
            return [
                cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            ]
        except csv.Error:
            return [line]
    return [cell.strip() for cell in line.split(delimiter)]


def _bare(cell: str) -> str:
    """The cell without its typography: a true minus sign, full-width digits, and spaces between thousands."""
    return _GROUPING_SPACE.sub("", cell.translate(_PLAIN_CHARACTERS))


def _is_data(cells: Sequence[str]) -> bool:
    numbers = sum(bool(_NUMBER.fullmatch(_bare(cell))) for cell in cells)
    return numbers >= 2 and 2 * numbers >= sum(map(bool, cells))


def _is_blank(line: str) -> bool:
    return not line.strip(' \t\u00a0,;|"') or bool(_COMMENT.match(line))


def _first_row(lines: Sequence[str], first_good: int, delimiter: str) -> int:
    """A first row with a bad cell is data to complain of, not a header to skip."""
    first, width = first_good, len(_cells(lines[first_good], delimiter))
    while first and not _is_blank(lines[first - 1]):
        cells = _cells(lines[first - 1], delimiter)
        numeric = [bool(_NUMBER.fullmatch(_bare(cell))) for cell in cells]
        if len(cells) != width or not (numeric[0] or (first > 1 and any(numeric))):
            break
        first -= 1
    return first


def _layout(lines: Sequence[str], name: str) -> tuple[str, int]:
    """The delimiter that makes the most rows of numbers, and the index of the first such row."""
    rows = {
        delimiter: [
            index
            for index, line in enumerate(lines[: 2 * _MOST_TITLE_ROWS])
            if not _is_blank(line) and _is_data(_cells(line[: 64 * _MOST_COLUMNS], delimiter))
        ]
        for delimiter in _DELIMITERS
    }
    most = max(map(len, rows.values()))
    if not most:
        raise CrankscopeError(
            f"{name} has no row of numbers near its top: it needs two or more columns, "
            "parted by commas, semicolons or tabs"
        )
    # Decimal commas make a comma look like a delimiter too, so an earlier delimiter wins a near tie.
    delimiter = next(mark for mark in _DELIMITERS if 2 * len(rows[mark]) > most)
    return delimiter, _first_row(lines, rows[delimiter][0], delimiter)


def _decimal_mark(rows: Sequence[Sequence[str]], numbers: Sequence[int], delimiter: str, name: str) -> str:
    """Settle "," against "." from a cell that can be read only one way, else from the delimiter."""
    usual = {",": ".", ";": ","}.get(delimiter)
    doubtful = None
    for row, number in zip(rows, numbers, strict=True):
        for cell in map(_bare, row):
            marks = [character for character in cell if character in ".,"]
            if not marks or not _NUMBER.fullmatch(cell):
                continue
            if len(marks) > 1 and len(set(marks)) == 1:
                if _GROUPED[other := "." if marks[0] == "," else ","].fullmatch(cell):
                    return other
            elif not _COULD_BE_THOUSANDS.fullmatch(cell):
                return marks[-1]
            elif marks[0] != usual and doubtful is None:
                doubtful = number, cell
    if doubtful:
        number, cell = doubtful
        raise CrankscopeError(
            f"{name}, line {number}: {cell} could be {cell[:-4] + cell[-3:]} or a fraction: "
            "save the numbers with no thousands separator, or with other than three decimals"
        )
    return usual or "."


def _number(cell: str, decimal_mark: str) -> float:
    cell = _bare(cell)
    if not _NUMBER.fullmatch(cell):
        return np.nan
    if _GROUPED[decimal_mark].fullmatch(cell):
        cell = cell.replace("," if decimal_mark == "." else ".", "")
    try:
        return float(cell.replace(decimal_mark, "."))
    except ValueError:
        return np.nan


def _plain_values(rows: list[str], delimiter: str) -> Floats | None:
    """The quick way, for a long file with nothing odd in it."""
    if delimiter == ";" and not any("." in row for row in rows):
        rows = [row.replace(",", ".") for row in rows]
    elif delimiter != ",":
        return None
    try:
        values = np.loadtxt(rows, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return np.where(np.isfinite(values), values, np.nan)


def _values(rows: list[str], numbers: list[int], delimiter: str, name: str) -> Floats:
    if (values := _plain_values(rows, delimiter)) is not None:
        return values
    split = [_cells(row, delimiter) for row in rows]
    width = max(map(len, split))
    if width > _MOST_COLUMNS:
        raise CrankscopeError(f"{name} has {width} columns, and the limit is {_MOST_COLUMNS}: delete some")
    mark = _decimal_mark(split, numbers, delimiter, name)
    values = np.full((len(rows), width), np.nan)
    for index, cells in enumerate(split):
        values[index, : len(cells)] = [_number(cell, mark) for cell in cells]
    return values


def parse_table(text: str, name: str, max_rows: int) -> Table:
    """Read a table of numbers, skipping title, blank and comment rows.

    A row that is only partly numbers is kept, with NaN: the caller knows which columns it needs.
    """
    if text.count("\n") > 2 * max_rows + _MOST_TITLE_ROWS:
        raise CrankscopeError(f"{name} has more than the limit of {max_rows} rows: thin it out")
    lines = text.split("\n")
    delimiter, first = _layout(lines, name)
    numbers = [index + 1 for index in range(first, len(lines)) if not _is_blank(lines[index])]
    if len(numbers) > max_rows:
        raise CrankscopeError(f"{name} has more than the limit of {max_rows} rows: thin it out")
    values = _values([lines[number - 1] for number in numbers], numbers, delimiter, name)

    above = [line for line in lines[:first] if line.strip(" \t,;")]
    header = _cells(above[-1].lstrip("#"), delimiter) if above else []
    if sum(map(bool, header)) < 2 or (delimiter == " " and len(header) != values.shape[1]):
        header = []
    filled = np.count_nonzero(~np.isnan(values), axis=0)
    named = max((index + 1 for index, cell in enumerate(header) if cell), default=0)
    if header and filled[len(header) :].any() and delimiter == ",":
        row = int(np.argmax(~np.isnan(values[:, len(header) :]).all(axis=1)))
        raise CrankscopeError(
            f"{name}, line {numbers[row]}: more cells than the header has. If the numbers have "
            "decimal commas, save the file with semicolons between the columns"
        )
    width = min(values.shape[1], max(named, int(np.flatnonzero(filled).max(initial=0)) + 1))
    return Table(
        header=tuple((header + [""] * width)[:width]) if header else (),
        values=values[:, :width],
        lines=np.array(numbers, dtype=np.int64),
        preamble=tuple(above[:-1] if header else above),
    )
