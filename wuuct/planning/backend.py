"""Workers, with what keeps their copies the same as the live environment."""

from collections.abc import Callable
from functools import partial

from wuuct.checks.findings import OUTSIDE_THE_STATE
from wuuct.checks.trust import Verdict
from wuuct.contracts.environment import Environment
from wuuct.contracts.policy import require_plain_methods
from wuuct.errors import InvalidEnvironmentError
from wuuct.planning.call import SearchCall
from wuuct.planning.checking import Checks
from wuuct.replicas.model import Model
from wuuct.replicas.tracking import CopyTracker, SharingTracker
from wuuct.workers.base import Workers
from wuuct.workers.options import WorkerOptions
from wuuct.workers.threads import in_thread

Reader = Callable[[Workers, CopyTracker], SearchCall]
"""Reads the live environment, for a search on these workers."""


class Backend:
    def __init__(self, options: WorkerOptions, warn: Callable[[dict[str, str]], None]) -> None:
        self._options, self._warn = options, warn
        self.checks: Checks | None = None
        self._usual: Verdict | None = None

    @property
    def workers(self) -> Workers:
        return self._way.workers

    @property
    def tracker(self) -> CopyTracker:
        return self._way.tracker

    async def start(self, model: Model, check: bool) -> None:
        env = model.env
        if self._options.awaits:  # Its calls cost money, so none is made for a check or a timing.
            self._usual = Verdict(await self._options.build(model), SharingTracker())
        else:
            require_plain_methods(model.policy, env)
            tracker = await in_thread(partial(CopyTracker, env, check))
            self._usual = Verdict(await self._options.build(model), tracker)
            await self.workers.start()
            await in_thread(partial(tracker.settle, env, not self.workers.count))
        if not check:
            self.tracker.do_without_comparison(env)
            return
        self.checks = Checks(model, self._usual, self._options.can_be_inline(), self._warn)
        await self.checks.start()
        is_explained = self._way.finding or self.tracker.renews
        if not (self._options.timing.repeats or is_explained):
            raise InvalidEnvironmentError(
                f"{env.display_name()} fails its check: the same actions paid otherwise after "
                f"restore(): {OUTSIDE_THE_STATE}"
            )
        if self.workers is not self._usual.workers:
            await self._usual.workers.close()
            self._usual = None

    async def close(self) -> None:
        if self.checks is not None:
            await self.checks.close()
        if self._usual is not None:
            await self._usual.workers.close()

    async def call(self, read: Reader, env: Environment, is_resumed: bool) -> SearchCall:
        if not is_resumed:
            self.tracker.begin_episode()
        call, checks = read(self.workers, self.tracker), self.checks
        if checks is None:
            return call
        if not await checks.confirm(env, call, is_resumed):
            call = read(self.workers, self.tracker)
        if not is_resumed:
            checks.spare_time_for_the_line(env, call)
        return call

    async def bears_out(self, env: Environment, call: SearchCall) -> bool:
        return self.checks is None or await self.checks.bears_out(env, call)

    @property
    def _way(self) -> Verdict:
        way = self._usual if self.checks is None else self.checks.verdict
        assert way is not None
        return way
