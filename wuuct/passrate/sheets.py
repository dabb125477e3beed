"""The rows of a CSV file or a workbook, one at a time, and where its table begins."""

import csv
import itertools
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from wuuct.errors import FileFormatError, import_extra
from wuuct.passrate.cells import number_in
from wuuct.passrate.titles import familiarity
from wuuct.support.textfiles import read_text

MAX_BYTES = 64 * 2**20
MAX_UNPACKED_BYTES = 256 * 2**20
MAX_LINE = 2**20
MAX_SHEET_ROWS = 2**20
_SEPARATORS = ("\t", ";", "|", ",")
_ROWS_SEARCHED = 100


class Row(NamedTuple):
    line: int
    cells: list[str]
    """As they were saved."""


Rows = Callable[[], Iterator[Row]]


class Table(NamedTuple):
    source: str
    header: list[str]
    has_header: bool
    start: int
    """The line below the header."""
    above: list[int]
    """The lines above it that are not empty."""
    all_rows: Rows

    def rows(self) -> Iterator[Row]:
        """Those below the header that are not empty, each at least as long as it."""
        width = len(self.header)
        for row in self.all_rows():
            if row.line >= self.start and any(map(clean, row.cells)):
                row.cells.extend([""] * (width - len(row.cells)))
                yield row


def clean(cell: str) -> str:
    if not (cell.isascii() and cell.isprintable()):
        cell = unicodedata.normalize("NFKC", cell.strip("\0"))
        cell = "".join([c for c in cell if unicodedata.category(c) != "Cf"])
    return " ".join(cell.split())


@contextmanager
def open_table(
    path: Path, encoding: str | None, sheet: str | None, needs_numbers: bool = True
) -> Iterator[Table]:
    if _is_archive(path):
        with _workbook(path) as book:
            yield _table_in_workbook(path, book, sheet, needs_numbers)
        return
    text = read_text(path, MAX_BYTES, encoding)
    declared = re.match(r'"?sep=(.)"?[^\n]*\n', text, re.I)
    tables: list[Table] = []
    errors: list[FileFormatError] = []
    for separator in (declared[1],) if declared else _SEPARATORS:
        rows = partial(_csv_rows, path, text, separator, bool(declared))
        try:
            tables += filter(None, [_table(str(path), rows, needs_numbers)])
        except FileFormatError as error:
            errors.append(error)
    # With the wrong separator, a closing quote can look like an opening one.
    if errors and not any(len(table.header) > 1 and _familiarity(table) > 1 for table in tables):
        raise errors[-1]
    if not tables:
        raise _no_table(path)
    # Text in one column may hold another separator, but the header tells which is meant.
    yield max(tables, key=lambda table: (len(table.header) > 1, _familiarity(table)))


def _familiarity(table: Table) -> int:
    return familiarity(table.header) if table.has_header else 0


def _no_table(path: Path) -> FileFormatError:
    return FileFormatError(
        f"{path} holds no table: it needs a header, then rows with a level and its rate, "
        "separated by commas, semicolons or tabs"
    )


def _table(source: str, rows: Rows, needs_numbers: bool) -> Table | None:
    head: list[Row] = []
    try:
        filled = (Row(line, list(map(clean, cells))) for line, cells in rows())
        for row in itertools.islice((row for row in filled if any(row.cells)), _ROWS_SEARCHED):
            head.append(row)
    except FileFormatError:
        if not any(sum(map(bool, row.cells)) > 1 for row in head):
            raise  # Otherwise it comes again when that row is read, if this is the table.
    plain = [row for row in head if not row.cells[0].startswith("# ")]
    full = [row for row in plain if sum(map(bool, row.cells)) > 1]
    numeric = [row for row in full if any(map(number_in, row.cells))]
    if needs_numbers and not (numeric or any(familiarity(row.cells) > 2 for row in full)):
        return None
    if not (full := full or plain):
        return None
    if (header := _header(full, numeric, needs_numbers)) is not None:
        above = [row.line for row in head if row.line < header.line]
        return Table(source, header.cells, True, header.line + 1, above, rows)
    if len(full[0].cells) > 2:
        return None
    above = [row.line for row in head if row.line < full[0].line]
    return Table(source, ["level", "rate"][: len(full[0].cells)], False, full[0].line, above, rows)


