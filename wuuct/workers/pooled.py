"""Workers outside the caller's thread: one pool, or the paper's two."""

import asyncio
import math
from collections.abc import Callable
from typing import Any

from wuuct.errors import PlannerClosedError
from wuuct.replicas.model import Model
from wuuct.tasks.messages import Request
from wuuct.workers.base import Channel, Workers
from wuuct.workers.link import Job, Link, Site
from wuuct.workers.mailbox import Mailbox
from wuuct.workers.pool import BULK_FACTOR, Pool
from wuuct.workers.threads import in_thread

MAX_LOSSES_PER_TASK = 4


class PooledWorkers(Workers):
    def __init__(
        self, model: Model, site: Site, count: int, expansion_count: int, task_timeout: float | None
    ) -> None:
        super().__init__()
        self.count = count
        self.expansion_count = expansion_count
        self.message_seconds = site.batch_seconds / 2
        self._model = model
        self._site = site
        self._task_timeout = task_timeout
        self._pools: list[Pool] = []
        self._channels: set[_PoolChannel] = set()
        self._is_closed = False

    async def start(self) -> None:
        packed = await in_thread(self._model.pack)
        sizes = [size for size in (self.count, self.expansion_count) if size]
        self._pools = [Pool(self._site, packed, size, self._task_timeout) for size in sizes]
        await asyncio.gather(*(pool.start() for pool in self._pools))

    def channel(self, *, ordered: bool = False, retry: bool = True) -> Channel:
        if self._is_closed:  # As for a search that was still in its checks. Nothing would answer.
            raise PlannerClosedError("the planner was closed during the search")
        max_losses = MAX_LOSSES_PER_TASK if retry else 1
        channel = _PoolChannel(self._pools, ordered, max_losses, self._channels.discard)
        self._channels.add(channel)
        return channel

    @property
    def open_channels(self) -> int:
        return max(1, len(self._channels))

    @property
    def stretch_seconds(self) -> float:
        """Long beside a message, so that one loop feeds all; but no search can interrupt it."""
        alone = BULK_FACTOR * self._site.batch_seconds * max(1, self.count / 16)
        return min(alone / self.open_channels**2, (self._task_timeout or math.inf) / 8)

    def capacity(self) -> int:
        total = sum(pool.capacity() for pool in self._pools)
        return math.ceil(total / self.open_channels)

    async def close(self) -> None:
        self._is_closed = True
        for channel in self._channels:
            channel.fail(PlannerClosedError("the planner was closed during the search"))
        await asyncio.gather(*(pool.close() for pool in self._pools))
        await self._site.close(self.count + self.expansion_count)


class _PoolChannel(Mailbox):
    def __init__(
        self,
        pools: list[Pool],
        ordered: bool,
        max_losses: int,
        on_close: Callable[["_PoolChannel"], None],
    ) -> None:
        super().__init__(ordered)
        self.max_losses = max_losses
        self.served_seconds = 0.0
        self.confirmed: set[Link] = set()
        """The workers that have met its expectation."""
        self._pools = pools
        self._on_close = on_close

    def submit(self, request: Request, *, expansion: bool = False) -> int:
        ticket = next(self._tickets)
        if self._error is None:
            self._pools[-1 if expansion else 0].enqueue(self, Job(ticket, request))
        return ticket

    def flush(self) -> None:
        if self._error is not None:
            raise self._error
        # Results in hand will soon add requests, which then share a message.
        if self._ready_ticket() is None:
            for pool in self._pools:
                pool.dispatch()

    def fail(self, error: Exception) -> None:
        self._results.clear()  # They may be about another problem.
        super().fail(error)

    def deliver(self, ticket: int, result: Any) -> None:
        if self._error is None:
            super().deliver(ticket, result)

    def close(self) -> None:
        super().close()
        self._on_close(self)
        for pool in self._pools:
            pool.drop(self)
