"""Local search: simulated annealing over lines, whose changes are played as rollouts."""

import math
from collections import deque
from typing import NamedTuple

from wuuct.contracts.environment import Action
from wuuct.contracts.lines import Line, is_tie
from wuuct.engine.plan import BYTES_PER_STEP
from wuuct.engine.planners.portfolio.edits import EDITS, any_scale
from wuuct.engine.planners.portfolio.guided_rollout import Followed, Guide, follow
from wuuct.engine.planners.portfolio.operators import STYLES, Operators, OperatorState
from wuuct.engine.planners.portfolio.ranking import PortfolioLines
from wuuct.engine.strategy import Context
from wuuct.states.transport import Frozen
from wuuct.tasks.messages import Task
from wuuct.tree.lines import Scored
from wuuct.tree.store import ROOT

# All untuned.
_FRESH_LINES = 15
_ATTEMPTS_PER_PASS = 48
_CHECKPOINTS_PER_LINE = 12
_MIN_SPACING = 3
_LOSSES_REMEMBERED = 64
_STALL_PER_STEP = 5
_ROUND_PER_STEP = 10
_STALL_BEFORE_RETREAT = 40
_STEPS_BEFORE_DEATH = 32
"""The steps before a death in which most attempts to escape it begin."""


class Attempt(NamedTuple):
    way: str | None
    """None for a rollout that no operator made."""
    parent: Scored | None
    start: Line
    """What it shares with its parent."""
    checkpoints: dict[int, Frozen]
    saved_at: range
    """The steps at which it adds to them."""


class LocalSearchState(NamedTuple):
    operators: OperatorState
    losses: tuple[float, ...]
    current: Scored | None
    checkpoints: dict[int, Frozen]
    stalled: int


