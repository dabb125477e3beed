"""Simulations of an async environment, as tasks on the planner's own loop."""

import asyncio
import inspect
import logging
from collections.abc import Callable
from typing import Any

from wuuct.contracts.environment import Action, Environment
from wuuct.contracts.sampling import unboxed
from wuuct.errors import PlannerClosedError, SimulationError, WorkerError, WuuctError
from wuuct.replicas.guarding import Guard
from wuuct.replicas.model import Model
from wuuct.replicas.twins import twin_of
from wuuct.states.transport import Frozen
from wuuct.tasks.messages import Failure, OutOfSteps, Request, Task
from wuuct.tasks.problem import Problem
from wuuct.tasks.simulator import Simulator
from wuuct.workers.base import Channel, Workers
from wuuct.workers.mailbox import Mailbox
from wuuct.workers.pacing import Pacer

logger = logging.getLogger("wuuct")

DEFAULT_PARALLELISM = 16
MAX_TRIES = 4
_FIRST_PAUSE_SECONDS = 0.05
_DRAIN_SECONDS = 1.0
_RETURNS_PER_PASS = 12


class AwaitingWorkers(Workers):
    awaits = True

    def __init__(self, model: Model, task_timeout: float | None) -> None:
        super().__init__()
        self.model = model
        self.task_timeout = task_timeout
        self.returns = Pacer(_RETURNS_PER_PASS)
        self.channels: set[_AwaitingChannel] = set()

    def channel(self, *, ordered: bool = False, retry: bool = True) -> Channel:
        self.channels.add(channel := _AwaitingChannel(self, ordered))
        return channel

    def capacity(self) -> int:
        return DEFAULT_PARALLELISM

    async def close(self) -> None:
        for channel in (channels := list(self.channels)):
            channel.fail(PlannerClosedError("the planner was closed during the search"))
            channel.cancel()
        await asyncio.gather(*(channel.drain() for channel in channels))


class _AwaitingChannel(Mailbox):
    def __init__(self, workers: AwaitingWorkers, ordered: bool) -> None:
        super().__init__(ordered)
        self.workers = workers
        self.steps_taken = 0
        self._tasks: dict[int, asyncio.Task[None]] = {}
        self._promised: set[int] = set()  # Each open request may count on one step.
        self.is_cancelled = False

    def steps_left(self) -> float:
        return self.step_limit - (self.steps_taken or 0) - len(self._promised)

    def promise_step(self, ticket: int) -> None:
        if ticket not in self._promised and self.steps_left() < 1:
            raise OutOfSteps
        self._promised.add(ticket)

    def take_step(self, ticket: int) -> None:
        self.promise_step(ticket)
        self._promised.remove(ticket)
        self.steps_taken = (self.steps_taken or 0) + 1

    def submit(self, request: Request, *, expansion: bool = False) -> int:
        assert isinstance(request, Task)
        ticket = next(self._tickets)
        if self._error is None:
            if self.steps_left() >= 1:
                self._promised.add(ticket)
            self._tasks[ticket] = asyncio.create_task(self._serve(ticket, request))
        return ticket

    async def receive(self) -> tuple[int, Any] | None:
        if (answer := await super().receive()) is not None:
            self._promised.discard(answer[0])
        return answer

    def cancel(self) -> None:
        self.is_cancelled = True
        for task in self._tasks.values():
            task.cancel()

    def close(self) -> None:
        super().close()
        self.workers.channels.discard(self)
        self.cancel()

    async def drain(self) -> None:
        if self._tasks:
            await asyncio.wait(list(self._tasks.values()), timeout=_DRAIN_SECONDS)

    async def _serve(self, ticket: int, task: Task) -> None:
        assert self.spec.env is not None
        live = self.spec.env.content
        try:
            env = twin_of(live)
            env = Guard(env, True, None) if self.spec.traits.owns_actions else env
            simulator = Simulator(_AwaitingProblem(env, self, ticket), self.workers.model.policy)
            self.deliver(ticket, await simulator.run(task, lambda: False))
        except asyncio.CancelledError:
            if not self.is_cancelled:
                self.fail(SimulationError(f"a call of {live.display_name()} was cancelled"))
            raise
        except (Exception, SystemExit) as error:
            if not self.is_cancelled:
                self.fail(Failure.of(error, f"simulating {live.display_name()} failed").exception())
        finally:
            del self._tasks[ticket]


class _AwaitingProblem(Problem):
    """Its calls are timed, tried again and counted."""

    def __init__(self, env: Environment, channel: _AwaitingChannel, ticket: int) -> None:
        super().__init__(env, channel.spec.traits)
        self._channel = channel
        self._ticket = ticket
        self._state: Frozen | None = None  # If it is known without another snapshot.

    def restore(self, snapshot: Frozen) -> None:
        super().restore(snapshot)
        self._state = snapshot

    def save(self) -> Frozen:
        self._state = self._state or super().save()
        return self._state

    def require_a_step(self) -> None:
        self._channel.promise_step(self._ticket)

    async def step(self, action: Action) -> Any:
        before = self.save()

        def attempt(tries: int) -> Any:
            self._channel.take_step(self._ticket)
            self.steps += 1
            if tries:
                self.restore(before)
                self.reseed()
            self._state = None
            return self.env.step(unboxed(action))

        answer = await self._insist(attempt)
        # Calls that return together would otherwise stay in step, and stall the loop each time.
        if (turn := self._channel.workers.returns.wait_if_busy()) is not None:
            await turn
        return answer

    async def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return await self._insist(lambda _: function(*arguments))

    async def _insist(self, attempt: Callable[[int], Any]) -> Any:
        limit, tries = self._channel.workers.task_timeout, 0
        while True:
            if self._channel.is_cancelled:  # The last call may have swallowed the cancellation.
                raise asyncio.CancelledError
            timeout = None if limit is None else asyncio.timeout(limit)
            try:
                if not inspect.isawaitable(answer := attempt(tries)):
                    return answer
                if timeout is None:
                    return await answer
                async with timeout:
                    return await answer
            except (WuuctError, OutOfSteps):
                raise
            except Exception as error:
                if (tries := tries + 1) < MAX_TRIES and self._channel.steps_left() >= 1:
                    logger.info("A call failed, and is tried again: %r", error)
                elif timeout is not None and timeout.expired():
                    raise WorkerError(
                        f"a call of {self.env.display_name()} ran past task_timeout={limit:g} s, "
                        f"{tries} times: raise it, or lower parallelism"
                    ) from None
                else:
                    raise
            await asyncio.sleep(_FIRST_PAUSE_SECONDS * 2 ** (tries - 1))
