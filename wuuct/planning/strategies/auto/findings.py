"""A few walks from the root, and what they show of the problem."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from time import perf_counter
from typing import NamedTuple

from wuuct.contracts.environment import Action
from wuuct.contracts.lines import Line
from wuuct.states.transport import Frozen, freeze, thaw
from wuuct.tasks.identity import Likeness, is_plain, tallies
from wuuct.tasks.messages import Stop
from wuuct.tasks.runner import Runner
from wuuct.tasks.stepping import legal_actions

_STEPS_TO_FIND_COUNTERS = 12
_DENSE_SHARE = 0.02


class Stretch(NamedTuple):
    """A part of a walk."""

    line: Line
    moves: int
    snapshot: Frozen | None
    """Of its last state, if the episode goes on."""
    strides: dict[Hashable, float] | None
    """The parts of the state that changed by the same amount with every move, if it looked."""
    has_value: bool
    is_plain: bool


def walk(
    runner: Runner,
    stop: Stop,
    snapshot: Frozen,
    first: tuple[Action, ...],
    moves: int,
    seconds: float,
    finds_counters: bool,
) -> Stretch:
    """An `Errand`: play `first`, then as a rollout would."""
    env, deadline = runner.env, perf_counter() + seconds
    env.restore(thaw(snapshot))
    runner.reseed()
    seen = [tallies(runner.subject)] if finds_counters else []
    made, actions = 0, legal_actions(env)
    has_value = runner.has_value and runner.value() is not None
    while actions and made < moves and (not made or perf_counter() < deadline):
        action = first[made] if made < len(first) else runner.pick(actions, None, 0, None)
        actions = () if runner.hold(action, stop)[2] else legal_actions(env)
        made += 1
        if seen and actions and made <= _STEPS_TO_FIND_COUNTERS:
            seen.append(tallies(runner.subject))
    last = freeze(env.snapshot()) if actions else None
    return Stretch(
        runner.line(not actions), made, last, _strides(seen), has_value, is_plain(runner.subject)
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


@dataclass(frozen=True)
class Findings:
    lines: tuple[Line, ...]
    """With each mover's own rewards."""
    longest: int
    """The moves of the longest walk that ended; 0 if none did."""
    reach: int
    """The moves that a walk could take."""
    finite: bool
    """No walk was still going at `reach`."""
    likeness: Likeness
    has_value: bool
    step_seconds: float
    generation: int
    """Of the search that made the walks."""

    @cached_property
    def interim_rewards(self) -> list[float]:
        """All but those of the steps that ended an episode."""
        return [r for line in self.lines for r in line.rewards[: len(line.rewards) - line.whole]]

    @cached_property
    def final_rewards(self) -> list[float]:
        return [line.rewards[-1] for line in self.lines if line.whole and line.rewards]

    @cached_property
    def is_dense(self) -> bool:
        rewards = self.interim_rewards
        return len(rewards) - rewards.count(0) > _DENSE_SHARE * len(rewards)

    @cached_property
    def drift(self) -> float:
        """What a step of aimless play pays. Rewards that only undo each other do not count."""
        rewards = self.interim_rewards
        total = sum(rewards)
        is_steady = self.is_dense and abs(total) > 0.25 * sum(map(abs, rewards))
        return total / len(rewards) if is_steady else 0.0
