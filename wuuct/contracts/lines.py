"""Rewards as search sees them, and a sequence of decisions that was really played."""

import math
from collections.abc import Hashable, Iterable, Sequence
from functools import reduce
from operator import add
from typing import Any, NamedTuple, TypeAlias

from wuuct.contracts.environment import Action
from wuuct.states.transport import Frozen

Return: TypeAlias = Any
"""A reward or a sum of them: player 0's number, or a tuple where each player has a reward."""


def share_of(amount: Return, player: int) -> float:
    """One player's part. A single number is player 0's gain and player 1's loss."""
    if isinstance(amount, tuple):
        return float(amount[player]) if player < len(amount) else 0.0
    return float(0.0 - amount if player else amount + 0.0)


def added_in_order(rewards: Iterable[float]) -> float:
    """To the last digit as play adds them. From Python 3.12, `sum` rounds differently."""
    return reduce(add, rewards, 0.0)


def is_tie(one: float, other: float) -> bool:
    """The same rewards in another order may round differently."""
    return math.isclose(one, other, rel_tol=1e-13)


class Trajectory(NamedTuple):
    """Each tuple has an entry for each decision, or is empty where it does not apply."""

    actions: tuple[Action, ...] = ()
    rewards: tuple[Return, ...] = ()
    """A held action's is discounted over its steps, and includes the cost of a lost life."""
    whole: bool = False
    """It reaches an end: of the episode, or of a life where those cost."""
    held: tuple[tuple[Return, ...], ...] = ()
    """Where actions are held or lives cost: the plain reward of each of the decision's steps."""
    states: tuple[Frozen | None, ...] = ()
    """Where steps await, and so are never replayed: the state after each decision."""
    end: tuple[Hashable, ...] = ()
    """Only the key of the last state, if that was asked for."""

    @property
    def steps(self) -> int:
        return sum(map(len, self.held)) if self.held else len(self.actions)

    @property
    def step_actions(self) -> tuple[Action, ...]:
        """One for each call of `step`."""
        if not self.held:
            return self.actions
        return tuple(a for a, steps in zip(self.actions, self.held, strict=True) for _ in steps)

    @property
    def step_rewards(self) -> Sequence[Return]:
        return [reward for steps in self.held for reward in steps] if self.held else self.rewards

    @property
    def score(self) -> float:
        """What playing it pays."""
        return added_in_order(self.step_rewards)

    def discounted(self, discount: float) -> float:
        if discount == 1:
            return added_in_order(self.rewards)
        total = 0.0
        for place in reversed(range(len(self.rewards))):
            weight = discount ** len(self.held[place]) if self.held else discount
            total = self.rewards[place] + weight * total
        return total

    def then(self, rest: "Trajectory") -> "Trajectory":
        return Trajectory(
            self.actions + rest.actions,
            self.rewards + rest.rewards,
            rest.whole,
            self.held + rest.held,
            self.states + rest.states,
            rest.end or (() if rest.actions else self.end),
        )

    def before(self, decision: int) -> "Trajectory":
        if decision >= len(self.actions):
            return self
        part = slice(decision)
        actions, rewards, _, held, states, _ = self
        return Trajectory(actions[part], rewards[part], False, held[part], states[part])

    def after(self, decisions: int) -> "Trajectory":
        part = slice(decisions, None)
        actions, rewards, whole, held, states, end = self
        return Trajectory(actions[part], rewards[part], whole, held[part], states[part], end)
