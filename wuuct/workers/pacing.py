"""Keeping many searches from holding up the host's event loop together."""

import asyncio
from collections import deque


class Pacer:
    """Lets a few tasks go on in each pass of the loop, in the order in which they paused."""

    def __init__(self, turns_per_pass: int = 3) -> None:
        self._turns_per_pass = turns_per_pass
        self._waiting: deque[asyncio.Future[None]] = deque()
        self._turns_given = 0

    async def pause(self) -> None:
        """Until a later pass."""
        await (self.wait_if_busy() or asyncio.sleep(0))

    def wait_if_busy(self) -> "asyncio.Future[None] | None":
        """What to await, unless this pass has a turn left."""
        if not self._turns_given:
            asyncio.get_running_loop().call_soon(self._next_pass)
        if self._turns_given < self._turns_per_pass:
            self._turns_given += 1
            return None
        self._waiting.append(waiter := asyncio.get_running_loop().create_future())
        return waiter

    def _next_pass(self) -> None:
        self._turns_given = 0
        while self._waiting and self._turns_given < self._turns_per_pass:
            if not (waiter := self._waiting.popleft()).done():
                waiter.set_result(None)
                self._turns_given += 1
        if self._turns_given:
            asyncio.get_running_loop().call_soon(self._next_pass)
