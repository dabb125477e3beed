"""A reward for each player, which adds up and is discounted as one number is."""

from operator import add
from typing import Any


class Rewards(tuple[float, ...]):
    """A plain 0 stands for none for anyone, also before the players have been counted."""

    __slots__ = ()

    def __add__(self, other: Any) -> "Rewards":
        return Rewards(map(add, self, other)) if other else self

    __radd__ = __add__

    def __rmul__(self, weight: Any) -> "Rewards":
        return self if weight == 1 else Rewards([weight * each for each in self])


def share_of(rewards: Any, player: int) -> float:
    return rewards[player] if rewards else 0.0


def for_each_player(reward: float, mover: int, players: int) -> Rewards:
    """A single number is the mover's. Between two, it is the other's loss."""
    others = 0.0 - reward if players == 2 else 0.0
    return Rewards([reward if player == mover else others for player in range(players)])
