"""How much a search may still start, and how much of it at once."""

import math
from time import perf_counter

from wuuct.contracts.config import SearchConfig, simulation_budget
from wuuct.planning.tally import Tally
from wuuct.workers.base import Channel, Workers

REPRODUCIBLE_PARALLELISM = 8
_BULK_IN_FLIGHT_PER_WORKER = 48


class Budget:
    def __init__(
        self, config: SearchConfig, tally: Tally, workers: Workers, channel: Channel
    ) -> None:
        self.simulations = simulation_budget(config)
        self.workers = workers
        self._config = config
        self._tally = tally
        self._channel = channel
        self._has_even_tasks = False
        self.usual_steps = 1.0
        """Of a simulation, until some have been seen."""

    @property
    def seconds_left(self) -> float:
        return self._channel.deadline - perf_counter()

    def spend_in_bulk(self, steps_each: int) -> None:
        """Every simulation takes this many steps, and none waits for another's result."""
        if self._config.env_steps is not None:
            self.simulations = min(self.simulations, max(1, self._config.env_steps // steps_each))
        self._has_even_tasks = self._channel.in_bulk = True

    def simulations_left(self) -> float:
        """Those in flight included. Steps are turned into simulations at the cost seen so far."""
        config, done, steps = self._config, self._tally.simulations, self._tally.env_steps
        left = self.simulations - done
        if config.env_steps is None:
            return left
        if self._has_even_tasks:
            # Only replays, for want of snapshots, make the steps run out first.
            return left if steps < config.env_steps else 0
        if self.workers.awaits:
            return min(left, self._tally.in_flight + self._calls_left())
        if not done:
            costliest = config.action_repeat * (1 + config.rollout_steps)
            return min(left, max(1, config.env_steps / costliest))
        # A simulation that takes no step counts as one, or a search among ends would not stop.
        spent = max(steps, done)
        return min(left, (config.env_steps - spent) * done / spent)

    def _calls_left(self) -> float:
        """The simulations that can start within the hard limit on steps, at their cost so far."""
        config, tally, left = self._config, self._tally, self.steps_left
        if tally.simulations >= (config.env_steps or math.inf):
            return 0  # Paths to an end take no step.
        each = (
            max(1.0, tally.env_steps / tally.simulations) if tally.simulations else self.usual_steps
        )
        affordable = (left + tally.in_flight) / each - tally.in_flight
        return min(left, max(affordable, not tally.in_flight))

    @property
    def steps_left(self) -> float:
        """Where the limit is hard."""
        return self._channel.steps_left()

    def forfeit_step(self) -> None:
        self._channel.step_limit -= 1

    def free_slots(self) -> int:
        """How many more tasks of one simulation each may start now."""
        room = int(min(self.parallelism(), self.simulations_left()))
        return room - self._tally.in_flight

    def parallelism(self, per_task: int = 1) -> float:
        """The tasks to keep in flight."""
        config = self._config
        if config.algorithm == "uct":
            return 1
        if config.parallelism is not None:
            return max(1, config.parallelism // per_task)
        if config.reproducible:
            return REPRODUCIBLE_PARALLELISM
        return (
            self._tasks_to_keep_workers_busy(per_task)
            if self.workers.count or self.workers.awaits
            else 1
        )

    def _tasks_to_keep_workers_busy(self, per_task: int) -> float:
        workers, done = self.workers, self._tally.simulations
        if self._has_even_tasks:
            # Among many searches, long batches would keep the others waiting.
            share = _BULK_IN_FLIGHT_PER_WORKER * workers.count / workers.open_channels**2
            return max(workers.capacity(), share)
        # Deep queues feed cheap tasks best, but blind a small search.
        share = 8 if per_task == 1 else 5 * per_task  # A task's own simulations spread out anyway.
        total = done + self.simulations_left()
        modest = min(total // share if total < math.inf else total, done + 32)
        return min(workers.capacity(), max(1, workers.count + workers.expansion_count, modest))
