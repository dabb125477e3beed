"""Players' pass rates, from a table as a spreadsheet saves it."""

import logging
import re
import sys
from array import array
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path

from wuuct.contracts.validation import check_choice
from wuuct.errors import FileFormatError
from wuuct.passrate.cells import BLANKS, count_in, number_in
from wuuct.passrate.columns import SUMMARIES, Columns, Given, choose_columns, level_column, place_of
from wuuct.passrate.sheets import Row, Table, clean, open_table
from wuuct.passrate.storage import File
from wuuct.passrate.titles import Title

logger = logging.getLogger("wuuct")

_LINES_NAMED = 5
_ROWS_COMPARED = 1000
_ROUNDING = 0.011


class Rates(dict[str, float]):
    """Each level's pass rate, from 0 to 1."""

    def __init__(
        self, rates: Mapping[str, float] | None = None, attempts: Mapping[str, int] | None = None
    ) -> None:
        super().__init__(rates or {})
        self.attempts = dict(attempts or {})
        """Of the levels for which they are known."""
        self.groups: dict[str, str] = {}
        self.reading = ""
        """Which columns were read, and how."""


class _LeftOut:
    """The rows that give no level, by reason."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._counts: dict[str, int] = {}
        self._lines: dict[str, list[int]] = {}
        for line in table.above:
            self.add("above the table", line)

    def add(self, reason: str, line: int) -> None:
        self._counts[reason] = self._counts.get(reason, 0) + 1
        if len(lines := self._lines.setdefault(reason, [])) < _LINES_NAMED:
            lines.append(line)

    def levels(self, place: int) -> Iterator[tuple[Row, str]]:
        """The other rows, each with its level's name."""
        header = self._table.header
        for row in self._table.rows():
            name = clean(row.cells[place])
            if row.cells[0].lstrip().startswith("# "):
                self.add("a comment", row.line)
            elif name.lower().rstrip(":") in SUMMARIES or (
                not name and clean(row.cells[0]).lower().rstrip(":") in SUMMARIES
            ):
                self.add("a summary", row.line)
            elif name == header[place] and list(map(clean, row.cells[: len(header)])) == header:
                self.add("the header again", row.line)
            elif len(row.cells) > len(header) and any(map(clean, row.cells[len(header) :])):
                raise _at(
                    self._table,
                    row.line,
                    "it has more cells than the header. If 0,63 is one number, put it in quotes "
                    "or save with semicolons",
                )
            else:
                yield row, name

    def tell(self) -> None:
        parts = [
            f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines))}"
            + (f" and {more:,} more" if (more := self._counts[reason] - len(lines)) else "")
            + f" ({reason})"
            for reason, lines in self._lines.items()
        ]
        if parts:
            logger.warning("%s: left out %s", self._table.source, "; ".join(parts))


def read_rates(
    path: File,
    *,
    level_column: str | None = None,
    rate_column: str | None = None,
    unit: str | None = None,
    encoding: str | None = None,
    attempts_column: str | None = None,
    fail_column: str | None = None,
    group_column: str | None = None,
    sheet: str | None = None,
) -> Rates:
    """From a CSV file or an .xlsx workbook. A warning names every row that is left out.

    The options settle what the file leaves open. `unit` is `"percent"` or `"fraction"`, for
    numbers with no % sign, or `"count"`.
    """
    check_choice("unit", unit, (None, "percent", "fraction", "count"))
    given = Given(level_column, rate_column, fail_column, attempts_column, group_column, unit)
    with open_table(Path(path), encoding, sheet) as table:
        columns, left_out = choose_columns(table, given), _LeftOut(table)
        rates = _read(table, columns, unit, left_out)
        if not (rate_column or fail_column):
            _compare_with_counts(table, columns, rates)
    if columns.is_guess:
        logger.warning(
            "%s: took %r for the pass rate. Confirm it with --rate-column, or give --fail-column",
            table.source,
            table.header[columns.outcome],
        )
    left_out.tell()
    logger.info("%s", rates.reading)
    return rates


def read_levels(
    path: File, column: str | None, encoding: str | None, sheet: str | None, rate_column: str | None
) -> tuple[list[str], str]:
    """The name in every row, with a rate or not; and how they were read."""
    with open_table(Path(path), encoding, sheet, needs_numbers=False) as table:
        titled = [place for place, title in enumerate(table.header) if title]
        if rate_column:
            titled.remove(place_of(table, rate_column, "rate"))
        if column:
            place = place_of(table, column, "level")
        else:
            try:
                place = level_column(table, titled)
            except FileFormatError:
                if len(titled) != 2:
                    raise
                place = titled[0]
        left_out, names = _LeftOut(table), dict[str, None]()
        for row, name in left_out.levels(place):
            if name:
                names[name] = None
            else:
                left_out.add("no name", row.line)
    left_out.tell()
    return list(names), f"{table.source}: {len(names):,} levels from {_title(table, place)}"


