"""The link to a local worker process."""

import asyncio
from collections import deque
from functools import partial
from time import perf_counter
from typing import Any, cast

from wuuct.errors import WorkerError
from wuuct.states.transport import LARGE_BYTES, Frozen
from wuuct.tasks.messages import Failure
from wuuct.workers import wire
from wuuct.workers.launch import WorkerProcess
from wuuct.workers.link import Batch, Link, Site, Supervisor, WorkerLost
from wuuct.workers.threads import in_thread


class ProcessSite(Site):
    # A message costs the loop about 0.1 ms.
    batch_seconds = 0.002
    prefetch_seconds = 0.015

    def __init__(self, start_method: str) -> None:
        self._start_method = start_method

    def link(self, model: Frozen, supervisor: Supervisor) -> Link:
        return _ProcessLink(self._start_method, model, supervisor)


class _ProcessLink(Link, asyncio.Protocol):
    def __init__(self, start_method: str, model: Frozen, supervisor: Supervisor) -> None:
        super().__init__(supervisor)
        self._model = model
        self._process = WorkerProcess(start_method)
        self._transport: asyncio.Transport | None = None
        self._splitter = wire.FrameSplitter()
        self._loaded: asyncio.Future[Any] = asyncio.get_running_loop().create_future()
        self._answered = 0
        self._outbox: deque[bytes | memoryview] = deque()
        self._paused = False
        self._gone = False

    async def start(self) -> None:
        try:
            await in_thread(self._process.start)
        except (OSError, AssertionError) as error:
            raise WorkerError(
                f"no worker process can be started here ({error}): use fewer, or workers=0"
            ) from error
        loop = asyncio.get_running_loop()
        await loop.connect_accepted_socket(lambda: self, self._process.connection)
        self._write(self._model)
        failure = await self._loaded
        if isinstance(failure, Failure):
            raise failure.exception()
        if self._gone:
            raise WorkerLost

    def send(self, batch: Batch) -> None:
        spec = self.spec_for(batch.client)
        if spec.expectation and self in batch.client.confirmed:
            spec = spec._replace(expectation=None)
        self._write((spec, batch.requests()))

    def abandon(self, batch: Batch) -> None:
        # The worker numbers what it gets from 0, which is the model.
        self._write(1 + self._answered + self.batches.index(batch))

    async def stop(self, grace_seconds: float) -> str:
        self._gone = True
        self._outbox.clear()
        if self._transport is None:
            self._process.connection.close()
        else:
            self._transport.abort()
        ending = in_thread(partial(self._process.stop, grace_seconds))
        try:
            return await asyncio.shield(ending)
        except asyncio.CancelledError:
            # Closing cancels a replacement under way, and must still see the process gone.
            await ending
            raise

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        for frame in self._splitter.feed(data):
            started = perf_counter()
            try:
                message = wire.decode(frame)
            except Exception as error:
                message = Failure.of(error, "a worker's answer could not be read")
            if not self._loaded.done():
                self._loaded.set_result(message)
            elif not self._gone:
                self._answered += 1
                self.batches[0].client.communication_seconds += perf_counter() - started
                self.report(message)

    def connection_lost(self, exc: Exception | None) -> None:
        self._gone = True
        self._transport = None
        if not self._loaded.done():
            self._loaded.set_result(None)
        self.supervisor.lost(self)

    def pause_writing(self) -> None:
        self._paused = True

    def resume_writing(self) -> None:
        self._paused = False
        # A transport may be in the middle of its own write here.
        asyncio.get_running_loop().call_soon(self._drain)

    def _write(self, message: object) -> None:
        self._outbox.extend(wire.encode(message))
        self._drain()

    def _drain(self) -> None:
        """Write in slices, since a transport copies whatever the socket does not take."""
        transport = self._transport
        while self._outbox and not self._paused and transport and not transport.is_closing():
            part = self._outbox.popleft()
            if len(part) > LARGE_BYTES:
                view = memoryview(part)
                self._outbox.appendleft(view[LARGE_BYTES:])
                transport.write(view[:LARGE_BYTES])
                asyncio.get_running_loop().call_soon(self._drain)
                return
            transport.write(part)
