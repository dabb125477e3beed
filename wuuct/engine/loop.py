"""The loop of every search: ask the strategy for jobs, send them out, and tell it the answers."""

import math
from time import perf_counter

from wuuct.engine.strategy import Job, Strategy

SLICE_SECONDS = 0.001
"""How long a search runs before it lets the host's other tasks run."""
_JOBS_PER_SLICE = 16


class Search:
    """Runs a strategy until its budget is spent."""

    def __init__(self, strategy: Strategy) -> None:
        self.strategy = strategy
        self.progress = strategy.progress
        self._budget, self._channel = strategy.budget, strategy.budget.channel
        self._at_workers: dict[int, Job] = {}
        self._at_ends: list[Job] = []
        self._slice_end = perf_counter() + SLICE_SECONDS
        self._exhausted = False
        # A pause lets calls run, and so decides which of them get the last of a budget in steps.
        self._pauses_by_count = strategy.config.reproducible and self._budget.workers.awaits
        self._started_in_slice = 0

    @property
    def finished(self) -> bool:
        if self._exhausted or perf_counter() >= self._channel.deadline or self.strategy.solved:
            return True
        is_idle = not (self.progress.in_flight or self.progress.unobserved)
        return is_idle and self._budget.simulations_left() < 1

    async def advance(self, simulations: float = math.inf, seconds: float = math.inf) -> None:
        """Search to the end; or pause at that many simulations, or at the first after `seconds`."""
        progress = self.progress
        pause = perf_counter() + seconds
        before, is_shared = progress.simulations, self._budget.workers.awaits
        while not self.finished and progress.simulations < simulations:
            began = perf_counter()
            for job in self.strategy.ask():
                self._start(job)
                if is_shared and self._is_time_to_pause():  # A thousand may start at once.
                    now = perf_counter()
                    await self._pause()
                    began += perf_counter() - now
            self._exhausted = not progress.in_flight
            progress.selection_seconds += perf_counter() - began
            self._channel.flush()
            if self._is_time_to_pause():
                await self._pause()
            answer = None
            if self._at_workers and (answer := await self._channel.receive()) is None:
                return
            began = perf_counter()
            if answer is not None:
                progress.add_work(answer[1])
                progress.in_flight -= 1
                self._at_workers.pop(answer[0]).tell(answer[1])
            # Paths to an end need no worker. They wait for one's answer all the same, or they
            # could use up the budget before anything was known of the other paths.
            while self._at_ends:
                progress.at_ends -= 1
                progress.in_flight -= 1
                self._at_ends.pop().tell(None)
            progress.backup_seconds += (now := perf_counter()) - began
            if progress.simulations > before and now >= pause:
                return

    def close(self) -> None:
        self._at_workers.clear()
        self._at_ends.clear()
        self.progress.in_flight = self.progress.at_ends = 0
        self.strategy.close()

    def _is_time_to_pause(self) -> bool:
        if self._pauses_by_count:
            return self._started_in_slice >= _JOBS_PER_SLICE
        return perf_counter() >= self._slice_end

    async def _pause(self) -> None:
        await self._budget.workers.pause()
        self._slice_end, self._started_in_slice = perf_counter() + SLICE_SECONDS, 0

    def _start(self, job: Job) -> None:
        self.progress.in_flight += 1
        self._started_in_slice += 1
        if job.task is None:
            self.progress.at_ends += 1
            self._at_ends.append(job)
        else:
            self._at_workers[self._channel.submit(job.task, expansion=job.task.expands)] = job
