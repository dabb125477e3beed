"""Where to go back to when a whole layer has died.

A fatal mistake shows some steps after it is made, and nothing says how many. So each failure
near the same layer sends search further back.
"""

import math
from random import Random
from typing import NamedTuple

_FIRST_REACH = 12
_GROWTH = 1.3
_NEAR = 8
_REMEMBERED = 256


class Failures(NamedTuple):
    layers: tuple[int, ...] = ()
    """The latest to die, numbered from the first search's root."""

    def after(self, layer: int) -> "Failures":
        return Failures((*self.layers, layer)[-_REMEMBERED:])

    @property
    def repeats(self) -> int:
        """Earlier failures near the last."""
        return sum(abs(each - self.layers[-1]) <= _NEAR for each in self.layers[:-1])

    def lie_ahead_of(self, layer: int) -> bool:
        return bool(self.layers) and layer <= self.layers[-1]

    def distance(self, most: int, rng: Random) -> int:
        """In layers, from 1 to `most`."""
        reach = min(most, _FIRST_REACH * _GROWTH**self.repeats)
        least = 1 if most < _FIRST_REACH else _FIRST_REACH / 2
        return round(least * math.pow(reach / least, rng.random()))  # Short attempts cost less.
