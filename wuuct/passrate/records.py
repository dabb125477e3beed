"""The bots' settings, and the record of their plays."""

import dataclasses
import statistics
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from wuuct.contracts.validation import check_integer
from wuuct.errors import ConfigError
from wuuct.passrate import storage

_KIND, _FORMAT = "wuuct pass-rate features", 1


@dataclass(frozen=True, kw_only=True)
class Bots:
    """The defaults are the paper's."""

    simulations: tuple[int, ...] = (10, 100)
    """A bot for each budget. 0 plays at random."""
    max_depth: int = 10
    max_width: int = 5
    plays: int = 20
    """For each bot and level."""
    max_moves: int | None = None
    """The moves allowed, where the environment has no `move_limit()`."""
    seed: int = 0

    def __post_init__(self) -> None:
        budgets = sorted({check_integer("simulations", n, 0) for n in self.simulations})
        if not budgets:
            raise ConfigError("simulations must list at least one bot")
        object.__setattr__(self, "simulations", tuple(budgets))
        for name in ("max_depth", "max_width", "plays"):
            check_integer(name, getattr(self, name), 1)
        check_integer("seed", self.seed, 0)
        if self.max_moves is not None:
            check_integer("max_moves", self.max_moves, 1)


class Play(NamedTuple):
    passed: bool
    used: float
    """Moves used over moves allowed."""


class LevelRecord(NamedTuple):
    fingerprint: str
    """Changes when the level is edited."""
    plays: dict[int, list[Play]]
    """By the bot's budget."""

    def pass_rate(self, bot: int) -> float:
        return statistics.fmean(play.passed for play in self.plays[bot])


@dataclass(frozen=True)
class Features:
    bots: Bots
    search: Mapping[str, Any]
    """The bots' policy, and their other search settings."""
    levels: Mapping[str, LevelRecord]

    def pass_rate(self, level: str, simulations: int) -> float:
        return self.levels[level].pass_rate(simulations)

    def save(self, path: storage.File) -> None:
        levels = {name: record._asdict() for name, record in self.levels.items()}
        content = {"bots": dataclasses.asdict(self.bots), "search": self.search, "levels": levels}
        storage.save(path, _KIND, _FORMAT, content)

    @classmethod
    def load(cls, path: storage.File) -> "Features":
        def build(content: dict[str, Any]) -> "Features":
            bots = Bots(**content["bots"])
            levels = {name: _record(level, bots) for name, level in content["levels"].items()}
            return cls(bots, dict(content["search"]), levels)

        return storage.load(path, _KIND, _FORMAT, build)


def _record(content: dict[str, Any], bots: Bots) -> LevelRecord:
    plays = {
        bot: [Play(bool(passed), float(used)) for passed, used in content["plays"][str(bot)]]
        for bot in bots.simulations
    }
    if any(len(each) != bots.plays for each in plays.values()):
        raise ValueError(f"a bot lacks some of its {bots.plays} plays")
    return LevelRecord(str(content["fingerprint"]), plays)


def first_difference(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> str | None:
    """Settings that only one side knows come from another release, and do not count."""
    for name in ours:
        if name in theirs and ours[name] != theirs[name]:
            return f"{name}={ours[name]!r}, not {theirs[name]!r}"
    return None
