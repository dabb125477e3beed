"""The temperature of local search. It falls in rounds, of which the last ends with the budget."""

import math
from collections import deque
from collections.abc import Iterable

# Tuned on half of the problems of the `annealing` benchmark.
_LOSSES_REMEMBERED = 256
_FIRST_ROUND_PER_STEP = 4
_MOST_PER_PAIR_OF_STEPS = 30


class Cooling:
    """Short rounds come first, so that a search that is cut short has a good line."""

    def __init__(self, losses: Iterable[float] = ()) -> None:
        self.losses = deque(losses, _LOSSES_REMEMBERED)
        """Of late attempts. They give the temperature its scale."""
        self.temperature = 0.0
        self._began = 0, 0.0
        self._length = 0.0
        self._small: list[float] = []

    def advance(self, attempts: int, spent: float, steps: int) -> bool:
        """`spent` is a share of the budget, and `steps` a line's length. True for a new round."""
        phase = self._phase(attempts, spent) if self._length else 1.0
        if is_new := phase >= 1 and spent < 1:
            longest = _MOST_PER_PAIR_OF_STEPS * steps**2
            wanted = longest if attempts else _FIRST_ROUND_PER_STEP * steps
            left = attempts * (1 - spent) / spent if attempts and spent else math.inf
            self._length = 2 * left if left < 3 * wanted else wanted
            self._began, phase = (attempts, spent), 0.0
        if self.losses:
            small = sorted(self.losses)[len(self.losses) // 10]
            self.temperature = small * 0.4 * 0.08**phase * min(1, max(0, 10 * (1 - phase)))
        return is_new

    def _phase(self, attempts: int, spent: float) -> float:
        first, before = self._began
        return max((attempts - first) / self._length, (spent - before) / (1 - before))
