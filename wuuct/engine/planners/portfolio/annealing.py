"""In a worker: a stretch of simulated annealing, on a chain of its own.

An attempt changes the current line from some step on, and plays the rest. It stops early once it
cannot be accepted: where it is back in a state of the current line with too little in hand, or
where steps only ever cost and it has spent too much.
"""

import math
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from itertools import accumulate
from time import perf_counter
from typing import NamedTuple

from wuuct.contracts.lines import Trajectory, is_tie
from wuuct.engine.planners.portfolio.edits import EDITS, any_scale, replace
from wuuct.engine.planners.portfolio.guided_rollout import Guide, Style, follow
from wuuct.engine.planners.portfolio.ranking import PortfolioLines
from wuuct.states.transport import Frozen
from wuuct.tasks.identity import Comparison
from wuuct.tasks.messages import OutOfSteps
from wuuct.tasks.problem import Trace
from wuuct.tasks.rewinding import rewinder
from wuuct.tasks.simulator import Simulator
from wuuct.tree.lines import Scored

ROLLOUT = len(EDITS)
"""The way that plays all anew from some step on: for problems where any change upsets the rest."""
_WAYS = range(ROLLOUT + 1)
STEPS_BEFORE_DEATH = 32
"""Where most attempts to escape a death begin. Untuned, as are the rest."""
_STOPS_PER_PASS = 16
_KEYS_PER_LINE = 12
_SAMPLES = 8
"""Of the losses and the rollouts of a stretch, for the planner to learn from."""
_ATTEMPTS_TO_REPAY_A_REWINDER = 8


class Chain(NamedTuple):
    current: Scored
    cursor: int = 0
    """The step at which its last attempt began."""
    checkpoints: Mapping[int, Frozen] = {}
    keys: Mapping[int, Hashable] = {}
    """Both of the current line, by step."""


class Stretch(NamedTuple):
    attempts: int
    steps: float
    seconds: float
    """It ends at the first of these three limits, after at least one attempt."""
    temperature: float
    odds: list[float]
    """Of the ways, summed up."""
    style: Style
    """Of its rollouts."""
    repair: Style
    """For what an edit leaves open."""
    per_stop: int
    """The attempts that begin at one step, before the cursor moves on."""
    checkpoints: int
    """The most that a chain may keep."""
    spacing: int
    """The steps that cost as much as a checkpoint."""
    comparison: Comparison | None
    """None where keys have not repaid their cost."""
    favours_start: bool
    opening: tuple[int, Guide] | None = None
    """A step and a guide to play from there, in place of attempts of its own."""


class Tally:
    """What a stretch did."""

    def __init__(self) -> None:
        self.attempts = self.keys = self.steps_saved = 0
        self.key_seconds = math.inf
        """Of one."""
        self.tries, self.steps, self.gains = ([0] * len(_WAYS) for _ in range(3))
        """By way."""
        self.losses: list[float] = []
        self.rollouts: list[tuple[Trajectory, float]] = []
        """From the change on, each with the worth of its whole line."""


