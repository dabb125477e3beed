"""Keeping many searches from holding up the host's event loop together."""

import asyncio
from collections import deque

_TURNS_PER_PASS = 3


class Pacer:
    """Lets a few searches go on in each pass of the loop, in the order in which they paused."""

    def __init__(self) -> None:
        self._waiting: deque[asyncio.Future[None]] = deque()
        self._turns_given = 0

    async def pause(self) -> None:
        loop = asyncio.get_running_loop()
        if not self._turns_given:
            loop.call_soon(self._next_pass)
        if self._turns_given < _TURNS_PER_PASS:
            self._turns_given += 1
            await asyncio.sleep(0)
        else:
            self._waiting.append(waiter := loop.create_future())
            await waiter

    def _next_pass(self) -> None:
        self._turns_given = 0
        while self._waiting and self._turns_given < _TURNS_PER_PASS:
            if not (waiter := self._waiting.popleft()).done():
                waiter.set_result(None)
                self._turns_given += 1
        if self._turns_given:
            asyncio.get_running_loop().call_soon(self._next_pass)
