"""Descent with `fan_out`: several simulations share one selection, task and update."""

import math
from collections.abc import Iterator, Sequence

from wuuct.planning.strategies.base import Scene, Simulation
from wuuct.planning.strategies.descent import Descent
from wuuct.planning.strategies.growth import task_for
from wuuct.tasks.messages import Outcome, Request, Sample
from wuuct.tree.selection import select
from wuuct.tree.store import END, RESERVED, ROOT
from wuuct.tree.updates import Returns

_TASKS_PER_ROOT_ACTION = 4
_FANS_OUT = object()


class FanOut(Descent):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._ends: list[int] = []  # Among the children of the last answer.

    def select(self) -> Iterator[Simulation]:
        tree, config, tally = self.tree, self.config, self.tally
        left = self.budget.simulations_left()
        most = self._largest_task(left)
        tasks = self.budget.parallelism(per_task=most)
        # A path to an end is one simulation, and so takes only part of a task's place.
        while tally.in_flight - tally.at_ends + math.ceil(tally.at_ends / most) < tasks:
            size = int(min(most, left - tally.unobserved))
            if size < 1:
                return
            path = select(tree, config, self.rng)
            if most == 1 or tree.kind[path[-1]] != RESERVED or len(path) - 1 == config.max_depth:
                yield Simulation(path)
            else:
                yield Simulation(path, size, note=_FANS_OUT)

    def request(self, simulation: Simulation) -> Request | None:
        if simulation.note is not _FANS_OUT:
            return super().request(simulation)
        seed = self.rng.getrandbits(63)
        return task_for(self.tree, simulation.path, seed, self.rules, True, simulation.size)

    def absorb(self, simulation: Simulation, answer: Outcome | None) -> float | Returns | None:
        simulation.note, self._ends = None, []
        tree, path = self.tree, simulation.path
        is_first = tree.kind[path[-1]] == RESERVED
        future = super().absorb(simulation, answer)
        if answer is None or not answer.samples:
            if isinstance(future, float) and simulation.size > 1:
                return Returns.of([future])
            return future
        returns = [sample[0] + sample[1] * (sample[2] or 0.0) for sample in answer.samples]
        if is_first:
            self._ends = self._add_children(path[-1], answer.samples, returns)
        return Returns.of(returns)

    def prove(self, path: list[int]) -> None:
        for end in self._ends:
            self.tree.proven[end], self.tree.doubt[end] = True, 0.0
        super().prove(path + self._ends[:1])

    def _largest_task(self, left: float) -> int:
        """A small search must not spend itself on the first few of the root's actions."""
        tree, done = self.tree, self.tally.simulations
        actions = len(tree.children[ROOT]) + len(tree.untried[ROOT])
        expected = done + left if left < math.inf else _TASKS_PER_ROOT_ACTION * done
        return int(max(1, min(self.config.fan_out, expected / (_TASKS_PER_ROOT_ACTION * actions))))

    def _add_children(
        self, node: int, samples: Sequence[Sample], returns: list[float]
    ) -> list[int]:
        """Gives the ends. The others stay reserved: most are never selected."""
        tree, ends = self.tree, []
        children = tree.reserve_many(node, len(samples))
        for child, (reward, discount, future), value in zip(
            children, samples, returns, strict=True
        ):
            if future is None:
                tree.kind[child], future = END, 0.0
                ends.append(child)
            tree.reward[child], tree.discount[child], tree.value[child] = reward, discount, value
            tree.visits[child] = 1
            tree.doubt[child] = 1.0
            tree.mean[child] = tree.low[child] = tree.high[child] = future
        return ends
