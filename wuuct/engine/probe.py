"""The first probe of a problem: a few walks from the root, and what they show."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from time import perf_counter
from typing import NamedTuple

from wuuct.contracts.config import SearchConfig, simulation_budget
from wuuct.contracts.environment import Action
from wuuct.contracts.lines import Return, Trajectory
from wuuct.contracts.sampling import DRAW
from wuuct.engine.strategy import Choice, Context, Job, Strategy
from wuuct.states.transport import Frozen
from wuuct.tasks.identity import Comparison, is_built_in_data, possible_counters
from wuuct.tasks.messages import OutOfSteps, Report, Task
from wuuct.tasks.simulator import Simulator
from wuuct.tree.store import ROOT

MAX_WALKS = 8
MAX_REACH = 10_000
USUAL_REACH = 1024
_MOVES_PER_TASK = 128
_SHARE_OF_TIME = 0.2
_WALKS_THAT_FIND_COUNTERS = 3
_MOVES_TO_FIND_COUNTERS = 12
_DENSE_SHARE = 0.02


class Allowance(NamedTuple):
    """What a search can spare for its probe."""

    reach: int
    """The moves of one walk: a quarter of a small budget, and less of a large one."""
    seconds: float

    @classmethod
    def of(cls, config: SearchConfig) -> "Allowance":
        steps = (config.env_steps or math.inf) / config.action_repeat
        steps = min(steps, simulation_budget(config) * max(4, min(config.rollout_steps, 100)))
        reach = int(max(1, min(steps / 4, USUAL_REACH), min(steps / 16, MAX_REACH)))
        is_timed = config.seconds is not None and not config.reproducible
        return cls(reach, _SHARE_OF_TIME * (config.seconds or 0) if is_timed else math.inf)

    def is_far_above(self, other: "Allowance") -> bool:
        return self.reach > 4 * other.reach or self.seconds > 4 * other.seconds


class Probe(NamedTuple):
    lines: tuple[Trajectory, ...]
    longest: int
    """The moves of the longest walk that ended; 0 if none did."""
    reach: int
    """The moves that a walk could take."""
    finite: bool
    """No walk was still going at `reach`."""
    interim_rewards: list[float]
    """All but those of the moves that ended an episode. Of a tuple, the largest."""
    final_rewards: list[float]
    comparison: Comparison
    has_value: bool
    step_seconds: float
    allowance: Allowance
    generation: int
    """Of the search that made the walks."""

    @property
    def is_dense(self) -> bool:
        rewards = self.interim_rewards
        return len(rewards) - rewards.count(0) > _DENSE_SHARE * len(rewards)

    @property
    def drift(self) -> float:
        """What a move of aimless play pays. Rewards that only undo each other do not count."""
        rewards = self.interim_rewards
        total = sum(rewards)
        is_steady = self.is_dense and abs(total) > 0.25 * sum(map(abs, rewards))
        return total / len(rewards) if is_steady else 0.0


class _Segment(NamedTuple):
    """The part of a walk that one task makes."""

    line: Trajectory
    snapshot: Frozen | None
    """Of its last state, if the episode goes on."""
    strides: dict[Hashable, float] | None
    """The parts of the state that changed by the same amount with every move, if it looked."""
    has_value: bool
    is_data: bool


async def _walk(
    simulator: Simulator,
    snapshot: Frozen,
    first: tuple[Action, ...],
    moves: int,
    seconds: float,
    finds_counters: bool,
) -> _Segment:
    """Play `first`, then as a rollout would."""
    problem, deadline = simulator.problem, perf_counter() + seconds
    problem.restore(snapshot)
    problem.reseed()
    seen = [possible_counters(problem.subject)] if finds_counters else []
    is_data = True
    has_value, made, ended = await simulator.value() is not None, problem.trace.actions, False
    try:
        while not ended and len(made) < moves and (not made or perf_counter() < deadline):
            looks = bool(seen) and len(made) < _MOVES_TO_FIND_COUNTERS
            if first and not made:
                ended = (await problem.play(*first))[2] or not problem.actions()
            else:
                count = 1 if looks else min(problem.stride, moves - len(made))
                ended = (await simulator.walk(count))[2]
            if looks and not ended:
                seen.append(possible_counters(problem.subject))
                is_data = is_data and is_built_in_data(problem.subject)
    except OutOfSteps:
        if not made:
            raise
    last, is_data = None if ended else problem.save(), is_data and is_built_in_data(problem.subject)
    return _Segment(
        problem.trace.line(ended, problem.end() if ended else ()),
        last,
        _strides(seen),
        has_value,
        is_data,
    )


def _strides(seen: list[dict[tuple[type, Hashable], float]]) -> dict[Hashable, float] | None:
    if len(seen) < 3:
        return None
    strides = {}
    for name in set(seen[0]).intersection(*seen):
        changes = {round(after[name] - before[name], 9) for before, after in pairwise(seen)}
        # A list that shrinks holds what is left to do.
        if len(changes) == 1 and (stride := changes.pop()) and (stride > 0 or name[0] is not list):
            strides[name[1]] = stride
    return strides


@dataclass(eq=False)
class _Walk:
    number: int
    snapshot: Frozen | None
    line: Trajectory = field(default_factory=Trajectory)

    @property
    def moves(self) -> int:
        return len(self.line.actions)


class Prober(Strategy):
    """Its walks take steps from the budget, but are no simulations."""

    def __init__(self, context: Context, allowance: Allowance) -> None:
        super().__init__(context)
        self._generation, self._kept = context.generation, context.kept
        self._allowance, self._reach = allowance, allowance.reach
        self._ends_at = perf_counter() + min(allowance.seconds, self.budget.seconds_left)
        self._wanted = int(max(2, min(MAX_WALKS, self.budget.simulations / 16)))
        self._walks: list[_Walk] = []
        self._long_walk: _Walk | None = None
        self._waiting: list[_Walk] = []
        self._strides: dict[Hashable, float] | None = None
        self._finite = self._is_data = True
        self._has_value, self._out_of_time_at = False, 0
        self._step_seconds = math.inf

    def ask(self) -> Iterator[Job]:
        while self._waiting:
            yield self._job(self._waiting.pop())
        while self._wants_another() and self.budget.free_slots() > 0:
            self._walks.append(_Walk(len(self._walks), self.tree.snapshot[ROOT]))
            yield self._job(self._walks[-1])

    def choice(self) -> Choice:
        """Where no walk has returned in time."""
        if (line := self._kept) is None or not line.actions:
            return super().choice()
        return Choice.of(line, line.discounted(self.config.discount))

    def probe(self) -> Probe | None:
        """None if the budget ran out before any walk returned."""
        if not (lines := tuple(each.line for each in self._walks if each.moves)):
            return None
        longest = max((len(line.actions) for line in lines if line.whole), default=0)
        # A walk that the clock stopped shows nothing, unless it had outlasted those that ended.
        is_finite = self._finite and longest > self._out_of_time_at
        interim = [r for line in lines for r in line.rewards[: len(line.rewards) - line.whole]]
        return Probe(
            lines=lines,
            longest=longest,
            reach=self._reach if is_finite else max(len(line.actions) for line in lines),
            finite=is_finite,
            interim_rewards=list(map(_largest, interim)) if self.tree.players else interim,
            final_rewards=[_largest(line.rewards[-1]) for line in lines if line.whole],
            comparison=Comparison(tuple(sorted(self._strides or (), key=repr)), self._is_data),
            has_value=self._has_value,
            step_seconds=self._step_seconds,
            allowance=self._allowance,
            generation=self._generation,
        )

    def _job(self, walk: _Walk) -> Job:
        firsts = self.tree.untried[ROOT]
        first = () if walk.moves or firsts[0] is DRAW else (firsts[walk.number % len(firsts)],)
        finds_counters = self.plan.strategy == "portfolio" and not walk.moves
        arguments = (
            walk.snapshot,
            first,
            min(_MOVES_PER_TASK, self._reach - walk.moves),
            self._ends_at - perf_counter(),
            finds_counters and walk.number < _WALKS_THAT_FIND_COUNTERS,
        )
        rules = self.rules._replace(wants_line=True)
        task = Task(_walk, arguments, rules, self.rng.getrandbits(63))
        return Job(task, partial(self._tell, walk))

    def _tell(self, walk: _Walk, report: Report) -> None:
        segment: _Segment | None = report.value
        if segment is None:
            return
        walk.line, walk.snapshot = walk.line.then(segment.line), segment.snapshot
        self._has_value = segment.has_value
        self._is_data = self._is_data and segment.is_data
        self._step_seconds = min(
            self._step_seconds, report.simulation_seconds / (report.steps or 1)
        )
        if (strides := segment.strides) is not None:
            known = strides if self._strides is None else self._strides
            self._strides = dict(known.items() & strides.items())
        if walk.line.whole:
            self._long_walk = None if walk is self._long_walk else self._long_walk
        elif walk.moves >= self._reach:
            self._finite = False
        elif perf_counter() >= self._ends_at:
            self._out_of_time_at = max(self._out_of_time_at, walk.moves)
        elif walk is self._long_walk or (self._long_walk is None and self._may_go_far()):
            self._long_walk = walk  # One at a time, or an endless problem would take the budget.
            self._waiting.append(walk)

    def _may_go_far(self) -> bool:
        has_been_far = any(each.moves > _MOVES_PER_TASK for each in self._walks)
        return not has_been_far or sum(each.moves for each in self._walks) < self._reach

    def _wants_another(self) -> bool:
        if not self._walks:
            return True
        moves = [each.moves for each in self._walks]
        if self.plan.strategy == "frontier" and self.progress.in_flight:
            return False  # Its result must not depend on the number of workers.
        expected = sum(moves) + moves.count(0) * (max(moves) or _MOVES_PER_TASK)
        has_room = expected < self._reach and perf_counter() < self._ends_at
        return has_room and len(self._walks) < self._wanted


def _largest(reward: Return) -> float:
    return float(max(reward, key=abs) if isinstance(reward, tuple) else reward)
