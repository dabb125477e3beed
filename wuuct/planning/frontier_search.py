"""The search loop with `selection="frontier"`: how the budget is spread over the layers."""

import math
from time import perf_counter
from typing import Any

from wuuct.planning.search import Search
from wuuct.tree.frontier import Frontier

MAX_LAYERS_PER_SEARCH = 8
"""More would be narrower. A kept subtree reaches the full depth over the first moves."""
MIN_WIDTH = 4
_UNTIMED_WIDTH = 32
_IN_FLIGHT_PER_WORKER = 48
_STARTS_PER_TURN_OF_THE_LOOP = 12


class FrontierSearch(Search):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        config = self._config
        if config.env_steps is not None:
            self._budget = min(self._budget, max(1, config.env_steps // config.action_repeat))
        self._config = config.replace(backup="best")
        self._channel.in_bulk = True
        self._frontier = Frontier(self._tree, self._config, self._rng)
        self._width = 0.0

    def close(self) -> None:
        super().close()
        self._frontier.mark()

    def _best(self) -> int | None:
        return self._frontier.best_child() or super()._best()

    def _start_simulations(self) -> None:
        frontier = self._frontier
        slots = min(self._free_slots(), _STARTS_PER_TURN_OF_THE_LOOP + self._workers.count)
        while slots > 0:
            if frontier.expansions < self._width and (path := frontier.select()):
                self._start(path)
                slots -= 1
            elif not self._in_flight() and frontier.turn():
                self._width = self._next_width()
            else:
                return

    def _complete(self, path: list[int], future: float) -> None:
        self._tree.estimate[path[-1]] = future
        super()._complete(path, future)

    def _simulations_left(self) -> float:
        # Only replays, for want of snapshots, make the steps run out before the expansions.
        if self.tally.env_steps >= (self._config.env_steps or math.inf):
            return 0
        return self._budget - self.tally.simulations

    def _tasks_to_keep_workers_busy(self, per_task: int) -> float:
        workers = self._workers
        share = _IN_FLIGHT_PER_WORKER * workers.count / workers.open_channels**2
        # Among many searches, long batches would keep the others waiting.
        return max(workers.capacity(), share)

    def _next_width(self) -> float:
        layers, done = self._frontier.layers_left, self.tally.simulations
        left = self._simulations_left()
        if (deadline := self._channel.deadline) < math.inf:
            now = perf_counter()
            if done:
                left = min(left, done * (deadline - now) / (now - self.tally.started))
            elif left == math.inf:
                return math.inf if layers == 1 else _UNTIMED_WIDTH
        if layers == 1 and not done:
            return max(left / 2, MIN_WIDTH)  # The rest is a reserve, in case the whole layer dies.
        width = max(left / layers, (done + left) / MAX_LAYERS_PER_SEARCH, MIN_WIDTH)
        # A last, thin layer would lose most of the frontier.
        return math.inf if left < 1.5 * width else width
