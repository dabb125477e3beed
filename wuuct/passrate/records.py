"""The bots' settings, and the record of their plays."""

import dataclasses
import statistics
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from wuuct.contracts.validation import check_integer, check_number
from wuuct.errors import ConfigError
from wuuct.passrate import storage

_KIND, _FORMAT = "wuuct pass-rate features", 2
POLICY = "policy_fingerprint"
"""Its name among the search's settings."""
MEASURES = (
    "search_passed",
    "search_effort",
    "line_length",
    "line_surprise",
    "line_setbacks",
    "line_drought",
    "line_turns",
    "surprise_cold",
    "surprise",
    "surprise_hot",
    "failed_score",
    "failed_length",
    "branching",
    "first_branching",
    "states",
)
"""docs/passrate.md defines them."""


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
    measures: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """By level, for those that were played with `extended`."""

    def pass_rate(self, level: str, simulations: int) -> float:
        return self.levels[level].pass_rate(simulations)

    def save(self, path: storage.File) -> None:
        levels = {name: record._asdict() for name, record in self.levels.items()}
        content = {"bots": dataclasses.asdict(self.bots), "search": self.search, "levels": levels}
        if self.measures:
            content["measures"] = self.measures
        storage.save(path, _KIND, _FORMAT if self.measures else 1, content)

    @classmethod
    def load(cls, path: storage.File) -> "Features":
        def build(content: dict[str, Any]) -> "Features":
            bots = Bots(**content["bots"])
            levels = {name: _record(level, bots) for name, level in content["levels"].items()}
            measures = {
                name: {each: check_number(each, own[each], -1e6, 1e6) for each in MEASURES}
                for name, own in content.get("measures", {}).items()
            }
            return cls(bots, dict(content["search"]), levels, measures)

        return storage.load(path, _KIND, _FORMAT, build)


def _record(content: dict[str, Any], bots: Bots) -> LevelRecord:
    plays = {bot: [_play(*each) for each in content["plays"][str(bot)]] for bot in bots.simulations}
    if any(len(each) != bots.plays for each in plays.values()):
        raise ValueError(f"a bot lacks some of its {bots.plays} plays")
    return LevelRecord(str(content["fingerprint"]), plays)


def _play(passed: Any, used: Any) -> Play:
    if passed not in (True, False):
        raise ValueError(f"a play has {passed!r:.20} in place of true or false")
    return Play(bool(passed), check_number("the share of moves used", used, 0, 1))


def first_difference(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> str | None:
    """Settings that only one side knows come from another release, and do not count."""
    for name in ours:
        if name in theirs and ours[name] != theirs[name]:
            return f"{name}={ours[name]!r}, not {theirs[name]!r}"
    return None
