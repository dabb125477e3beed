"""How the frontier spreads the budget over its layers."""

import math
from collections.abc import Iterator
from time import perf_counter

from wuuct.planning.strategies.base import Scene, Simulation
from wuuct.planning.strategies.descent import Descent
from wuuct.planning.strategies.frontier.layers import Layers
from wuuct.tasks.messages import Outcome
from wuuct.tree.store import ROOT
from wuuct.tree.updates import Returns

MAX_LAYERS_PER_SEARCH = 8
"""More would be narrower. A kept subtree reaches the full depth over the first moves."""
MIN_WIDTH = 4
_UNTIMED_WIDTH = 32
_STARTS_PER_TURN_OF_THE_LOOP = 12


class Frontier(Descent):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.config = self.config.replace(backup="best")
        self.rules = self.rules._replace(rollout_steps=0, wants_features=True, wants_line=False)
        self.budget.spend_in_bulk(self.config.action_repeat)
        self._layers = Layers(self.tree, self.config, self.rng)
        self._width = 0.0

    def select(self) -> Iterator[Simulation]:
        layers = self._layers
        per_turn = _STARTS_PER_TURN_OF_THE_LOOP + self.budget.workers.count
        slots = min(self.budget.free_slots(), per_turn)
        while slots > 0:
            if layers.expansions < self._width and (path := layers.select()):
                yield Simulation(path)
                slots -= 1
            elif not self.tally.in_flight and layers.turn():
                self._width = self._next_width()
            else:
                return

    def absorb(self, simulation: Simulation, answer: Outcome | None) -> float | Returns | None:
        future, leaf = super().absorb(simulation, answer), simulation.path[-1]
        if answer is not None and answer.expansion is not None:
            self._layers.features[leaf] = answer.expansion.features
        if isinstance(future, float):
            self._layers.estimate[leaf] = future
        return future

    def best_path(self) -> list[int] | None:
        return self._layers.best_path() or super().best_path()

    def indifference(self) -> str | None:
        # The horizon lengthens over the first moves, and a kept tree outlives its rewards.
        if self._layers.layers_left > 0 or self.tree.low[ROOT] < self.tree.high[ROOT]:
            return None
        return "no reward within max_depth told them apart: raise it, or reward progress"

    def close(self) -> None:
        self._layers.mark()

    def _next_width(self) -> float:
        layers, done = self._layers.layers_left, self.tally.simulations
        left = self.budget.simulations_left()
        if (seconds := self.budget.seconds_left) < math.inf:
            if done:
                left = min(left, done * seconds / (perf_counter() - self.tally.started))
            elif left == math.inf:
                return math.inf if layers == 1 else _UNTIMED_WIDTH
        if layers == 1 and not done:
            return max(left / 2, MIN_WIDTH)  # The rest is a reserve, in case the whole layer dies.
        width = max(left / layers, (done + left) / MAX_LAYERS_PER_SEARCH, MIN_WIDTH)
        # A last, thin layer would lose most of the frontier.
        return math.inf if left < 1.5 * width else width
