"""Rollouts that learn from the best lines, by changing them: simulated annealing over lines."""

import math
from collections import deque
from random import Random
from typing import NamedTuple

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Action
from wuuct.contracts.lines import Line
from wuuct.planning.strategies.portfolio.edits import EDITS, any_scale
from wuuct.planning.strategies.portfolio.retracing import Recipe, Retraced, retrace
from wuuct.planning.strategies.portfolio.standings import Entry, Standings, is_tie
from wuuct.planning.strategies.portfolio.ways import MANNERS, Ways
from wuuct.states.transport import Frozen
from wuuct.tasks.messages import Errand, Rules
from wuuct.tree.store import ROOT, Tree

_FRESH_LINES = 15
_ATTEMPTS_PER_PASS = 48
_CHECKPOINTS_PER_LINE = 12
_MIN_SPACING = 3
_LOSSES_REMEMBERED = 64
_STALL_PER_STEP = 5
_ROUND_PER_STEP = 10
_STALL_BEFORE_RETREAT = 40
_BRINK = 32
"""The steps before a death in which most attempts to escape it begin."""


class Attempt(NamedTuple):
    way: str | None
    """None for a rollout that was not one of the rivals."""
    parent: Entry | None
    start: Line
    """What it shares with its parent."""
    checkpoints: dict[int, Frozen]
    saved_at: range
    """The steps at which it adds to them."""


