"""The file in which a comparison keeps its episodes: JSON lines, appended as they end."""

import json
import math
import os
from pathlib import Path
from typing import Any, NamedTuple

from wuuct.errors import FileFormatError
from wuuct.support.files import atomic_path, require_writable, writing
from wuuct.support.textfiles import read_text

KIND = "wuuct compare episodes"
FORMAT = 1
MAX_BYTES = 256 * 2**20

Setup = dict[str, Any]
"""All that an episode depends on but its seed, as JSON."""


class Played(NamedTuple):
    score: float
    moves: int
    done: bool
    simulations: int
    env_steps: int
    seconds: float


class EpisodeLog:
    def __init__(self, path: Path) -> None:
        require_writable(path)
        self._path = path
        self._episodes: dict[tuple[str, int], Played] = {}
        text = read_text(path, MAX_BYTES) if path.exists() else ""
        self._lines = self._read(text)
        self._appendable = bool(text) and path.read_bytes() == self._plain_bytes()

    def get(self, setup: Setup, seed: int) -> Played | None:
        return self._episodes.get((_key(setup), seed))

    def add(self, setup: Setup, seed: int, played: Played) -> None:
        if not self._appendable:
            # New, cut short by a crash, or saved again by an editor.
            with atomic_path(self._path) as draft:
                draft.write_bytes(self._plain_bytes())
            self._appendable = True
        with writing(self._path), self._path.open("ab") as file:
            file.write(
                json.dumps({"seed": seed, **played._asdict(), "setup": setup}).encode() + b"\n"
            )
            file.flush()
            os.fsync(file.fileno())
        self._episodes[_key(setup), seed] = played

    def _plain_bytes(self) -> bytes:
        return "".join(line + "\n" for line in self._lines).encode()

    def _read(self, text: str) -> list[str]:
        """The lines to keep."""
        lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
        if not lines:
            return [json.dumps({"kind": KIND, "format": FORMAT})]
        self._check_header(lines[0][1])
        for number, line in lines[1:]:
            try:
                record = json.loads(line)
                played = Played(*(record[name] for name in Played._fields))
                if not all(map(math.isfinite, played)) or played.moves < 1:
                    raise ValueError("a number is out of range")
                self._episodes[_key(record["setup"]), record["seed"]] = played
            except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
                if number > text.count("\n") and isinstance(error, json.JSONDecodeError):
                    lines.pop()
                    break
                raise FileFormatError(
                    f"{self._path}, line {number}, is not an episode ({error!r}): "
                    "delete the line, and it is played again"
                ) from error
        return [line for _, line in lines]

    def _check_header(self, line: str) -> None:
        try:
            header = json.loads(line)
            ours, newer = header["kind"] == KIND, header["format"] > FORMAT
        except (ValueError, TypeError, KeyError, RecursionError):
            ours = newer = False
        if not ours:
            raise FileFormatError(f"{self._path} is not from `wuuct compare`: name another file")
        if newer:
            raise FileFormatError(
                f"{self._path} has format {header['format']}, and wuuct reads up to {FORMAT}: "
                "upgrade it"
            )


def _key(setup: Setup) -> str:
    return json.dumps(setup, sort_keys=True)
