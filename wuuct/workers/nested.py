"""Workers for a search that itself runs inside a worker, on that worker's runner."""

import itertools
from collections import deque
from typing import Any

from wuuct.tasks.messages import Abandoned, Request, Stop, Task
from wuuct.tasks.runner import Runner
from wuuct.workers.base import Channel, Workers


class NestedWorkers(Workers):
    def __init__(self, runner: Runner, stop: Stop) -> None:
        self._runner = runner
        self._stop = stop

    async def pause(self) -> None:
        """There is no event loop to give way to."""

    async def start(self) -> None:
        """The runner is there already."""

    def channel(self, *, ordered: bool = False, retry: bool = True) -> Channel:
        return _NestedChannel(self._runner, self._stop)

    def capacity(self) -> int:
        return 1

    async def close(self) -> None:
        """The runner is not ours."""


class _NestedChannel(Channel):
    """Errors and `Abandoned` pass through, to the call that holds the search."""

    def __init__(self, runner: Runner, stop: Stop) -> None:
        self._runner = runner
        self._stop = stop
        self._tickets = itertools.count()
        self._queue: deque[tuple[int, Task]] = deque()

    def submit(self, request: Request, *, expansion: bool = False) -> int:
        assert isinstance(request, Task)
        self._queue.append((next(self._tickets), request))
        return self._queue[-1][0]

    def flush(self) -> None:
        # A search among ends takes no step, so the runner would never ask.
        if self._stop():
            raise Abandoned

    async def receive(self) -> tuple[int, Any]:
        ticket, task = self._queue.popleft()
        return ticket, self._runner.run(task, self._stop)

    def close(self) -> None:
        self._queue.clear()
