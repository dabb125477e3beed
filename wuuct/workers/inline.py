"""Tasks run in the caller's thread, one for each `receive`."""

import asyncio
import itertools
import re
from collections import deque
from functools import partial
from time import perf_counter
from typing import Any

from wuuct.errors import PlannerClosedError
from wuuct.replicas.copies import Copies, local_copies
from wuuct.replicas.model import Model
from wuuct.replicas.specs import CopySpec
from wuuct.tasks.messages import Failure, Request
from wuuct.tasks.traits import AssumptionViolated
from wuuct.workers.base import Channel, Workers
from wuuct.workers.threads import aside, in_thread

_NEEDS_ITS_OWN_LOOP = re.compile("from a running event loop|loop is (already )?running")


class InlineWorkers(Workers):
    def __init__(self, model: Model) -> None:
        super().__init__()
        self._model = model
        self.copies: Copies | None = None

    async def start(self) -> None:
        self.copies = await in_thread(partial(local_copies, self._model))
        self.may_fuse = self.copies.simulator(CopySpec()).is_plain

    @property
    def stretch_seconds(self) -> float:
        """A loop that has no other task can wait longer."""
        return super().stretch_seconds * (1 if len(asyncio.all_tasks()) > 1 else 5)

    def channel(self, *, ordered: bool = False, retry: bool = True) -> Channel:
        return _InlineChannel(self)

    async def close(self) -> None:
        copies, self.copies = self.copies, None
        if copies is not None:
            copies.close()


class _InlineChannel(Channel):
    def __init__(self, workers: InlineWorkers) -> None:
        self._workers = workers
        self._tickets = itertools.count()
        self._queue: deque[tuple[int, Request]] = deque()

    def submit(self, request: Request, *, expansion: bool = False) -> int:
        ticket = next(self._tickets)
        self._queue.append((ticket, request))
        return ticket

    def flush(self) -> None:
        self._copies()

    async def receive(self) -> tuple[int, Any] | None:
        copies, task = self._copies(), asyncio.current_task()
        assert task is not None
        cancellations = task.cancelling()

        def stop() -> bool:
            # Ctrl-C cancels the task from a signal handler, in the middle of a rollout.
            return perf_counter() >= self.deadline or task.cancelling() > cancellations

        (ticket, request), spec = self._queue.popleft(), self.spec
        if spec.env is not None:
            copies.receive(spec)
        if spec.traits.runs_a_loop:
            (result,) = aside(partial(copies.answer, spec, [request], stop))
        else:
            (result,) = copies.answer(spec, [request], stop)
        if isinstance(result, Failure):
            if not spec.traits.runs_a_loop and _NEEDS_ITS_OWN_LOOP.search(result.text):
                raise AssumptionViolated(traits={"runs_a_loop": True})
            raise result.exception()
        if result is None:
            await asyncio.sleep(0)  # Raises the cancellation, if that was the reason.
            return None
        if spec.expectation is not None:
            self.spec = spec._replace(expectation=None)
        return ticket, result

    def _copies(self) -> Copies:
        if self._workers.copies is None:
            raise PlannerClosedError("the planner was closed during the search")
        return self._workers.copies

    def close(self) -> None:
        self._queue.clear()
