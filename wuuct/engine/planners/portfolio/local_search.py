"""Local search: chains of simulated annealing, which workers take on for a stretch each.

The chains learn together which changes pay, and one that has fallen far behind takes the line of
the best. That is population annealing where steps are cheap. Where they are dear, a stretch is one
attempt, and all the chains work on one line.
"""

import math
from collections import deque
from typing import NamedTuple

from wuuct.contracts.environment import Action
from wuuct.contracts.lines import Trajectory
from wuuct.engine.plan import BYTES_PER_STEP
from wuuct.engine.planners.portfolio.annealing import (
    STEPS_BEFORE_DEATH,
    Chain,
    Stretch,
    Tally,
    anneal,
)
from wuuct.engine.planners.portfolio.cooling import Cooling
from wuuct.engine.planners.portfolio.edits import any_scale
from wuuct.engine.planners.portfolio.guided_rollout import Guide
from wuuct.engine.planners.portfolio.operators import STYLES, Operators
from wuuct.engine.planners.portfolio.ranking import PortfolioLines
from wuuct.engine.strategy import Context
from wuuct.tasks.messages import Report, Task
from wuuct.tree.lines import Scored
from wuuct.tree.store import ROOT

_LAG_IN_TEMPERATURES = 20
"""A chain that is so far behind takes the best one's line. Tuned by the `annealing` benchmark."""
# The rest are untuned.
_FRESH_LINES = 15
_STRETCHES_SO_FAR = 16
"""The work so far is at least so many stretches, so that a short search's chains often meet."""
_MAX_COUNTED_STEPS = 1024
_MAX_PER_STOP = 16
_MAX_CHECKPOINTS = 8
_KEYS_ON_TRIAL = 500
_STALL_BEFORE_RETREAT = 40


class LocalSearchState(NamedTuple):
    operators: Operators
    losses: tuple[float, ...]
    chain: Chain
    stalled: int


class Work(NamedTuple):
    """A stretch that is out."""

    chain: Chain
    attempts: int
    style: int
    restarts: int


