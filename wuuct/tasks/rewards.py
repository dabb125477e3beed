"""A reward for each player, with the arithmetic of one number."""

from itertools import zip_longest
from typing import Any


class Rewards(tuple[float, ...]):
    """A plain 0 stands for none for anyone, and players past the end get none."""

    __slots__ = ()

    def __add__(self, other: Any) -> "Rewards":
        if not other:
            return self
        return Rewards([one + two for one, two in zip_longest(self, other, fillvalue=0.0)])

    __radd__ = __add__

    def __sub__(self, other: Any) -> "Rewards":
        return self.__add__(-1.0 * other)

    def __rsub__(self, other: Any) -> "Rewards":
        return self.__rmul__(-1.0).__add__(other)

    def __rmul__(self, weight: Any) -> "Rewards":
        return self if weight == 1 else Rewards([weight * each for each in self])

    def __truediv__(self, count: float) -> "Rewards":
        return Rewards([each / count for each in self])


def for_each_player(reward: float, mover: int, players: int) -> Rewards:
    """A single number is the mover's. Between two, it is the other's loss."""
    others = 0.0 - reward if players == 2 else 0.0
    return Rewards([reward if player == mover else others for player in range(players)])
