"""Rollouts that lean to actions that have done well, as in MAST (Finnsson and Björnsson, 2008)."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

from wuuct.contracts.environment import Action

Context: TypeAlias = Literal["player", "last action"]
ActionValues: TypeAlias = Mapping[Hashable, Mapping[Action, float]]
"""By context and action: above 0 is better than average."""


class Mast(NamedTuple):
    """Draw several actions as the policy would, and take the one that has done best."""

    values: ActionValues
    context: Context = "player"
    draws: int = 2

    def values_for(self, mover: int, last: Action) -> Mapping[Action, float] | None:
        return self.values.get(mover if self.context == "player" else (mover, last))


class MastBySeat(NamedTuple):
    """One player rolls out in a way of their own. None is as the policy would."""

    player: int
    own: Mast | None
    others: Mast | None


def first_best(drawn: Sequence[Action], values: Mapping[Action, float]) -> Action:
    scores = [values.get(action, 0.0) for action in drawn]
    return drawn[scores.index(max(scores))]
