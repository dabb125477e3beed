"""The search loop with `fan_out`: several simulations share one selection, task and update."""

import math
from collections.abc import Sequence
from typing import Any

from wuuct.planning.growth import grow, task_for
from wuuct.planning.search import Search
from wuuct.tasks.messages import Sample
from wuuct.tree.proofs import prove
from wuuct.tree.selection import select
from wuuct.tree.store import END, RESERVED, ROOT
from wuuct.tree.updates import Returns, abandon, incomplete_update, merged_update

_TASKS_PER_ROOT_ACTION = 4


class FanOutSearch(Search):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._sizes: dict[int, int] = {}  # Simulations in each task, by the id of its path.
        self._extra = 0  # Their sum, less one a task.

    def close(self) -> None:
        for path in self._at_workers.values():
            abandon(self._tree, path, self._sizes.pop(id(path), 1) - 1)
        super().close()

    def _start_simulations(self) -> None:
        tree, config = self._tree, self._config
        left = self._simulations_left()
        most = self._largest_task(left)
        tasks = self._parallelism(per_task=most)
        # A path to an end is one simulation, and so takes only part of a task's place.
        while len(self._at_workers) + math.ceil(len(self._at_ends) / most) < tasks:
            size = int(min(most, left - self._in_flight() - self._extra))
            if size < 1:
                return
            path = select(tree, config, self._rng)
            if most == 1 or tree.kind[path[-1]] != RESERVED or len(path) - 1 == config.max_depth:
                self._start(path)
                continue
            incomplete_update(tree, path, size)
            self._sizes[id(path)] = size
            self._extra += size - 1
            task = task_for(tree, path, self._rng.getrandbits(63), True, size)
            self._at_workers[self._channel.submit(task)] = path

    def _largest_task(self, left: float) -> int:
        """A small search must not spend itself on the first few of the root's actions."""
        tree, done = self._tree, self.tally.simulations
        actions = len(tree.children[ROOT]) + len(tree.untried[ROOT])
        expected = done + left if left < math.inf else _TASKS_PER_ROOT_ACTION * done
        return int(max(1, min(self._config.fan_out, expected / (_TASKS_PER_ROOT_ACTION * actions))))

    def _absorb(self, path: list[int], outcome: Any) -> None:
        tree, size = self._tree, self._sizes.pop(id(path), 1)
        self._extra -= size - 1
        if not outcome.samples:
            abandon(tree, path, size - 1)
            super()._absorb(path, outcome)
            return
        self.tally.add_work(outcome.steps, outcome.expansion_seconds, outcome.simulation_seconds)
        is_first = tree.kind[path[-1]] == RESERVED
        grow(tree, path, outcome, self._config, self._rng)
        returns = [sample[0] + sample[1] * (sample[2] or 0.0) for sample in outcome.samples]
        merged_update(tree, path, Returns.of(returns), size, self._config)
        ends = self._add_children(path[-1], outcome.samples, returns) if is_first else []
        if self._config.solver:
            for end in ends:
                tree.proven[end], tree.doubt[end] = True, 0.0
            prove(tree, path + ends[:1], self._config)
        self.tally.simulations += len(returns)

    def _add_children(
        self, node: int, samples: Sequence[Sample], returns: list[float]
    ) -> list[int]:
        """They stay reserved: most are never selected, and the rest are described then."""
        tree, ends = self._tree, []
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
