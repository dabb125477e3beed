"""The planner's choices about workers, checked and turned into workers."""

import multiprocessing
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial

from wuuct.contracts.validation import check_choice, check_integer, check_number
from wuuct.errors import ConfigError
from wuuct.replicas.model import Model
from wuuct.workers.awaiting import AwaitingWorkers
from wuuct.workers.base import Workers
from wuuct.workers.executor import ExecutorSite, executor_size
from wuuct.workers.inline import InlineWorkers
from wuuct.workers.link import Site
from wuuct.workers.pooled import PooledWorkers
from wuuct.workers.process import ProcessSite
from wuuct.workers.sizing import (
    INLINE_BELOW_SECONDS,
    Timing,
    can_start_processes,
    default_count,
    timed,
)
from wuuct.workers.threads import in_thread

MAX_WORKERS = 1024


@dataclass
class WorkerOptions:
    workers: int | None
    expansion_workers: int = 0
    executor: Executor | None = None
    task_timeout: float | None = None
    start_method: str = "spawn"
    awaits: bool = False
    inline_below: float = INLINE_BELOW_SECONDS
    """With `workers=None`, simulations cheaper than this run inline."""
    timing: Timing = field(default=Timing(), init=False)
    """What the last `build` went by."""

    def __post_init__(self) -> None:
        if self.workers is not None:
            self.workers = check_integer("workers", self.workers, 0, MAX_WORKERS)
        if self.task_timeout is not None:
            self.task_timeout = check_number("task_timeout", self.task_timeout, 0, above=True)
        check_integer("expansion_workers", self.expansion_workers, 0, MAX_WORKERS)
        methods = [method for method in multiprocessing.get_all_start_methods() if method != "fork"]
        check_choice("start_method", self.start_method, methods)
        if self.executor is not None and not isinstance(self.executor, Executor):
            raise ConfigError(
                f"executor must be a concurrent.futures.Executor, not {self.executor!r:.40}"
                ": for Dask, pass client.get_executor()"
            )
        if self.awaits and (self.workers or self.expansion_workers or self.executor is not None):
            raise ConfigError(
                "an AsyncEnvironment runs on the planner's own loop, with no workers or executor: "
                "set parallelism instead"
            )
        if self.workers == 0 and not (self.awaits or self.can_be_inline()):
            raise ConfigError(
                "expansion_workers, executor and task_timeout need workers of at least 1"
            )

    async def build(self, model: Model) -> Workers:
        """The workers, not yet started."""
        if self.awaits:
            return AwaitingWorkers(model, self.task_timeout)
        site: Site
        count = self.workers
        if self.executor is not None:
            site = ExecutorSite(self.executor)
            count = count or await in_thread(partial(executor_size, self.executor))
        else:
            site = ProcessSite(self.start_method)
            if count is None:
                inline_below = self.inline_below if self.can_be_inline() else 0
                self.timing = await timed(model, inline_below) if inline_below else Timing()
                count = 0 if self.timing.seconds < inline_below else default_count()
        if not count:
            return InlineWorkers(model)
        return PooledWorkers(model, site, count, self.expansion_workers, self.task_timeout)

    def spare_count(self) -> int:
        """The processes for a long search, where the planner has chosen to start inline."""
        is_open = self.workers is None and not self.awaits and can_start_processes()
        return count if is_open and (count := default_count()) > 1 else 0

    def can_be_inline(self) -> bool:
        return not (self.expansion_workers or self.task_timeout or self.executor is not None)
