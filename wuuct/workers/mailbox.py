"""A channel whose answers arrive while the search waits."""

import asyncio
import itertools
import math
from time import perf_counter
from typing import Any

from wuuct.workers.base import Channel


class Mailbox(Channel):
    def __init__(self, ordered: bool) -> None:
        self.closed = False
        self._ordered = ordered
        self._tickets = itertools.count()
        self._received = 0
        self._results: dict[int, Any] = {}
        self._error: Exception | None = None
        self._waiter: asyncio.Future[None] | None = None

    async def receive(self) -> tuple[int, Any] | None:
        while True:
            if (ticket := self._ready_ticket()) is not None:
                self._received += 1
                return ticket, self._results.pop(ticket)
            if self._error is not None:
                raise self._error
            if perf_counter() >= self.deadline:
                return None
            await self._wait()

    def close(self) -> None:
        self.closed = True
        self._results.clear()
        self._error = None  # Its traceback would keep the search's tree alive.

    def deliver(self, ticket: int, result: Any) -> None:
        self._results[ticket] = result
        self._wake()

    def fail(self, error: Exception) -> None:
        self._error = self._error or error
        self._wake()

    def _ready_ticket(self) -> int | None:
        if self._ordered:
            return self._received if self._received in self._results else None
        return next(iter(self._results), None)

    async def _wait(self) -> None:
        loop = asyncio.get_running_loop()
        self._waiter = loop.create_future()
        timer = None
        if self.deadline < math.inf:
            # uvloop counts whole milliseconds, and would spin on less.
            timer = loop.call_later(max(self.deadline - perf_counter(), 0.001), self._wake)
        try:
            self.flush()
            await self._waiter
        finally:
            if timer is not None:
                timer.cancel()

    def _wake(self) -> None:
        if self._waiter is not None and not self._waiter.done():
            self._waiter.set_result(None)
