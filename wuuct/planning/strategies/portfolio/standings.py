"""Which line is the best, where some end the episode and others only stop."""

import math
from itertools import accumulate, count
from operator import mul
from typing import NamedTuple

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.lines import Line
from wuuct.planning.strategies.auto.findings import Findings


class Entry(NamedTuple):
    line: Line
    worth: float
    """A whole line's return. For another, with a guess at what follows up to the horizon."""
    value: float | None = None
    """The policy's, of the last state."""


class Standings:
    def __init__(self, config: SearchConfig, findings: Findings) -> None:
        self.horizon = config.rollout_steps
        self.finite = findings.finite
        self.pays = findings.drift > 0
        """Time itself earns reward, so lines that go on compare only up to one horizon."""
        self.low, self.high = math.inf, -math.inf
        self._discount = config.discount
        self._step_cost = min(findings.drift, 0.0)
        self._whole: Entry | None = None
        self._partial: Entry | None = None
        self._has_value = findings.has_value
        rewards = findings.interim_rewards or [0.0]
        self._pays_by_the_step = 0 < max(rewards) <= 2 * min(rewards)
        self._lengths = {len(line.actions) for line in findings.lines if line.whole}
        self._is_promised = False
        self._has_costs = min(findings.interim_rewards, default=0) < 0
        self._worst_ending = min([0.0, *findings.final_rewards])
        self._has_seen_an_end = bool(findings.longest)

    @property
    def rewards_survival(self) -> bool:
        """All steps pay about alike and some lines last longer, so a line's fault is its end."""
        return self._pays_by_the_step and len(self._lengths) > 1

    @property
    def best(self) -> Entry | None:
        whole, partial = self._whole, self._partial
        if whole is None or partial is None:
            return whole or partial
        return partial if self._beats_whole(partial, whole) else whole

    def promise(self, line: Line, value: float | None) -> None:
        """An earlier move returned this line. If it is whole, the episode must score no less."""
        self._is_promised = line.whole
        self.offer(self.judge(line, value))

    def judge(self, line: Line, value: float | None = None) -> Entry:
        """`value` is the policy's, of the last state."""
        if line.whole:
            return Entry(line, line.discounted(self._discount))
        rest = self._discount ** len(line.actions) * self.guess_at(len(line.actions), value)
        return Entry(line, line.discounted(self._discount) + rest, value)

    def estimate(self, entry: Entry) -> float:
        """The return to report."""
        if entry.value is None:
            return entry.worth
        line = entry.line
        return line.discounted(self._discount) + self._discount ** len(line.actions) * entry.value

    def at_its_peak(self, line: Line) -> Line:
        """A rollout that met no end, less the aimless steps after its best state.

        Where episodes do end, those steps are kept: they show that the line survives.
        """
        if line.whole or self.pays or self._has_seen_an_end:
            return line
        gains = list(accumulate(round(r - self._step_cost, 12) for r in line.rewards))
        return line.before(gains.index(max(gains)) + 1)

    def offer(self, entry: Entry) -> bool:
        """Is it a gain on the best so far?"""
        line, before = entry.line, self.best
        if not self._has_costs and len(line.rewards) > 1:
            self._has_costs = min(line.rewards[:-1]) < 0
        if line.whole:
            self._has_seen_an_end = True
            self._worst_ending = min(self._worst_ending, line.rewards[-1])
            # The later of equals wins, so that drift across a plateau goes on from move to move.
            if self._whole is None or not self._outranks(self._whole, entry):
                self._whole = entry
        elif self._partial is None or self._outranks(entry, self._partial):
            self._partial = entry
        if line.whole or not self._falls_short(line):
            self.low, self.high = min(self.low, entry.worth), max(self.high, entry.worth)
        if self.best is not entry:
            return False
        return before is None or not is_tie(entry.worth, before.worth)

    def counts(self, entry: Entry) -> bool:
        """Does its worth compare with a whole line's?"""
        if entry.line.whole:
            return True
        is_unrated = self._has_value and entry.value is None
        return not (is_unrated or (self.finite and self._falls_short(entry.line)))

    def _falls_short(self, line: Line) -> bool:
        return (self.finite or self.pays) and len(line.actions) < self.horizon

    def _outranks(self, one: Entry, other: Entry) -> bool:
        if self.counts(one) != self.counts(other):
            return self.counts(one)
        if not is_tie(one.worth, other.worth):
            return one.worth > other.worth
        return self._tie_break(one.line) > self._tie_break(other.line)

    def _tie_break(self, line: Line) -> tuple[float, int]:
        """Gains sooner and losses later, so that no plan dawdles; then the longer life."""
        cost = 0.0 if line.whole else self._step_cost
        length = len(line.actions)
        delay = sum(map(mul, line.rewards, count(1))) - cost * length * (length + 1) / 2
        return -round(delay, 9), -length if line.whole and self._step_cost else length

    def _beats_whole(self, partial: Entry, whole: Entry) -> bool:
        line, ending = partial.line, whole.line.rewards[-1]
        if self._is_promised:
            # Only what is in hand counts, against the worst ending known.
            sure = line.discounted(self._discount) + self._worst_ending
            if self._has_costs or sure < whole.worth:
                return False
        if not self.counts(partial):
            return False
        if self._step_cost and ending >= 2 * self._step_cost:
            return False  # Costs would mount for ever, and this end is no disaster.
        hope = self.estimate(partial)
        return hope > whole.worth or (hope == whole.worth and ending <= 0)

    def guess_at(self, depth: int, value: float | None) -> float:
        """What aimless play would cost from there to the horizon, or the policy's value.

        A value that counts the steps still needed is mostly too hopeful. With the usual cost of
        the steps made given back, the line that gets nearest leads, and not the shortest.
        """
        if value is not None:
            return value - self._step_cost * depth
        steps = self.horizon - depth
        if self._discount == 1:
            return self._step_cost * steps
        return self._step_cost * (1 - self._discount ** max(steps, 0)) / (1 - self._discount)


def is_tie(one: float, other: float) -> bool:
    """The same rewards in another order may round differently."""
    return math.isclose(one, other, rel_tol=1e-13)