async def anneal(
    simulator: Simulator, root: Frozen, chain: Chain, stretch: Stretch, lines: PortfolioLines
) -> tuple[Chain, PortfolioLines, Tally]:
    """`lines` is an empty record, which gets the best that it finds."""
    run = _Run(simulator, root, chain, stretch, lines)
    with suppress(OutOfSteps):
        await run.run()
    # From all along the line, since those at one step are alike.
    run.tally.losses = run.tally.losses[:: 1 + len(run.tally.losses) // (2 * _SAMPLES)]
    return Chain(run.current, run.cursor, run.checkpoints, run.keys), lines, run.tally


class _Run:
    def __init__(
        self,
        simulator: Simulator,
        root: Frozen,
        chain: Chain,
        stretch: Stretch,
        lines: PortfolioLines,
    ) -> None:
        self._simulator, self._problem, self._root = simulator, simulator.problem, root
        self._stretch, self._lines, self._rng = stretch, lines, simulator.problem.rng
        self.cursor, self.checkpoints, self.keys = chain.cursor, chain.checkpoints, {**chain.keys}
        self.tally = Tally()
        self._adds_up = lines.discount == 1 and not self._problem.rules.holds
        """A whole line's worth is the sum of what its steps returned."""
        self._take(chain.current)

    async def run(self) -> None:
        stretch, problem, tally, rng = self._stretch, self._problem, self.tally, self._rng
        if stretch.opening:
            await self._go_to(stretch.opening[0])
            await self._attempt(stretch.opening[1], stretch.style, None)
            return
        until, draw = perf_counter() + stretch.seconds, rng.random
        while True:
            count = min(stretch.per_stop, stretch.attempts - tally.attempts)
            rewind = await self._go_to(self._next_stop(), count)
            for made, way in enumerate(rng.choices(_WAYS, cum_weights=stretch.odds, k=count)):
                if not (rest := list(self.current.line.actions[self.cursor :])):
                    break
                if made:
                    rewind()
                if len(rest) == 1 and way != ROLLOUT:  # One action has no other order.
                    way = EDITS.index(replace)
                if way == ROLLOUT:
                    # A policy that is sure of itself would only play the same line again.
                    guide = Guide(rest[:1], detours=(0,)) if draw() < 0.5 else Guide([])
                    await self._attempt(guide, stretch.style, way)
                else:
                    await self._attempt(EDITS[way](rest, draw), stretch.repair, way)
                is_spent = tally.attempts >= stretch.attempts or problem.steps >= stretch.steps
                if is_spent or perf_counter() >= until:
                    return

    def _next_stop(self) -> int:
        """Mostly a little further on, so that few steps are replayed to get there."""
        length, draw = len(self.current.line.actions), self._rng.random
        if self._lines.dies(self.current) and draw() < 0.9:
            return length - 1 - int(draw() * min(length, STEPS_BEFORE_DEATH))
        if self._stretch.favours_start and draw() < 0.2:  # In play, it is soon past mending.
            return any_scale(length, draw) - 1
        return (self.cursor + 1 + int(draw() * max(2, 2 * length / _STOPS_PER_PASS))) % length

    async def _go_to(self, stop: int, attempts: int = 1) -> Callable[[], None]:
        """Bring the problem to this step of the current line. Gives a way to return there."""
        problem, line, most = self._problem, self.current.line, self._stretch.checkpoints
        saved = {stop: line.states[stop - 1] or b""} if line.states and stop else self.checkpoints
        known = max(filter(stop.__ge__, saved), default=0)
        problem.restore(state := saved[known] if known else self._root)
        for at, action in enumerate(line.actions[known:stop], known + 1):
            await problem.replay(action)
            if self._compares and not at % self._spacing and at not in self.keys:
                began, self.keys[at] = perf_counter(), self._key()
                self.tally.key_seconds = min(self.tally.key_seconds, perf_counter() - began)
        if known < stop and (attempts > 1 or (most and stop - known >= self._stretch.spacing)):
            state = problem.save()
            kept = sorted(saved.keys() | {stop})
            if len(kept) > most:
                kept = kept[::-2][:most]
            self.checkpoints = {at: saved.get(at, state) for at in kept}
        self.cursor = stop
        if attempts >= _ATTEMPTS_TO_REPAY_A_REWINDER and not problem.traits.copies_deeply:
            return rewinder(problem.env, state)
        return lambda: problem.restore(state)

    async def _attempt(self, guide: Guide, style: Style, way: int | None) -> None:
        problem, tally, old, start = self._problem, self.tally, self.current, self.cursor
        problem.trace = trace = Trace()
        steps, length = problem.steps, len(old.line.actions)
        self._allowed = self._stretch.temperature * math.log(1 - self._rng.random())
        self._rejoined_at, pause = math.inf, 0
        if self._compares and guide.changed:
            # One more step, since a state often has the last action in it.
            pause = guide.changed + 1 + -(start + guide.changed + 1) % self._spacing
            pause *= start + pause in self.keys
        decisions = max(1, max(self._lines.horizon, length) - start)
        before, slack = old.line.actions[start - 1 : start], math.inf
        if (is_edit := self._is_plain and way not in (None, ROLLOUT)) and self._only_costs:
            slack = self._gains[start] - min(old.worth + self._allowed, self._lines.top.bar)
        try:
            over = await follow(
                self._simulator, guide, style, decisions, before, pause, self._goes_on, slack
            )
        except OutOfSteps:  # What has been paid for is still a line.
            if not trace.actions:
                raise
            over = False
        tally.attempts += 1
        if over is None:
            change = self._lead()
            self._lines.low = min(self._lines.low, old.worth + change)
        elif is_edit and over and self._is_no_news(worth := self._worth()):
            change = 0.0 if is_tie(worth, old.worth) else worth - old.worth
            self._lines.low = min(self._lines.low, worth)
            if change >= self._allowed:
                self._accept(Scored(old.line.before(start).then(trace.line(True)), worth))
        else:
            change = await self._weigh(over or not problem.actions(), way)
        if way is not None:
            tally.tries[way] += 1
            tally.steps[way] += problem.steps - steps
            tally.gains[way] += change > 0
            if -math.inf < change < 0:
                tally.losses.append(-change)

    def _worth(self) -> float:
        """Of the attempt so far, where rewards simply add up."""
        return self._gains[self.cursor] + sum(self._problem.trace.rewards)

    def _is_no_news(self, worth: float) -> bool:
        """Most whole lines are not among the best, and need not be offered, but for one."""
        if (leader := self._lines.leader) is None:
            return False
        if not is_tie(worth, bar := min(self._lines.top.bar, leader.worth)):
            return worth < bar
        # A shorter line wins a tie. In play any does, so that drift across a plateau goes on.
        length = self.cursor + len(self._problem.trace.rewards)
        return length == len(leader.line.actions) and not self._stretch.favours_start

    async def _weigh(self, is_whole: bool, way: int | None) -> float:
        """Offer the line that was just played, and move to it if it is accepted."""
        problem, lines, old, start = self._problem, self._lines, self.current, self.cursor
        rest = problem.trace.line(is_whole)
        line = old.line.before(start).then(rest)
        value = None if is_whole else await self._simulator.value()
        entry = lines.judge(line if value is not None else lines.at_its_peak(line), value)
        if entry.line is line and entry.worth >= lines.top.bar:
            entry = entry._replace(line=line._replace(end=problem.end()))
        lines.offer(entry)
        if way in (None, ROLLOUT) and len(self.tally.rollouts) < _SAMPLES:
            self.tally.rollouts.append((rest, entry.worth))
        if (change := lines.change(old, entry)) >= self._allowed and change > -math.inf:
            self._accept(entry)
        return change

    def _accept(self, entry: Scored) -> None:
        shared = min(self.cursor, len(entry.line.actions) - 1)
        self.checkpoints = {at: s for at, s in self.checkpoints.items() if at <= shared}
        self.keys = {at: k for at, k in self.keys.items() if not shared < at < self._rejoined_at}
        self._take(entry)

    def _take(self, entry: Scored) -> None:
        self.current, line = entry, entry.line
        self._is_plain = self._adds_up and line.whole
        self._gains = list(accumulate(line.rewards, initial=0.0)) if self._is_plain else []
        self._only_costs = self._is_plain and not self._lines.has_gains and max(line.rewards) <= 0
        self._compares = self._is_plain and self._stretch.comparison is not None
        self._spacing = max(4, len(line.actions) // _KEYS_PER_LINE)

    def _lead(self) -> float:
        """Of the attempt over the current line, after as many steps."""
        made = min(self.cursor + len(self._problem.trace.rewards), len(self._gains) - 1)
        own, other = self._worth(), self._gains[made]
        return 0.0 if is_tie(own, other) else own - other

    def _goes_on(self) -> bool:
        """From a state of the current line on, the same actions pay the same."""
        at = self.cursor + len(self._problem.trace.rewards)
        if self._key() != self.keys[at]:
            return True
        self._rejoined_at = at
        if (lead := self._lead()) and lead >= self._allowed:
            return True  # Whatever is kept has really been played.
        self.tally.steps_saved += len(self.current.line.actions) - at
        return False

    def _key(self) -> Hashable:
        assert self._stretch.comparison is not None
        self.tally.keys += 1
        return self._problem.identify(self._stretch.comparison)