def _header(full: list[Row], numeric: list[Row], needs_numbers: bool) -> Row | None:
    """The row with the most familiar titles. If in doubt, a higher one, so that no data is lost."""
    last = numeric[-1].line if numeric else full[-1].line + 1
    scores = {row.line: familiarity(row.cells) for row in full if row.line < last}
    if (best := max(scores.values(), default=0)) >= 2:
        rows = [row for row in full if scores.get(row.line) == best]
        above = [row for row in rows if numeric and row.line < numeric[0].line]
        return above[-1] if above and best > 3 else rows[0]
    if not numeric:
        return full[0] if len(full[0].cells) > 1 and not needs_numbers else None
    header, below = None, numeric[0]
    for row in reversed([row for row in full if row.line < below.line]):
        if header is not None and (
            row.line != below.line - 1 or len(row.cells) != len(below.cells)
        ):
            break
        is_data = any(re.fullmatch(r"[\W\d]*\d[\W\d]*", cell) for cell in row.cells)
        header, below = header if is_data else row, row
    return header


def _csv_rows(path: Path, text: str, separator: str, skips_first: bool) -> Iterator[Row]:
    at_end = False

    def lines() -> Iterator[str]:
        nonlocal at_end
        for match in re.finditer(r"[^\n]*\n|[^\n]+", text):
            if match.end() - match.start() > MAX_LINE:
                raise csv.Error(f"it is longer than the limit of {MAX_LINE:,} characters")
            yield match[0]
        at_end = True

    reader, line = csv.reader(lines(), delimiter=separator, skipinitialspace=True), 1
    width = 0
    try:
        for cells in reader:
            if len(cells) < width and any(f'"{separator}' in cell for cell in cells):
                raise csv.Error("a stray quote joins two of its cells. Delete it")
            width = len(cells) or width
            if reader.line_num > line and _swallows_rows(cells, separator, at_end):
                raise csv.Error(
                    "a quote opens here, and takes in the rows below. Close or delete it"
                )
            if line > 1 or not skips_first:
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise FileFormatError(f"{path}, line {line}: {error}") from error


def _swallows_rows(cells: list[str], separator: str, at_end: bool) -> bool:
    """A note may have several lines, but none that looks like a row of the table."""
    inner = [line.split(separator) for cell in cells for line in cell.split("\n")[1:]]
    if at_end:
        return any(any(map(clean, parts)) for parts in inner)
    return any(len(parts) > 1 and any(number_in(clean(p)) for p in parts) for parts in inner)


def _is_archive(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(4) == b"PK\x03\x04"
    except OSError:
        return False  # Reading it as text says why.


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions.
        with _as_format_error(path), zipfile.ZipFile(file) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        if path.stat().st_size > MAX_BYTES or unpacked > MAX_UNPACKED_BYTES:
            raise FileFormatError(
                f"{path} is past the limit of 64 MiB, or 256 MiB unpacked: save the sheet as CSV"
            )
        openpyxl = import_extra("openpyxl", "xlsx")
        with _as_format_error(path):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield book


@contextmanager
def _as_format_error(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise FileFormatError(
            f"{path} is no whole .xlsx workbook ({error!s:.80}): save it again as .xlsx or CSV"
        ) from error


def _table_in_workbook(path: Path, book: Any, name: str | None, needs_numbers: bool) -> Table:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is not None and name not in sheets:
        raise FileFormatError(f"{path} has no sheet {name!r}: give --sheet one of {list(sheets)}")
    shown = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
    tables = {
        title: table
        for title in ([name] if name else shown)
        if (
            table := _table(
                f"{path}, sheet {title!r}", partial(_sheet_rows, path, sheets[title]), needs_numbers
            )
        )
    }
    tables = {title: each for title, each in tables.items() if _familiarity(each) >= 2} or tables
    if len(tables) > 1:
        raise FileFormatError(f"{path} has several tables: name one of {list(tables)} with --sheet")
    if not tables:
        raise _no_table(path)
    return next(iter(tables.values()))


def _sheet_rows(path: Path, sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs declare too few rows.
    with _as_format_error(path):
        for line, cells in enumerate(sheet.iter_rows(), 1):
            if line > MAX_SHEET_ROWS:
                raise ValueError(f"it has over {MAX_SHEET_ROWS:,} rows")
            yield Row(line, list(map(_as_shown, cells)))


def _as_shown(cell: Any) -> str:
    if type(value := cell.value) not in (int, float):
        return "" if value is None else str(value)
    is_percent = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format)
    number = Decimal(repr(value)).scaleb(2 * is_percent).normalize()
    # A trailing 0, or 1.234 could be read as thousands.
    text = f"{number:f}" + "0" * (number.as_tuple().exponent == -3)
    return text + "%" * ("%" in cell.number_format)
