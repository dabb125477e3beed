"""One search: select, incomplete update, worker, complete update."""

import asyncio
import math
from random import Random
from time import perf_counter
from typing import Any

from wuuct.contracts.config import SearchConfig, simulation_budget
from wuuct.contracts.results import SearchResult
from wuuct.planning.growth import grow, task_for
from wuuct.planning.tally import Tally
from wuuct.tree.proofs import prove
from wuuct.tree.selection import final_child, select
from wuuct.tree.store import END, ROOT, STATE, Tree
from wuuct.tree.updates import abandon, complete_update, incomplete_update
from wuuct.workers.base import Channel, Workers

SLICE_SECONDS = 0.001
"""How long a search runs before it lets the host's other tasks run."""
REPRODUCIBLE_PARALLELISM = 8


class Search:
    """Grows `tree`, whose root is described, until the budget in `config` is spent.

    A simulation is its path. Subclasses change which simulations start, and when.
    """

    def __init__(
        self,
        tree: Tree,
        config: SearchConfig,
        workers: Workers,
        channel: Channel,
        rng: Random,
        started: float,
    ) -> None:
        self.tally = Tally(started)
        self._tree = tree
        self._config = config
        self._workers = workers
        self._channel = channel
        self._rng = rng
        self._tie_seed = rng.getrandbits(32)
        self._slice_end = started  # Even the shortest search lets the loop run once.
        self._budget = simulation_budget(config)
        self._simulates_after_expanding = not workers.expansion_count
        self._at_workers: dict[int, list[int]] = {}
        self._at_ends: list[list[int]] = []
        self._exhausted = False

    @property
    def finished(self) -> bool:
        if self._exhausted or perf_counter() >= self._channel.deadline:
            return True
        if self._tree.proven[ROOT] and self._tree.children[ROOT]:
            return True
        return not self._in_flight() and self._simulations_left() < 1

    async def advance(self, simulations: float = math.inf, seconds: float = math.inf) -> None:
        """Search to the end; or pause at that many simulations, or at the first after `seconds`."""
        tally = self.tally
        pause = perf_counter() + seconds
        before = tally.simulations
        while not self.finished and tally.simulations < simulations:
            began = perf_counter()
            self._start_simulations()
            tally.selection_seconds += perf_counter() - began
            self._exhausted = not self._in_flight()
            self._channel.flush()
            if perf_counter() >= self._slice_end:
                await asyncio.sleep(0)
                self._slice_end = perf_counter() + SLICE_SECONDS
            if tally.simulations > before and perf_counter() >= pause:
                return
            answer = None
            if self._at_workers and (answer := await self._channel.receive()) is None:
                return
            began = perf_counter()
            if answer is not None:
                self._absorb(self._at_workers.pop(answer[0]), answer[1])
            # Paths to an end need no worker. They wait for one's answer all the same, or they
            # could use up the budget before anything was known of the other paths.
            while self._at_ends:
                path = self._at_ends.pop()
                self._complete(path, self._tree.exact[path[-1]])
            tally.backup_seconds += perf_counter() - began

    def close(self) -> None:
        """Take the simulations in flight out of the tree."""
        for path in (*self._at_workers.values(), *self._at_ends):
            abandon(self._tree, path)
        self._at_workers.clear()
        self._at_ends.clear()

    def result(self) -> SearchResult:
        """The best so far. Asking changes nothing in the search."""
        stats = self.tally.stats(self._tree, self._workers, self._channel)
        return self.tally.result(self._tree, self._best(), self._config.action_repeat, stats)

    def _best(self) -> int | None:
        return final_child(self._tree, self._config, Random(self._tie_seed))

    def _start_simulations(self) -> None:
        for _ in range(self._free_slots()):
            self._start(select(self._tree, self._config, self._rng))

    def _start(self, path: list[int]) -> None:
        incomplete_update(self._tree, path)
        self._send(path)

    def _send(self, path: list[int]) -> None:
        kind = self._tree.kind[path[-1]]
        if kind == END or self._tree.proven[path[-1]]:
            self._at_ends.append(path)
        else:
            seed = self._rng.getrandbits(63)
            task = task_for(self._tree, path, seed, self._simulates_after_expanding)
            self._at_workers[self._channel.submit(task, expansion=kind != STATE)] = path

    def _absorb(self, path: list[int], outcome: Any) -> None:
        """Put a worker's answer into the tree, and complete or continue its simulation."""
        self.tally.add_work(outcome.steps, outcome.expansion_seconds, outcome.simulation_seconds)
        grow(self._tree, path, outcome, self._config, self._rng)
        if outcome.future is None:
            self._send(path)
        else:
            self._complete(path, outcome.future)

    def _complete(self, path: list[int], future: float) -> None:
        complete_update(self._tree, path, future, self._config)
        if self._config.solver:
            prove(self._tree, path, self._config)
        self.tally.simulations += 1

    def _in_flight(self) -> int:
        return len(self._at_workers) + len(self._at_ends)

    def _free_slots(self) -> int:
        return int(min(self._parallelism(), self._simulations_left())) - self._in_flight()

    def _simulations_left(self) -> float:
        """Those in flight included. Steps are turned into simulations at the cost seen so far."""
        config, done = self._config, self.tally.simulations
        if config.env_steps is None:
            return self._budget - done
        # A simulation that takes no step counts as one, or a search among ends would not stop.
        spent = max(self.tally.env_steps, done)
        if not done:
            dearest = config.action_repeat * (1 + config.rollout_steps)
            return min(self._budget, max(1, config.env_steps / dearest))
        return min(self._budget - done, (config.env_steps - spent) * done / spent)

    def _parallelism(self, per_task: int = 1) -> float:
        """The tasks to keep in flight."""
        config, workers = self._config, self._workers
        if config.algorithm == "uct":
            return 1
        if config.parallelism is not None:
            return max(1, config.parallelism // per_task)
        if config.reproducible:
            return REPRODUCIBLE_PARALLELISM
        return self._tasks_to_keep_workers_busy(per_task) if workers.count else 1

    def _tasks_to_keep_workers_busy(self, per_task: int) -> float:
        workers = self._workers
        # Deep queues feed cheap tasks best, but blind a small search.
        one_each, done = workers.count + workers.expansion_count, self.tally.simulations
        share = 8 if per_task == 1 else 5 * per_task  # A task's own simulations spread out anyway.
        modest = min((done + self._simulations_left()) // share, done + 32)
        return min(workers.capacity(), max(one_each, modest))
