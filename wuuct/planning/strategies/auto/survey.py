"""The first strategy of an automatic search: walk from the root, then hand over."""

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field

from wuuct.contracts.config import SearchConfig, simulation_budget
from wuuct.contracts.lines import Line
from wuuct.planning.strategies.auto.findings import Findings, Stretch, walk
from wuuct.planning.strategies.base import Scene, Simulation, Strategy
from wuuct.planning.strategies.best_lines import KEPT, Kept
from wuuct.planning.tally import Choice
from wuuct.states.transport import Frozen
from wuuct.tasks.identity import Likeness
from wuuct.tasks.messages import Errand, Report, Rules
from wuuct.tree.store import ROOT
from wuuct.tree.updates import Returns

FINDINGS = "findings"
MAX_WALKS = 8
MAX_REACH = 10_000
USUAL_REACH = 1024
_MOVES_PER_TASK = 128
_SHARE_OF_TIME = 0.2
_WALKS_THAT_FIND_COUNTERS = 3
_SEARCHES_UNTIL_STALE = 16


def reach_for(config: SearchConfig) -> int:
    """How far one walk may go: a quarter of a small budget, and less of a large one."""
    steps = (config.env_steps or math.inf) / config.action_repeat
    steps = min(steps, simulation_budget(config) * max(4, min(config.rollout_steps, 100)))
    return int(max(1, min(steps / 4, USUAL_REACH), min(steps / 16, MAX_REACH)))


def findings_that_hold(scene: Scene) -> Findings | None:
    """Those of the search that this one resumes, unless it is time to look again."""
    tree = scene.tree
    findings: Findings | None = tree.inherited.get(FINDINGS)
    if findings is None or (tree.visits[ROOT] and not tree.solitary):
        return findings  # A kept subtree's values hold only for the same horizon and discount.
    kept = tree.inherited.get(KEPT)
    if kept is not None and findings.finite:
        return findings
    is_fresh = tree.generation < findings.generation + _SEARCHES_UNTIL_STALE
    return findings if is_fresh and (kept is not None or tree.stochastic) else None


@dataclass(eq=False)
class _Walk:
    number: int
    snapshot: Frozen | None
    line: Line = field(default_factory=Line)
    moves: int = 0


class Survey(Strategy):
    """Its walks take steps from the budget, but are no simulations."""

    def __init__(self, scene: Scene, hand_over: Callable[[Scene, Findings], Strategy]) -> None:
        super().__init__(scene)
        self._scene = scene
        self._hand_over = hand_over
        self._reach = reach_for(self.config)
        self._wanted = int(max(2, min(MAX_WALKS, self.budget.simulations / 16)))
        self._last_seconds = -math.inf  # What must be left of the time when the walks are over.
        if self.config.seconds and not self.config.reproducible:
            self._last_seconds = (1 - _SHARE_OF_TIME) * self.budget.seconds_left
        tree = self.tree
        self._firsts = [*tree.untried[ROOT], *(tree.action[each] for each in tree.children[ROOT])]
        self._walks: list[_Walk] = []
        self._long_walk: _Walk | None = None
        self._strides: dict[Hashable, float] | None = None
        self._finite = True
        self._has_value = False
        self._is_plain = True
        self._step_seconds = math.inf

    def select(self) -> Iterator[Simulation]:
        while self._wants_another() and self.budget.free_slots() > 0:
            self._walks.append(_Walk(len(self._walks), self.tree.snapshot[ROOT]))
            yield Simulation([], size=0, note=self._walks[-1])

    def request(self, simulation: Simulation) -> Errand:
        own: _Walk = simulation.note
        first = () if own.moves else (self._firsts[own.number % len(self._firsts)],)
        moves = min(_MOVES_PER_TASK, self._reach - own.moves)
        finds_counters = bool(
            first and self.tree.solitary and own.number < _WALKS_THAT_FIND_COUNTERS
        )
        arguments = own.snapshot, first, moves, self._seconds_left(), finds_counters
        rules = Rules.of(self.config)._replace(wants_line=True)
        return Errand(walk, arguments, rules, self.rng.getrandbits(63))

    def absorb(self, simulation: Simulation, answer: Report) -> Returns | None:
        own: _Walk = simulation.note
        stretch: Stretch = answer.value
        own.line, own.snapshot = own.line.then(stretch.line), stretch.snapshot
        own.moves += stretch.moves
        self._has_value = stretch.has_value
        self._is_plain = self._is_plain and stretch.is_plain
        self._step_seconds = min(
            self._step_seconds, answer.simulation_seconds / (answer.steps or 1)
        )
        if (strides := stretch.strides) is not None:
            known = strides if self._strides is None else self._strides
            self._strides = dict(known.items() & strides.items())
        if own.line.whole:
            self._long_walk = None if own is self._long_walk else self._long_walk
        elif own.moves >= self._reach or self._seconds_left() <= 0:
            self._finite = False
        elif own is self._long_walk or (self._long_walk is None and self._may_go_far(own)):
            self._long_walk = own  # One at a time, or an endless problem would take the budget.
            return None
        return Returns.none()

    def completed(self, simulation: Simulation) -> None:
        if not (self.tally.in_flight or self._wants_another()):
            self.successor = self._hand_over(self._scene, self._findings())

    def choice(self) -> Choice:
        """The deadline came first."""
        line = self._best_line()
        return super().choice() if line is None else Choice(line.actions, line.score, line.score)

    def close(self) -> None:
        if (line := self._best_line()) is not None:
            self.tree.memory[KEPT] = Kept(self.tree.snapshot[ROOT], line)

    def _best_line(self) -> Line | None:
        lines = [each.line for each in self._walks if each.line.whole and self.tree.solitary]
        kept = self.tree.inherited.get(KEPT)
        if kept and kept.line.actions and (kept.line.whole or not lines):
            lines.append(kept.line)
        return max(lines, key=lambda line: line.score, default=None)

    def _seconds_left(self) -> float:
        if self._last_seconds == -math.inf:
            return math.inf
        return self.budget.seconds_left - self._last_seconds

    def _may_go_far(self, own: _Walk) -> bool:
        has_been_far = any(each.moves > _MOVES_PER_TASK for each in self._walks)
        return not has_been_far or sum(each.moves for each in self._walks) < self._reach

    def _wants_another(self) -> bool:
        if not self._walks:
            return True
        moves = [each.moves for each in self._walks]
        expected = sum(moves) + moves.count(0) * (max(moves) or _MOVES_PER_TASK)
        has_room = expected < self._reach and self._seconds_left() > 0
        return has_room and len(self._walks) < self._wanted

    def _findings(self) -> Findings:
        walks = self._walks
        return Findings(
            lines=tuple(each.line for each in walks),
            longest=max((each.moves for each in walks if each.line.whole), default=0),
            reach=self._reach if self._finite else max(each.moves for each in walks),
            finite=self._finite,
            likeness=Likeness(tuple(sorted(self._strides or (), key=repr)), self._is_plain),
            step_seconds=self._step_seconds,
            has_value=self._has_value,
            generation=self.tree.generation,
        )
