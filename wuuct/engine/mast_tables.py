"""What a search's rollouts have shown of each action, for MAST to lean on in the later ones."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain, repeat
from typing import Any

from wuuct.contracts.environment import Action
from wuuct.contracts.lines import Return, Trajectory, share_of
from wuuct.tasks.mast import ActionValues, Context, Mast

MAX_ENTRIES = 4096
"""In each table. Once it is full, only the entries that it has are refined."""
_MAX_STEPS_READ = 256
_KEPT_SHARE = 0.7  # From move to move. Untuned.


@dataclass
class MastTable:
    """Weighted means by context and action."""

    context: Context
    values: ActionValues = field(default_factory=dict)
    """Replaced now and then, but never changed: tasks in flight refer to it."""
    weights: dict[tuple[Hashable, Action], float] = field(default_factory=dict)
    totals: dict[tuple[Hashable, Action], float] = field(default_factory=dict)
    lines: int = 0
    next_update: int = 2

    def faded(self) -> "MastTable":
        """For the next move's search. A full one starts afresh, to make room for new actions."""
        if len(self.weights) >= MAX_ENTRIES:
            return MastTable(self.context, self.values)
        weights = {entry: _KEPT_SHARE * weight for entry, weight in self.weights.items()}
        totals = {entry: _KEPT_SHARE * total for entry, total in self.totals.items()}
        return MastTable(self.context, self.values, weights, totals)

    def mast(self, draws: int) -> Mast:
        return Mast(self.values, self.context, draws)

    def add_rewards(self, line: Trajectory, movers: Sequence[int] = ()) -> None:
        """Credit each decision with what it paid its mover at once."""
        own = map(share_of, line.rewards, movers) if movers else line.rewards
        self._add(zip(self._entries(line, movers), repeat(1.0), own, strict=False))

    def add_return(self, line: Trajectory, advantage: Return, movers: Sequence[int] = ()) -> None:
        """Credit each decision with how much better than usual the line was for its mover."""
        counts = Counter(self._entries(line, movers))
        share, by_player = 1 / max(1, counts.total()), self.context == "player"
        own = {mover: share_of(advantage, mover) for mover in set(movers) or [0]}
        self._add(
            (entry, share * count, own[entry[0] if by_player else entry[0][0]])
            for entry, count in counts.items()
        )

    def _entries(self, line: Trajectory, movers: Sequence[int]) -> Iterable[tuple[Any, Action]]:
        actions = line.actions[:_MAX_STEPS_READ]
        contexts: Iterable[Hashable] = movers or repeat(0)
        if self.context == "last action":
            contexts = zip(contexts, chain([None], actions), strict=False)
        return zip(contexts, actions, strict=False)

    def _add(self, credits: Iterable[tuple[tuple[Hashable, Action], float, float]]) -> None:
        weights, totals = self.weights, self.totals
        for entry, weight, value in credits:
            if entry in weights:
                weights[entry] += weight
                totals[entry] += weight * value
            elif len(weights) < MAX_ENTRIES:
                weights[entry], totals[entry] = weight, weight * value
        self.lines += 1
        if self.lines >= self.next_update and weights:
            self.next_update += min(self.lines, 16 + len(weights) // 16)
            self._update_values()

    def _update_values(self) -> None:
        average = sum(self.totals.values()) / sum(self.weights.values())
        values: dict[Hashable, dict[Action, float]] = defaultdict(dict)
        for (context, action), weight in self.weights.items():
            values[context][action] = self.totals[context, action] / weight - average
        self.values = dict(values)
