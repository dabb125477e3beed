"""What a search has spent, how much it may still start, and how much of it at once."""

import math
from dataclasses import dataclass
from time import perf_counter

from wuuct.contracts.config import SearchConfig, simulation_budget
from wuuct.tasks.messages import Report
from wuuct.workers.base import Channel, Workers

REPRODUCIBLE_PARALLELISM = 8
_BULK_IN_FLIGHT_PER_WORKER = 48


@dataclass(slots=True)
class Progress:
    started: float
    simulations: int = 0
    env_steps: int = 0
    in_flight: int = 0
    """Jobs: tasks at workers, and paths to an end."""
    at_ends: int = 0
    unobserved: int = 0
    """The simulations that count in O."""
    tasks: int = 0
    most_steps: int = 0
    """Of one task."""
    selection_seconds: float = 0.0
    backup_seconds: float = 0.0
    expansion_seconds: float = 0.0
    simulation_seconds: float = 0.0

    def add_work(self, report: Report) -> None:
        self.env_steps += report.steps
        self.tasks, self.most_steps = self.tasks + 1, max(self.most_steps, report.steps)
        self.expansion_seconds += report.expansion_seconds
        self.simulation_seconds += report.simulation_seconds


class Budget:
    def __init__(
        self, config: SearchConfig, progress: Progress, workers: Workers, channel: Channel
    ) -> None:
        self.simulations = simulation_budget(config)
        self.env_steps = config.env_steps
        self.fixed_parallelism = 1 if config.algorithm == "uct" else config.parallelism
        if config.reproducible and self.fixed_parallelism is None:
            self.fixed_parallelism = REPRODUCIBLE_PARALLELISM
        self.workers = workers
        self._config = config
        self.progress = progress
        self.channel = channel
        self._has_even_tasks = False
        self.usual_steps = 1.0
        """Of a simulation, until some have been seen."""

    @property
    def seconds_left(self) -> float:
        return self.channel.deadline - perf_counter()

    def spend_in_bulk(self, steps_each: int, spent: int) -> None:
        """Every simulation takes this many steps, and none waits for another's result."""
        if self.env_steps is not None:
            self.simulations = min(self.simulations, max(1, (self.env_steps - spent) // steps_each))
        self._has_even_tasks = self.channel.in_bulk = True

    def simulations_left(self) -> float:
        """Those in flight included. Steps are turned into simulations at the cost seen so far."""
        config, done, steps = self._config, self.progress.simulations, self.progress.env_steps
        left = self.simulations - done
        if self.env_steps is None:
            return left
        if self._has_even_tasks and not self.workers.awaits:
            # Only replays, for want of snapshots, make the steps run out first.
            return left if steps < self.env_steps else 0
        if self.workers.awaits:
            return min(left, self.progress.in_flight + self._calls_left())
        if not done:
            costliest = config.action_repeat * (1 + config.rollout_steps)
            return min(left, max(1, self.env_steps / costliest))
        # A simulation that takes no step counts as one, or a search among ends would not stop.
        spent = max(steps, done)
        return min(left, (self.env_steps - spent) * done / spent)

    def _calls_left(self) -> float:
        """The simulations that can start within the hard limit on steps, at their cost so far."""
        progress, left = self.progress, self.steps_left
        if progress.simulations >= (self.env_steps or math.inf):
            return 0  # Paths to an end take no step.
        each = (
            max(1.0, progress.env_steps / progress.simulations)
            if progress.simulations
            else self.usual_steps
        )
        affordable = (left + progress.in_flight) / each - progress.in_flight
        return min(left, max(affordable, not progress.in_flight))

    @property
    def steps_left(self) -> float:
        """Where the limit is hard."""
        return self.channel.steps_left()

    def share_spent(self) -> float:
        """Of the budget that runs out first."""
        progress, steps = self.progress, self.env_steps or math.inf
        counted = max(progress.simulations / self.simulations, progress.env_steps / steps)
        if self._config.reproducible:
            return counted
        taken = perf_counter() - progress.started
        timed = taken / max(1e-9, self.channel.deadline - progress.started)
        # A time limit that is far from binding must not change the result.
        is_counted = min(self.simulations, steps) < math.inf
        return max(counted, (timed - 0.2) / 0.8) if is_counted else timed

    def steps_for_a_task(self, sharers: float = 0) -> float:
        """For one that would otherwise try every action or many outcomes, however many."""
        left = (self.env_steps or math.inf) - self.progress.env_steps
        sharers = sharers or max(self.parallelism(), self.progress.unobserved)
        return max(1, left / (self._config.action_repeat * sharers))

    def forfeit_step(self) -> None:
        self.channel.step_limit -= 1

    def free_slots(self) -> int:
        """How many more tasks of one simulation each may start now."""
        room = int(min(self.parallelism(), self.simulations_left(), self.affordable_tasks()))
        return room - self.progress.in_flight

    def affordable_tasks(self, per_task: int = 1) -> float:
        """At once. The mean cost says little while the few tasks seen may all have ended early."""
        if self.env_steps is None or self._has_even_tasks or self.workers.awaits:
            return math.inf
        config, progress = self._config, self.progress
        unseen = config.action_repeat * (1 + config.rollout_steps) / max(1, progress.tasks) ** 0.5
        each = per_task * max(1, progress.most_steps, unseen)
        return max(1, (self.env_steps - progress.env_steps) // each)

    def parallelism(self, per_task: int = 1) -> float:
        """The tasks to keep in flight."""
        if self.fixed_parallelism is not None:
            return max(1, self.fixed_parallelism // per_task)
        is_parallel = self.workers.count or self.workers.awaits
        return self._tasks_to_keep_workers_busy(per_task) if is_parallel else 1

    def _tasks_to_keep_workers_busy(self, per_task: int) -> float:
        workers, done = self.workers, self.progress.simulations
        if self._has_even_tasks:
            # Among many searches, long batches would keep the others waiting.
            share = _BULK_IN_FLIGHT_PER_WORKER * workers.count / workers.open_channels**2
            return max(workers.capacity(), share)
        # Deep queues feed cheap tasks best, but blind a small search.
        share = 8 if per_task == 1 else 5 * per_task  # A task's own simulations spread out anyway.
        total = done + self.simulations_left()
        modest = min(total // share if total < math.inf else total, done + 32)
        return min(workers.capacity(), max(1, workers.count + workers.expansion_count, modest))
