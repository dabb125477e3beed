"""Workers on a `concurrent.futures.Executor` that the planner does not own."""

import asyncio
import math
import threading
import uuid
from collections import deque
from concurrent.futures import Executor, Future, wait
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any

from wuuct.errors import WorkerError
from wuuct.replicas import remote
from wuuct.replicas.specs import CopySpec
from wuuct.states.transport import Frozen, freeze, thaw
from wuuct.tasks.messages import Failure
from wuuct.workers.link import Batch, Link, Site, Supervisor
from wuuct.workers.sizing import usable_cores
from wuuct.workers.threads import in_thread

_RELEASE_SECONDS = 0.5


def executor_size(executor: Any) -> int:
    """How many calls the executor runs at once. The interface has no way to ask. May block."""
    if hasattr(executor, "_max_workers"):
        return int(executor._max_workers)
    with suppress(Exception):
        if not executor._client.asynchronous:  # Dask
            return max(1, int(sum(executor._client.nthreads().values())))
    return usable_cores()


class ExecutorSite(Site):
    # A call through a scheduler takes some 10 ms there and back.
    batch_seconds = 0.02
    prefetch_seconds = 0.2

    def __init__(self, executor: Executor) -> None:
        self.executor = executor
        self.token = uuid.uuid4().hex

    def link(self, model: Frozen, supervisor: Supervisor) -> Link:
        return _ExecutorLink(self, model, supervisor)

    async def close(self, size: int) -> None:
        remote.release(self.token)
        with suppress(Exception):
            await asyncio.wait_for(in_thread(partial(self._release, size)), _RELEASE_SECONDS)

    def _release(self, size: int) -> None:
        """Only Dask can be told which worker is meant. Elsewhere, a call goes to any free one."""
        executors = [self.executor] * size
        if (client := getattr(self.executor, "_client", None)) and not client.asynchronous:
            executors = [client.get_executor(workers=[worker]) for worker in client.nthreads()]
        calls = [each.submit(remote.release, self.token, n) for n, each in enumerate(executors)]
        if client:  # Or closing the client would cancel them, with a traceback.
            wait(calls, _RELEASE_SECONDS)


@dataclass
class _Call:
    name: str
    batch: Batch
    spec: CopySpec
    deadline: float
    future: Future[Frozen | None] | None = None
    answer: Any = None


class _ExecutorLink(Link):
    """One share of the executor. The model goes with its first call, and where it is missed."""

    def __init__(self, site: ExecutorSite, model: Frozen, supervisor: Supervisor) -> None:
        super().__init__(supervisor)
        self._site = site
        self._model = model
        self._loop = asyncio.get_running_loop()
        self._calls: deque[_Call] = deque()
        self._has_sent_model = False

    async def start(self) -> None:
        """Nothing to wait for: the executor may be busy with its owner's work."""

    def send(self, batch: Batch) -> None:
        call = _Call(uuid.uuid4().hex, batch, self.spec_for(batch.client), batch.client.deadline)
        self._calls.append(call)
        remote.stop_flags[call.name] = threading.Event()
        self._submit(call, with_model=not self._has_sent_model)
        self._has_sent_model = True

    def abandon(self, batch: Batch) -> None:
        self._cut_short(self._calls[self.batches.index(batch)])

    async def stop(self, grace_seconds: float) -> str:
        while self._calls:
            call = self._calls.pop()
            self._cut_short(call)
            del remote.stop_flags[call.name]
        return "was given up"

    def _cut_short(self, call: _Call) -> None:
        call.deadline = -math.inf
        remote.stop_flags[call.name].set()
        # Dask logs a traceback for each call that is cancelled.
        if call.future is not None and not hasattr(self._site.executor, "_client"):
            call.future.cancel()

    def _submit(self, call: _Call, with_model: bool) -> None:
        model = self._model if with_model else None
        seconds = call.deadline - perf_counter()
        try:
            requests = freeze(
                (call.batch.client.spec if with_model else call.spec, call.batch.requests())
            )
            future = self._site.executor.submit(
                remote.run_batch, self._site.token, model, call.name, requests, seconds
            )
        except Exception as error:
            future = Future()
            future.set_exception(error)
        call.future = future

        def notify(_: object) -> None:
            with suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(self._collect, call, future)

        future.add_done_callback(notify)

    def _collect(self, call: _Call, future: Future[Frozen | None]) -> None:
        if not any(call is open_call for open_call in self._calls):
            return
        try:
            answer = future.result()
            if answer is None and call.deadline > -math.inf:
                self._submit(call, with_model=True)
                return
            call.answer = thaw(answer) if answer else Failure(WorkerError, "abandoned")
        except BaseException as error:
            cause = f"{type(error).__name__}: {error}".partition("\n")[0]
            call.answer = Failure(WorkerError, f"the executor did not run a task ({cause})")
        while self._calls and self._calls[0].answer is not None:
            done = self._calls.popleft()
            del remote.stop_flags[done.name]
            self.report(done.answer)
