"""The temperature of local search. It falls in rounds, of which the last ends with the budget."""

import math
from collections import deque
from collections.abc import Iterable

# These were tuned on half of the instances of the `annealing` benchmark, and on generated problems.
_COLDEST = 0.06
"""Of a small loss. A round starts at up to a whole one."""
_ENOUGH_FOR_FULL_HEAT = 10
_ENOUGH_FOR_A_ROUND = 30
"""Both are attempts for each pair of a line's steps."""
_FIRST_ROUND_PER_STEP = 4
_LOSSES_REMEMBERED = 512


class Cooling:
    """A short round comes first, so that a long search soon has a good line to show."""

    def __init__(self, losses: Iterable[float] = ()) -> None:
        self.losses = deque(losses, _LOSSES_REMEMBERED)
        """Of late attempts."""
        self.temperature = 0.0
        self._began = 0, 0.0
        self._length = self._heat = 0.0
        self._is_ending = False

    def advance(self, attempts: int, spent: float, steps: int) -> bool:
        """`spent` is a share of the budget, and `steps` a line's length.

        Says whether to go back to the best line: at the start of a round, and for its last tenth.
        """
        first, before = self._began
        phase = 1.0
        if self._length:
            phase = max((attempts - first) / self._length, (spent - before) / (1 - before))
        if is_new := phase >= 1 and spent < 1:
            wanted = _ENOUGH_FOR_A_ROUND * steps**2 if attempts else _FIRST_ROUND_PER_STEP * steps
            left = attempts * (1 - spent) / spent if attempts and spent else math.inf
            # A remainder would be too short for a round of its own.
            self._length = math.inf if left < 3 * wanted else wanted
            enough = min(wanted, left) / (_ENOUGH_FOR_FULL_HEAT * steps**2)
            self._heat = min(1, max(_COLDEST, math.sqrt(enough)))
            self._began, phase = (attempts, spent), 0.0
        was_ending, self._is_ending = self._is_ending, phase > 0.9
        if self.losses and self._heat:
            small = _small(sorted(self.losses))
            quench = min(1, max(0, 10 * (1 - phase)))
            self.temperature = (
                small * self._heat * (_COLDEST / self._heat) ** min(1, phase) * quench
            )
        return is_new or (self._is_ending and not was_ending)


def _small(losses: list[float]) -> float:
    """The tenth percentile, or less where the lower ones show that it is on another scale.

    So it is where most changes meet a large penalty.
    """
    count = len(losses)
    return min(losses[count // 10], 5 * losses[count // 30], 15 * losses[count // 100])
