"""The features file while levels are played: what of it still holds, and saving as it grows."""

import dataclasses
import logging
from collections.abc import Iterable, Mapping
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

from wuuct.errors import ConfigError
from wuuct.passrate.records import POLICY, Bots, Features, LevelRecord, Play, first_difference
from wuuct.passrate.storage import File
from wuuct.states.transport import Frozen

logger = logging.getLogger("wuuct")

_SAVING_SHARE = 0.05


class Level(NamedTuple):
    frozen: Frozen
    fingerprint: str
    older_fingerprint: str
    """As release 1 stored it: of the first state alone."""


class Ledger:
    def __init__(
        self, output: File | None, bots: Bots, search: dict[str, Any], levels: Mapping[str, Level]
    ) -> None:
        self.bots = bots
        self.records: dict[str, LevelRecord] = {}
        self.measures: dict[str, Mapping[str, float]] = {}
        self._output, self._search, self._levels = output, search, levels
        self._order = list(levels)
        self._next_save = 0.0
        self._has_news = False
        if output is not None and Path(output).exists():
            self._take_over(Features.load(output))

    def add(
        self, name: str, plays: dict[int, list[Play]], measures: Mapping[str, float] | None
    ) -> None:
        if plays:
            self.records[name] = LevelRecord(self._levels[name].fingerprint, plays)
        if measures:
            self.measures[name] = measures
        self._has_news = True
        if perf_counter() > self._next_save:
            self.save()

    def save(self) -> None:
        began, has_news, self._has_news = perf_counter(), self._has_news, False
        if self._output is not None and has_news:
            self.features(self._order).save(self._output)
        self._next_save = began + (perf_counter() - began) / _SAVING_SHARE

    def features(self, names: Iterable[str]) -> Features:
        records = {name: self.records[name] for name in names if name in self.records}
        measures = {name: self.measures[name] for name in records if name in self.measures}
        return Features(self.bots, self._search, records, measures)

    def _take_over(self, earlier: Features) -> None:
        if difference := first_difference(
            {**earlier.search, **dataclasses.asdict(earlier.bots), POLICY: None},
            {**self._search, **dataclasses.asdict(self.bots), POLICY: None},
        ):
            raise ConfigError(
                f"{self._output} was played with {difference}: repeat that, or name another file"
            )
        if earlier.search.get(POLICY, self._search[POLICY]) != self._search[POLICY]:
            if earlier.levels.keys() <= self._levels.keys():
                return
            raise ConfigError(
                f"the policy has changed since {self._output} was played: "
                "give all its levels to play them again, or name another file"
            )
        self._order[:0] = earlier.levels
        is_unsure = False
        for name, record in earlier.levels.items():
            if level := self._levels.get(name):
                if record.fingerprint not in (level.fingerprint, level.older_fingerprint):
                    continue
                is_unsure = is_unsure or record.fingerprint != level.fingerprint
            self.records[name] = record
            if name in earlier.measures:
                self.measures[name] = earlier.measures[name]
        if is_unsure:
            logger.warning(
                "%s is too old to tell if options, code or policy have changed: if so, delete it.",
                self._output,
            )
