"""Workers, with what keeps their copies the same as the live environment."""

from collections.abc import Callable
from functools import partial

from wuuct.checks.trust import Verdict
from wuuct.contracts.environment import Environment
from wuuct.contracts.policy import require_plain_methods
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
    workers: Workers
    tracker: CopyTracker

    def __init__(self, options: WorkerOptions, warn: Callable[[dict[str, str]], None]) -> None:
        self._options, self._warn = options, warn
        self.checks: Checks | None = None
        self._open: list[Workers] = []  # Searches may still be running on the earlier ones.

    async def start(self, model: Model, check: bool) -> None:
        env = model.env
        if self._options.awaits:  # Its calls cost money, so none is made for a check or a timing.
            self._follow(Verdict(await self._options.build(model), SharingTracker()))
        else:
            require_plain_methods(model.policy, env)
            tracker = await in_thread(partial(CopyTracker, env, check))
            self._follow(Verdict(await self._options.build(model), tracker))
            await self.workers.start()
            await in_thread(partial(tracker.settle, env, not self.workers.count))
        if not check:
            self.tracker.do_without_comparison(env)
            return
        usual = Verdict(self.workers, self.tracker)
        self.checks = Checks(model, usual, self._options.can_be_inline(), self._warn)
        await self.checks.start()
        self._follow(self.checks.verdict)
        while len(self._open) > 1:
            await self._open.pop(0).close()

    async def close(self) -> None:
        while self._open:
            await self._open.pop().close()

    async def call(self, read: Reader, env: Environment, is_resumed: bool) -> SearchCall:
        if self.tracker.renews and not is_resumed:
            self.tracker.renew()
        call, checks = read(self.workers, self.tracker), self.checks
        if checks is None:
            return call
        is_confirmed = await checks.confirm(env, call, is_resumed)
        self._follow(checks.verdict)
        call = call if is_confirmed else read(self.workers, self.tracker)
        if not is_resumed:
            checks.spare_time_for_the_line(env, call)
        return call

    async def bears_out(self, env: Environment, call: SearchCall) -> bool:
        """As `Checks.bears_out`."""
        if self.checks is None:
            return True
        holds = await self.checks.bears_out(env, call)
        self._follow(self.checks.verdict)
        return holds

    def _follow(self, verdict: Verdict) -> None:
        self.workers, self.tracker = verdict[:2]
        if self.workers not in self._open:
            self._open.append(self.workers)