class LocalSearch:
    def __init__(
        self, context: Context, lines: PortfolioLines, earlier: LocalSearchState | None
    ) -> None:
        tree, config, probe = context.tree, context.plan.config, context.probe
        assert probe is not None
        self._budget, self._rng, self._rules = context.budget, context.rng, context.plan.rules
        self._lines, self._comparison = lines, probe.comparison
        self._root = tree.snapshot[ROOT] or b""
        self._is_in_play = bool(context.generation)
        # Inline, a seed and a count of simulations or steps give one result.
        is_timed = config.seconds and not (config.simulations or config.env_steps)
        self._seconds = config.seconds if is_timed else None
        has_workers = context.budget.workers.count
        self._goes_by_clock = bool(is_timed or has_workers) and not config.reproducible
        room = min(2**20, (tree.max_snapshot_bytes - tree.snapshot_bytes) // 64)
        self._checkpoints = min(_MAX_CHECKPOINTS, room // (len(self._root) + 1))
        self._key_cost = 0.5 + len(self._root) / BYTES_PER_STEP  # In steps.
        self._operators = earlier.operators.for_the_next_move() if earlier else Operators()
        self._cooling = Cooling(earlier.losses if earlier else ())
        self._start: Chain | None = None
        """What the chains started from at the last restart."""
        self._idle: deque[Chain] = deque()
        self.out: list[Work] = []
        self._extended: Scored | None = None
        self._hint = context.hint if context.hint and not context.hint.whole else None
        self._attempts = self._most_attempts = self._fresh_lines = self._restarts = 0
        self._stalled = self._keys = self._steps_saved = 0

    def state(self) -> LocalSearchState:
        losses = tuple(self._cooling.losses)
        return LocalSearchState(self._operators, losses, self._best_chain(), self._stalled)

    def go_on_from(self, earlier: LocalSearchState, moves: tuple[Action, ...]) -> None:
        """A line that went back from its death needs time to overtake, so it is taken over."""
        (entry, _, checkpoints, _), moved = earlier.chain, len(moves)
        if entry.line.actions[:moved] == moves and len(entry.line.actions) > moved:
            current = self._lines.judge(entry.line.after(moved), entry.leaf_value)
            later = {at - moved: state for at, state in checkpoints.items() if at > moved}
            best = self._lines.leader
            if self._lines.rewards_survival or (best and best.line == current.line):
                self._start, self._stalled = Chain(current, checkpoints=later), earlier.stalled

    def restart(self, entry: Scored) -> None:
        """All the chains go on from this line."""
        self._start = Chain(entry, self._rng.randrange(len(entry.line.actions)))
        self._idle.clear()
        self._restarts, self._stalled = self._restarts + 1, 0

    def next(self, most: float, first: tuple[Action, ...] = ()) -> tuple[Work, Task]:
        """A stretch of at most so many attempts. With `first`, a rollout that starts with those."""
        rng, operators, leader = self._rng, self._operators, self._lines.leader
        chain = self._next_chain(leader) if leader else Chain(Scored(Trajectory(), -math.inf))
        odds, style, repair = operators.draw(rng)
        line, opening = chain.current.line, None
        stops_early = not line.whole and len(line.actions) < self._lines.horizon
        if self._hint:  # It stops short.
            opening, style, self._hint = (0, Guide(list(self._hint.actions))), repair, None
        elif first and leader and self._is_in_play:  # As like the current line as it can be.
            keeps_order, style = operators.keeps_order(), repair
            rest = list(line.actions)
            del rest[rest.index(first[0]) if keeps_order and first[0] in rest else 0]
            opening = 0, Guide([*first, *rest], keeps_order)
        elif first or not leader or (self._fresh_lines < _FRESH_LINES and not self._is_in_play):
            opening, style = (0, Guide(list(first))), self._fresh_lines % len(STYLES)
            self._fresh_lines += 1
        elif stops_early and chain.current is not self._extended:
            opening, style, self._extended = (len(line.actions), Guide([])), repair, chain.current
        attempts, steps, seconds = (1, 0, 0) if opening else self._limits(most, chain)
        do_keys_pay = self._steps_saved >= (self._keys - _KEYS_ON_TRIAL) * self._key_cost
        stretch = Stretch(
            attempts,
            steps,
            seconds,
            self._cooling.temperature,
            odds,
            style=operators.style(style, rng),
            repair=operators.style(repair, rng),
            per_stop=min(_MAX_PER_STOP, 1 + self._attempts // (64 * (1 + len(self.out)))),
            checkpoints=self._checkpoints,
            spacing=3 + len(self._root) // BYTES_PER_STEP,
            comparison=self._comparison if do_keys_pay else None,
            favours_start=self._is_in_play,
            opening=opening,
        )
        self.out.append(work := Work(chain, attempts, style, self._restarts))
        arguments = self._root, chain, stretch, self._lines.emptied()
        return work, Task(anneal, arguments, self._rules, rng.getrandbits(63))

    def absorb(self, work: Work, report: Report) -> tuple[list[Scored], Tally]:
        """Gives the best lines of the stretch."""
        self.out = [each for each in self.out if each is not work]
        chain, found, tally = report.value or (work.chain, self._lines.emptied(), Tally())
        lines, steps = self._lines, len(work.chain.current.line.actions)
        self._operators.credit(tally, work.style, steps)
        self._cooling.losses += tally.losses
        self._attempts += tally.attempts
        self._most_attempts = max(self._most_attempts, tally.attempts)
        self._keys += tally.keys
        self._steps_saved += tally.steps_saved
        if self._goes_by_clock and tally.key_seconds < math.inf and not self._budget.env_steps:
            self._key_cost = tally.key_seconds * report.steps / (report.simulation_seconds or 1)
        lead = lines.change(self._best_chain(work.chain).current, chain.current)
        self._stalled = 0 if lead > 0 else self._stalled + tally.attempts
        # Where most stretches change nothing, all must work on one line, or gains would not add up.
        is_stale = lead < 0 and chain.current.line.actions == work.chain.current.line.actions
        is_record = lines.leader is not None and lines.change(lines.leader, chain.current) > 0
        is_current = work.restarts == self._restarts or is_record
        if chain.current.line.actions and is_current and not is_stale:
            self._idle.append(chain)
        return lines.take_in(found), tally

    def _best_chain(self, *others: Chain) -> Chain:
        chains = [
            w.chain
            for w in self.out
            if w.restarts == self._restarts and w.chain.current.line.actions
        ]
        chains += [*self._idle, *others]
        if not chains and self._start is None:
            assert self._lines.leader is not None
            self.restart(self._lines.leader)
        counts = self._lines.counts
        best = max(chains, key=lambda c: (counts(c.current), c.current.worth), default=self._start)
        assert best is not None
        return best

    def _next_chain(self, leader: Scored) -> Chain:
        lines, best, rng = self._lines, self._best_chain(), self._rng
        steps, spent = len(best.current.line.actions), self._budget.share_spent()
        if lines.dies(best.current):
            self._cooling.temperature = 0.0
            if self._stalled > _STALL_BEFORE_RETREAT and steps > 1:
                # The fatal mistake lies further back, and nothing says how far.
                line = (leader if rng.random() < 0.5 else best.current).line
                back = any_scale(len(line.actions) - 1, rng.random, STEPS_BEFORE_DEATH)
                self.restart(lines.judge(line.before(max(1, len(line.actions) - back))))
        elif self._cooling.advance(self._attempts, spent, steps) and self._attempts:
            self._keys = self._steps_saved = 0
            self.restart(leader)
        best = self._best_chain()
        own = self._idle.popleft() if self._idle else None
        lag = math.inf if own is None else lines.change(own.current, best.current)
        if own is not None and lag <= _LAG_IN_TEMPERATURES * self._cooling.temperature:
            return own
        # Or all would try their changes at one step.
        return best._replace(cursor=rng.randrange(len(best.current.line.actions)))

    def _limits(self, most: float, chain: Chain) -> tuple[int, float, float]:
        """Of attempts, steps and seconds."""
        budget, workers = self._budget, self._budget.workers
        chains = budget.fixed_parallelism or max(1, workers.count)
        growth = 8 if self._seconds else 2  # Against the clock, the seconds end it in time.
        attempts = 1 if workers.awaits else min(most / chains / 2, growth * self._most_attempts)
        if self._lines.dies(chain.current):
            attempts = min(attempts, _STALL_BEFORE_RETREAT / 2)
        return max(1, int(attempts)), *self.limits_of_a_task(chains)

    def limits_of_a_task(self, sharers: int) -> tuple[float, float]:
        """The steps and seconds of one that can be of any length, among so many like it."""
        budget, workers = self._budget, self._budget.workers
        steps, seconds = budget.steps_for_a_task(sharers) / 2, budget.seconds_left / 2
        if self._goes_by_clock and workers.count and self._seconds:
            # Stretches that grew with the steps made would stay as short as a slow message.
            seconds = min(seconds, self._seconds / (2 * _STRETCHES_SO_FAR))
        else:
            steps = min(steps, budget.progress.env_steps / sharers / _STRETCHES_SO_FAR)
        if not self._goes_by_clock:
            return min(steps, _MAX_COUNTED_STEPS), math.inf
        return steps, min(workers.stretch_seconds, seconds)
