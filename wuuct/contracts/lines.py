"""A sequence of steps that was really played."""

from typing import NamedTuple

from wuuct.contracts.environment import Action


class Line(NamedTuple):
    actions: tuple[Action, ...] = ()
    """One for each call of `step`."""
    rewards: tuple[float, ...] = ()
    """As `step` gave them."""
    whole: bool = False
    """It reaches the end of the episode."""

    @property
    def score(self) -> float:
        return sum(self.rewards, 0.0)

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
