"""A sequence of steps that was really played."""

from collections.abc import Iterable
from functools import reduce
from operator import add
from typing import NamedTuple

from wuuct.contracts.environment import Action


def added_in_order(rewards: Iterable[float]) -> float:
    """To the last digit as play adds them. From Python 3.12, `sum` rounds differently."""
    return reduce(add, rewards, 0.0)


class Line(NamedTuple):
    actions: tuple[Action, ...] = ()
    """One for each call of `step`."""
    rewards: tuple[float, ...] = ()
    """As `step` gave them."""
    whole: bool = False
    """It reaches the end of the episode."""

    @property
    def score(self) -> float:
        return added_in_order(self.rewards)

    def discounted(self, discount: float) -> float:
        if discount == 1:
            return self.score
        total = 0.0
        for reward in reversed(self.rewards):
            total = reward + discount * total
        return total

    def then(self, rest: "Line") -> "Line":
        return Line(self.actions + rest.actions, self.rewards + rest.rewards, rest.whole)

    def before(self, step: int) -> "Line":
        if step >= len(self.actions):
            return self
        return Line(self.actions[:step], self.rewards[:step])

    def after(self, steps: int) -> "Line":
        return Line(self.actions[steps:], self.rewards[steps:], self.whole)
