"""Tasks run in the caller's thread, one for each `receive`."""

import asyncio
import itertools
from collections import deque
from time import perf_counter
from typing import Any

from wuuct.contracts.errors import PlannerClosedError
from wuuct.tasks.messages import Failure, Request
from wuuct.tasks.model import Model
from wuuct.tasks.runner import Runner
from wuuct.workers.base import Channel, Workers
from wuuct.workers.threads import in_thread


class InlineWorkers(Workers):
    def __init__(self, model: Model) -> None:
        super().__init__()
        self._model = model
        self.runner: Runner | None = None

    async def start(self) -> None:
        self.runner = await in_thread(self._model.local_runner)
        self.is_plain = self.runner.is_plain

    def channel(self, *, ordered: bool = False, retry: bool = True) -> Channel:
        return _InlineChannel(self)

    def capacity(self) -> int:
        return 1

    async def close(self) -> None:
        runner, self.runner = self.runner, None
        if runner is not None:
            runner.env.close()


class _InlineChannel(Channel):
    def __init__(self, workers: InlineWorkers) -> None:
        self._workers = workers
        self._tickets = itertools.count()
        self._queue: deque[tuple[int, Request]] = deque()

    def submit(self, request: Request, *, expansion: bool = False) -> int:
        ticket = next(self._tickets)
        self._queue.append((ticket, request))
        return ticket

    def flush(self) -> None:
        self._runner()

    async def receive(self) -> tuple[int, Any] | None:
        runner, task = self._runner(), asyncio.current_task()
        assert task is not None
        cancellations = task.cancelling()

        def stop() -> bool:
            # Ctrl-C cancels the task from a signal handler, in the middle of a rollout.
            return perf_counter() >= self.deadline or task.cancelling() > cancellations

        ticket, request = self._queue.popleft()
        result = runner.answer(request, stop)
        if isinstance(result, Failure):
            raise result.exception()
        if result is None:
            await asyncio.sleep(0)  # Raises the cancellation, if that was the reason.
            return None
        return ticket, result

    def _runner(self) -> Runner:
        if self._workers.runner is None:
            raise PlannerClosedError("the planner was closed during the search")
        return self._workers.runner

    def close(self) -> None:
        self._queue.clear()