def _read(table: Table, columns: Columns, unit: str | None, left_out: _LeftOut) -> Rates:
    names: list[str] = []
    lines, numbers, are_shares, totals = array("L"), array("d"), bytearray(), array("d")
    rates = Rates()
    for row, name in left_out.levels(columns.level):
        if (result := _result(table, columns, row)) is None:
            left_out.add("no rate", row.line)
            continue
        if not name:
            raise _at(table, row.line, "the level has no name")
        names.append(name)
        lines.append(row.line)
        numbers.append(result[0])
        are_shares.append(result[1])
        totals.append(result[2])
        if columns.group is not None:
            if not (group := sys.intern(clean(row.cells[columns.group]))):
                raise _at(table, row.line, f"{name!r:.60} has no group. Give it one, or its own")
            rates.groups[name] = group
    if not names:
        raise FileFormatError(f"{table.source} holds no rates")
    bare = array(
        "d", (number for number, share in zip(numbers, are_shares, strict=True) if not share)
    )
    if not columns.is_count:
        unit = (unit or _unit(table, table.header[columns.outcome], bare)) if bare else "percent"
    for line, name, number, is_share, total in zip(
        lines, names, numbers, are_shares, totals, strict=True
    ):
        rate = number / 100 if unit == "percent" and not is_share else number
        if rate > 1:
            raise _at(table, line, f"the rate of {name!r:.60} is over 100%")
        rate = 1 - rate if columns.is_failing and not columns.is_count else rate
        if rates.setdefault(name, rate) != rate:
            raise _at(table, line, f"{name!r:.60} has another rate above. Keep one, or add them up")
        if total:
            rates.attempts[name] = int(total)
    rates.reading = _reading(table, columns, unit, rates)
    return rates


def _compare_with_counts(table: Table, columns: Columns, rates: Rates) -> None:
    """A rate may be of players, and the counts beside it of attempts."""
    titles = list(map(Title.of, table.header))
    passes = [
        p for p, title in enumerate(titles) if title.outcome == "pass" and title.names_a_count
    ]
    if columns.is_count or not (passes and columns.attempts is not None):
        return
    for _, cells in islice(table.rows(), _ROWS_COMPARED):
        name, count = clean(cells[columns.level]), count_in(clean(cells[passes[0]]))
        total = rates.attempts.get(name)
        if total and count is not None and abs(count / total - rates[name]) > _ROUNDING:
            logger.warning(
                "%s: %.60r has the rate %.0f%%, but %s over %s gives %.0f%%. "
                "Choose with --rate-column",
                *(table.source, name, 100 * rates[name]),
                *(_title(table, passes[0]), _title(table, columns.attempts), 100 * count / total),
            )
            return


def _result(table: Table, columns: Columns, row: Row) -> tuple[float, bool, int] | None:
    """The number, whether it is a share already, and the attempts if known."""
    if (text := clean(row.cells[columns.outcome])).lower() in BLANKS:
        return None
    if not columns.is_count:
        if (parsed := number_in(text)) is None:
            raise _at(table, row.line, f"{text!r:.60} is no rate. Write 63% or 0.63")
        attempts = columns.attempts
        total = 0 if attempts is None else count_in(clean(row.cells[attempts])) or 0
        return parsed[0] / 100 if parsed[1] else parsed[0], parsed[1], total
    count = _count(table, row, columns.outcome)
    if columns.fails is not None:
        total = count + _count(table, row, columns.fails)
    else:
        assert columns.attempts is not None
        total = _count(table, row, columns.attempts)
    if count > total:
        cause = f"{count} of {total} attempts is over 100%. For percentages, give --unit percent"
        raise _at(table, row.line, cause)
    return (
        ((total - count if columns.is_failing else count) / total, True, total) if total else None
    )


def _count(table: Table, row: Row, place: int) -> int:
    if (count := count_in(text := clean(row.cells[place]))) is None:
        raise _at(table, row.line, f"{text!r:.60} under {_title(table, place)} is no whole number")
    return count


def _unit(table: Table, title: str, numbers: "array[float]") -> str:
    titled_percent = re.search("%|percent|pct", title, re.I) is not None
    if max(numbers) <= 1 and not titled_percent:
        return "fraction"
    # 0.63 beside 63, or a lone 1.2 among fractions, could be either.
    if max(numbers) > 1 and (titled_percent or not any(0 < number < 1 for number in numbers)):
        return "percent"
    small = max(number for number in numbers if number <= 1)
    raise FileFormatError(
        f"in {table.source}, {small:g} under {title!r} could be {small:g}% or {100 * small:g}%: "
        "write % signs, or give --unit percent or --unit fraction"
    )


def _reading(table: Table, columns: Columns, unit: str | None, rates: Rates) -> str:
    outcome, less = _title(table, columns.outcome), "100% less " * columns.is_failing
    if columns.fails is not None:
        how = f"{outcome} over its sum with {_title(table, columns.fails)}"
    elif columns.is_count and columns.attempts is not None:
        how = f"{less}{outcome} over {_title(table, columns.attempts)}"
    else:
        how = f"{less}{outcome}, {'in percent' if unit == 'percent' else 'as a fraction'}"
    parts = [f"{len(rates):,} levels from {_title(table, columns.level)}", f"pass rate = {how}"]
    if columns.attempts is not None and rates.attempts:
        parts.append(f"attempts from {_title(table, columns.attempts)}")
    if columns.group is not None:
        parts.append(f"groups from {_title(table, columns.group)}")
    return f"{table.source}: {'; '.join(parts)}"


def _title(table: Table, place: int) -> str:
    return f"{table.header[place]!r:.60}" if table.has_header else f"column {place + 1}"


def _at(table: Table, line: int, cause: str) -> FileFormatError:
    return FileFormatError(f"{table.source}, line {line}: {cause}")
