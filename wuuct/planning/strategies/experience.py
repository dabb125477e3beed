"""What a search's rollouts have shown of each action, as leanings for the later ones."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from itertools import chain, repeat
from typing import Any

from wuuct.contracts.environment import Action
from wuuct.contracts.lines import Line
from wuuct.tasks.habits import Context, Leanings

MAX_ENTRIES = 4096
"""In each table. Once it is full, only the entries that it has are refined."""
_MAX_STEPS_READ = 256
_KEPT_SHARE = 0.7


class Table:
    """Weighted means by context and action."""

    def __init__(self, context: Context, earlier: "Table | None" = None) -> None:
        self.context: Context = context
        self.leanings: Leanings = earlier.leanings if earlier else {}
        """Replaced now and then, but never changed: tasks in flight refer to it."""
        self._weights: dict[tuple[Hashable, Action], float] = {}
        self._totals: dict[tuple[Hashable, Action], float] = {}
        if earlier is not None and len(earlier._weights) < MAX_ENTRIES:
            self._weights = {entry: _KEPT_SHARE * w for entry, w in earlier._weights.items()}
            self._totals = {entry: _KEPT_SHARE * t for entry, t in earlier._totals.items()}
        self._lines = 0
        self._next_edition = 2

    def add_rewards(self, line: Line, movers: bytes = b"") -> None:
        """Credit each step with what it paid at once."""
        self._add(zip(self._entries(line, movers), repeat(1.0), line.rewards, strict=False))

    def add_return(self, line: Line, advantage: float, movers: bytes = b"") -> None:
        """Credit all steps with how much better than usual the line was for player 0."""
        counts = Counter(self._entries(line, movers))
        share, by_player = 1 / max(1, counts.total()), self.context == "player"
        self._add(
            (
                entry,
                share * count,
                -advantage if (entry[0] if by_player else entry[0][0]) else advantage,
            )
            for entry, count in counts.items()
        )

    def _entries(self, line: Line, movers: bytes) -> Iterable[tuple[Any, Action]]:
        actions = line.actions[:_MAX_STEPS_READ]
        contexts: Iterable[Hashable] = movers or repeat(0)
        if self.context == "last action":
            contexts = zip(contexts, chain([None], actions), strict=False)
        return zip(contexts, actions, strict=False)

    def _add(self, credits: Iterable[tuple[tuple[Hashable, Action], float, float]]) -> None:
        weights, totals = self._weights, self._totals
        for entry, weight, value in credits:
            if entry in weights:
                weights[entry] += weight
                totals[entry] += weight * value
            elif len(weights) < MAX_ENTRIES:
                weights[entry], totals[entry] = weight, weight * value
        self._lines += 1
        if self._lines >= self._next_edition and weights:
            self._next_edition += min(self._lines, 16 + len(weights) // 16)
            self._publish()

    def _publish(self) -> None:
        average = sum(self._totals.values()) / sum(self._weights.values())
        leanings: dict[Hashable, dict[Action, float]] = defaultdict(dict)
        for (context, action), weight in self._weights.items():
            leanings[context][action] = self._totals[context, action] / weight - average
        self.leanings = dict(leanings)
