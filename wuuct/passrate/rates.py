"""Players' pass rates, from a CSV file as a spreadsheet saves it."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from wuuct.contracts.validation import check_choice, check_number, suggest
from wuuct.errors import ConfigError, FileFormatError
from wuuct.passrate.storage import File
from wuuct.textfiles import read_text

MAX_BYTES = 64 * 2**20
_SEPARATORS = ("\t", ";", "|", ",")
_ROWS_SEARCHED = 30
_LEVEL_HEADERS = (r"level|puzzle|stage", r"name|\bid\b|file")
_RATE_HEADERS = (
    r"(pass|solve|success|win|clear|complet).*(rate|%)",
    r"rate|%|percent|share",
    r"pass|solve",
)
_NUMBER = re.compile(
    r"(?P<before>%?)\+?(?P<digits>(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?)(?P<after>%?)", re.I
)
_SUMMARIES = ("total", "grand total", "sum", "average", "mean")
_BLANKS = ("", "-", "n/a", "#n/a", "na", "nan", "null")


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_rates(
    path: File,
    *,
    level_column: str | None = None,
    rate_column: str | None = None,
    unit: str | None = None,
    encoding: str | None = None,
) -> dict[str, float]:
    """Each level's rate, from 0 to 1. A row with an empty rate is left out.

    The options settle what the file leaves open. `unit`, `"percent"` or `"fraction"`, is that of
    numbers with no % sign.
    """
    check_choice("unit", unit, (None, "percent", "fraction"))
    header, rows = _table(path, read_text(Path(path), MAX_BYTES, encoding))
    rate_at = _column(path, header, rate_column, _RATE_HEADERS, "rate", taken=None)
    level_at = _column(path, header, level_column, _LEVEL_HEADERS, "level", taken=rate_at)
    found: list[tuple[int, str, float, bool]] = []
    for line, cells in rows:
        if any(cells[len(header) :]):
            raise FileFormatError(
                f"{path}, line {line}: it has more cells than the header. If 0,63 is one number, "
                "put it in quotes or save with semicolons"
            )
        cells = [*cells, *[""] * len(header)]
        name, text = cells[level_at], cells[rate_at]
        is_summary = name.lower().rstrip(":") in _SUMMARIES
        if is_summary or text.lower() in _BLANKS or cells[: len(header)] == header:
            continue
        parsed = _number(text)
        if parsed is None or not name:
            cause = f"{text!r} is no rate. Write 63% or 0.63" if name else "the level has no name"
            raise FileFormatError(f"{path}, line {line}: {cause}")
        found.append((line, name, *parsed))
    if not found:
        raise FileFormatError(f"{path} holds no rates")
    bare = [number for _, _, number, signed in found if not signed]
    in_percent = (unit or _unit(path, header[rate_at], bare)) == "percent"
    rates: dict[str, float] = {}
    for line, name, number, signed in found:
        rate = number / 100 if signed or in_percent else number
        if rate > 1:
            raise FileFormatError(f"{path}, line {line}: the rate of {name!r} is over 100%")
        if rates.setdefault(name, rate) != rate:
            raise FileFormatError(f"{path}, line {line}: {name!r} has another rate above. Keep one")
    return rates


def rates_for(levels: Iterable[str], rates: Mapping[str, float]) -> list[float]:
    """Match names whatever their case and spacing, and with or without folder, prefix and .toml."""
    by_key: dict[str, set[float]] = {}
    for name, rate in rates.items():
        by_key.setdefault(_key(name), set()).add(rate)
    matched, missing = [], []
    for level in levels:
        candidates = {rates[level]} if level in rates else by_key.get(_key(level), set())
        if len(candidates) > 1:
            raise ConfigError(f"several rows could be the level {level!r}: spell one exactly so")
        if candidates:
            matched.append(check_number(f"the rate of {level!r}", min(candidates), 0, 1))
        else:
            missing.append(level)
    if missing:
        others = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
        hint = (
            "" if missing[0].isascii() else " If the names look garbled, give the file's encoding."
        )
        raise ConfigError(
            f"there is no rate for the level {missing[0]!r}{others}: add it, or leave the level "
            f"out.{suggest(missing[0], rates)}{hint}"
        )
    return matched


def _key(name: str) -> str:
    plain = _clean(str(name)).casefold()
    return re.sub(r"^.*[a-z][/\\]|\.toml$", "", plain)


def _clean(cell: str) -> str:
    visible = "".join(
        c
        for c in unicodedata.normalize("NFKC", cell.strip("\0"))
        if unicodedata.category(c) != "Cf"
    )
    return " ".join(visible.split())


def _number(text: str) -> tuple[float, bool] | None:
    """The number, and whether it has a % sign."""
    match = _NUMBER.fullmatch(re.sub(r" ?% ?", "%", text.lstrip("'")))
    if match is None:
        return None
    return float(match["digits"].replace(",", ".")), bool(match["before"] or match["after"])


def _table(path: File, text: str) -> tuple[list[str], list[_Row]]:
    """The header and the rows below it, split by the first separator that gives a table."""
    declared = re.match(r'"?sep=(.)"?[^\n]*\n', text, re.I)
    for separator in (declared[1],) if declared else _SEPARATORS:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            rows = [_Row(reader.line_num, list(map(_clean, cells))) for cells in reader]
        except csv.Error as error:
            raise FileFormatError(f"{path}, line {reader.line_num}: {error}") from error
        rows = [row for row in rows if any(row.cells) and not row.cells[0].startswith("# ")]
        full = [row for row in rows[:_ROWS_SEARCHED] if sum(map(bool, row.cells)) > 1]
        numeric = [row for row in full if any(map(_number, row.cells))]
        if not numeric:
            continue
        # Titles come above the header, so take the last candidate that names a rate.
        headers = [row for row in full if row not in numeric and row.line < numeric[-1].line]
        named = [
            row for row in headers if re.search("|".join(_RATE_HEADERS), " ".join(row.cells), re.I)
        ]
        headers = (
            [row for row in named if row.line < numeric[0].line]
            or named[:1]
            or [row for row in headers if row.line < numeric[0].line]
        )
        if headers:
            return headers[-1].cells, [row for row in rows if row.line > headers[-1].line]
        if len(numeric[0].cells) == 2:
            return ["level", "rate"], [row for row in rows if row.line >= numeric[0].line]
    raise FileFormatError(
        f"{path} holds no table: it needs a header, then rows with a level and its rate, "
        "separated by commas, semicolons or tabs"
    )


def _column(
    path: File,
    header: list[str],
    given: str | None,
    patterns: tuple[str, ...],
    what: str,
    taken: int | None,
) -> int:
    free = [index for index, title in enumerate(header) if title and index != taken]
    searches = [f"^{re.escape(_clean(given))}$"] if given else patterns
    for pattern in searches:
        matches = [index for index in free if re.search(pattern, header[index], re.I)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            break
    else:
        if not given and len(free) == (2 if taken is None else 1):
            return free[-1]
    problem = (
        f"has no single column {given!r}" if given else f"does not show which column is the {what}"
    )
    raise FileFormatError(
        f"{path} {problem}: name one of {', '.join(repr(header[i]) for i in free)} "
        f"with --{what}-column"
    )


def _unit(path: File, title: str, numbers: list[float]) -> str:
    titled_percent = re.search("%|percent|pct", title, re.I) is not None
    if not numbers or (max(numbers) <= 1 and not titled_percent):
        return "fraction"
    # 0.63 beside 63, or a lone 1.2 among fractions, could be either.
    if max(numbers) > 1 and (titled_percent or not any(0 < number < 1 for number in numbers)):
        return "percent"
    small = max(number for number in numbers if number <= 1)
    raise FileFormatError(
        f"in {path}, {small:g} under {title!r} could be {small:g}% or {100 * small:g}%: "
        "write % signs, or give --unit percent or --unit fraction"
    )
