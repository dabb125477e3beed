"""Workers for a search that itself runs inside a worker, on that worker's simulator."""

from typing import Any

from wuuct.tasks.messages import Abandoned, Request, Task
from wuuct.tasks.simulator import Simulator
from wuuct.workers.base import Channel, Workers


class NestedWorkers(Workers):
    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator

    async def pause(self) -> None:
        """There is no event loop to give way to."""

    def channel(self, *, ordered: bool = False, retry: bool = True) -> Channel:
        return _NestedChannel(self._simulator)


class _NestedChannel(Channel):
    """For one task at a time. Errors pass through, to the task that holds the search."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, self._stop = simulator, simulator.problem.stop

    def submit(self, request: Request, *, expansion: bool = False) -> int:
        assert isinstance(request, Task)
        self._task = request
        return 0

    def flush(self) -> None:
        if self._stop():  # A search among ends takes no step, so the simulator would never ask.
            raise Abandoned

    async def receive(self) -> tuple[int, Any]:
        return 0, await self._simulator.run(self._task, self._stop)
