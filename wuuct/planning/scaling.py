"""With `workers=None`, a search of cheap steps starts inline, and moves to processes if it is long.

Nothing that works inline may fail for that. So where the processes cannot start, their copies
differ, or a search fails on them, the planner stays inline.
"""

import asyncio
import dataclasses
import logging
from time import perf_counter

from wuuct.contracts.environment import Environment
from wuuct.errors import InvalidEnvironmentError, PlannerClosedError, WuuctError
from wuuct.planning.backend import Backend, Reader
from wuuct.planning.call import SearchCall
from wuuct.replicas.model import Model
from wuuct.states.digests import digest
from wuuct.workers.options import WorkerOptions

logger = logging.getLogger("wuuct")

_LOOK_SECONDS = 0.05
_WORTH_STARTING_SECONDS = 1.5
"""Processes take a few tenths of a second to start."""
_WORTH_MOVING_SECONDS = 0.3


class SparePool:
    def __init__(self, options: WorkerOptions, count: int, model: Model, check: bool) -> None:
        self.backend = Backend(dataclasses.replace(options, workers=count), self._give_up)
        self.is_ready = self._is_unusable = False
        self._model, self._check = model, check
        self._starting: asyncio.Task[None] | None = None
        self._policy = b""

    async def close(self) -> None:
        if self._starting is not None:
            self._starting.cancel()
            await asyncio.wait([self._starting])
        await self.backend.close()

    async def advance(
        self, call: SearchCall, env: Environment, read: Reader, simulations: float, seconds: float
    ) -> None:
        """As `SearchCall.advance`."""
        pause = perf_counter() + seconds
        while True:
            try:
                await call.advance(simulations, min(_LOOK_SECONDS, pause - perf_counter()))
                if not (call.search.finished or call.must_stay or self._is_unusable):
                    await self._consider(call, env, read)
            except WuuctError as error:
                if isinstance(error, PlannerClosedError) or not call.has_moved:
                    raise
                self._give_up({"": str(error)})
                await call.move_back()
            is_enough = call.search.progress.simulations >= simulations or perf_counter() >= pause
            if call.search.finished or is_enough:
                return

    async def bears_out(self, env: Environment, call: SearchCall) -> bool:
        """As `Checks.bears_out`."""
        try:
            return await self.backend.bears_out(env, call) and not self._is_unusable
        except InvalidEnvironmentError as error:
            self._give_up({"": str(error)})
            return False

    async def _consider(self, call: SearchCall, env: Environment, read: Reader) -> None:
        budget = call.search.strategy.budget
        spent, taken = budget.share_spent(), perf_counter() - budget.progress.started
        must_repeat = call.config.reproducible or call.config.selection == "frontier"
        if taken < _LOOK_SECONDS or must_repeat:
            return
        left = min(budget.seconds_left, taken * (1 - spent) / max(spent, 1e-9))
        if self._starting is None and left > _WORTH_STARTING_SECONDS:
            self._starting = asyncio.create_task(self._start(env))
        elif self.is_ready and left > _WORTH_MOVING_SECONDS:
            call.must_stay = True
            self.backend.tracker.begin_episode()  # It may have missed the start of this one.
            try:
                there = await self.backend.call(read, env, is_resumed=True)
            except InvalidEnvironmentError as error:
                self._give_up({"": str(error)})
                return
            # The caller may have moved on since, or changed the policy, which inline is their own.
            is_same = (
                call.is_same_as(read(*call.site)) and digest(self._model.policy) == self._policy
            )
            if is_same and self.is_ready:
                await call.move_to(there)

    async def _start(self, env: Environment) -> None:
        try:
            self._policy = digest(self._model.policy)
            await self.backend.start(self._model._replace(env=env), self._check)
            self.is_ready = bool(self.backend.workers.count) and not self._is_unusable
        except Exception as error:
            self._give_up({"": str(error)})
        if not self.is_ready:
            await self.backend.close()

    def _give_up(self, reasons: dict[str, str]) -> None:
        self._is_unusable, self.is_ready = True, False
        logger.info("Searches stay inline: %s", "; ".join(reasons.values()))
