"""Workers for a search that itself runs inside a worker, on that worker's simulator."""

import itertools
from collections import deque
from typing import Any

from wuuct.tasks.messages import Abandoned, Request, Task
from wuuct.tasks.simulator import Simulator
from wuuct.workers.base import Channel, Workers


class NestedWorkers(Workers):
    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator

    async def pause(self) -> None:
        """There is no event loop to give way to."""

    async def start(self) -> None:
        """The simulator is there already."""

    def channel(self, *, ordered: bool = False, retry: bool = True) -> Channel:
        return _NestedChannel(self._simulator)

    def capacity(self) -> int:
        return 1

    async def close(self) -> None:
        """The simulator is not ours."""


class _NestedChannel(Channel):
    """Errors and `Abandoned` pass through, to the task that holds the search."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self._stop = simulator.problem.stop
        self._tickets = itertools.count()
        self._queue: deque[tuple[int, Task]] = deque()

    def submit(self, request: Request, *, expansion: bool = False) -> int:
        assert isinstance(request, Task)
        self._queue.append((next(self._tickets), request))
        return self._queue[-1][0]

    def flush(self) -> None:
        # A search among ends takes no step, so the simulator would never ask.
        if self._stop():
            raise Abandoned

    async def receive(self) -> tuple[int, Any]:
        ticket, task = self._queue.popleft()
        return ticket, await self._simulator.run(task, self._stop)

    def close(self) -> None:
        self._queue.clear()
