"""What the planner knows of workers, wherever they run."""

import math
from abc import ABC, abstractmethod
from contextlib import closing
from time import perf_counter
from typing import Any

from wuuct.replicas.specs import CopySpec
from wuuct.tasks.messages import Call, Request
from wuuct.workers.pacing import Pacer


class Channel(ABC):
    """One search's line to the workers."""

    communication_seconds: float = 0.0
    deadline: float = math.inf
    """By `time.perf_counter`."""
    spec: CopySpec = CopySpec()
    """Set it before the first request."""
    in_bulk: bool = False
    """No request waits for another's result, so that batches may be longer."""
    step_limit: float = math.inf
    steps_taken: int | None = None
    """Where the channel itself keeps to `step_limit`. It counts calls that gave no result too."""

    def steps_left(self) -> float:
        """For requests not yet submitted."""
        return math.inf

    async def drain(self) -> None:  # noqa: B027
        """After `close`: wait, briefly, for what was cancelled in this process."""

    @abstractmethod
    def submit(self, request: Request, *, expansion: bool = False) -> int:
        """Queue a request, for the expansion workers if asked, and return its ticket."""

    def flush(self) -> None:  # noqa: B027
        """Hand the queued requests to the workers that are free. Raises as `receive` does."""

    @abstractmethod
    async def receive(self) -> tuple[int, Any] | None:
        """A ticket and its result, or None at the deadline.

        Raises the error of a request that failed.
        """

    async def ask(self, request: Request) -> Any:
        """With nothing else in flight: the request's result, or None at the deadline."""
        if perf_counter() >= self.deadline:
            return None
        self.submit(request)
        answer = await self.receive()
        return answer and answer[1]

    def close(self) -> None:  # noqa: B027
        """Drop the requests still open. Their results reach nobody."""


class Workers(ABC):
    count: int = 0
    """Simulation workers; 0 means inline."""
    expansion_count: int = 0
    awaits: bool = False
    """Simulations are tasks on the planner's loop."""
    may_fuse: bool = False
    """Tasks run in this process, and there is nothing to a simulation but its steps."""
    message_seconds: float = 0.0
    """About what it costs to send a task and get its answer."""

    def __init__(self) -> None:
        self._pacer = Pacer()

    async def pause(self) -> None:
        """Let the host's other tasks run."""
        await self._pacer.pause()

    @property
    def open_channels(self) -> int:
        """The searches that share these workers now."""
        return 1

    @property
    def stretch_seconds(self) -> float:
        """For a task that can be of any length. Inline, it holds up the host's event loop."""
        return 0.004

    async def start(self) -> None:  # noqa: B027
        """Make the copies of the environment."""

    @abstractmethod
    def channel(self, *, ordered: bool = False, retry: bool = True) -> Channel:
        """With `ordered`, results arrive in the order of their tickets.

        With `retry`, a request that loses its worker goes to another.
        """

    async def call(
        self, call: Call, spec: CopySpec = Channel.spec, *, expansion: bool = False
    ) -> Any:
        """Run one call, and do not retry it if it loses its worker."""
        with closing(self.channel(retry=False)) as channel:
            channel.spec = spec
            channel.submit(call, expansion=expansion)
            answer = await channel.receive()
        assert answer is not None
        return answer[1]

    def capacity(self) -> int:
        """How many requests each open channel needs in flight to keep the workers busy."""
        return 1

    async def close(self) -> None:  # noqa: B027
        """Stop in bounded time. Open channels raise `PlannerClosedError`."""
