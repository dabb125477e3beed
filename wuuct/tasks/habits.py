"""How a rollout picks its actions, given what the search has learned."""

from collections.abc import Hashable, Mapping, Sequence
from random import Random
from typing import Literal, NamedTuple, TypeAlias

from wuuct.contracts.environment import Action

Context: TypeAlias = Literal["player", "last action"]
Leanings: TypeAlias = Mapping[Hashable, Mapping[Action, float]]
"""By context and action: above 0 is better than average."""


class Habit(NamedTuple):
    """Draw several actions as the policy would, and take the one that has done best."""

    leanings: Leanings
    context: Context = "player"
    draws: int = 2


def favourite(
    actions: Sequence[Action],
    weights: Sequence[float] | None,
    leanings: Mapping[Action, float],
    draws: int,
    rng: Random,
) -> Action:
    """The first of the best among `draws` draws from the prior."""
    return first_best(rng.choices(actions, weights, k=draws), leanings)


def first_best(drawn: Sequence[Action], leanings: Mapping[Action, float]) -> Action:
    scores = [leanings.get(action, 0.0) for action in drawn]
    return drawn[scores.index(max(scores))]
