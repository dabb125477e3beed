"""Which line is the best, where some end the episode and others only stop."""

import copy
import math
from itertools import accumulate, count
from operator import mul
from typing import Self

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.lines import Trajectory, is_tie
from wuuct.engine.probe import Probe
from wuuct.tree.lines import BestLines, Scored, TopLines


class PortfolioLines(BestLines):
    """An unfinished line's worth has a guess at what follows, up to one horizon for all."""

    def __init__(self, config: SearchConfig, probe: Probe, top: TopLines) -> None:
        super().__init__(config.discount)
        self.horizon = config.rollout_steps
        self.finite = probe.finite
        self.pays = (drift := probe.drift) > 0
        """Time itself earns reward, so lines that go on compare only up to one horizon."""
        self.full_depth = 0
        """Of graph search, once it has seen every position of an endless problem."""
        self.low, self.high = math.inf, -math.inf
        self.leader: Scored | None = None
        """As `best()` gives it."""
        self.top = top
        self._move_discount = config.discount**config.action_repeat
        self._step_cost = min(drift, 0.0)
        self._has_value = probe.has_value
        rewards = probe.interim_rewards or [0.0]
        self._pays_by_the_step = 0 < max(rewards) <= 2 * min(rewards)
        self.has_gains = max(rewards + probe.final_rewards) > 0
        self._dearest_step = min(rewards)
        self._lengths = {len(line.actions) for line in probe.lines if line.whole}
        self._has_seen_an_end = bool(probe.longest)
        for line in probe.lines:
            self.note_rewards(line)

    @property
    def needs_full_length(self) -> bool:
        """A line that stops short of the horizon does not count, for no guess is trusted."""
        return self.finite or self.full_depth > 0

    @property
    def rewards_survival(self) -> bool:
        """All steps pay about alike and some lines last longer, so a line's fault is its end."""
        return self._pays_by_the_step and len(self._lengths) > 1

    @property
    def rests_on_a_guess(self) -> bool:
        """The best line does not end, and what follows it may cost more than was guessed."""
        is_open = self.leader is not None and not self.leader.line.whole
        return is_open and self._has_costs and not (self.needs_full_length or self.pays)

    def dies(self, entry: Scored) -> bool:
        return entry.line.whole and self.rewards_survival

    def emptied(self) -> Self:
        """For a worker, which ranks alike and sends back what it found."""
        other = copy.copy(self)
        other.exact, other.unfinished, other.leader, other.top = (
            {},
            {},
            None,
            TopLines(self.top.bar),
        )
        return other

    def take_in(self, other: Self) -> list[Scored]:
        """All that a worker's record has seen, but for its best lines, which it gives to offer."""
        self.low = min(self.low, other.low)
        for entry in other.top.by_end.values():
            self.top.offer(entry)
        return [*other.unfinished.values(), *other.exact.values()]

    def change(self, old: Scored, new: Scored) -> float:
        if not old.line.actions:
            return math.inf
        if self.counts(old) != self.counts(new):
            return math.inf if self.counts(new) else -math.inf
        return 0.0 if is_tie(old.worth, new.worth) else new.worth - old.worth

    def judge(self, line: Trajectory, value: float | None = None) -> Scored:
        """`value` is the policy's, of the last state."""
        if line.whole:
            return Scored(line, line.discounted(self.discount))
        rest = self.discount**line.steps * self.guess_at(len(line.actions), value)
        return Scored(line, line.discounted(self.discount) + rest, value)

    def estimate(self, entry: Scored) -> float:
        """The return to report."""
        if entry.leaf_value is None:
            return entry.worth
        line = entry.line
        return line.discounted(self.discount) + self.discount**line.steps * entry.leaf_value

    def at_its_peak(self, line: Trajectory) -> Trajectory:
        """A rollout that met no end, less the aimless steps after its best state.

        Where episodes do end, those steps are kept: they show that the line survives.
        """
        if line.whole or self.pays or self.needs_full_length or self._has_seen_an_end:
            return line
        gains = list(accumulate(round(r - self._step_cost, 12) for r in line.rewards))
        return line.before(gains.index(max(gains)) + 1)

    def offer(self, entry: Scored) -> None:
        super().offer(entry)
        self.leader = self.best()
        if self.counts(entry):
            self.top.offer(entry)
        self._has_seen_an_end = self._has_seen_an_end or entry.line.whole
        if entry.line.whole or not self._falls_short(entry.line):
            self.low, self.high = min(self.low, entry.worth), max(self.high, entry.worth)

    def replaces(self, new: Scored, old: Scored) -> bool:
        # The later of equal whole lines wins, so that drift across a plateau goes on in play.
        return not self._outranks(old, new) if new.line.whole else self._outranks(new, old)

    def counts(self, entry: Scored) -> bool:
        """Does its worth compare with a whole line's?"""
        if entry.line.whole:
            return True
        is_unrated = self._has_value and entry.leaf_value is None
        return not (is_unrated or (self.needs_full_length and self._falls_short(entry.line)))

    def _falls_short(self, line: Trajectory) -> bool:
        return (self.needs_full_length or self.pays) and len(line.actions) < self.horizon

    def _outranks(self, one: Scored, other: Scored) -> bool:
        if self.counts(one) != self.counts(other):
            return self.counts(one)
        if not is_tie(one.worth, other.worth):
            return one.worth > other.worth
        return self._tie_break(one.line) > self._tie_break(other.line)

    def _tie_break(self, line: Trajectory) -> tuple[float, int]:
        """Gains sooner and losses later, so that no plan dawdles; then the longer life."""
        cost = 0.0 if line.whole else self._step_cost
        length = len(line.actions)
        delay = sum(map(mul, line.rewards, count(1))) - cost * length * (length + 1) / 2
        return -round(delay, 9), -length if line.whole and self._step_cost else length

    def prefers_unfinished(self, unfinished: Scored, exact: Scored) -> bool:
        if not self.counts(unfinished):
            return False
        *way, ending = exact.line.rewards
        is_mild = ending >= min(2 * self._step_cost, self._dearest_step, sum(way))
        if self._step_cost and is_mild and not self._can_afford_to_go_on(unfinished.line):
            return False  # Costs would mount for ever, and this end is no disaster.
        hope = self.estimate(unfinished)
        return hope > exact.worth or (hope == exact.worth and ending <= 0)

    def _can_afford_to_go_on(self, line: Trajectory) -> bool:
        later_half = line.rewards[self.horizon // 2 :] if len(line.actions) >= self.horizon else ()
        return sum(later_half) > 0 or self._outruns_the_discount(line)

    def guess_at(self, depth: int, value: float | None) -> float:
        """What aimless play would cost from there to the horizon, or the policy's value.

        A value that counts the steps still needed is mostly too hopeful. With the usual cost of
        the steps made given back, the line that gets nearest leads, and not the shortest.
        """
        if value is not None:
            return value - self._step_cost * depth
        steps = self.horizon - depth
        if (discount := self._move_discount) == 1:
            return self._step_cost * steps
        return self._step_cost * (1 - discount ** max(steps, 0)) / (1 - discount)