class Climber:
    def __init__(
        self,
        tree: Tree,
        config: SearchConfig,
        standings: Standings,
        rng: Random,
        earlier: "Climber | None",
    ) -> None:
        self._root = tree.snapshot[ROOT]
        self._is_in_play = bool(tree.generation)
        room = tree.max_snapshot_bytes - tree.snapshot_bytes
        self._keeps_checkpoints = 8 * _CHECKPOINTS_PER_LINE * len(self._root or b"") < room
        self._standings = standings
        self._rng = rng
        self._rules = Rules.of(config)._replace(wants_line=True)
        self._ways: Ways = Ways(config, rng, earlier._ways if earlier else None)
        self._losses: deque[float] = deque(earlier._losses if earlier else (), _LOSSES_REMEMBERED)
        self._current: Entry | None = None
        self._extended: Entry | None = None
        self._checkpoints: dict[int, Frozen] = {}  # Of the current line, by step.
        self._cursor = rng.random()  # How far along the current line the last change began.
        self._fresh_lines = self._stalled = 0
        self._round_length = self._round_left = 0
        self._heat = 0.0

    def go_on_from(self, earlier: "Climber", moves: tuple[Action, ...]) -> None:
        """Take over the earlier one's line, if the moves since have kept to it."""
        entry, moved = earlier._current, len(moves)
        if entry and entry.line.actions[:moved] == moves and len(entry.line.actions) > moved:
            self._current = self._standings.judge(entry.line.after(moved), entry.value)
            later = {at - moved: state for at, state in earlier._checkpoints.items() if at > moved}
            self._checkpoints = later
            self._stalled = earlier._stalled if self._standings.rewards_survival else 0

    def adopt(self, entry: Entry) -> None:
        """Go on from this line."""
        self._move_to(entry, _shared_steps(entry, self._current), self._checkpoints)

    def begin(self, best: Entry) -> None:
        # A line that retreated from the brink needs time to overtake.
        if self._current is None or not self._standings.rewards_survival:
            self.adopt(best)

    def starting_with(self, action: Action) -> tuple[Attempt, Errand]:
        """A new line on the first move, and on later ones a line like the current one."""
        if self._current is None or not self._is_in_play:
            return self._fresh((action,))
        recipe = self._ways.starting_with(action, self._current.line.actions)
        return self._attempt(None, None, 0, recipe)

    def next(self) -> tuple[Attempt, Errand]:
        parent, rng = self._current, self._rng
        if parent is None or (self._fresh_lines < _FRESH_LINES and not self._is_in_play):
            return self._fresh(())
        actions = parent.line.actions
        stops_early = not parent.line.whole and len(actions) < self._standings.horizon
        if stops_early and parent is not self._extended:
            self._extended = parent
            return self._attempt(None, parent, len(actions), Recipe(manner=self._ways.manner()))
        way = self._ways.take()
        if self._dies(parent) and rng.random() < 0.9:
            step = len(actions) - rng.randint(1, min(len(actions), _BRINK))
        elif way not in EDITS and rng.random() < 0.5:
            step = len(actions) - any_scale(len(actions), rng)
        else:
            # From the end backwards, so that a change leaves the next one's checkpoint as it is.
            self._cursor = (self._cursor - 2 * rng.random() / _ATTEMPTS_PER_PASS) % 1
            # In play, the first moves are soon past mending.
            step = int(self._cursor ** (1.6 if self._is_in_play else 1) * len(actions))
        return self._attempt(way, parent, step, self._ways.recipe(way, actions[step:]))

    def absorb(self, attempt: Attempt, retraced: Retraced, steps: int) -> Entry:
        way, parent, start, checkpoints, saved_at = attempt
        line, standings = start.then(retraced.line), self._standings
        checkpoints.update(zip(saved_at, retraced.checkpoints, strict=True))
        if retraced.value is None:
            line = standings.at_its_peak(line)
        entry = standings.judge(line, retraced.value)
        if way not in EDITS:
            self._ways.learn(retraced.line, entry.worth)
        if way is not None and parent is not None:
            change = self._change(parent, entry)
            self._ways.credit(way, change, steps, len(parent.line.actions))
            if -math.inf < change < 0:
                self._losses.append(-change)
        change = math.inf if self._current is None else self._change(self._current, entry)
        self._stalled = 0 if change > 0 or self._round_left else self._stalled + 1
        self._round_left = max(0, self._round_left - 1)
        temperature = self._heat * self._round_left / (self._round_length or 1)
        if change >= 0 or (temperature and -change < temperature * self._rng.expovariate(1)):
            self._move_to(entry, min(len(start.actions), len(line.actions) - 1), checkpoints)
        self._break_out_of_a_stall()
        return entry

    def _change(self, old: Entry, new: Entry) -> float:
        counts = self._standings.counts
        if counts(old) != counts(new):
            return math.inf if counts(new) else -math.inf
        return 0.0 if is_tie(old.worth, new.worth) else new.worth - old.worth

    def _dies(self, entry: Entry) -> bool:
        return entry.line.whole and self._standings.rewards_survival

    def _break_out_of_a_stall(self) -> None:
        best, current, rng = self._standings.best, self._current, self._rng
        if best is None or current is None:
            return
        steps = len(current.line.actions)
        if self._dies(current) and self._stalled > _STALL_BEFORE_RETREAT and steps > 1:
            # The fatal mistake lies further back, and nothing says how far.
            line = best.line if rng.random() < 0.5 else current.line
            kept = len(line.actions) - any_scale(len(line.actions) - 1, rng, _BRINK)
            self._stalled, self._current = 0, self._standings.judge(line.before(max(1, kept)))
            self._move_to(self._current, _shared_steps(self._current, current), self._checkpoints)
        elif self._stalled > _STALL_PER_STEP * steps and self._losses:
            # A round cools from the best line, and takes longer than the last.
            self._round_length = max(int(1.3 * self._round_length), _ROUND_PER_STEP * steps)
            self._round_left = self._round_length
            small_loss = sorted(self._losses)[len(self._losses) // 4]
            self._heat = small_loss * 2 ** rng.uniform(-3, -1)
            self.adopt(best)

    def _fresh(self, first: tuple[Action, ...]) -> tuple[Attempt, Errand]:
        manner = self._ways.manner(MANNERS[self._fresh_lines % len(MANNERS)])
        self._fresh_lines += 1
        return self._attempt(None, None, 0, Recipe(first, manner=manner))

    def _attempt(
        self, way: str | None, parent: Entry | None, step: int, recipe: Recipe
    ) -> tuple[Attempt, Errand]:
        line, checkpoints = (parent.line, self._checkpoints) if parent else (Line(), {})
        known = max(filter(step.__ge__, checkpoints), default=0)
        spacing = max(_MIN_SPACING, len(line.actions) // _CHECKPOINTS_PER_LINE)
        saved_at = range(known + spacing, step + 1 if self._keeps_checkpoints else 0, spacing)
        steps = max(1, max(self._standings.horizon, len(line.actions)) - step)
        snapshot = checkpoints[known] if known else self._root
        arguments = snapshot, line.actions[known:step], spacing if saved_at else 0, recipe, steps
        errand = Errand(retrace, arguments, self._rules, self._rng.getrandbits(63))
        start = Line(line.actions[:step], line.rewards[:step])
        return Attempt(way, parent, start, checkpoints, saved_at), errand

    def _move_to(self, entry: Entry, shared_steps: int, checkpoints: dict[int, Frozen]) -> None:
        # A new dictionary: attempts in flight still add to the one of their own parent.
        kept = sorted(filter(shared_steps.__ge__, checkpoints))
        if len(kept) > 2 * _CHECKPOINTS_PER_LINE:
            del kept[-2::-2]
        self._checkpoints = {at: checkpoints[at] for at in kept}
        self._current = entry


def _shared_steps(one: Entry, other: Entry | None) -> int:
    if other is None:
        return 0
    pairs = enumerate(zip(one.line.actions, other.line.actions, strict=False))
    return next((step for step, (mine, theirs) in pairs if mine != theirs), len(one.line.actions))
