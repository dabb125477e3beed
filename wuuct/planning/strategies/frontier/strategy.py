"""How the frontier spreads the budget over its layers."""

import math
from collections.abc import Iterator
from random import Random
from time import perf_counter
from typing import NamedTuple

from wuuct.planning.strategies.base import Scene, Simulation
from wuuct.planning.strategies.descent import Descent
from wuuct.planning.strategies.frontier.layers import CHILDREN_PER_TURN, DEFAULT_DEPTH, Layers
from wuuct.tasks.messages import Outcome
from wuuct.tree.store import ROOT
from wuuct.tree.updates import Returns, merged_update

MAX_LAYERS_PER_SEARCH = 8
"""More would be narrower. A kept subtree reaches the full depth over the first moves."""
MIN_WIDTH = 4
_MIN_WIDTH_TO_OVERLAP = 16
_UNTIMED_WIDTH = 32
_STARTS_PER_TURN_OF_THE_LOOP = 12
_FEW_WORKERS = 4


class _Note(NamedTuple):
    path: list[int]
    seed: int
    owed: list[float]
    """The returns that its trunk has yet to get."""


class Frontier(Descent):
    """A simulation's path starts where its layer's lines part. The trunk above is updated once."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.config = self.config.replace(backup="best")
        self.rules = self.rules._replace(rollout_steps=0, wants_features=True, wants_line=False)
        self.budget.spend_in_bulk(self.config.action_repeat)
        self._layers = Layers(self.tree, self.config, Random(self.rng.getrandbits(63)))
        self._width = 0.0
        self._started = 0
        self._owed: dict[tuple[int, ...], list[float]] = {}  # Returns, by trunk.

    def select(self) -> Iterator[Simulation]:
        layers = self._layers
        slots, tally, workers = self.budget.free_slots(), self.tally, self.budget.workers.count
        # The loop must get back to the answers before the workers' queues run dry.
        per_turn = _STARTS_PER_TURN_OF_THE_LOOP + max(0, workers - tally.in_flight)
        if workers <= _FEW_WORKERS:  # Their answers are too rare to bring the loop back soon.
            pause = self._started + slots
        else:
            pause = self._started + (per_turn if tally.in_flight < 3 * workers else 3)
        while slots > 0:
            room = self._width if layers.is_whole else self._half_width()
            # A few left over would make a batch of their own.
            if self._started >= pause and room - layers.expansions > per_turn / 2:
                return
            if layers.expansions < room and (path := layers.select()):
                trunk = () if self.config.solver else layers.trunk
                owed = self._owed.setdefault(trunk, [])
                yield Simulation(
                    path[len(trunk) :], note=_Note(path, self.rng.getrandbits(63), owed)
                )
                slots, self._started = slots - 1, self._started + 1
            elif not layers.is_whole:
                if not layers.admit_stragglers():
                    return
            elif layers.turn(overlaps=layers.expansions >= _MIN_WIDTH_TO_OVERLAP):
                self._width = self._next_width()
            else:
                return

    def path_and_seed(self, simulation: Simulation) -> tuple[list[int], int]:
        return simulation.note.path, simulation.note.seed

    def absorb(self, simulation: Simulation, answer: Outcome | None) -> float | Returns | None:
        future, leaf = super().absorb(simulation, answer), simulation.path[-1]
        if answer is not None and answer.expansion is not None:
            self._layers.features[leaf] = answer.expansion.features
        if isinstance(future, float):
            self._layers.estimate[leaf] = future
        return future

    def completed(self, simulation: Simulation) -> None:
        simulation.note.owed.append(simulation.returned)
        super().completed(simulation)

    def best_path(self) -> list[int] | None:
        self._update_trunks()
        return self._layers.best_path() or super().best_path()

    def indifference(self) -> str | None:
        # The horizon lengthens over the first moves, and a kept tree outlives its rewards.
        if self._layers.layers_left > 0 or self.tree.low[ROOT] < self.tree.high[ROOT]:
            return None
        return "no reward within max_depth told them apart: raise it, or reward progress"

    def close(self) -> None:
        self._update_trunks()
        self._layers.mark()

    def _update_trunks(self) -> None:
        for trunk, owed in self._owed.items():
            if trunk and owed:
                merged_update(self.tree, list(trunk), Returns.of(owed), 0, self.config)
            owed.clear()

    def _half_width(self) -> float:
        """In whole turns, or a state would lose part of one."""
        left = self._left() + self._layers.expansions
        half = min(self._width, left) / 2
        return half - half % CHILDREN_PER_TURN if half < math.inf else half

    def _left(self) -> float:
        """Simulations not yet started."""
        return self.budget.simulations_left() - self.tally.in_flight

    def _next_width(self) -> float:
        layers, done, left = self._layers.layers_left, self._started, self._left()
        if (seconds := self.budget.seconds_left) < math.inf:
            if done:
                left = min(left, done * seconds / (perf_counter() - self.tally.started))
            elif left == math.inf:
                return math.inf if layers == 1 else _UNTIMED_WIDTH
        if layers == 1 and not done:
            return max(left / 2, MIN_WIDTH)  # The rest is a reserve, in case the whole layer dies.
        width = max(left / layers, (done + left) / self._most_layers(), MIN_WIDTH)
        # A last, thin layer would lose most of the frontier.
        return math.inf if left < 1.5 * width else width

    def _most_layers(self) -> int:
        """With a long horizon in hand there is no hurry, and wider layers find more."""
        if self._layers.horizon < DEFAULT_DEPTH or not self.tree.generation:
            return MAX_LAYERS_PER_SEARCH
        return 4 if self._layers.is_recovering else 2