class LocalSearch:
    def __init__(
        self, context: Context, lines: PortfolioLines, earlier: LocalSearchState | None
    ) -> None:
        tree, rng = context.tree, context.rng
        self._root = tree.snapshot[ROOT] or b""
        self._is_in_play = bool(context.generation)
        room = tree.max_snapshot_bytes - tree.snapshot_bytes
        self._keeps_checkpoints = 8 * _CHECKPOINTS_PER_LINE * len(self._root) < room
        self._min_spacing = _MIN_SPACING + len(self._root) // BYTES_PER_STEP
        self._lines, self._rng, self._rules = lines, rng, context.plan.rules
        self._operators = Operators(context.plan.config, rng, earlier and earlier.operators)
        self._losses: deque[float] = deque(earlier.losses if earlier else (), _LOSSES_REMEMBERED)
        self._current: Scored | None = None
        self._extended: Scored | None = None
        self._checkpoints: dict[int, Frozen] = {}  # Of the current line, by step.
        self._cursor = rng.random()  # How far along the current line the last change began.
        self._fresh_lines = self._stalled = 0
        self._round_length = self._round_left = 0
        self._heat = 0.0

    def state(self) -> LocalSearchState:
        operators, losses = self._operators.state(), tuple(self._losses)
        return LocalSearchState(operators, losses, self._current, self._checkpoints, self._stalled)

    def go_on_from(self, earlier: LocalSearchState, moves: tuple[Action, ...]) -> None:
        """Take over the earlier one's line, if the moves since have kept to it."""
        entry, moved = earlier.current, len(moves)
        if entry and entry.line.actions[:moved] == moves and len(entry.line.actions) > moved:
            self._current = self._lines.judge(entry.line.after(moved), entry.leaf_value)
            later = {at - moved: state for at, state in earlier.checkpoints.items() if at > moved}
            self._checkpoints = later
            self._stalled = earlier.stalled if self._lines.rewards_survival else 0

    def adopt(self, entry: Scored) -> None:
        """Go on from this line."""
        self._move_to(entry, _shared_steps(entry, self._current), self._checkpoints)

    def begin(self, best: Scored) -> None:
        # A line that went back from its death needs time to overtake.
        if self._current is None or not self._lines.rewards_survival:
            self.adopt(best)

    def starting_with(self, action: Action) -> tuple[Attempt, Task]:
        """A new line on the first move, and on later ones a line like the current one."""
        if self._current is None or not self._is_in_play:
            return self._fresh((action,))
        guide = self._operators.starting_with(action, self._current.line.actions)
        return self._attempt(None, None, 0, guide)

    def next(self) -> tuple[Attempt, Task]:
        parent, rng = self._current, self._rng
        if parent is None or (self._fresh_lines < _FRESH_LINES and not self._is_in_play):
            return self._fresh(())
        actions = parent.line.actions
        stops_early = not parent.line.whole and len(actions) < self._lines.horizon
        if stops_early and parent is not self._extended:
            self._extended = parent
            return self._attempt(None, parent, len(actions), Guide(style=self._operators.style()))
        way = self._operators.take()
        if self._dies(parent) and rng.random() < 0.9:
            step = len(actions) - rng.randint(1, min(len(actions), _STEPS_BEFORE_DEATH))
        elif way not in EDITS and rng.random() < 0.5:
            step = len(actions) - any_scale(len(actions), rng)
        else:
            # From the end backwards, so that a change leaves the next one's checkpoint as it is.
            self._cursor = (self._cursor - 2 * rng.random() / _ATTEMPTS_PER_PASS) % 1
            # In play, the first moves are soon past mending.
            step = int(self._cursor ** (1.6 if self._is_in_play else 1) * len(actions))
        return self._attempt(way, parent, step, self._operators.guide(way, actions[step:]))

    def absorb(self, attempt: Attempt, followed: Followed, steps: int) -> Scored:
        way, parent, start, checkpoints, saved_at = attempt
        line, lines = start.then(followed.line), self._lines
        checkpoints.update(zip(saved_at, followed.checkpoints, strict=True))
        if followed.value is None:
            line = lines.at_its_peak(line)
        entry = lines.judge(line, followed.value)
        if way not in EDITS:
            self._operators.learn(followed.line, entry.worth)
        if way is not None and parent is not None:
            change = self._change(parent, entry)
            self._operators.credit(way, change, steps, len(parent.line.actions))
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

    def _change(self, old: Scored, new: Scored) -> float:
        counts = self._lines.counts
        if counts(old) != counts(new):
            return math.inf if counts(new) else -math.inf
        return 0.0 if is_tie(old.worth, new.worth) else new.worth - old.worth

    def _dies(self, entry: Scored) -> bool:
        return entry.line.whole and self._lines.rewards_survival

    def _break_out_of_a_stall(self) -> None:
        best, current, rng = self._lines.leader, self._current, self._rng
        if best is None or current is None:
            return
        steps = len(current.line.actions)
        if self._dies(current) and self._stalled > _STALL_BEFORE_RETREAT and steps > 1:
            # The fatal mistake lies further back, and nothing says how far.
            line = best.line if rng.random() < 0.5 else current.line
            kept = len(line.actions) - any_scale(len(line.actions) - 1, rng, _STEPS_BEFORE_DEATH)
            self._stalled, self._current = 0, self._lines.judge(line.before(max(1, kept)))
            self._move_to(self._current, _shared_steps(self._current, current), self._checkpoints)
        elif self._stalled > _STALL_PER_STEP * steps and self._losses:
            # A round cools from the best line, and takes longer than the last.
            self._round_length = max(int(1.3 * self._round_length), _ROUND_PER_STEP * steps)
            self._round_left = self._round_length
            small_loss = sorted(self._losses)[len(self._losses) // 4]
            self._heat = small_loss * 2 ** rng.uniform(-3, -1)
            self.adopt(best)

    def _fresh(self, first: tuple[Action, ...]) -> tuple[Attempt, Task]:
        style = self._operators.style(STYLES[self._fresh_lines % len(STYLES)])
        self._fresh_lines += 1
        return self._attempt(None, None, 0, Guide(first, style=style))

    def _attempt(
        self, way: str | None, parent: Scored | None, step: int, guide: Guide
    ) -> tuple[Attempt, Task]:
        line, checkpoints = (parent.line, self._checkpoints) if parent else (Line(), {})
        if line.states and step:  # Paid steps are never replayed.
            checkpoints = {step: line.states[step - 1] or b""}
        known = max(filter(step.__ge__, checkpoints), default=0)
        spacing = max(self._min_spacing, len(line.actions) // _CHECKPOINTS_PER_LINE)
        saved_at = range(known + spacing, step + 1 if self._keeps_checkpoints else 0, spacing)
        steps = max(1, max(self._lines.horizon, len(line.actions)) - step)
        snapshot = checkpoints[known] if known else self._root
        arguments = snapshot, line.actions[known:step], spacing if saved_at else 0, guide, steps
        task = Task(follow, arguments, self._rules, self._rng.getrandbits(63))
        start = line.before(step)._replace(whole=False)
        return Attempt(way, parent, start, checkpoints, saved_at), task

    def _move_to(self, entry: Scored, shared_steps: int, checkpoints: dict[int, Frozen]) -> None:
        # A new dictionary: attempts in flight still add to the one of their own parent.
        kept = sorted(filter(shared_steps.__ge__, checkpoints))
        if len(kept) > 2 * _CHECKPOINTS_PER_LINE:
            del kept[-2::-2]
        self._checkpoints = {at: checkpoints[at] for at in kept}
        self._current = entry


def _shared_steps(one: Scored, other: Scored | None) -> int:
    if other is None:
        return 0
    pairs = enumerate(zip(one.line.actions, other.line.actions, strict=False))
    return next((step for step, (mine, theirs) in pairs if mine != theirs), len(one.line.actions))
