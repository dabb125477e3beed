"""A pool of workers: fair sharing, batching, and replacing those that die or hang."""

import asyncio
import itertools
import logging
import math
from collections import deque
from collections.abc import Coroutine, Iterable
from time import perf_counter
from typing import Any

from wuuct.errors import WorkerError
from wuuct.states.transport import Frozen
from wuuct.tasks.messages import Failure
from wuuct.workers.link import Batch, Client, Job, Link, Site, WorkerLost

logger = logging.getLogger("wuuct")

MAX_STARTS = 4
START_SECONDS = 120.0
REFILL_PAUSE_SECONDS = 30.0
ABANDON_GRACE_SECONDS = 1.0
CLOSE_GRACE_SECONDS = 0.5

MAX_BATCH = 32
BULK_FACTOR = 10


class Pool:
    def __init__(self, site: Site, model: Frozen, size: int, task_timeout: float | None) -> None:
        self.size = size
        self._site = site
        self._model = model
        self._task_timeout = task_timeout
        self._links: list[Link] = []
        self._vacancies = 0
        self._next_refill = 0.0
        self._upkeep: set[asyncio.Task[None]] = set()
        self._timers: dict[Link, asyncio.TimerHandle] = {}
        self._waiting: dict[Client, deque[Job]] = {}
        self._task_seconds = math.inf
        self._fair_clock = 0.0
        self._killed: deque[int] = deque(maxlen=8)  # The clients whose workers last were.

    async def start(self) -> None:
        await asyncio.gather(*(self._spawn(self._add_link()) for _ in range(self.size)))

    async def close(self) -> None:
        links, self._links = self._links, []
        self._waiting.clear()
        self._vacancies = 0
        for timer in self._timers.values():
            timer.cancel()
        for task in self._upkeep:
            task.cancel()
        stops = [link.stop(CLOSE_GRACE_SECONDS) for link in links]
        await asyncio.gather(*stops, *self._upkeep, return_exceptions=True)

    def capacity(self) -> int:
        """Jobs in flight that keep every worker busy."""
        return self.size * self._batches_per_link() * self._batch_size()

    def enqueue(self, client: Client, job: Job) -> None:
        self._queue(client).append(job)

    def drop(self, client: Client) -> None:
        """Forget the client's jobs, queued or running."""
        self._waiting.pop(client, None)
        for link in self._links:
            for batch in link.batches:
                if batch.client is client and not batch.abandoned:
                    batch.abandoned = True
                    link.abandon(batch)
                    if batch is link.batches[0]:
                        self._watch(link)

    def dispatch(self) -> None:
        """Give free workers the jobs of the clients that have had the least of their time."""
        if self._vacancies and self._waiting:
            self._refill()
        while self._waiting and self._links:
            started = perf_counter()
            link = min(self._links, key=lambda link: len(link.batches))
            if len(link.batches) >= self._batches_per_link():
                return
            client = self._next_client(link)
            self._fair_clock = client.served_seconds
            batch = Batch(client, self._take_jobs(client))
            client.served_seconds += len(batch.jobs) * min(self._task_seconds, 1.0)
            try:
                link.send(batch)
            except Exception as error:
                link.forget_payloads()
                self._waiting.pop(client, None)
                client.fail(Failure.of(error, "a task could not be sent").exception())
                continue
            link.batches.append(batch)
            if len(link.batches) == 1:
                self._watch(link)
            client.communication_seconds += perf_counter() - started

    def finished(self, link: Link, results: list[Any], seconds: float) -> None:
        if link not in self._links:
            return
        batch, link.has_answered = link.batches.popleft(), True
        self._watch(link)
        if not batch.abandoned:
            if all(hasattr(result, "simulation_seconds") for result in results):
                self._record_cost(seconds / len(batch.jobs))
            for job, result in zip(batch.jobs, results, strict=True):
                if isinstance(result, Failure):
                    batch.client.fail(result.exception())
                elif result is not None:
                    batch.client.confirmed.add(link)
                    batch.client.deliver(job.ticket, result)
        self.dispatch()

    def lost(self, link: Link, reason: str | None = None) -> None:
        if link in self._links:
            self._links.remove(link)
            if timer := self._timers.pop(link, None):
                timer.cancel()
            self._spawn(self._replace(link, reason))

    def _next_client(self, link: Link) -> Client:
        """A new worker first takes a task that has lost none, or a run of kills would blame one."""
        clients: Iterable[Client] = self._waiting
        if not (link.has_answered or link.batches):
            clients = [
                each for each, jobs in self._waiting.items() if not jobs[0].losses
            ] or clients
        return min(clients, key=lambda client: client.served_seconds)

    def _queue(self, client: Client) -> deque[Job]:
        if client not in self._waiting:
            # Time spent away earns no credit.
            client.served_seconds = max(client.served_seconds, self._fair_clock)
            self._waiting[client] = deque()
        return self._waiting[client]

    def _take_jobs(self, client: Client) -> list[Job]:
        queue = self._waiting[client]
        size = 1 if len(queue) == 1 else self._share_of(len(queue), client.in_bulk)
        jobs = [queue.popleft()]
        while len(jobs) < size and not (jobs[0].alone or queue[0].alone):
            jobs.append(queue.popleft())
        if not queue:
            del self._waiting[client]
        return jobs

    def _share_of(self, queued: int, in_bulk: bool) -> int:
        depth = self._batches_per_link()
        if in_bulk:
            # Batches shrink as the queue does, so that all workers finish together.
            idle = sum(not link.batches for link in self._links)
            batches = max(idle, min(depth * self.size, queued // self._batch_size()), 1)
            return min(self._batch_size(BULK_FACTOR), math.ceil(queued / batches))
        # Shared among all free places, so that workers have a next batch while the loop works.
        free = sum(max(0, depth - len(link.batches)) for link in self._links)
        return min(self._batch_size(), math.ceil(queued / max(free, 1)))

    def _batch_size(self, factor: int = 1) -> int:
        return max(1, min(MAX_BATCH, int(factor * self._site.batch_seconds / self._task_seconds)))

    def _batches_per_link(self) -> int:
        return 2 if self._task_seconds < self._site.prefetch_seconds else 1

    def _record_cost(self, seconds: float) -> None:
        seconds = max(seconds, 1e-6)
        known = self._task_seconds
        self._task_seconds = seconds if known == math.inf else known + (seconds - known) / 8

    def _watch(self, link: Link) -> None:
        """Start the clock on the batch that the link is running."""
        if timer := self._timers.pop(link, None):
            timer.cancel()
        if not link.batches:
            return
        if link.batches[0].abandoned:
            limit, reason = ABANDON_GRACE_SECONDS, "did not return from an abandoned task"
        elif self._task_timeout is not None:
            limit, reason = self._task_timeout, f"ran past task_timeout={self._task_timeout:g} s"
        else:
            return
        self._timers[link] = asyncio.get_running_loop().call_later(limit, self.lost, link, reason)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> "asyncio.Task[None]":
        task: asyncio.Task[None] = asyncio.create_task(work)
        self._upkeep.add(task)
        task.add_done_callback(self._upkeep.discard)
        return task

    async def _add_link(self) -> None:
        for starts in itertools.count(1):
            link = self._site.link(self._model, self)
            try:
                async with asyncio.timeout(START_SECONDS):
                    await link.start()
            except WorkerLost:
                ending = await link.stop(CLOSE_GRACE_SECONDS)
                if starts == MAX_STARTS:
                    raise WorkerError(
                        f"a worker {ending} while loading the environment and policy, "
                        f"{starts} times: see its output, or debug with workers=0"
                    ) from None
            except BaseException as error:
                await link.stop(0)
                if isinstance(error, TimeoutError):
                    raise WorkerError(
                        f"a worker took over {START_SECONDS:g} s to load the environment and policy"
                    ) from None
                raise
            else:
                self._links.append(link)
                self.dispatch()
                return

    async def _replace(self, link: Link, reason: str | None) -> None:
        ending = await link.stop(0 if reason else CLOSE_GRACE_SECONDS)
        reason = reason or ending
        logger.warning("A worker %s. Replacing it.", reason)
        self._retry(link.batches, reason)
        self.dispatch()
        await self._fill_vacancy()

    def _retry(self, batches: deque[Batch], reason: str) -> None:
        for batch in reversed(batches):
            if batch.client.closed:
                continue
            if batch is batches[0]:
                blame = self._blame(batch.client, reason) * (len(batch.jobs) == 1)
                for job in batch.jobs:
                    job.alone, job.losses, job.blame = (
                        True,
                        job.losses + bool(blame),
                        job.blame + blame,
                    )
            if batch.jobs[0].blame < batch.client.max_losses:
                self._queue(batch.client).extendleft(reversed(batch.jobs))
            else:
                batch.client.fail(
                    WorkerError(
                        f"{batch.jobs[0].losses} workers were lost on one task; the last {reason}: "
                        "some state crashes or hangs the environment or policy"
                    )
                )

    def _blame(self, client: Client, reason: str) -> float:
        """Less while SIGKILL strikes other searches too: it then most likely comes from outside."""
        others = sum(each != id(client) for each in self._killed)
        if "SIGKILL" not in reason or client.max_losses == 1:
            return 1
        self._killed.append(id(client))
        return 0.25 if others > 1 else 1

    def _refill(self) -> None:
        """Try again to start the workers that would not: for new work only, never in a loop."""
        if self._vacancies == self.size or perf_counter() > self._next_refill:
            for _ in range(self._vacancies):
                self._spawn(self._fill_vacancy())
            self._vacancies = 0

    async def _fill_vacancy(self) -> None:
        try:
            await self._add_link()
        except Exception as error:
            logger.error("A worker could not be replaced: %s", error)
            self._vacancies += 1
            self._next_refill = perf_counter() + REFILL_PAUSE_SECONDS
            if self._vacancies == self.size:
                waiting, self._waiting = self._waiting, {}
                for client in waiting:
                    client.fail(error)
