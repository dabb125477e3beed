"""Levels as TOML."""

import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from wuuct import ConfigError, FileFormatError
from wuuct.extend import check_choice, check_integer, check_number, read_text, suggest
from wuuct_envs.tap import board as cells
from wuuct_envs.tap.board import COLOURS, GOAL_SYMBOLS, SIDE
from wuuct_envs.tap.level import Boss, Level

FORMAT = 1
MAX_BYTES = 64 * 1024
MAX_TAPS = 1000
MAX_GOAL = 100_000
MAX_KEY_DEPTH = 100

_KEYS = ("format", "title", "taps", "colours", "balloon_chance", "board", "goals", "boss")
_DOT_IN_A_KEY = re.compile(r"""[\w"'-][ \t]*\.(?=[ \t]*[\w"'-])""")
_THROWN = ("balloon", "crate", "stone")


def read_level(path: str | Path) -> Level:
    """Errors name the file, the line or cell, and the cause."""
    return _Reader(Path(path)).level()


def level_text(level: Level) -> str:
    lines = [f"format = {FORMAT}", f"taps = {level.taps}", f"colours = {level.colours}"]
    if level.balloon_chance:
        lines.append(f"balloon_chance = {level.balloon_chance}")
    lines += ['board = """', *(" ".join(row) for row in cells.to_rows(level.board)), '"""']
    lines += ["", "[goals]", *(f"{name} = {count}" for name, count in level.goals)]
    if boss := level.boss:
        lines += ["", "[boss]", f'throws = "{boss.throws}"', f"every = {boss.every}"]
        lines.append(f"objects = {boss.objects}")
    return "\n".join(lines) + "\n"


class _Reader:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._text = read_text(path, MAX_BYTES).replace("\xa0", " ")

    def level(self) -> Level:
        for number, line in enumerate(self._text.split("\n"), 1):
            # The parser's time grows with the square of a key's depth.
            if len(_DOT_IN_A_KEY.findall(line)) > MAX_KEY_DEPTH and not line.lstrip().startswith(
                "#"
            ):
                raise FileFormatError(
                    f"{self._path}, line {number}: a key has at most {MAX_KEY_DEPTH} dotted parts"
                )
        try:
            table = tomllib.loads(self._text)
        except (ValueError, RecursionError) as error:
            raise FileFormatError(f"{self._path} is not valid TOML: {error}") from None
        if self._integer(table, "format", 1, None, FORMAT) > FORMAT:
            raise self._error(
                "format", f"this wuuct reads levels up to format {FORMAT}: upgrade it"
            )
        self._only(table, _KEYS, "setting")
        try:
            chance = check_number("balloon_chance", table.get("balloon_chance", 0), 0, 0.5)
        except ConfigError as error:
            raise self._error("balloon_chance", str(error)) from None
        goals = self._section(table, "goals", GOAL_SYMBOLS)
        level = Level(
            board=self._board(table.get("board")),
            taps=self._integer(table, "taps", 1, MAX_TAPS),
            goals=tuple((name, self._integer(goals, name, 1, MAX_GOAL)) for name in goals),
            colours=self._integer(table, "colours", 2, len(COLOURS), 4),
            balloon_chance=chance,
            boss=self._boss(self._section(table, "boss", Boss._fields))
            if "boss" in table
            else None,
        )
        self._check_goals(level)
        return level

    def _board(self, drawing: object) -> bytes:
        if not isinstance(drawing, str) or not drawing.strip():
            raise self._error("board", 'board must be drawn as text between two lines of """')
        first_line = self._line_of("board") or 1
        # TOML drops a line end that follows the opening quotes directly.
        starts_below = self._text.split("\n")[first_line - 1].endswith(('"""', "'''"))
        rows: list[bytes] = []
        for line, text in enumerate(drawing.split("\n"), first_line + starts_below):
            symbols = "".join(text.split())
            if not symbols:
                continue
            place = f"{self._path}, line {line} (row {len(rows) + 1}"
            for column, symbol in enumerate(symbols, 1):
                if symbol not in cells.SYMBOLS.decode():
                    raise FileFormatError(
                        f"{place}, column {column}): {symbol!r} is no cell. "
                        f"Use {' '.join(cells.SYMBOLS.decode())}"
                    )
            if len(rows) == SIDE or len(symbols) > SIDE:
                raise FileFormatError(f"{place}): a board has at most {SIDE} rows and columns")
            if rows and len(symbols) != len(rows[0]):
                raise FileFormatError(
                    f"{place}): it has {len(symbols)} cells, and the first row {len(rows[0])}. "
                    "Draw a gap as ."
                )
            rows.append(symbols.encode())
        board = cells.from_rows(rows)
        coloured = cells.cells_of(board, COLOURS + bytes((cells.ANY_COLOUR,)))
        if not (coloured & cells.around(coloured) or cells.cells_of(board, cells.PROPS)):
            raise self._error("board", "nothing can be tapped: put two coloured cells side by side")
        return board

    def _boss(self, table: dict[str, Any]) -> Boss:
        try:
            check_choice("throws", table.get("throws"), _THROWN)
        except ConfigError as error:
            raise self._error("throws" if "throws" in table else "boss", str(error)) from None
        every = self._integer(table, "every", 1, MAX_TAPS)
        return Boss(table["throws"], every, self._integer(table, "objects", 1, SIDE * SIDE, 1))

    def _check_goals(self, level: Level) -> None:
        if not level.goals:
            raise self._error("goals", "a level needs a goal, such as red = 20 under [goals]")
        for name, count in level.goals:
            symbol = GOAL_SYMBOLS[name]
            supplied = (
                symbol in COLOURS[: level.colours]
                or (name == "balloon" and level.balloon_chance)
                or (level.boss and level.boss.throws == name)
            )
            if not supplied and count > (present := level.board.count(symbol)):
                raise self._error(
                    name,
                    f"the goal is {count} of {name}, but the board has {present} and no more "
                    "arrive: lower the goal or add some",
                )

    def _section(self, table: dict[str, Any], name: str, keys: Collection[str]) -> dict[str, Any]:
        section = table.get(name, {})
        if not isinstance(section, dict):
            raise self._error(
                name, f"{name} must be a section: write [{name}] on a line of its own"
            )
        for key in section.keys() & set(_KEYS):
            raise self._error(key, f"{key} belongs above [{name}]")
        self._only(section, keys, f"entry of [{name}]")
        return section

    def _only(self, table: dict[str, Any], keys: Collection[str], kind: str) -> None:
        for key in table:
            if key not in keys:
                hint = suggest(key[:60], keys) or f" Use {', '.join(keys)}"
                raise self._error(key, f"{key!r:.60} is no {kind}.{hint}")

    def _integer(
        self,
        table: dict[str, Any],
        key: str,
        low: int,
        high: int | None,
        default: int | None = None,
    ) -> int:
        if key not in table and default is None:
            raise FileFormatError(f"{self._path}: {key} is missing. Add a line such as {key} = 5")
        try:
            return check_integer(key, table.get(key, default), low, high)
        except ConfigError as error:
            raise self._error(key, str(error)) from None

    def _line_of(self, key: str) -> int | None:
        pattern = rf"""^[^#\n]*?(?<![\w-])["']?{re.escape(key[:200])}["']?[ \t]*[=\].]"""
        match = re.search(pattern, self._text, re.MULTILINE)
        return self._text.count("\n", 0, match.start()) + 1 if match else None

    def _error(self, key: str, cause: str) -> FileFormatError:
        line = self._line_of(key)
        return FileFormatError(f"{self._path}{f', line {line}' if line else ''}: {cause}")
