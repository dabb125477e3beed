"""Whole episodes as the unit of parallel work, for tools that play many."""

import itertools
import logging
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager, closing
from typing import Any, TypeAlias

from wuuct.checks.trust import Verdict, is_checked, quick_check, quick_effort
from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Environment
from wuuct.contracts.policy import Policy
from wuuct.contracts.validation import check_integer
from wuuct.replicas.model import Model
from wuuct.replicas.tracking import CopyTracker
from wuuct.tasks.messages import Abandoned, Call, Stop
from wuuct.tasks.simulator import Simulator
from wuuct.workers.options import WorkerOptions
from wuuct.workers.sizing import usable_cores

Jobs: TypeAlias = Callable[[Iterable[Call]], AsyncGenerator[Any]]
"""Gives the calls' results in their order. Closing it abandons the rest."""
Map: TypeAlias = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], AsyncGenerator[Any]]

logger = logging.getLogger("wuuct")

_AHEAD_PER_WORKER = 8


@asynccontextmanager
async def job_workers(model: Model, count: int | None) -> AsyncIterator[Jobs]:
    """None starts a process for each core, and 0 none."""
    count = usable_cores() if count is None else check_integer("workers", count, 0)
    workers, tracker = (
        await WorkerOptions(count).build(model),
        CopyTracker(model.env, watches=False),
    )

    async def results(calls: Iterable[Call]) -> AsyncGenerator[Any]:
        waiting, running = iter(calls), 0
        with closing(workers.channel(ordered=True)) as channel:
            channel.spec = tracker.read(model.env, None, ()).spec
            while True:
                for call in itertools.islice(waiting, max(1, _AHEAD_PER_WORKER * count) - running):
                    channel.submit(call)
                    running += 1
                if not running:
                    return
                channel.flush()
                answer = await channel.receive()
                assert answer is not None
                running -= 1
                yield answer[1]

    try:
        await workers.start()
        tracker.settle(model.env, is_inline=not count)
        if is_checked(model.env):
            usual, effort = Verdict(workers, tracker), quick_effort(model.policy)
            verdict = await quick_check(model, usual, may_go_inline=False, effort=effort)
            if verdict.finding and verdict.finding.severity == "warning":
                logger.warning("%s: %s", model.env.display_name(), verdict.finding)
        yield results
    finally:
        await workers.close()


@asynccontextmanager
async def worker_map(env: Environment, count: int | None) -> AsyncIterator[Map]:
    """Gives a `map` over tuples of arguments that runs on workers, once `env` has passed a check.

    The function's first argument is one to call now and then, which raises if its result is no
    longer wanted.
    """
    async with job_workers(Model(env, Policy(), SearchConfig()), count) as jobs:
        yield lambda function, tuples: jobs(Call(_apply, (function, each)) for each in tuples)


def _apply(simulator: Simulator, stop: Stop, function: Callable[..., Any], arguments: Any) -> Any:
    def leave_if_abandoned() -> None:
        if stop():
            raise Abandoned

    return function(leave_if_abandoned, *arguments)
